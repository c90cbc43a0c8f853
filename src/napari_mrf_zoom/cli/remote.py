"""``--scheduler``: reading and fitting on the workers of a dask cluster."""

import contextlib
import logging
import os
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from .._version import __version__
from ..pipeline.run import Remote
from .messages import say

_CONNECT_S = 10


@contextlib.contextmanager
def workers(address: str, sources: list[str]) -> Iterator[Remote]:
    """Connect, see that the workers can read the files, and give a way to call on one."""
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
            runner(_check_worker, sources, __version__)
            yield runner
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
