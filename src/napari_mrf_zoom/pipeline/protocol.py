"""All of a fit's settings but the scan.

Each setting is declared once, as a field of ``Protocol``. Its check, its key in the JSON file and
its flag on the command line all follow from that declaration.
"""

import dataclasses
import reprlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import io
from ..fitting import DEFAULT_DF, DEFAULT_T1, DEFAULT_T2, FitNotice, Progress
from ..io.errors import PathLike
from ..maps import Maps
from ..notes import advice, cautions, keyword, named
from ..physics import Schedule
from ..search import PaperZoom, Range
from . import document, values
from .settings import (
    MAPS,
    PAPER,
    SEARCH,
    STACK,
    Flag,
    choice,
    number_or_text,
    range_flag,
    setting,
    switch,
)
from .values import Array

_METHODS = ("zoom", "exhaustive", "paper")
_DICTIONARIES = ("none", "df", "full")
_OWN = "(default: the stack's own, else none)"


def _volume_of(what: str) -> Any:
    flag = Flag(MAPS, "N", f"which of several volumes in its file is the {what}, from 0", int)
    return setting(None, values.whole_number, flag)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Protocol:
    """All of a fit's settings but the scan. ``dataclasses.replace`` makes a changed copy.

    A file is given as ``"FILE"`` or ``"FILE:VARIABLE"``. A pattern such as ``"{name}_mask.nii"``
    or ``"../fmap/sub-{sub}_*TB1map.nii.gz"`` finds each scan's own, from the scan's folder.

    Parameters
    ----------
    variable, time_axis, parts, phase_unit, use_frames
        How a stack's file is read, as in ``read_stack``.
    basis
        A file or an array, for subspace coefficients. None is the stack's own, if it has one.
    mask
        A file, a pattern, an array, ``"auto"`` or ``"none"``. None is the stack's own, if any.
    b1
        A file, a pattern, an array, a number, ``"none"``, or a ``Range`` to search. None is the
        stack's own, if any.
    b1_nominal, df_scale
        The value in the B1 map that stands for the nominal flip, and a factor on the df map.
    mask_volume, b1_volume, df_volume
        Which volume of the map's file is the map, counted from 0, where it holds several.
    t1, t2, df, omega, smoothing, weights, neighbours, method
        As in ``fit``. A known ``df``, and ``weights``, may also be a file or a pattern.
    dictionary, start
        With the method ``"paper"`` these, and ``neighbours``, are the options of ``PaperZoom``.
    check
        Whether the schedule is tested against the data.
    schedule
        None is each scan's own: in its file, or beside it.
    schedule_options
        Keywords of ``read_schedule``, for each scan's own schedule.
    schedule_notes
        What was assumed when ``schedule`` was read. All maps repeat it, and a protocol's file
        keeps the warnings. Equal protocols may differ in these.

    Examples
    --------
    >>> protocol = Protocol(t2=Range(10, 500, 0.5), mask="{name}_mask.nii.gz")
    >>> protocol.save("study.json")  # doctest: +SKIP
    >>> maps = Protocol.load("study.json").run("scan.nii.gz")  # doctest: +SKIP
    """

    variable: str | None = setting(
        None, values.text, Flag(STACK, "NAME", "the stack's name in a file of several arrays")
    )
    time_axis: int | None = setting(
        None, values.whole_number, Flag(STACK, "N", "the file's axis of time, from 0", int)
    )
    parts: str | None = choice(None, io.PARTS, STACK, "how a real array holds complex numbers")
    phase_unit: str | None = choice(
        None, io.PHASE_UNITS, STACK, "of a phase image that states none"
    )
    use_frames: str | None = setting(
        None,
        values.text,
        Flag(STACK, "START:STOP[:STEP]", "of a stack with extra frames, those to fit, from 0"),
    )
    basis: str | Array | None = setting(
        None,
        values.file_or_array,
        Flag(STACK, "FILE[:NAME]", "for a stack of subspace coefficients"),
    )

    mask: str | Array | None = setting(
        None,
        values.file_or_array,
        Flag(MAPS, "FILE[:NAME]|auto|none", f"'auto' leaves out the background {_OWN}"),
    )
    b1: Range | float | str | Array | None = setting(
        None,
        values.known_or_searched,
        Flag(MAPS, "FILE[:NAME]|FACTOR|none", f"scales the flips {_OWN}", number_or_text),
        range_flag("search B1, as a factor on the flips: 0.5 1.5 0.001", name="b1-range"),
    )
    b1_nominal: float | None = setting(
        None,
        values.positive_number,
        Flag(MAPS, "VALUE", "the B1 map's value where the flips are nominal", float),
    )
    df_scale: float | None = setting(
        None, values.number, Flag(MAPS, "FACTOR", "on the df map: -1 turns its sign", float)
    )
    mask_volume: int | None = _volume_of("mask")
    b1_volume: int | None = _volume_of("B1 map")
    df_volume: int | None = _volume_of("df map")

    t1: Range = setting(DEFAULT_T1, values.search_range, range_flag("in ms", DEFAULT_T1))
    t2: Range = setting(DEFAULT_T2, values.search_range, range_flag("in ms", DEFAULT_T2))
    df: Range | float | str | Array = setting(
        DEFAULT_DF,
        values.known_or_searched,
        range_flag("in Hz", DEFAULT_DF),
        Flag(MAPS, "FILE[:NAME]|HZ", "a known df, in place of the range", number_or_text, "df-map"),
    )
    omega: float | None = setting(
        None,
        values.number,
        Flag(SEARCH, "HZ", "spacing of the df lobes (default: from the TRs)", float),
    )
    smoothing: int = setting(
        0,
        values.whole_number,
        Flag(SEARCH, "POINTS", "temporal Gaussian on data and model: 0, 3, 5... (default: 0)", int),
    )
    weights: str | Array | None = setting(
        None,
        values.file_or_array,
        Flag(SEARCH, "FILE[:NAME]|auto|none", "one for each frame; 'auto' suits aliased frames"),
    )
    neighbours: bool = switch(
        False,
        SEARCH,
        "let the surroundings settle the lobe of df; with --method paper, start from the "
        "preceding voxel",
    )
    check: bool = switch(True, SEARCH, "test the schedule against the data (default: on)")
    method: str | PaperZoom = choice("zoom", _METHODS, SEARCH, "(default: zoom)")
    dictionary: str | None = choice(
        None, _DICTIONARIES, PAPER, "what to simulate first (default: df)"
    )
    start: tuple[float, float] | None = setting(
        None, values.two_numbers, Flag(PAPER, ("T1", "T2"), "in ms (default: 1000 500)", float)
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
        return isinstance(other, Protocol) and all(
            _same(getattr(self, name), getattr(other, name)) for name in names
        )

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in stated(self).items())
        return f"Protocol({', '.join(shown)})"

    @staticmethod
    def load(path: PathLike) -> "Protocol":
        """Read what ``save`` wrote, or take the settings with which saved maps were fitted."""
        return document.load(path, Protocol)

    def save(self, path: PathLike) -> None:
        """Write a JSON file, atomically. A mask, B1 map or df map must be a file or a pattern."""
        document.save(self, path)

    def run(
        self,
        scan: object,
        *,
        only: tuple[int, int] | None = None,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> Maps:
        """Read a scan, check the schedule against it, and fit it.

        Parameters
        ----------
        scan
            A path, what ``read_stack`` returned, or an array-like (frames, ...).
        only
            Fit one slice: (a spatial axis, an index along it).
        threads, progress
            As in ``fit``.

        Warns
        -----
        FitNotice
            For what may change the numbers. ``Maps.notes`` holds that, and the routine notes.
        """
        from .run import Run, Stage

        def watch(run: Run) -> None:
            if progress is not None and run.stage is Stage.FITTING and run.total:
                progress(run.done, run.total)

        maps = Run(self, scan, only=only).execute(watch, threads)
        for caution in cautions(maps.notes):
            warnings.warn(caution, FitNotice, stacklevel=2)
        return maps


def stated(protocol: Protocol) -> dict[str, Any]:
    """The settings that differ from the defaults: ``Protocol(**stated(protocol)) == protocol``."""
    defaults = vars(Protocol())
    return {name: v for name, v in vars(protocol).items() if not _same(v, defaults[name])}


def _same(one: object, other: object) -> bool:
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return np.array_equal(one, other, equal_nan=True)
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    return type(one) is type(other) and one == other
