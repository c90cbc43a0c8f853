"""The comparison of the current maps with a phantom's reference values."""

from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import Container, Label
from napari import Viewer
from napari.layers import Labels
from numpy.typing import NDArray
from qtpy.QtWidgets import QWidget

from ...diagnostics.phantom_report import Report, compare, find_spheres, report_files, save_report
from ...io.references import Reference, nist_reference, read_reference
from ...io.references.nist import PLATES
from ..display import layers
from ..display.resampling import layer_on_grid, placement_cautions
from ..display.result import Result
from ..state.study import Study
from ..wording import errors_to, explain
from .background import BackgroundTask
from .controls import (
    Choice,
    Line,
    Table,
    above,
    ask_for_files,
    ask_where_to_save,
    button,
    may_replace,
    row,
)
from .dock import DockPanel
from .notes import Note, Notes

_COLUMNS = {
    "t1_median": "T1 (ms)",
    "t1_reference": "Reference",
    "t1_bias_percent": "Bias (%)",
    "t2_median": "T2 (ms)",
    "t2_reference": "Reference",
    "t2_bias_percent": "Bias (%)",
    "note": "Note",
}
_FILE_TYPES = {"CSV and PNG (*.csv)": ".csv", "CSV and PDF (*.pdf)": ".pdf"}
_START = "Describe the phantom. Then press Find spheres, or paint its regions and press Compare."


class PhantomPanel(DockPanel):
    """The description of the phantom holds for all stacks. The report is of the current one."""

    name = "MRF phantom"
    opened_by = "Phantom", "Compare the maps with a phantom's reference values."

    def __init__(self, viewer: Viewer, owner: QWidget, study: Study) -> None:
        super().__init__(viewer, owner, study)
        self.report: Report | None = None
        self.busy = False
        self._result: Result | None = None  # what the report or the error is about
        self._own_table: Path | None = None
        self._found: tuple[NDArray[Any], tuple[str, ...]] = np.empty(0), ()

    def follow(self) -> None:
        """Offer the Labels layers, and drop a report whose maps are no longer the current ones."""
        if self.content is None:
            return
        result, is_nist = self._study.result, self.phantom.chosen is not None
        drawn = [layer for layer in self._viewer.layers if layers.is_drawn_labels(layer)]
        self.labels.offer([(layer.name, layer) for layer in reversed(drawn)])
        self._conditions.visible = self.find_button.visible = is_nist
        self.table_button.visible = not is_nist
        self.new_button.enabled = result is not None
        self.find_button.enabled = result is not None and not self.busy
        self.compare_button.enabled = bool(result and drawn)
        if result is None or result is not self._result:
            self._result = None
            self._show(None, _START if result else "This stack has no maps yet.")

    def find(self) -> None:
        result, plate = self._study.result, self.phantom.chosen
        if result is None or self.busy:
            return

        def ended(found: tuple[NDArray[Any], tuple[str, ...]], error: Exception | None) -> None:
            self.busy = False
            if result is self._study.result and error is not None:
                self._show(None, error=error)
            elif result is self._study.result:
                self._found = found
                self._use(layers.add_labels(self._viewer, result, found[0], "Spheres"))
                self.compare()
            self.follow()

        self.busy, self._result = True, result
        self._show(None, "Looking for the spheres…")
        BackgroundTask(self._owner, lambda _: find_spheres(result.maps, plate), ended)
        self.follow()

    def compare(self) -> None:
        result, layer = self._study.result, self.labels.chosen
        if result is None or layer is None:
            return
        self._result = result
        try:
            labels = layer_on_grid(layer, result.grid)
            found, notes = self._found
            if not np.array_equal(labels, found):
                notes = (f"The regions were drawn or corrected in the layer {layer.name}.",)
            notes += (*placement_cautions(layer, result.grid),)
            report = compare(result.maps, labels, self._reference(), notes)
        except (ValueError, OSError) as error:
            self._show(None, error=error)
        else:
            self._show(report, "\n".join(report.summary()))

    def _reference(self) -> Reference:
        if self.phantom.chosen is None:
            if self._own_table is None:
                raise ValueError("Press “Reference…” to choose a table of label, t1_ms and t2_ms.")
            return read_reference(self._own_table)
        try:
            field, temperature = (
                float(line.value.replace(",", ".")) for line in (self.field, self.temperature)
            )
        except ValueError:
            field = temperature = np.nan
        if not self.serial.value.strip() or np.isnan(field):
            raise ValueError(
                "The reference values depend on the phantom's serial number, the field strength "
                "and the temperature. Type all three, as numbers."
            )
        return nist_reference(self.phantom.chosen, self.serial.value, field, temperature)

    def _build(self) -> Container:
        plates = [(f"NIST {name}", plate) for plate, name in reversed(PLATES.items())]
        self.phantom = Choice([*plates, ("Own reference", None)], tooltip="What was scanned.")
        self.phantom.min_width = 130
        self.serial = Line("The phantom's serial number, such as 130-0085.", "")
        self.field = Line("The scanner's field strength, in tesla.", "")
        self.temperature = Line("The phantom's temperature, in °C.", "")
        self._conditions = row(
            None,
            *(Label(value="Serial no."), self.serial),
            *(Label(value="Field (T)"), self.field),
            *(Label(value="Temperature (°C)"), self.temperature),
        )
        self.table_button = button(
            "Reference…", "Choose a table with the columns label, t1_ms and t2_ms.", self._browse
        )
        self.find_button = button(
            "Find spheres", "Add a Labels layer with a region in each sphere.", self.find
        )
        self.new_button = button("New", "Add a Labels layer to paint the regions in.", self._new)
        self.labels = Choice(tooltip="The Labels layer whose regions are compared.")
        self.compare_button = button(
            "Compare", "Measure the regions again, after you have painted.", self.compare
        )
        self.save_button = button(
            "Save report…", "Save the table as CSV, with a page of figures.", self._save
        )
        self.error, self.notes, self.table = Note(), Notes(), Table()
        self.phantom.picked.connect(self._changed)
        self.labels.picked.connect(self._changed)
        for line in self.serial, self.field, self.temperature:
            line.edited.connect(self._changed)
        actions = self.find_button, self.new_button, self.labels, self.compare_button
        return above(
            self.table,
            row(None, self.phantom, self._conditions, self.table_button),
            row(None, *actions, self.save_button),
            self.error,
            self.notes,
        )

    def _changed(self) -> None:
        self.follow()
        if self._result is not None:
            self.compare()

    def _browse(self) -> None:
        for path in ask_for_files("Choose a table of reference values"):
            self._own_table = path
            self.table_button.text = f"Reference: {path.name.replace('&', '&&')}"
            self.compare()

    def _new(self) -> None:
        if (result := self._study.result) is not None:
            self._use(layers.add_labels(self._viewer, result))

    def _use(self, layer: Labels) -> None:
        self.labels.offer([(layer.name, layer)])
        self.follow()

    def _show(self, report: Report | None, text: str = "", error: Exception | None = None) -> None:
        self.report, rows = report, report.rows if report else []
        self.error.say(explain(error) if error else "", tone="error")
        source = [f"Reference: {report.reference.source}.", *report.notes] if report else []
        self.notes.say(text, source)
        self.save_button.enabled = report is not None
        lines = [(f"Sphere {x['sphere']}", [_cell(x[name]) for name in _COLUMNS]) for x in rows]
        self.table.fill(list(_COLUMNS.values()), lines)

    def _save(self) -> None:
        self.compare()  # The regions may have been painted since.
        report, result = self.report, self._result
        if report is None or result is None:
            return
        title = "Save the report"
        path = ask_where_to_save(title, f"{result.name}_report", _FILE_TYPES)
        if path is None:
            return
        (other,) = set(report_files(path)) - {path}  # The dialog has asked only about ``path``.
        if other.exists() and not may_replace(title, other.name):
            return
        with errors_to(self.error.fail, "The report was not saved."):
            table, page = save_report(report, path, result.name)
            self._show(report, "\n".join([f"Saved {table} and {page.name}.", *report.summary()]))


def _cell(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:z.1f}".replace("nan", "")
