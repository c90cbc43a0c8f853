"""File > Save: any of a result's layers saves the whole result."""

import warnings

from napari.types import FullLayerData

from .display.layers import result_in
from .display.waiting import with_message


def write_npz(path: str, layers: list[FullLayerData]) -> list[str]:
    return _write(path if path.lower().endswith(".npz") else f"{path}.npz", layers)


def write_mat(path: str, layers: list[FullLayerData]) -> list[str]:
    return _write(path if path.lower().endswith(".mat") else f"{path}.mat", layers)


def write_nifti_folder(path: str, layers: list[FullLayerData]) -> list[str]:
    return _write(path, layers)


def _write(path: str, layers: list[FullLayerData]) -> list[str]:
    """Write nothing unless the layers hold exactly one result, and say what is left out."""
    found = [(settings, result_in(settings.get("metadata", {}))) for _, settings, _ in layers]
    results = {id(result.maps): result for _, result in found if result is not None}
    if len(results) != 1:
        cause = "no MRF ZOOM map. Choose another file type"
        if results:
            cause = "the maps of several fits. Select those of one"
        warnings.warn(f"Nothing was saved: the layers hold {cause}.", stacklevel=2)
        return []
    (result,) = results.values()
    with_message("Saving the maps…", lambda: result.maps.save(path))
    if others := [settings["name"] for settings, result in found if result is None]:
        from napari.utils.notifications import show_warning

        show_warning(f"Saved the maps alone. Not saved: {', '.join(others)}.")
    return [path]
