"""``mrf-zoom demo``."""

import argparse
import itertools
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np

from ..diagnostics.figure import save_figure
from ..pipeline import Protocol, Run
from .flags import add_common
from .messages import describe_maps, say
from .outputs import check_maps, check_picture
from .progress import commentary

HELP = "fit a synthetic brain slice, and show it in napari"
_FOLDER = "mrf-zoom-demo"
_OPEN_A_WINDOW = "from qtpy.QtWidgets import QApplication; QApplication([])"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=Path, metavar="DIR", help="write maps.npz and maps.png here instead")
    add_common(parser, "--overwrite")


def run(options: argparse.Namespace) -> None:
    folder = options.output
    if folder is None:
        obstacle = _obstacle()
        if obstacle is None:
            from ..plugin.demo import show_demo

            signal.signal(signal.SIGTERM, signal.SIG_DFL)  # Qt's loop would swallow an exception.
            return show_demo()
        names = itertools.chain([_FOLDER], (f"{_FOLDER}-{n}" for n in itertools.count(2)))
        folder = next(Path(name) for name in names if options.overwrite or not os.path.exists(name))
        say(f"{obstacle}, so the maps go to {folder}.")
    from ..phantom import brain_slice

    file, picture = folder / "maps.npz", folder / "maps.png"
    check_maps(file, [], options.overwrite)
    check_picture(picture, options.overwrite)
    sample = brain_slice()
    protocol = Protocol(schedule=sample.schedule, mask=np.isfinite(sample.truth["t1"]), check=False)
    with commentary(quiet=False) as watch:
        maps = Run(protocol, sample.data).execute(watch)
    maps.affine = np.diag([*sample.voxel_size, 1.0, 1.0])
    maps.save(file)
    save_figure(maps, picture, sample.truth)
    right = np.all([np.isclose(getattr(maps, n), v, rtol=0) for n, v in sample.truth.items()], 0)
    print(describe_maps(maps))
    print(f"T1, T2 and df all equal the truth in {right.sum():,} voxels.")
    print(f"Saved {file} and {picture}")


def _obstacle() -> str | None:
    """Why no window can open. Qt aborts the process that finds out, so another one tries."""
    has_display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if os.environ.get("QT_QPA_PLATFORM") in ("offscreen", "minimal") or (
        sys.platform == "linux" and not has_display
    ):
        return "There is no display"
    trial = subprocess.run([sys.executable, "-c", _OPEN_A_WINDOW], capture_output=True, check=False)
    if b"QtBindingsNotFoundError" in trial.stderr:
        return "Qt is not installed (pip install 'napari[pyqt6]' adds it)"
    return "Qt cannot open a window on this display" if trial.returncode else None
