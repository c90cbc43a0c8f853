"""The napari plugin: all that imports napari or Qt.

The modules at this level are what napari.yaml names (a reader, a writer and samples), and the
public function ``fit_layer``. They use three packages, each of which imports only from those after
it: ``widget`` has the controls, ``state`` has what the user chose for each open scan, and
``display`` turns stacks and maps into layers.
"""

from .scripting import fit_layer

__all__ = ["fit_layer"]
