"""``Protocol``, and the one way from a scan to checked maps.

The command line, the widget and scripts each make a ``Protocol``, and give it to a ``Run``.
"""

from .protocol import Protocol
from .run import Run, Stage, Suggestion
from .scan import Scan, open_scan

__all__ = ["Protocol", "Run", "Scan", "Stage", "Suggestion", "open_scan"]
