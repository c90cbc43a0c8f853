"""Click a voxel, and see why it got its values."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Layer
from qtpy.QtWidgets import QWidget

from ...maps import describe_status
from ...physics import Schedule
from .. import layers
from ..result import Result
from ..task import Task
from .controls import Choice, Note, column, explain, row
from .dock import Dock

_CLICK_PIXELS = 4  # a pointer that moves further is dragging
_VALUES = {"t1": ("T1", "ms"), "t2": ("T2", "ms"), "df": ("df", "Hz")}


class InspectorPanel:
    """Opens at the first click on a fitted voxel. Once closed, it waits to be asked for."""

    def __init__(self, viewer: Viewer, owner: QWidget, result: Callable[[], Result | None]) -> None:
        self._viewer, self._owner, self._result = viewer, owner, result
        self.dock = Dock(viewer, "MRF inspector", self._build)
        self.index: tuple[int, ...] | None = None
        self.view: Any = None
        self._inspected: Result | None = None
        self._task: Task | None = None
        self._schedule: Schedule | None = None
        viewer.mouse_drag_callbacks.append(self._pressed)
        viewer.events.theme.connect(self._set_theme)

    @property
    def busy(self) -> bool:
        return self._task is not None

    def close(self) -> None:
        self._viewer.mouse_drag_callbacks.remove(self._pressed)
        self._viewer.events.theme.disconnect(self._set_theme)
        self.dock.close()

    def show(self) -> None:
        self.dock.show()
        self.shown.chosen = self.shown.chosen or np.abs
        if self.index is None:
            self.values.say("Click a voxel of the stack or of a map.")

    def show_schedule(self, schedule: Schedule) -> None:
        self.dock.show()
        self.shown.chosen = None
        self._schedule = schedule
        self._draw()

    def inspect(self, result: Result, index: tuple[int, ...]) -> None:
        """Show a voxel, by its index in the maps. Values come at once, and curves when ready."""
        self._inspected, self.index, self._schedule = result, index, result.maps.schedule
        self.dock.show()
        self.values.say(*_describe(result, index))
        if self._task is None:  # or else it turns to the latest voxel when it ends
            self._compute(result, index)

    def refresh(self) -> None:
        """Show the same voxel of a new result."""
        result, before = self._result(), self._inspected
        if not (self.dock.visible and result and before and self.index):
            return
        if result.maps.t1.shape == before.maps.t1.shape:
            self.inspect(result, self.index)

    def _compute(self, result: Result, index: tuple[int, ...]) -> None:
        def ended(view: Any, error: Exception | None) -> None:
            self._task = None
            if self._inspected is not result or self.index != index:
                assert self._inspected is not None and self.index is not None
                return self._compute(self._inspected, self.index)
            self.view = view
            if error is not None:
                self.values.say(self.values.text, explain(error), tone="error")
            self._draw()

        self._task = Task(self._owner, lambda _: result.view_voxel(index), ended, interval_ms=5)

    def _build(self) -> QWidget:
        from .plots import SchedulePlots, VoxelPlots  # pyqtgraph is slow to import

        self.values = Note()
        self.shown = Choice(
            [("Magnitude", np.abs), ("Real", np.real), ("Imaginary", np.imag), ("Schedule", None)],
            tooltip="The part of the signal to plot, or the schedule.",
        )
        self.shown.native.setFixedWidth(125)
        self.shown.picked.connect(self._draw)
        self.plots, self.schedule_plots = VoxelPlots(), SchedulePlots()
        self._content = column(row(None, self.values, self.shown))
        for plots in (self.plots, self.schedule_plots):
            self._content.native.layout().addWidget(plots, stretch=1)
        self.schedule_plots.hide()
        self._set_theme()
        return self._content.native

    def _set_theme(self, _: Any = None) -> None:
        if hasattr(self, "plots"):
            for plots in (self.plots, self.schedule_plots):
                plots.set_theme(self._viewer.theme)
            self._draw()

    def _draw(self) -> None:
        part = self.shown.chosen
        self.plots.setVisible(part is not None)
        self.schedule_plots.setVisible(part is None)
        if part is None:
            result = self._result()
            if schedule := self._schedule or (result.maps.schedule if result else None):
                self.schedule_plots.show_schedule(schedule)
        elif self._inspected is not None and not self.busy:
            maps = self._inspected.maps
            values = {name: float(getattr(maps, name)[self.index]) for name in (*_VALUES, "cc")}
            self.plots.show_voxel(self.view, values, part)

    def _pressed(self, viewer: Viewer, event: Any) -> Iterator[None]:
        active, start = viewer.layers.selection.active, np.array(event.pos)
        if event.button != 1 or (active is not None and active.mode != "pan_zoom"):
            return
        result = self._result_under(event)
        index = None if result is None else self._voxel_at(result, event)
        yield
        while event.type == "mouse_move":
            if np.abs(event.pos - start).max() > _CLICK_PIXELS:
                return
            yield
        if result is None or index is None:
            return
        first = self.dock.content is None and np.isfinite(result.maps.t1[index])
        if first or self.dock.visible:
            self.inspect(result, index)

    def _result_under(self, event: Any) -> Result | None:
        """That of the topmost visible layer that has one, in the grid's cell that was clicked."""
        viewer, grid = self._viewer, self._viewer.canvas.grid
        under = list(viewer.layers)
        if grid.enabled and event.viewbox is not None:
            under = [under[n] for n in grid.contents_at(tuple(event.viewbox), viewer.layers)]
        found = (layers.result_for(viewer, layer) for layer in reversed(under) if layer.visible)
        return next(filter(None, found), None) or self._result()

    def _voxel_at(self, result: Result, event: Any) -> tuple[int, ...] | None:
        """The voxel under the pointer. In a 3D view, the first fitted one along the ray."""
        layer: Layer = layers.layers_of(self._viewer, result.key)[0]
        points = np.array([layer.world_to_data(event.position)])
        shown = result.orientation.to_screen(result.maps.t1)
        axes = [axis + layer.ndim - self._viewer.dims.ndim for axis in event.dims_displayed]
        if sorted(axes) == [0, 1, 2]:
            near, far = layer.get_ray_intersections(
                np.array(event.position[-3:]), event.view_direction[-3:], axes
            )
            if near is not None and far is not None:
                points = np.linspace(near, far, 2 * sum(shown.shape))
        indices = np.rint(points).astype(int)
        indices = indices[((indices >= 0) & (indices < shown.shape)).all(axis=1)]
        if not len(indices):
            return None
        index = indices[np.argmax(np.isfinite(shown[*indices.T]))]
        return result.orientation.file_index(index, result.maps.t1.shape)


def _describe(result: Result, index: tuple[int, ...]) -> list[str]:
    maps, values = result.maps, []
    for name, (label, unit) in _VALUES.items():
        value, sd = getattr(maps, name)[index], getattr(maps, f"{name}_sd")[index]
        if np.isfinite(value):
            spread = f" ± {float(f'{sd:.2g}'):g}" if np.isfinite(sd) else ""
            values.append(f"{label} {value:.7g}{spread} {unit}")
    if values:
        values.append(f"CC {maps.cc[index]:.4f}")
    saved = " Saved maps hold no signal to plot." * (result.data is None)
    return [
        ", ".join(values),
        f"Voxel {list(index)}: {describe_status(maps.status[index])}.{saved}",
    ]
