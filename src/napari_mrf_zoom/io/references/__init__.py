"""The known T1 and T2 of a phantom's regions, with which a fit's maps can be compared.

``nist`` holds the layout and the published values of the ISMRM/NIST system phantom. ``table`` reads
the values of any other phantom from the user's own table.
"""

from .nist import nist_reference
from .table import Reference, read_reference

__all__ = ["Reference", "nist_reference", "read_reference"]
