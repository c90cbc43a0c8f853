"""The misfit: how much of the signal a fit leaves unexplained in the same way across voxels.

Noise differs from voxel to voxel, but a wrong model leaves the same shape in all of them. So the
residuals of some voxels are turned to the phase of their fitted signals, and averaged. That gives
the *shared residual*. The misfit is its size, after three things have been taken out:

* What noise leaves in an average. The differences between the voxels show how much that is.
* What undersampling leaves. Voxels do share some aliasing, but it repeats with the trajectory. So
  where the residuals look aliased, only their moving mean over whole turns counts.
* What some fluid in each voxel would leave, which is ordinary partial volume.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..simd.types import Array, Floats

#: A misfit of this size or more is reported. Right schedules reach 0.055 on acquired scans.
LARGE = 0.065

_SIGNIFICANT = 3  # standard deviations, by which the shared energy must exceed that of noise
_FEW = 16  # voxels. Fewer may be neighbours that share their noise.
_SMALL_REGION = 64  # voxels. Fewer may share most of their aliasing.
_SHARED_ALIASING = 0.3  # of the energy that coefficients do not share
_ALIASED = 1 / 32  # of the signal's energy: residuals that are not white, and differ by more
_FAST = 1 / 12  # cycles a frame
_TESTED = 32  # voxels, in which aliasing is looked for
_PARTS = 24  # of the train and of its spectrum, over which white noise is even
_USUAL_TURN, _LONGEST_TURN = 48, 96  # of a trajectory, in frames
_STRONGEST_ALIASING = 400  # times the signal's energy
# Of the shared aliasing's energy: a signal that changes within a turn keeps it from cancelling.
_LEAK, _MOST_LEAKED = 0.02, 0.07
_ROUGH_LEAK = 6  # times as much more, for each unit of the signal's roughness
_MOST_BY_FLUID = 0.08  # the misfit that a fifth of fluid in every voxel would give
_SLIGHT = 0.02  # a misfit under which partial volume is not worth simulating


class Misfit(NamedTuple):
    """``residual`` is the shared residual, as a share of the signal's root mean square.

    Its real part is positive where the data is stronger than the fit, and its imaginary part is an
    error of phase. It is a moving mean over ``length`` frames.
    """

    value: float
    residual: Array
    length: int = 1


def misfit(
    data: Array,
    fitted: Array,
    mixtures: Callable[[], Array],
    are_coefficients: bool = False,
    to_frames: Callable[[Array], Array] | None = None,
) -> Misfit:
    """Compare some voxels, (n, frames), with their fitted signals.

    ``mixtures()`` gives four signals for each of the first few voxels, as (4, few, frames): its
    own, those with a slightly different T1 and T2, and that of fluid. ``are_coefficients`` says
    that the scan stored coefficients, in which aliasing cannot be told by its period. Signals that
    are much alike may be left as orthonormal coefficients, which is faster. ``to_frames`` must then
    turn one such vector into frames.
    """
    phases = _phase(fitted if to_frames is None else fitted @ fitted[0].conj()[:, None])
    np.conjugate(phases, out=phases)
    rows, weights = _relative(data, fitted)
    rows *= phases
    shared = weights @ rows
    length, floor, leak, whole = 1, 0.0, 0.0, float(_energy(shared))
    if to_frames is None:
        few = len(rows) < _FEW
        if _is_aliased(rows[:_TESTED] - (0 if few else shared), weights[:_TESTED]):
            length = _whole_turns(rows[:_TESTED], weights[:_TESTED])
        is_local = length > 1 / _FAST and len(rows) < _SMALL_REGION
        if length > 1:
            leak = min(_LEAK * whole, _MOST_LEAKED**2) * (4 if is_local else 1)
            leak *= 1 + _ROUGH_LEAK * _roughness(fitted[:_TESTED])
        if few or length > 1:
            floor = _white_energy(shared, length, is_local)
    if are_coefficients:
        floor = _SHARED_ALIASING * float(weights @ _energy(rows - shared))
    smooth = functools.partial(_moving_mean, length=length)
    energy: float = _beyond_noise(smooth(rows), weights, floor) - leak
    curve = smooth(shared)
    if energy > _SLIGHT**2:
        fluid = smooth(_left_by_fluid(mixtures(), fitted, phases, weights))
        along = max(float(np.vdot(fluid, curve).real), 0.0) / (np.vdot(fluid, fluid).real + 1e-30)
        energy = max(energy - min(along**2 * float(_energy(fluid)), _MOST_BY_FLUID**2), _SLIGHT**2)
    energy = max(energy, whole - _STRONGEST_ALIASING if length > 1 else 0.0, 0.0)
    if to_frames is not None:
        signal = to_frames(mean := weights @ (fitted * phases))
        size = np.sqrt(_energy(mean) / _energy(signal))
        curve = to_frames(curve) * _phase(signal).conj() * size
    elif length > 1:
        curve = np.pad(curve, (length // 2, (length - 1) // 2), "edge")
    return Misfit(float(np.sqrt(energy / (1 + energy))), curve.astype(complex), length)


def _relative(data: Array, fitted: Array) -> tuple[Array, Floats]:
    """Each residual over the size of its signal, and each voxel's weight. These sum to one."""
    energy = _energy(fitted) + np.float32(1e-30)
    weights = np.minimum(energy, np.sort(energy)[-1 - len(energy) // 16])  # A few may be outliers.
    rows = data - fitted
    rows.view(energy.dtype)[:] *= (energy**-0.5)[:, None]
    return rows, weights / weights.sum()


def _energy(values: Array) -> Array:
    """The mean square along the last axis."""
    return np.vecdot(values, values).real / values.shape[-1]


def _power(rows: Array, weights: Floats) -> Floats:
    """The weighted sum of the rows' squared magnitudes."""
    parts = weights @ np.square(rows.view(rows.real.dtype))
    return parts[::2] + parts[1::2]


def _phase(values: Array) -> Array:
    return values * (1 / (np.abs(values) + np.float32(1e-30)))


def _roughness(signals: Array) -> float:
    """The energy of a signal's steps in magnitude, over its own. Noisy flips give about 0.1."""
    sizes = np.abs(signals)
    return float(np.median(_energy(np.diff(sizes)) / (_energy(sizes) + 1e-30)))


def _beyond_noise(rows: Array, weights: Floats, floor: float) -> float:
    """The energy that rows have in common, less what chance may give.

    Products of different rows hold no noise on average, and their scatter shows how much they hold
    by chance. ``floor`` is the energy of white noise that all rows may share.
    """
    shared, own = weights @ rows, float(weights @ weights)
    parts = (rows - shared).view(weights.dtype)
    products = (parts @ parts.T) * np.outer(weights.astype(float), weights / rows.shape[1])
    if own > 0.9:  # One voxel cannot tell its noise from a misfit, unless that noise is white.
        return float(_energy(shared)) - floor if floor else 0.0
    noise = np.trace(products) / (1 - own)
    scatter = np.sqrt(2 * max(np.sum(products**2) - np.sum(products.diagonal() ** 2), 0))
    return float(_energy(shared) - max(noise + _SIGNIFICANT * scatter / (1 - own), floor))


def _is_aliased(rows: Array, weights: Floats) -> bool:
    """Whether the fast part of some residuals is strong, and uneven in time or in frequency.

    White noise is even in both, and most of what a wrong model leaves is slow.
    """
    from scipy import fft

    weights = weights / weights.sum()
    if rows.shape[1] < _USUAL_TURN or weights @ _energy(rows) < _ALIASED:
        return False
    is_fast = np.abs(fft.fftfreq(rows.shape[1])) > _FAST
    spectra = fft.fft(rows, norm="ortho")
    in_frequency = _power(spectra, weights)[is_fast]
    spectra[:, ~is_fast] = 0
    for power in in_frequency, _power(fft.ifft(spectra, norm="ortho", overwrite_x=True), weights):
        parts = power[: len(power) - len(power) % _PARTS].reshape(_PARTS, -1).mean(axis=1)
        if power.mean() - np.sort(parts)[_PARTS // 8] > _ALIASED:
            return True
    return False


def _whole_turns(rows: Array, weights: Floats) -> int:
    """The length of a moving mean in which aliasing cancels, as it does over whole turns.

    That is where the variance of a moving sum is least, which for white noise is its length.
    """
    from scipy import fft

    frames = rows.shape[1]
    power = _power(fft.fft(rows, fft.next_fast_len(frames + _LONGEST_TURN)), weights)
    lags = np.arange(min(max(frames // 2, _USUAL_TURN), _LONGEST_TURN))
    covariance = fft.ifft(power).real[lags] / (frames - lags)
    lengths = lags + 1
    variance = np.cumsum(2 * np.cumsum(covariance) - covariance[0]) / lengths
    # A short mean keeps more of a misfit, but it must be clearly better to be safe.
    cost = np.abs(variance) * np.where(lengths < _USUAL_TURN, 2, (lengths / _USUAL_TURN) ** 0.5)
    return int(lengths[1 + cost[1:].argmin()])


def _moving_mean(values: Array, length: int) -> Array:
    """Along the last axis, of whole windows only. Part of a turn would leave aliasing."""
    if length == 1:
        return values
    sums = values.cumsum(axis=-1)
    means = sums[..., length - 1 :].copy()
    means[..., 1:] -= sums[..., :-length]
    return means * np.float32(1 / length)


def _white_energy(residual: Array, length: int, whole: bool) -> float:
    """The most energy that the white part of a residual is likely to leave in its moving mean.

    Patterns that are random, and flips that are, spread aliasing over all frequencies. With
    ``whole``, all of the residual is taken to be white.
    """
    from scipy import fft

    spectrum = np.abs(fft.fft(residual, norm="ortho")) ** 2
    power = spectrum.mean() if whole else np.median(spectrum) / np.log(2)
    return float(power / length * (1 + _SIGNIFICANT * np.sqrt(2 * max(length, 2) / len(residual))))


def _left_by_fluid(signals: Array, fitted: Array, phases: Array, weights: Floats) -> Array:
    """The shared residual that fluid adds, once a fit has absorbed what it can, at any scale."""
    count = signals.shape[1]
    own, fluid = signals[0].astype(complex), signals[3].astype(complex)
    turn = _phase(np.vecdot(own, fitted[:count])) / np.sqrt(_energy(own) + 1e-30)
    tangents = np.stack([own, 1j * own, signals[1] - own, signals[2] - own], axis=1).view(float)
    normal = np.linalg.pinv(tangents @ tangents.mT, 1e-10, hermitian=True)
    absorbed = (normal @ (tangents @ fluid.view(float)[..., None])).mT @ tangents
    left = fluid - absorbed[:, 0].view(complex)
    return (weights[:count] * turn) @ (left * phases[:count])
