"""Every RF pulse that a file plays, in order."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...notes import advice
from ..errors import AmbiguousInput
from .gradients import Moments
from .parser import Rows, SeqFile, Table

_MHZ_PER_TESLA = 42.576
_MOST_STEPS = 200_000
_MOST_STEPS_IN_ALL = 50_000_000


@dataclass(frozen=True)
class Waveform:
    """A pulse of unit amplitude, as ``samples`` that last equally long."""

    samples: NDArray[np.complex128]
    duration: float

    @property
    def peak(self) -> float:
        """The time of the greatest amplitude, or midway between the first and last such."""
        size = np.abs(self.samples)
        highest = np.flatnonzero(size >= 0.99999 * size.max())
        return float((highest[0] + highest[-1] + 1) / 2 / len(size) * self.duration)

    def area_until(self, fractions: NDArray[np.float64]) -> NDArray[np.complex128]:
        """∫ B1 dt up to these fractions of the duration."""
        area = np.r_[0, np.cumsum(self.samples)] * (self.duration / len(self.samples))
        return np.interp(fractions, np.linspace(0, 1, len(area)), area)

    def areas(self, steps: int) -> NDArray[np.complex128]:
        """∫ B1 dt over each of so many equal steps."""
        return np.diff(self.area_until(np.linspace(0, 1, steps + 1)))


@dataclass(frozen=True)
class Pulses:
    """One entry for each pulse, in s, Hz and rad.

    A pulse plays ``amplitude · waveform(t) · exp(i·phase + 2πi·frequency·t)``, with t from its
    ``start``. Times are from the file's start, but ``delay`` and ``centre`` are from the start of
    the block and of the pulse. ``k`` is the gradient moment at the centre, ``sweep`` the moment
    that is played during the pulse, and ``lead`` the part of that before the centre.
    """

    file: SeqFile
    block: Rows
    delay: NDArray[np.float64]
    start: NDArray[np.float64]
    centre: NDArray[np.float64]
    duration: NDArray[np.float64]
    amplitude: NDArray[np.float64]
    frequency: NDArray[np.float64]
    phase: NDArray[np.float64]
    area: NDArray[np.complex128]
    kind: Rows
    waveforms: list[Waveform]
    k: NDArray[np.float64]
    sweep: NDArray[np.float64]
    lead: NDArray[np.float64]
    tagged_refocusing: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.block)

    def where(self, pulse: int | np.integer) -> str:
        """The block of a pulse, for messages."""
        return self.file.block(self.block[pulse])

    @property
    def time(self) -> NDArray[np.float64]:
        return self.start + self.centre

    @property
    def flip_deg(self) -> NDArray[np.float64]:
        """The integral of each pulse. That is no flip angle if the pulse is adiabatic."""
        return 360 * np.abs(self.area)

    @property
    def silent(self) -> NDArray[np.bool_]:
        return np.abs(self.amplitude) * self.duration < 1e-7


def find_pulses(
    file: SeqFile, moments: Moments, starts: NDArray[np.float64], field_t: float | None
) -> Pulses:
    """``starts`` are the blocks' times."""
    blocks = np.flatnonzero(file.rf_row)
    if not len(blocks):
        raise file.refusal("it plays no RF pulse. Give the file of the fingerprinting scan.")
    rf = {name: column[file.rf_row[blocks]] for name, column in file.rf.items()}
    shapes = np.stack([file.rf[name] for name in ("magnitude", "angle", "times")], axis=1)
    rows, row_of = np.unique(file.rf_row[blocks], return_inverse=True)
    kinds, kind_of = np.unique(shapes[rows].astype(np.int64), axis=0, return_inverse=True)
    kind = kind_of.ravel()[row_of]
    waveforms, steps = [], 0
    for ids in kinds.tolist():
        waveforms.append(_waveform(file, *ids))
        if (steps := steps + len(waveforms[-1].samples)) > _MOST_STEPS_IN_ALL:
            raise file.refusal(
                f"its pulses have over {_MOST_STEPS_IN_ALL:,} different samples, which is the "
                "limit. Write it again with fewer shapes of pulse."
            )
    duration = np.array([waveform.duration for waveform in waveforms])[kind]
    peak = np.array([waveform.peak for waveform in waveforms])[kind]
    mean = np.array([waveform.samples.mean() for waveform in waveforms])[kind]
    centre = np.where(np.isnan(rf["centre"]), peak, np.minimum(rf["centre"], duration))
    check_within(file, blocks, rf["delay"] + duration, "RF pulse")
    k = moments.at(blocks, rf["delay"][:, None] + np.stack([0 * centre, centre, duration], axis=1))
    frequency, phase = offsets(file, blocks, rf, field_t)
    return Pulses(
        file=file,
        block=blocks,
        delay=rf["delay"],
        start=starts[blocks] + rf["delay"],
        centre=centre,
        duration=duration,
        amplitude=rf["amplitude"],
        frequency=frequency,
        phase=phase,
        area=rf["amplitude"] * mean * duration,
        kind=kind,
        waveforms=waveforms,
        k=k[:, 1],
        sweep=k[:, 2] - k[:, 0],
        lead=k[:, 1] - k[:, 0],
        tagged_refocusing=rf["use"] == ord("r"),
    )


def _waveform(file: SeqFile, magnitude: int, angle: int, times: int) -> Waveform:
    turns = file.shapes[angle] if angle > 0 else 0
    samples = np.asarray(file.shapes[magnitude] * np.exp(2j * np.pi * turns), complex)
    if file.minor < 4:
        samples = samples[: _unpadded_length(file.shapes[magnitude])]
    if times <= 0:
        return Waveform(samples, len(samples) * file.rf_raster)
    corners = file.shapes[times]
    dwell = corners[-1] / (len(corners) - 0.5)
    if np.abs(corners - dwell * (np.arange(len(corners)) + 0.5)).max() < 1e-3 * dwell:
        # Each sample lies in the middle of a step, and is played for the whole step.
        return Waveform(samples, len(samples) * dwell * file.rf_raster)
    # With other times the pulse is linear between its samples: a block pulse has two.
    length = max(np.ceil(corners[-1] - 1e-6), 1)
    steps = 1 if corners[0] == 0 and (samples == samples[0]).all() else min(length, _MOST_STEPS)
    middles = (np.arange(steps) + 0.5) * (length / steps)
    inside = (middles > corners[0] - 1e-6) & (middles < corners[-1] + 1e-6)
    stepped = np.asarray(np.interp(middles, corners, samples) * inside, complex)
    return Waveform(stepped, length * file.rf_raster)


def _unpadded_length(magnitude: NDArray[np.float64]) -> int:
    """Before Pulseq 1.4, the coil's ringdown time was stored as zeros at the end of a pulse."""
    changes = np.flatnonzero(magnitude != magnitude[-1])
    is_padded = len(changes) and changes[-1] + 2 < len(magnitude) and abs(magnitude[-1]) < 1e-4
    return int(changes[-1]) + 1 if is_padded else len(magnitude)


def check_within(file: SeqFile, blocks: Rows, ends: NDArray[np.float64], event: str) -> None:
    if (late := ends > file.durations[blocks] + 1e-6).any():
        raise ValueError(f"the {event} of {file.block(blocks[late][0])} outlasts its block")


def offsets(
    file: SeqFile, blocks: Rows, events: Table, field_t: float | None
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The frequency (Hz) and phase (rad) of pulses or ADCs, with the parts that scale with B0."""
    scaled = (events["ppm"] != 0) | (events["phase_ppm"] != 0)
    if not scaled.any():
        return events["frequency"], events["phase"]
    if field_t is None:
        raise AmbiguousInput(
            f"{file.path.name} gives an offset in ppm, in {file.block(blocks[scaled][0])}, and "
            "does not hold the field strength. "
            + advice("Give {field_t} in tesla: a scanner sold as 3 T may have 2.89."),
            "field_t",
        )
    mhz = _MHZ_PER_TESLA * field_t
    return events["frequency"] + mhz * events["ppm"], events["phase"] + mhz * events["phase_ppm"]
