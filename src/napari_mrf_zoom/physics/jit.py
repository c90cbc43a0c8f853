"""How this package's kernels are compiled and cached."""

import contextlib
import functools
import gc
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba

_jit: Any = functools.partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first call, run without the GIL, and keep the machine code on disk if allowed."""
    # numba watches only the kernel's own file, and would keep stale copies of the steps that it
    # inlines from the files beside it. The name decides the cache entry, so it carries their hash.
    function.__qualname__ += f"_{_folder_hash(Path(function.__code__.co_filename).parent)}"
    compiled = _jit(nogil=True, **options)(function)
    with contextlib.suppress(RuntimeError):  # no cache folder is writable
        compiled.enable_caching()
    compiled.compile = _collector_paused()(compiled.compile)
    return compiled


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered, which lets them vectorise along time."""
    return kernel(function, fastmath={"reassoc", "contract"})


def step(function: Callable[..., Any]) -> Any:
    """A part of a kernel, which is compiled into its caller. It cannot allocate arrays."""
    return _jit(forceinline=True, no_cpython_wrapper=True, _nrt=False)(function)


def is_cached(compiled: Any) -> bool:
    """Whether a kernel has been compiled before, by this process or another."""
    folder = compiled.stats.cache_path
    pattern = f"*{compiled.py_func.__qualname__}-*.nbc"
    return bool(compiled.signatures) or (folder is not None and any(Path(folder).glob(pattern)))


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """The compiler makes so many objects that looking for cycles takes a fifth of its time."""
    if running := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


@functools.cache
def _folder_hash(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:8]
