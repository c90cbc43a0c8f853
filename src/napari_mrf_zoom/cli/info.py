"""``mrf-zoom info``."""

import argparse
from pathlib import Path

import numpy as np

from .. import io
from ..io.formats import format_of, read_variables
from ..io.raw import open_raw
from ..io.stacks.choosing import NoStack
from ..pipeline import Protocol, Run, Scan, open_scan
from ..pipeline.document import is_protocol
from ..pipeline.settings import stated
from . import flags
from .messages import describe_error, describe_maps, describe_scan, describe_schedule, note_lines

HELP = "say what a file holds, and how it would be read"
_MOST_LISTED = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        action=flags.Files,
        metavar="FILE",
        help="a stack, a raw scan, saved maps, a protocol, or a schedule's files",
    )
    flags.add_common(parser, "--protocol")
    flags.add_arguments(parser, flags.READING)


def run(options: argparse.Namespace) -> None:
    paths = [io.located(file) for file in options.files]
    if len(paths) == 1 and io.is_saved_maps(paths[0]):
        return _maps(paths[0])
    if len(paths) == 1 and is_protocol(paths[0]):
        return _protocol(Protocol.load(paths[0]))
    if io.is_raw(paths[0]):
        options.schedule = [*(options.schedule or ()), *options.files[1:]]
        return _raw(paths[0], options)
    for path in paths:
        _contents(path)
    is_array_file = format_of(paths[0]) or paths[0].is_dir()
    if len(paths) == 1 and is_array_file and not _is_schedule_alone(paths[0], options):
        return _stack(paths[0], options)
    schedule, notes = io.read_schedule_with_notes(
        *options.files, *(options.schedule or ()), **flags.given(options, of_schedule=True)
    )
    print(f"Schedule:{describe_schedule(schedule)}", *note_lines(notes), sep="\n")


def _is_schedule_alone(path: Path, options: argparse.Namespace) -> bool:
    return bool("--columns" in options and not options.schedule and not io.holds_stack(path)) or (
        io.is_schedule(path)
    )


def _contents(path: Path) -> None:
    if not format_of(path):
        return
    variables = read_variables(path)
    print(f"{path.name} ({format_of(path)}) holds:")
    for name, variable in list(variables.items())[:_MOST_LISTED]:
        data = variable.data
        content = repr(data[:60]) if isinstance(data, str) else f"{data.dtype} {variable.shape}"
        print(f"  {name or 'one array'}: {content}")
    if len(variables) > _MOST_LISTED:
        print(f"  and {len(variables) - _MOST_LISTED} more")


def _stack(path: Path, options: argparse.Namespace) -> None:
    protocol = flags.protocol_from(options)
    try:
        scan = open_scan(protocol, path)
    except (NoStack, io.AmbiguousInput):
        if options.schedule or "--variable" in options or options.protocol or io.holds_stack(path):
            raise
        print("No stack is recognised. If there is one, give --schedule, or its --time-axis.")
        return
    print(describe_scan(scan, options.schedule))
    if scan.schedule is None:
        print("Schedule: none in the file or beside it. Give one with --schedule.")
    else:
        _print_notes_of_a_fit(protocol, scan)
    extras = [name for name in ("mask", "b1", "basis") if getattr(scan.stack, name) is not None]
    if extras:
        print(f"Also used in a fit: {', '.join(extras)}")


def _raw(path: Path, options: argparse.Namespace) -> None:
    protocol, summary = flags.protocol_from(options, [str(path)]), open_raw(path).summary()
    try:
        scan = open_scan(protocol, path)
    except ValueError as error:
        if options.schedule or options.protocol:
            raise
        print(f"{summary}\nwarning: A reconstruction would stop. {describe_error(error)}")
        return
    print(describe_scan(scan, options.schedule))
    _print_notes_of_a_fit(protocol, scan)


def _print_notes_of_a_fit(protocol: Protocol, scan: Scan) -> None:
    """Print what a fit would have to say before it begins."""
    run = Run(protocol, scan)
    try:
        run.prepare()
    except ValueError as error:
        print(f"warning: A fit would stop. {describe_error(error)}")
    for line in note_lines(note for note in run.notes if note not in scan.all_notes):
        print(line)


def _maps(path: Path) -> None:
    maps = io.load_maps(path)
    print(f"Maps: {describe_maps(maps)}", *note_lines(maps.notes), sep="\n")
    print(f"Schedule:{describe_schedule(maps.schedule)}\nSettings:")
    named = maps.settings.get("protocol", {})
    for name, value in maps.settings.items():
        if name != "protocol":
            file = named.get(name) if name in ("mask", "b1", "df", "basis") else None
            print(f"  {name}: {value}{f' ({file})' if isinstance(file, str) else ''}")


def _protocol(protocol: Protocol) -> None:
    settings = stated(protocol)
    print("Protocol, where it differs from the defaults:")
    for name, value in settings.items():
        if name not in ("schedule", "schedule_notes"):
            shown = f"an array {value.shape}" if isinstance(value, np.ndarray) else value
            print(f"  {name}: {shown}")
    schedule = protocol.schedule
    described = describe_schedule(schedule) if schedule else " each scan has its own"
    print(f"Schedule:{described}", *note_lines(protocol.schedule_notes), sep="\n")
