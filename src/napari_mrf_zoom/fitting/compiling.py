"""Compiling kernels in other processes, ahead of the fit that will load them from the cache.

numba compiles on one core and holds the GIL meanwhile, so a thread would neither be faster nor
leave a window responsive.
"""

import atexit
import contextlib
import subprocess
import sys
import warnings

import numpy as np

from ..physics import MODELS, Schedule, model_of, simulate
from ..physics.axes import NO_AXES, TISSUE_AXES
from ..physics.bssfp import Bssfp
from ..physics.space import Space
from ..search import Range
from ..search.jumps import compile_jumps
from ..search.quadratic import promising_neighbours
from ..search.steps import best_of_each
from ..simd.jit import can_cache, is_cached
from .blocks import thread_count
from .job import fit

_started: dict[str, subprocess.Popen[bytes]] = {}


def compile_ahead(*, fit_follows: bool) -> None:
    """On first use, start compiling what the usual fits need, and return at once.

    If a ``fit_follows`` in this process, that compiles its first steps itself, and another core
    takes the last ones.
    """
    if is_cached(promising_neighbours) or not can_cache(promising_neighbours):
        return
    parts = [] if fit_follows else [_whole_fits]
    if thread_count(None) > 1:
        parts.append(_last_steps)
    for name in (part.__name__ for part in parts if part.__name__ not in _started):
        # -P keeps the user's folder, and any numpy.py in it, off the path.
        command = [sys.executable, "-P", "-m", __name__, name]
        with contextlib.suppress(OSError):  # the fit then compiles for itself
            quiet = subprocess.DEVNULL
            _started[name] = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
            atexit.register(_started[name].terminate)


def _last_steps() -> None:
    """The kernels that a bSSFP fit needs after its first jump, in the order that it does."""
    compile_jumps()
    rows, vectors = np.arange(0), np.zeros((0, 3))
    indices, curvature = vectors.astype(np.int64), np.zeros((0, 3, 3))
    best_of_each(rows, np.zeros(0))
    promising_neighbours(indices, indices, indices, vectors, vectors, curvature, np.zeros(0), 1)
    schedule, point = _schedule(8, Bssfp.name), np.ones((1, 4))
    model = model_of(schedule).build(Space(schedule), point[0], point[0])
    for axes in NO_AXES, TISSUE_AXES:
        model.match(model.load(np.ones((1, 8), np.complex64)), np.arange(1), point, float, axes)


def _whole_fits() -> None:
    """A small fit of each sequence, in noise that also calls for the SDs' later steps."""
    for sequence in MODELS:
        schedule, rng = _schedule(200, sequence), np.random.default_rng(0)
        signals = simulate(schedule, np.linspace(500, 2000, 16), 70)
        data = (signals + rng.normal(0, 0.5 * signals.std(), signals.shape)).astype(np.complex64)
        grid = Range(200, 3000, 20), Range(20, 200, 2), Range(-20, 20, 0.1)
        with warnings.catch_warnings(action="ignore"):
            fit(data, schedule, t1=grid[0], t2=grid[1], df=grid[2])


def _schedule(pulses: int, sequence: str) -> Schedule:
    flips, trs = np.random.default_rng(0).uniform((5, 10), (60, 14), (pulses, 2)).T
    return Schedule(flip_deg=flips, tr_ms=trs, sequence=sequence)


if __name__ == "__main__":
    {part.__name__: part for part in (_last_steps, _whole_fits)}[sys.argv[1]]()
