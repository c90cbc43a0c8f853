"""Finding out, before any work is done, whether a command may write its results."""

import os
from collections.abc import Iterable
from pathlib import Path

from .. import io
from ..io.errors import PathLike, absolute


def check_output(path: PathLike, overwrite: bool, inputs: Iterable[PathLike | None] = ()) -> None:
    """An existing file is replaced only if that was asked for, and an input never is."""
    if not (file := absolute(path)).exists():
        return
    if any(each and os.path.exists(each) and file.samefile(each) for each in inputs):
        raise ValueError(f"{path} is an input of this command. Choose another name.")
    if not overwrite:
        raise ValueError(f"{path} exists. Choose another name, or give --overwrite to replace it.")


def check_maps(output: PathLike, sources: list[str], overwrite: bool) -> None:
    """A folder may hold other scans' maps, so only this scan's are in the way."""
    if taken := io.replaced_by_saving(output, sources):
        check_output(taken, overwrite)


def check_picture(path: Path | None, overwrite: bool) -> None:
    if path and (path.suffix.lower() != ".png" or path.is_dir()):
        raise ValueError(f"--png is {path}. Name a file that ends in .png.")
    if path:
        check_output(path, overwrite)
