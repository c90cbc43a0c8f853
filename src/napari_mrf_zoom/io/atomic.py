"""Writes that either finish or leave what was there."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A path beside ``target``, for a file or a folder, that takes its place on success."""
    target = Path(os.path.realpath(target.expanduser()))
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{secrets.token_hex(6)}.part")
    displaced = draft.with_suffix(".old")
    try:
        yield draft
        if draft.is_file():
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        if target.exists():
            if target.is_dir() != draft.is_dir():
                kind = "folder" if target.is_dir() else "file"
                raise ValueError(f"{target} is an existing {kind}. Choose another name.")
            shutil.copymode(target, draft)
            if target.is_dir():  # No system renames over a folder that holds files.
                target.rename(displaced)
        os.replace(draft, target)
    finally:
        if displaced.exists() and not target.exists():
            displaced.rename(target)
        draft.unlink() if draft.is_file() else shutil.rmtree(draft, ignore_errors=True)
        shutil.rmtree(displaced, ignore_errors=True)
