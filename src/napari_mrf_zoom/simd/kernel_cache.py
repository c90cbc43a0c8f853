"""The machine code of kernels on disk, with one file for each signature.

It takes the place of numba's own cache. That watches only the file in which a kernel is written,
raises an error for a full disk or a damaged file, and is not safe for several processes.
"""

import functools
import hashlib
import os
import pickle
import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.extending import is_jitted

from .. import cache

CONFIG: Any = numba.config  # Its attributes are made as it is imported.
_HERE = Path(__file__).parent
_PACKAGE = __name__.partition(".")[0]
#: The files of this package that generate no machine code. All others are part of every kernel.
_ONLY_MANAGE = {"__init__", "compiling", "kernel_cache", "kernels", "worker"}


class KernelCache(caching.NullCache):
    """The files of one kernel. ``compiling`` is true from a miss until its result is saved."""

    def __init__(self, name: str, source: str) -> None:
        self.name, self.prefix, self.compiling = name, f"{name}-{source}-", False

    def file_name(self, arguments: tuple[Any, ...]) -> str:
        """A name that differs for another source, signature, processor or compiler."""
        return f"{self.prefix}{_short_hash(f'{arguments}{_machine()}'.encode())}.kernel"

    def holds(self, arguments: tuple[Any, ...], verify: bool) -> bool:
        """Whether the file is there and, with ``verify``, undamaged."""
        paths = (folder / self.file_name(arguments) for folder in folders())
        return any(map(cache.read if verify else os.path.isfile, paths))

    def load_overload(self, arguments: tuple[Any, ...], context: Any) -> Any:
        context.refresh()
        for folder in folders():
            if content := cache.read(folder / self.file_name(arguments)):
                return CompileResult._rebuild(context, *pickle.loads(content))
        self.compiling = True
        return None

    def save_overload(self, arguments: tuple[Any, ...], result: Any) -> None:
        self.compiling = False
        if not result.library.has_dynamic_globals:  # Those are addresses in this process.
            content = serialize.dumps(result._reduce())
            any(cache.write(folder / self.file_name(arguments), content) for folder in folders())


def folders() -> list[Path]:
    """Where kernels are looked for. They are written to the first that allows it."""
    own = f"{_PACKAGE}-{_short_hash(os.fsencode(_HERE))}"  # Installations do not share a folder.
    if CONFIG.CACHE_DIR:
        return [Path(CONFIG.CACHE_DIR) / own]
    return [_HERE / "__pycache__" / "kernels", cache.user_folder() / own]


def is_writable() -> bool:
    """Whether other processes will find a kernel once it is compiled."""
    for folder in folders():
        if cache.write(probe := folder / f"probe-{os.getpid()}", b""):
            cache.remove(probe)
            return True
    return False


def remove_others(current: Iterable[KernelCache]) -> None:
    """Delete the files of kernels that have changed or are gone, and those of numba's cache."""
    prefixes = tuple(each.prefix for each in current)
    old = [path for folder in folders() for path in folder.glob("*.kernel")]
    for path in *old, *_HERE.parent.glob("**/__pycache__/*.nb[ic]"):
        if not path.name.startswith(prefixes):
            cache.remove(path)


@functools.cache
def source_hash(module: str) -> str:
    """A hash of all that a module's kernels can compile in.

    That is its own text, the code generator, the constants that it has imported, and the same again
    for each module from which it takes a step or a named tuple, or that it imports whole.
    """
    names = vars(sys.modules[module])
    generators = [path for path in sorted(_HERE.glob("*.py")) if path.stem not in _ONLY_MANAGE]
    parts = [path.read_bytes() for path in (Path(names["__file__"]), *generators)]
    for name, value in list(names.items()):
        if is_jitted(value) or (isinstance(value, type) and issubclass(value, tuple)):
            if value.__module__ != module:
                parts.append(source_hash(value.__module__).encode())
        elif isinstance(value, ModuleType) and value.__name__.startswith(f"{_PACKAGE}."):
            if not value.__name__.startswith(f"{module}."):  # Importing adds those to a package.
                parts.append(source_hash(value.__name__).encode())
        elif isinstance(value, np.ndarray):
            parts.append(value.tobytes())
        elif name.isupper() and isinstance(value, int | float | tuple):
            parts.append(repr(value).encode())
    return _short_hash(b"".join(parts))


@functools.cache
def _machine() -> str:
    processor = cpu_target.target_context.codegen().magic_tuple()
    versions = sys.version_info[:2], numba.__version__, llvmlite.__version__
    return repr((processor, versions, int(CONFIG.OPT), CONFIG.BOUNDSCHECK))


def _short_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
