"""Stored frames that are averages of the acquired ones.

A sliding-window or binned reconstruction gathers the k-space of several pulses into each image.
The model's frames must then be averaged in the same way before they are compared with the data.
"""

import functools
import hashlib
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..notes import advice, keyword, named

#: The key of ``Maps.settings`` that holds a matrix: each row's first column, and its factors.
ROWS = "window_rows"


class Windows:
    """The ``window`` argument of ``fit``, checked against the number of acquired frames.

    Attributes
    ----------
    matrix
        A sparse array of shape (stored frames, acquired frames).
    setting
        What saved maps say of it: a length, a length and a step, or "matrix".
    """

    def __init__(self, window: ArrayLike, acquired: int) -> None:
        from scipy.sparse import csr_array, issparse

        try:
            given = np.asarray(window.toarray() if issparse(window) else window)  # type: ignore[union-attr]
        except ValueError:  # rows of different lengths
            given = np.asarray(None)
        self.setting: int | list[int] | str
        if given.ndim == 2:
            self.setting, self.matrix = "matrix", csr_array(_checked_matrix(given, acquired))
        else:
            self.setting = _checked_numbers(window, given, acquired)
            self.matrix = _means(self.setting, acquired)

    @classmethod
    def of(cls, window: ArrayLike | None, acquired: int) -> "Windows | None":
        return None if window is None else cls(window, acquired)

    def __len__(self) -> int:
        return int(self.matrix.shape[0])

    def settings(self) -> dict[str, object]:
        """What ``Maps.settings`` holds of the windows. ``window_in`` is the reverse."""
        if self.setting != "matrix":
            return {"window": self.setting}
        rows = [
            [int(np.argmax(row != 0)), np.trim_zeros(row).tolist()] for row in self.matrix.toarray()
        ]
        return {"window": self.setting, ROWS: rows}

    @functools.cached_property
    def key(self) -> bytes:
        parts = self.matrix.indptr, self.matrix.indices, self.matrix.data
        return hashlib.sha256(b"".join(part.astype(float).tobytes() for part in parts)).digest()

    @functools.cached_property
    def _covariance(self) -> Any:
        """That of white noise in the acquired frames, scaled to eigenvalues of at most one."""
        scaled = self.matrix / abs(self.matrix).max()
        product = scaled @ scaled.T
        return product / abs(product).sum(axis=1).max()

    @functools.cached_property
    def overlap(self) -> float:
        """How many stored frames share their noise, and so count as one. It is 1 for bins."""
        variances = self._covariance.diagonal()
        return float(abs(self._covariance).sum() / variances.sum())

    @functools.cached_property
    def noise(self) -> Any:
        """A sparse, square L for which the stored frames' noise has the covariance L·Lᵀ."""
        from scipy.linalg import cholesky_banded
        from scipy.sparse import dia_array

        rows, columns = self._covariance.nonzero()
        size, offsets = len(self), -np.arange((rows - columns).max() + 1)
        bands = np.array([np.pad(self._covariance.diagonal(k), (0, -k)) for k in offsets])
        bands[0] += 1e-10  # Sliding windows need not be independent of one another.
        return dia_array((cholesky_banded(bands, lower=True), offsets), (size, size)).tocsr()


def stored_frames(window: ArrayLike | None, acquired: int) -> int:
    return acquired if window is None else len(Windows(window, acquired))


def window_in(settings: Mapping[str, Any], acquired: int) -> Any:
    """The ``window`` of the fit that had these ``Maps.settings``."""
    if settings.get("window") != "matrix":
        return settings.get("window")
    try:
        matrix = np.zeros((len(settings[ROWS]), acquired))
        for row, (first, factors) in zip(matrix, settings[ROWS], strict=True):
            row[first : first + len(factors)] = factors
    except (KeyError, TypeError, ValueError):
        raise ValueError("The windows in these maps are damaged. Fit the scan again.") from None
    return matrix


def hint(stored: int, acquired: int) -> str:
    """A sentence for the refusal of a stack with fewer frames than its schedule gives."""
    if not 1 < stored < acquired:
        return ""
    steps = next(n for n in range(1, acquired) if acquired % (stored - 1 + n) == 0)
    step = acquired // (stored - 1 + steps)
    example = f" For example, windows of {steps * step} frames, {step} apart, give {stored}."
    return (
        " If each image is the average of several frames, give those windows as "
        + keyword("window", "LENGTH,STEP")
        + "."
        + example * (step > 1)
    )


def _checked_numbers(window: object, given: np.ndarray, acquired: int) -> int | list[int]:
    stated = named("window") + f" is {reprlib.repr(window)}"
    is_number = given.dtype.kind in "iuf" and given.shape in ((), (2,))
    if not is_number or not (np.isfinite(given) & (given >= 1) & (given == given.round())).all():
        raise ValueError(
            stated + ". Give the length of a sliding window in frames, the length and the step of "
            "whole windows, or a matrix of shape (stored frames, acquired frames)."
        )
    if given.max() > acquired:
        raise ValueError(
            stated + f", but the schedule gives only {acquired} frames. Count the window in "
            "frames, and give the schedule of every pulse that was played."
        )
    return given.astype(int).tolist()  # type: ignore[no-any-return]


def _checked_matrix(given: np.ndarray, acquired: int) -> np.ndarray:
    if given.dtype.kind not in "biufc" or not np.isfinite(given).all() or given.imag.any():
        raise ValueError(
            "The matrix of windows does not hold real, finite numbers. Give the factor with which "
            "each acquired frame enters each stored frame."
        )
    if given.shape[1] != acquired:
        remedy = "Transpose it." if len(given) == acquired else "Give this scan's windows."
        raise ValueError(
            f"The matrix of windows has shape {given.shape}, but needs a row for each stored frame "
            f"and a column for each of the schedule's {acquired} frames. {remedy}"
        )
    if not given.any():
        raise ValueError(
            "The matrix of windows is all zero. "
            + advice("Give this scan's windows, or leave out {window}.")
        )
    return given.real.astype(float)


def _means(numbers: int | list[int], acquired: int) -> Any:
    from scipy.sparse import csr_array

    if isinstance(numbers, int):
        length, starts = numbers, np.arange(acquired) - numbers // 2
    else:
        length, starts = numbers[0], np.arange(0, acquired - numbers[0] + 1, numbers[1])
    columns = starts[:, None] + np.arange(length)
    inside = (columns >= 0) & (columns < acquired)
    rows = inside.nonzero()[0]
    factors = 1 / inside.sum(axis=1)[rows]
    return csr_array((factors, (rows, columns[inside])), (len(starts), acquired))
