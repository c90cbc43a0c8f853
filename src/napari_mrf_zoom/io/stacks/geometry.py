"""Where a stack's voxels lie."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import FileError
from ..formats import Variable, Variables
from ..formats.variable import key_of


def affine_of(
    path: Path,
    variables: Variables,
    stored: Variable,
    others: list[int],
    space: list[int],
    notes: list[str],
) -> NDArray[np.float64] | None:
    """The file's geometry, with a column for each spatial axis that is kept, in their order."""
    given = {key_of(name): v.data for name, v in variables.items() if v.is_numeric}
    axes = list(stored.affine_axes) or (others if len(others) <= 3 else space)
    sizes = next((given[k] for k in ("voxelsize", "voxelsizemm") if k in given), None)
    if stored.affine is not None:
        affine = stored.affine
    elif "affine" in given:
        affine = np.real(given["affine"][...]).astype(float)
    elif sizes is not None and len(space) <= sizes.size <= 3:
        axes = axes if sizes.size >= len(axes) else space
        affine = np.diag([*np.real(sizes[...]).ravel(), 1.0, 1.0, 1.0, 1.0][:4])
    elif stored.spacing:
        axes = space
        affine = np.diag([*(stored.spacing.get(a, 1.0) for a in space), 1.0, 1.0, 1.0][:4])
    else:
        return None
    if affine.shape != (4, 4) or not np.isfinite(affine).all():
        raise FileError(f"The affine in {path.name} must be 4 × 4 and finite. Mend or remove it.")
    if not set(space) <= set(axes) or not affine[:3, [axes.index(a) for a in space]].any(0).all():
        notes.append(f"The geometry in {path.name} does not suit these axes, and is not used.")
        return None
    columns = [axes.index(axis) for axis in space]
    return affine[:, [*columns, *(n for n in range(4) if n not in columns)]]


def voxel_size_of(affine: NDArray[np.float64] | None, ndim: int) -> tuple[float, ...] | None:
    return None if affine is None else tuple(np.linalg.norm(affine[:3, :ndim], axis=0).tolist())
