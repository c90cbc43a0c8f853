"""Stacks, schedules and maps in files. ``formats`` reads arrays; the rest gives them meaning."""

from .companions import read_basis, read_map, read_map_with_notes
from .contents import content_of, holds_stack, read_image
from .errors import AmbiguousInput, FileError
from .formats import located
from .geometry import is_oriented
from .parts import PHASE_UNITS, combine_parts
from .raw import is_raw
from .results import (
    is_saved_maps,
    load_maps,
    load_record,
    replaced_by_saving,
    save_maps,
    saved_record,
    saved_scans,
    scan_name,
)
from .schedules import (
    FIRST_ROWS,
    SCHEDULE_SUFFIXES,
    answered,
    changed_schedule,
    is_schedule,
    read_schedule,
    read_schedule_with_notes,
    schedule_from_json,
    schedule_to_json,
    write_schedule_csv,
)
from .stacks import STACK_SUFFIXES, Stack, read_stack, write_stack
from .stacks.folding import PARTS

__all__ = [
    "FIRST_ROWS",
    "PARTS",
    "PHASE_UNITS",
    "SCHEDULE_SUFFIXES",
    "STACK_SUFFIXES",
    "AmbiguousInput",
    "FileError",
    "Stack",
    "answered",
    "changed_schedule",
    "combine_parts",
    "content_of",
    "holds_stack",
    "is_oriented",
    "is_raw",
    "is_saved_maps",
    "is_schedule",
    "load_maps",
    "load_record",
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
    "saved_record",
    "saved_scans",
    "scan_name",
    "schedule_from_json",
    "schedule_to_json",
    "write_schedule_csv",
    "write_stack",
]
