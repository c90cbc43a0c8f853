"""Two ways to shorten the compiling of this package's kernels. Other code is not affected.

They reach into numba, so they are left out for a version of it with which they were not tried.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import codegen, compiler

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


class _NotVectorised(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager(loop_vectorize=False)
        passes.run(self._final_module, builder)


class _KernelCompiler(compiler.Compiler):
    def compile_extra(self, func: Callable[..., object]) -> Any:
        self.state.library = _NotVectorised(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


#: Most loops here run over three or four axes, or over numbers that are vectors already. LLVM
#: would vectorise them nonetheless, which takes long and makes them slower.
KERNEL_COMPILER = _KernelCompiler if _TRIED else compiler.Compiler
#: numba would optimise each step and make its machine code, and then do both again in each caller.
#: That is a sixth to a third of the time that a kernel takes to compile.
STEP_COMPILER = _StepCompiler if _TRIED else compiler.Compiler
