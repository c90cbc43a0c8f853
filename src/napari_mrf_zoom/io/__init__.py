"""Stacks, schedules and maps in files. ``formats`` reads arrays; the rest gives them meaning."""

from .companions import read_basis, read_map
from .errors import AmbiguousInput, FileError
from .parts import combine_parts
from .results import is_saved_maps, load_maps, replaced_by_saving, save_maps
from .schedules import (
    SCHEDULE_SUFFIXES,
    is_schedule,
    read_schedule,
    read_schedule_with_notes,
    write_schedule_csv,
)
from .stacks import STACK_SUFFIXES, Stack, holds_stack, read_stack, write_stack

__all__ = [
    "SCHEDULE_SUFFIXES",
    "STACK_SUFFIXES",
    "AmbiguousInput",
    "FileError",
    "Stack",
    "combine_parts",
    "holds_stack",
    "is_saved_maps",
    "is_schedule",
    "load_maps",
    "read_basis",
    "read_map",
    "read_schedule",
    "read_schedule_with_notes",
    "read_stack",
    "replaced_by_saving",
    "save_maps",
    "write_schedule_csv",
    "write_stack",
]
