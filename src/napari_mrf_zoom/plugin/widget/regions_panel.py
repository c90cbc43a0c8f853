"""The table of a Labels layer's regions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari import Viewer
from qtpy.QtWidgets import QFileDialog, QTableWidget, QTableWidgetItem, QWidget

from ...diagnostics.regions import Row, region_table, write_csv
from .. import layers
from ..request import spatial_array
from ..result import Result
from ..task import Cancelled, Task
from .controls import Choice, Note, button, column, explain, row
from .dock import Dock

_WORDS = {"t1": "T1", "t2": "T2", "m0": "M0", "cc": "CC", "sd": "SD", "ms": "(ms)", "hz": "(Hz)"}


class RegionsPanel:
    def __init__(self, viewer: Viewer, owner: QWidget, result: Callable[[], Result | None]) -> None:
        self._viewer, self._owner, self._result = viewer, owner, result
        self.dock = Dock(viewer, "MRF regions", self._build)
        self.rows: list[Row] = []
        self._measured: Result | None = None
        self._task: Task | None = None

    @property
    def busy(self) -> bool:
        return self._task is not None

    def show(self) -> None:
        self.dock.show()
        self.update()
        if self.labels.chosen is not None:
            self.measure()

    def update(self) -> None:
        """List the Labels layers, and drop a table whose maps have been replaced."""
        if self.dock.content is None:
            return
        drawn = [layer for layer in self._viewer.layers if layers.is_drawn_labels(layer)]
        self.labels.offer([(layer.name, layer) for layer in reversed(drawn)])
        self.measure_button.enabled = bool(drawn) and not self.busy
        if self._measured is not None and not self.busy:
            showing = layers.layers_of(self._viewer, self._measured.key)
            if showing and layers.result_in(showing[0].metadata) is not self._measured:
                self._fill([], None)
                self.note.say("The maps have changed. Press Measure.")

    def measure(self) -> None:
        result, layer = self._result(), self.labels.chosen
        if self.busy or layer is None:
            return
        self._fill([], None)
        try:
            if result is None:
                raise ValueError("There are no maps yet. Press Run first.")
            labels = spatial_array(layer, result.orientation, result.maps.t1.shape)
        except ValueError as error:
            self.note.say(str(error), tone="error")
            return

        def work(progress: Any) -> list[Row]:
            known = {"b1": result.b1, "basis": result.basis}
            return region_table(labels, result.maps, result.data, progress=progress, **known)

        def ended(rows: list[Row], error: Exception | None) -> None:
            self._task = None
            if error is None:
                self._fill(rows, result)
                fits = "The “fit” columns are a fit of each region's mean signal."
                self.note.say(f"{layer.name} on {result.name}. {fits * (result.data is not None)}")
            elif not isinstance(error, Cancelled):
                self.note.say(explain(error), tone="error")
            self.update()

        self.note.say("Measuring…")
        self._task = Task(self._owner, work, ended)
        self.update()

    def _build(self) -> QWidget:
        self.labels = Choice(tooltip="The Labels layer whose regions are measured.")
        self.new_button = button("New", "Add a Labels layer over the maps to paint in.", self._new)
        self.measure_button = button("Measure", "Fill the table.", self.measure)
        self.export_button = button(
            "Export CSV…", "Save the table in full precision.", self._export
        )
        self.export_button.enabled = False
        self.note = Note()
        self.note.say("Press New, paint a label for each region, then press Measure.")
        self.table = QTableWidget()
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self._content = column(
            row(None, self.labels, self.new_button, self.measure_button, self.export_button),
            self.note,
        )
        self._content.native.layout().addWidget(self.table, stretch=1)
        return self._content.native

    def _new(self) -> None:
        if (result := self._result()) is not None:
            shape = result.orientation.arrange(result.maps.t1.shape)
            layer = self._viewer.add_labels(
                np.zeros(shape, np.uint16), name="Regions", **result.geometry
            )
            layer.brush_size, layer.mode = max(2, max(shape) // 24), "paint"
            self.labels.chosen = layer

    def _fill(self, rows: list[Row], result: Result | None) -> None:
        self.rows, self._measured = rows, result
        names = [name for name in (rows[0] if rows else ()) if name not in ("label", "note")]
        quantities = [name.removeprefix("fit_").split("_")[0] for name in names]
        places = {name: quantities.index(of) for name, of in zip(names, quantities, strict=True)}
        names.sort(key=places.__getitem__)  # each fit beside its quantity's statistics
        if any(each.get("note") for each in rows):
            names.insert(2, "note")
        self.table.setRowCount(len(rows))
        self.table.setColumnCount(len(names))
        self.table.setHorizontalHeaderLabels([_heading(name) for name in names])
        self.table.setVerticalHeaderLabels([f"Label {each['label']}" for each in rows])
        for line, each in enumerate(rows):
            for place, value in enumerate(each[name] for name in names):
                text = f"{value:.4g}" if isinstance(value, float) else str(value)
                self.table.setItem(line, place, QTableWidgetItem(text))
        self.table.resizeColumnsToContents()
        self.export_button.enabled = bool(rows)

    def _export(self) -> None:
        path = QFileDialog.getSaveFileName(self.table, "Export", "regions.csv", "CSV (*.csv)")[0]
        if path:
            try:
                write_csv(path, self.rows)
            except (ValueError, OSError) as error:
                self.note.say(explain(error), tone="error")
            else:
                self.note.say(f"Saved {path}.")


def _heading(column_name: str) -> str:
    """``t1_ms_mean`` as "T1 (ms)" over "mean", and ``fit_t1_ms`` as "T1 (ms)" over "fit"."""
    words = [_WORDS.get(word, word) for word in column_name.split("_")]
    if words[0] == "fit":
        words = [*words[1:], "fit"]
    return "\n".join(filter(None, (" ".join(words[:-1]), words[-1])))
