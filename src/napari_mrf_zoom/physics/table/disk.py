"""Samples on disk, so that a schedule is tabulated once. A cache that fails only costs time."""

import contextlib
import functools
import hashlib
import tempfile
import time
from pathlib import Path

import numpy as np

from ..._version import __version__
from ...simd.types import Floats
from ..cache import folder
from ..occasion import Occasion
from ..schedule import Schedule
from .samples import Band, Echoes, Effort, Samples, sample
from .series import Series

MOST_BYTES = 500e6  # of all tables together; those used longest ago go first
_ABANDONED_S = 3600  # the age at which an unfinished file is taken for a killed process's


def kept_samples(
    schedule: Schedule,
    echoes: Echoes,
    low: Floats,
    high: Floats,
    effort: Effort,
    occasion: Occasion,
) -> Samples:
    """As ``sample``, for the ``echoes`` of a schedule, but from the cache if they are there."""
    described = repr((__version__, _source(), schedule._key(), low.tolist(), high.tolist(), effort))
    path = folder() / f"table-{hashlib.sha256(described.encode()).hexdigest()[:32]}.npz"
    samples = _read(path)
    if samples is None:
        samples = sample(echoes, low, high, effort, occasion)
        with contextlib.suppress(OSError):
            _write(path, samples)
    with contextlib.suppress(OSError):
        path.touch()
        _make_room(path)
    return samples


@functools.cache
def _source() -> str:
    """A hash of the physics, so that no table outlives a change of the model."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def _read(path: Path) -> Samples | None:
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
            if file["name"] != path.name:
                return None
            bands = [
                Band(low, high, Series(file[f"degrees_{k}"], file[f"terms_{k}"]))
                for k, (low, high) in enumerate(file["boxes"])
            ]
            planar = bool(file["planar"])
            return Samples(file["basis"], planar, bands, file["probes"], file["probed"])
    except Exception:  # zip's checksums find damage, which surfaces as errors of many kinds
        return None


def _write(path: Path, samples: Samples) -> None:
    arrays = {name: value for name, value in samples._asdict().items() if name != "bands"}
    arrays |= {"name": path.name, "boxes": [(band.low, band.high) for band in samples.bands]}
    for k, band in enumerate(samples.bands):
        arrays |= {f"degrees_{k}": band.series.degrees, f"terms_{k}": band.series.terms}
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(
        dir=path.parent, prefix="table-", suffix=".part", delete=False
    ) as file:
        draft = Path(file.name)
    try:
        with draft.open("wb") as stream:
            np.savez(stream, allow_pickle=False, **arrays)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _make_room(newest: Path) -> None:
    for draft in newest.parent.glob("table-*.part"):
        if draft.stat().st_mtime < time.time() - _ABANDONED_S:
            draft.unlink()
    tables = sorted(newest.parent.glob("table-*.npz"), key=lambda path: -path.stat().st_mtime)
    used = 0
    for path in tables:
        used += path.stat().st_size
        if used > MOST_BYTES and path != newest:
            path.unlink()
