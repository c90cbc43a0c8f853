"""Reading one slice at a time and storing its images, so that memory use does not grow."""

import contextlib
import math
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..io.mapped import MappedArray
from ..io.raw.encoding import Encoding, Slab
from ..simd.types import Array, Indices
from . import coils

_PIECE_BYTES = 32_000_000  # of samples that are read at once
_IN_MEMORY_BYTES = 64_000_000  # of the images of several slices
_MOST_NOISE_SCANS, _READOUTS_FOR_COMPRESSION = 128, 96
_NOISE_SAMPLES_PER_COIL = 10  # Fewer give a covariance that would add more noise than it removes.

Tick = Callable[[], object]


def each_slice(encoding: Encoding, tick: Tick, notes: list[str]) -> Iterator[tuple[Slab, Array]]:
    """Each slice's slab, and its samples (readouts, virtual coils, samples)."""
    whitening = _whitening(encoding, notes)
    for slab in encoding.slabs:
        mixing = _compressed(encoding, slab, whitening, notes)
        shape = slab.rows.shape[1], len(mixing), encoding.arms.shape[1]
        pieces = _pieces(encoding, slab, mixing.astype(np.complex64), tick)
        if len(encoding.to_slices) == 1:
            samples = np.empty(shape, np.complex64)
            for start, piece in pieces:
                samples[start : start + piece.shape[1]] = piece[0]
            yield slab, samples
            continue
        count, readout_bytes = len(encoding.to_slices), 8 * math.prod(shape[1:])
        _check_room(count * shape[0] * readout_bytes)
        with tempfile.TemporaryFile() as file:
            for start, piece in pieces:
                for index, part in enumerate(piece):
                    file.seek((index * shape[0] + start) * readout_bytes)
                    file.write(part.tobytes())
            file.seek(0)
            for _ in range(count):
                samples = np.empty(shape, np.complex64)
                file.readinto(samples.view(np.uint8).data)
                yield slab, samples


def _read(encoding: Encoding, rows: Indices, kept: slice) -> Array:
    samples = encoding.scan.read(rows)[..., kept]
    if not np.isfinite(samples).all():
        raise encoding.scan.refusal("holds samples that are not finite. Copy or export it again.")
    return samples


def _whitening(encoding: Encoding, notes: list[str]) -> Array:
    scan = encoding.scan
    count = scan.coils[encoding.slabs[0].rows[0, 0]]
    scans = encoding.noise[-_MOST_NOISE_SCANS:]
    noise, samples = np.zeros((count, count), complex), 0
    for length in np.unique(scan.samples[scans]) if count > 1 else ():
        rows = scans[scan.samples[scans] == length]
        before, after = scan.discard[rows].max(axis=0)
        for some in np.array_split(rows, -(-len(rows) // 16)):
            found = _read(encoding, some, slice(before, length - after))
            noise, samples = noise + coils.covariance(found), samples + found.size // count
    if samples >= _NOISE_SAMPLES_PER_COIL * count and noise.any():
        notes.append(f"The coils' noise is whitened, from {samples:,} samples of noise scans.")
        return coils.whitening(noise)
    if count > 1:
        notes.append("The coils' noise is not whitened, as the scan has too few noise samples.")
    return np.eye(count)


def _compressed(encoding: Encoding, slab: Slab, whitening: Array, notes: list[str]) -> Array:
    """The matrix from the coils to the virtual coils, whose noise is white."""
    if len(whitening) <= coils.FEWEST:
        return whitening
    rows = slab.rows[len(slab.rows) // 2, encoding.is_central(slab)]
    rows = rows[:: 1 + len(rows) // _READOUTS_FOR_COMPRESSION]
    signal = coils.covariance(_read(encoding, rows, encoding.samples))
    compression = coils.compression(whitening @ signal @ whitening.conj().T)
    if slab is encoding.slabs[0] and len(compression) < len(whitening):
        notes.append(f"The {len(whitening)} coils are compressed to {len(compression)}.")
    return compression @ whitening


def _pieces(
    encoding: Encoding, slab: Slab, mixing: Array, tick: Tick
) -> Iterator[tuple[int, Array]]:
    """The first index of a few readouts, and their samples (slices, readouts, coils, samples)."""
    partitions, readouts = slab.rows.shape
    step = max(_PIECE_BYTES // (8 * partitions * mixing.shape[1] * encoding.arms.shape[1]), 1)
    for start in range(0, readouts, step):
        tick()
        rows = slab.rows[:, start : start + step]
        mixed = mixing @ _read(encoding, rows.ravel(), encoding.samples)
        piece = np.tensordot(encoding.to_slices, mixed.reshape(*rows.shape, *mixed.shape[1:]), 1)
        if slab.shift.any():
            turns = encoding.arms[slab.arm[start : start + step]] @ slab.shift
            piece *= np.exp(2j * np.pi * turns)[:, None]
        yield start, piece


def collected(slices: Iterable[Array], shape: tuple[int, ...]) -> Any:
    """Images (length, y, x) as one array of ``shape``, which lies in a temporary file if large."""
    if len(shape) == 3:
        return np.ascontiguousarray(*slices)
    if 8 * math.prod(shape) <= _IN_MEMORY_BYTES:
        return np.stack(list(slices), axis=1)
    _check_room(8 * math.prod(shape))
    handle, name = tempfile.mkstemp(prefix="mrf-zoom-", suffix=".images")
    try:
        with open(handle, "wb") as file:
            index = 0  # enumerate would hold on to each slice while the next is made.
            for images in slices:
                for n in range(len(images)):
                    file.seek((n * shape[1] + index) * images[n].nbytes)
                    file.write(images[n].tobytes())
                index += 1  # noqa: SIM113
                del images
        data = MappedArray(Path(name), 0, shape, np.complex64, "C")
    except BaseException:
        _remove(name)
        raise
    weakref.finalize(data, _remove, name)
    return data


def _remove(name: str) -> None:
    with contextlib.suppress(OSError):
        os.remove(name)


def _check_room(size: int) -> None:
    if shutil.disk_usage(folder := tempfile.gettempdir()).free < size:
        raise ValueError(
            f"The reconstruction needs {size / 1e9:.1f} GB for a temporary file, and {folder} has "
            "no room for it. Set TMPDIR to a larger folder."
        )
