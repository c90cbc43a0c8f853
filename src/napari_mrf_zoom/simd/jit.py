"""How this package's kernels are compiled and cached."""

import contextlib
import functools
import gc
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.extending import is_jitted

from .shortcuts import STEP_COMPILER, name_cache_files_by_process

_jit: Any = functools.partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)
_PACKAGE = __name__.partition(".")[0]


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first call, run without the GIL, and keep the machine code on disk if allowed."""
    # numba watches only the kernel's own file, and would keep stale copies of the steps that it
    # inlines from other files. The name decides the cache entry, so it carries their hash.
    function.__qualname__ += f"_{source_hash(function.__module__)}"
    compiled = _jit(nogil=True, **options)(function)
    if is_jitted(compiled):  # not under NUMBA_DISABLE_JIT
        with contextlib.suppress(RuntimeError):  # no cache folder is writable
            compiled.enable_caching()
            name_cache_files_by_process(compiled)
    return compiled


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered, which lets them vectorise along time."""
    return kernel(function, fastmath={"reassoc", "contract"})


def step(function: Callable[..., Any]) -> Any:
    """A part of a kernel, which is compiled into its caller. It cannot allocate arrays."""
    return _jit(
        forceinline=True, no_cpython_wrapper=True, _nrt=False, pipeline_class=STEP_COMPILER
    )(function)


def is_cached(compiled: Any) -> bool:
    """Whether a kernel has been compiled before, by this process or another."""
    if not is_jitted(compiled):
        return True
    folder = compiled.stats.cache_path
    pattern = f"*{compiled.py_func.__qualname__}-*.nbc"
    return bool(compiled.signatures) or (folder is not None and any(Path(folder).glob(pattern)))


def can_cache(compiled: Any) -> bool:
    """Whether other processes will find a kernel once it is compiled."""
    return is_jitted(compiled) and compiled.stats.cache_path is not None


def is_compiling() -> bool:
    """Whether some thread is compiling a kernel at this moment. Loading one does not count."""
    return _compilations.depth > 0


class _Compilations(event.Listener):
    """Follows numba's compiling of kernels, which one lock keeps to a thread at a time.

    The compiler makes so many objects that looking for cycles would take a fifth of its time.
    """

    depth, _collecting = 0, False

    def on_start(self, compilation: event.Event) -> None:
        if self.depth or compilation.data["dispatcher"].py_func.__module__.startswith(_PACKAGE):
            if not self.depth:
                self._collecting = gc.isenabled()
                gc.disable()
            self.depth += 1

    def on_end(self, compilation: event.Event) -> None:
        if self.depth:
            self.depth -= 1
            if not self.depth and self._collecting:
                gc.enable()


_compilations = _Compilations()
event.register("numba:compile", _compilations)


@functools.cache
def source_hash(module: str) -> str:
    """A hash of all that a module's kernels can compile in, in whichever folder it lies.

    That is its own text, ``simd``, the constants that it has imported, and the same again for
    each module that it has imported or takes steps from.
    """
    names = vars(sys.modules[module])
    files = [Path(names["__file__"]), *sorted(Path(__file__).parent.glob("*.py"))]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in files))
    for name, value in list(names.items()):
        if is_jitted(value) and value.py_func.__module__ != module:
            digest.update(source_hash(value.py_func.__module__).encode())
        elif isinstance(value, ModuleType) and value.__name__.startswith(f"{_PACKAGE}."):
            digest.update(source_hash(value.__name__).encode())
        elif name.isupper() and isinstance(value, np.ndarray):
            digest.update(value.tobytes())
        elif name.isupper() and isinstance(value, int | float | tuple):
            digest.update(repr(value).encode())
    return digest.hexdigest()[:8]
