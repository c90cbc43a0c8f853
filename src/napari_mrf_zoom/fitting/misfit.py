"""A fit's misfit, from some of its voxels, and the caution that a large one calls for."""

import functools

import numpy as np

from ..maps import Maps
from ..matching.space import Space
from ..matching.table.model import TableModel
from ..notes import Caution, advice
from ..physics.axes import T1, T2
from ..simd.types import Array, Floats
from ..statistics.misfit import LARGE, Misfit, misfit
from ..statistics.residuals import frame_gains
from .kept import KeptVoxels
from .matcher import Matcher, Values, points_at, points_of
from .settings import FitSettings

_VOXELS, _MIXED = 96, 24  # that are compared, and in which fluid is simulated
_FLUID = 4000.0, 1500.0  # T1 and T2
_LOW_RANK = 16
_STRETCHES, _MOST_NAMED = 40, 4  # of the train


def add_misfit(maps: Maps, matcher: Matcher, kept: KeptVoxels) -> None:
    """Set the misfit of finished maps, and add a caution if it is large."""
    stored, places = (each[:_VOXELS] for each in kept.sample(maps))
    if not len(places):
        return
    found = _misfit_of(matcher, stored, points_at(maps, places))
    maps.misfit, maps._shared_residual = found.value, tuple(found.residual.tolist())
    if found.value >= LARGE:
        maps.notes += (_caution(found, matcher.settings),)


def misfit_of_match(matcher: Matcher, stored: Array, values: Values) -> float:
    """The misfit that a match of some voxels leaves."""
    fitted = values["cc"] > 0
    if not fitted.any():
        return 0.0
    return _misfit_of(matcher, stored[fitted], points_of(values)[fitted]).value


def _misfit_of(matcher: Matcher, stored: Array, points: Floats) -> Misfit:
    """The misfit of some voxels, (n, samples), that were fitted at ``points``."""
    space = matcher.settings.space
    alike = space.samples <= _LOW_RANK and not matcher.model.sequence.encodes_df
    frames = functools.partial(_as_frames, space)
    convert = (lambda same: same) if alike and space.basis is not None else frames

    def mixtures() -> Array:
        near = np.tile(points[:_MIXED], (4, 1, 1))
        for axis in T1, T2:  # Stay within the range, which is all that a table holds.
            inward = near[0, :, axis] * 1.03 > matcher.settings.grid.high[axis]
            near[1 + axis, :, axis] *= np.where(inward, 0.97, 1.03)
        near[3, :, :2] = _FLUID
        return np.stack([convert(_signals(matcher, each)) for each in near])

    data, fitted = map(convert, _data_and_fit(matcher, stored, points))
    to_frames = None if convert is frames else frames
    found = misfit(data, fitted, mixtures, space.basis is not None, to_frames)
    # One voxel has no other with which to tell coloured noise from a misfit.
    return found._replace(value=0.0) if len(stored) == 1 and space.of_noise is not None else found


def _data_and_fit(matcher: Matcher, stored: Array, points: Floats) -> tuple[Array, Array]:
    """Voxels as the fit compared them, and the signals that it fitted, on a scale near one."""
    data = matcher.settings.space.of_data(np.asarray(stored, np.result_type(stored, np.float32)))
    peaks = np.abs(data).max(axis=1, keepdims=True)
    unit = np.maximum(peaks / 100, np.median(peaks))  # so that no outlier leaves single precision
    data = np.ascontiguousarray(data * (1 / unit).astype(data.dtype), np.complex64)
    signals = _signals(matcher, points)
    scale = np.vecdot(signals, data) / (np.vecdot(signals, signals).real + np.float32(1e-30))
    signals *= scale[:, None]
    return data, signals


def _signals(matcher: Matcher, points: Floats) -> Array:
    model = matcher.model
    if isinstance(model, TableModel):
        relaxation = points[:, :2]
        if ((relaxation < 0.999 * model.low[:2]) | (relaxation > 1.001 * model.high[:2])).any():
            model = model.exact
    return np.ascontiguousarray(model.in_frames(model.signals(points, np.float32)), np.complex64)


def _as_frames(space: Space, vectors: Array) -> Array:
    """What a fit compares, as frames. Weights are undone, since they could hide a misfit."""
    if space.basis is not None:
        basis = space.basis.conj() if space.schedule.conjugate else space.basis
        coefficients = vectors @ np.linalg.inv(space.of_data(np.eye(space.samples)))
        return np.ascontiguousarray(coefficients @ basis.T, np.complex64)
    if space.gains is None:
        return vectors
    gains = frame_gains(space)
    return vectors * ((gains > 0) / (gains + np.float32(1e-30)))


def _caution(found: Misfit, settings: FitSettings) -> Caution:
    text = (
        f"The misfit is {found.value:.0%}: the fit leaves that much of the signal unexplained in "
        f"the same way across voxels, so the maps may be wrong. {_where(found.residual)} Likely "
        "causes are a schedule that differs from the one played, a range that is too narrow, a B1 "
        "or slice profile that was left out, and frames that were altered or come from several "
        "echoes. "
    )
    if settings.values == "magnitude":
        text += "In magnitudes, strong noise or aliasing is a cause too. "
    if settings.windows:
        return Caution(text, advice("Check that {window} is that of the reconstruction."))
    return Caution(text, advice("If the frames are averages over a sliding window, give {window}."))


def _where(residual: Array) -> str:
    """The fewest stretches of the train that hold most of a residual, in a sentence."""
    edges = np.unique(np.arange(_STRETCHES + 1) * len(residual) // _STRETCHES)
    energy = np.add.reduceat(np.abs(residual) ** 2, edges[:-1])
    order = np.argsort(-energy)
    most = np.zeros(len(energy) + 2, int)
    most[1 + order[: 1 + np.searchsorted(energy[order].cumsum(), 0.6 * energy.sum())]] = 1
    runs = np.flatnonzero(np.diff(most)).reshape(-1, 2).tolist()
    named = sorted(sorted(runs, key=lambda run: -energy[slice(*run)].sum())[:_MOST_NAMED])
    spans = [f"{edges[start]} to {edges[stop] - 1}" for start, stop in named]
    frames = " and ".join(filter(None, (", ".join(spans[:-1]), spans[-1])))
    share = sum(energy[slice(*run)].sum() for run in named) / energy.sum()
    how = "Most of it lies" if share > 0.5 else "It is spread over the train, and is largest"
    return f"{how} in frames {frames}, counted from 0."
