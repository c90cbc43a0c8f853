"""Gradient moments, k(t) = ∫ G dt, in turns per metre along x, y and z."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .parser import Rows, SeqFile

_OVERSAMPLED = -1  # in place of a shape of times: two samples for each step of the raster


class Moments:
    """The moment since the file's start, at any time in any block, with ``ROTATIONS`` applied."""

    def __init__(self, file: SeqFile) -> None:
        self._file = file
        pairs = file.gradients["shape"] + 1j * file.gradients["times"]
        self._waveforms, self._waveform_of = np.unique(pairs, return_inverse=True)
        self._rotations = np.eye(3)[None]
        self._rotation_of = np.zeros(len(file.durations), np.intp)
        if turned := file.extensions.get("ROTATIONS"):
            _, first, index = np.unique(turned.rows, return_index=True, return_inverse=True)
            from scipy.spatial.transform import Rotation  # It is slow to import.

            matrices = Rotation.from_quat(turned.numbers(1, 2, 3, 0)[first]).as_matrix()
            self._rotations = np.concatenate([self._rotations, matrices])
            self._rotation_of[turned.blocks] = index + 1
        rows = np.arange(len(pairs))
        areas = self._areas(rows, np.full((len(rows), 1), 1e9))[file.gradient_rows, 0]
        areas = self._rotated(np.arange(len(areas)), areas[:, None])[:, 0]
        self.at_start = np.cumsum(np.vstack([np.zeros(3), areas]), axis=0)

    def at(self, blocks: Rows, times: ArrayLike) -> NDArray[np.float64]:
        """k at ``times`` (s, from each block's start), which are (blocks,) or (blocks, points)."""
        given = np.asarray(times, dtype=float)
        points = given[:, None] if given.ndim == 1 else given
        rows = self._file.gradient_rows[blocks]
        within = np.stack([self._areas(rows[:, axis], points) for axis in range(3)], axis=-1)
        moments = self.at_start[blocks, None] + self._rotated(blocks, within)
        return moments.reshape(*given.shape, 3)

    def _rotated(self, blocks: Rows, vectors: NDArray[np.float64]) -> NDArray[np.float64]:
        if len(self._rotations) == 1:
            return vectors
        return vectors @ self._rotations[self._rotation_of[blocks]].transpose(0, 2, 1)

    def _areas(self, rows: Rows, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """The area of each gradient up to its ``times``, of shape (rows, points)."""
        table = self._file.gradients
        times = times - table["delay"][rows, None]
        areas = np.zeros(times.shape)
        for waveform, members in groups(self._waveform_of[rows]):
            pair = self._waveforms[waveform]
            if pair.real:
                corners = self._corners(int(pair.real), int(pair.imag))
                areas[members] = _area_under(*corners, times[members])
            else:
                sides = (table[side][rows[members], None] for side in ("rise", "flat", "fall"))
                areas[members] = _trapezoid_area(times[members], *sides)
        return areas * table["amplitude"][rows, None]

    def _corners(self, shape: int, times: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The times and values between which a shaped gradient is linear."""
        values, raster = self._file.shapes[shape], self._file.gradient_raster
        if times > 0:
            return self._file.shapes[times] * raster, values
        if times == _OVERSAMPLED:
            values = values[::2]
        # Samples lie mid-step. Holding the outer ones makes the area their sum times the raster.
        steps = np.r_[0, np.arange(len(values)) + 0.5, len(values)]
        return steps * raster, np.r_[values[0], values, values[-1]]


def groups(labels: Rows) -> Iterator[tuple[int, Rows]]:
    """Each label, with the indices that bear it."""
    order = np.argsort(labels, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        if len(members):
            yield int(labels[members[0]]), members


def _trapezoid_area(
    times: NDArray[np.float64],
    rise: NDArray[np.float64],
    flat: NDArray[np.float64],
    fall: NDArray[np.float64],
) -> NDArray[np.float64]:
    rising, falling = np.clip(times, 0, rise), np.clip(times - rise - flat, 0, fall)
    return (
        rising**2 / np.maximum(2 * rise, 1e-30)
        + np.clip(times - rise, 0, flat)
        + falling * (1 - falling / np.maximum(2 * fall, 1e-30))
    )


def _area_under(
    corners: NDArray[np.float64], values: NDArray[np.float64], times: NDArray[np.float64]
) -> NDArray[np.float64]:
    whole = np.r_[0, np.cumsum(np.diff(corners) * (values[1:] + values[:-1]) / 2)]
    times = np.clip(times, corners[0], corners[-1])
    last = np.searchsorted(corners, times, side="right") - 1
    mean = (values[last] + np.interp(times, corners, values)) / 2
    return whole[last] + mean * (times - corners[last])
