"""All of a fit's settings but the scan, as users hold them. ``settings.py`` declares the fields."""

import warnings
from dataclasses import dataclass

from ..fitting import FitNotice, Progress
from ..io.errors import PathLike
from ..maps import Maps
from ..notes import cautions
from . import document
from .run import Run
from .settings import Settings


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Protocol(Settings):
    """All of a fit's settings but the scan. ``dataclasses.replace`` makes a changed copy.

    A file is given as ``"FILE"`` or ``"FILE:VARIABLE"``. A pattern such as ``"{name}_mask.nii"``
    or ``"../fmap/sub-{sub}_*TB1map.nii.gz"`` finds each scan's own, from the scan's folder.

    Parameters
    ----------
    variable, time_axis, parts, phase_unit, use_frames
        How a stack's file is read, as in ``read_stack``.
    window
        As in ``fit``. A matrix may also be a file or a pattern.
    basis
        A file or an array, for subspace coefficients. None is the stack's own, if it has one.
    rank, trajectory, trajectory_unit, recentre
        How a raw scan is reconstructed, as in ``reconstruct``. A trajectory is a file or pattern.
    pulseq
        The Pulseq file that played a raw scan, or a pattern. Without a ``schedule``, each scan
        reads it with its own heartbeats. None looks beside the scan.
    mask
        A file, a pattern, an array, ``"auto"`` or ``"none"``. None is the stack's own, if any.
    b1
        A file, a pattern, an array, a number, ``"none"``, or a ``Range`` to search. None is the
        stack's own, if any.
    b1_nominal, df_scale
        The value in the B1 map that stands for the nominal flip, and a factor on the df map.
    mask_volume, b1_volume, df_volume
        Which volume of the map's file is the map, counted from 0, where it holds several.
    t1, t2, df, omega, smoothing, weights, neighbours, diffusion, method
        As in ``fit``. A known ``df``, and ``weights``, may also be a file or a pattern.
    dictionary, start
        With the method ``"paper"`` these, and ``neighbours``, are the options of ``PaperZoom``.
    check
        Whether the schedule is tested against the data.
    schedule
        None is each scan's own: in its file, or beside it.
    schedule_options
        Keywords of ``read_schedule``, for each scan's own schedule.
    schedule_notes
        What was assumed when ``schedule`` was read. All maps repeat it, and a protocol's file
        keeps the warnings. Equal protocols may differ in these.

    Examples
    --------
    >>> protocol = Protocol(t2=Range(10, 500, 0.5), mask="{name}_mask.nii.gz")
    >>> protocol.save("study.json")  # doctest: +SKIP
    >>> maps = Protocol.load("study.json").run("scan.nii.gz")  # doctest: +SKIP
    """

    @staticmethod
    def load(path: PathLike) -> "Protocol":
        """Read what ``save`` wrote, or take the settings with which saved maps were fitted."""
        return document.load(path, Protocol)

    def save(self, path: PathLike) -> None:
        """Write a JSON file, atomically. A mask, B1 map or df map must be a file or a pattern."""
        document.save(self, path)

    def run(
        self,
        scan: object,
        *,
        only: tuple[int, int] | None = None,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> Maps:
        """Read a scan, check the schedule against it, and fit it.

        Parameters
        ----------
        scan
            A path, what ``read_stack`` returned, or an array-like (frames, ...).
        only
            Fit one slice: (a spatial axis, an index along it).
        threads, progress
            As in ``fit``.

        Warns
        -----
        FitNotice
            For what may change the numbers. ``Maps.notes`` holds that, and the routine notes.
        """
        maps = Run(self, scan, only=only).fit(progress, threads)
        for caution in cautions(maps.notes):
            warnings.warn(caution, FitNotice, stacklevel=2)
        return maps
