import graphlib
import os
import subprocess
import sys

import grimp


def test_every_module_imports_with_the_compiler_switched_off():
    """A debugger needs NUMBA_DISABLE_JIT=1. The plugin is left out, for it has no kernels."""
    code = """
import importlib, pathlib, napari_mrf_zoom
root = pathlib.Path(napari_mrf_zoom.__file__).parent
names = [file.relative_to(root.parent).with_suffix("").parts for file in root.rglob("[a-z]*.py")]
print(len([importlib.import_module(".".join(name)) for name in names if name[1] != "plugin"]))
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    assert int(subprocess.check_output([sys.executable, "-c", code], env=environment)) > 50


def test_no_module_imports_itself_through_others():
    """Imports within functions and those for type checkers count too. The error names the cycle."""
    graph = grimp.build_graph("napari_mrf_zoom", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 100
