"""Telling a 2D multi-slice scan, which needs a slice profile, from a 3D scan."""

from ..sidecars import numbers_in
from ..stack import Stack

#: Where nothing is stated, a volume is taken for a 2D scan if it has few slices, and these are
#: thicker than its voxels are wide by this factor. A slab that thin also needs a profile.
_MOST_SLICES, _LEAST_THICKNESS = 16, 2.0


def sign_of_slices(stack: Stack) -> str:
    """What shows that a volume is a 2D multi-slice scan, in words. Empty if nothing does."""
    stated = str(stack.metadata.get("mracquisitiontype", "")).upper()
    if "3D" in stated:
        return ""
    if "2D" in stated:
        return "its MRAcquisitionType is 2D"
    if stack.metadata.keys() & {"slicetiming", "slicecode"}:
        return "its file or sidecar gives the order in which the slices were acquired"
    if stack.voxel_size is None or len(stack.voxel_size) < 3:
        return ""
    *_, (width, _), (spacing, count) = sorted(
        zip(stack.voxel_size, stack.data.shape[1:], strict=True)
    )
    if any(size < 0.95 * spacing for size in numbers_in(stack.metadata, "slicethickness")):
        return "its slices have gaps between them"
    if count <= _MOST_SLICES and spacing >= _LEAST_THICKNESS * width:
        return f"it has only {count} slices, {spacing:.3g} mm apart"
    return ""
