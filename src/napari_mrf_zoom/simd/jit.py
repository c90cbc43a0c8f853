"""Decorators that turn functions into compiled code, and the signatures of that code."""

import functools
import inspect
import typing
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from .kernel_cache import KernelCache, source_hash
from .shortcuts import KERNEL_COMPILER, SCALAR_COMPILER, STEP_COMPILER

_jit: Any = functools.partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
_SCALARS = {int: numba.intp, float: numba.float64, bool: numba.boolean}

#: Every kernel that has been imported.
DEFINED: list[Any] = []


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """A function that is compiled, cached on disk, and run without the GIL.

    It cannot allocate arrays, and ``kernels.SIGNATURES`` must list it.
    """
    options.setdefault("pipeline_class", KERNEL_COMPILER)
    compiled = _jit(nogil=True, **options)(function)
    if compiled is not function:  # It is under NUMBA_DISABLE_JIT.
        name = f"{function.__module__.partition('.')[2]}.{function.__name__}"
        compiled._cache = KernelCache(name, source_hash(function.__module__))
        DEFINED.append(compiled)
    return compiled


def vectorised_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose plain loops the compiler vectorises. It may reorder sums to do so."""
    options = {"fastmath": {"reassoc", "contract"}, "pipeline_class": numba.core.compiler.Compiler}
    return kernel(function, **options)


def scalar_kernel(function: Callable[..., Any], **options: Any) -> Any:
    """A kernel of many short loops, which would gain nothing from the time spent unrolling them."""
    return kernel(function, pipeline_class=SCALAR_COMPILER, **options)


def step(function: Callable[..., Any]) -> Any:
    """A part of a kernel, which is compiled into its caller."""
    return subroutine(function, forceinline=True)


def subroutine(function: Callable[..., Any], **options: Any) -> Any:
    """A large step that a kernel calls in several places, and that is therefore not inlined."""
    compiled = _jit(no_cpython_wrapper=True, pipeline_class=STEP_COMPILER, **options)(function)
    if compiled is not function:  # numba would compile it again for each constant that it is given.
        template = compiled.get_call_template
        compiled.get_call_template = lambda args, keywords: template(
            tuple(map(numba.types.unliteral, args)), keywords
        )
    return compiled


def argument_types(
    function: Callable[..., Any], precision: type | None = None, **examples: object
) -> tuple[Any, ...]:
    """numba's types for a function's parameters: that of an example, or else as annotated."""
    return tuple(
        numba.typeof(examples[name]) if name in examples else _type(each.annotation, precision)
        for name, each in inspect.signature(function).parameters.items()
    )


def _type(annotation: Any, precision: type | None) -> Any:
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        _, element, dimensions = parts
        if element is np.dtype or inspect.isfunction(element):
            element = element(precision)
        return numba.types.Array(numba.from_dtype(np.dtype(element)), dimensions, "C")
    if origin is tuple:
        return numba.types.Tuple([_type(part, precision) for part in parts])
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    fields = [_type(field, precision) for field in annotation.__annotations__.values()]
    return numba.types.BaseTuple.from_types(fields, annotation)
