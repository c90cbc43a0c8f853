"""Ways to shorten the compiling of this package's kernels. Other code is not affected.

They reach into numba, so they are left out for a version of it with which they were not tried.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, compiler, ir, types

_TRIED = numba.version_info.short == (0, 68)
_PLAIN = {str, int, bool, type(None), ir.Loc, ir.Const, ir.Global}


class _OptimisedOnce(codegen.JITCodeLibrary):
    """numba optimises each function and then the whole twice, for reference counts that we lack.

    Most loops here run over three or four axes, or over numbers that are vectors already. To
    vectorise those would take long, and make them slower.
    """

    unrolls = True

    def add_ir_module(self, module: Any) -> None:
        """Align the stack, or most vectors that are set aside there straddle two cache lines."""
        for function in module.functions:
            if function.blocks and "alwaysinline" not in function.attributes:
                # llvmlite drops the alignment unless the function has another attribute.
                function.attributes.add("nounwind")
                function.attributes.alignstack = 64
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        options = binding.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization = options.slp_vectorization = False
        options.loop_unrolling = self.unrolls
        builder = binding.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _LinkedOnly(_OptimisedOnce):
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


class _KernelCompiler(compiler.Compiler):
    unrolls = True

    def compile_extra(self, func: Callable[..., object]) -> Any:
        self.state.library = _OptimisedOnce(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.unrolls = self.unrolls
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class _ScalarCompiler(_KernelCompiler):
    unrolls = False


SCALAR_COMPILER = _ScalarCompiler if _TRIED else compiler.Compiler
KERNEL_COMPILER = _KernelCompiler if _TRIED else compiler.Compiler
#: numba would optimise each step and make its machine code, and then do both again in each caller.
#: That is a sixth to a third of the time that a kernel takes to compile.
STEP_COMPILER = _StepCompiler if _TRIED else compiler.Compiler


def speed_up_compiler() -> None:
    """Have numba work out each function's result type only once, and list variables faster.

    That is a third of the compiler's time. It changes numba for the whole process, so it is only
    for those that do nothing but compile our kernels.
    """
    work_out = types.BaseFunction.get_call_type
    known: dict[tuple[Any, ...], Any] = {}

    def get_call_type(function: Any, context: Any, args: Any, keywords: Any) -> Any:
        if keywords:
            return work_out(function, context, args, keywords)
        if (key := (id(function), function, *args)) not in known:
            known[key] = work_out(function, context, args, keywords)
        return known[key]

    def variables_in(instruction: Any, value: Any) -> list[Any]:
        kind = type(value)
        if kind is ir.Var:
            return [value]
        if kind in _PLAIN:
            return []
        if kind is dict:
            return [each for part in value.values() for each in variables_in(instruction, part)]
        return list_variables(instruction, value)

    list_variables = ir.Inst._rec_list_vars
    if _TRIED:
        ir.Inst._rec_list_vars = variables_in  # type: ignore[method-assign,assignment]
        types.BaseFunction.get_call_type = get_call_type  # type: ignore[method-assign,assignment]
