"""The settings of a fit. ``Protocol`` describes them, and adds saving, loading and running.

Each setting is declared once, as a field of ``Settings``. Its check, its key in the JSON file and
its flag on the command line all follow from that declaration.
"""

import dataclasses
import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .. import io
from ..fitting import DEFAULT_DF, DEFAULT_T1, DEFAULT_T2
from ..matching.parameters import PARAMETERS
from ..notes import advice, keyword, named
from ..physics import Schedule
from ..search import PaperZoom, Range
from . import values
from .values import Array

#: The sections of the command's help.
STACK, MAPS, SEARCH = "stack", "maps that go with a scan", "search"
RAW = "raw scans"
RAW_SETTINGS = ("rank", "pulseq", "trajectory", "trajectory_unit", "recentre")
PAPER = "options of --method paper"
_RANGE = ("MIN", "MAX", "STEP")


class Flag(NamedTuple):
    """A setting on the command line.

    ``words`` names what follows the flag: one word, several, or none for a switch. ``convert``
    reads each. ``name`` is needed only where it is not the setting's own.
    """

    section: str
    words: str | tuple[str, ...] | None
    help: str
    convert: Callable[[str], object] = str
    name: str | None = None
    choices: tuple[str, ...] | None = None


def setting(default: object, check: Callable[[object], object], *flags: Flag) -> Any:
    """A field of ``Settings``. It may be None only if that is its default."""

    def checked(value: object) -> object:
        return None if value is None and default is None else check(value)

    takes_files = check in (
        values.file,
        values.file_or_array,
        values.known_or_searched,
        values.window,
    )
    metadata = {"check": checked, "flags": flags, "file": takes_files}
    return dataclasses.field(default_factory=lambda: default, metadata=metadata)


def choice(default: str | None, choices: Iterable[str], section: str, help: str) -> Any:
    words = tuple(choices)
    flag = Flag(section, "|".join(words), help, str.lower, choices=words)
    return setting(default, values.one_of(*words), flag)


def switch(default: bool, section: str, help: str) -> Any:
    return setting(default, values.switch, Flag(section, None, help))


def range_flag(parameter: str, default: Range) -> Flag:
    numbers = f"{default.min:g} {default.max:g} {default.step:g}"
    return Flag(SEARCH, _RANGE, f"in {PARAMETERS[parameter].unit} (default: {numbers})", float)


def number_or_text(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return word


_METHODS = ("zoom", "exhaustive", "paper")
_DICTIONARIES = ("none", "df", "full")
_OWN = "(default: the stack's own, else none)"


def _volume_of(what: str) -> Any:
    flag = Flag(
        MAPS, "N", f"the volume to use if the {what}'s file holds several, counted from 0", int
    )
    return setting(None, values.whole_number, flag)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Settings:
    """The fields of a ``Protocol``, checked. The rest of the pipeline needs no more of it."""

    variable: str | None = setting(
        None, values.text, Flag(STACK, "NAME", "the stack's name in a file of several arrays")
    )
    time_axis: int | None = setting(
        None, values.whole_number, Flag(STACK, "N", "the file's time axis, counted from 0", int)
    )
    parts: str | None = choice(None, io.PARTS, STACK, "how a real array holds complex numbers")
    phase_unit: str | None = choice(
        None, io.PHASE_UNITS, STACK, "the unit of a phase image that states none"
    )
    use_frames: str | None = setting(
        None,
        values.text,
        Flag(
            STACK,
            "START:STOP[:STEP]",
            "the frames to fit if the stack has extra ones, counted from 0",
        ),
    )
    window: int | tuple[int, int] | str | Array | None = setting(
        None,
        values.window,
        Flag(
            STACK,
            "LENGTH[,STEP]|FILE[:NAME]",
            "for frames that are averages: 48 for a sliding window, 20,10 for windows of 20 frames "
            "that are 10 apart, or a matrix",
        ),
    )
    basis: str | Array | None = setting(
        None,
        values.file_or_array,
        Flag(STACK, "FILE[:NAME]", "the temporal basis, if the stack holds subspace coefficients"),
    )

    rank: int | None = setting(
        None,
        values.whole_number,
        Flag(RAW, "N", "the number of basis vectors (default: for 99.9%% of the energy)", int),
    )
    pulseq: str | None = setting(
        None,
        values.file,
        Flag(RAW, "FILE", "the Pulseq file that was played, if --schedule is another file"),
    )
    trajectory: str | None = setting(
        None,
        values.file,
        Flag(RAW, "FILE", "measured positions in k-space (default: the scan's, else the .seq's)"),
    )
    trajectory_unit: str | None = choice(
        None, io.raw.UNITS, RAW, "the trajectory's unit (default: inferred from how far it reaches)"
    )
    recentre: bool = switch(False, RAW, "shift the samples to the centre of the field of view")

    mask: str | Array | None = setting(
        None,
        values.file_or_array,
        Flag(MAPS, "FILE[:NAME]|auto|none", f"'auto' leaves out the background {_OWN}"),
    )
    b1: Range | float | str | Array | None = setting(
        None,
        values.known_or_searched,
        Flag(MAPS, "FILE[:NAME]|FACTOR|none", f"scales the flips {_OWN}", number_or_text),
        Flag(
            SEARCH, _RANGE, "search B1, as a factor on the flips: 0.5 1.5 0.001", float, "b1-range"
        ),
    )
    b1_nominal: float | None = setting(
        None,
        values.positive_number,
        Flag(MAPS, "VALUE", "the B1 map's value where the flips are nominal", float),
    )
    df_scale: float | None = setting(
        None,
        values.number,
        Flag(MAPS, "FACTOR", "a factor on the df map; -1 reverses its sign", float),
    )
    mask_volume: int | None = _volume_of("mask")
    b1_volume: int | None = _volume_of("B1 map")
    df_volume: int | None = _volume_of("df map")

    t1: Range = setting(DEFAULT_T1, values.search_range, range_flag("t1", DEFAULT_T1))
    t2: Range = setting(DEFAULT_T2, values.search_range, range_flag("t2", DEFAULT_T2))
    df: Range | float | str | Array = setting(
        DEFAULT_DF,
        values.known_or_searched,
        range_flag("df", DEFAULT_DF),
        Flag(MAPS, "FILE[:NAME]|HZ", "a known df, in place of the range", number_or_text, "df-map"),
    )
    omega: float | None = setting(
        None,
        values.number,
        Flag(
            SEARCH,
            "HZ",
            "the spacing of the correlation's peaks (lobes) along df (default: from the TRs)",
            float,
        ),
    )
    smoothing: int = setting(
        0,
        values.whole_number,
        Flag(
            SEARCH,
            "POINTS",
            "the width of a Gaussian that smooths data and model in time: 0, 3, 5... (default: 0)",
            int,
        ),
    )
    weights: str | Array | None = setting(
        None,
        values.file_or_array,
        Flag(
            SEARCH,
            "FILE[:NAME]|auto|none",
            "a weight for each frame; 'auto' finds weights for undersampled frames",
        ),
    )
    neighbours: bool = switch(
        False,
        SEARCH,
        "use neighbouring voxels to choose between the peaks (lobes) of df; with --method paper, "
        "start from the preceding voxel",
    )
    diffusion: float | None = setting(
        None,
        values.number,
        Flag(
            SEARCH,
            "MM2_PER_S",
            "FISP: the known diffusion coefficient, such as 2e-3 for water",
            float,
        ),
    )
    check: bool = switch(True, SEARCH, "test the schedule against the data (default: on)")
    method: str | PaperZoom = choice("zoom", _METHODS, SEARCH, "(default: zoom)")
    dictionary: str | None = choice(
        None, _DICTIONARIES, PAPER, "which signals to simulate in advance (default: df)"
    )
    start: tuple[float, float] | None = setting(
        None,
        values.two_numbers,
        Flag(
            PAPER, ("T1", "T2"), "the initial guess of T1 and T2, in ms (default: 1000 500)", float
        ),
    )

    schedule_options: Mapping[str, Any] = setting({}, values.keywords)
    schedule_notes: tuple[str, ...] = setting((), values.sentences)
    schedule: Schedule | None = setting(None, values.schedule)

    def __post_init__(self) -> None:
        held = self.__dict__
        if isinstance(recipe := self.method, PaperZoom):
            held.update(method="paper", dictionary=recipe.dictionary, start=recipe.start)
            held["neighbours"] = self.neighbours or recipe.neighbours
        for field in dataclasses.fields(self):
            try:
                held[field.name] = field.metadata["check"](given := held[field.name])
            except ValueError as error:
                raise ValueError(
                    named(field.name) + f" is {reprlib.repr(given)}. {error}"
                ) from None
        for name in ("dictionary", "start"):
            if held[name] is not None and self.method != "paper":
                raise ValueError(
                    keyword(name)
                    + " belongs to the published recipe. "
                    + advice("Add {method=paper}.")
                )
        for name in self.schedule_options:
            if name not in io.schedules.OPTIONS:
                raise ValueError(
                    f"schedule_options has no {reprlib.repr(name)}. "
                    f"Use {', '.join(io.schedules.OPTIONS)}."
                )
        if self.schedule is not None and self.schedule_options:
            raise ValueError(
                "schedule_options are for each scan's own schedule, but the protocol holds a "
                "schedule. Change that one, or leave it out."
            )

    def __eq__(self, other: object) -> bool:
        names = vars(self).keys() - {"schedule_notes"}
        return isinstance(other, Settings) and all(
            same(getattr(self, name), getattr(other, name)) for name in names
        )

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in stated(self).items())
        return f"Protocol({', '.join(shown)})"


#: ``Settings`` or ``Protocol``, for a function that returns the class that it was given.
SettingsT = TypeVar("SettingsT", bound=Settings)


def stated(protocol: Settings) -> dict[str, Any]:
    """The settings that differ from the defaults: ``Protocol(**stated(protocol)) == protocol``."""
    defaults = vars(Settings())
    return {name: v for name, v in vars(protocol).items() if not same(v, defaults[name])}


def same(one: object, other: object) -> bool:
    """Equality for settings, which may be arrays with NaN."""
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return np.array_equal(one, other, equal_nan=True)
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(same(one[key], other[key]) for key in one)
    return type(one) is type(other) and one == other
