"""What can be done with a stack's result: more layers, views, the inspector, a script, saving."""

import functools
from collections.abc import Callable

from magicgui.widgets import CheckBox, PushButton
from napari import Viewer
from napari.utils.notifications import show_error, show_info
from psygnal import Signal
from qtpy.QtWidgets import QApplication

from ..display import layers, views
from ..display.result import Result
from ..display.scene import scene_of
from ..state.layer_fit import FittedResult
from ..state.study import Study
from ..wording import explain
from .controls import Choice, ask_where_to_save, button, column, row, set_quietly
from .inspector import InspectorPanel

_FILE_TYPES = {"NumPy (*.npz)": ".npz", "MATLAB (*.mat)": ".mat", "BIDS folder of NIfTI (*)": ""}
_UNNAMED_PLANES = ("y–x", "z–x", "z–y")


class ResultsPanel:
    """It acts on the current stack. ``measure`` opens the table of regions."""

    sides_changed = Signal()

    def __init__(
        self, viewer: Viewer, study: Study, inspector: InspectorPanel, measure: Callable[[], None]
    ) -> None:
        self._viewer, self._study, self._inspector = viewer, study, inspector
        self._scene = scene_of(viewer)
        self.shown = Choice(tooltip="The map to show. One that has no layer yet gets one.")
        self.side_by_side = CheckBox(
            text="Side by side", tooltip="Show the stack and its maps in a grid."
        )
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
        self._analyses = row(None)
        self.inspect_button = self.add_tool(
            "Inspect", "Click a voxel to see its signal and its fit.", inspector.show
        )
        self.regions_button = self.add_tool("Regions", "Statistics for each label.", measure)
        self.script_button = button(
            "Copy script", "Copy a Python script that repeats this fit.", self._copy_script
        )
        self.save_button = button(
            "Save…", "Save all maps of this stack's fit, and its settings.", self._save
        )
        self._views = row(None, *self.planes, self.radiological)
        self._tools = column(
            row("Show", self.shown, self.side_by_side),
            self._analyses,
            row(None, self.script_button, self.save_button),
        )
        self.widget = column(self._views, self._tools)
        self.shown.native.activated.connect(lambda _: self._show())
        self.side_by_side.changed.connect(self._arrange)
        self.radiological.changed.connect(self._swap_sides)

    @property
    def result(self) -> Result | None:
        return self._study.result

    def add_tool(self, text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
        """Add a button beside Inspect. It is enabled while the current stack has maps."""
        self._analyses.append(made := button(text, tooltip, action))
        return made

    def follow(self) -> None:
        viewer, result = self._viewer, self.result
        self._tools.enabled = result is not None
        own = layers.layers_of(viewer, result.key) if result else []
        seen = [layer for layer in own if layer.visible]
        seen += [layer for layer in seen if layer is viewer.layers.selection.active]
        self.shown.offer(
            [(layers.MAPS[name][0], name) for name in (layers.available(result) if result else [])],
            layers.map_of(seen[-1]) if seen else ...,
        )
        self.script_button.enabled = isinstance(result, FittedResult)
        set_quietly(self.side_by_side, viewer.canvas.grid.enabled)

        source = self._study.current.source
        shape = source.shape if source else result.maps.t1.shape if result else ()
        family = layers.family(viewer, self._study.current.key)
        is_oriented = bool(family) and views.is_oriented(family[0])
        self._views.visible = is_oriented or (len(shape) == 3 and min(shape) > 1)
        self.radiological.visible = is_oriented
        for axis, each in enumerate(self.planes):
            each.text = (views.PLANES if is_oriented else _UNNAMED_PLANES)[axis]
            each.native.setChecked(viewer.dims.ndisplay == 2 and views.plane(viewer) == axis)

    def _look_along(self, axis: int) -> None:
        self._viewer.dims.ndisplay = 2
        views.look_along(self._viewer, axis)
        self._inspector.go_to_voxel()
        views.fit_visible(self._viewer)
        self.follow()

    def _swap_sides(self, radiological: bool) -> None:
        self._scene.radiological = radiological
        self._scene.update()
        self.sides_changed.emit()

    def _show(self) -> None:
        if (result := self.result) is not None:
            layers.bring_forward(self._viewer, result, self.shown.chosen)
            self._scene.update()

    def _arrange(self, in_grid: bool) -> None:
        if (result := self.result) is not None:
            layers.arrange(self._viewer, result, in_grid, self.shown.chosen)
            self._scene.turn_to(result.key)

    def _copy_script(self) -> None:
        clipboard, result = QApplication.clipboard(), self.result
        if clipboard is not None and isinstance(result, FittedResult):
            clipboard.setText(result.fit.script())
            show_info("The script is on the clipboard.")

    def _save(self) -> None:
        if (result := self.result) is None:
            return
        name = f"{result.name}_maps"
        if path := ask_where_to_save(self.widget, "Save the maps", name, _FILE_TYPES):
            try:
                result.maps.save(path)
            except (ValueError, OSError) as error:
                show_error(f"The maps were not saved. {explain(error)}")
            else:
                show_info(f"Saved {path}.")
