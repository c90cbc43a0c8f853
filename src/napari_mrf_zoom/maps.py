"""The result of a fit. Its fields are in ``map_fields``, and its files are in ``io.results``."""

from .io.results import Maps
from .map_fields import MAP_DTYPES, STATUS_WORDS, Status, describe_status, unfitted_arrays

__all__ = ["MAP_DTYPES", "STATUS_WORDS", "Maps", "Status", "describe_status", "unfitted_arrays"]
