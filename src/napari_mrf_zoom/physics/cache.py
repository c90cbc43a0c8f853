"""The folder in which what is costly to simulate is kept."""

import os
from pathlib import Path


def folder() -> Path:
    """``MRF_ZOOM_CACHE``, or the user's cache folder. Its files may be deleted at any time."""
    from platformdirs import user_cache_dir

    return Path(os.environ.get("MRF_ZOOM_CACHE") or user_cache_dir("napari-mrf-zoom"))
