"""What is known before the fit: the mask, B1, df and a subspace basis. Each stack has its own."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path

from napari import Viewer
from napari.layers import Image, Layer

from ...pipeline import Scan
from ...pipeline.options import MAPS
from ...pipeline.scan import known_map
from ...pipeline.settings import options_in
from ...pipeline.values import AUTOMATIC, NONE, same
from ...search import Range
from ..display.anatomy import FILE
from ..display.layers import DIFFERENCE, is_drawn_labels, map_of, result_in
from ..display.resampling import placement_cautions
from ..display.source import StackView
from ..display.waiting import with_message
from ..state.dropped_maps import could_be
from ..state.entry import OF_A_MAP
from ..state.layer_fit import Settings, file_of, grid_of, protocol_of
from ..state.study import Study
from ..wording import LABELS
from .controls import Choice, Fold, Number, ask_for_files, button, column, row, set_quietly
from .form import Form
from .notes import Notes, Question
from .search_panel import RangeRow

_ONE_VALUE, _SEARCHED = "one value", "searched"
_DEFAULT_B1 = Range(0.5, 1.5, 0.001)


class Input:
    """A choice among fixed entries, the stack's own array, layers, and a file.

    ``picked`` is called in place of taking the entry that the user picks as it is.
    """

    def __init__(
        self, study: Study, name: str, tooltip: str, picked: Callable[[], None] | None = None
    ) -> None:
        self._study, self.name = study, name
        self.choice = Choice(tooltip=tooltip)
        self.open_button = button("Open…", "Read it from a file.", self._browse)
        self.widget = row(LABELS["df_map" if name == "df" else name], self.choice, self.open_button)
        self.choice.picked.connect(picked or (lambda: self.use(self.choice.chosen)))

    def offer(self, fixed: list[tuple[str, object]], layers: Sequence[Layer] = ()) -> None:
        """The first of ``fixed`` is the default, unless the stack's file holds one."""
        entry = self._study.current
        chosen, source = entry.chosen.get(self.name), entry.source
        if source is not None and source.has(self.name):
            fixed = [("From the stack's file", None), *fixed]
        if isinstance(chosen, float | Range):
            chosen = _SEARCHED if isinstance(chosen, Range) else _ONE_VALUE
        entries = fixed + [(layer.name, layer) for layer in layers]
        if chosen is not None and not any(same(chosen, value) for _, value in entries):
            name = Path(chosen).name if isinstance(chosen, str | Path) else "From the protocol"
            entries.append((getattr(chosen, "name", name), chosen))
        self.choice.offer(entries, chosen)

    def use(self, value: object) -> None:
        self._study.answer(self.name, value)

    def _browse(self) -> None:
        for path in ask_for_files("Open a file"):
            self.use(path)


class KnownPanel:
    def __init__(self, viewer: Viewer, study: Study) -> None:
        self._viewer, self._study = viewer, study
        self._read: tuple[object, tuple[str, ...], Exception | None] = None, (), None

        self.mask = Input(
            study,
            "mask",
            "The voxels to fit. Leave out the background automatically, fit all voxels, or use a "
            "Labels layer or a file.",
        )
        self.b1 = Input(
            study,
            "b1",
            "B1 scales the flip angles. Give a map or one value, or let the fit search for it.",
            lambda: self._pick(self.b1),
        )
        self.b1_value = Number(
            1, 0, 1000, "The ratio of the actual to the nominal flip angle.", 0.05
        )
        self._b1_row = row("B1 (ratio)", self.b1_value)
        self.b1_range = RangeRow("b1", _DEFAULT_B1)
        self._shown_range = _DEFAULT_B1
        self.note, self.question = Notes(), Question(study.answer)
        self.widget = column(
            self.mask.widget,
            self.b1.widget,
            self._b1_row,
            self.b1_range.widget,
            self.note,
            self.question,
        )

        self.df = Input(
            study,
            "df",
            "A measured field map, in place of the df range.",
            lambda: self._pick(self.df),
        )
        self.df_value = Number(0, -1e5, 1e5, "The off-resonance of every voxel.")
        self._df_row = row("df (Hz)", self.df_value)
        self.scales = Form(options_in(MAPS, but=OF_A_MAP), study.answer)
        self.basis = Input(
            study,
            "basis",
            "The temporal basis, if the stack holds the coefficients of a subspace reconstruction.",
        )
        self.details = Fold(
            "df map, basis",
            "A field map, the scales of maps, and the basis of a subspace reconstruction.",
            [self.df.widget, self._df_row, *self.scales.other_rows(), self.basis.widget],
        )

        for number in self.b1_value, *self.b1_range.numbers:
            number.changed.connect(lambda: self._pick(self.b1))
        self.df_value.changed.connect(lambda: self._pick(self.df))

    def follow(self) -> None:
        entry, layers = self._study.current, self._viewer.layers
        known, own = entry.chosen, entry.source
        labels = [layer for layer in layers if is_drawn_labels(layer)]
        no_b1, no_basis = (NONE if own and own.has(name) else None for name in ("b1", "basis"))
        self.mask.offer([("Automatic", AUTOMATIC), ("None", NONE)], labels)
        self.b1.offer(
            [("Nominal", no_b1), ("One value", _ONE_VALUE), ("Searched", _SEARCHED)],
            [layer for layer in layers if self._could_be("b1", layer)],
        )
        self.df.offer(
            [("None", None), ("One value", _ONE_VALUE)],
            [layer for layer in layers if self._could_be("df", layer)],
        )
        self.basis.offer([("None: the stack holds frames", no_basis)])

        for name, number, its_row in (
            ("b1", self.b1_value, self._b1_row),
            ("df", self.df_value, self._df_row),
        ):
            its_row.visible = isinstance(known.get(name), float)
            if isinstance(known.get(name), float):
                set_quietly(number, known[name])
        self.b1_range.widget.visible = isinstance(known.get("b1"), Range)
        if isinstance(known.get("b1"), Range) and known["b1"] != self._shown_range:
            self.b1_range.value = self._shown_range = known["b1"]
        self.scales.show(known)
        for name, its_row in self.scales.rows.items():
            of_map, is_scale = known.get(name.partition("_")[0]), not name.endswith("_volume")
            its_row.visible = _is_file(of_map) or (is_scale and isinstance(of_map, Image))
        in_use = ["df"] * ("df" in known) + ["basis"] * (entry.has_coefficients or "basis" in known)
        self.details.mention([f"{' and '.join(in_use)} in use"] * bool(in_use))
        notes, error = self._read_maps()
        drawn = [x for name, x in known.items() if name in OF_A_MAP and isinstance(x, Layer)]
        for layer in (x for x in drawn if entry.layer and not file_of(x)):
            notes += (*placement_cautions(layer, grid_of(entry.layer)),)
        self.note.say(notes=notes)
        self.question.ask(error)

    def check_range(self) -> None:
        """Raise if the range of B1 on screen is none, and so is not the one that is set."""
        if isinstance(self._study.current.chosen.get("b1"), Range):
            self._study.current.chosen["b1"] = self.b1_range.value

    def _read_maps(self) -> tuple[tuple[str, ...], Exception | None]:
        """What the files of the mask and the maps have to say or ask, ahead of a run."""
        entry, source = self._study.current, self._study.current.source
        files: Settings = {
            name: value
            for name, value in entry.chosen.items()
            if name in self.scales or (name in OF_A_MAP and _is_file(value))
        }
        if source is None or not files:
            return (), None
        if (asked := (id(source), files)) != self._read[0]:
            notes: list[str] = []
            try:
                protocol = protocol_of(files, entry.layer)
                scan = Scan(data=source.data, stack=source.stack)
                for name in sorted(files.keys() - self.scales.keys()):
                    read = functools.partial(known_map, name, protocol, scan, notes)
                    with_message("Reading a map…", read)
            except (ValueError, OSError) as error:
                self._read = asked, (), error
            else:
                self._read = asked, tuple(notes), None
        return self._read[1:]

    def _could_be(self, name: str, layer: Layer) -> bool:
        """Any image but a stack, and the maps that the next fit of this stack will overwrite."""
        entry = self._study.current
        if not isinstance(layer, Image) or layer is entry.layer or DIFFERENCE in layer.metadata:
            return False
        if (result := result_in(layer.metadata)) is not None:
            return map_of(layer) == name and result.key != entry.key
        is_stack = isinstance(layer.data, StackView) and (
            layer.ndim > 3 or layer.data.source.schedule
        )
        return not is_stack and could_be(name, layer)

    def _pick(self, control: Input) -> None:
        chosen = control.choice.chosen
        if same(chosen, _ONE_VALUE):
            chosen = (self.b1_value if control is self.b1 else self.df_value).value
        elif same(chosen, _SEARCHED):
            try:
                chosen = self._shown_range = self.b1_range.value
            except ValueError:  # it is being typed
                chosen = self._shown_range
        control.use(chosen)


def _is_file(value: object) -> bool:
    if isinstance(value, Image):
        return FILE in value.metadata
    return isinstance(value, str | Path) and value not in (NONE, AUTOMATIC)
