"""What every reader of a schedule's file returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..errors import place_in
from .names import Meaning


@dataclass(frozen=True)
class Column:
    """A vector, one number or a text from a file.

    Attributes
    ----------
    label, meaning
        Its header or its variable's name, if it has one, and what that stands for, if anything.
    values
        Of shape (pulses,), (1,), or (trains, pulses) where the file holds several trains.
    text
        What it holds in place of numbers, such as the sequence's name.
    is_table
        It is a column of a table, so the user is told if it is not used.
    file_units
        The units that its file states apart from any column: by field, or for "angle" and "time".
    gap
        For an unnamed column with an empty cell: the error to raise if its field allows none.
    """

    path: Path
    label: str
    meaning: Meaning | None
    values: np.ndarray = field(default_factory=lambda: np.empty(0))
    text: str | None = None
    is_table: bool = False
    file_units: Mapping[str, str] = field(default_factory=dict)
    gap: str = ""

    @property
    def quantity(self) -> str:
        """The keyword of ``read_schedule`` that it holds, or ""."""
        return self.meaning.field if self.meaning else ""

    @property
    def unit(self) -> str:
        """The unit that its label or its cells state, or ""."""
        return self.meaning.unit if self.meaning else ""

    @property
    def is_relative(self) -> bool:
        return bool(self.meaning and self.meaning.relative)

    @property
    def has_own_name(self) -> bool:
        """Whether its label is exactly the name of a field of ``Schedule``."""
        return self.label == self.quantity

    @property
    def size(self) -> int:
        return 1 if self.text is not None else self.values.shape[-1]

    @property
    def varies(self) -> bool:
        return len(np.unique(self.values)) > 1

    @property
    def origin(self) -> str:
        """Where it comes from, for messages."""
        return place_in(self.path, self.label)
