"""A basis whose rows are not the schedule's frames, one for one."""

import numpy as np

from ...matching.windows import hint
from ...notes import advice, keyword
from ..errors import AmbiguousInput, FileError


def for_whole_train(
    basis: np.ndarray, frames: int, used: slice | None, notes: list[str]
) -> np.ndarray:
    """A basis of the frames ``used``, with a row of zeros for each of the schedule's others.

    Reconstructions often leave out the first frames. Those pulses were played all the same, so they
    must be simulated, and the zeros keep their frames out of the comparison.
    """
    rows = max(basis.shape)
    found = f"The basis has shape {basis.shape}, but the schedule gives {frames} frames"
    if rows > frames:
        raise FileError(f"{found}. Use the basis and the schedule of one scan.")
    if used is None or len(range(frames)[used]) != rows:
        first, last = f"0:{rows}", f"{frames - rows}:{frames}"
        raise AmbiguousInput(
            f"{found}, so the basis covers only part of the train, or is another scan's."
            + hint(rows, frames)
            + " "
            + advice(
                "Say which {} frames it covers: {use_frames} for the last, or {} for the first.",
                rows,
                keyword("use_frames", first),
                use_frames=last,
            ),
            "use_frames",
            [last, first],
            [f"the basis covers the {which} {rows} frames" for which in ("last", "first")],
        )
    whole = np.zeros((frames, min(basis.shape)), basis.dtype)
    whole[used] = basis if len(basis) == rows else basis.T
    covered = range(frames)[used]
    notes.append(f"The basis covers {rows} frames, {covered[0]} to {covered[-1]}, counted from 0.")
    return whole if len(basis) == rows else whole.T
