"""``reconstruct``, in two parts: a quick plan that checks everything, and the work."""

import dataclasses
import functools
import math
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ..fitting import DEFAULT_DF, DEFAULT_T1, DEFAULT_T2, FitNotice, Progress, arrays
from ..fitting.blocks import thread_count
from ..io import Stack
from ..io.errors import PathLike
from ..io.geometry import voxel_size_of
from ..io.raw import open_raw
from ..io.raw.encoding import Encoding, Slab, encoding_of
from ..io.raw.extra import needed
from ..io.raw.schedule import schedule_and_sequence
from ..notes import cautions
from ..physics import Schedule, checked_diffusion, model_of
from ..search import Range
from ..simd.types import Array
from . import checks, model_based, slices, subspace
from .basis import Subspace, check_rank, subspace_of
from .fourier import Sampling, Workers

#: T1, T2 and a complex M0 leave too little residual in fewer coefficients to judge the noise by.
_LOWEST_RANK = 5
_SLOW_CURVES, _TISSUES_FOR_SLOW_CURVES = 8, 256
_STEPS = 1000  # of progress, for each slice


def reconstruct(
    path: PathLike,
    schedule: Schedule | PathLike | None = None,
    rank: int | None = None,
    trajectory: PathLike | ArrayLike | None = None,
    *,
    trajectory_unit: str | None = None,
    recentre: bool = False,
    t1: Range = DEFAULT_T1,
    t2: Range = DEFAULT_T2,
    df: Range | ArrayLike = DEFAULT_DF,
    b1: Range | ArrayLike | None = None,
    diffusion: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Stack:
    """Turn a raw scan into a stack: ``fit(stack.data, stack.schedule, basis=stack.basis)``.

    FISP gives the coefficients of a subspace. bSSFP gives frames, from which the aliasing has been
    removed by fitting them in a loop. The spatial axes are (y, x) or (slices, y, x), where x is
    the read direction.

    Parameters
    ----------
    path
        An ISMRMRD file of acquisitions, or a Siemens twix file.
    schedule
        A ``Schedule`` or its file. A Pulseq file also gives the trajectory if the scan has none,
        and takes its heartbeats from the scan's time stamps. None looks beside the scan.
    rank
        The number of coefficients. None takes as many as hold 99.9% of FISP's energy, and at least
        five. With a rank, bSSFP is reconstructed in a subspace too.
    trajectory
        A Pulseq file, measured positions of shape (arms, samples, 2) or their file. None takes
        the scan's own, or else the Pulseq file's.
    trajectory_unit
        ``"cycles/fov"``, ``"cycles/voxel"``, ``"rad/voxel"``, ``"1/m"``, ``"rad/m"`` or ``"1/mm"``.
        None tells it from how far the trajectory reaches.
    recentre
        Shift the samples to the centre of the field of view, if the scanner has not.
    t1, t2, df, b1
        As in ``fit``, for bSSFP. FISP's subspace covers the default ranges, whatever these are.
    diffusion, threads, progress
        As in ``fit``.

    Warns
    -----
    FitNotice
        For what may change the numbers. ``Stack.notes`` holds that, and the routine notes.
    """
    found = plan(
        path,
        schedule,
        rank=rank,
        trajectory=trajectory,
        trajectory_unit=trajectory_unit,
        recentre=recentre,
        diffusion=diffusion,
    )
    stack = found.run({"t1": t1, "t2": t2, "df": df, "b1": b1}, threads, progress)
    for caution in cautions((*stack.schedule_notes, *stack.notes)):
        warnings.warn(caution, FitNotice, stacklevel=2)
    return stack


@dataclass(frozen=True, eq=False)
class Plan:
    """A reconstruction that has been checked, but whose samples have not been read.

    ``stack`` has the shape and geometry of the result, with one value as all its data. ``measured``
    are the keywords of ``read_schedule`` that the scan gives, such as its heartbeats.
    """

    encoding: Encoding
    schedule: Schedule
    rank: int | None
    stack: Stack
    measured: dict[str, Any]
    diffusion: float = 0.0

    @property
    def depends_on_ranges(self) -> bool:
        return model_of(self.schedule).encodes_df

    def run(
        self,
        options: Mapping[str, Any],
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> Stack:
        """``options`` are the keywords ``t1``, ``t2``, ``df`` and ``b1`` of ``fit``."""
        notes, count = list(self.stack.notes), math.prod(self.encoding.shape[:-2])
        done, ticks, outside = 0, 0, 0.0

        def tick(transforms: int) -> None:
            nonlocal ticks
            ticks += transforms
            if progress is not None:
                within = min(_STEPS * ticks // self._ticks_per_slice, _STEPS - 1)
                progress(_STEPS * done + within, _STEPS * count)

        workers = Workers(thread_count(threads), tick)
        workers.wait()
        known = {name: self._known(name, value) for name, value in options.items()}
        space = self._subspace(known)

        def each_slice() -> Iterator[Array]:
            nonlocal done, ticks, outside
            sampling, last = None, None
            for slab, samples in slices.each_slice(self.encoding, workers.wait, notes):
                if sampling is None or slab is not last:
                    sampling, last = _sampling(self.encoding, slab, self.schedule), slab
                if self.rank is None:
                    own = {name: _of_slice(value, done) for name, value in known.items()}
                    yield model_based.solve(
                        sampling, samples, self.schedule, space.basis, own, workers
                    )
                else:
                    if done == count // 2:
                        outside = subspace.share_outside(sampling, samples, space.basis)
                    yield subspace.solve(
                        sampling, samples, space.basis, space.fingerprints, workers
                    )
                done, ticks = done + 1, 0
                del samples  # before the next slice's are read

        with threadpool_limits(1, "blas"):
            data = slices.collected(each_slice(), self.stack.data.shape)
        basis = None if self.rank is None else space.basis.copy()  # The original is cached.
        notes += checks.on_misfit(outside, space.basis.shape[1])
        return dataclasses.replace(
            self.stack, data=data, basis=basis, notes=tuple(notes), misfit=outside
        )

    @cached_property
    def _ticks_per_slice(self) -> int:
        if self.rank is not None:
            groups = -(-checks.virtual_coils(self.encoding.scan) // subspace.COILS_AT_ONCE)
            return self.rank * (self.rank + 3) // 2 + groups * sum(subspace.STEPS)
        batches = _sampling(self.encoding, self.encoding.slabs[0], self.schedule).batches
        return (1 + 2 * model_based.PASSES) * len(batches) + _SLOW_CURVES

    def _known(self, name: str, value: Any) -> Any:
        if not self.depends_on_ranges or isinstance(value, Range) or not np.ndim(value):
            return value
        if np.squeeze(value).shape != self.encoding.shape:
            raise ValueError(
                f"The {name} map has shape {np.shape(value)}, but the images will have "
                f"{self.encoding.shape}. Give a map on their grid."
            )
        return np.squeeze(value)

    def _subspace(self, options: Mapping[str, Any]) -> Subspace:
        if not self.depends_on_ranges:
            return _usual_subspace(self.schedule, self.rank, self.diffusion)
        ranges = {name: options[name] for name in ("t1", "t2", "df")}
        if self.rank is not None:
            b1 = options.get("b1")
            if not isinstance(b1, Range | None):  # It may be in percent, and may have outliers.
                b1 = arrays.b1(b1, np.ones(self.encoding.shape, bool), [])
            return subspace_of(self.schedule, self.rank, **ranges, b1=b1)
        rank = min(_SLOW_CURVES, self.schedule.frames)
        return subspace_of(self.schedule, rank, **ranges, tissues=_TISSUES_FOR_SLOW_CURVES)


def plan(
    path: PathLike,
    schedule: Schedule | PathLike | None = None,
    *,
    schedule_options: Mapping[str, Any] | None = None,
    pulseq: PathLike | None = None,
    rank: int | None = None,
    trajectory: PathLike | ArrayLike | None = None,
    trajectory_unit: str | None = None,
    recentre: bool = False,
    diffusion: float | None = None,
) -> Plan:
    """Read a scan's headers, and refuse it now if it cannot be reconstructed."""
    needed("finufft")
    scan = open_raw(path)
    if isinstance(trajectory, str | os.PathLike) and str(trajectory).lower().endswith(".seq"):
        pulseq, trajectory, scan = trajectory, None, scan.without_trajectory()
    played = schedule_and_sequence(scan, schedule, pulseq, schedule_options)
    used = played.schedule
    check_rank(rank, used.frames)
    diffusion = checked_diffusion(diffusion, used)
    basis = None if model_of(used).encodes_df else _usual_subspace(used, rank, diffusion).basis
    rank = rank if basis is None else basis.shape[1]
    if scan.has_trajectory:  # Reading that takes a pass through the whole file.
        checks.check_memory(
            scan, tuple(scan.reconstructed.matrix[1::-1].tolist()), used.frames, rank
        )
    notes = [scan.summary()]
    encoding = encoding_of(
        scan,
        used,
        played.sequence,
        notes,
        trajectory=trajectory,
        trajectory_unit=trajectory_unit,
        recentre=recentre,
    )
    samples = max(slab.rows.shape[1] for slab in encoding.slabs) * encoding.arms.shape[1]
    checks.check_memory(scan, encoding.shape[-2:], used.frames, rank, samples)
    if basis is not None:
        notes += checks.on_coverage(encoding, basis)
    if rank is None:
        notes.append(
            f"It is reconstructed in {model_based.PASSES} passes, each of which fits the frames "
            "and subtracts the aliasing that the fit predicts."
        )
    else:
        notes.append(f"It is reconstructed in a subspace of rank {rank}.")
        basis = np.eye(used.frames, rank) if basis is None else basis  # until the ranges are known
    stack = Stack(
        data=np.broadcast_to(np.complex64(1 + 1j), (rank or used.frames, *encoding.shape)),
        schedule=used,
        affine=encoding.affine,
        voxel_size=voxel_size_of(encoding.affine, len(encoding.shape)),
        oriented=encoding.oriented,
        basis=basis,
        notes=tuple(notes),
        schedule_notes=played.notes,
        path=scan.path,
        sources=(scan.path,),
        schedule_files=played.files,
        format="raw",
    )
    return Plan(encoding, used, rank, stack, played.measured, diffusion)


@functools.lru_cache(maxsize=2)
def _usual_subspace(schedule: Schedule, rank: int | None, diffusion: float) -> Subspace:
    return subspace_of(
        schedule, rank, diffusion=diffusion, lowest=min(_LOWEST_RANK, schedule.frames)
    )


def _sampling(encoding: Encoding, slab: Slab, schedule: Schedule) -> Sampling:
    played, arm = np.unique(slab.arm, return_inverse=True)
    *_, rows, columns = encoding.shape
    return Sampling(encoding.arms[played], arm, slab.frame, schedule.frames, (rows, columns))


def _of_slice(value: Any, index: int) -> Any:
    return value[index] if isinstance(value, np.ndarray) and value.ndim == 3 else value
