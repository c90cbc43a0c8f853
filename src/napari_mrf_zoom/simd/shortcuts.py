"""Two changes to numba's own workings. Each is left out where numba may work otherwise."""

import os
from collections.abc import Callable

import numba
from numba.core import codegen, compiler
from numba.core.dispatcher import Dispatcher

_TRIED = numba.version_info.short == (0, 68)


class _LinkedOnly(codegen.JITCodeLibrary):
    """Code that is only ever linked into its callers, which optimise it and make it runnable."""

    def finalize(self) -> None:
        for library in dict.fromkeys(self._linking_libraries):
            self._reload_init.update(library._reload_init)
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _WithoutEnvironment:
    """numba's code generator, for code that is never loaded."""

    def __init__(self, generator: codegen.Codegen) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> object:
        return getattr(self._generator, name)

    def set_env(self, name: str, environment: object) -> None:
        pass


class _StepCompiler(compiler.Compiler):
    def compile_extra(self, func: Callable[..., object]) -> object:
        generator = _WithoutEnvironment(self.state.targetctx.codegen())
        self.state.library = _LinkedOnly(generator, func.__qualname__)
        return super().compile_extra(func)


#: numba would optimise each step and make its machine code, and then do both again in each caller.
#: That is a sixth to a third of the time that a kernel takes to compile.
STEP_COMPILER = _StepCompiler if _TRIED else compiler.Compiler


def name_cache_files_by_process(compiled: Dispatcher) -> None:
    """Two processes that save a kernel for different types at once could take the same file."""
    file = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if file is not None and hasattr(file, "_data_name"):
        numbered = file._data_name
        file._data_name = lambda number: numbered(1000 * os.getpid() + number)
