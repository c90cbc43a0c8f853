"""Which stack is fitted, and how its file or layer is read."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ... import io
from ..display.raw_images import raw_images
from ..display.source import StackView
from ..state.study import Study
from ..wording import LABELS
from .controls import Choice, Fold, Line, ask_for_files, button, column, row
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
        self.note, self.question = Notes(), Question(self._answer)
        self.widget = column(row("Stack", self.stack, self.open_button), self.note, self.question)

        self.time_axis = Choice(tooltip="The axis of the file or layer along which frames lie.")
        self.parts = Choice(tooltip="How a file of real numbers holds complex ones.")
        self.phase_unit = Choice(tooltip="The unit in which the file holds the phase.")
        self.use_frames = Line(
            "The frames to fit if the stack has extra ones, as START:STOP counted from 0, such as "
            "5:1005.",
            placeholder="all",
        )
        self.window = Line(
            "For frames that are averages of the acquired ones: 48 for a sliding window of 48 "
            "frames, 20,10 for whole windows of 20 frames that are 10 apart, or a matrix's file.",
            placeholder="none",
        )
        self.variable = Line("The array's name, in a file that holds several.", "automatic")
        self.second = Choice(tooltip="A layer that makes a magnitude or real stack complex.")
        self.second_kind = Choice(
            [("phase", "phase"), ("imaginary", "imaginary")],
            tooltip="Phase, in radians or Siemens integers, or the imaginary part.",
        )
        names = ("time_axis", "parts", "phase_unit", "use_frames", "variable")
        self.details = Fold(
            "Details",
            "The time axis, the frames to use, their window, and where the phase is.",
            [
                *(row(LABELS[name], getattr(self, name)) for name in names),
                row(LABELS["window"], self.window),
                row("Second layer", self.second, self.second_kind),
            ],
        )
        self.stack.picked.connect(lambda: study.turn_to(self.stack.chosen))
        for name in names:
            self._connect(name, getattr(self, name))
        self.window.edited.connect(self._set_window)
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
        others = others if getattr(entry.trouble, "option", "") == "time_axis" else {}
        others["Leave it unopened"] = study.dismiss
        self.question.ask(entry.trouble, **(others if entry.path else {}))

        lengths: tuple[int, ...] = stack.file_shape if stack else ()
        if source and entry.layer and not isinstance(entry.layer.data, StackView):
            lengths = source.data.shape
        axes = {n: f"Axis {n} ({size} long)" for n, size in enumerate(lengths)}
        self._offer("time_axis", axes, bool(axes))
        has_images = entry.file is not None and not entry.is_raw
        self._offer("parts", io.PARTS, has_images)
        self._offer("phase_unit", io.PHASE_UNITS, has_images)
        for name in "use_frames", "variable":
            getattr(self, name).show_text(entry.reading.get(name, ""))
            getattr(self, name).enabled = has_images
        self.window.show_text(_as_typed(entry.known.get("window", "")))
        self.window.enabled = not entry.is_raw

        is_real = source is not None and source.data.dtype.kind != "c"
        layers = [each.layer for each in study.entries if each.layer and each is not entry]
        named = [("None", None), *((layer.name, layer) for layer in layers if is_real)]
        self.second.offer(named, entry.second and entry.second[0])
        if entry.second:
            self.second_kind.offer([(n, n) for n in self.second_kind.offered], entry.second[1])
        self.second.enabled, self.second_kind.enabled = is_real, entry.second is not None
        in_use = [f"{len(entry.reading)} set"] * bool(entry.reading)
        in_use += ["window"] * ("window" in entry.known)
        self.details.mention(in_use + ([f"with {entry.second[1]}"] if entry.second else []))

    def _offer(self, name: str, labels: Mapping[Any, str], enabled: bool) -> None:
        control, chosen = getattr(self, name), self._study.current.reading.get(name)
        labels = {None: "Automatic", **labels}
        labels.setdefault(chosen, str(chosen))
        control.offer([(text[:1].upper() + text[1:], v) for v, text in labels.items()], chosen)
        control.enabled = enabled

    def _connect(self, name: str, control: Choice | Line) -> None:
        if isinstance(control, Line):
            control.edited.connect(lambda text: self._answer(name, text or None))
        else:
            control.picked.connect(lambda: self._answer(name, control.chosen))

    def _answer(self, option: str, value: object) -> None:
        if value is None:
            self._study.current.reading.pop(option, None)
        else:
            self._study.current.answer(option, value)
        self._study.touch()

    def _set_window(self, text: str) -> None:
        self._study.current.choose("window", text or None)
        self._study.touch()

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


def _as_typed(window: object) -> str:
    if isinstance(window, tuple):
        return ",".join(map(str, window))
    return "a matrix" if hasattr(window, "shape") else str(window)
