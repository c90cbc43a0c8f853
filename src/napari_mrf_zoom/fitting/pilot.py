"""A plain fit of a few voxels, whose residuals show the artefacts of a scan."""

import dataclasses
import threading
from typing import NamedTuple

import numpy as np

from ..physics.axes import B1, DF, NAMES
from ..physics.model import SignalModel, normalise
from ..physics.residuals import FAINT, Texture, frames_of, residuals, texture
from ..physics.space import Space
from ..simd.types import Array, Floats
from .sample import Sample
from .solver import Problem

_SLOW = 1 / 120  # cycles a frame


class Pilot(NamedTuple):
    model: SignalModel
    points: Floats  # (n, 4)
    left: Array  # (n, frames): data / M0 − signal, as the model compares them
    error: Floats  # as in Maps

    @property
    def texture(self) -> Texture:
        return texture(self.left, self.model.space)

    @property
    def looks_aliased(self) -> bool:
        """Whether most residuals are strong, and neither white noise nor plainly a misfit."""
        aliased = (self.error**2 > FAINT) & np.logical_or(*self.texture)
        return bool(2 * aliased.sum() > len(aliased) and self.slowness < 2)

    @property
    def slowness(self) -> float:
        """The residuals' power at the lowest frequencies, over its mean: 1 for white noise.

        Aliasing averages out over a turn of the trajectory, and so has less. What a wrong model
        leaves has as much or more.
        """
        from scipy import fft

        power = np.abs(fft.fft(self.left)) ** 2
        slow = np.abs(fft.fftfreq(power.shape[1])) < _SLOW
        return float(np.median(power[:, slow].mean(axis=1) / (power.mean(axis=1) + 1e-30)))


def plain(problem: Problem) -> Problem:
    """The problem without smoothing, for the default search."""
    space = problem.space
    if space.of_model.taps is not None:
        space = Space(space.schedule, values=space.values, weights=space.weights)
    return dataclasses.replace(problem, space=space, method="zoom")


def fit_pilot(
    problem: Problem,
    sample: Sample,
    b1: Floats | None,
    df: Floats | None,
    stop: threading.Event | None = None,
) -> Pilot:
    """Fit a sample of frames. ``b1`` and ``df`` are the known maps of the whole image."""
    b1, df = (None if known is None else known.flat[sample.places] for known in (b1, df))
    return pilot_of(problem, sample.stored, problem.solve(sample.stored, b1, df, stop=stop))


def pilot_of(problem: Problem, stored: Array, values: dict[str, Array]) -> Pilot:
    """The pilot of voxels (n, frames), given what ``problem.solve`` made of them."""
    fitted, points = values["cc"] > 0, points_of(values)
    model = problem.set_up().model
    signals = frames_of(model, points)
    left = residuals(normalise(problem.space.of_data(stored[fitted])).data, signals)
    return Pilot(model, points, left, values["error"][fitted])


def points_of(values: dict[str, Array]) -> Floats:
    """The points, (n, 4), of the voxels that ``Problem.solve`` fitted."""
    points = np.column_stack([values[name] for name in NAMES])[values["cc"] > 0]
    for axis, usual in (DF, 0), (B1, 1):
        points[np.isnan(points[:, axis]), axis] = usual
    return points
