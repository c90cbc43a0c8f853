"""The settings of a fit. ``Protocol`` describes them, and adds saving, loading and running.

Each setting is declared once, as a field of ``Settings``. Its check, its key in the JSON file, its
flag and its control in the widget all follow from that declaration. So does its way to the function
that takes it: ``read_stack`` for the section ``STACK``, the reconstruction for ``RAW``, and ``fit``
for every setting that has the name of one of its keywords.
"""

import dataclasses
import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from .. import io
from ..fitting import DEFAULT_DF, DEFAULT_T1, DEFAULT_T2
from ..matching.parameters import PARAMETERS
from ..notes import advice, keyword, named
from ..physics import Schedule
from ..search import PaperZoom, Range
from . import values
from .options import MAPS, PAPER, RAW, SEARCH, STACK, Option
from .values import Array, same

_RANGE, _FILE = ("MIN", "MAX", "STEP"), "FILE[:NAME]"
_OWN = "the stack's own, else none"


def setting(
    check: Callable[[object], object],
    *option: Any,
    default: object = None,
    also: Option | None = None,
) -> Any:
    """A field of ``Settings``. It may be None only if that is its default.

    ``option`` holds the fields of its ``Option``, if it has one. ``also`` is a second flag.
    """

    def checked(value: object) -> object:
        return None if value is None and default is None else check(value)

    options = [Option(*option)] if option else []
    options = [each._replace(convert=_reader(check, each)) for each in (*options, also) if each]
    metadata = {"check": checked, "options": options, "file": check in values.TAKE_FILES}
    return dataclasses.field(default_factory=lambda: default, metadata=metadata)


def _reader(check: object, option: Option) -> Callable[[str], object]:
    """What reads the words that follow a flag."""
    if isinstance(option.takes, Mapping):
        return str.lower
    if isinstance(option.takes, tuple) or check in (values.number, values.positive_number):
        return float
    if check is values.known_or_searched:
        return values.number_or_text
    return int if check is values.whole_number else str


def choice(section: str, label: str, texts: Mapping[str, str], *rest: str, **default: Any) -> Any:
    return setting(values.one_of(*texts), section, label, texts, *rest, **default)


def switch(section: str, label: str, *rest: str, default: bool = False) -> Any:
    return setting(values.switch, section, label, None, *rest, default=default)


def _range(name: str, default: Range, check: Any = values.search_range, **also: Option) -> Any:
    label, unit = PARAMETERS[name].label, PARAMETERS[name].unit
    usual = f"{default.min:g} {default.max:g} {default.step:g}"
    return setting(check, SEARCH, label, _RANGE, f"in {unit}", usual, default=default, **also)


def _volume_of(name: str, what: str) -> Any:
    help = f"the volume to use if the {what}'s file holds several, counted from 0"
    return setting(values.whole_number, MAPS, f"{name} volume", "N", help)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Settings:
    """The fields of a ``Protocol``, checked. The rest of the pipeline needs no more of it."""

    variable: str | None = setting(
        values.text, STACK, "Variable", "NAME", "the stack's name among several arrays", "automatic"
    )
    time_axis: int | None = setting(
        values.whole_number, STACK, "Time axis", "N", "the file's time axis, counted from 0"
    )
    parts: str | None = choice(
        STACK, "Complex values", io.PARTS, "how a real array holds complex numbers", "automatic"
    )
    phase_unit: str | None = choice(
        STACK, "Phase unit", io.PHASE_UNITS, "the unit of a phase that states none", "automatic"
    )
    use_frames: str | None = setting(
        values.text,
        STACK,
        "Frames to use",
        "START:STOP[:STEP]",
        "the frames to fit if the stack has extra ones, counted from 0, such as 5:1005",
        "all",
    )
    window: int | tuple[int, int] | str | Array | None = setting(
        values.window,
        STACK,
        "Window",
        f"LENGTH[,STEP]|{_FILE}",
        "for frames that are averages: 48 for a sliding window, 20,10 for windows of 20 frames "
        "that are 10 apart, or a matrix's file",
        "none",
    )
    basis: str | Array | None = setting(
        values.file_or_array, STACK, "Basis", _FILE, "the temporal basis of subspace coefficients"
    )

    rank: int | None = setting(
        values.whole_number,
        RAW,
        "Rank",
        "N",
        "the number of basis vectors; without it, bSSFP is reconstructed by fitting it repeatedly",
        "for 99.9% of FISP's energy",
    )
    pulseq: str | None = setting(
        values.file, RAW, "Schedule", "FILE", "the Pulseq file, if the schedule is another file"
    )
    trajectory: str | None = setting(
        values.file,
        RAW,
        "Trajectory",
        "FILE",
        "measured positions in k-space",
        "the scan's, else the Pulseq file's",
    )
    trajectory_unit: str | None = choice(
        RAW,
        "Trajectory unit",
        {unit: unit for unit in io.raw.UNITS},
        "the trajectory's unit",
        "inferred from how far it reaches",
    )
    recentre: bool = switch(
        RAW, "Recentre", "shift the samples to the centre of the field of view, if they are not"
    )

    mask: str | Array | None = setting(
        values.file_or_array,
        MAPS,
        "Mask",
        f"{_FILE}|auto|none",
        "'auto' leaves out the background",
        _OWN,
    )
    b1: Range | float | str | Array | None = setting(
        values.known_or_searched,
        MAPS,
        "B1",
        f"{_FILE}|FACTOR|none",
        "scales the flips",
        _OWN,
        also=Option(SEARCH, "B1", _RANGE, "search B1, such as 0.5 1.5 0.001", flag="b1-range"),
    )
    b1_nominal: float | None = setting(
        values.positive_number,
        MAPS,
        "Nominal B1",
        "VALUE",
        "the B1 map's value where the flips are nominal",
        "automatic",
    )
    df_scale: float | None = setting(
        values.number, MAPS, "df factor", "FACTOR", "turns the df map into Hz; -1 reverses it", "1"
    )
    mask_volume: int | None = _volume_of("Mask", "mask")
    b1_volume: int | None = _volume_of("B1", "B1 map")
    df_volume: int | None = _volume_of("df", "df map")

    t1: Range = _range("t1", DEFAULT_T1)
    t2: Range = _range("t2", DEFAULT_T2)
    df: Range | float | str | Array = _range(
        "df",
        DEFAULT_DF,
        values.known_or_searched,
        also=Option(MAPS, "df map", f"{_FILE}|HZ", "a known df, not searched", flag="df-map"),
    )
    omega: float | None = setting(
        values.number,
        SEARCH,
        "ω (Hz)",
        "HZ",
        "the spacing of the correlation's peaks (lobes) along df",
        "from the TRs",
    )
    smoothing: int = setting(
        values.whole_number,
        SEARCH,
        "Smoothing",
        "POINTS",
        "the width of a Gaussian that smooths data and model in time: 0, 3, 5...",
        "none",
        default=0,
    )
    weights: str | Array | None = setting(
        values.file_or_array,
        SEARCH,
        "Weights",
        f"{_FILE}|auto|none",
        "a weight for each frame; 'auto' finds weights for undersampled frames",
    )
    neighbours: bool = switch(
        SEARCH,
        "Neighbours",
        "use neighbouring voxels to choose between the peaks (lobes) of df, which smooths nothing; "
        "the paper's method instead starts from the preceding voxel",
    )
    diffusion: float | None = setting(
        values.number,
        SEARCH,
        "Diffusion, mm²/s",
        "MM2_PER_S",
        "FISP: the known diffusion coefficient, such as 2e-3 for water at 20 °C or 8e-4 for brain "
        "tissue; the schedule must give its spoiler's turns per mm",
        "left out",
    )
    check: bool = switch(
        SEARCH,
        "Check the schedule",
        "test whether a common variant of the schedule fits the data better",
        "on",
        default=True,
    )
    method: str | PaperZoom = choice(
        SEARCH,
        "Method",
        {"zoom": "ZOOM", "exhaustive": "Exhaustive", "paper": "Paper"},
        "zoom, the default, is the fast search for the best grid point; exhaustive tries every "
        "point, and needs a coarse grid; paper is the published recipe, which can miss it",
        default="zoom",
    )
    dictionary: str | None = choice(
        PAPER,
        "Dictionary",
        {"df": "For df", "none": "None", "full": "Full, on disk"},
        "which signals to simulate in advance, by default those for df; the maps are the same",
    )
    start: tuple[float, float] | None = setting(
        values.two_numbers, PAPER, "Start T1, T2", ("T1", "T2"), "the first guess in ms", "1000 500"
    )

    schedule_options: Mapping[str, Any] = setting(values.keywords, default={})
    schedule_notes: tuple[str, ...] = setting(values.sentences, default=())
    schedule: Schedule | None = setting(values.schedule)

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


#: Each setting's option, or its first if it has two.
OPTIONS: dict[str, Option] = {
    field.name: field.metadata["options"][0]
    for field in dataclasses.fields(Settings)
    if field.metadata["options"]
}


def options_in(*sections: str, but: Iterable[str] = ()) -> dict[str, Option]:
    return {n: each for n, each in OPTIONS.items() if each.section in sections and n not in but}


#: The settings that ``read_stack`` alone takes, and those of a reconstruction.
READING, RAW_SETTINGS = tuple(options_in(STACK, but=("window", "basis"))), tuple(options_in(RAW))
#: Those that may name a file.
FILE_SETTINGS = tuple(f.name for f in dataclasses.fields(Settings) if f.metadata["file"])


def stated(protocol: Settings) -> dict[str, Any]:
    """The settings that differ from the defaults: ``Protocol(**stated(protocol)) == protocol``."""
    defaults = vars(Settings())
    return {name: v for name, v in vars(protocol).items() if not same(v, defaults[name])}
