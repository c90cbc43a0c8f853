"""What every source of reference values returns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reference:
    """``values`` holds T1 and T2 in ms for each region's label, with NaN where one is not known.

    ``source`` says in words where they come from, and ``notes`` what was assumed about them.
    """

    values: dict[int, tuple[float, float]]
    source: str
    notes: tuple[str, ...] = ()
