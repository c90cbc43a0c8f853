"""``--scheduler``: reading and fitting on the workers of a dask cluster."""

import contextlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from .. import cluster, io
from .messages import say

_CONNECT_S = 10

#: Calls a function where the stack is to be read: here, or on a worker.
Runner = Callable[..., Any]


@contextlib.contextmanager
def workers(address: str | None, stack: io.Stack) -> Iterator[tuple[Any, Runner]]:
    """The data to fit, and a way to call functions that read it."""
    if address is None:
        yield stack.data, lambda function, *args, **keywords: function(*args, **keywords)
        return
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "--scheduler needs dask's distributed: pip install 'napari-mrf-zoom[distributed]'."
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise ValueError(f"No dask scheduler answers at {address}: {error}") from None

    def runner(function: Callable[..., Any], *args: Any, **keywords: Any) -> Any:
        return client.submit(function, *args, pure=False, **keywords).result()

    with client:
        if not client.nthreads():
            say(f"Waiting for workers to join {address}.")
        try:
            if missing := runner(_missing, [str(path) for path in stack.sources]):
                raise ValueError(
                    f"The workers cannot read {missing[0]}. Give a path that they share."
                )
            yield cluster.as_dask(stack.data), runner
        except (distributed.KilledWorker, CancelledError, ImportError) as error:
            raise ValueError(
                f"The cluster at {address} could not finish the fit: {error}. Check that its "
                "workers have this version of napari-mrf-zoom, and enough memory."
            ) from None


def _missing(paths: list[str]) -> list[str]:
    return [path for path in paths if not os.access(path, os.R_OK)]
