"""``mrf-zoom info``."""

import argparse
from pathlib import Path

from .. import io
from ..io.errors import existing
from ..io.formats import format_of, read_variables
from ..io.stacks.choosing import NoStack
from . import reading
from .messages import describe_maps, describe_schedule, note_lines

HELP = "say what a file holds, and how it would be read"
_MOST_LISTED = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="a stack, saved maps, or the files of one schedule"
    )
    reading.add_arguments(parser)


def run(options: argparse.Namespace) -> None:
    paths = [existing(file) for file in options.files]
    if len(paths) == 1 and io.is_saved_maps(paths[0]):
        return _maps(paths[0])
    for path in paths:
        _contents(path)
    is_array_file = format_of(paths[0]) or paths[0].is_dir()
    if len(paths) == 1 and is_array_file and not _is_schedule_alone(paths[0], options):
        return _stack(paths[0], options)
    schedule, notes = reading.read_schedule([*options.files, *(options.schedule or ())], options)
    print(f"Schedule: {describe_schedule(schedule)}", *note_lines(notes), sep="\n")


def _is_schedule_alone(path: Path, options: argparse.Namespace) -> bool:
    return bool(options.columns and not options.schedule and not io.holds_stack(path)) or (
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
    try:
        stack = reading.read_stack(str(path), options)
    except (NoStack, io.AmbiguousInput):
        if options.schedule or options.variable or io.holds_stack(path):
            raise
        print("No stack is recognised. If there is one, give --schedule, or its --time-axis.")
        return
    print(*reading.describe_stack(stack), sep="\n")
    if stack.schedule is None:
        print("Schedule: none in the file or beside it. Give one with --schedule.")
    extras = [name for name in ("mask", "b1", "basis") if getattr(stack, name) is not None]
    if extras:
        print(f"Also used in a fit: {', '.join(extras)}")


def _maps(path: Path) -> None:
    maps = io.load_maps(path)
    print(f"Maps: {describe_maps(maps)}", *note_lines(maps.notes), sep="\n")
    print(f"Schedule: {describe_schedule(maps.schedule)}\nSettings:")
    for name, value in maps.settings.items():
        print(f"  {name}: {value}")
