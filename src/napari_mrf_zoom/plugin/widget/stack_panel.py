"""Which stack is fitted, and how its file or layer is read."""

from collections.abc import Callable
from pathlib import Path

from ...pipeline.options import STACK
from ...pipeline.settings import READING, options_in
from ..display.raw_images import raw_images
from ..display.source import StackView
from ..state.study import Study
from ..wording import LABELS
from .controls import Choice, Fold, ask_for_files, button, column, row
from .form import Form
from .notes import Notes, Question

_ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")


class StackPanel:
    """``open_files`` opens what is chosen under Open…, and ``as_image`` a file that is no stack."""

    def __init__(
        self,
        study: Study,
        open_files: Callable[[list[Path]], None],
        as_image: Callable[[Path], None],
    ) -> None:
        self._study, self._open_files, self._as_image = study, open_files, as_image
        self.stack = Choice(
            tooltip="The stack to fit. All the settings below belong to this stack."
        )
        self.open_button = button(
            "Open…",
            "Open a stack, with its schedule, basis and maps if you like, or saved maps. For Zarr, "
            "choose the zarr.json or .zarray file in its folder.",
            self._browse,
        )
        self.note, self.question = Notes(), Question(study.answer)
        self.widget = column(row("Stack", self.stack, self.open_button), self.note, self.question)

        self.time_axis = Choice(tooltip="The axis of the file or layer along which frames lie.")
        self.form = Form(options_in(STACK, but=("time_axis", "basis")), study.answer)
        self.second = Choice(tooltip="A layer that makes a magnitude or real stack complex.")
        self.second_kind = Choice(
            [("phase", "phase"), ("imaginary", "imaginary")],
            tooltip="Phase, in radians or Siemens integers, or the imaginary part.",
        )
        self.details = Fold(
            "Details",
            "The time axis, the frames to use, their window, and where the phase is.",
            [
                row(LABELS["time_axis"], self.time_axis),
                *self.form.other_rows(),
                row("Second layer", self.second, self.second_kind),
            ],
        )
        self.stack.picked.connect(lambda: study.turn_to(self.stack.chosen))
        self.time_axis.picked.connect(lambda: study.answer("time_axis", self.time_axis.chosen))
        self.second.picked.connect(self._pick_second)
        self.second_kind.picked.connect(self._pick_second)

    def follow(self) -> None:
        study, entry = self._study, self._study.current
        source, stack = entry.source, entry.source and entry.source.stack
        self.stack.offer([(study.name_of(each), each) for each in study.entries], entry)
        if source is not None:
            kind = "complex" if source.data.dtype.kind == "c" else "real"
            shape = " × ".join(map(str, source.data.shape))
            if (images := raw_images(source)) and images.finished is None:
                kind = "once Run has reconstructed this raw scan"
            self.note.say(f"{shape}, {kind}.", stack.notes if stack else ())
        elif study.is_blank(entry):
            self.note.say("Drop a stack on napari, or try File > Open Sample.")
        else:
            self.note.say()
        others = {"It is no stack: show it as an image": self._show_as_image}
        others = others if getattr(entry.error, "option", "") == "time_axis" else {}
        others["Leave it unopened"] = study.dismiss
        self.question.ask(entry.error, **(others if entry.path else {}))

        lengths: tuple[int, ...] = stack.file_shape if stack else ()
        if source and entry.layer and not isinstance(entry.layer.data, StackView):
            lengths = source.data.shape
        axes = {None: "Automatic"} | {
            n: f"Axis {n} ({size} long)" for n, size in enumerate(lengths)
        }
        axes.setdefault(chosen := entry.chosen.get("time_axis"), f"Axis {chosen}")
        self.time_axis.offer([(text, axis) for axis, text in axes.items()], chosen)
        self.time_axis.enabled = bool(lengths)
        self.form.show(entry.chosen)
        for name, control in self.form.items():
            control.enabled = not entry.is_raw and (entry.file is not None or name == "window")

        is_real = source is not None and source.data.dtype.kind != "c"
        layers = [each.layer for each in study.entries if each.layer and each is not entry]
        named = [("None", None), *((layer.name, layer) for layer in layers if is_real)]
        self.second.offer(named, entry.second and entry.second[0])
        if entry.second:
            self.second_kind.offer([(n, n) for n in self.second_kind.offered], entry.second[1])
        self.second.enabled, self.second_kind.enabled = is_real, entry.second is not None
        in_use = [f"{count} set"] if (count := len(entry.among(READING))) else []
        in_use += ["window"] * ("window" in entry.chosen)
        self.details.mention(in_use + ([f"with {entry.second[1]}"] if entry.second else []))

    def _pick_second(self) -> None:
        layer = self.second.chosen
        self._study.current.second = None if layer is None else (layer, self.second_kind.chosen)
        self._study.touch()

    def _show_as_image(self) -> None:
        if (path := self._study.current.path) is not None:
            self._study.dismiss()
            self._as_image(path)

    def _browse(self) -> None:
        paths = ask_for_files("Open an MRF stack", several=True)
        self._open_files([path.parent if path.name in _ZARR_MARKERS else path for path in paths])
