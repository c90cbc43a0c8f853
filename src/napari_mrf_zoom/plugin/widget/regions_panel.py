"""The table of labelled regions: of the current fit, or of all fits side by side."""

import dataclasses
from collections.abc import Hashable
from pathlib import Path
from typing import Any, TypeAlias

from magicgui.widgets import CheckBox, Container
from napari import Viewer
from napari.layers import Labels, Layer
from numpy.typing import NDArray
from qtpy.QtWidgets import QWidget

from ...diagnostics.quantities import QUANTITIES
from ...diagnostics.regions import COLUMNS, Row, columns_of, read_labels, region_table, write_csv
from ...fitting import Progress
from ...notes import Caution
from ...simd.compiling import is_compiling
from ..display import layers
from ..display.anatomy import FILE
from ..display.placement import layer_matrix
from ..display.resampling import layer_on_grid, placement_cautions
from ..display.result import Result
from ..state.entry import StackEntry
from ..state.layer_fit import EDITS
from ..state.study import Study
from ..wording import COMPILING, errors_to, explain
from .background import BackgroundTask, Cancelled
from .controls import Choice, Table, above, ask_where_to_save, button, column, row
from .dock import DockPanel
from .frame import Scrolled
from .notes import Note, Notes

_TALLEST_NOTES = 60

#: A Labels layer, an image of labels from a file, or such a file.
AnyLabels: TypeAlias = Layer | Path


@dataclasses.dataclass
class _Table:
    """``inputs`` tells whether the maps or the labels have changed since ``rows`` were measured."""

    inputs: object = None
    rows: list[Row] = dataclasses.field(default_factory=list)
    text: str = "Press New, paint a label for each region, then press Measure."
    cautions: list[str] = dataclasses.field(default_factory=list)


class RegionsPanel(DockPanel):
    """Each stack has its own labels and table. One more table is of all fits."""

    name = "MRF regions"
    opened_by = "Regions", "Statistics for each label."

    def __init__(self, viewer: Viewer, owner: QWidget, study: Study) -> None:
        super().__init__(viewer, owner, study)
        self.rows: list[Row] = []
        self._tables: dict[Hashable, _Table] = {}
        self.busy = False

    @property
    def _table(self) -> _Table:
        key = None if self.all_fits.value else self._study.current.key
        return self._tables.setdefault(key, _Table())

    def show(self, all_fits: bool = False) -> None:
        super().show()
        self.all_fits.value |= all_fits
        self.measure()

    def follow(self) -> None:
        """Show the table, unless its maps or its labels have changed."""
        if self.content is None:
            return
        study, table = self._study, self._table
        keys = [None, *(entry.key for entry in study.entries)]
        self._tables = {key: each for key, each in self._tables.items() if key in keys}
        own = self._own_labels(study.current)
        offered = [x for x in reversed(self._viewer.layers) if layers.is_drawn_labels(x)]
        offered += [own] * (own is not None and own not in offered)
        chosen = self.labels.chosen if own is None else own
        self.labels.offer([(each.name, each) for each in offered], chosen)
        self.new_button.enabled = study.result is not None
        self.measure_button.enabled = bool(self._to_measure()) and not self.busy
        self.all_fits.visible = self.all_fits.value or len(study.fitted()) > 1
        if table.inputs not in (None, self._inputs()):
            table.inputs, table.rows, table.cautions = None, [], []
            table.text = "The maps or the labels have changed. Press Measure."
        has_maps = study.result or self.all_fits.value
        self.note.say(table.text if has_maps else "This stack has no maps yet.", table.cautions)
        if table.rows is not self.rows:
            self._fill(table.rows)

    def measure(self) -> None:
        """A fit that cannot be measured gets a warning, and the others go into the table."""
        table, wanted, inputs = self._table, self._to_measure(), self._inputs()
        if self.busy or not wanted:
            return
        said = self._about_borrowed_labels()
        placed: list[tuple[Result, str, NDArray[Any]]] = []
        for result, labels in wanted:
            try:
                placed.append((result, labels.name, _on_the_maps(labels, result, said)))
            except (ValueError, OSError) as error:
                said.append(Caution(f"{result.name} was not measured. {explain(error)}"))

        def work(progress: Progress) -> list[Row]:
            rows = []
            for result, name, values in placed:
                maps, data, basis = result.maps, result.data, result.basis
                found = region_table(values, maps, data, basis=basis, progress=progress)
                rows += [{"scan": result.name, "labels": name} | each for each in found]
            return sorted(rows, key=lambda each: each["label"])

        def ended(rows: list[Row] | None, error: Exception | None) -> None:
            self.busy = False
            table.inputs, table.rows, table.cautions = inputs, rows or [], said
            table.text = "; ".join(f"{name} on {result.name}" for result, name, _ in placed)
            if any("fit_cc" in each for each in table.rows):
                table.text += ". The “fit” columns are a fit of each region's mean signal."
            said.extend(
                Caution(f"The “fit” columns of label {x['label']} on {x['scan']}: {x['note']}.")
                for x in table.rows
                if x.get("note")
            )
            if error is not None and not isinstance(error, Cancelled):
                said.append(Caution(explain(error)))
            self.follow()

        def tick(finished: bool) -> bool:
            if table is self._table and is_compiling():
                self.note.say(f"{table.text} {COMPILING}")
            return False

        table.inputs, table.rows, table.text, table.cautions = None, [], "Measuring…", []
        self.busy = True
        BackgroundTask(self._owner, work, ended, tick)
        self.follow()

    def _own_labels(self, entry: StackEntry) -> AnyLabels | None:
        """Those that were made, chosen or dropped for a stack. A kept fit has its stack's."""
        result = self._study.result_of(entry)
        stacks = [x for x in self._study.entries if result and x.key == result.copy_of]
        return next((x.chosen["regions"] for x in (entry, *stacks) if "regions" in x.chosen), None)

    def _to_measure(self) -> list[tuple[Result, AnyLabels]]:
        return [
            (result, labels)
            for entry, result in self._study.fitted()
            if self.all_fits.value or entry is self._study.current
            if (labels := self._own_labels(entry) or self.labels.chosen) is not None
        ]

    def _inputs(self) -> object:
        def state(labels: AnyLabels) -> object:
            if isinstance(labels, Path):
                return labels
            place = layer_matrix(labels, labels.ndim).tolist()
            return labels.unique_id, labels.metadata.get(EDITS), place

        return [(result, state(labels)) for result, labels in self._to_measure()]

    def _about_borrowed_labels(self) -> list[str]:
        study, result = self._study, self._study.result
        this_scan = (result and result.copy_of) or study.current.key
        names = [
            other.name
            for entry, other in study.fitted()
            if self._own_labels(entry) is None and (other.copy_of or other.key) != this_scan
        ]
        if not (names and self.all_fits.value):
            return []
        if self.labels.chosen is None:
            return [Caution(f"These scans have no labels, and are left out: {', '.join(names)}.")]
        return [
            Caution(
                f"These scans have no labels of their own: {', '.join(names)}. "
                f"{self.labels.chosen.name} is placed on them by its position, which is right only "
                "for the same subject, lying still."
            )
        ]

    def _build(self) -> Container:
        self.labels = Choice(tooltip="The labels of this stack, whose regions are measured.")
        self.new_button = button("New", "Add a Labels layer over the maps to paint in.", self._new)
        self.measure_button = button("Measure", "Fill the table.", self.measure)
        self.all_fits = CheckBox(
            text="All fits", tooltip="One table of every open scan and every kept fit."
        )
        self.export_button = button(
            "Export CSV…", "Save the table in full precision.", self._export
        )
        self.export_button.enabled = False
        self.note, self.saved, self.table = Notes(), Note(), Table()
        self.labels.picked.connect(lambda: self._use(self.labels.chosen))
        self.all_fits.changed.connect(lambda: self.show())
        actions = self.new_button, self.measure_button, self.all_fits, self.export_button
        self._said = column(self.note, self.saved)
        content = above(self.table, row(None, self.labels, *actions), self._said)
        content.native.layout().insertWidget(1, Scrolled(self._said.native, _TALLEST_NOTES))
        return content

    def _use(self, labels: AnyLabels) -> None:
        self._study.current.choose("regions", labels)
        self.follow()

    def _new(self) -> None:
        if (result := self._study.result) is not None:
            self._use(layers.add_labels(self._viewer, result))

    def _fill(self, rows: list[Row]) -> None:
        self.rows = rows
        names = [n for n in columns_of(rows) if n not in ("scan", "labels", "label", "note")]
        quantities = [name.removeprefix("fit_").split("_")[0] for name in names]
        places = {name: quantities.index(of) for name, of in zip(names, quantities, strict=True)}
        names.sort(key=places.__getitem__)  # each fit beside its quantity's statistics
        if any(each.get("note") for each in rows):
            names.append("note")
        labels = [f"Label {x['label']}" + f", {x['scan']}" * self.all_fits.value for x in rows]
        cells = [[_cell(each.get(name, "")) for name in names] for each in rows]
        self.table.fill([_heading(name) for name in names], list(zip(labels, cells, strict=True)))
        self.export_button.enabled = bool(rows)
        self.saved.say()

    def _export(self) -> None:
        name = "regions" if self.all_fits.value else f"{self.rows[0]['scan']}_regions"
        if path := ask_where_to_save("Export", name, {"CSV (*.csv)": ".csv"}):
            with errors_to(self.saved.fail):
                write_csv(path, self.rows)
                self.saved.say(f"Saved {path}.")


def _on_the_maps(labels: AnyLabels, result: Result, said: list[str]) -> NDArray[Any]:
    """The labels at the voxels of a result. What is doubtful about that is added to ``said``."""
    if isinstance(labels, Labels):
        values = layer_on_grid(labels, result.grid)
        said += placement_cautions(labels, result.grid)
    else:
        path = labels if isinstance(labels, Path) else labels.metadata[FILE]
        values, notes = read_labels(path, result.maps)
        said += notes
    if not (values > 0).any():
        raise ValueError("No labelled voxel lies in this scan. Paint a region first.")
    return values


def _cell(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _heading(column_name: str) -> str:
    """``t1_ms_mean`` as "T1 (ms)" over "mean", and ``fit_t1_ms`` as "T1 (ms)" over "fit"."""
    for name, start in COLUMNS.items():
        for statistic in "mean", "SD", "median", "fit":
            if column_name in (f"{start}_{statistic.lower()}", f"{statistic}_{start}"):
                return f"{QUANTITIES[name].title}\n{statistic}"
    return column_name.replace("_", "\n")
