"""One stretch of a file's pulses as a ``Schedule``."""

import numpy as np
from numpy.typing import NDArray

from ...physics import MODELS, NO_PROFILE, Preparation, Schedule, time_bandwidth
from .events import Events
from .preparations import Preparations
from .repetitions import Stretch
from .spoiling import NOTHING, PAUSE, Spoiling


class Assembly:
    """Works out each field of the schedule from the events of a stretch."""

    def __init__(self, events: Events, spoiling: Spoiling, stretch: Stretch) -> None:
        self.events, self.spoiling, self.stretch = events, spoiling, stretch
        self.file, self.pulses, self.excitation = events.file, events.pulses, events.excitation
        self.train = stretch.train
        self.echoes = events.readouts.echoes(stretch.frames, events.voxel.encoded)

    def schedule(self) -> Schedule:
        pulses, train, excitation = self.pulses, self.train, self.excitation
        acquired = np.isin(train, self.stretch.frames)
        centre, later = self._rephased_centre()
        duration = self._durations()
        time = pulses.time[train] + later * pulses.duration[train]
        te = np.zeros(len(train))
        te[acquired] = self.echoes.time - time[acquired]
        if np.ptp(te[acquired]) < 1e-6:  # the rounding of a turned readout's amplitudes
            te[acquired] = np.median(te[acquired])
        phase, receiver, demodulated = self._phases(acquired)
        rephased = later * time_bandwidth(excitation.samples)
        maker = Preparations(self.events, self.spoiling, self.stretch.pulses[0], rephased)
        preparations, resumes = self._preparations(maker, time, np.deg2rad(phase))
        tr, recovery = self._gaps(time, resumes, (te + duration)[-1])
        te[~acquired] = np.minimum(np.median(te[acquired]), tr[~acquired] / 2)

        # Spoilers that are played with no pulse become pulses of no flip.
        direct = np.flatnonzero(np.diff(train) == 1)
        copies = np.ones(len(train), np.intp)
        copies[direct], crushed = self.spoiling.irregular(train[direct])
        preparations += [(int(n) + 1, maker.crusher(train[n])) for n in direct[crushed]]
        if copies.sum() > 10 * len(train) + 10_000:
            raise self.file.refusal("most of its spoilers have no pulse. Give a table instead.")
        rows, first = np.repeat(np.arange(len(train)), copies), np.cumsum(copies) - copies
        real = np.isin(np.arange(len(rows)), first)
        own_tr = np.where(copies > 1, np.maximum(tr / copies, te + duration), tr)
        tr = np.where(real, own_tr[rows], ((tr - own_tr) / np.maximum(copies - 1, 1))[rows])

        samples = np.ones(2, complex) if excitation.rectangular else excitation.samples
        uneven_blocks = np.ptp(duration) > 0
        sequence = next(m for m in MODELS.values() if m.encodes_df == self.spoiling.balanced)
        return Schedule(
            flip_deg=np.round(pulses.flip_deg[train] * abs(excitation.gain), 6)[rows] * real,
            tr_ms=_ms(tr),
            phase_deg=phase[rows],
            te_ms=_ms(np.where(real, te[rows], tr / 2)),
            ti_ms=None,
            demodulated=demodulated,
            acquired=acquired[rows] & real,
            rf_duration_ms=_ms(duration[rows]),
            sequence=sequence.name,
            rf_shape=NO_PROFILE if uneven_blocks else samples,
            spoiler_turns=self.spoiling.turns,
            spoiler_per_mm=self.spoiling.per_mm,
            recovery_ms=None if recovery is None else round(1e3 * recovery, 6),
            preparations=[(int(first[n]), preparation) for n, preparation in preparations],
            rf_centre=None if uneven_blocks else round(centre, 9),
            slab=not self.events.voxel.in_slice,
            receiver_phase_deg=None if receiver is None else receiver[rows],
        )

    @property
    def _played(self) -> NDArray[np.bool_]:
        """Which of the frames have a flip."""
        silent = self.pulses.silent[self.stretch.frames]
        return ~silent | silent.all()

    def _rephased_centre(self) -> tuple[float, float]:
        """The fraction of the pulse from which the moment to the echo is zero through the slice,
        and how much later that is than the file's centre, as a fraction too."""
        pulses, voxel = self.pulses, self.events.voxel
        frames = self.stretch.frames[self._played]
        stated = float(np.median(pulses.centre[frames] / pulses.duration[frames]))
        if not voxel.in_slice:
            return stated, 0.0
        left = voxel.turns(self.echoes.k[self._played] - pulses.k[frames])[:, 2]
        usual, width = float(np.median(left)), time_bandwidth(self.excitation.samples)
        swept = float(np.median(voxel.turns(pulses.lead[frames])[:, 2])) / width
        centre = swept + (usual / width if abs(usual) > 1e-3 else 0)
        if (beyond := width * max(-centre, centre - 1)) > NOTHING:
            raise self.file.refusal(
                f"the slice of {pulses.where(frames[0])} is not rephased at its echo, by "
                f"{beyond:.2g} turns or more. Only the echo of the pulse just before is modelled, "
                "and no spin echo or PSIF."
            )
        if (odd := np.abs(left - usual) > NOTHING).any():
            self.file.warn(
                f"the slice of {pulses.where(frames[odd][0])} is rephased by "
                f"{(left - usual)[odd][0]:.2g} turns more than most, and {odd.sum()} frames "
                "differ in this way. The model treats all frames alike."
            )
        centre = float(np.clip(centre, 0, 1))
        if abs(centre - stated) < 1e-5:
            return stated, 0.0
        return centre, centre - stated

    def _durations(self) -> NDArray[np.float64]:
        """Hard pulses may differ in length, but the model has one length for a shape."""
        pulses, train, excitation = self.pulses, self.train, self.excitation
        frames = self.stretch.frames[self._played]
        usual = float(np.quantile(pulses.duration[frames], 0.5, method="lower"))
        if (unlike := ~excitation.like[train]).any():
            self.file.warn(
                f"the dummy pulse of {pulses.where(train[unlike][0])} has another shape or slice "
                "than the rest, and is modelled with theirs. The first frames may be a little off."
            )
        if excitation.rectangular and excitation.thickness is None:
            return np.where(pulses.silent[train], usual, pulses.duration[train])
        if (odd := np.abs(pulses.duration[frames] - usual) > 1e-4).any():
            self.file.warn(
                f"the pulse of {pulses.where(frames[odd][0])} does not last the {1e3 * usual:g} ms "
                "of most, and is modelled as if it did. That biases T2, most of all in bSSFP."
            )
        return np.full(len(train), usual)

    def _preparations(
        self, maker: Preparations, time: NDArray[np.float64], phase: NDArray[np.float64]
    ) -> tuple[list[tuple[int, Preparation]], NDArray[np.float64]]:
        """The preparations, and for each pulse the time at which the TR before it ends."""
        train, preparations, resumes = self.train, [], time.copy()
        before = np.r_[self.stretch.pulses[0] - 1, train[:-1]]
        for n in np.flatnonzero(train - before > 1).tolist():
            run = np.arange(before[n] + 1, train[n])
            resumes[n] = self.pulses.start[run[0]]
            preparations += [(n, each) for each in maker.of(run, time[n], phase[n])]
        maker.warn_of_limits()
        return preparations, resumes

    def _gaps(
        self, time: NDArray[np.float64], resumes: NDArray[np.float64], shortest_last: float
    ) -> tuple[NDArray[np.float64], float | None]:
        """Each TR, and the recovery, in seconds."""
        usual = self.spoiling.usual_tr if np.isfinite(self.spoiling.usual_tr) else 0.0
        tr = np.r_[resumes[1:] - time[:-1], max(self._last_tr(usual), shortest_last)]
        if self.stretch.wait is None:
            return tr, None
        first, last = self.pulses.time[[self.stretch.pulses[0], self.train[-1]]]
        gap = self.stretch.wait + (resumes[0] - first) - (time[-1] - last)
        tr[-1] = min(tr[-1], gap)
        return tr, float(gap - tr[-1])

    def _last_tr(self, usual: float) -> float:
        """The TR of the last pulse: up to the end of the last block before any long pause."""
        file, pulses, last = self.file, self.pulses, self.train[-1]
        end = pulses.block[last + 1] if last + 1 < len(pulses) else len(file.durations)
        lasts = np.cumsum(file.durations[pulses.block[last] : end])
        lasts = lasts[lasts < PAUSE * usual]
        return float(lasts[-1]) if len(lasts) else usual

    def _phases(
        self, acquired: NDArray[np.bool_]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64] | None, bool]:
        """``phase_deg``, ``receiver_phase_deg`` and ``demodulated``, at the centre of the slice.

        A phase that all frames share is left out, as it only turns M0.
        """
        pulses, train, position = self.pulses, self.train, self.excitation.position
        phase = pulses.phase + 2 * np.pi * pulses.frequency * pulses.centre
        phase = (phase + np.angle(pulses.area * self.excitation.gain))[train]
        receiver = np.zeros(len(train))
        receiver[acquired] = self.echoes.phase - phase[acquired]
        if self.events.voxel.in_slice:
            receiver[acquired] -= 2 * np.pi * (self.echoes.k - pulses.k[train[acquired]]) @ position
        if self.spoiling.turns is not None:  # the spoiler turns a slice that is off centre
            phase -= 2 * np.pi * (pulses.k[train] - pulses.k[self.stretch.pulses[0]]) @ position
        silent = pulses.silent[train] & acquired
        reference = np.flatnonzero(acquired)[np.argmax(self._played)]
        receiver = np.where(acquired, receiver - receiver[reference], 0)
        if _is_zero(receiver[~silent]):
            return _degrees(phase + np.where(silent, receiver, 0)), None, True
        if _is_zero((receiver + phase - phase[reference])[acquired]):
            return _degrees(phase), None, False
        return _degrees(phase), _degrees(receiver), True


def _is_zero(radians: NDArray[np.float64]) -> bool:
    """To within the six digits that files hold."""
    return bool(np.abs(np.exp(1j * radians) - 1).max() < 1e-3)


def _degrees(radians: NDArray[np.float64]) -> NDArray[np.float64]:
    """From 0 to 360, rounded so that a file's 3.14159 is 180."""
    return np.mod(np.round(np.rad2deg(radians), 3), 360)


def _ms(seconds: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.round(1e3 * seconds, 6)
