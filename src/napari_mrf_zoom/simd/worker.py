"""The script that ``compiling`` runs: it compiles the signatures whose places it reads from stdin.

This process does nothing else, so it may take liberties that the user's must not.
"""

import gc
import importlib
import os
import sys
import types
from pathlib import Path

if __name__ == "__main__":
    gc.disable()  # The compiler makes so many objects that collecting would take a fifth longer.
    sys.modules["scipy"] = None  # type: ignore[assignment]  # numba would load its BLAS in vain.
    # The package's own __init__ would import the readers of all file formats.
    package = sys.modules["napari_mrf_zoom"] = types.ModuleType("napari_mrf_zoom")
    package.__path__ = [str(Path(__file__).parents[1])]
    importlib.import_module("napari_mrf_zoom.simd.shortcuts").speed_up_compiler()
    signatures = importlib.import_module("napari_mrf_zoom.simd.kernels").SIGNATURES
    for line in sys.stdin:
        kernel, arguments = signatures[int(line)].resolve()
        kernel.compile(arguments)
        print(flush=True)
    os._exit(0)  # Taking numba's objects apart would take long.
