"""The libraries that only raw scans need."""

import importlib
from types import ModuleType


class MissingLibrary(ValueError, ImportError):
    """A ValueError too, so that the command and the widget show it like any other error."""


def needed(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise MissingLibrary(
            f"Raw scans need the library {name}, which is not installed. Install the extra 'raw': "
            'run pip install ".[raw]" in the clone, or pip install finufft pymapvbvd.'
        ) from None
