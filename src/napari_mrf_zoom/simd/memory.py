"""Large working arrays, whose memory is used again once they are no longer needed.

The system clears fresh memory page by page, and threads wait for one another while it does. That
would take a tenth of a fit's time.
"""

import math
import weakref

import numpy as np
from numpy.typing import DTypeLike

from .types import Array

_LINE, _SMALL, _MOST_KEPT = 64, 2**17, 160e6  # bytes
#: By their ids, the oldest first. Any thread or the garbage collector may change this at any time.
_free: dict[int, Array] = {}


def recycled(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """As ``np.empty``. A large array starts at a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _SMALL:
        return np.empty(shape, dtype)
    fitting = sorted((len(a), key) for key, a in _free.copy().items() if size <= len(a) < 8 * size)
    for _, key in fitting:
        if (memory := _free.pop(key, None)) is not None and len(memory) >= size:
            break
    else:
        memory = _fresh(size + size // 8)
    # Every view of the result refers to this array, since its base is not an array itself.
    owner = np.frombuffer(memory.data, np.uint8, size)
    weakref.finalize(owner, _give_back, memory).atexit = False
    return owner.view(dtype).reshape(shape)


def _fresh(size: int) -> Array:
    memory = np.empty(size + _LINE, np.uint8)
    return memory[-memory.ctypes.data % _LINE :]


def _give_back(memory: Array) -> None:
    _free[id(memory)] = memory
    kept = _free.copy()
    excess = sum(map(len, kept.values())) - _MOST_KEPT
    for key, each in kept.items():
        if excess > 0:
            _free.pop(key, None)
            excess -= len(each)
