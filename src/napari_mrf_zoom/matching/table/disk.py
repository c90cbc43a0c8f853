"""Samples on disk, so that a schedule is tabulated once. A cache that fails only costs time."""

import contextlib
import functools
import hashlib
import io
import os
from pathlib import Path

import numpy as np

from ... import cache, physics
from ...simd.types import Floats
from ..space import Space
from .samples import Band, Echoes, Samples, Tolerances, Workers, sample
from .sparse_grid import Series

MOST_BYTES = 500e6  # of all tables together; those used longest ago go first


def kept_samples(
    space: Space,
    echoes: Echoes,
    low: Floats,
    high: Floats,
    tolerances: Tolerances,
    workers: Workers,
) -> Samples:
    """As ``sample``, for the ``echoes`` of a schedule, but from the cache if they are there."""
    physical = _source(), space.schedule._key(), space.diffusion
    described = repr((physical, low.tolist(), high.tolist(), tolerances))
    path = cache.folder() / f"table-{hashlib.sha256(described.encode()).hexdigest()[:32]}.table"
    if content := cache.read(path):
        samples = _from_bytes(content)
    else:
        samples = sample(echoes, low, high, tolerances, workers)
        cache.write(path, _to_bytes(samples))
    with contextlib.suppress(OSError):
        os.utime(path)
        _make_room(path)
    return samples


@functools.cache
def _source() -> str:
    """A hash of the physics and of this package, so that no table outlives a change of either."""
    folders = Path(physics.__file__).parent, Path(__file__).parent
    files = sorted(path for folder in folders for path in folder.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def _from_bytes(content: bytes) -> Samples:
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        bands = [
            Band(low, high, Series(file[f"degrees_{k}"], file[f"terms_{k}"]))
            for k, (low, high) in enumerate(file["boxes"])
        ]
        return Samples(file["basis"], bool(file["planar"]), bands, file["probes"], file["probed"])


def _to_bytes(samples: Samples) -> bytes:
    arrays = {name: value for name, value in samples._asdict().items() if name != "bands"}
    arrays["boxes"] = [(band.low, band.high) for band in samples.bands]
    for k, band in enumerate(samples.bands):
        arrays |= {f"degrees_{k}": band.series.degrees, f"terms_{k}": band.series.terms}
    np.savez(stream := io.BytesIO(), **arrays)
    return stream.getvalue()


def _make_room(newest: Path) -> None:
    used = 0
    for path in sorted(newest.parent.glob("table-*"), key=lambda path: -path.stat().st_mtime):
        used += path.stat().st_size
        if used > MOST_BYTES and path != newest:
            cache.remove(path)
