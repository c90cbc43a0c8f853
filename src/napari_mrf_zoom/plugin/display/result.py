"""A fit's maps, with what the viewer needs to place, inspect and repeat them."""

import threading
import uuid
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import io
from ...diagnostics.quantities import SEARCHABLE, available, is_searched, values_of
from ...diagnostics.voxel import Inspector, VoxelView
from ...io.orientation import Orientation
from ...maps import Maps
from .placement import Display, orientation_in, place
from .resampling import Grid, map_on_grid


@dataclass(eq=False)
class Result:
    """``maps.settings["display"]`` places the layers, so a saved result comes back as it was.

    Attributes
    ----------
    key
        The ``unique_id`` of the stack's layer. A later result with this key replaces this one.
    data, basis
        What was fitted. None for a result that came from a file.
    copy_of
        For a fit that was kept, which no later fit replaces, the key of its stack.
    """

    maps: Maps
    name: str
    key: Hashable = field(default_factory=uuid.uuid4)
    data: Any = None
    basis: NDArray[Any] | None = None
    truth: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    copy_of: Hashable | None = None
    _inspector: Inspector | None = None
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def __deepcopy__(self, memo: object) -> "Result":
        return self  # a copy of a layer shows the same result

    @property
    def orientation(self) -> Orientation:
        return orientation_in(self.maps.settings["display"])

    @property
    def grid(self) -> Grid:
        return Grid(self.maps.settings["display"], self.maps.t1.shape)

    @property
    def available(self) -> list[str]:
        """The keys in ``QUANTITIES`` of the maps that it has."""
        return available(self.maps, self.truth)

    def values(self, name: str) -> NDArray[Any]:
        return values_of(self.maps, name, self.truth)

    def values_from(self, other: "Result", name: str) -> NDArray[Any]:
        """Another fit's map at this one's voxels, by their position."""
        return map_on_grid(other.values(name), other.grid, self.grid, other.name)

    def describe(self, index: tuple[int, ...], with_sd: bool = False) -> str:
        """A voxel's T1, T2, df and B1, as far as it has them."""
        words = []
        for name, (label, unit, _) in SEARCHABLE.items():
            value, sd = self.values(name)[index], self.values(f"{name}_sd")[index]
            if np.isfinite(value):
                spread = f" ± {float(f'{sd:.2g}'):g}" if with_sd and sd >= 0 else ""
                digits = 7 if is_searched(self.maps, name) else 4
                words.append(f"{label} {value:.{digits}g}{spread} {unit}".rstrip())
        return ", ".join(words)

    def view_voxel(self, index: tuple[int, ...]) -> VoxelView | None:
        """The curves of a voxel, or None. The first call may compile: make it on a thread."""
        if self.data is None:
            return None
        with self._lock:
            self._inspector = self._inspector or Inspector(self.maps, basis=self.basis)
            return self._inspector.voxel(np.asarray(self.data[:, *index]), index)


def display_alone(maps: Maps) -> Display:
    """The display of saved maps: as their stack would lie, if they tell, or else as they lay."""
    oriented = maps.settings.get("oriented", io.is_oriented(maps.affine))
    if "display" in maps.settings and not oriented:
        return dict(maps.settings["display"])
    return place(maps.t1.shape, maps.affine, oriented)
