"""Stages: kernels that another kernel calls for each group of lanes, as soon as it is simulated.

The signals of one group fit in the processor's cache, and those of a whole block do not. So a
simulation hands each group on before it starts the next: to be weighted, smoothed or projected, and
then correlated with the data. Which stages follow is decided when the fit runs. They are called by
their addresses, so no simulation has to be compiled again for another combination of them.

A stage that returns True has put new points into the group, and asks for it to be simulated again.
That is how a search takes step after step without returning to Python.
"""

import functools
import inspect
import itertools
import struct
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import cgutils

from .jit import argument_types, kernel, scalar_kernel, step
from .lanes import intrinsic
from .types import Indices1

_NUMBERS = {numba.float64: float, numba.intp: int, numba.boolean: bool}


class Call(NamedTuple):
    """A stage with its ``arguments``. ``words`` holds its address, and theirs or their values."""

    words: list[int]
    arguments: tuple[Any, ...]


class Stage:
    """Decorates a function of a group's number, and of arrays, numbers and named tuples of those.

    Calling it only makes a ``Call``.
    """

    def __init__(self, function: Callable[..., bool | None], compiler: Any = kernel) -> None:
        self._function, inner = function, step(function)

        def unpack(group: int, words: Any) -> bool:
            return bool(inner(group, *_opened(words)))

        unpack.__module__, unpack.__name__ = function.__module__, function.__name__
        unpack.__qualname__ = f"{function.__qualname__}_stage"
        self.kernel = compiler(unpack, no_cpython_wrapper=True)
        self._compiled: Any = functools.cache(self._compile)

    def signature(self, precision: type) -> tuple[Any, ...]:
        group, *arguments = argument_types(self._function, precision)
        return group, numba.types.CPointer(numba.types.Tuple(arguments))

    def _compile(self, precision: type) -> tuple[int, list[tuple[np.dtype, int] | type]]:
        signature = self.signature(precision)
        self.kernel.compile(signature)
        result = self.kernel.overloads[signature]
        address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
        return address, [
            _NUMBERS.get(each) or (np.dtype(str(each.dtype)), each.ndim)
            for each in _leaves(signature[1].dtype, numba.types.BaseTuple)
        ]

    def __call__(self, *arguments: Any) -> Call:
        """The precision is that of the first array."""
        given = list(_leaves(arguments, tuple))
        address, expected = self._compiled(given[0].dtype.type)
        words = [address, 2 + len(given)]
        for each, kind in zip(given, expected, strict=True):
            if kind is float:
                words += struct.unpack("q", struct.pack("d", each))
            elif kind is int or kind is bool:
                words.append(int(each))
            elif (each.dtype, each.ndim) == kind and each.flags.c_contiguous:
                words.append(id(each))
            else:
                raise TypeError(f"The arrays do not fit {inspect.signature(self._function)}.")
        return Call(words, arguments)


def scalar_stage(function: Callable[..., bool | None]) -> Stage:
    """A stage that is compiled as a ``scalar_kernel``."""
    return Stage(function, scalar_kernel)


def _leaves(items: Iterable[Any], branch: type) -> Iterator[Any]:
    for item in items:
        if isinstance(item, branch):
            yield from _leaves(item, branch)  # type: ignore[arg-type]
        else:
            yield item


def program(calls: Iterable[Call]) -> Indices1:
    """The calls in the form that ``hand_on`` takes. It is valid for as long as they are kept."""
    return np.array([word for call in calls for word in call.words], np.intp)


def run(calls: list[Call], groups: int) -> None:
    """Make some calls once for each group of signals that are in memory already."""
    _run(program(calls), groups)


@step
def hand_on(stages: Indices1, group: int) -> int:
    """Make the calls of a ``program`` for one group. Returns the group to simulate next."""
    at, again = 0, False
    while at < len(stages):
        again = _call(stages[at], group, stages[at + 2 :].ctypes.data)
        at += stages[at + 1]
    return group if again else group + 1


@kernel
def _run(stages: Indices1, groups: int) -> None:
    for group in range(groups):
        hand_on(stages, group)


@intrinsic
def _call(_: Any, address: Any, group: Any, arrays: Any) -> Any:
    returned, taken = numba.boolean, (numba.intp, numba.types.voidptr)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = context.call_conv.get_function_type(returned, taken)
        function = builder.inttoptr(args[0], kind.as_pointer())
        given = args[1], builder.inttoptr(args[2], cgutils.voidptr_t)
        return context.call_conv.call_function(builder, function, returned, taken, given)[1]

    return returned(numba.intp, numba.intp, numba.uintp), emit


@intrinsic
def _opened(_: Any, words: Any) -> Any:
    """The arguments that some words stand for. Only the type says which kinds they are."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        python, places = context.get_python_api(builder), itertools.count()
        first = builder.bitcast(args[0], cgutils.intp_t.as_pointer())

        def opened(kind: Any) -> Any:
            if isinstance(kind, numba.types.BaseTuple):
                return context.make_tuple(builder, kind, [opened(each) for each in kind.types])  # type: ignore[attr-defined]
            word = builder.load(builder.gep(first, [cgutils.intp_t(next(places))]))
            if kind == numba.float64:
                return builder.bitcast(word, python.double)
            if kind in _NUMBERS:
                return context.cast(builder, word, numba.intp, kind)
            array = context.make_array(kind)(context, builder)
            fields = builder.bitcast(array._getpointer(), python.voidptr)
            python.numba_array_adaptor(builder.inttoptr(word, python.pyobj), fields)
            return array._getvalue()

        return opened(words.dtype)

    return words.dtype(words), emit
