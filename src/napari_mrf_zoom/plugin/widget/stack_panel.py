"""Which stack is fitted, and how its file or layer is read."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari import Viewer
from napari.layers import Image, Layer
from psygnal import Signal

from ... import io
from ..layers import of_saved_maps, result_in
from ..source import StackView, open_stack, source_of
from ..time_axis import with_time_first
from .controls import Choice, Fold, Note, ask_for_files, button, column, explain, row

_PARTS = [
    ("Automatic", None),
    ("As stored", "none"),
    ("Real half, then imaginary half", "halves"),
    ("Real and imaginary in turn", "interleaved"),
    ("On an axis of length 2", "axis"),
]
_ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")


class StackPanel:
    """``hints`` gives what the other panels know that helps ``read_stack``."""

    changed = Signal()

    def __init__(self, viewer: Viewer, hints: Callable[[], dict[str, Any]]) -> None:
        self._viewer, self._hints = viewer, hints
        self._pending: tuple[Path, dict[str, Any], Image | None] | None = None
        self._asked = ""
        self._known: set[Any] = set()

        self.stack = Choice(tooltip="The image layer that holds one frame for each pulse.")
        self.open_button = button(
            "Open…",
            "Open a stack or saved maps: NumPy, MATLAB, HDF5, NIfTI, BART, ISMRMRD or TIFF. "
            "For Zarr, choose the zarr.json or .zarray file in its folder.",
            self._browse,
        )
        self.note, self.question = Note(), Note()
        self.answer = Choice(tooltip="The ways in which the file can be read.")
        self.answer_button = button("Use this", "Read the file this way.", self._answer)
        self.dismiss_button = button("Dismiss", "Leave the file unopened.", self._dismiss)
        self._answers = row(None, self.answer, self.answer_button, self.dismiss_button)
        self.widget = column(
            row("Stack", self.stack, self.open_button), self.note, self.question, self._answers
        )

        self.time_axis = Choice(tooltip="The axis of the file or layer along which frames lie.")
        self.parts = Choice(_PARTS, tooltip="How a file of real numbers holds complex ones.")
        self.second = Choice(tooltip="A layer that makes a magnitude or real stack complex.")
        self.second_kind = Choice(
            [("phase", "phase"), ("imaginary", "imaginary")],
            tooltip="Phase, in radians or Siemens integers, or the imaginary part.",
        )
        self.details = Fold(
            "Stack details",
            "The time axis, and where the phase is.",
            [
                row("Time axis", self.time_axis),
                row("Complex values", self.parts),
                row("Second layer", self.second, self.second_kind),
            ],
        )
        self.stack.picked.connect(self._stack_changed)
        self.time_axis.picked.connect(lambda: self._reread(time_axis=self.time_axis.chosen))
        self.parts.picked.connect(lambda: self._reread(parts=self.parts.chosen))
        self.second.picked.connect(self._update_second)
        self.second_kind.picked.connect(self._update_second)
        self._dismiss()
        self._stack_changed()

    @property
    def layer(self) -> Image | None:
        return self.stack.chosen

    @property
    def second_part(self) -> tuple[Image, str] | None:
        return None if self.second.chosen is None else (self.second.chosen, self.second_kind.chosen)

    def layers_changed(self) -> None:
        """List the layers that could be stacks, and turn to a stack that was just opened."""
        before = self.layer
        images = [layer for layer in self._viewer.layers if _could_be_stack(layer)]
        fresh = [layer for layer in images if layer.unique_id not in self._known]
        opened = [layer for layer in fresh if isinstance(layer.data, StackView)]
        self._known = {layer.unique_id for layer in images}
        chosen = before if before in images else max(images, key=lambda x: x.ndim, default=None)
        if opened and (before not in images or not _looks_like_a_part(opened[-1], before)):
            chosen = opened[-1]
        self.stack.offer([(layer.name, layer) for layer in images], chosen)
        if self.layer is before:
            self._update_second()
        else:
            self._stack_changed()

    def open(self, path: Path, replacing: Image | None = None, **options: Any) -> None:
        """Add the layers of a file, or ask what is needed to read it."""
        self._dismiss()
        try:
            if replacing is None and not options and io.is_saved_maps(path):
                opened = of_saved_maps(path)
            else:
                opened = [open_stack(path, self._hints(), **options)]
        except io.AmbiguousInput as error:
            self.ask(error, path, options, replacing)
        except (ValueError, OSError) as error:
            self._pending = path, options, replacing
            self.question.say(explain(error), tone="error")
            self._show_answers([])
        else:
            if replacing is not None and replacing in self._viewer.layers:
                self._viewer.layers.remove(replacing)
            for each in opened:
                self.use(self._viewer.add_layer(Layer.create(*each)))
        self._update_reading()

    def use(self, layer: Layer, second: tuple[Image, str] | None = None) -> None:
        if layer in self.stack.offered:
            self.stack.chosen = layer
        if second is not None:
            self.second.chosen = second[0]

    def ask(
        self,
        error: io.AmbiguousInput,
        path: Path,
        options: dict[str, Any],
        replacing: Image | None = None,
    ) -> None:
        self._pending, self._asked = (path, options, replacing), error.option
        self.question.say(str(error), tone="warning")
        self._show_answers(list(zip(error.labels, error.choices, strict=True)))

    def retry(self) -> None:
        """Try the unopened file again, now that a schedule or a basis may tell its axes apart."""
        if self._pending is not None:
            path, options, replacing = self._pending
            self.open(path, replacing, **options)

    def _show_answers(self, entries: list[tuple[str, Any]]) -> None:
        self.answer.offer(entries, chosen=object())
        self._answers.visible = True
        self.answer.visible = self.answer_button.visible = bool(entries)

    def _answer(self) -> None:
        if self._pending is not None:
            self._pending[1][self._asked] = self.answer.chosen
            self.retry()

    def _dismiss(self) -> None:
        self._pending = None
        self.question.say()
        self._answers.visible = False

    def _browse(self) -> None:
        for path in ask_for_files(self.widget, "Open an MRF stack"):
            self.open(path.parent if path.name in _ZARR_MARKERS else path)

    def _reread(self, **changes: Any) -> None:
        if self.layer is None:
            return
        source = source_of(self.layer)
        if source.stack is not None:
            options = {name: v for name, v in (source.options | changes).items() if v is not None}
            self.open(source.stack.path, self.layer, **options)
        elif (axis := changes.get("time_axis")) is not None:
            try:
                self.use(with_time_first(self._viewer, self.layer, axis))
            except ValueError as error:
                self.question.say(str(error), tone="error")
                self._show_answers([])

    def _stack_changed(self) -> None:
        self.second.offer([("None", None)])
        self._update_second()
        self._update_reading()
        if self.layer is None:
            self.note.say("Drop a stack on napari, or try File > Open Sample > MRF ZOOM.")
        else:
            source = source_of(self.layer)
            kind = "complex" if source.data.dtype.kind == "c" else "real"
            shape = " × ".join(map(str, source.data.shape))
            self.note.say(f"{shape}, {kind}.", *getattr(source.stack, "notes", ()))
        self.changed.emit()

    def _update_reading(self) -> None:
        source = None if self.layer is None else source_of(self.layer)
        shape: tuple[int, ...] = ()
        if source is not None and source.stack is not None:
            shape = source.stack.file_shape
        elif source is not None and not isinstance(self.stack.chosen.data, StackView):
            shape = source.data.shape
        axes = [("Automatic", None), *((f"Axis {n} ({k} long)", n) for n, k in enumerate(shape))]
        options = source.options if source else {}
        self.time_axis.offer(axes, options.get("time_axis"))
        self.time_axis.enabled = len(axes) > 1
        self.parts.offer(_PARTS, options.get("parts"))
        self.parts.enabled = source is not None and source.stack is not None

    def _update_second(self) -> None:
        layer = self.layer
        real = layer is not None and source_of(layer).data.dtype.kind != "c"
        others = [other for other in self.stack.offered if real and other is not layer]
        self.second.offer([("None", None), *((other.name, other) for other in others)])
        self.second.enabled = real
        self.second_kind.enabled = self.second_part is not None
        self.details.mention([f"with {self.second_kind.chosen}"] * (self.second_part is not None))


def _could_be_stack(layer: Layer) -> bool:
    return isinstance(layer, Image) and result_in(layer.metadata) is None


def _looks_like_a_part(new: Image, chosen: Any) -> bool:
    """Whether a layer is likelier the chosen stack's phase than the next stack to fit."""
    real = all(source_of(layer).data.dtype.kind != "c" for layer in (new, chosen))
    return real and new.data.shape == chosen.data.shape and source_of(new).schedule is None
