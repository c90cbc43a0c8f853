"""What a Pulseq file says about each readout: its pulse, its slice, its time and its trajectory."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import reading
from ..pulseq.events import Events
from ..pulseq.extensions import label
from ..pulseq.parser import parse
from ..pulseq.repetitions import Repetitions, checked_repetitions
from ..pulseq.spoiling import Spoiling
from ..pulseq.timing import durations_with, soft_delays, trigger_blocks
from .scan import Floats, Kind, Rows

_ANY_FIELD_T = 3.0  # Offsets in ppm do not change what is read here.


class Sequence:
    """A Pulseq file's ADCs, which pair with the readouts of the scan that it played.

    Attributes
    ----------
    kind, samples
        For each ADC.
    excitation
        For each ADC that gives an image, the number of its pulse among those that do.
    flip_deg, offset_mm
        For each of those pulses: its flip angle, and the position of its slice.
    time, triggers
        When each ADC begins and each trigger waits, in seconds, if no trigger had to wait.
    fov_mm
        The field of view along the two axes of the slice and across it, or zeros.
    is_slice
        Whether the pulse alone bounds a voxel, so that the scan has no partitions.
    train_frames, is_cut
        The frames of one repetition of the train, and whether ``first_frames`` keeps only some.
    """

    def __init__(self, path: Path, options: Mapping[str, Any]) -> None:
        """``options`` are keywords of ``read_schedule``."""
        self.path, self.is_cut = path, options.get("first_frames") is not None
        given_delays = soft_delays(options.get("soft_delays_ms"))
        repetitions = checked_repetitions(options.get("repetitions"))
        with reading(path), np.errstate(all="ignore"):
            file = parse(path, [])  # The reader of the schedule gives its notes.
            durations = durations_with(file, given_delays)
            starts = np.cumsum(durations) - durations
            events = Events(file, starts, _ANY_FIELD_T)
            train = Repetitions(events, Spoiling(events), 0 * starts).stretch(repetitions)
            stated = np.array([*file.definitions.get("FOV", ()), 0, 0, 0][:3], float)

        pulses, readouts, excitation = events.pulses, events.readouts, events.excitation
        blocks = np.flatnonzero(file.adc_row)
        adc = {name: column[file.adc_row[blocks]] for name, column in file.adc.items()}
        self.samples, self.time = adc["samples"].astype(np.intp), starts[blocks] + adc["delay"]
        pulse = np.searchsorted(pulses.time, self.time + adc["dwell"] / 2) - 1
        is_noise = (pulse < 0) | (label(file, "NOISE")[blocks] != 0)
        is_image = np.isin(blocks, readouts.block)
        self.kind = np.select([is_image, is_noise], [Kind.IMAGE, Kind.NOISE], Kind.OTHER)
        self.excitation = np.searchsorted(readouts.frames, pulse)
        self.flip_deg = pulses.flip_deg[readouts.frames]
        self.offset_mm = np.zeros(len(readouts.frames))
        if excitation.thickness is not None:
            own = readouts.frames.reshape(-1, len(events.frames))  # one row for each slice
            first = own[np.arange(len(own)), pulses.flip_deg[own].argmax(axis=1)]
            turns = pulses.frequency[first] * pulses.duration[first]
            metres = turns / (pulses.sweep[first] @ excitation.axes[2])
            self.offset_mm = np.repeat(1e3 * metres, len(events.frames))
        self.is_slice, self.train_frames = events.voxel.in_slice, len(train.frames)
        waiting, delays = trigger_blocks(file)
        self.triggers = starts[waiting] + delays
        self.fov_mm = np.abs(excitation.axes) @ stated * (1e3 if stated.max() < 5 else 1)
        self._blocks, self._adc, self._moments = blocks, adc, events.moments
        self._origin, self._axes = pulses.k[pulse], excitation.axes

    def positions(self, adcs: Rows, samples: Rows) -> Floats:
        """k in cycles/mm at the middle of these samples: (ADCs, samples, 3)."""
        delay, dwell = (self._adc[name][adcs, None] for name in ("delay", "dwell"))
        k = self._moments.at(self._blocks[adcs], delay + dwell * (samples + 0.5))
        return (k - self._origin[adcs, None]) @ self._axes.T / 1e3
