"""``--scheduler``: reading and fitting on the workers of a dask cluster."""

import contextlib
import logging
import os
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from .. import io
from .._version import __version__
from ..fitting import cluster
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
        raise ValueError("--scheduler needs dask's distributed: pip install distributed.") from None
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
            runner(_check_worker, [str(path) for path in stack.sources], __version__)
            yield cluster.as_dask(stack.data), runner
        except KeyboardInterrupt:
            logging.disable()  # The client would log a traceback for each wait that it abandons.
            raise
        except (distributed.KilledWorker, CancelledError, ImportError) as error:
            raise ValueError(
                f"The cluster at {address} could not finish the fit: {error}. Check that its "
                "workers have this version of napari-mrf-zoom, and enough memory."
            ) from None


def _check_worker(paths: list[str], version: str) -> None:
    if version != __version__:
        raise ValueError(
            f"The workers have napari-mrf-zoom {__version__}, and this is {version}. "
            "Install one version everywhere."
        )
    for path in paths:
        if not os.access(path, os.R_OK):
            raise ValueError(f"The workers cannot read {path}. Give a path that they share.")
