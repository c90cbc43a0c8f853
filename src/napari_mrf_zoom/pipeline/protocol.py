"""All of a fit's settings but the scan.

Each setting is declared once, as a field of ``Protocol``. Its check, its key in the JSON file and
its flag on the command line all follow from that declaration.
"""

import dataclasses
import reprlib
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..fitting import DEFAULT_DF, DEFAULT_T1, DEFAULT_T2, FitNotice, Progress
from ..io.errors import PathLike
from ..maps import Maps
from ..notes import cautions
from ..physics import Schedule
from ..search import PaperZoom, Range
from . import document, values
from .values import Array, one_of, optional

_PARTS = ("none", "halves", "interleaved", "axis")
_METHODS = ("zoom", "exhaustive", "paper")
_DICTIONARIES = ("none", "df", "full")


def _setting(default: object, check: Callable[[object], object], *, file: bool = False) -> Any:
    """``file`` marks a setting whose text names a file, or is a pattern that finds one."""
    return dataclasses.field(
        default_factory=lambda: default, metadata={"check": check, "file": file}
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Protocol:
    """All of a fit's settings but the scan. ``dataclasses.replace`` makes a changed copy.

    A file is given as ``"FILE"`` or ``"FILE:VARIABLE"``. A pattern such as ``"{name}_mask.nii"``
    or ``"../fmap/sub-{sub}_*TB1map.nii.gz"`` finds each scan's own, from the scan's folder.

    Parameters
    ----------
    variable, time_axis, parts
        How a stack's file is read, as in ``read_stack``.
    basis
        A file or an array, for subspace coefficients. None is the stack's own, if it has one.
    mask
        A file, a pattern, an array, ``"auto"`` or ``"none"``. None is the stack's own, if any.
    b1
        A file, a pattern, an array, a number or ``"none"``. None is the stack's own, if any.
    t1, t2, df, omega, smoothing, method
        As in ``fit``. A known ``df`` may also be a file or a pattern.
    dictionary, start, neighbours
        With the method ``"paper"``, as in ``PaperZoom``.
    check
        Whether the schedule is tested against the data.
    schedule
        None is each scan's own: in its file, or beside it.
    schedule_options
        Keywords of ``read_schedule``, for each scan's own schedule.
    schedule_notes
        What was assumed when ``schedule`` was read. All maps repeat it.

    Examples
    --------
    >>> protocol = Protocol(t2=Range(10, 500, 0.5), mask="{name}_mask.nii.gz")
    >>> protocol.save("study.json")  # doctest: +SKIP
    >>> maps = Protocol.load("study.json").run("scan.nii.gz")  # doctest: +SKIP
    """

    variable: str | None = _setting(None, optional(values.text))
    time_axis: int | None = _setting(None, optional(values.whole_number))
    parts: str | None = _setting(None, optional(one_of(*_PARTS)))
    basis: str | Array | None = _setting(None, optional(values.file_or_array), file=True)

    mask: str | Array | None = _setting(None, optional(values.file_or_array), file=True)
    b1: Range | float | str | Array | None = _setting(
        None, optional(values.known_or_searched), file=True
    )
    t1: Range = _setting(DEFAULT_T1, values.search_range)
    t2: Range = _setting(DEFAULT_T2, values.search_range)
    df: Range | float | str | Array = _setting(DEFAULT_DF, values.known_or_searched, file=True)
    omega: float | None = _setting(None, optional(values.number))
    smoothing: int = _setting(0, values.whole_number)
    neighbours: bool = _setting(False, values.switch)
    method: str | PaperZoom = _setting("zoom", one_of(*_METHODS))
    dictionary: str | None = _setting(None, optional(one_of(*_DICTIONARIES)))
    start: tuple[float, float] | None = _setting(None, optional(values.two_numbers))
    check: bool = _setting(True, values.switch)

    schedule_options: Mapping[str, Any] = _setting({}, values.keywords)
    schedule_notes: tuple[str, ...] = _setting((), values.sentences)
    schedule: Schedule | None = _setting(None, optional(values.schedule))

    def __post_init__(self) -> None:
        held = self.__dict__
        if isinstance(recipe := self.method, PaperZoom):
            held.update(method="paper", dictionary=recipe.dictionary, start=recipe.start)
            held["neighbours"] = self.neighbours or recipe.neighbours
        for field in dataclasses.fields(self):
            try:
                held[field.name] = field.metadata["check"](given := held[field.name])
            except ValueError as error:
                raise ValueError(f"{field.name} is {reprlib.repr(given)}. {error}") from None
        for name in ("dictionary", "start"):
            if held[name] is not None and self.method != "paper":
                raise ValueError(f"{name}= belongs to the published recipe. Add method=paper.")
        if self.schedule is not None and self.schedule_options:
            raise ValueError(
                "schedule_options are for each scan's own schedule, but the protocol holds a "
                "schedule. Change that one, or leave it out."
            )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Protocol) and all(
            _same(value, getattr(other, name)) for name, value in vars(self).items()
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
