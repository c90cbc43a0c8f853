"""A signal model that reads its signals from a table, for a sequence that does not encode df."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..simd.jit import kernel
from ..simd.types import Array, Axes, Floats, LaneArray
from .axes import B1, DF, T1, T2
from .model import SignalModel, Voxels, normalise
from .occasion import FEW, Occasion
from .space import Space, Treatment, to_model_frame
from .supplied import Differenced, Supplied
from .table.disk import kept_samples
from .table.reading import look_up
from .table.samples import Echoes, Effort, Samples, sample, to_positions
from .table.series import Series
from .table.spline import to_spline

_SPAN_STEPS = np.array([25, 0.1])  # spans of df and B1 are widened to these, to serve other scans
_AFFORDABLE = 14_000  # ideal signals in a band: with 1,000 pulses, some 15 CPU seconds for all
_OF_SUB_SLICES = (2e-2, 3e-4)  # the errors, whole and shift, that a sum across the slice may have
_FAINT = 1e-4  # a residual with less of the energy is lost in single precision


@dataclass
class ProjectedVoxels(Voxels):
    """Voxels as coefficients of a table, and as they were ``stored``, for the exact model."""

    stored: Array

    def __getitem__(self, rows: Array) -> "ProjectedVoxels":
        return ProjectedVoxels(
            self.data[rows], self.energy[rows], self.unit[rows], self.stored[rows]
        )


class Errors(NamedTuple):
    """A table's errors, relative to the signal, up to each value of a lattice over T1 and T2.

    ``whole`` is the norm of the error, and ``shift`` that of the part which a change of the
    parameters can mimic. Both are (T1, T2).
    """

    t1: Floats
    t2: Floats
    whole: Floats
    shift: Floats

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        cell = self.t1[:-1].searchsorted(points[:, T1]), self.t2[:-1].searchsorted(points[:, T2])
        return self.whole[cell], self.shift[cell]


class Tabulated(Supplied):
    """The signals of an ``exact`` model, whose untreated signals ``echoes`` gives, from a table.

    A few coefficients are compared in place of the frames, unless those are magnitudes. For one B1
    and df the table is good to seven digits. Across them it is as good as a fair set-up allows.

    ``accuracy`` is the relative size of the echoes' own rounding and jumps, and ``cost`` about how
    many times as long they take as an ideal sequence's.

    Attributes
    ----------
    spline, planar
        The table in the model's space, and whether it holds imaginary parts alone.
    low, high
        The points that it spans.
    errors
        As measured on signals that the table has not seen. None for a rough one.
    costly
        Whether a signal takes many times as long to simulate as an ideal sequence's.
    negligible
        Errors, whole and shift, that are no larger than the exact model's own.
    exact
        The same signals, simulated. It loads voxels of its own.
    """

    def __init__(
        self,
        exact: SignalModel,
        echoes: Echoes,
        low: Array,
        high: Array,
        occasion: Occasion | None = None,
        accuracy: float = 1e-10,
        cost: float = 1.0,
    ) -> None:
        super().__init__(exact.space, low, high)
        space, occasion = exact.space, occasion or Occasion()
        self.exact = Differenced(exact, echoes, accuracy)
        self._spread = bool((low < high)[DF:].any())
        few = occasion.voxels is not None and occasion.voxels * cost <= FEW
        if space.rough or (few and self._spread):
            effort = Effort(1e-3, 1e-3, 400, 32, thorough=False)
        else:
            low, high = _widened(low, high)
            effort = _thorough_effort(low, high, accuracy, cost)
        if effort.thorough and (self._spread or cost > 1):
            samples = kept_samples(space.schedule, echoes, low, high, effort, occasion)
        else:
            samples = sample(echoes, low, high, effort, occasion)
        self.low, self.high = low, high
        self.costly = cost > 1
        self.negligible = _OF_SUB_SLICES if self.costly else (0.0, 0.0)

        self._span: Array | None = None
        if space.magnitude:
            self._expansion, matrix = np.ascontiguousarray(samples.basis), None
        else:
            matrix = self._compare_coefficients(samples.basis)
        self.planar = samples.planar and (matrix is None or np.isrealobj(matrix))
        bands = [
            b._replace(series=_mapped(b.series, samples.planar, matrix)) for b in samples.bands
        ]
        self.spline = to_spline(bands, effort.tolerance / 3)
        self._rank = samples.basis.shape[1] if matrix is None else len(matrix)
        self.errors = self._measure(samples) if effort.thorough else None

    def _compare_coefficients(self, basis: Floats) -> Array:
        """Adopt an orthonormal span of the treated basis. Returns the matrix from one to the other.

        That is triangular, so a band's vectors grow no longer.
        """
        space = self.space
        self._span, matrix = np.linalg.qr(space.of_model(basis.T).T)
        if np.abs(matrix.imag).max() < 1e-9 * np.abs(matrix).max():
            matrix = matrix.real
        self.size = self._frames = len(matrix)
        self._of_model = Treatment()
        if space.of_noise is not None:
            coloured = space.of_noise(basis.T).T @ np.linalg.pinv(matrix, 1e-9)
            self._of_noise = Treatment(matrix=np.ascontiguousarray(np.linalg.qr(coloured).R))
        self._projection = _Projection(space, self._span, single=self._spread)
        return matrix

    def m0(self, voxels: Voxels, points: Array, scale: Array) -> Array:
        return self.exact.m0(voxels, points, scale)

    def jacobians(self, points: Array, axes: Axes) -> LaneArray:
        """Only for frames, whose span is real."""
        vectors = super().jacobians(points, axes)
        if self._span is None:
            return vectors
        frames = self._span.real.astype(np.float32) @ vectors.reshape(len(vectors), self.size, -1)
        return frames.reshape(len(vectors), -1, *vectors.shape[2:])

    def treated_frames(self, voxels: Voxels) -> Array:
        assert isinstance(voxels, ProjectedVoxels)
        return self.exact.load(voxels.stored).data

    def in_frames(self, vectors: Array) -> Array:
        if self._span is None:
            return vectors
        if np.iscomplexobj(self._span):
            return vectors.astype(np.complex64) @ self._span.T.astype(np.complex64)
        span = self._span.T.astype(np.float32)
        frames = np.zeros((len(vectors), span.shape[1]), np.complex64)
        frames.imag = vectors.imag.astype(np.float32) @ span
        if vectors.real.any():
            frames.real = vectors.real.astype(np.float32) @ span
        return frames

    def load(self, stored: Array) -> ProjectedVoxels:
        with np.errstate(all="ignore"):  # NaN and infinity are marked by `unit`
            voxels = super().load(stored) if self._span is None else self._projection(stored)
        return ProjectedVoxels(voxels.data, voxels.energy, voxels.unit, stored)

    def compensated(self, voxels: ProjectedVoxels, points: Floats, scale: Array) -> ProjectedVoxels:
        """Voxels that are to the table, near their points, what these are to the exact model."""
        assert self._span is not None
        error = self.exact.signals(points) @ self._span.conj() - self.signals(points)
        data = voxels.data.copy()
        data[:, : self.size] -= scale[:, None] * error
        energy = voxels.energy + _squares(data.T) - _squares(voxels.data.T)
        return ProjectedVoxels(data, energy, voxels.unit, voxels.stored)

    def _supply(self, points: Floats, axes: Axes) -> Array:
        found = look_up(self.spline, to_positions(points), B1 in axes)[:, : 1 + len(axes)]
        return (
            1j * found[..., : self._rank] if self.planar else found.view(complex)[..., : self._rank]
        )

    def _measure(self, samples: Samples) -> Errors:
        points, searchable = samples.probes.reshape(-1, 4), self.low[B1] < self.high[B1]
        tabled = self._supply(points, (T1, T2, DF, B1) if searchable else (T1, T2))
        if self._span is None:
            exact, span = samples.probed, samples.basis
        else:
            exact, span = self.space.of_model(samples.probed), self._span
        lengths = np.linalg.norm(exact, axis=1) + 1e-300
        whole = np.linalg.norm(exact - tabled[:, 0] @ span.T, axis=1) / lengths
        tangents = np.linalg.qr(np.delete(tabled, 1 + DF, 1).mT if searchable else tabled.mT)[0]
        inside = exact @ span.conj() - tabled[:, 0]
        shift = np.linalg.norm(np.vecdot(tangents.mT[:, 1:], inside[:, None]), axis=1) / lengths

        def envelope(errors: Floats) -> Floats:
            worst = errors.reshape(samples.probes.shape[:-1]).max(axis=-1)
            return np.maximum.accumulate(np.maximum.accumulate(worst), axis=1)

        t1, t2 = samples.probes[:, 0, 0, T1], samples.probes[0, :, 0, T2]
        return Errors(t1, t2, envelope(whole), envelope(shift))


def _widened(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    low, high, spread = low.astype(float), high.astype(float), (low < high)[DF:]
    below = (np.floor(low[DF:] / _SPAN_STEPS + 1e-9) * _SPAN_STEPS).round(6) + 0.0
    above = (np.ceil(high[DF:] / _SPAN_STEPS - 1e-9) * _SPAN_STEPS).round(6) + 0.0
    below[1] = max(below[1], 1e-3)  # B1 divides the signal
    low[DF:], high[DF:] = np.where(spread, below, low[DF:]), np.where(spread, above, high[DF:])
    return low, high


def _thorough_effort(low: Floats, high: Floats, accuracy: float, cost: float) -> Effort:
    """Wide spans get more samples and columns, and still fewer digits, or look-ups would crawl."""
    if not (low < high)[DF:].any():
        tolerance = max(1e-7, accuracy)
        return Effort(tolerance, tolerance, 2000, 128, thorough=True)
    width = 2.0 if low[DF] < high[DF] else float(np.clip((high[B1] - low[B1]) / 0.5, 1, 2))
    tolerance, loss = (2e-6, 2e-6) if width < 1.3 else (3e-5, 2e-3)
    affordable = _AFFORDABLE / cost / (2 if low[DF] or high[DF] else 1)  # df makes signals complex
    budget = int(max(min(2000 * width, affordable), 400))
    return Effort(
        max(tolerance, accuracy), max(loss, accuracy), budget, int(128 * width), thorough=True
    )


def _mapped(series: Series, planar: bool, matrix: Array | None) -> Series:
    """A series whose coefficients are multiplied by an upper triangular matrix."""
    if matrix is None:
        return series
    if planar and not np.iscomplexobj(matrix):
        rank = series.terms.shape[1]
        return series._replace(terms=series.terms @ matrix[:rank, :rank].T)
    terms = 1j * series.terms if planar else series.terms.view(complex)
    rank = terms.shape[1]
    return series._replace(terms=(terms @ matrix[:rank, :rank].T).view(float))


class _Projection:
    """Brings stored voxels onto an orthonormal ``span`` of a space, (samples, rank).

    What lies outside the span matches no signal, but counts in the energy.
    """

    def __init__(self, space: Space, span: Array, single: bool) -> None:
        """With ``single``, data of single precision stays so, where its residual allows."""
        self._space, self._span, self._single = space, span, single
        self._direct: Array | None = None
        if space.basis is None and space.of_model.taps is None:
            # All that is done to the data is then a factor on each frame, and maybe conjugation.
            gains = np.ones(space.samples) if space.of_model.gains is None else space.of_model.gains
            factors = np.real_if_close(to_model_frame(space.schedule, gains + 0j), 1e5)
            self._direct = np.ascontiguousarray(span.conj().T * factors)
            self._weights = gains.astype(float) ** 2

    def __call__(self, stored: Array) -> Voxels:
        if self._direct is None:
            return self._in_double(stored)
        kind = np.complex64 if self._single and stored.dtype == np.complex64 else np.complex128
        frames, conjugate = np.ascontiguousarray(stored.T, kind), self._space.schedule.conjugate
        inside = _product(self._direct.conj() if conjugate else self._direct, frames)
        total = _energies(frames.view(frames.real.dtype), self._weights)
        voxels = _with_energy(inside.conj() if conjugate else inside, total)
        unsure = ~((total > 1e-50) & (total < 1e60))
        if kind == np.complex64:
            unsure &= total != 0
            unsure |= _squares(inside) > (1 - _FAINT) * total
        if unsure.any():
            again = self._in_double(stored[unsure])
            voxels.data[unsure], voxels.energy[unsure] = again.data, again.energy
            voxels.unit[unsure] = again.unit
        return voxels

    def _in_double(self, stored: Array) -> Voxels:
        frames = np.ascontiguousarray(self._space.of_data(stored).T, complex)
        inside = _product(self._span.conj().T, frames)
        if len(inside) == len(frames):
            return normalise(inside.T)
        peaks = np.abs(frames.view(float)).max(axis=0).reshape(-1, 2).max(axis=1)
        peaks[~(peaks > 1e-300)] = 1  # squares would overflow for data scaled by 1e200
        voxels = _with_energy(inside / peaks, _squares(frames / peaks))
        voxels.unit *= peaks
        return voxels


def _product(matrix: Array, frames: Array) -> Array:
    """matrix @ frames, in the frames' precision, and at half the cost if the matrix is real."""
    if np.iscomplexobj(matrix):
        return matrix.astype(frames.dtype, copy=False) @ frames
    parts = frames.view(frames.real.dtype)
    return (matrix.astype(parts.dtype, copy=False) @ parts).view(frames.dtype)


def _squares(columns: Array) -> Floats:
    return _energies(np.ascontiguousarray(columns).view(columns.real.dtype), np.ones(len(columns)))


def _with_energy(inside: Array, total: Floats) -> Voxels:
    """Coefficients (rank, n) as voxels whose frames have a ``total`` energy."""
    voxels = normalise(inside.T)
    voxels.energy += np.maximum(total - _squares(inside), 0) / voxels.unit**2
    voxels.unit[(voxels.unit > 0) & ~np.isfinite(voxels.energy)] = np.nan
    return voxels


@kernel
def _energies(parts: Floats, weights: Floats) -> Floats:
    """The weighted energy of each voxel, from real and imaginary parts, (frames, 2 × voxels)."""
    sums, energies = np.zeros(parts.shape[1]), np.empty(parts.shape[1] // 2)
    for t in range(len(parts)):
        weight = weights[t]
        for k in range(len(sums)):
            sums[k] += weight * np.float64(parts[t, k]) * np.float64(parts[t, k])
    for k in range(len(energies)):
        energies[k] = sums[2 * k] + sums[2 * k + 1]
    return energies
