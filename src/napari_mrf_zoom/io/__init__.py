"""Reading and writing stacks, schedules and maps.

``formats`` lists the arrays in a file without loading them. ``stacks`` then decides which array is
the scan and which axis is time, and ``companions`` reads its mask, B1 map and df map. ``schedules``
reads tables and ``pulseq`` reads Pulseq files. ``raw`` reads k-space, and ``results`` saves maps.
A reader notes what it assumes, and raises ``AmbiguousInput`` where it would have to guess.
"""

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
