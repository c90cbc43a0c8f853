"""The default search of a tabulated model.

``lattice`` says where to start, ``newton`` finds the best grid point of the table, and ``finish``
repeats the last steps on simulated signals where the table's error could matter.
"""

from .finish import Finished
from .search import TableSearch

__all__ = ["Finished", "TableSearch"]
