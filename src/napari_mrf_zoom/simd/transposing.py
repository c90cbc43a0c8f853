"""Copying columns of a large array into rows, about twice as fast as NumPy does."""

import numpy as np

from .lanes import prefetch
from .memory import recycled
from .stages import Stage, run
from .types import Doubles2, Indices, Indices1

_AT_ONCE = 8  # numbers. They fill a cache line of a row, and are all fetched from memory together.


def take_columns(source: Doubles2, columns: Indices) -> Doubles2:
    """``source[:, columns].T``. The source may be read-only, which a stage does not mind."""
    out = recycled((len(columns), len(source)), float)
    order = np.argsort(columns, kind="stable")  # in which memory is read fastest
    run([_take(source, columns[order], order, out)], -(-len(source) // _AT_ONCE))
    return out


@Stage
def _take(group: int, source: Doubles2, columns: Indices1, rows: Indices1, out: Doubles2) -> None:
    first = group * _AT_ONCE
    for k in range(len(columns)):
        row, column = np.uintp(rows[k]), np.uintp(columns[k])  # which need no check for a sign
        prefetch(out, (row, first + _AT_ONCE))
        for t in range(first, min(first + _AT_ONCE, len(source))):
            out[row, np.uintp(t)] = source[np.uintp(t), column]
