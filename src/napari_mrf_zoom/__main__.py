"""``python -m napari_mrf_zoom``, for where ``mrf-zoom`` is not on the path."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
