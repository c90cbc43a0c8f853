"""Compiling ahead of the first fit, and saying so when a user waits for it."""

from ..fitting import kernels_are_cached

COMPILING = "Compiling the search, which is done once."


def is_compiling() -> bool:
    return not kernels_are_cached()
