"""The pulse that excites the frames, and the slice or slab that it selects.

A pulse's samples are each held for a whole step if they are evenly spaced from half a step on, and
are otherwise joined by straight lines. The pulse's time is its centre, or the instant to which the
slice is rephased if that differs. With partitions, or with a pulse that selects nothing, only the
centre of the slab is modelled.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...physics import time_bandwidth
from .gradients import Moments
from .parser import Rows
from .pulses import Pulses
from .readouts import Readouts

_STEPS = 256
_SELECTIVE = 0.1  # turns per metre during the pulse
_REMEDY = "Give the schedule as a table, if one describes it well enough."


@dataclass(frozen=True)
class Excitation:
    """What all exciting pulses share.

    Attributes
    ----------
    samples
        Their shape, of unit sum, in equal steps of the slice gradient's moment.
    gain
        The complex factor from ``Pulses.area`` to that of ``samples``, if these hold an offset.
    axes
        Three unit vectors as rows. The last is along the slice gradient, or z if there is none.
    thickness, position
        Of the slice, in metres. The thickness is None if the pulse selects none.
    like
        Whether each of the file's pulses has that shape and selects that slice.
    """

    samples: NDArray[np.complex128]
    gain: complex
    axes: NDArray[np.float64]
    thickness: float | None
    position: NDArray[np.float64]
    like: NDArray[np.bool_]

    @property
    def rectangular(self) -> bool:
        return bool(np.abs(self.samples * len(self.samples) - 1).max() < 1e-4)


def refuse_spin_echoes(pulses: Pulses, readouts: Readouts) -> None:
    """Refuse frames that follow a refocusing pulse, which tags alone do not reveal."""
    frames, time, flip = readouts.frames, pulses.time, pulses.flip_deg
    before = np.maximum(frames - 1, 0)
    mirrored = 2 * time[frames] - time[before]
    slack = 0.1 * (time[frames] - time[before])
    in_window = (mirrored > readouts.start[readouts.opening] - slack) & (
        mirrored < readouts.end[readouts.opening] + slack
    )
    after_excitation = ~np.isin(before, frames) & (flip[before] > 1) & (flip[before] < flip[frames])
    large = flip[frames] > 100
    refocusing = large & ((after_excitation & in_window) | pulses.tagged_refocusing[frames])
    if refocusing.any() and large.mean() > 0.3:
        raise pulses.file.refusal(
            f"{pulses.where(frames[refocusing][0])} refocuses a spin echo, and only "
            "the gradient echoes of bSSFP and FISP are modelled. This scan cannot be fitted."
        )


def frames_of_one_slice(pulses: Pulses, frames: Rows) -> Rows:
    """All frames, or those of the first slice if the slices take their turns one after another."""
    file, played = pulses.file, frames[~pulses.silent[frames]]
    if not len(played):
        raise file.refusal("the pulses before its ADCs have no amplitude, so it gives no signal.")
    sweep = np.linalg.norm(pulses.sweep[played], axis=1)
    if sweep.min() < _SELECTIVE:
        return frames
    direction = pulses.sweep[played] / sweep[:, None]
    metres = pulses.frequency[played] * pulses.duration[played] / sweep
    place = np.column_stack([1e4 * metres[:, None] * direction, 50 * np.abs(direction)])
    changes = np.flatnonzero(np.abs(np.diff(place, axis=0)).max(axis=1) > 1) + 1
    if not len(changes):
        return frames
    cause = f"{pulses.where(played[changes[0]])} excites another slice"
    returns = (np.abs(place[changes] - place[0]).max(axis=1) <= 1).any()
    if returns or changes[0] < 16 or len(played) != changes[0] * (len(changes) + 1):
        raise file.refusal(
            f"{cause}, and several slices in one train are not modelled. Give a table of the "
            "pulses of one slice, with the times between them as TR."
        )
    file.warn(
        f"{cause}, of {len(changes) + 1} slices in all. The first slice's "
        "train is used. The maps of the others are wrong if their trains differ, or if they "
        "have not recovered from the pulses before."
    )
    return frames[: len(frames) // (len(changes) + 1)]


def find_excitation(pulses: Pulses, moments: Moments, frames: Rows) -> Excitation:
    played = frames[~pulses.silent[frames]]
    usual = played[pulses.kind[played] == np.bincount(pulses.kind[played]).argmax()]
    model = int(usual[np.argmax(np.abs(pulses.amplitude[usual]))])
    file, where = pulses.file, pulses.where(model)
    waveform, sweep = pulses.waveforms[pulses.kind[model]], pulses.sweep[model]
    count = len(waveform.samples)
    edges = np.linspace(0, 1, min(count * -(-32 // count), _STEPS) + 1)
    times = pulses.delay[model] + edges * waveform.duration
    k = moments.at(pulses.block[[model]], times[None])[0]
    k, extent = k - k[0], float(np.linalg.norm(sweep))
    offset_turns = pulses.frequency[model] * waveform.duration

    if selective := np.abs(k).max() >= _SELECTIVE:
        axis = sweep / max(extent, _SELECTIVE)
        progress = k @ axis / max(extent, _SELECTIVE)
        sideways = np.abs(k - np.outer(k @ axis, axis)).max()
        if extent < _SELECTIVE or np.diff(progress).min() < -1e-6 or sideways > 0.01 * extent:
            raise file.refusal(
                f"the gradient turns or reverses during the pulse of {where}. Spectral-spatial "
                f"and 2D pulses are not modelled. {_REMEDY}"
            )
        if np.abs(progress - edges).max() > 0.02:
            file.warn(
                f"the slice gradient varies during the pulse of {where}. "
                "Its profile is exact on resonance, and only approximate far from it."
            )
        samples = np.diff(waveform.area_until(np.r_[0, np.interp(edges[1:-1], progress, edges), 1]))
    else:
        axis = np.array([0.0, 0.0, 1.0])
        from_centre = (edges[1:] + edges[:-1]) / 2 - pulses.centre[model] / waveform.duration
        samples = np.diff(waveform.area_until(edges))
        samples = samples * np.exp(2j * np.pi * offset_turns * from_centre)
    area = waveform.areas(1)[0]
    if selective and _bands(samples) > 1:
        raise file.refusal(
            f"the pulse of {where} excites several slices at once, which is not modelled. Write "
            "the sequence again with the pulse of one band."
        )
    if not min(abs(samples.sum()), abs(area)) > 0.05 * np.abs(samples).sum():
        raise file.refusal(
            f"the pulse of {where}, which comes before an ADC, has no flip angle on resonance, so "
            f"it cannot be modelled as an excitation. {_REMEDY}"
        )
    like = _like(pulses, model)
    if not like[frames].all():
        raise file.refusal(
            f"{pulses.where(frames[~like[frames]][0])} excites a frame with another "
            f"shape, gradient or frequency than {where}, and the model has one pulse for all. "
            f"If it is a navigator, label its ADC NAV. {_REMEDY}"
        )
    shape = _tidied(samples / samples.sum())
    return Excitation(
        samples=shape,
        gain=complex(samples.sum() / area),
        axes=_completed(axis),
        thickness=time_bandwidth(shape) / extent if selective else None,
        position=axis * (offset_turns / extent if selective else 0),
        like=like,
    )


def _bands(samples: NDArray[np.complex128]) -> int:
    """The peaks of the small-angle profile that reach half height, with near zeros between."""
    profile = np.abs(np.fft.fftshift(np.fft.fft(samples, 16 * len(samples))))
    valleys = np.cumsum(profile < 0.1 * profile.max())
    return len(np.unique(valleys[profile > 0.5 * profile.max()]))


def _like(pulses: Pulses, model: int) -> NDArray[np.bool_]:
    """Which pulses differ from the model in no more than amplitude, phase and duration."""
    outlines = np.array([waveform.areas(64) for waveform in pulses.waveforms])
    totals = outlines.sum(axis=1, keepdims=True)
    outlines = outlines / np.where(np.abs(totals) > 1e-15, totals, 1)
    outline = outlines[pulses.kind[model]]
    shape = np.abs(outlines - outline).sum(axis=1) < 0.01 * np.abs(outline).sum()
    sweep = pulses.sweep[model]
    slack = max(0.005 * float(np.linalg.norm(sweep)), _SELECTIVE)
    gradient = np.linalg.norm(pulses.sweep - sweep, axis=1) < slack
    turns = pulses.frequency * pulses.duration
    offset = np.abs(turns - turns[model]) < 0.01 + 1e-4 * abs(turns[model])
    return pulses.silent | (shape[pulses.kind] & gradient & offset)


def _tidied(samples: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Remove rounding errors from a real or symmetric pulse, since those simulate faster."""
    rounding = 1e-4 * np.abs(samples).max()
    if np.abs(samples.imag).max() < rounding:
        samples = samples.real.astype(complex)
    if np.abs(samples - samples[::-1]).max() < rounding:
        samples = (samples + samples[::-1]) / 2
    return np.round(samples, 10)


def _completed(axis: NDArray[np.float64]) -> NDArray[np.float64]:
    """An orthonormal basis that ends with this axis: x, y, z for an axis along z."""
    first = np.eye(3)[np.argmin(np.abs(axis))]
    first = first - (first @ axis) * axis
    first /= np.linalg.norm(first)
    return np.stack([first, np.cross(axis, first), axis])
