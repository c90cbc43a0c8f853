"""The table of a Labels layer's regions."""

import dataclasses
from collections.abc import Hashable

import numpy as np
from napari import Viewer
from napari.layers import Labels
from qtpy.QtWidgets import QTableWidget, QTableWidgetItem, QWidget

from ...diagnostics.regions import Row, region_table, write_csv
from ...fitting import Progress
from ...simd.jit import is_compiling
from ..display import layers
from ..display.placement import layer_settings
from ..display.result import Result
from ..state.layer_fit import spatial_array
from ..state.study import Study
from ..wording import COMPILING, explain
from .background import BackgroundTask, Cancelled
from .controls import Choice, ask_where_to_save, button, column, row
from .dock import Dock
from .notes import Note

_WORDS = {
    "t1": "T1",
    "t2": "T2",
    "m0": "M0",
    "cc": "CC",
    "b1": "B1",
    "sd": "SD",
    "ms": "(ms)",
    "hz": "(Hz)",
}


@dataclasses.dataclass
class _Table:
    """One stack's labels, and what was measured in them."""

    labels: Labels | None = None
    result: Result | None = None
    rows: list[Row] = dataclasses.field(default_factory=list)
    note: str = "Press New, paint a label for each region, then press Measure."
    tone: str = ""


class RegionsPanel:
    """Each stack keeps its own table."""

    def __init__(self, viewer: Viewer, owner: QWidget, study: Study) -> None:
        self._viewer, self._owner, self._study = viewer, owner, study
        self.dock = Dock(viewer, "MRF regions", self._build)
        self.rows: list[Row] = []
        self._tables: dict[Hashable, _Table] = {}
        self._task: BackgroundTask | None = None

    @property
    def _table(self) -> _Table:
        return self._tables.setdefault(self._study.current.key, _Table())

    @property
    def busy(self) -> bool:
        return self._task is not None

    def show(self) -> None:
        self.dock.show()
        self.follow()
        if self.labels.chosen is not None:
            self.measure()

    def follow(self) -> None:
        """Show the current stack's table, unless its maps have been replaced."""
        if self.dock.content is None:
            return
        keys = [entry.key for entry in self._study.entries]
        self._tables = {key: table for key, table in self._tables.items() if key in keys}
        table, result = self._table, self._study.result
        drawn = [layer for layer in self._viewer.layers if layers.is_drawn_labels(layer)]
        self.labels.offer([(layer.name, layer) for layer in reversed(drawn)], table.labels)
        self.new_button.enabled = result is not None
        self.measure_button.enabled = bool(drawn and result) and not self.busy
        if table.result not in (None, result):
            table.result, table.rows, table.note = None, [], "The maps have changed. Press Measure."
        self.note.say(table.note if result else "This stack has no maps yet.", tone=table.tone)
        if table.rows is not self.rows:
            self._fill(table.rows)

    def measure(self) -> None:
        table, result, layer = self._table, self._study.result, self.labels.chosen
        if self.busy or layer is None or result is None:
            return

        def work(progress: Progress) -> list[Row]:
            maps, data, basis = result.maps, result.data, result.basis
            return region_table(labels, maps, data, basis=basis, progress=progress)

        def ended(rows: list[Row] | None, error: Exception | None) -> None:
            self._task = None
            if rows is not None:
                fits = "The “fit” columns are a fit of each region's mean signal."
                table.result, table.rows = result, rows
                table.note = f"{layer.name} on {result.name}. {fits * (result.data is not None)}"
            elif error is not None and not isinstance(error, Cancelled):
                table.note, table.tone = explain(error), "error"
            self.follow()

        def tick(finished: bool) -> bool:
            if table is self._table:
                self.note.say(table.note, COMPILING * is_compiling())
            return False

        table.labels, table.rows, table.note, table.tone = layer, [], "Measuring…", ""
        try:
            labels = spatial_array(layer, result.orientation, result.maps.t1.shape)
        except ValueError as error:
            return ended(None, error)
        self._task = BackgroundTask(self._owner, work, ended, tick)
        self.follow()

    def _build(self) -> QWidget:
        self.labels = Choice(tooltip="The Labels layer whose regions are measured.")
        self.new_button = button("New", "Add a Labels layer over the maps to paint in.", self._new)
        self.measure_button = button("Measure", "Fill the table.", self.measure)
        self.export_button = button(
            "Export CSV…", "Save the table in full precision.", self._export
        )
        self.export_button.enabled = False
        self.note = Note()
        self.labels.picked.connect(lambda: setattr(self._table, "labels", self.labels.chosen))
        self.table = QTableWidget()
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self._content = column(
            row(None, self.labels, self.new_button, self.measure_button, self.export_button),
            self.note,
        )
        self._content.native.layout().addWidget(self.table, stretch=1)
        return self._content.native

    def _new(self) -> None:
        if (result := self._study.result) is not None:
            shape = result.orientation.arrange(result.maps.t1.shape)
            settings = layer_settings(result.maps.settings["display"])
            layer = self._viewer.add_labels(np.zeros(shape, np.uint16), name="Regions", **settings)
            layer.brush_size, layer.mode = max(2, max(shape) // 24), "paint"
            self.labels.chosen = self._table.labels = layer

    def _fill(self, rows: list[Row]) -> None:
        self.rows = rows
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
        name = f"{self._table.result.name}_regions" if self._table.result else "regions"
        if path := ask_where_to_save(self._content, "Export", name, {"CSV (*.csv)": ".csv"}):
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
