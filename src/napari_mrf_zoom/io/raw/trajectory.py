"""Where in k-space each sample lies, and the grid that suits it.

The positions come from a file of measured ones, from the scan, from its Pulseq file, or from the
counters of Cartesian lines, in that order.

The matrix is the header's. For a trajectory from a Pulseq file, it follows from the file's ``FOV``
and from how far the trajectory reaches.
"""

import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...notes import Caution, advice, named
from ..errors import AmbiguousInput, FileError, PathLike, listed
from ..formats import located, read_variables
from .frames import Frames
from .scan import LINE, PARTITION, Floats, Grid, RawScan, Rows
from .sequence import Sequence

#: The units of a trajectory. The first three are usual in ISMRMRD, which defines none.
UNITS = ("cycles/fov", "cycles/voxel", "rad/voxel", "1/m", "rad/m", "1/mm")

_PROBES = 9  # samples by which one arm is told from another
_AT_ONCE = 128  # readouts
_REACH = (0.8, 1.06)  # of the grid's edge, between which a trajectory's reach suits the grid

#: From indices into ``Frames.rows``, and samples, to k of shape (readouts, samples, 2 or 3).
Source = Callable[[Rows, Rows], Floats]


class Trajectory(NamedTuple):
    """The different arms, as (arms, samples, 2) in cycles/mm along the read and phase directions.

    ``arm`` and ``kz`` have a value for each readout. ``kz`` is in cycles/mm, or in steps if
    ``has_own_axes``, which also says that the axes are those of the scan's header.
    """

    arms: Floats
    arm: Rows
    kz: Floats
    grid: Grid
    has_own_axes: bool


def trajectory_of(
    scan: RawScan,
    frames: Frames,
    sequence: Sequence | None,
    samples: Rows,
    given: PathLike | ArrayLike | None,
    unit: str | None,
    notes: list[str],
) -> Trajectory:
    """``samples`` are those of each readout that are not discarded."""
    if unit is not None and unit not in UNITS:
        raise ValueError(
            f"The unit is {unit!r}. " + advice("Give {trajectory_unit} as {}.", listed(UNITS, "or"))
        )
    is_own = given is None and scan.has_trajectory
    planned = _planned(scan, frames, sequence, samples, is_needed=not is_own)
    if is_own:
        return _scaled(scan, _stored(scan, frames, samples, notes), planned, unit, notes)
    if given is not None:
        measured = _measured(scan, frames, samples, given, planned, notes)
        return _scaled(scan, measured, planned, unit, notes)
    if unit is not None:
        notes.append("No positions are read, so " + named("trajectory_unit") + " has no effect.")
    if planned and sequence:
        notes.append(f"The trajectory is computed from the gradients of {sequence.path.name}.")
        return planned
    if scan.is_cartesian and np.ptp(scan.counters[LINE][frames.rows]):
        return _cartesian(scan, frames.rows, samples, notes)
    why = f", and the ADCs of {sequence.path.name} do not give it" if sequence else ""
    raise AmbiguousInput(
        f"{scan.path.name} holds no trajectory{why}. "
        + advice(
            "Give the Pulseq file that played it, or a file of measured positions, as {trajectory}."
        ),
        "trajectory",
    )


def _arms(scan: RawScan, source: Source, count: int, samples: Rows) -> tuple[Floats, Rows, Floats]:
    """The different arms, and each readout's arm and kz."""
    probes = samples[np.linspace(0, len(samples) - 1, _PROBES).astype(np.intp)]

    def read(readouts: Rows, which: Rows) -> Floats:
        parts = np.array_split(readouts, -(-len(readouts) // _AT_ONCE))
        k = np.concatenate([source(part, which).astype(np.float32) for part in parts])
        if not np.isfinite(k).all():
            raise scan.refusal("has a trajectory that is not finite. Export it again.")
        return k

    k = read(np.arange(count), probes)
    reach = np.abs(k[..., :2]).max()
    kz = np.median(k[..., 2], axis=1) if k.shape[2] > 2 else np.zeros(count)
    if k.shape[2] > 2 and np.median(np.abs(k[..., 2] - kz[:, None]), axis=1).max() > 0.02 * reach:
        raise scan.refusal(
            "has a fully 3D trajectory: its readouts leave the plane. Only slices, and stacks that "
            "are fully sampled along the slab, are reconstructed. Reconstruct it with another "
            "program, such as BART, and the basis from 'mrf-zoom basis'."
        )
    # Arms that agree to a small part of a sample's spacing count as one.
    rounded = np.round(k[..., :2].reshape(count, -1) * (2000 / (reach or 1)) + 0.3)
    _, first, arm = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    return read(first, samples)[..., :2], arm, kz.astype(float)


def _is_flat(arms: Floats) -> bool:
    """Whether all samples lie on one line, so that they encode no image."""
    some = arms[:, :: 1 + arms.shape[1] // 16].reshape(-1, 2)
    low, high = np.linalg.eigvalsh(np.cov(some.T)) if len(some) > 2 else (0, 0)
    return bool(low <= 1e-6 * high)


def _planned(
    scan: RawScan, frames: Frames, sequence: Sequence | None, samples: Rows, is_needed: bool
) -> Trajectory | None:
    """The trajectory of the gradients. For a scan that has its own, a few arms tell its reach."""
    adcs = frames.adcs
    if sequence is None or adcs is None:
        return None
    if (sequence.samples[adcs] != scan.samples[frames.rows]).any():
        return None
    chosen = adcs if is_needed else adcs[:: 1 + len(adcs) // 16]
    arms, arm, kz = _arms(
        scan, lambda n, some: sequence.positions(chosen[n], some), len(chosen), samples
    )
    header = scan.reconstructed
    fov = np.where(sequence.fov_mm > 0, sequence.fov_mm, header.fov)
    if _is_flat(arms) or not (fov[:2] > 0).all():
        return None
    grid = _grid_for(arms, fov)
    if np.allclose(header.fov[:2], fov[:2], rtol=0.01) and _suits(arms, header):
        grid = Grid(header.matrix, fov)
    return Trajectory(arms, arm, 0 * kz if sequence.is_slice else kz, grid, False)


def _grid_for(arms: Floats, fov: Floats) -> Grid:
    """The smallest even matrix that holds the trajectory."""
    reach, radius = np.abs(arms).max(axis=(0, 1)), np.linalg.norm(arms, axis=2).max()
    reach = np.full(2, radius) if reach.min() > 0.9 * radius else reach
    needed = 2 * np.minimum(reach * fov[:2], 2**20)
    # A spiral that was designed for 256 overshoots that a little while its gradient ramps down.
    round_number = 16 * (needed // 16)
    is_near = (needed < 1.02 * round_number) & (reach.min() == radius)
    matrix = np.where(is_near, round_number, 2 * np.ceil(needed / 2 - 0.05)).astype(np.intp)
    return Grid(np.r_[np.maximum(matrix, 2), 1], fov)


def _suits(arms: Floats, grid: Grid) -> bool:
    reach = np.abs(arms).max(axis=(0, 1)) * 2 * grid.fov[:2] / grid.matrix[:2]
    return bool(_REACH[0] <= reach.max() <= _REACH[1])


def _stored(scan: RawScan, frames: Frames, samples: Rows, notes: list[str]) -> Trajectory:
    rows, positions = frames.rows, scan.positions
    if positions is None or np.ptp(scan.dimensions[rows]) or scan.dimensions[rows[0]] < 2:
        raise scan.refusal("has a trajectory for only some of its readouts. Export it again.")
    last = positions(rows[:1])[0, :, -1]
    columns = min(scan.dimensions[rows[0]], 3)
    is_slice = scan.encoded.matrix[2] == 1 or np.ptp(scan.counters[PARTITION][rows]) > 0
    if scan.dimensions[rows[0]] == 3 and is_slice and last.min() >= 0 and np.ptp(last) > 0:
        some = positions(rows[:: 1 + len(rows) // 16])[..., 2]
        if np.abs(some - last).max() < 0.05 * last.max():
            columns = 2
            notes.append("The trajectory's third column is taken for density weights, and unused.")
    found = _arms(scan, lambda n, some: positions(rows[n])[:, some, :columns], len(rows), samples)
    return Trajectory(*found, scan.reconstructed, True)


def _measured(
    scan: RawScan,
    frames: Frames,
    samples: Rows,
    given: PathLike | ArrayLike,
    planned: Trajectory | None,
    notes: list[str],
) -> Trajectory:
    """Positions for each readout, for each frame, or for each of a few arms."""
    name, values = _array(given)
    lengths = scan.samples[frames.rows[0]], len(samples)
    if np.iscomplexobj(values) and values.ndim == 2:
        values = np.stack([values.real, values.imag], axis=-1)
    layouts = [
        values.real.transpose(axes)
        for axes in ((0, 1, 2), (2, 1, 0), (1, 2, 0), (1, 0, 2), (2, 0, 1), (0, 2, 1))
        if values.ndim == 3 and values.shape[axes[1]] in lengths and values.shape[axes[2]] in (2, 3)
    ]
    if not layouts or values.imag.any():  # BART stores real positions as complex numbers.
        raise FileError(
            f"{name} has shape {values.shape}, but the readouts of {scan.path.name} have "
            f"{lengths[0]} samples. Give positions of shape (arms, {lengths[0]}, 2)."
        )
    table = layouts[0][:, samples] if layouts[0].shape[1] == lengths[0] else layouts[0]
    count, notes_on_order = len(frames.rows), "one for each readout"
    index: Rows
    if len(table) == count:
        index = np.arange(count)
    elif len(table) == len(scan.kind):
        index = frames.rows
    elif planned is not None:
        nominal, measured = (
            k[..., :2].reshape(len(k), -1) / np.linalg.norm(k[..., :2], axis=(1, 2))[:, None]
            for k in (planned.arms, table)
        )
        likeness = nominal @ measured.T
        if likeness.max(axis=1).min() < 0.9:
            raise FileError(
                f"The {len(table)} arms of {name} are not those that the Pulseq file plays. Give "
                "a measurement of each of its arms, along the same axes."
            )
        index, notes_on_order = likeness.argmax(axis=1)[planned.arm], "matched to the gradients"
    else:
        index, notes_on_order = frames.frame % len(table), "played in turn, one in each frame"
    note = f"The trajectory is the {len(table):,} arms of {name}, {notes_on_order}."
    is_guess = "in turn" in notes_on_order and len(table) != frames.frame.max() + 1
    notes.append(
        Caution(f"{note} If they were not, give one for each readout.") if is_guess else note
    )
    arms, arm, kz = _arms(
        scan, lambda n, some: table[index[n]][:, some], count, np.arange(len(samples))
    )
    if planned is not None:
        return Trajectory(arms, arm, planned.kz, planned.grid, False)
    return Trajectory(arms, arm, kz, scan.reconstructed, True)


def _array(given: PathLike | ArrayLike) -> tuple[str, np.ndarray]:
    if not isinstance(given, str | os.PathLike):
        return "the given trajectory", np.squeeze(np.asarray(given) * 1.0)
    file = located(given)
    arrays = [v for v in read_variables(file).values() if v.is_numeric and len(v.long_axes) > 1]
    if len(arrays) != 1:
        raise FileError(f"{file.name} holds {len(arrays)} arrays. Save the trajectory alone.")
    return file.name, np.squeeze(arrays[0].data[...])


def _scaled(
    scan: RawScan, found: Trajectory, planned: Trajectory | None, unit: str | None, notes: list[str]
) -> Trajectory:
    """From the trajectory's own unit to cycles/mm."""
    grid = found.grid if found.grid.is_valid or planned is None else planned.grid
    _check_grid(scan, grid)
    if _is_flat(found.arms):
        raise scan.refusal("has a trajectory that encodes no image: its samples lie on one line.")
    fov, per_voxel = grid.fov[:2], grid.matrix[:2] / grid.fov[:2]
    factors = (1 / fov, per_voxel, per_voxel / (2 * np.pi), 1e-3, 1e-3 / (2 * np.pi), 1.0)
    scales: list[tuple[str, Any]] = list(zip(UNITS, factors, strict=True))
    if scan.encoded.is_valid:  # Oversampling widens the encoded field of view.
        scales[1:1] = [(UNITS[0], 1 / scan.encoded.fov[axes]) for axes in ([0, 1], [0, 0])]
    scales = [(name, scale) for name, scale in scales if unit in (None, name)]
    usual = [(name, scale) for name, scale in scales if unit or name in UNITS[:3]]
    fitting = [(name, scale) for name, scale in usual if _suits(found.arms * scale, grid)]
    reach = np.linalg.norm(found.arms, axis=2).max()
    if planned is not None and not (fitting and found.has_own_axes):
        wanted = np.linalg.norm(planned.arms, axis=2).max()
        errors = [abs(reach * np.max(scale) / wanted - 1) for _, scale in scales]
        fitting = [scales[np.argmin(errors)]] if min(errors) < 0.1 else []
    if not fitting and unit is None:
        raise AmbiguousInput(
            f"The trajectory of {scan.path.name} reaches {reach:.4g}, and its unit is unclear. For "
            f"a matrix of {grid.matrix[0]} it would reach {grid.matrix[0] / 2:g} in cycles/fov, "
            "0.5 in cycles/voxel, or 3.14 in rad/voxel. "
            + advice("Give {trajectory_unit} as {}.", listed(UNITS, "or")),
            "trajectory_unit",
            UNITS,
        )
    name, scale = (fitting or scales)[0]
    arms = (found.arms * scale).astype(np.float32)
    if unit is None:
        notes.append(f"The trajectory reaches {reach:.4g}, so its unit is taken for {name}.")
    if (_grid_for(arms, grid.fov).matrix > _REACH[1] * grid.matrix + 2)[:2].any():
        grid = _grid_for(arms, grid.fov)
    return found._replace(arms=arms, grid=grid)


def _check_grid(scan: RawScan, grid: Grid) -> None:
    if not grid.is_valid:
        raise scan.refusal(
            "states no matrix or no field of view. Write them into its header, or give the Pulseq "
            "file that played it."
        )


def _cartesian(scan: RawScan, rows: Rows, samples: Rows, notes: list[str]) -> Trajectory:
    grid = scan.reconstructed
    _check_grid(scan, grid)
    fov = (scan.encoded if scan.encoded.is_valid else grid).fov
    line, length = scan.counters[LINE][rows], scan.samples[rows[0]]
    middle = scan.centre_line or (line.max() + 1) // 2
    centre = np.where(scan.centre[rows] > 0, scan.centre[rows], length // 2)
    kinds, arm = np.unique([line, centre, scan.is_reversed[rows]], axis=1, return_inverse=True)
    line, centre, backwards = kinds[..., None]
    kx = (np.where(backwards, length - 1 - samples, samples) - centre) / fov[0]
    arms = np.stack(np.broadcast_arrays(kx, (line - middle) / fov[1]), axis=-1).astype(np.float32)
    if _is_flat(arms):
        raise scan.refusal("numbers all its readouts as the same line, so they give no image.")
    needed = _grid_for(arms, grid.fov)
    grid = needed if (needed.matrix > _REACH[1] * grid.matrix + 2)[:2].any() else grid
    notes.append(f"The readouts are Cartesian lines, with k = 0 in line {middle}.")
    return Trajectory(arms, arm, np.zeros(len(rows)), grid, True)
