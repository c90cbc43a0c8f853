"""Large working arrays, whose memory is used again once they are no longer needed.

The system clears fresh memory page by page, and threads wait for one another while it does. That
would take a tenth of a fit's time.
"""

import math
import threading
import weakref

import numpy as np
from numpy.typing import DTypeLike

from .types import Array

_LINE, _SMALL, _MOST_KEPT = 64, 2**17, 160e6  # bytes
_lock = threading.RLock()  # The garbage collector may free an array at any moment.
_free: list[Array] = []


def recycled(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """As ``np.empty``. A large array starts at a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _SMALL:
        return np.empty(shape, dtype)
    with _lock:
        fitting = [(len(each), k) for k, each in enumerate(_free) if size <= len(each) < 8 * size]
        memory = _free.pop(min(fitting)[1]) if fitting else _fresh(size + size // 8)
    # Every view of the result refers to this array, since its base is not an array itself.
    owner = np.frombuffer(memory.data, np.uint8, size)
    weakref.finalize(owner, _give_back, memory).atexit = False
    return owner.view(dtype).reshape(shape)


def _fresh(size: int) -> Array:
    memory = np.empty(size + _LINE, np.uint8)
    return memory[-memory.ctypes.data % _LINE :]


def _give_back(memory: Array) -> None:
    with _lock:
        _free.append(memory)
        while sum(map(len, _free)) > _MOST_KEPT:
            del _free[0]
