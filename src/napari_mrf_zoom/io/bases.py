"""Writing a temporal basis for other programs."""

from pathlib import Path

import numpy as np
import scipy

from .atomic import replacing
from .errors import FileError, PathLike, absolute

_BART_FRAMES = 5  # The coefficients lie on the next dimension.


def basis_files(path: PathLike) -> list[Path]:
    """The files that ``write_basis`` would write."""
    file = absolute(path)
    if file.suffix.lower() not in (".npy", ".mat", ".cfl"):
        raise FileError(f"A basis cannot be saved as {file.name}. Name a .npy, .mat or .cfl file.")
    is_bart = file.suffix.lower() == ".cfl"
    return [file.with_suffix(".cfl"), file.with_suffix(".hdr")] if is_bart else [file]


def write_basis(path: PathLike, basis: np.ndarray) -> None:
    """Write (frames, rank) for NumPy, for MATLAB as the variable ``basis``, or for BART."""
    file, *header = basis_files(path)
    with replacing(file) as draft, draft.open("wb") as stream:
        if header:
            stream.write(basis.astype("<c8").tobytes(order="F"))
            dimensions = " ".join(map(str, (*[1] * _BART_FRAMES, *basis.shape)))
            with replacing(header[0]) as text:
                text.write_text(f"# Dimensions\n{dimensions}\n")
        elif file.suffix.lower() == ".mat":
            scipy.io.savemat(stream, {"basis": basis})
        else:
            np.save(stream, basis)
