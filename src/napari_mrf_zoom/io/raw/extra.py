"""The libraries that only raw scans need."""

import importlib
from types import ModuleType


class MissingLibrary(ValueError, ImportError):
    """Users see it as any other refusal."""


def needed(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise MissingLibrary(
            f"Raw scans need the library {name}, which is not installed. Install the extra 'raw': "
            'run pip install ".[raw]" in the clone, or pip install finufft pymapvbvd.'
        ) from None
