"""From flags to a protocol. The flags are declared with their settings, in ``pipeline``."""

import argparse
import dataclasses
import glob
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .. import io
from ..notes import Message
from ..physics import Schedule
from ..pipeline import Protocol
from ..pipeline.options import MAPS, RAW, SCHEDULE, STACK, Option
from ..pipeline.schedule_options import SCHEDULE_OPTIONS
from ..pipeline.values import differences

#: The sections that say how files are read, which ``info`` shares with ``fit``.
READING = (STACK, RAW, MAPS, SCHEDULE)
#: The flags that several commands have, and that are no settings of a protocol.
_COMMON: dict[str, dict[str, Any]] = {
    "--protocol": {"metavar": "FILE", "help": "take the settings of a protocol, or of saved maps"},
    "--overwrite": {"action": "store_true", "help": "replace existing results"},
    "--threads": {"type": int, "metavar": "N", "help": "(default: one for each core)"},
    "--quiet": {"action": "store_true", "help": "print only notes, warnings and errors"},
}


def add_common(parser: argparse._ActionsContainer, *flags: str) -> None:
    for flag in flags:
        parser.add_argument(*["-q"] * (flag == "--quiet"), flag, **_COMMON[flag])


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


def _declared() -> Iterator[tuple[str, str, Option]]:
    """Each flag, after the key that it sets and its own spelling."""
    of_protocol = [
        (f.name, each) for f in dataclasses.fields(Protocol) for each in f.metadata["options"]
    ]
    for key, option in (*of_protocol, *SCHEDULE_OPTIONS.items()):
        name = re.sub("_(ms|deg|t)$", "", key).replace("_", "-")  # A flag leaves out the unit.
        yield key, f"--{option.flag or name}", option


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
    for _, spelling, option in _declared():
        if only is not None and option.section not in only and spelling not in only:
            continue
        if option.section not in groups:
            groups[option.section] = parser.add_argument_group(option.section)
            if option.section == SCHEDULE:
                groups[SCHEDULE].add_argument(
                    "--schedule",
                    action=Files,
                    metavar="FILE",
                    help="a table, struct or Pulseq file; repeat the flag if each quantity has its "
                    "own file (default: the schedule in the stack's file, or beside it)",
                )
        groups[option.section].add_argument(
            spelling,
            dest=spelling,
            default=argparse.SUPPRESS,
            help=option.full_help.replace("%", "%%"),
            **_how_to_parse(option),
        )
    parser.set_defaults(usage_error=parser.error)


def _how_to_parse(option: Option) -> dict[str, Any]:
    match option.takes:
        case None:  # --all-acquired has no opposite
            return {"action": "store_true" if option.flag else argparse.BooleanOptionalAction}
        case Mapping() as words:
            return {"metavar": "|".join(words), "type": option.convert, "choices": tuple(words)}
        case tuple() as words:
            return {"metavar": words, "type": option.convert, "nargs": len(words)}
    return {"metavar": option.takes, "type": option.convert}


def given(options: argparse.Namespace, *, of_schedule: bool) -> dict[str, Any]:
    """What the flags set: keywords of ``read_schedule``, or else of ``Protocol``."""
    checks = {field.name: field.metadata["check"] for field in dataclasses.fields(Protocol)}
    found: dict[str, Any] = {}
    set_by: dict[str, str] = {}
    for key, spelling, option in _declared():
        if spelling not in options or (option.section == SCHEDULE) != of_schedule:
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
        settings |= differences(stated, suggested)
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
