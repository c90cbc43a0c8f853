"""The pulses between two of the train's, as preparations with their waveforms."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...physics import Preparation, time_bandwidth
from .events import Events
from .parser import Rows
from .spoiling import NOTHING, Spoiling

_STEP_S = 5e-6
_MOST_STEPS_IN_ALL = 3_000_000
_CRUSHER = 1.0  # turns across a voxel
_UNRELATED = np.array([3.0, 7.0, 1.0])  # weights that keep crushers on different axes from echoing

_LIMITS = {
    "lock": "is a spin lock, under which tissue relaxes with T1ρ. The model has T1 and T2 alone, "
    "so the frames after it bias T2",
    "transfer": "saturates far off resonance, for magnetization transfer, which is not modelled. "
    "The frames after it bias T1 and T2",
    "selective": "does not act alike on the whole of a voxel, or on all voxels. It is modelled as "
    "it acts at the centre of the slice, so T1 may be biased",
    "uncrushed": "leaves transverse magnetization, and no crusher follows it. The model crushes "
    "it, so the frames just after it may be wrong",
    "unwound": "leaves transverse magnetization, and the spoiler undoes its crusher. That gives an "
    "echo from outside the slice, which is not modelled",
    "coherent": "comes soon after balanced pulses, with no crusher before it. The model discards "
    "their transverse magnetization, so long T2 may be biased",
}


class Preparations:
    """Turns runs of pulses into ``Preparation``s, and gathers what the model lacks for them.

    ``first`` is the first pulse that is modelled. ``rephased`` is the slice gradient's moment from
    an excitation's centre to its nominal time, in turns across the slice.
    """

    def __init__(self, events: Events, spoiling: Spoiling, first: int, rephased: float) -> None:
        self._file, self._pulses, self._voxel = events.file, events.pulses, events.voxel
        self._excitation, self._spoiling = events.excitation, spoiling
        self._first, self._rephased = first, rephased
        # Seen from the centre of the slice, where a gradient shifts each pulse's frequency.
        pulses, place = events.pulses, events.excitation.position
        self._offset = pulses.frequency - pulses.sweep @ place / pulses.duration
        turns = pulses.frequency * pulses.centre - (pulses.k - pulses.k[first]) @ place
        self._phase = pulses.phase + 2 * np.pi * turns
        self._known: dict[bytes, tuple[Preparation, set[str]]] = {}
        self._limits: dict[str, list[int]] = {}
        self._steps = 0

    def of(self, run: Rows, end: float, phase: float) -> list[Preparation]:
        """The preparations of a run of pulses. The next pulse has this time (s) and phase (rad)."""
        pulses, found = self._pulses, []
        parts = list(self._separated(run))
        ends = [*(pulses.start[part[0]] for part in parts[1:]), end]
        leading, *trailing = self._windings(run, parts)
        for part, until, turns in zip(parts, ends, trailing, strict=True):
            inner = self._spoiling.winding(self._spoiling.after[part[:-1]])
            if np.isnan(inner).any() or self._selects_in_plane(part):
                leading = turns = np.nan
            crushed = bool(np.isnan(leading)), bool(np.isnan(turns))
            core, limits = self._core(part, None if all(crushed) else inner)
            self._keep(limits, core.name, part, part[0] == run[0], turns)
            turned = 1 if all(crushed) else np.round(np.exp(1j * (self._phase[part[0]] - phase)), 4)
            wait = 1e3 * (until - pulses.start[part[-1]] - pulses.duration[part[-1]])
            found.append(
                Preparation(
                    np.r_[0, core.duration_ms, max(round(wait, 6), 0)],
                    np.r_[0, core.rf_hz * turned, 0],
                    np.nan_to_num(np.r_[leading, core.crusher_turns[:-1], turns, 0]),
                    core.name,
                    *crushed,
                )
            )
            leading = 0 * turns
        return found

    def crusher(self, pulse: int) -> Preparation:
        """A preparation for the gradient after a pulse of the train, beyond the usual spoiler."""
        spoiling = self._spoiling
        turns = spoiling.winding(spoiling.after[[pulse]] - spoiling.usual)[0]
        crushes = bool(np.isnan(turns))
        return Preparation(0, 0, np.nan_to_num(turns), "crusher", crushes, crushes)

    def _selects_in_plane(self, part: Rows) -> bool:
        return bool(np.abs(self._pulses.sweep[part] @ self._voxel.axes[:2].T).max() > 1)

    def _windings(self, run: Rows, parts: list[Rows]) -> NDArray[np.float64]:
        """The turns before the run, beside the spoiler's, and after each part. NaN is a crush."""
        spoiling = self._spoiling
        moments = spoiling.after[[run[0] - 1, *(part[-1] for part in parts)]]
        moments[0] -= [*spoiling.usual[:2], spoiling.usual[2] + self._rephased]
        moments[-1, 2] += self._rephased
        turns = spoiling.winding(moments)
        if run[0] == self._first:
            turns[0] = np.nan
        if spoiling.turns is None and self._excitation.position.any():
            turns[:] = np.nan
        return turns

    def _keep(self, limits: set[str], name: str, part: Rows, first: bool, turns: float) -> None:
        """Record what the model lacks for a preparation and its gradients, for later cautions."""
        spoiling, last = self._spoiling, part[0] - 1
        if "uncrushed" in limits and spoiling.turns and turns / spoiling.turns < 0:
            nearest = turns - spoiling.turns * round(turns / spoiling.turns)
            limits = limits | ({"unwound"} if abs(nearest) < 0.1 else set())
        if not np.isnan(turns) or np.abs(spoiling.after[part[-1]]).max() >= _CRUSHER / 2:
            limits = limits - {"uncrushed"}
        if first and last >= 0 and spoiling.balanced and name != "inversion":
            # The slice gradient's own lobes do not crush: each pulse unwinds as much.
            own = time_bandwidth(self._excitation.samples) if self._voxel.in_slice else 0
            bare = (np.abs(spoiling.after[last]) < np.array([0, 0, own]) + _CRUSHER / 2).all()
            limits = limits | ({"coherent"} if bare and spoiling.tr[last] < 0.5 else set())
        for limit in limits:
            self._limits.setdefault(limit, []).append(int(part[0]))

    def warn_of_limits(self) -> None:
        for limit, words in _LIMITS.items():
            if firsts := self._limits.get(limit):
                where = self._pulses.where(firsts[0])
                count = f" This affects {len(firsts)} preparations." if len(firsts) > 1 else ""
                self._file.warn(f"the preparation from {where} on {words}.{count}")

    def _separated(self, run: Rows) -> Iterator[Rows]:
        """Split a run at each crusher, unless an equal one may refocus it, as around a 180°."""
        inner = self._spoiling.after[run[:-1]]
        crushers = np.flatnonzero(np.abs(inner).max(axis=1) >= _CRUSHER)
        sizes = np.abs(inner[crushers])
        inside = np.zeros(len(inner), bool)
        for n, size in zip(crushers[:1000], sizes, strict=False):
            alike = crushers[np.abs(sizes - size).max(axis=1) < _CRUSHER / 2]
            inside[n : alike[-1] + 1] |= alike[-1] > n
        inside[crushers[1000:]] = True
        yield from np.split(run, crushers[~inside[crushers]] + 1)

    def _core(
        self, part: Rows, winding: NDArray[np.float64] | None
    ) -> tuple[Preparation, set[str]]:
        """A preparation up to the end of its last pulse, and the names of its ``_LIMITS``.

        ``winding`` is of the crushers between its pulses, if the model follows it exactly.
        """
        pulses = self._pulses
        gaps = np.diff(pulses.start[part]) - pulses.duration[part[:-1]]
        gaps = np.append(np.maximum(gaps, 0), 0).round(9)
        crushers = _on_one_axis(np.vstack([self._spoiling.after[part[:-1]], np.zeros(3)]))
        crushers = crushers if winding is None else np.r_[winding, 0]
        phase = np.round(np.mod(self._phase[part] - self._phase[part[0]], 2 * np.pi), 5)
        columns = pulses.kind, pulses.amplitude, pulses.centre, self._offset
        sweep = np.round(pulses.sweep[part], 2) + 0.0
        key = np.column_stack([*(c[part] for c in columns), gaps, crushers, phase, sweep]).tobytes()
        if key not in self._known:
            waves = [self._wave(n, angle) for n, angle in zip(part, phase, strict=True)]
            steps = [
                (np.r_[time, gap], np.r_[rf, 0], np.r_[0 * time, crusher])
                for (time, rf), gap, crusher in zip(waves, gaps, crushers, strict=True)
            ]
            time, rf, crusher = (np.concatenate(column)[:-1] for column in zip(*steps, strict=True))
            core = Preparation(1e3 * time, np.round(rf, 4), crusher).simplified()
            limits = {"selective"} if any(map(self._is_selective, part, waves)) else set()
            name = _name(core, _is_spin_lock(time, rf), self._offset[part])
            limits |= {"spin lock": {"lock"}, "transfer pulse": {"transfer"}}.get(name, set())
            if np.hypot(*_turned(core.duration_ms * 1e-3, core.rf_hz, [0.0])[0, :2]) > 0.2:
                limits.add("uncrushed")
            named = Preparation(core.duration_ms, core.rf_hz, core.crusher_turns, name)
            self._known[key] = named, limits
        return self._known[key]

    def _wave(self, n: int, phase: float) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
        """A pulse's steps (s) and amplitudes (Hz), with its offset as a turning phase."""
        pulses, offset = self._pulses, self._offset[n]
        waveform = pulses.waveforms[pulses.kind[n]]
        count = int(np.ceil(waveform.duration / _STEP_S - 1e-6))
        count = 1 if len(waveform.samples) == 1 and offset == 0 else max(count, 1)
        self._steps += count
        if self._steps > _MOST_STEPS_IN_ALL:
            raise self._file.refusal(
                f"up to {pulses.where(n)}, its different preparations hold over "
                f"{_MOST_STEPS_IN_ALL * _STEP_S:g} s of RF, which is the limit. Give the schedule "
                "as a table, with ideal preparations."
            )
        step = waveform.duration / count
        time = (np.arange(count) + 0.5) * step - pulses.centre[n]
        carrier = np.exp(1j * (phase + 2 * np.pi * offset * time)) * np.sinc(offset * step)
        return np.full(count, step), pulses.amplitude[n] * waveform.areas(count) / step * carrier

    def _is_selective(
        self, n: int, wave: tuple[NDArray[np.float64], NDArray[np.complex128]]
    ) -> bool:
        """Whether a pulse leaves another Mz at the edges of the slice, or 5 cm from its centre."""
        pulses, voxel = self._pulses, self._voxel
        gradient = voxel.axes @ pulses.sweep[n] / pulses.duration[n]
        hertz = float(np.abs(gradient) @ [0.05, 0.05, 0.6 * voxel.size[2]])
        if hertz < 1:
            return False
        return bool(np.ptp(_turned(*wave, hertz * np.linspace(-1, 1, 5))[:, 2]) > 0.04)


def _on_one_axis(turns: NDArray[np.float64]) -> NDArray[np.float64]:
    """Project crushers from three axes onto one, in such a way that only equal ones cancel."""
    turns = np.where(np.abs(turns) < NOTHING, 0, turns)
    largest = turns[np.argmax(np.linalg.norm(turns, axis=1))]
    if not largest.any():
        return np.zeros(len(turns))
    direction = largest / np.linalg.norm(largest)
    parallel = np.abs(np.cross(turns, direction)).max() < NOTHING
    return np.round(turns @ (direction if parallel else _UNRELATED), 3) + 0.0


def _turned(
    steps: NDArray[np.float64], rf_hz: NDArray[np.complex128], df_hz: ArrayLike
) -> NDArray[np.float64]:
    """Where steps (s) of RF turn +z at each df, without relaxation: (df, 3)."""
    from scipy.spatial.transform import Rotation  # It is slow to import.

    found = []
    for df in np.asarray(df_hz):
        field = np.column_stack([-rf_hz.real, -rf_hz.imag, np.full(len(steps), df)])
        turns = Rotation.from_rotvec(2 * np.pi * field * steps[:, None])
        while len(turns) > 1:
            pairs = turns[1::2] * turns[: len(turns) // 2 * 2 : 2]
            turns = Rotation.concatenate([pairs, turns[-1:]]) if len(turns) % 2 else pairs
        found.append(turns.apply([0, 0, 1])[0])
    return np.array(found)


def _is_spin_lock(steps: NDArray[np.float64], rf_hz: NDArray[np.complex128]) -> bool:
    """Whether RF is held for 4 ms and past 180°, or is on for 25 ms with hardly a break."""
    changes = np.flatnonzero(np.abs(np.diff(rf_hz, prepend=np.inf)) > 1e-5 * np.abs(rf_hz))
    held = np.add.reduceat(steps, changes)
    turns = held * np.abs(rf_hz[changes])
    if ((held >= 4e-3) & (turns > np.where(changes > 0, 0.55, 1.05))).any():
        return True
    breaks = np.flatnonzero(np.r_[True, (rf_hz[1:] == 0) & (steps[1:] > 5e-4)])
    on = np.add.reduceat(steps * (rf_hz != 0), breaks)
    return bool(((on >= 25e-3) & (np.add.reduceat(steps * np.abs(rf_hz), breaks) > 50 * on)).any())


def _name(core: Preparation, locks: bool, offsets_hz: NDArray[np.float64]) -> str:
    """What a preparation is for, by what it does: ``use`` tags are often absent or wrong."""
    steps = core.duration_ms * 1e-3
    offset = float(offsets_hz[np.argmax(np.abs(offsets_hz))])
    water, shifted = _turned(steps, core.rf_hz, [0.0, offset])[:, 2]
    if abs(offset) >= 100 and water > 0.7 and (abs(offset) >= 1500 or shifted < 0.9):
        nutation = float(steps @ np.abs(core.rf_hz))
        transfer = abs(offset) >= 1500 or (nutation > 1 and abs(offset) >= 600)
        return "transfer pulse" if transfer else "fat saturation"
    if locks:
        return "spin lock"
    if water < -0.5:
        return "inversion"
    if water < 0.5:
        return "saturation"
    wait = int(np.argmax(steps * (core.rf_hz == 0)))
    tipped = wait > 0 and abs(_turned(steps[:wait], core.rf_hz[:wait], [0.0])[0, 2]) < 0.5
    return "T2 preparation" if tipped else "preparation"
