"""The buttons that slice a volume in one of its three planes."""

import functools
from collections.abc import Callable

from magicgui.widgets import CheckBox
from napari import Viewer

from ..display import layers, views
from ..display.scene import scene_of
from ..state.study import Study
from .controls import button, row

_UNNAMED_PLANES = ("y–x", "z–x", "z–y")


class ViewsPanel:
    """It is shown for a volume, or a slice whose orientation is known.

    ``go_to_voxel`` moves the planes to the inspected voxel.
    """

    def __init__(self, viewer: Viewer, study: Study, go_to_voxel: Callable[[], None]) -> None:
        self._viewer, self._study, self._go_to_voxel = viewer, study, go_to_voxel
        self._scene = scene_of(viewer)
        tooltip = "Slice the volume this way, through the inspected voxel."
        self.planes = [
            button(name, tooltip, functools.partial(self._look_along, axis))
            for axis, name in enumerate(views.PLANES)
        ]
        for each in self.planes:
            each.native.setCheckable(True)
        self.radiological = CheckBox(
            value=self._scene.radiological,
            text="Radiological",
            tooltip="Show the subject's right on the left.",
        )
        self.radiological.changed.connect(self._swap_sides)
        self.widget = row(None, *self.planes, self.radiological)

    def follow(self) -> None:
        viewer, source, result = self._viewer, self._study.current.source, self._study.result
        shape = source.shape if source else result.maps.t1.shape if result else ()
        family = layers.family(viewer, self._study.current.key)
        is_oriented = bool(family) and views.is_oriented(family[0])
        self.widget.visible = is_oriented or (len(shape) == 3 and min(shape) > 1)
        self.radiological.visible = is_oriented
        for axis, each in enumerate(self.planes):
            each.text = (views.PLANES if is_oriented else _UNNAMED_PLANES)[axis]
            each.native.setChecked(viewer.dims.ndisplay == 2 and views.plane(viewer) == axis)

    def _look_along(self, axis: int) -> None:
        self._viewer.dims.ndisplay = 2
        views.look_along(self._viewer, axis)
        self._go_to_voxel()
        views.fit_visible(self._viewer)
        self.follow()

    def _swap_sides(self, radiological: bool) -> None:
        self._scene.radiological = radiological
        self._scene.update()
        self._study.changed.emit()
