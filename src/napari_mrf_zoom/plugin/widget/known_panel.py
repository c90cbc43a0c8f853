"""What is known before the fit: the mask, B1, df and a subspace basis."""

from pathlib import Path
from typing import Any

from napari import Viewer
from napari.layers import Image, Layer
from psygnal import Signal

from ..layers import is_drawn_labels, map_of, result_in
from ..request import AUTOMATIC, FROM_STACK
from ..source import Source, StackView, source_of
from .controls import Choice, Fold, Number, ask_for_files, button, row

_ONE_VALUE = "value"


class Input:
    """A choice among fixed entries, the stack's own array, layers, and a file."""

    changed = Signal()

    def __init__(self, name: str, label: str, tooltip: str, fixed: list[tuple[str, Any]]) -> None:
        self.name, self._fixed = name, fixed
        self._entries: list[tuple[str, Any]] = []
        self.choice = Choice(fixed, tooltip=tooltip)
        self.open_button = button("Open…", "Read it from a file.", self._browse)
        self.widget = row(label, self.choice, self.open_button)
        self.choice.picked.connect(self.changed.emit)

    def offer(self, source: Source | None, layers: list[Layer], chosen: Any) -> None:
        own = source is not None and source.companion(self.name) is not None
        self._entries = [("From the stack's file", FROM_STACK)] * own + self._fixed
        self._entries += [(layer.name, layer) for layer in layers]
        self._show(chosen)

    def use_file(self, path: Path) -> None:
        self._show(path)
        self.changed.emit()

    def _show(self, chosen: Any) -> None:
        file = [(chosen.name, chosen)] if isinstance(chosen, Path) else []
        self.choice.offer(self._entries + file, chosen)

    def _browse(self) -> None:
        for path in ask_for_files(self.widget, "Open a file"):
            self.use_file(path)


class KnownPanel:
    """Each stack keeps its own choices, so one subject's maps never act on another's scan."""

    changed = Signal()

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self._stack: Image | None = None
        self._key: Any = None
        self._chosen: dict[Any, list[Any]] = {}

        self.mask = Input(
            "mask",
            "Mask",
            "The voxels to fit: all but the background, all, or those of a Labels layer or file.",
            [("Automatic", AUTOMATIC), ("None", None)],
        )
        self.b1 = Input(
            "b1",
            "B1",
            "What scales the flip angles: one value, or a map, as a ratio or in percent.",
            [("Nominal", None), ("One value", _ONE_VALUE)],
        )
        self.b1_value = Number(1, 0, 1000, "Actual over nominal flip angle.", 0.05)
        self._b1_row = row("B1 (ratio)", self.b1_value)
        self.df = Input(
            "df",
            "df map (Hz)",
            "A measured field map, used in place of the df range. For bSSFP only.",
            [("None: search the range", None)],
        )
        self.basis = Input(
            "basis",
            "Subspace basis",
            "For a stack of coefficients: the matrix that turns them into frames.",
            [("None: the stack holds frames", None)],
        )
        self._inputs = (self.mask, self.b1, self.df, self.basis)
        self.details = Fold(
            "B1, df map, basis",
            "Measured maps, and the basis of a subspace reconstruction.",
            [self.b1.widget, self._b1_row, self.df.widget, self.basis.widget],
        )
        for each in self._inputs:
            each.changed.connect(self._update)
        self._update()

    @property
    def df_known(self) -> bool:
        return self.df.choice.chosen is not None

    def follow(self, stack: Image | None) -> None:
        """Turn to a stack's layer, or list the layers anew."""
        source = None if stack is None else source_of(stack)
        self._chosen[self._key] = now = [each.choice.chosen for each in self._inputs]
        self._key = source and source.identity
        fresh = [FROM_STACK] * len(now)
        if source is not None and source.stack is not None:
            fresh[-1] = source.options.get("basis", FROM_STACK)  # it was needed to read the stack
        layers = self._viewer.layers
        labels = [layer for layer in layers if is_drawn_labels(layer)]
        images = [layer for layer in layers if _could_be_map(layer, stack)]
        for each, offered, chosen in zip(
            self._inputs, (labels, images, images, []), self._chosen.get(self._key, fresh),
            strict=True,
        ):  # fmt: skip
            each.offer(source, offered, chosen)
        if [each.choice.chosen for each in self._inputs] != now:
            self._update()

    def allow_df(self, allowed: bool) -> None:
        self.df.widget.enabled = allowed

    def options(self) -> dict[str, Any]:
        """Keywords of a ``Request``."""
        options = {each.name: each.choice.chosen for each in self._inputs}
        if options["b1"] == _ONE_VALUE:
            options["b1"] = self.b1_value.value
        if not self.df.widget.enabled:
            del options["df"]
        return {name: value for name, value in options.items() if value is not None}

    def basis_hint(self) -> dict[str, Any]:
        """The keyword with which ``read_stack`` can find a stack's axis of coefficients."""
        path = self.basis.choice.chosen
        return {"basis": path} if isinstance(path, Path) else {}

    def _update(self) -> None:
        self._b1_row.visible = self.b1.choice.chosen == _ONE_VALUE
        used = sum(each.choice.chosen is not None for each in self._inputs[1:])
        self.details.mention([f"{used} in use"] * bool(used))
        self.changed.emit()


def _could_be_map(layer: Layer, stack: Image | None) -> bool:
    """Any image but a stack, and the maps that the next fit of this stack will overwrite."""
    if not isinstance(layer, Image) or layer is stack:
        return False
    if (result := result_in(layer.metadata)) is not None:
        return map_of(layer) == "df" and (stack is None or result.key != stack.unique_id)
    return not isinstance(layer.data, StackView) or layer.ndim <= 3
