"""File > Save: any of a result's layers saves the whole result."""

import functools
import warnings

from napari.types import FullLayerData
from napari.utils import notifications

from .display.layers import result_in
from .display.waiting import with_message


def _write(ending: str, path: str, layers: list[FullLayerData]) -> list[str]:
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
    path += "" if path.lower().endswith(ending) else ending
    with_message("Saving the maps…", lambda: result.maps.save(path))
    if others := [settings["name"] for settings, result in found if result is None]:
        notifications.show_warning(f"Saved the maps alone. Not saved: {', '.join(others)}.")
    return [path]


write_npz = functools.partial(_write, ".npz")
write_mat = functools.partial(_write, ".mat")
write_nifti_folder = functools.partial(_write, "")
