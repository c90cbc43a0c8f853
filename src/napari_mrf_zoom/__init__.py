"""T1, T2 and off-resonance maps from MR fingerprinting scans, without a dictionary.

The names in ``__all__``, and ``napari_mrf_zoom.plugin.fit_layer``, are the public interface.
Units are ms, degrees and Hz, and time is the first axis of every array.
"""

from ._version import __version__
from .diagnostics.schedule_check import check_schedule
from .fitting import fit
from .io import read_schedule, read_stack
from .maps import Maps, Status
from .physics import Schedule, simulate
from .pipeline import Protocol
from .reconstruction import make_basis, reconstruct
from .search import PaperZoom, Range

__all__ = [
    "Maps",
    "PaperZoom",
    "Protocol",
    "Range",
    "Schedule",
    "Status",
    "__version__",
    "check_schedule",
    "fit",
    "make_basis",
    "read_schedule",
    "read_stack",
    "reconstruct",
    "simulate",
]
