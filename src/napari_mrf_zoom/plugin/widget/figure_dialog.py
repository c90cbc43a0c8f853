"""Export figure: which maps and slices go into a PNG, PDF or SVG file."""

import re

from magicgui.widgets import CheckBox
from napari import Viewer
from napari.utils.notifications import show_info
from qtpy.QtWidgets import QDialog, QVBoxLayout, QWidget

from ...diagnostics.colours import contrast_limits
from ...diagnostics.figure import Panel, pictures_of, save_panels
from ...diagnostics.quantities import QUANTITIES, SEARCHABLE
from ..display import layers, views
from ..display.result import Result
from ..display.scene import scene_of
from ..display.waiting import with_message
from ..wording import errors_to
from .controls import Line, ask_where_to_save, button, column, heading, row
from .notes import Note

_FILE_TYPES = {"PNG (*.png)": ".png", "PDF (*.pdf)": ".pdf", "SVG (*.svg)": ".svg"}
_DPI, _MOST_SLICES = 300, 12


class FigureDialog(QDialog):
    """The plane, the sides and the contrast limits are those on screen.

    With an ``other`` fit, each map is drawn for both, and then their difference.
    """

    def __init__(
        self, owner: QWidget, viewer: Viewer, result: Result, other: Result | None
    ) -> None:
        QDialog.__init__(self, owner)
        self._viewer, self._result, self._other = viewer, result, other
        self._layers = {layers.map_of(x): x for x in layers.layers_of(viewer, result.key)}
        layer, shape = next(iter(layers.family(viewer, result.key))), result.maps.t1.shape
        on_screen = views.visible_slice(viewer, layer, result.orientation, shape)
        self._axis = on_screen[0] if on_screen else None
        main = [name for name in layers.shown_at_first(result) if name in SEARCHABLE]
        self.maps = {
            name: CheckBox(
                value=name in main, text=QUANTITIES[name].title, tooltip="Draw this map."
            )
            for name in result.available
            if name != "status" and (other is None or name in other.available)
        }
        self.slices = Line("Slices from 0, in the file's order, such as: 4 8 12.")
        self.slices.value = str(on_screen[1]) if on_screen else ""
        self.misfit = CheckBox(text="Misfit", tooltip="Add the shared residual against time.")
        self.misfit.enabled = result.maps.shared_residual is not None
        self.dark = CheckBox(text="Black background", tooltip="For slides. Otherwise it is white.")
        self.save_button = button("Save figure…", "Choose a PNG, PDF or SVG file.", self._save)
        self.note, boxes = Note(), list(self.maps.values())
        columns = [column(*boxes[n : n + 5]) for n in range(0, len(boxes), 5)]
        for each in columns:
            each.native.layout().addStretch()
        self._content = column(
            heading("Maps"),
            row(None, *columns),
            *[row("Slices", self.slices)] * bool(on_screen),
            row(None, self.misfit, self.dark),
            self.note,
            row(None, self.save_button, button("Cancel", "Save nothing.", self.reject)),
        )
        self.note.say(f"Each map is compared with that of {other.name}." if other else "")
        self.setWindowTitle("Export figure")
        QVBoxLayout(self).addWidget(self._content.native)
        self.finished.connect(self.deleteLater)

    def panels(self) -> list[Panel]:
        names = [name for name, box in self.maps.items() if box.value]
        words = re.findall(r"[^\s,;]+", self.slices.value)
        if not names:
            raise ValueError("Choose at least one map.")
        if not all(word.isdecimal() for word in words) or len(words) > _MOST_SLICES:
            raise ValueError(f"Give up to {_MOST_SLICES} slices as whole numbers, such as 4 8 12.")
        return [panel for name in names for panel in self._panels_of(name, list(map(int, words)))]

    def _panels_of(self, name: str, slices: list[int]) -> list[Panel]:
        result, other, quantity = self._result, self._other, QUANTITIES[name]
        values, radiological = result.values(name), scene_of(self._viewer).radiological
        limits = contrast_limits(quantity.kind, values)
        limits = tuple(self._layers[name].contrast_limits) if name in self._layers else limits
        drawn = [(quantity, values, limits)]
        if other is not None:
            theirs, least = result.values_from(other, name), 1.0 if quantity.unit else 0.01
            drawn = [
                (quantity._replace(label=f"{quantity.label} of {result.name}"), values, limits),
                (quantity._replace(label=f"{quantity.label} of {other.name}"), theirs, limits),
                (
                    quantity._replace(label="Difference (first − second)", kind="difference"),
                    values - theirs,
                    contrast_limits("difference", values - theirs, least),
                ),
            ]
        return [
            Panel(what, pictures_of(array, result.maps, self._axis, slices, radiological), span)
            for what, array, span in drawn
        ]

    def _save(self) -> None:
        name, dark = f"{self._result.name}_figure", self.dark.value
        columns = 3 if self._other else None
        misfit_of = self._result.maps if self.misfit.value else None
        with errors_to(self.note.fail):
            panels = self.panels()
            if path := ask_where_to_save("Export the figure", name, _FILE_TYPES):
                with_message(
                    "Drawing the figure…",
                    lambda: save_panels(
                        panels, path, columns=columns, misfit_of=misfit_of, dark=dark, dpi=_DPI
                    ),
                )
                show_info(f"Saved {path}.")
                self.accept()
