"""The shapes of a Pulseq file: waveforms of unit amplitude, which many events share."""

import re

import numpy as np
from numpy.typing import NDArray

MAX_SAMPLES = 2_000_000
_MAX_SAMPLES_IN_ALL = 100_000_000
_HEADER = re.compile(r"shape_id[ \t]+(\d{1,9})\s+num_samples[ \t]+(\d{1,18})\b")


def parse_shapes(text: str, always_compressed: bool = False) -> dict[int, NDArray[np.float64]]:
    """The samples of each shape in the text of ``[SHAPES]``, by its id.

    From version 1.4 on, a shape with as many numbers as samples is stored as it is.
    """
    before, *fields = _HEADER.split(text)
    if before.strip():
        raise ValueError("[SHAPES] does not begin with a shape_id and its num_samples")
    counts = [int(count) for count in fields[1::3]]
    if max(counts, default=0) > MAX_SAMPLES or sum(counts) > _MAX_SAMPLES_IN_ALL:
        raise ValueError(
            f"its shapes claim {sum(counts):,} samples, past the limit of {MAX_SAMPLES:,} in "
            f"one or {_MAX_SAMPLES_IN_ALL:,} in all"
        )
    shapes = {}
    for name, count, numbers in zip(fields[::3], counts, fields[2::3], strict=True):
        try:
            stored = np.array(numbers.split(), dtype=np.float64)
        except ValueError:
            raise ValueError(f"shape {name} holds something that is not a number") from None
        samples = None
        if count and (np.abs(stored) < 1e12).all():
            is_plain = len(stored) == count and not always_compressed
            samples = stored if is_plain else _expanded(stored, count)
        if samples is None:
            raise ValueError(f"shape {name} does not hold the {count:,} samples that it claims")
        shapes[int(name)] = samples
    return shapes


def _expanded(stored: NDArray[np.float64], count: int) -> NDArray[np.float64] | None:
    """Undo Pulseq's compression, or give None if that does not leave ``count`` samples.

    A shape is stored as its differences, in which a number that stands twice is followed by a
    count of further repeats.
    """
    repeats = np.ones(len(stored))
    after_run = 0
    for pair in np.flatnonzero(stored[1:] == stored[:-1]).tolist():
        if pair >= after_run:
            after_run = pair + 3
            if after_run > len(stored):
                return None
            repeats[pair + 1] += stored[pair + 2]
            repeats[pair + 2] = 0
    if (repeats < 0).any() or (repeats % 1).any() or repeats.sum() != count:
        return None
    return np.cumsum(np.repeat(stored, repeats.astype(np.intp)))
