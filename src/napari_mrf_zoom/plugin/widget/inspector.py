"""Click a voxel, and see why it got its values."""

from collections.abc import Callable, Hashable, Iterator

import numpy as np
from magicgui.widgets import Container
from napari import Viewer
from napari.layers import Layer
from napari.utils.events import Event
from qtpy.QtWidgets import QWidget

from ...diagnostics.voxel import VoxelView
from ...maps import describe_status
from ...simd.compiling import is_compiling
from ..display import layers, views
from ..display.result import Result
from ..state.study import Study
from ..wording import COMPILING, explain
from .background import BackgroundTask
from .controls import Choice, above, row
from .dock import DockPanel
from .notes import Note

_CLICK_PIXELS = 4  # a pointer that moves further is dragging


class InspectorPanel(DockPanel):
    """Opens at the first click on a fitted voxel. Once closed, it waits to be asked for."""

    name = "MRF inspector"
    opened_by = "Inspect", "Click a voxel to see its signal and its fit."

    def __init__(self, viewer: Viewer, owner: QWidget, study: Study) -> None:
        super().__init__(viewer, owner, study)
        self.index: tuple[int, ...] | None = None
        self.view: VoxelView | None = None
        #: For each stack, the fit (its own or another) and the voxel that were inspected last.
        self._voxels: dict[Hashable, tuple[Hashable, tuple[int, ...]]] = {}
        self._inspected: Result | None = None
        self._task: BackgroundTask | None = None
        #: Whether a click on another stack's map leaves the current stack as it is.
        self.stays: Callable[[], bool] = lambda: False
        viewer.mouse_drag_callbacks.append(self._pressed)

    @property
    def busy(self) -> bool:
        return self._task is not None

    def close(self) -> None:
        self._viewer.mouse_drag_callbacks.remove(self._pressed)
        super().close()
        self._mark()

    def show(self) -> None:
        super().show()
        self.shown.chosen = self.shown.chosen or np.abs
        self.follow(anew=True)

    def show_schedule(self) -> None:
        super().show()
        self.shown.chosen = None
        self.follow(anew=True)

    def inspect(self, index: tuple[int, ...], result: Result | None = None) -> None:
        """Show a voxel, by its index in the maps: the current stack's, or those of ``result``."""
        key = self._study.current.key
        self._voxels[key] = result.key if result else key, index
        super().show()

    def follow(self, anew: bool = False) -> None:
        """Show the current stack's voxel. Values come at once, and curves when ready."""
        key, index = self._voxels.get(self._study.current.key, (None, None))
        is_seen = any(layer.visible for layer in layers.layers_of(self._viewer, key))
        result = layers.result_of(self._viewer, key) if is_seen else self._study.result
        if result is None or index is None or not _lies_in(index, result.maps.t1.shape):
            index = None
        if self.visible and (anew or result is not self._inspected or index != self.index):
            self._inspected, self.index, self.view = result, index, None
            if result is None or index is None:
                advice = "Click a voxel of the stack or of a map."
                self.values.say(advice if result else "This stack has no maps yet. Press Run.")
            else:
                self.values.say(*_describe(result, index))
                if self._task is None:  # or else it turns to the latest voxel when it ends
                    self._compute(result, index)
            if not self.busy:
                self._draw()
        elif self.visible and self.shown.chosen is None:
            self._draw()
        self._mark()

    def go_to_voxel(self) -> None:
        """Make every plane pass through the inspected voxel."""
        marked, at = self._marked()
        if marked:
            frame = round(marked[-1].world_to_data(self._viewer.dims.point)[0])
            views.go_to(self._viewer, marked[-1], (frame, *at)[-marked[-1].ndim :])

    def _marked(self) -> tuple[list[Layer], tuple[int, ...]]:
        result, index = self._inspected, self.index
        if result is None or index is None or not self.visible:
            return [], ()
        at = result.orientation.screen_index(index, result.maps.t1.shape)
        return layers.family(self._viewer, result.key), at

    def _mark(self) -> None:
        if self._scene.overlay is not None:
            self._scene.overlay.mark(*self._marked())

    def _compute(self, result: Result, index: tuple[int, ...]) -> None:
        def ended(view: VoxelView | None, error: Exception | None) -> None:
            self._task = None
            if self._inspected is result and self.index == index:
                self.view = view
                self.values.say(*_describe(result, index))
                if error is not None:
                    self.values.say(self.values.text, explain(error), tone="error")
            elif self._inspected is not None and self.index is not None:
                return self._compute(self._inspected, self.index)
            self._draw()

        def tick(finished: bool) -> bool:
            if self._inspected is result and self.index == index and is_compiling():
                self.values.say(*_describe(result, index), COMPILING)
            return False

        self._task = BackgroundTask(self._owner, lambda _: result.view_voxel(index), ended, tick)

    def _build(self) -> Container:
        from .plots import SchedulePlots, VoxelPlots  # pyqtgraph is slow to import

        self.values = Note()
        self.shown = Choice(
            [("Magnitude", np.abs), ("Real", np.real), ("Imaginary", np.imag), ("Schedule", None)],
            tooltip="The part of the signal to plot, or the schedule.",
        )
        self.shown.native.setFixedWidth(125)
        self.shown.picked.connect(self._draw)
        self.plots, self.schedule_plots = VoxelPlots(self._viewer), SchedulePlots(self._viewer)
        content = above(self.plots, row(None, self.values, self.shown))
        content.native.layout().addWidget(self.schedule_plots, stretch=1)
        self._draw()
        return content

    def _draw(self) -> None:
        part = self.shown.chosen
        self.plots.setVisible(part is not None)
        self.schedule_plots.setVisible(part is None)
        if part is None:
            result = self._study.result
            schedule = self._study.current.schedule_or_none()
            self.schedule_plots.show_schedule(
                schedule or (result.maps.schedule if result else None)
            )
        else:
            maps = self._inspected.maps if self._inspected else None
            self.plots.show_voxel(self.view, maps, self.index or (), part)

    def _pressed(self, viewer: Viewer, event: Event) -> Iterator[None]:
        active, start = viewer.layers.selection.active, np.array(event.pos)
        if event.button != 1 or (active is not None and active.mode != "pan_zoom"):
            return
        found = self._scene.voxel_under(event)
        yield
        while event.type == "mouse_move":
            if np.abs(event.pos - start).max() > _CLICK_PIXELS:
                return
            yield
        if found is None:
            return
        result, index = found
        first = self.content is None and np.isfinite(result.maps.t1[index])
        entry = next((each for each in self._study.entries if each.key == result.key), None)
        if entry is not None and (first or self.visible):
            stays = self._study.current.key in (result.key, result.copy_of) or self.stays()
            if not stays:
                self._study.turn_to(entry)
            self.inspect(index, result)


def _lies_in(index: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    return len(index) == len(shape) and bool(np.less(index, shape).all())


def _describe(result: Result, index: tuple[int, ...]) -> list[str]:
    maps, values = result.maps, result.describe(index, with_sd=True)
    saved = " Saved maps hold no signal to plot." * (result.data is None)
    return [
        values and f"{values}, CC {maps.cc[index]:.4f}",
        f"Voxel {list(index)} of {result.name}: {describe_status(maps.status[index])}.{saved}",
    ]
