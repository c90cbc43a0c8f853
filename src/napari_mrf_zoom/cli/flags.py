"""From flags to a protocol. Most flags are declared with their settings, in ``Protocol``."""

import argparse
import dataclasses
import functools
import glob
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .. import io
from ..notes import Message
from ..physics import MODELS, Schedule
from ..pipeline import Protocol
from ..pipeline.settings import MAPS, RAW, STACK, Flag, same

SCHEDULE = "schedule (these override the schedule's file)"
#: The sections that say how files are read, which ``info`` shares with ``fit``.
READING = (STACK, RAW, MAPS, SCHEDULE)

_TIMES = "MS[@PULSE,...]"


def or_none(convert: Callable[[str], object]) -> Callable[[str], object]:
    def read(word: str) -> object:
        return None if word.lower() == "none" else convert(word)

    read.__name__ = convert.__name__  # argparse names it in its error
    return read


def numbers(word: str) -> list[float]:
    return [float(each) for each in word.split(",")]


def times(word: str) -> float | str:
    """One time, for the first pulse, or a text of times and pulses for ``read_schedule``."""
    return word if "@" in word else float(word)


def heartbeats(word: str) -> float | list[float]:
    return numbers(word) if "," in word else float(word)


class Files(argparse.Action):
    """Adds files to a list, and expands their wildcards, which the shells of Windows do not."""

    def __call__(self, parser: Any, options: Any, words: Any, flag: str | None = None) -> None:
        files = list(getattr(options, self.dest) or ())
        for word in [words] if isinstance(words, str) else words:
            pattern = os.path.expanduser(word)
            # Brackets are more often part of a folder's name than a set of characters.
            tried = [] if os.path.exists(pattern) else [pattern.replace("[", "[[]"), pattern]
            found: list[str] = next(filter(None, (glob.glob(t, recursive=True) for t in tried)), [])
            files += sorted(found) or [word]
        setattr(options, self.dest, files)


_flag = functools.partial(Flag, SCHEDULE)

#: By keyword of ``read_schedule``.
_SCHEDULE_FLAGS = {
    "sequence": _flag(
        "|".join(MODELS),
        f"(default: the file's, else {next(iter(MODELS))})",
        str.lower,
        choices=tuple(MODELS),
    ),
    "ti_ms": _flag(
        _TIMES,
        "the time from the inversion to the pulse, or 'none' for no inversion (default: the "
        "file's, else 0 before pulse 1)",
        or_none(times),
    ),
    "phase_deg": _flag(
        "DEG[,DEG...]",
        "the RF phase, or a cycle such as 0,180 (default: the file's, else 0)",
        numbers,
    ),
    "te_ms": _flag("MS", "one echo time for all pulses (default: the file's, else TR/2)", float),
    "tr_ms": _flag("MS", "one repetition time for all pulses", float),
    "flip_deg": _flag("DEG", "one flip angle for all pulses", float),
    "rf_duration_ms": _flag("MS", "length of the pulses (default: the file's, else 0)", float),
    "rf_shape": _flag(
        "sinc:TBW|FILE|none",
        "the pulse that selects the slice: 'sinc:4', a file of samples, or 'none' for no profile",
    ),
    "rf_centre": _flag(
        "FRACTION", "the fraction of that pulse that lies before its nominal time", or_none(float)
    ),
    "slab": _flag(None, "voxels see only the centre of the profile, as in a 3D scan"),
    "spoiler_turns": _flag(
        "TURNS",
        "the spoiler's dephasing across the slice in one TR, or 'none' for an ideal spoiler",
        or_none(float),
    ),
    "spoiler_per_mm": _flag(
        "TURNS",
        "the spoiler's dephasing per mm in one TR, along all axes together; diffusion needs it",
        or_none(float),
    ),
    "inversion_efficiency": _flag(
        "FRACTION",
        "the fraction of Mz that an inversion inverts (default: the file's, else 1)",
        float,
    ),
    "t2_prep_ms": _flag(
        _TIMES,
        "T2 preparations: 40@101,80@201 is 40 ms before pulse 101 and 80 ms before pulse 201",
        or_none(times),
    ),
    "saturation_ms": _flag(_TIMES, "the time from a saturation to the pulse", or_none(times)),
    "recovery_ms": _flag("MS", "the train repeats after this wait, or 'none'", or_none(float)),
    "demodulated": _flag(None, "whether the receiver follows the RF phase"),
    "conjugate": _flag(None, "whether the data is the model's complex conjugate"),
    "acquired": _flag(
        None,
        "take every pulse to give a frame, even one that looks like a pause",
        name="all-acquired",
    ),
    "nominal_flip_deg": _flag(
        "DEG", "the nominal flip angle, if the file holds fractions of it", float
    ),
    "base_tr_ms": _flag("MS", "the base TR, if the file holds only the time added to it", float),
    "base_te_ms": _flag("MS", "the base TE, if the file holds only the time added to it", float),
    "rr_ms": _flag(
        "MS[,MS...]",
        "Pulseq: the time between heartbeats, as one number or one for each beat",
        heartbeats,
    ),
    "field_t": _flag("TESLA", "Pulseq: the field strength, for offsets in ppm", float),
    "soft_delays_ms": _flag(
        "NAME=MS,...", "Pulseq: the soft delays that were set on the scanner, in ms"
    ),
    "repetitions": _flag("N", "Pulseq: how often the file plays the train", int),
    "train": _flag("N", "the train to use if the file holds several, counted from 0", int),
    "first_frames": _flag("N", "for a scan that was stopped after N frames", int),
    "first_row": _flag(
        "|".join(io.FIRST_ROWS),
        "how to read a first flip of 150° or more, which is usually the inversion",
        choices=tuple(io.FIRST_ROWS),
    ),
    "units": _flag("UNITS", "the units of values that state none: 'rad,s', or 'flip=rad,tr=s'"),
    "columns": _flag("NAMES", "the columns of a table without a header: 'flip,phase,tr,te'"),
    "variable": _flag(
        "NAMES",
        "the variable or struct to use, if several could be the schedule",
        name="schedule-variable",
    ),
}


def _declared() -> Iterator[tuple[str, str, Flag]]:
    """Each flag, after the key that it sets and its own spelling."""
    of_protocol = [
        (f.name, each) for f in dataclasses.fields(Protocol) for each in f.metadata["flags"]
    ]
    for key, flag in (*of_protocol, *_SCHEDULE_FLAGS.items()):
        name = re.sub("_(ms|deg|t)$", "", key).replace("_", "-")  # A flag leaves out the unit.
        yield key, f"--{flag.name or name}", flag


def spellings() -> dict[str, str]:
    """The flag for each keyword."""
    return {key: spelling for key, spelling, _ in reversed(list(_declared()))}


def written(name: str, value: str = "") -> str:
    """A setting as it is typed. One that is not declared here is a command's own flag."""
    flag = spellings().get(name, f"--{name.replace('_', '-')}")
    special = {"": flag, "True": flag, "False": f"--no-{flag[2:]}", "None": f"{flag} none"}
    return special.get(value, f"{flag} {value}")


def add_arguments(parser: argparse.ArgumentParser, only: Collection[str] | None = None) -> None:
    """Add the flags, or ``only`` some sections and flags. One that is not given sets nothing."""
    groups = {}
    for _, spelling, flag in _declared():
        if only is not None and flag.section not in only and spelling not in only:
            continue
        if flag.section not in groups:
            groups[flag.section] = parser.add_argument_group(flag.section)
            if flag.section == SCHEDULE:
                groups[SCHEDULE].add_argument(
                    "--schedule",
                    action=Files,
                    metavar="FILE",
                    help="a table, struct or Pulseq file; repeat the flag if each quantity has its "
                    "own file (default: the schedule in the stack's file, or beside it)",
                )
        keywords: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        if flag.words is not None:
            keywords = {"metavar": flag.words, "type": flag.convert, "choices": flag.choices}
            keywords["nargs"] = None if isinstance(flag.words, str) else len(flag.words)
        elif spelling == "--all-acquired":  # It has no opposite.
            keywords = {"action": "store_true"}
        groups[flag.section].add_argument(
            spelling, dest=spelling, default=argparse.SUPPRESS, help=flag.help, **keywords
        )
    parser.set_defaults(usage_error=parser.error)


def given(options: argparse.Namespace, *, of_schedule: bool) -> dict[str, Any]:
    """What the flags set: keywords of ``read_schedule``, or else of ``Protocol``."""
    checks = {field.name: field.metadata["check"] for field in dataclasses.fields(Protocol)}
    found: dict[str, Any] = {}
    set_by: dict[str, str] = {}
    for key, spelling, flag in _declared():
        if spelling not in options or (flag.section == SCHEDULE) != of_schedule:
            continue
        if set_by.setdefault(key, spelling) != spelling:
            options.usage_error(f"argument {spelling}: not allowed with argument {set_by[key]}")
        value = getattr(options, spelling)
        if not of_schedule:
            try:
                value = checks[key](tuple(value) if isinstance(value, list) else value)
            except ValueError as error:
                raise ValueError(f"{spelling}: {error}") from None
        found[key] = value
    return found


def protocol_from(options: argparse.Namespace, scans: Iterable[str] = ()) -> Protocol:
    """That of ``--protocol``, or else the default one, with all that the flags change."""
    protocol = Protocol.load(options.protocol) if options.protocol else Protocol()
    changes, keywords = given(options, of_schedule=False), given(options, of_schedule=True)
    if (changes.get("method", protocol.method) == "paper") != (protocol.method == "paper"):
        changes = {"dictionary": None, "start": None, "neighbours": False} | changes
    if options.schedule or protocol.schedule is None:
        keywords = {**protocol.schedule_options, **keywords}
    files = options.schedule or []
    if len(files) == 1 and files[0].lower().endswith(".seq") and any(map(io.is_raw, scans)):
        # Each raw scan reads it for itself, with its own heartbeats.
        changes |= {"schedule": None, "schedule_notes": (), "schedule_options": keywords}
        changes["pulseq"] = io.located(files[0])
    elif options.schedule:
        schedule, notes = io.read_schedule_with_notes(*options.schedule, **keywords)
        changes |= {"schedule": schedule, "schedule_notes": notes, "schedule_options": {}}
    elif protocol.schedule is None:
        changes["schedule_options"] = keywords
    elif keywords:
        schedule, notes = io.changed_schedule(protocol.schedule, **keywords)
        unanswered = [
            note
            for note in protocol.schedule_notes
            if not any(each.name in keywords for each in Message(note).mentions)
        ]
        changes |= {"schedule": schedule, "schedule_notes": (*unanswered, *notes)}
    return dataclasses.replace(protocol, **changes)


def how_to_try(changes: Mapping[str, Any], stated: Schedule) -> str:
    """How to take up a suggestion on the command line."""
    settings = {key: v for key, v in changes.items() if not key.startswith("schedule")}
    if (suggested := changes.get("schedule")) is not None:
        for name in (field.name for field in dataclasses.fields(Schedule)):
            if not same(getattr(suggested, name), getattr(stated, name)):
                settings[name] = getattr(suggested, name)
    flags = [_with_value(key, value) for key, value in settings.items()]
    if None in flags:
        return "To try that, change the schedule's file."
    return f"To try that, add {' '.join(filter(None, flags))}"


def _with_value(key: str, value: Any) -> str | None:
    """A flag with its value, if a flag can say it."""
    if key not in spellings():
        return None
    if np.ndim(value) == 0:
        return written(key, f"{value:g}" if isinstance(value, float) else str(value))
    if key == "phase_deg" and np.array_equal(value, np.resize(value[:4], len(value))):
        cycle = value[:2] if np.array_equal(value[:2], value[2:4]) else value[:4]
        return f"{written(key)}={','.join(f'{phase:g}' for phase in cycle)}"
    return None
