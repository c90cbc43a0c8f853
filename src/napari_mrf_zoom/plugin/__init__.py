"""All that imports napari or Qt. ``fit_layer`` is public; napari.yaml names the contributions."""

from .scripting import fit_layer

__all__ = ["fit_layer"]
