"""What can be done with a result: more layers, the inspector, regions, a script, and saving."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Layer
from napari.utils.notifications import show_error, show_info
from qtpy.QtWidgets import QApplication, QFileDialog

from .. import layers
from ..result import Result
from .controls import Choice, button, column, explain, row

_FILE_TYPES = {"NumPy (*.npz)": ".npz", "MATLAB (*.mat)": ".mat", "BIDS folder of NIfTI (*)": ""}


class ResultsPanel:
    """It acts on the result of the selected layer, or else of the chosen stack, or the topmost."""

    def __init__(
        self,
        viewer: Viewer,
        stack: Callable[[], Layer | None],
        inspect: Callable[[], Any],
        measure: Callable[[], Any],
    ) -> None:
        self._viewer, self._stack = viewer, stack
        self.shown = Choice(tooltip="The map to show. One that has no layer yet gets one.")
        self.side_by_side = CheckBox(
            text="Side by side", tooltip="Show the stack and its maps in a grid."
        )
        self.inspect_button = button(
            "Inspect",
            "Click a voxel to see its signal, its fit and the correlation's shape.",
            inspect,
        )
        self.regions_button = button("Regions", "Statistics and a fit for each label.", measure)
        self.script_button = button(
            "Copy script", "Copy a Python script that repeats this fit.", self._copy_script
        )
        self.save_button = button(
            "Save…", "Save all maps of this fit, and its settings.", self._save
        )
        self.widget = column(
            row("Show", self.shown, self.side_by_side),
            row(
                None, self.inspect_button, self.regions_button, self.script_button, self.save_button
            ),
        )
        self.shown.native.activated.connect(lambda _: self._show())
        self.side_by_side.changed.connect(self._arrange)

    @property
    def result(self) -> Result | None:
        viewer = self._viewer
        candidates = (viewer.layers.selection.active, self._stack(), *reversed(viewer.layers))
        return next(filter(None, (layers.result_for(viewer, layer) for layer in candidates)), None)

    def update(self) -> None:
        result, active = self.result, self._viewer.layers.selection.active
        self.widget.enabled = result is not None
        names = layers.available(result) if result else []
        is_map = active is not None and layers.result_in(active.metadata) is not None
        chosen = layers.map_of(active) if is_map else self.shown.chosen
        if (names, chosen) != (self.shown.offered, self.shown.chosen):
            self.shown.offer([(layers.MAPS[name][0], name) for name in names], chosen)
        self.script_button.enabled = result is not None and result.script is not None
        with self.side_by_side.changed.blocked():
            self.side_by_side.value = self._viewer.canvas.grid.enabled

    def _show(self) -> None:
        if (result := self.result) is not None:
            layers.bring_forward(self._viewer, result, self.shown.chosen)

    def _arrange(self, in_grid: bool) -> None:
        if (result := self.result) is not None:
            layers.arrange(self._viewer, result, in_grid, self.shown.chosen)

    def _copy_script(self) -> None:
        clipboard, result = QApplication.clipboard(), self.result
        if clipboard is not None and result is not None:
            clipboard.setText(result.script())
            show_info("The script is on the clipboard.")

    def _save(self) -> None:
        if (result := self.result) is None:
            return
        dialog = QFileDialog(self.widget.native, "Save the maps", "", ";;".join(_FILE_TYPES))
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(".npz")  # so that the dialog asks before it replaces that file
        dialog.filterSelected.connect(lambda kind: dialog.setDefaultSuffix(_FILE_TYPES[kind]))
        dialog.selectFile(f"{result.name}_maps")
        if dialog.exec():
            (path,) = dialog.selectedFiles()
            try:
                result.maps.save(path)
            except (ValueError, OSError) as error:
                show_error(f"The maps were not saved. {explain(error)}")
            else:
                show_info(f"Saved {path}.")
        dialog.deleteLater()
