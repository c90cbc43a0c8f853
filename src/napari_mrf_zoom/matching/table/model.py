"""A signal model that reads its signals from a table, for a sequence that does not encode df."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...physics.axes import B1, DF, T1, T2
from ...simd.types import Array, Axes, Floats, Signals
from ..array_model import ArrayModel, PhaseGraphModel
from ..frame_map import FrameMap, Treatment
from ..parameters import to_positions
from ..voxels import Voxels
from .disk import kept_samples
from .interpolant import to_interpolant
from .projection import Projection, squares
from .reading import look_up
from .samples import Samples, Tolerances, Workers, sample
from .sparse_grid import Series

#: Up to so many voxels of an ideal sequence are cheaper to simulate than a table across B1 or df.
FEW = 512
_SPAN_STEPS = np.array([25, 0.1])  # spans of df and B1 are widened to these, to serve other scans
_AFFORDABLE = 14_000  # ideal signals in a band: with 1,000 pulses, some 15 CPU seconds for all
_OF_SUB_SLICES = (2e-2, 3e-4)  # the errors, whole and shift, that a sum across the slice may have


@dataclass
class ProjectedVoxels(Voxels):
    """Voxels as coefficients of a table, and as they were ``stored``, for the exact model."""

    stored: Array

    def __getitem__(self, rows: Array) -> "ProjectedVoxels":
        return ProjectedVoxels(
            self.data[rows], self.energy[rows], self.unit[rows], self.stored[rows]
        )


class Errors(NamedTuple):
    """A table's errors, relative to the signal, in the cells of a lattice over T1 and T2.

    Each is the largest at the two T1 around its cell, and at the three T2 up to its end.

    ``whole`` is the norm of the error, and ``shift`` that of the part which a change of T1 and
    T2 can mimic. ``shift_with_b1`` lets B1 change too. All are (T1, T2).
    """

    t1: Floats
    t2: Floats
    whole: Floats
    shift: Floats
    shift_with_b1: Floats

    def at(self, points: Floats, searches_b1: bool = False) -> tuple[Floats, Floats]:
        """The whole error and the shift."""
        cell = self.t1[:-1].searchsorted(points[:, T1]), self.t2[:-1].searchsorted(points[:, T2])
        return self.whole[cell], (self.shift_with_b1 if searches_b1 else self.shift)[cell]


class TableModel(ArrayModel):
    """The signals of an ``exact`` model, interpolated from a table.

    A few coefficients are compared in place of the frames, unless those are magnitudes. For one B1
    and df the table is good to seven digits. Across them it is as good as a fair set-up allows.

    ``voxels`` is how many will be matched, if that is known and B1 is not searched.

    Attributes
    ----------
    interpolant, planar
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
        exact: PhaseGraphModel,
        low: Array,
        high: Array,
        voxels: int | None,
        workers: Workers,
    ) -> None:
        super().__init__(exact.space, exact.sequence, low, high)
        self.exact, space, echoes = exact, exact.space, exact.sequence.signals
        accuracy, cost = exact.sequence.accuracy, exact.sequence.cost
        self._spread = bool((low < high)[DF:].any())
        few = voxels is not None and voxels * cost <= FEW
        if space.rough or (few and self._spread):
            tolerances = Tolerances(1e-3, 1e-3, 400, 32, thorough=False)
        else:
            low, high = _widened(low, high)
            tolerances = _thorough_tolerances(low, high, accuracy, cost)
        if tolerances.thorough and (self._spread or cost > 1):
            samples = kept_samples(space, echoes, low, high, tolerances, workers)
        else:
            samples = sample(echoes, low, high, tolerances, workers)
        self.low, self.high = low, high
        self.costly = cost > 1
        self.negligible = _OF_SUB_SLICES if self.costly else (0.0, 0.0)

        self._span: Array | None = None
        if space.magnitude:
            matrix, expansion = None, FrameMap(samples.basis)
            self._of_model = Treatment(expansion, *space.of_model.steps)
            if space.of_noise is not None:
                self._of_noise = Treatment(expansion, *space.of_noise.steps)
        else:
            matrix = self._compare_coefficients(samples.basis)
        self.planar = samples.planar and (matrix is None or np.isrealobj(matrix))
        bands = [
            b._replace(series=_mapped(b.series, samples.planar, matrix)) for b in samples.bands
        ]
        self.interpolant = to_interpolant(bands, tolerances.error / 3)
        self._frames = samples.basis.shape[1] if matrix is None else len(matrix)
        self.errors = self._measure(samples) if tolerances.thorough else None

    def _compare_coefficients(self, basis: Floats) -> Array:
        """Adopt an orthonormal span of the treated basis. Returns the matrix from one to the other.

        That is triangular, so a band's vectors grow no longer.
        """
        space = self.space
        self._span, matrix = np.linalg.qr(space.of_model(basis.T).T)
        if np.abs(matrix.imag).max() < 1e-9 * np.abs(matrix).max():
            matrix = matrix.real
        self.size, self._single_span = len(matrix), self._span.real.astype(np.float32)
        self._of_model = Treatment()
        if space.of_noise is not None:
            coloured = space.of_noise(basis.T).T @ np.linalg.pinv(matrix, 1e-9)
            self._of_noise = Treatment(FrameMap(np.linalg.qr(coloured).R))
        self._projection = Projection(space, self._span)
        return matrix

    def jacobians(self, points: Array, axes: Axes) -> Signals:
        """Only for frames, and not for the coefficients of a basis."""
        vectors = super().jacobians(points, axes)
        if self._span is None:
            return vectors
        flat, shape = vectors.reshape(len(vectors), self.size, -1), (len(vectors), -1)
        frames = (self._single_span @ flat).reshape(*shape, *vectors.shape[2:])
        if np.iscomplexobj(self._span):  # as it is where windows mix phases of the receiver
            turned = (self._span.imag.astype(np.float32) @ flat).reshape(frames.shape)
            frames[..., 0, :] -= turned[..., 1, :]
            frames[..., 1, :] += turned[..., 0, :]
        return frames

    def treated_frames(self, voxels: Voxels) -> Array:
        assert isinstance(voxels, ProjectedVoxels)
        return self.exact.load(voxels.stored).data

    def in_frames(self, vectors: Array) -> Array:
        if self._span is None:
            return vectors
        if np.iscomplexobj(self._span):
            return vectors.astype(np.complex64) @ self._span.T.astype(np.complex64)
        frames = np.zeros((len(vectors), len(self._span)), np.complex64)
        frames.imag = vectors.imag.astype(np.float32) @ self._single_span.T
        if vectors.real.any():
            frames.real = vectors.real.astype(np.float32) @ self._single_span.T
        return frames

    def load(self, stored: Array) -> ProjectedVoxels:
        with np.errstate(all="ignore"):  # NaN and infinity are marked by `unit`
            voxels = super().load(stored) if self._span is None else self._projection(stored)
        return ProjectedVoxels(voxels.data, voxels.energy, voxels.unit, stored)

    def compensated(
        self, voxels: ProjectedVoxels, points: Floats, scale: Array, axes: Axes
    ) -> ProjectedVoxels:
        """Voxels that are to the table, near their points, what these are to the exact model.

        Each is the table's signal at its point, plus the residual that the exact signal leaves. For
        each of ``axes`` another signal is simulated, and the score's slope is then exact too.
        """
        assert self._span is not None
        exact, tabled = self.exact.with_slopes(points, axes), self.with_slopes(points, axes)
        frames = self.exact.load(voxels.stored)
        left = frames.data[:, : self.exact.size] * (frames.unit / voxels.unit)[:, None]
        left = left - scale[:, None] * exact[:, 0]
        inside = left @ self._span.conj()
        missing = np.vecdot(exact, left[:, None]) - np.vecdot(tabled, inside[:, None])
        inside += (np.linalg.pinv(tabled.conj(), 1e-9) @ missing[..., None])[..., 0]
        data = np.zeros_like(voxels.data)
        data[:, : self.size] = scale[:, None] * tabled[:, 0] + inside
        energy = squares(data.T) + np.maximum(squares(left.T) - squares(inside.T), 0)
        return ProjectedVoxels(data, energy, voxels.unit, voxels.stored)

    def _with_derivatives(self, points: Floats, axes: Axes) -> Array:
        found = look_up(self.interpolant, to_positions(points), B1 in axes)[:, : 1 + len(axes)]
        return (
            1j * found[..., : self._frames]
            if self.planar
            else found.view(complex)[..., : self._frames]
        )

    def _measure(self, samples: Samples) -> Errors:
        points, searchable = samples.probes.reshape(-1, 4), self.low[B1] < self.high[B1]
        tabled = self._with_derivatives(points, (T1, T2, DF, B1) if searchable else (T1, T2))
        if self._span is None:
            exact, span = samples.probed, samples.basis
        else:
            exact, span = self.space.of_model(samples.probed), self._span
        lengths = np.linalg.norm(exact, axis=1) + 1e-300
        whole = np.linalg.norm(exact - tabled[:, 0] @ span.T, axis=1) / lengths
        # The parameters are real, and only the scale is complex.
        slopes = np.delete(tabled, 1 + DF, 1) if searchable else tabled
        tangents = np.linalg.qr(np.hstack([1j * tabled[:, :1], slopes]).view(float).mT)[0]
        inside = (exact @ span.conj() - tabled[:, 0]).view(float)
        along = np.vecdot(tangents.mT[:, 2:], inside[:, None]) / lengths[:, None]
        shifts = (np.linalg.norm(part, axis=1) for part in (along[:, :2], along))

        def envelope(errors: Floats) -> Floats:
            worst = errors.reshape(samples.probes.shape[:-1]).max(axis=-1)
            worst[1:] = np.maximum(worst[1:], worst[:-1])
            for _ in range(2):
                worst[:, 1:] = np.maximum(worst[:, 1:], worst[:, :-1])
            return worst

        t1, t2 = samples.probes[:, 0, 0, T1], samples.probes[0, :, 0, T2]
        return Errors(t1, t2, envelope(whole), *map(envelope, shifts))


def _widened(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    low, high, spread = low.astype(float), high.astype(float), (low < high)[DF:]
    below = (np.floor(low[DF:] / _SPAN_STEPS + 1e-9) * _SPAN_STEPS).round(6) + 0.0
    above = (np.ceil(high[DF:] / _SPAN_STEPS - 1e-9) * _SPAN_STEPS).round(6) + 0.0
    below[1] = max(below[1], 1e-3)  # B1 divides the signal
    low[DF:], high[DF:] = np.where(spread, below, low[DF:]), np.where(spread, above, high[DF:])
    return low, high


def _thorough_tolerances(low: Floats, high: Floats, accuracy: float, cost: float) -> Tolerances:
    """Wide spans get more samples and columns, and still fewer digits, or look-ups would crawl."""
    if not (low < high)[DF:].any():
        tolerance = max(1e-7, accuracy)
        return Tolerances(tolerance, tolerance, 2000, 128, thorough=True)
    width = 2.0 if low[DF] < high[DF] else float(np.clip((high[B1] - low[B1]) / 0.5, 1, 2))
    tolerance, loss = (2e-6, 2e-6) if width < 1.3 else (3e-5, 2e-3)
    affordable = _AFFORDABLE / cost / (2 if low[DF] or high[DF] else 1)  # df makes signals complex
    budget = int(max(min(2000 * width, affordable), 400))
    return Tolerances(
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
