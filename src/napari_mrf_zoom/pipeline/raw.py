"""The step in front of the fit for a raw scan: its reconstruction.

A protocol for raw scans names the Pulseq file and does not copy its schedule, so that each scan of
a study gets its own heartbeats.
"""

import math
import weakref
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import io, reconstruction
from ..fitting import Progress
from ..maps import Maps
from ..notes import Caution, joined, keyword
from ..statistics.misfit import LARGE
from .options import RAW, STACK
from .patterns import find
from .settings import FILE_SETTINGS, RAW_SETTINGS, Settings, options_in, stated
from .values import WORDS

#: Reconstructions that somebody still holds, as the viewer does, are not made again.
_finished: weakref.WeakValueDictionary[Hashable, io.Stack] = weakref.WeakValueDictionary()


def plan_for(protocol: Settings, path: Path) -> reconstruction.Plan:
    return reconstruction.plan(
        path,
        protocol.schedule,
        schedule_options=protocol.schedule_options,
        diffusion=protocol.diffusion,
        **{name: setting_for(name, protocol, path) for name in RAW_SETTINGS},
    )


def setting_for(name: str, protocol: Settings, scan: Path | None) -> Any:
    """A setting of the protocol. One that names a file or a pattern becomes this scan's file."""
    value = getattr(protocol, name)
    if name not in FILE_SETTINGS or value is None:
        return value
    return None if value in WORDS else find(value, scan, name)[0]


def reconstructed(
    plan: reconstruction.Plan,
    protocol: Settings,
    known: Mapping[str, Any],
    threads: int | None,
    progress: Progress,
) -> io.Stack:
    """``known`` holds ``b1`` and ``df`` as ``fit`` takes them."""
    used = {"t1": protocol.t1, "t2": protocol.t2, **known} if plan.depends_on_ranges else {}
    status, encoding = plan.stack.path.stat(), plan.encoding
    arrays = encoding.arms, encoding.affine, *(each for slab in encoding.slabs for each in slab)
    key = (
        (plan.stack.path, status.st_size, status.st_mtime_ns, plan.schedule, plan.rank),
        plan.diffusion,
        plan.stack.notes,
        *(hash(v.tobytes()) if isinstance(v, np.ndarray) else v for v in (*arrays, *used.values())),
    )
    if (stack := _finished.get(key)) is None:
        stack = _finished[key] = plan.run(used, threads, progress)
    return stack


def add_misfit(maps: Maps, stack: io.Stack | None) -> list[str]:
    """Add what lay outside a reconstruction's basis. Returns a caution if only the sum is large."""
    if stack is None or not stack.misfit:
        return []
    largest, maps.misfit = max(maps.misfit, stack.misfit), math.hypot(maps.misfit, stack.misfit)
    if not largest < LARGE <= maps.misfit:
        return []
    return [
        Caution(
            f"The misfit is {maps.misfit:.0%}, counting the signal that lay outside the basis of "
            "the reconstruction. Check the schedule."
        )
    ]


def idle_settings(protocol: Settings, is_raw: bool) -> list[str]:
    """A note on the settings that are meant for the other kind of scan."""
    names = options_in(STACK if is_raw else RAW, but=["pulseq"])
    if not (idle := [keyword(name) for name in names if name in stated(protocol)]):
        return []
    kind = "is raw k-space" if is_raw else "holds images already"
    return [f"The scan {kind}, so these settings have no effect: " + joined(", ", idle) + "."]
