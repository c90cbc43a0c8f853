"""The net moment from one pulse to the next, which tells FISP from bSSFP and dummies from
preparations.

Less than 0.05 turns across a voxel is bSSFP. A spoiler through the slice is modelled as it is. One
of 0.25 turns or more in the plane, or in a slab, is taken as ideal.
"""

import numpy as np
from numpy.typing import NDArray

from .events import Events
from .parser import Rows

NOTHING = 0.05  # turns across a voxel
PAUSE = 3.0  # times the usual TR
_IN_PLANE_SPOILER = 0.25  # turns across a voxel
_MOST_CRUSHERS = 64  # outside pauses: each costs the model finer sub-slices


class Spoiling:
    """The moments between the file's pulses, as turns across the sides of a voxel.

    Attributes
    ----------
    after
        From each pulse's centre to the next one's, of shape (pulses, 3).
    usual, usual_tr
        The moment and the time (s) that follow most frames.
    per_mm
        ``Schedule.spoiler_per_mm``: the length of that moment, whatever its direction.
    """

    def __init__(self, events: Events) -> None:
        pulses, frames, voxel = events.pulses, events.frames, events.voxel
        self._events = events
        self.after = voxel.turns(np.diff(pulses.k, axis=0, append=pulses.k[-1:]))
        self.tr = np.diff(pulses.time, append=np.inf)
        adjacent = frames[:-1][np.diff(frames) == 1]
        typical = adjacent if len(adjacent) else frames[frames < max(len(pulses) - 1, 1)]
        typical = typical if len(typical) else frames - 1
        self.usual = np.median(self.after[typical], axis=0)
        self.usual_tr = float(np.median(self.tr[typical]))
        self.after[-1] = self.usual
        # A moment that turns with the readout has a median of zero, but still spoils.
        in_plane = np.median(np.linalg.norm(self.after[typical, :2], axis=1))
        through = np.median(np.abs(self.after[typical, 2]))
        self.balanced = bool(max(in_plane, through) < NOTHING)
        self._strength = float(max(in_plane, through))
        per_mm = np.median(np.linalg.norm(self.after[typical] / (1e3 * voxel.size), axis=1))
        self.per_mm = None if self.balanced else float(f"{per_mm:.6g}")

    @property
    def turns(self) -> float | None:
        """``Schedule.spoiler_turns``. Any spoiler in the plane is ideal, as is one in a slab."""
        in_plane = np.linalg.norm(self.usual[:2]) >= _IN_PLANE_SPOILER
        is_through_slice = self._events.voxel.in_slice and abs(self.usual[2]) >= NOTHING
        if self.balanced or in_plane or not is_through_slice:
            return None
        return round(float(self.usual[2]), 6)

    def winding(self, moments: NDArray[np.float64]) -> NDArray[np.float64]:
        """Moments (n, 3) in the unit of ``turns``, or NaN if FISP's states cannot follow.

        With ``turns`` they follow any moment through the slice, and without it whole spoilers.
        """
        if self.balanced:
            return np.full(len(moments), np.nan)
        if self.turns is not None:
            along = np.linalg.norm(moments[:, :2], axis=1) < _IN_PLANE_SPOILER
            return np.where(along, np.round(moments[:, 2], 3) + 0.0, np.nan)
        count = self._multiples(moments)
        whole = np.abs(moments - np.outer(count, self.usual)).max(axis=1) < 3 * NOTHING
        return np.where(whole, count + 0.0, np.nan)

    def _multiples(self, moments: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.rint(moments @ self.usual / max(self.usual @ self.usual, NOTHING**2))

    def in_train(self) -> NDArray[np.bool_]:
        """Which pulses give frames or are dummies. The rest belong to preparations.

        A pulse that selects the frames' slice as they do is a dummy. Any other must be joined to
        the train by its usual moment, as a T2 preparation's hard pulses are not.
        """
        events = self._events
        pulses, frames, excitation = events.pulses, events.frames, events.excitation
        train = np.zeros(len(pulses), bool)
        train[frames] = True
        if excitation.thickness is not None:
            train |= excitation.like & ~pulses.silent
        off = np.abs(self.after - self.usual)
        usual = (off.max(axis=1) < NOTHING) | ((off[:, 2] < NOTHING) & (self.turns is not None))
        close = self.tr < PAUSE * self.usual_tr
        longest = max(3e-3, 2 * pulses.duration[frames].max())  # a spin lock is a block pulse too
        like = excitation.like & (pulses.duration <= longest)
        joins_next = usual & like
        if self.balanced:  # as an α/2 pulse of another shape does
            on_resonance = pulses.frequency == pulses.frequency[frames[0]]
            joins_next |= usual & close & on_resonance & (pulses.flip_deg < 60)
        for n in np.flatnonzero(joins_next[:-1] & ~train[:-1])[::-1].tolist():
            train[n] = train[n + 1]
        # Pulses with no moment between them act together, so they join as a whole or not at all.
        ends = np.flatnonzero(np.r_[(np.abs(self.after).max(axis=1) >= NOTHING)[:-1], True])
        for n in (np.flatnonzero(usual[:-1] & close[:-1] & like[1:] & ~train[1:]) + 1).tolist():
            end = ends[np.searchsorted(ends, n)]
            if train[n - 1] and not train[n] and (self.balanced or (end == n and usual[n])):
                train[n : end + 1] |= (like[n : end + 1] | train[n : end + 1]).all()
        return train

    def irregular(self, which: Rows) -> tuple[Rows, NDArray[np.bool_]]:
        """For pulses that the next in the train follows at once: how many spoilers come between,
        and whether there is a further gradient that is modelled as a crusher. Warn of any other."""
        after, pause = self.after[which], self.tr[which] > PAUSE * self.usual_tr
        off = np.abs(after - self.usual)
        spoilers, crushed = np.ones(len(which), np.intp), off.max(axis=1) >= 1
        if not self.balanced:
            count = self._multiples(after)
            whole = np.abs(after - np.outer(count, self.usual)).max(axis=1) < NOTHING
            whole &= (count >= 1) & (count <= 1000) & (self.tr[which] > count * self.usual_tr / 2)
            spoilers[whole], off[whole] = count[whole], 0
            crushed &= pause & ~whole
            through = (off[:, 2] >= NOTHING) & (off[:, :2].max(axis=1) < NOTHING)
            if self.turns is not None and through.sum() <= _MOST_CRUSHERS:
                crushed |= through
        off[crushed] = 0
        for columns, across in ((slice(2, 3), "through the slice"), (slice(2), "in the plane")):
            if (odd := np.linalg.norm(off[:, columns], axis=1) >= NOTHING).any():
                first = int(np.argmax(odd))
                self._events.file.warn(
                    f"the net moment {across} after the pulse of "
                    f"{self._events.pulses.where(which[first])} is "
                    f"{np.linalg.norm(off[first, columns]):.2g} turns across a voxel from the "
                    f"usual, and {odd.sum()} TRs differ in this way. The model uses the same "
                    "spoiler in every TR, so it has echoes that the scan may lack, and T2 may be "
                    "too short."
                )
        return spoilers, crushed

    def check_strength(self) -> None:
        events = self._events
        where = f"the net moment after the pulse of {events.pulses.where(events.frames[0])}"
        if self.balanced and events.voxel.in_slice and abs(self.usual[2]) > 0.01:
            events.file.warn(
                f"{where} is {self.usual[2]:.2g} turns across the slice. The sequence is taken "
                "to be balanced, which it nearly is."
            )
        elif not self.balanced and self.turns is None and self._strength < 0.45:
            events.file.warn(
                f"{where} is only {self._strength:.2g} turns across a voxel. It is taken to be "
                "an ideal spoiler, but the images may show bands."
            )
