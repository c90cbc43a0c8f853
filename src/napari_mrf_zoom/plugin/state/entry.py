"""All that the widget knows about one stack, apart from the search, which all stacks share."""

import dataclasses
import os
import uuid
import weakref
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from napari.layers import Image, Layer
from numpy.typing import NDArray

from ... import io
from ...physics import Schedule
from ...pipeline import Protocol, Suggestion
from ...pipeline.options import MAPS, RAW, STACK
from ...pipeline.scan import basis_of, window_of
from ...pipeline.settings import RAW_SETTINGS, READING, options_in, stated
from ...pipeline.values import AUTOMATIC, NONE, same
from ...search import Range
from ..display.raw_images import raw_images
from ..display.result import Result
from ..display.source import StackSource, source_of
from .layer_fit import SecondPart, Settings
from .schedule_choice import LoadedSchedule, NamedSchedule, ScheduleChoice

#: What goes with a map's file, and is forgotten when another is chosen.
OF_A_MAP = {
    "mask": ("mask_volume",),
    "b1": ("b1_nominal", "b1_volume"),
    "df": ("df_scale", "df_volume"),
}
#: The settings of a protocol that each stack has for itself.
OF_A_STACK = (*options_in(STACK, RAW, MAPS), "df")


class OpenProtocol(NamedTuple):
    name: str
    protocol: Protocol


@dataclass
class FitReport:
    """What the last run of a stack has to say. It holds while ``result`` is the stack's."""

    text: str = ""
    error: Exception | None = None
    notes: tuple[str, ...] = ()
    suggestions: tuple[Suggestion, ...] = ()
    result: weakref.ref[Result] | None = None
    done: float = 0.0


@dataclass(eq=False)
class StackEntry:
    """One line of the Stack control: a layer, a file that waits for an answer, or maps alone.

    With none of these it collects what is dropped ahead of a stack.

    Attributes
    ----------
    chosen
        Settings named in ``OF_A_STACK``, and the stack's own labels as "regions". Those that are
        absent have their defaults.
    borrowed
        Of "schedule" and "basis", what came from another stack and goes back if it does not suit.
    displaced
        For each map that was dropped since the last fit, its layer and the setting before it.
    error
        Why the stack cannot be read with these settings.
    """

    key: Hashable = field(default_factory=uuid.uuid4)
    layer: Image | None = None
    path: Path | None = None
    second: SecondPart = None
    schedule: ScheduleChoice = field(default_factory=ScheduleChoice)
    chosen: Settings = field(default_factory=dict)
    protocol: OpenProtocol | None = None
    borrowed: set[str] = field(default_factory=set)
    displaced: dict[str, tuple[Layer, object]] = field(default_factory=dict)
    error: Exception | None = None
    report: FitReport | None = None
    running: bool = False
    _basis: tuple[object, NDArray[Any] | None] | None = None

    @property
    def source(self) -> StackSource | None:
        return None if self.layer is None else source_of(self.layer)

    @property
    def file(self) -> Path | None:
        source = self.source
        return source.stack.path if source and source.stack else self.path

    @property
    def is_raw(self) -> bool:
        return io.is_raw(self.path) if self.path else raw_images(self.source) is not None

    def load_schedule(self) -> LoadedSchedule:
        choice, source = self.schedule, self.source
        images, stack = raw_images(source), source and source.stack
        if images and stack and choice.files_for(source) == stack.schedule_files:
            choice = ScheduleChoice(choice.origin, images.measured | choice.given)
        return choice.load(source)

    def schedule_or_none(self) -> Schedule | None:
        try:
            return self.load_schedule().schedule
        except (ValueError, OSError):
            return None

    def choose_schedule(self, choice: ScheduleChoice) -> None:
        self.schedule = choice
        self.borrowed.discard("schedule")

    def among(self, names: Collection[str]) -> Settings:
        return {name: value for name, value in self.chosen.items() if name in names}

    def choose(self, name: str, value: object) -> None:
        """None, False and ``...`` bring back the default."""
        for each in name, *OF_A_MAP.get(name, ()):
            self.chosen.pop(each, None)
        if not any(value is default for default in (None, False, ...)):
            self.chosen[name] = value
        self.borrowed.discard(name)
        self.displaced.pop(name, None)

    def answer(self, option: str, value: object) -> None:
        """Take a setting, or the answer to an ``AmbiguousInput``."""
        if option in OF_A_STACK:
            self.choose(option, value)
        else:
            self.answer_schedule(option, value)

    def answer_schedule(self, option: str, value: object) -> None:
        given = io.answered(self.schedule.given, option, value)
        self.choose_schedule(ScheduleChoice(self.schedule.origin, given))

    def stack_options(self) -> Settings:
        """The keywords of ``read_stack``, with what the schedule and the basis tell."""
        options = self.among(READING)
        if schedule := self.schedule_or_none():
            options["frames"] = schedule.frames
        elif self.layer is None and self.schedule.given and not self.schedule.origin:
            options["schedule_options"] = self.schedule.given
        if (basis := self.basis()) is not None:
            options["basis"] = basis
        if (window := self.window()) is not None:
            options["window"] = window
        return options

    def window(self) -> Any:
        """The windows over which the frames were averaged, as ``fit`` takes them."""
        return window_of(Protocol(window=self.chosen.get("window")).window, self.file)

    def basis(self) -> NDArray[Any] | None:
        """The basis that was chosen, if it is not the stack's own."""
        chosen = self.chosen.get("basis")
        if not isinstance(chosen, str | Path):
            return chosen
        if self._basis is None or self._basis[0] != chosen:
            self._basis = chosen, basis_of(os.fspath(chosen), self.file)
        return self._basis[1]

    @property
    def has_coefficients(self) -> bool:
        source, chosen = self.source, self.chosen.get("basis")
        if isinstance(chosen, str) and chosen == NONE:
            return False
        if source and source.stack:
            return source.stack.basis is not None
        return chosen is not None

    def settings(self) -> Settings:
        """Its part of the keywords of a ``LayerFit``, but for the schedule."""
        source = self.source
        unused = {"regions", *RAW_SETTINGS, *(READING if source and not self.file else ())}
        settings = self.among(self.chosen.keys() - unused)
        if not (source and source.has("mask")):
            settings.setdefault("mask", AUTOMATIC)
        if source and source.stack and source.stack.basis is None:
            settings.pop("basis", None)  # the stack holds frames, as its notes say
        return settings

    def adopt(self, opened: OpenProtocol) -> None:
        """Take a protocol's settings. Files and layers chosen here stay, where it names none."""
        protocol, settings = opened.protocol, stated(opened.protocol)
        own = {n: v for n, v in self.chosen.items() if n in READING or isinstance(v, Path | Layer)}
        source, self.protocol = self.source, opened
        self.chosen = ({} if source and source.has("mask") else {"mask": NONE}) | own
        self.chosen |= {name: settings[name] for name in OF_A_STACK if name in settings}
        if isinstance(self.chosen.get("df"), Range):
            del self.chosen["df"]  # the search has it
        if protocol.schedule is not None:
            held = NamedSchedule(opened.name, protocol.schedule, protocol.schedule_notes)
            self.choose_schedule(ScheduleChoice(held))
        elif protocol.schedule_options or (source and source.has_schedule):
            self.choose_schedule(ScheduleChoice((), dict(protocol.schedule_options)))

    def drop_protocol(self) -> None:
        """Forget all that came from its protocol: the schedule and the way of reading too."""
        if self.protocol is not None:
            for name in stated(self.protocol.protocol).keys() & OF_A_STACK:
                if not isinstance(self.chosen.get(name), Path | Layer):
                    self.choose(name, None)
            if same(self.chosen.get("mask"), NONE):
                self.choose("mask", None)
            self.schedule = self.schedule.as_read()
        self.protocol = None

    def reset(self) -> None:
        """Go back to the defaults. The schedule's file, the way of reading and the labels stay."""
        self.drop_protocol()
        self.schedule = self.schedule.as_read()
        self.chosen = self.among((*options_in(STACK), "regions"))

    def lend(self, other: "StackEntry") -> None:
        """Give another stack the protocol in use here, or else what it lacks.

        A mask, B1 map or df map is never lent: it belongs to one subject.
        """
        source = other.source
        if self.protocol is not None:
            other.adopt(self.protocol)
            other.chosen |= {n: v for n, v in self.chosen.items() if isinstance(v, float | Range)}
            if isinstance(self.schedule.origin, NamedSchedule):
                other.choose_schedule(self.schedule)
        if isinstance(self.chosen.get("b1"), Range) and not (source and source.has("b1")):
            other.chosen.setdefault("b1", self.chosen["b1"])
        if self.schedule.origin and not other.schedule.exists_for(source):
            other.schedule = self.schedule
            other.borrowed.add("schedule")
        has_basis = "basis" in other.chosen or (
            source and (source.has("basis") or not source.stack)
        )
        if "basis" in self.chosen and not has_basis:
            other.chosen["basis"] = self.chosen["basis"]
            other.borrowed.add("basis")

    def give_back(self, name: str) -> None:
        if name == "basis":
            self.choose("basis", None)
        else:
            self.choose_schedule(ScheduleChoice())

    def for_layer(self, layer: Image) -> "StackEntry":
        """The same choices, for another view of the stack."""
        copies = {name: getattr(self, name).copy() for name in ("chosen", "borrowed", "displaced")}
        return dataclasses.replace(self, key=layer.unique_id, layer=layer, report=None, **copies)
