"""Stacks, schedules and maps in files. ``formats`` reads arrays; the rest gives them meaning."""

from .companions import read_basis, read_map, read_map_with_notes
from .contents import content_of, holds_stack, read_image
from .errors import AmbiguousInput, FileError
from .formats import located
from .geometry import is_oriented
from .parts import PHASE_UNITS, combine_parts
from .results import is_saved_maps, load_maps, replaced_by_saving, save_maps
from .schedules import (
    SCHEDULE_SUFFIXES,
    is_schedule,
    read_schedule,
    read_schedule_with_notes,
    write_schedule_csv,
)
from .stacks import STACK_SUFFIXES, Stack, read_stack, write_stack
from .stacks.folding import PARTS

__all__ = [
    "PARTS",
    "PHASE_UNITS",
    "SCHEDULE_SUFFIXES",
    "STACK_SUFFIXES",
    "AmbiguousInput",
    "FileError",
    "Stack",
    "combine_parts",
    "content_of",
    "holds_stack",
    "is_oriented",
    "is_saved_maps",
    "is_schedule",
    "load_maps",
    "located",
    "read_basis",
    "read_image",
    "read_map",
    "read_map_with_notes",
    "read_schedule",
    "read_schedule_with_notes",
    "read_stack",
    "replaced_by_saving",
    "save_maps",
    "write_schedule_csv",
    "write_stack",
]
