"""The one interface between a search and the physics.

A search hands a ``SignalModel`` points, rows of (T1, T2, df, B1), and gets back how well each
matches a voxel.
"""

import abc
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from ..physics.axes import B1, DF, T2, TISSUE_AXES
from ..physics.bssfp import Bssfp
from ..physics.sequence import Sequence
from ..simd.groups import in_groups, rows_in_groups
from ..simd.lanes import scratch
from ..simd.stages import Call, run
from ..simd.types import Array, Axes, Floats, Groups, Indices, Signals
from .frame_map import Treatment
from .score import SUMS, Match, correlation, empty_sums, gram, match_of
from .space import Space
from .trials import Trials
from .voxels import Voxels


class SignalModel(abc.ABC):
    """The signals of one schedule in one ``Space``. It is immutable, so threads share it.

    A ``dtype`` of float32 asks for speed, and may get an approximation. float64 is exact.

    Attributes
    ----------
    size
        The length of the vectors that are compared.
    b1_span
        The lowest and highest B1 that the model is asked for.
    at_once
        The most points that ``match`` should be given in one call.
    sketch
        A cheaper model of the same voxels whose peaks lie near this one's, if this one is costly.
    """

    at_once = 4096  # so that a cancelled fit soon notices
    sketch: "SignalModel | None" = None
    _fastest: type = np.float32  # of the precisions that the model has

    def __init__(self, space: Space, sequence: Sequence, low: Floats, high: Floats) -> None:
        self.space, self.sequence, self.b1_span = space, sequence, (low[B1], high[B1])
        self.size, self._frames = space.samples, space.schedule.frames
        self._of_model, self._of_noise = space.of_model, space.of_noise

    @abc.abstractmethod
    def signals(self, points: Array, dtype: DTypeLike = np.float64) -> Array:
        """The vectors of ``points``, of shape (n, size), each to within a scale."""

    @abc.abstractmethod
    def _simulate(self, groups: Groups, axes: Axes, out: Signals, then: list[Call]) -> None:
        """Write each group's untreated signals and their derivatives, and make the calls for it."""

    def load(self, stored: Array) -> Voxels:
        """Bring stored voxels of shape (n, samples) into this model's space."""
        with np.errstate(all="ignore"):  # NaN and infinity are marked by `unit`
            return self.space.load(stored)

    def match(
        self,
        voxels: Voxels,
        rows: Indices,
        points: Array,
        dtype: DTypeLike = float,
        axes: Axes = TISSUE_AXES,
    ) -> Match:
        """Compare each point with the voxel in its row."""
        sums = self._sums(voxels, rows, points, dtype, axes, self._of_model)
        return match_of(sums, voxels.energy[rows], len(axes))

    def trials(self, count: int) -> Trials:
        """Empty lanes for ``match_in_turn``, in which ``count`` searches are to take turns."""
        return Trials.empty(min(count, self.at_once))

    def match_in_turn(
        self, voxels: Voxels, trials: Trials, axes: Axes, answer: Call, pause: Callable[[], None]
    ) -> None:
        """Match the points of the busy lanes, as fast as the model can, until no lane is busy.

        ``answer`` is a stage that reads their sums, and writes new points or frees the lanes. It
        may ask for its group again. ``pause`` is called now and then, and may raise.
        """
        while trials.is_busy():
            pause()
            group, lane = (trials.tasks >= 0).nonzero()
            rows, points = trials.rows[group, lane], trials.points[group, :, lane]
            sums = self._sums(voxels, rows, points, self._fastest, axes, self._of_model)
            trials.sums[group, :, lane] = sums.mT.reshape(-1, SUMS)[: len(rows)]
            run([answer], len(trials.rows))

    def m0(self, voxels: Voxels, points: Array, scale: Array) -> Array:
        """The complex scale from ``simulate`` to the stored data, given that of a ``Match``."""
        m0 = scale * voxels.unit
        if early_ms := self.sequence.early_ms:
            m0 *= np.exp(early_ms / points[:, T2])
            if points[:, DF].any() and not self.space.magnitude:
                m0 *= np.exp(-2e-3j * np.pi * early_ms * points[:, DF])
        return m0.conj() if self.space.schedule.conjugate else m0

    def jacobians(self, points: Array, axes: Axes) -> Signals:
        """The treated frames of ``points``, and their derivatives, in single precision.

        The array is this thread's working memory, which the model's next call takes back.
        """
        groups = in_groups(points, np.float32)
        signals = self._buffer(len(groups), axes, np.float32)
        calls, treated = self._of_model.calls(signals)
        self._simulate(groups, axes, signals, calls)
        return treated

    def treated_frames(self, voxels: Voxels) -> Array:
        """The data that ``jacobians`` are compared with, each voxel's to within a scale."""
        return voxels.data

    def in_frames(self, vectors: Array) -> Array:
        """Vectors of ``signals`` as treated frames, (n, samples). The map is linear."""
        return vectors

    def noise_curvature(self, voxels: Voxels, points: Array, match: Match) -> Array:
        """The covariance of twice the gradient of each voxel, for white noise of unit variance.

        It is the curvature itself, unless smoothing has coloured the noise.
        """
        if self._of_noise is None:
            return match.curvature
        axes, found = tuple(range(match.gradient.shape[1])), []
        for rows in np.split(
            np.arange(len(voxels)), range(self.at_once, len(voxels), self.at_once)
        ):
            plain, coloured = (
                gram(self._sums(voxels, rows, points[rows], float, axes, treatment), len(axes))
                for treatment in (self._of_model, self._of_noise)
            )
            overlap = plain[:, :1, 1:] / plain[:, :1, :1]
            across = np.hstack([-overlap, np.tile(np.eye(len(axes)), (len(plain), 1, 1))])
            found.append((across.conj().mT @ coloured @ across).real[: len(rows)])
        return np.concatenate(found) * (np.abs(match.scale) ** 2 / voxels.energy)[:, None, None]

    def _buffer(self, groups: int, axes: Axes, dtype: DTypeLike) -> Signals:
        return scratch((groups, self._frames, 1 + len(axes), 2), dtype)

    def _buffers_needed(self, groups: int) -> int:
        """How many groups' signals ``_simulate`` must hold at once."""
        return groups

    def _sums(
        self,
        voxels: Voxels,
        rows: Indices,
        points: Array,
        dtype: DTypeLike,
        axes: Axes,
        treatment: Treatment,
    ) -> Array:
        groups = in_groups(points, dtype)
        rows = rows_in_groups(rows, groups.shape[2])
        sums = empty_sums(*rows.shape)
        self._compare(voxels, rows, groups, axes, treatment, sums)
        return sums

    def _compare(
        self,
        voxels: Voxels,
        rows: Indices,
        groups: Groups,
        axes: Axes,
        treatment: Treatment,
        sums: Array,
        *then: Call,
    ) -> None:
        signals = self._buffer(self._buffers_needed(len(groups)), axes, groups.dtype)
        before, gains = treatment.split
        calls, treated = before.calls(signals)
        calls += [correlation(treated, voxels.data, rows, sums, gains), *then]
        self._simulate(groups, axes, signals, calls)


class BlochModel(SignalModel):
    """Simulates each signal when it is asked for, with exact derivatives."""

    sequence: Bssfp

    def signals(self, points: Array, dtype: DTypeLike = np.float64) -> Array:
        return self._of_model(self.sequence.signals(points, dtype))

    def trials(self, count: int) -> Trials:
        return super().trials(1 if self.sequence.takes_new_points else count)

    def match_in_turn(
        self, voxels: Voxels, trials: Trials, axes: Axes, answer: Call, pause: Callable[[], None]
    ) -> None:
        if not self.sequence.takes_new_points:
            super().match_in_turn(voxels, trials, axes, answer, pause)
            return
        while trials.is_busy():
            pause()
            points, rows, sums, _ = trials
            self._compare(voxels, rows, points, axes, self._of_model, sums, answer)

    def _simulate(self, groups: Groups, axes: Axes, out: Signals, then: list[Call]) -> None:
        self.sequence.simulate(groups, axes, out, then)

    def _buffers_needed(self, groups: int) -> int:
        return 1

    def _sums(
        self,
        voxels: Voxels,
        rows: Indices,
        points: Array,
        dtype: DTypeLike,
        axes: Axes,
        treatment: Treatment,
    ) -> Array:
        if not self.sequence.has_slice:
            return super()._sums(voxels, rows, points, dtype, axes, treatment)
        order = np.argsort(points[:, T2])
        sums = super()._sums(voxels, rows[order], points[order], dtype, axes, treatment)
        groups, lanes = np.divmod(np.argsort(order), sums.shape[2])
        return np.ascontiguousarray(sums[groups, :, lanes][:, :, None])
