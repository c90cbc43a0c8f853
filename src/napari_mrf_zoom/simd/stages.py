"""Stages: kernels that another kernel calls for each group of lanes, as soon as it is simulated.

The signals of one group fit in the processor's cache, and those of a whole block do not. So a
simulation hands each group on before it starts the next: to be weighted, smoothed or projected, and
then correlated with the data. Which stages follow is decided when the fit runs. They are called by
their addresses, so no simulation has to be compiled again for another combination of them.
"""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import cgutils

from .jit import argument_types, kernel, step
from .lanes import intrinsic
from .types import Array, Indices1


class Call(NamedTuple):
    """A stage with its ``arrays``. ``words`` holds the addresses of both."""

    words: list[int]
    arrays: tuple[Array, ...]


class Stage:
    """Decorates a function of a group's number and of arrays. Calling it only makes a ``Call``."""

    def __init__(self, function: Callable[..., None]) -> None:
        self._function, inner = function, step(function)

        def unpack(group: int, arrays: Any) -> None:
            inner(group, *_opened(arrays))

        unpack.__module__, unpack.__name__ = function.__module__, function.__name__
        unpack.__qualname__ = f"{function.__qualname__}_stage"
        self.kernel = kernel(unpack, no_cpython_wrapper=True)
        self._compiled: Any = functools.cache(self._compile)

    def signature(self, precision: type) -> tuple[Any, ...]:
        group, *arrays = argument_types(self._function, precision)
        return group, numba.types.CPointer(numba.types.Tuple(arrays))

    def _compile(self, precision: type) -> tuple[int, list[tuple[np.dtype, int]]]:
        signature = self.signature(precision)
        self.kernel.compile(signature)
        result = self.kernel.overloads[signature]
        address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
        return address, [(np.dtype(str(each.dtype)), each.ndim) for each in signature[1].dtype]

    def __call__(self, *arrays: Array) -> Call:
        """The precision is that of the first array."""
        address, expected = self._compiled(arrays[0].dtype.type)
        if [(each.dtype, each.ndim) for each in arrays if each.flags.c_contiguous] != expected:
            raise TypeError(f"The arrays do not fit {inspect.signature(self._function)}.")
        return Call([address, 2 + len(arrays), *map(id, arrays)], arrays)


def program(calls: Iterable[Call]) -> Indices1:
    """The calls in the form that ``hand_on`` takes. It is valid for as long as they are kept."""
    return np.array([word for call in calls for word in call.words], np.intp)


def run(calls: list[Call], groups: int) -> None:
    """Make some calls for each group of signals that are in memory already."""
    _run(program(calls), groups)


@step
def hand_on(stages: Indices1, group: int) -> None:
    """Make the calls of a ``program`` for one group."""
    at = 0
    while at < len(stages):
        _call(stages[at], group, stages[at + 2 :].ctypes.data)
        at += stages[at + 1]


@kernel
def _run(stages: Indices1, groups: int) -> None:
    for group in range(groups):
        hand_on(stages, group)


@intrinsic
def _call(_: Any, address: Any, group: Any, arrays: Any) -> Any:
    returned, taken = numba.types.none, (numba.intp, numba.types.voidptr)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kind = context.call_conv.get_function_type(returned, taken)
        function = builder.inttoptr(args[0], kind.as_pointer())
        given = args[1], builder.inttoptr(args[2], cgutils.voidptr_t)
        context.call_conv.call_function(builder, function, returned, taken, given)

    return returned(numba.intp, numba.intp, numba.uintp), emit


@intrinsic
def _opened(_: Any, addresses: Any) -> Any:
    """The arrays whose Python objects lie at some addresses. Only the type says which kinds."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        python, arrays = context.get_python_api(builder), []
        objects = builder.bitcast(args[0], python.pyobj.as_pointer())
        for place, kind in enumerate(addresses.dtype):
            array = context.make_array(kind)(context, builder)
            found = builder.load(builder.gep(objects, [cgutils.intp_t(place)]))
            python.numba_array_adaptor(found, builder.bitcast(array._getpointer(), python.voidptr))
            arrays.append(array._getvalue())
        return context.make_tuple(builder, addresses.dtype, arrays)

    return addresses.dtype(addresses), emit
