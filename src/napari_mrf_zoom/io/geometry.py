"""Where an array's voxels lie."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .errors import FileError
from .formats import Variable, Variables
from .formats.variable import key_of
from .units import mm_per

Affine = NDArray[np.float64]


def is_oriented(affine: Affine | None) -> bool:
    """Whether an affine holds more than a voxel size. For files that do not state this."""
    if affine is None:
        return False
    return not np.array_equal(affine, np.diag(np.abs(np.diag(affine))))


def only_scales(affine: Affine | None) -> bool:
    """Whether an affine is diagonal. A scanner's never is, because it has an offset."""
    return affine is not None and np.array_equal(affine, np.diag(np.diag(affine)))


def is_placeholder(affine: Affine | None) -> bool:
    """Whether an affine looks like one that a script wrote without knowing the scanner's.

    That is the voxel size alone, or the identity. ITK's identity has two axes reversed.
    """
    if affine is None or not only_scales(affine):
        return False
    return not is_oriented(affine) or np.array_equal(np.abs(affine), np.eye(4))


def geometry_of(
    path: Path,
    variables: Variables,
    name: str,
    stored: Variable,
    others: list[int],
    space: list[int],
    notes: list[str],
) -> tuple[Affine | None, bool]:
    """The affine of the array ``name``, and whether it gives an orientation.

    ``others`` are the array's axes apart from time. The affine has a column for each of those in
    ``space``, in their order.
    """
    axes = list(stored.affine_axes) or (others if len(others) <= 3 else space)
    given = _nearest(variables, name, "affine")
    sizes = _nearest(variables, name, "voxelsize", "voxelsizemm")
    oriented = False
    if stored.affine is not None:
        affine, oriented = stored.affine, stored.oriented
    elif given is not None:
        affine = np.real(given.data[...]).astype(float)
        if affine.shape == (4, 4):
            affine[:3] *= mm_per(given.unit or "mm", path)
            oriented = is_oriented(affine)
    elif sizes is not None and len(space) <= sizes.data.size <= 3:
        axes = axes if sizes.data.size >= len(axes) else space
        affine = _scaling(np.real(sizes.data[...]).ravel() * mm_per(sizes.unit or "mm", path))
    elif stored.spacing:
        axes = space
        affine = _scaling(np.array([stored.spacing.get(axis, 1.0) for axis in space]))
    else:
        return None, False
    if affine.shape != (4, 4) or not np.isfinite(affine).all():
        raise FileError(
            f"The affine in {path.name} must be 4 × 4 and finite. Correct or remove it."
        )
    columns = [axes.index(axis) for axis in space if axis in axes[:3]]
    if len(columns) < len(space) or not affine[:3, columns].any(0).all():
        notes.append(f"The geometry in {path.name} does not suit these axes, and is not used.")
        return None, False
    return affine[:, [*columns, *(n for n in range(4) if n not in columns)]], oriented


def completed(affine: Affine) -> Affine:
    """A copy that can be inverted. A slice's affine may lack a direction through the slice."""
    affine = np.vstack([affine[:3], (0.0, 0, 0, 1)])
    empty = np.flatnonzero(~affine[:3, :3].any(axis=0))
    if len(empty):
        affine[:3, empty] = np.linalg.svd(affine[:3, :3])[0][:, -len(empty) :]
    return affine


def voxel_size_of(affine: Affine | None, ndim: int) -> tuple[float, ...] | None:
    return None if affine is None else tuple(np.linalg.norm(affine[:3, :ndim], axis=0).tolist())


def _scaling(sizes: np.ndarray) -> Affine:
    return np.diag([*sizes[:3], 1.0, 1.0, 1.0, 1.0][:4])


def _nearest(variables: Variables, name: str, *keys: str) -> Variable | None:
    """The variable with such a name among an array's attributes, in its group, or anywhere."""
    found = [other for other, v in variables.items() if v.is_numeric and key_of(other) in keys]
    groups = name, name.rpartition("/")[0]
    near = [other for group in groups for other in found if other.rpartition("/")[0] == group]
    return variables[(near or found)[0]] if found else None
