"""What every reader of a schedule's file returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .names import Meaning


@dataclass(frozen=True)
class Column:
    """A vector, one number or a text from a file.

    ``label`` is its header or its variable's name, and "" if it has none. ``meaning`` is None if
    that says nothing. ``is_table`` marks one that is there for the schedule, whatever its label.
    """

    path: Path
    label: str
    values: Any
    meaning: Meaning | None
    is_table: bool = False

    @property
    def size(self) -> int:
        return int(np.size(self.values))

    @property
    def origin(self) -> str:
        """Where it comes from, for messages."""
        return f"'{self.label}' in {self.path.name}" if self.label else self.path.name
