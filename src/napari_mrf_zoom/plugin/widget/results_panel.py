"""What can be done with a stack's maps: show, keep, save and export them, or open a tool."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path

from magicgui.widgets import CheckBox, Label, PushButton
from napari import Viewer
from napari.utils.notifications import show_error, show_info
from qtpy.QtWidgets import QApplication, QFileDialog, QMenu

from ...diagnostics.quantities import QUANTITIES
from ...maps import Maps
from ..display import layers
from ..display.result import Result
from ..display.scene import scene_of
from ..display.waiting import with_message
from ..state import saving
from ..state.layer_fit import FittedResult
from ..state.study import Study
from ..wording import errors_to
from .controls import Choice, ask_where_to_save, button, column, may_replace, row, set_quietly
from .dock import DockPanel
from .figure_dialog import FigureDialog

_FILE_TYPES = {"NumPy (*.npz)": ".npz", "MATLAB (*.mat)": ".mat", "BIDS folder of NIfTI (*)": ""}
_NOT_SAVED = "The maps were not saved."
_FOLDER_TYPES = {"As a BIDS derivative…": "", "As NumPy files…": ".npz", "As MATLAB files…": ".mat"}


class ResultsPanel:
    """It acts on the current stack. ``compared`` gives the fit that this is compared with."""

    def __init__(
        self,
        viewer: Viewer,
        study: Study,
        compared: Callable[[], Result | None],
        tools: Sequence[DockPanel],
    ) -> None:
        self._viewer, self._study, self._compared = viewer, study, compared
        self._scene = scene_of(viewer)
        self.shown = Choice(tooltip="The map to show. A layer is added for it if necessary.")
        self.side_by_side = CheckBox(
            text="Side by side", tooltip="Show the stack and its maps in a grid."
        )
        self.keep_button = button(
            "Keep this fit",
            "Keep these maps, so that the next run does not replace them.",
            self._keep,
        )
        self.save_button = button(
            "Save maps…", "Save all maps of this stack's fit, and its settings.", self._save
        )
        self.save_all_button = PushButton(
            text="Save all…", tooltip="Save the maps of every open fit in one folder."
        )
        self.save_all_menu = QMenu(self.save_all_button.native)
        for text, ending in _FOLDER_TYPES.items():
            self.save_all_menu.addAction(text, functools.partial(self._save_all, ending))
        self.save_all_button.native.setMenu(self.save_all_menu)
        self.figure_button = button(
            "Export figure…", "Draw maps and slices in a PNG, PDF or SVG file.", self._export
        )
        self.script_button = button(
            "Copy script", "Copy a Python script that repeats this fit.", self._copy_script
        )
        self._showing = row(
            None, Label(value="Show"), self.shown, self.side_by_side, self.keep_button
        )
        self._tools = row(None, *(each.button for each in tools))
        saving_row = self.save_button, self.save_all_button, self.figure_button, self.script_button
        self.widget = column(self._showing, self._tools, row(None, *saving_row))
        self.shown.native.activated.connect(lambda _: self._show())
        self.side_by_side.changed.connect(self._arrange)

    @property
    def result(self) -> Result | None:
        return self._study.result

    def follow(self) -> None:
        viewer, study, result = self._viewer, self._study, self.result
        for each in self._showing, self._tools, self.save_button, self.figure_button:
            each.enabled = result is not None
        self.shown.enabled = self._compared() is None
        self.keep_button.enabled = not (result is None or result.copy_of or study.current.running)
        self.save_all_button.enabled = len(study.fitted()) > 1
        self.script_button.enabled = isinstance(result, FittedResult)
        own = layers.layers_of(viewer, result.key) if result else []
        seen = [layer for layer in own if layer.visible]
        seen += [layer for layer in seen if layer is viewer.layers.selection.active]
        self.shown.offer(
            [(QUANTITIES[name].title, name) for name in (result.available if result else [])],
            layers.map_of(seen[-1]) if seen else self.shown.chosen,
        )
        set_quietly(self.side_by_side, viewer.canvas.grid.enabled)

    def _show(self) -> None:
        if (result := self.result) is not None:
            self._scene.announce("Showing the map…")
            layers.bring_forward(self._viewer, result, self.shown.chosen)
            self._scene.update()

    def _arrange(self, in_grid: bool) -> None:
        if (result := self.result) is not None:
            self._scene.announce("Arranging the maps…")
            layers.arrange(self._viewer, result, in_grid, self.shown.chosen)
            self._scene.turn_to(result.key)

    def _keep(self) -> None:
        if (result := self.result) is not None:
            kept = layers.keep(self._viewer, result)
            show_info(f"Kept as {kept.name}. Choose it under Stack, or press Compare.")

    def _export(self) -> None:
        if (result := self.result) is not None:
            self.dialog = FigureDialog(self.widget.native, self._viewer, result, self._compared())
            self.dialog.open()

    def _copy_script(self) -> None:
        clipboard, result = QApplication.clipboard(), self.result
        if clipboard is not None and isinstance(result, FittedResult):
            clipboard.setText(result.fit.script())
            show_info("The script is on the clipboard.")

    def _save(self) -> None:
        if (result := self.result) is None:
            return
        path = ask_where_to_save("Save the maps", f"{result.name}_maps", _FILE_TYPES)
        if path and _write(result.maps, path):
            show_info(f"Saved {path}.")

    def _save_all(self, ending: str) -> None:
        """One that cannot be saved does not stop the others."""
        title, results = "Save all maps", [result for _, result in self._study.fitted()]
        if not (folder := QFileDialog.getExistingDirectory(self.widget.native, title)):
            return
        planned = list(saving.destinations(results, Path(folder), ending))
        with errors_to(show_error, _NOT_SAVED):
            taken = [file.name for each in planned if (file := saving.replaced(*each))]
            more = f" (one of {len(taken)} such files)" * (len(taken) > 1)
            if not taken or may_replace(title, taken[0] + more):
                saved = sum(_write(*each) for each in planned)
                show_info(f"Saved {saved} of {len(planned)} fits in {folder}.")


def _write(maps: Maps, path: Path) -> bool:
    with errors_to(show_error, _NOT_SAVED):
        with_message(f"Saving {path.name}…", lambda: maps.save(path))
        return True
    return False
