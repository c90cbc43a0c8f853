"""The open stacks, the one that the widget shows, and how files that arrive find their stack."""

from collections.abc import Hashable
from pathlib import Path

from napari import Viewer
from napari.layers import Image, Labels, Layer
from napari.types import FullLayerData
from napari.utils.events import Event
from psygnal import Signal

from ... import io
from ...matching.windows import stored_frames
from ...pipeline import Protocol
from ...pipeline.settings import READING
from ..display import anatomy, layers
from ..display.result import Result
from ..display.scene import scene_of
from ..display.source import StackView, layer_name, read_source, source_of, stack_layer
from . import dropped_maps
from .entry import OpenProtocol, StackEntry
from .layer_fit import EDITS
from .raw_scan import raw_source
from .time_axis import read_again, settle_time_axis, show_again

#: Questions that a borrowed schedule or basis may raise, and still be this stack's.
_ABOUT_THE_FILE = ("variable", "parts", "time_axis", "phase_unit", "trajectory_unit")


def study_of(viewer: Viewer) -> "Study":
    """The viewer's study, which outlives the widget."""
    scene = scene_of(viewer)
    scene.study = scene.study or Study(viewer)
    return scene.study


class Study:
    """Whoever changes an entry calls ``touch``, and ``changed`` then tells every panel."""

    changed = Signal()
    protocol_loaded = Signal(Protocol)

    def __init__(self, viewer: Viewer) -> None:
        self._viewer, self._scene = viewer, scene_of(viewer)
        self.current = StackEntry()
        self.entries = [self.current]
        self._seen: set[Hashable] = set()
        self._opening = False
        self.search: Protocol | None = None  # as the widget has it, for when that is reopened

    @property
    def result(self) -> Result | None:
        return self.result_of(self.current)

    def result_of(self, entry: StackEntry) -> Result | None:
        return layers.result_of(self._viewer, entry.key)

    def name_of(self, entry: StackEntry) -> str:
        if entry.layer is not None:
            return str(entry.layer.name)
        if entry.path is not None:
            return f"{layer_name(entry.path)} (not open yet)"
        if result := self.result_of(entry):
            return result.name if result.copy_of else f"{result.name} (maps only)"
        return "Next stack" if len(self.entries) > 1 else "None"

    def fitted(self) -> list[tuple[StackEntry, Result]]:
        """The stacks that have maps, the fits that were kept, and saved maps that are open."""
        return [(entry, result) for entry in self.entries if (result := self.result_of(entry))]

    def reset(self) -> None:
        """Put the current stack back to the defaults, and unload the protocol from all."""
        for entry in self.entries:
            entry.drop_protocol()
        self.current.reset()
        self.touch()

    def is_blank(self, entry: StackEntry) -> bool:
        return not (entry.source or entry.path or entry.running or self.result_of(entry))

    def stacks(self) -> list[StackEntry]:
        """Those for Run all: not an anatomical image, or the second part of another."""
        parts = [entry.second[0] for entry in self.entries if entry.second]
        viewed = {layer.metadata.get("view_of") for layer in self._viewer.layers}
        return [
            entry
            for entry in self.entries
            if entry.path or (entry.source and entry.layer not in parts and entry.key not in viewed)
            if entry is self.current or entry.path or self.result_of(entry) or _is_stack(entry)
        ]

    def turn_to(self, entry: StackEntry) -> None:
        self.current = entry
        self._scene.turn_to(entry.key)
        self.touch()

    def touch(self) -> None:
        self.settle(self.current)
        self.changed.emit()

    def answer(self, option: str, value: object) -> None:
        """Give the current stack a setting."""
        self.current.answer(option, value)
        self.touch()

    def open(self, path: Path) -> None:
        """Open a stack, or keep it waiting for the schedule, basis or answer that it needs."""
        entry = next((each for each in self.entries if each.path == path), None) or self._fresh()
        entry.path = path
        if entry is not self.current:
            self.current.lend(entry)
        dropped_maps.claim(entry, self.entries)
        self.turn_to(entry)

    def dismiss(self) -> None:
        """Leave the current file unopened."""
        self.current.path = self.current.error = None
        for name in READING:
            self.current.choose(name, None)
        if len(self.entries) > 1:
            self.entries.remove(self.current)
        self.turn_to(self.entries[-1])

    def take(self, path: Path, what: str) -> None:
        """Give the current stack a "protocol", a "schedule" or a "basis".

        A schedule or basis that cannot be its own waits for the next stack.
        """
        if what == "protocol":
            protocol = Protocol.load(path)
            self.protocol_loaded.emit(protocol)
            self.current.adopt(OpenProtocol(path.name, protocol))
            return self.touch()

        def give(entry: StackEntry) -> StackEntry:
            if what == "basis":
                entry.choose("basis", path)
            else:
                entry.choose_schedule(entry.schedule.with_file(path))
            return entry

        entry = self.current
        if self.result and not (entry.layer and _suits(give(entry.for_layer(entry.layer)), what)):
            entry = self._fresh()
        self.turn_to(give(entry))

    def expects(self, path: Path) -> bool:
        """Whether an image is the stack for a schedule or a basis that was dropped ahead of it."""
        entry = self.current
        if not self.is_blank(entry) or entry.borrowed:
            return False
        shape, schedule = io.read_image(path).data.shape, entry.schedule_or_none()
        has_frames = schedule is not None and schedule.frames in shape
        return len(shape) > 2 - has_frames and (has_frames or "basis" in entry.chosen)

    def settle(self, entry: StackEntry) -> None:
        """Read an entry's file with all that is known now. What is still open is its error."""
        entry.error = None
        if entry.file is None or entry.running:
            return
        try:
            options = entry.stack_options()
            if entry.layer is None:
                source = raw_source(entry) if entry.is_raw else read_source(entry.file, **options)
                self._add(entry, stack_layer(source, layer_name(entry.file)))
            elif entry.is_raw:
                show_again(self._viewer, entry.layer, raw_source(entry))
            else:
                read_again(self._viewer, entry.layer, options)
        except (ValueError, OSError) as error:
            entry.error = error
        is_about_the_file = getattr(entry.error, "option", None) in _ABOUT_THE_FILE
        is_idle = entry.error is None and not entry.has_coefficients
        for name in sorted(entry.borrowed):
            if (entry.error and not is_about_the_file) or (name == "basis" and is_idle):
                entry.give_back(name)
                return self.settle(entry)

    def put_time_first(self, entry: StackEntry) -> StackEntry:
        """The entry to fit: this one, or that of a view of its layer with time first."""
        assert entry.layer is not None
        layer, second = settle_time_axis(
            self._viewer, entry.layer, entry.second, entry.stack_options(), ask=True
        )
        if layer is not entry.layer:
            view = entry.for_layer(layer)
            self.entries = [each for each in self.entries if each.key != view.key] + [view]
            entry = view
        entry.second = second
        return entry

    def layers_changed(self) -> None:
        """Keep an entry for each stack and result, and turn to one that was just opened."""
        listed, turn = self._viewer.layers, None
        for entry in list(self.entries):
            had_stack = entry.layer is not None or entry.key in self._seen
            self._forget_deleted(entry)
            if had_stack and self.is_blank(entry):
                self.entries.remove(entry)
        for layer in [layer for layer in listed if layer.unique_id not in self._seen]:
            turn = self._enter_layer(layer, turn or self.current) or turn
        self._seen = {key for x in listed for key in (x.unique_id, layers.key_of(x))}
        self._seen |= {entry.key for entry in self.entries if entry.running}
        if turn is None and self.current not in self.entries:
            stacks = [each for each in self.entries if _is_stack(each) or self.result_of(each)]
            turn = stacks[-1] if stacks else self._fresh()
            if not stacks:
                self.current.lend(turn)
        if self._opening or turn is None:
            self.changed.emit()
        else:
            self.turn_to(turn)

    def _enter_layer(self, layer: Layer, before: StackEntry) -> StackEntry | None:
        """Give a new layer its entry, and return that if the widget should turn to it."""
        key, result = layers.key_of(layer), layers.result_in(layer.metadata)
        if isinstance(layer, Labels):
            layer.events.paint.connect(self._edited)
        if result is None:
            layer.events.data.connect(self._edited)
        if dropped_maps.DROPPED in layer.metadata:
            dropped_maps.give_to_a_stack(layer, before, self.entries)
            return None
        known = next((entry for entry in self.entries if entry.key == key), None)
        if result is not None:
            if known is None:
                self.entries.append(StackEntry(key))
            return None if known or result.copy_of else self.entries[-1]
        if not isinstance(layer, Image) or layers.DIFFERENCE in layer.metadata:
            return None
        if known is not None:
            known.layer = layer
            return None
        is_opened = isinstance(layer.data, StackView) and "view_of" not in layer.metadata
        if is_opened and self.is_blank(before):
            before.key, before.layer = key, layer
            if "schedule" in before.borrowed and source_of(layer).has_schedule:
                before.give_back("schedule")
            dropped_maps.claim(before, self.entries)
            return before
        entry = StackEntry(key, layer)
        self.entries.append(entry)
        if anatomy.FILE in layer.metadata and (anatomy.is_anatomy(layer) or layer.ndim < 3):
            return None
        if not source_of(layer).code:
            before.lend(entry)
            dropped_maps.claim(entry, self.entries)
        if is_opened:
            return None if _looks_like_a_part(layer, before.layer) else entry
        is_larger = before.layer is not None and not before.file and layer.ndim > before.layer.ndim
        is_larger = is_larger and not (_is_stack(before) or self.result_of(before))
        if self.is_blank(before):
            self.entries.remove(before)
            return entry
        return entry if is_larger else None

    def _forget_deleted(self, entry: StackEntry) -> None:
        listed = self._viewer.layers
        if entry.layer is not None and entry.layer not in listed:
            entry.layer = entry.error = None
        if entry.second and entry.second[0] not in listed:
            entry.second = None
        for name, pair in list(entry.displaced.items()):
            if any(isinstance(each, Layer) and each not in listed for each in pair):
                del entry.displaced[name]
        for name, value in list(entry.chosen.items()):
            if isinstance(value, Layer) and value not in listed:
                entry.choose(name, None)

    def _fresh(self) -> StackEntry:
        if (blank := next(filter(self.is_blank, self.entries), None)) is None:
            self.entries.append(blank := StackEntry())
        return blank

    def _add(self, entry: StackEntry, layer_data: FullLayerData) -> None:
        layer = Layer.create(*layer_data)
        entry.key, entry.layer, entry.path = layer.unique_id, layer, None
        self._opening = True
        try:
            self._viewer.add_layer(layer)
        finally:
            self._opening = False
        if "schedule" in entry.borrowed and source_of(layer).has_schedule and not entry.is_raw:
            entry.give_back("schedule")
        if entry is self.current:
            self._scene.turn_to(entry.key)

    def _edited(self, event: Event) -> None:
        layer = event.source
        layer.metadata[EDITS] = layer.metadata.get(EDITS, 0) + 1
        if any(layer is value for value in self.current.chosen.values()):
            self.changed.emit()


def _suits(entry: StackEntry, what: str) -> bool:
    """Whether a stack that has been fitted has the length that its schedule or basis now asks."""
    source, schedule = entry.source, entry.schedule_or_none()
    assert source is not None
    try:
        basis = entry.basis()
        frames = schedule and stored_frames(entry.window(), schedule.frames)
    except ValueError:
        return True  # its question is asked here
    if what == "basis":
        return (
            entry.has_coefficients
            and basis is not None
            and source.data.shape[0] <= min(basis.shape)
        )
    if schedule is None:
        return True
    if entry.has_coefficients:
        own = source.stack and source.stack.basis
        return frames in getattr(own if basis is None else basis, "shape", ())
    return bool(frames == source.data.shape[0])


def _is_stack(entry: StackEntry) -> bool:
    layer = entry.layer
    return layer is not None and (
        isinstance(layer.data, StackView) or source_of(layer).has_schedule
    )


def _looks_like_a_part(new: Image, chosen: Image | None) -> bool:
    """Whether a layer is likelier the chosen stack's phase than the next stack to fit."""
    if chosen is None or new.data.shape != chosen.data.shape or source_of(new).has_schedule:
        return False
    named_so = any(word in new.name.lower() for word in ("ph", "im", "ang"))
    return named_so and all(source_of(layer).data.dtype.kind != "c" for layer in (new, chosen))
