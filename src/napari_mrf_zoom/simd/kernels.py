"""The list of every signature that the package compiles. A test fails if a fit needs another.

A kernel's annotations give the types of its arguments. Only what changes the code of an inner loop
is left open there, and chosen here: the precision, the number of derivatives, and the kind of
pulse. Every other option is a value that the kernel reads as it runs.
"""

import functools
import importlib
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .jit import argument_types
from .stages import Stage

_SINGLE, _DOUBLE = np.float32, np.float64
_BOTH = _SINGLE, _DOUBLE


class Signature(NamedTuple):
    """One compiled form of a kernel.

    Attributes
    ----------
    name
        The kernel's module within the package, and its name there.
    needs
        A fit with all of these features is sure to need it. ``fitting.features`` defines them. No
        fit has "rare". What was not foreseen is compiled when it is first called.
    precision, examples
        What the annotations leave open. An example's type is that of the argument of its name.
    """

    name: str
    needs: frozenset[str]
    precision: Any
    examples: tuple[tuple[str, object], ...]

    def resolve(self) -> tuple[Any, tuple[Any, ...]]:
        """The kernel, and numba's types of its arguments."""
        return _resolved(self)


@functools.cache
def _resolved(signature: Signature) -> tuple[Any, tuple[Any, ...]]:
    module, _, name = signature.name.rpartition(".")
    found = getattr(importlib.import_module(f"..{module}", __package__), name)
    if isinstance(found, Stage):
        return found.kernel, found.signature(signature.precision)
    return found, argument_types(found.py_func, signature.precision, **dict(signature.examples))


def _one(name: str, needs: str, precision: Any = None, **examples: object) -> Signature:
    return Signature(name, frozenset(needs.split()), precision, tuple(examples.items()))


def _bssfp_simulations() -> Iterator[Signature]:
    """For each precision and set of derivatives, one for each kind of pulse."""
    spin, across = "physics.bssfp.isochromat._simulate", "physics.bssfp.slice._simulate"
    derivatives = {(0, 1, 2, 3): "bssfp b1", (0, 1, 2): "bssfp fixed_b1", (): "bssfp"}
    for (axes, needs), precision in itertools.product(derivatives.items(), _BOTH):
        form = functools.partial(_one, precision=precision, axes=axes)
        chooses_spins = not axes and precision is _SINGLE
        yield form(
            across,
            f"{needs} profile {'' if chooses_spins else 'varied_b1'}",
            listed=None,
            pulse_axes=(),
        )
        if axes:
            yield form(across, f"{needs} slab", listed=None, pulse_axes=axes)
        if len(axes) < 4:
            yield form(across, f"{needs} profile one_b1", listed=True, pulse_axes=None)
        yield form(spin, f"{needs} hard_pulses", finite=None)
        yield form(spin, f"{needs} finite_pulses", finite=True)
        yield form("physics.blocks._play_waveform", f"{needs} waveforms")


#: Those that take longest come first, so that the cores finish together.
SIGNATURES = (
    _one("search.tabled.newton.best_points", "table"),
    _one("physics.fisp.slice._simulate", "fisp sub_slices", _SINGLE),
    _one("physics.fisp.slice._simulate", "fisp one_sub_slice", _DOUBLE),
    _one("search.climbs._advance", "zoom", _SINGLE),
    _one("search.polish._find_moves", "zoom"),
    _one("search.survey._survey", "zoom df"),
    *_bssfp_simulations(),
    _one("physics.fisp.ideal._simulate", "fisp ideal", _DOUBLE),
    _one("matching.table.reading._look_up", "fisp"),
    _one("matching.score._correlate", "bssfp", _SINGLE),
    _one("matching.score._correlate", "bssfp", _DOUBLE),
    _one("statistics.influence._terms", "rare", _SINGLE),
    _one("search.polish._move", "zoom"),
    _one("search.walkers._zoom", "paper"),
    _one("search.products._project", "zoom df shared_basis"),
    _one("search.products._round", "zoom df"),
    _one("statistics.deviations._in_white_noise", ""),
    _one("matching.score._reduce", "bssfp"),
    *(_one("physics.fisp.coherent._map_pieces", "rare", precision) for precision in _BOTH),
    *(_one("matching.frame_map._multiply", "bssfp mixed_frames", precision) for precision in _BOTH),
    _one("matching.frame_map._scale", "bssfp weights", _SINGLE),
    _one("matching.frame_map._scale", "rare", _DOUBLE),
    *(_one("matching.frame_map._take_magnitude", "magnitude", precision) for precision in _BOTH),
    _one("matching.voxels._normalise", "", _SINGLE),
    _one("matching.voxels._normalise", "fisp", _DOUBLE),
    _one("matching.table.projection._add_products", "table plain_frames", _SINGLE),
    _one("matching.table.projection._add_products", "rare", _DOUBLE),
    _one("search.exhaustive._keep_best", "exhaustive"),
    _one("search.stored._correlate", "paper"),
    _one("search.walkers._find_slots", "paper"),
    _one("search.walkers._best_of_each", "zoom"),
    _one("simd.groups.write_rows", "bssfp", _SINGLE),
    _one("simd.groups.write_rows", "rare", _DOUBLE),
    _one("simd.transposing._take", "", _DOUBLE),
    _one("simd.stages._run", ""),
)
