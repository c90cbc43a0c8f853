"""What a viewer needs once it holds one of our layers, whether or not the widget is open."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer
from napari.utils.events import Event
from qtpy.QtCore import QTimer

from . import anatomy, layers, views
from .colormaps import see_through
from .limits import ContrastLimits
from .overlay import overlay_for
from .result import Result
from .sliders import Sliders
from .source import StackView

_HIDDEN_IN_3D = "mrf_zoom_hidden_in_3d"


def scene_of(viewer: Viewer) -> "Scene":
    """The viewer's scene, which is made at the first call and lives as long as the viewer."""
    # napari hands plugins a proxy, which wraps every layer anew and so hides its identity.
    viewer = getattr(viewer, "__wrapped__", viewer)
    owners = (getattr(callback, "__self__", None) for callback in viewer.mouse_move_callbacks)
    return next((owner for owner in owners if isinstance(owner, Scene)), None) or Scene(viewer)


class Scene:
    """Keeps images aligned and the view upright, and reads out voxels."""

    def __init__(self, viewer: Viewer) -> None:
        self.viewer, self.overlay = viewer, overlay_for(viewer)
        self.radiological, self.limits = False, ContrastLimits(viewer)
        self.study: Any = None  # the widget's, which is kept here while the widget is closed
        self._sliders = Sliders(viewer)
        self._in_view: Hashable = None
        self._users_camera: tuple[str, ...] | None = None
        viewer.mouse_move_callbacks.append(self._hover)
        viewer.layers.events.inserted.connect(self._inserted, position="last")
        viewer.layers.events.removing.connect(self._removing, position="first")
        viewer.layers.events.removed.connect(self.update, position="last")
        viewer.dims.events.order.connect(self._orient_camera)
        viewer.dims.events.ndisplay.connect(self.update)
        viewer.dims.events.ndisplay.connect(self._view_changes, position="first")

    def update(self) -> None:
        viewer = self.viewer
        anatomy.align(viewer)
        clear = any(anatomy.is_anatomy(layer) and layer.visible for layer in viewer.layers)
        for layer in viewer.layers:
            if isinstance(layer, Image) and layers.result_in(layer.metadata):
                see_through(layer, clear)
        self._orient_camera()
        self._sliders.fit()
        self._hide_stacks_in_3d()
        self.limits.update()

    def announce(self, text: str) -> None:
        """Say at once what is about to keep napari busy, as only the window's thread can do it."""
        if self.overlay is not None:
            self.overlay.announce(text)

    def turn_to(self, key: Hashable) -> None:
        """Bring a stack and its maps into view, in place of the others. A grid shows them all."""
        viewer, own = self.viewer, layers.family(self.viewer, key)
        if not own or viewer.canvas.grid.enabled:
            return
        # Only as the scan changes, so that an image which the user shows stays shown.
        changed = key != self._in_view and layers.put_other_anatomy_away(viewer, key)
        self._in_view = key
        if layers.put_others_away(viewer, key) or changed:
            viewer.layers.selection = set([layer for layer in own if layer.visible][-1:])
            self.update()
            QTimer.singleShot(0, self._put_anatomy_under_maps)
            if not self._crosses(own[0]):
                self.face(own[0])
            views.fit_visible(viewer)

    def face(self, layer: Layer) -> None:
        """Look at the middle of a stack or a map, in the plane in which it was acquired."""
        viewer = self.viewer
        if views.is_oriented(layer):
            views.look_along(viewer, views.acquired_plane(layer))
        elif layer.ndim < viewer.dims.ndim or not isinstance(layer.data, StackView):
            viewer.dims.order = tuple(range(viewer.dims.ndim))
        views.go_to(viewer, layer, tuple((size - 1) // 2 for size in layer.data.shape))

    def voxel_under(self, event: Event) -> tuple[Result, tuple[int, ...]] | None:
        """The topmost visible result under the pointer, and the voxel's index in its maps."""
        viewer, grid = self.viewer, self.viewer.canvas.grid
        under = list(viewer.layers)
        if grid.enabled and event.viewbox is not None:
            cell = [under[n] for n in grid.contents_at(tuple(event.viewbox), viewer.layers)]
            under += cell
        for layer in reversed(under):
            result = layers.result_of(viewer, layers.key_of(layer)) if layer.visible else None
            if result is not None:
                index = _voxel_at(viewer, layer, result, event)
                return None if index is None else (result, index)
            if layer.visible and isinstance(layer.data, StackView):
                break
        return None

    def _view_changes(self) -> None:
        if any(isinstance(layer.data, StackView) for layer in self.viewer.layers):
            self.announce("Drawing the view…")

    def _removing(self) -> None:
        self.announce("Removing layers…")  # napari takes a tenth of a second or more for each

    def _hover(self, viewer: Viewer, event: Event) -> None:
        if self.overlay is not None:
            found = self.voxel_under(event)
            values = found[0].describe(found[1]) if found else ""
            if found and values and len(layers.results_in(viewer)) > 1:
                values = f"{found[0].name}: {values}"
            self.overlay.say(values)

    def _inserted(self, event: Event) -> None:
        viewer, layer = self.viewer, event.value
        layers.complete_map(viewer, layer)
        self.limits.add(layer)
        self.update()
        result = layers.result_in(layer.metadata)
        is_first = len(layers.family(viewer, layers.key_of(layer))) == 1
        if isinstance(layer.data, StackView) or (result and not result.copy_of and is_first):
            self.face(layer)
            views.fit_visible(viewer)
        if anatomy.is_anatomy(layer) or (result and len(layers.layers_of(viewer, result.key)) == 1):
            QTimer.singleShot(
                0, self._put_anatomy_under_maps
            )  # the list cannot change while it inserts

    def _put_anatomy_under_maps(self) -> None:
        """Put anatomical images just below the maps in view, or else the stack: both are opaque."""
        listed = self.viewer.layers
        ours = [x for x in listed if layers.result_in(x.metadata) or isinstance(x.data, StackView)]
        if not (seen := [layer for layer in ours if layer.visible]):
            return
        own = layers.family(self.viewer, layers.key_of(seen[-1]))
        cover = next((layer for layer in own if layers.result_in(layer.metadata)), seen[-1])
        selected = set(listed.selection)
        for layer in [each for each in listed if anatomy.is_anatomy(each) and each.visible]:
            listed.move(listed.index(layer), listed.index(cover))
        listed.selection = selected

    def _crosses(self, layer: Layer) -> bool:
        """Whether the view shows a plane of the layer."""
        dims, shape = self.viewer.dims, layer.data.shape
        here = np.rint(layer.world_to_data(dims.point))
        shown = [axis - dims.ndim for axis in dims.displayed]
        return min(shown) > -layer.ndim - (not isinstance(layer.data, StackView)) and all(
            shape[axis] > 1 if axis in shown else 0 <= here[axis] < shape[axis]
            for axis in range(-layer.ndim, 0)
        )

    def _hide_stacks_in_3d(self) -> None:
        """In a 3D view a stack would enclose its maps, so it is hidden while it has any."""
        viewer = self.viewer
        for layer in viewer.layers:
            is_stack = layer.ndim == 4 and layers.result_in(layer.metadata) is None
            has_maps = is_stack and any(
                x.visible for x in layers.layers_of(viewer, layer.unique_id)
            )
            if viewer.dims.ndisplay == 3 and has_maps and layer.visible:
                layer.visible, layer.metadata[_HIDDEN_IN_3D] = False, True
            elif viewer.dims.ndisplay == 2 and layer.metadata.pop(_HIDDEN_IN_3D, False):
                layer.visible = True

    def _orient_camera(self) -> None:
        """The camera is ours only while a layer tells where up is."""
        camera = self.viewer.scene.camera
        now, wanted = tuple(map(str, camera.orientation)), self._users_camera
        if upright := views.upright(self.viewer, self.radiological):
            self._users_camera, wanted = self._users_camera or now, upright
        else:
            self._users_camera = None
        if wanted and wanted != now:
            camera.orientation = wanted


def _voxel_at(viewer: Viewer, layer: Layer, result: Result, event: Event) -> tuple[int, ...] | None:
    """The voxel under the pointer. In a 3D view, the first fitted one along the ray."""
    shown = result.orientation.to_screen(result.maps.t1)
    if tuple(layer.data.shape[-shown.ndim :]) != shown.shape:
        return None
    points = np.array([layer.world_to_data(event.position)])
    axes = [axis + layer.ndim - viewer.dims.ndim for axis in event.dims_displayed]
    if len(axes) == 3 and min(axes) >= layer.ndim - shown.ndim:
        near, far = layer.get_ray_intersections(
            np.array(event.position[-layer.ndim :]), event.view_direction[-layer.ndim :], axes
        )
        if near is not None and far is not None:
            points = np.linspace(near, far, 2 * sum(shown.shape))
    indices = np.rint(points[:, -shown.ndim :]).astype(int)
    indices = indices[((indices >= 0) & (indices < shown.shape)).all(axis=1)]
    if not len(indices):
        return None
    index = indices[np.argmax(np.isfinite(shown[*indices.T]))]
    return result.orientation.file_index(index, result.maps.t1.shape)
