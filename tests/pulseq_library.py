"""Pulseq files as pypulseq's examples make them: of its own pulses, and with its own lobes."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pypulseq as pp
from pulseq_files import SYSTEM, THICKNESS, VOXEL, Scan, trapezoid

SINC = {"duration": 1e-3, "apodization": 0.46, "time_bw_product": 4}


@dataclass
class LibraryScan(Scan):
    """A gradient echo whose spoiler is a lobe of that many turns, beside the slice gradient's.

    ``sign`` is that of the slice gradient. ``leading`` plays the spoiler before the pulse.
    """

    make: Callable = pp.make_sinc_pulse
    options: dict = field(default_factory=SINC.copy)
    sign: int = 1
    leading: bool = False
    old: bool = False

    def excite(self, flip, phase=0.0, receiver=None, extra=0.0, acquired=True, **options):
        """One TR with a line of its own, and ``extra`` ms of waiting at its end."""
        rf, select, rephase = self.make(
            np.deg2rad(flip),
            phase_offset=np.deg2rad(phase % 360),
            slice_thickness=THICKNESS,
            return_gz=True,
            delay=SYSTEM.rf_dead_time,
            system=SYSTEM,
            **self.options | options,
        )
        select, rephase = (pp.scale_grad(each, self.sign) for each in (select, rephase))
        read = pp.make_trapezoid("x", flat_area=1 / VOXEL, flat_time=1.32e-3, system=SYSTEM)
        adc = pp.make_adc(
            33,
            dwell=4e-5,
            delay=read.rise_time,
            phase_offset=np.deg2rad((phase if receiver is None else receiver) % 360),
            system=SYSTEM,
        )
        line = (self.played * 7 % 32 - 15.5) / 32 / VOXEL
        through = self.spoiler[2] / THICKNESS or -select.area - rephase.area
        if self.leading:
            self.add(trapezoid("z", through, 1.5))
        self.add(rf, select)
        self.add(trapezoid("x", -read.area / 2), trapezoid("y", line), rephase)
        self.add(read, *[adc] * acquired)
        self.add(
            trapezoid("x", self.spoiler[0] / VOXEL - read.area / 2, 1.5),
            trapezoid("y", -line, 1.5),
            *[trapezoid("z", through, 1.5)] * (not self.leading),
        )
        self.played += 1
        return self.wait(0.01 + extra)

    def adiabatic(self, kind="hypsec", wait=15.0, slab=0.0, **options):
        """An inversion, of a slab of so many slices if that is not 0."""
        made = pp.make_adiabatic_pulse(
            kind,
            delay=SYSTEM.rf_dead_time,
            dwell=1e-5,
            return_gz=bool(slab),
            slice_thickness=slab * THICKNESS,
            system=SYSTEM,
            **options,
        )
        self.add(*made[:2] if slab else [made])
        return self.crush(8.3).wait(wait)

    def echo_prepare(self, ms, refocusings=1, pulse_ms=0.5):
        """A T2 preparation of block pulses that all last equally long, timed centre to centre."""
        gap = ms / refocusings - pulse_ms - 0.12
        self.hard(90, ms=pulse_ms).wait(gap / 2 - pulse_ms / 2)
        for n in range(refocusings):
            self.hard(180, 90, ms=pulse_ms)
            self.wait(gap if n < refocusings - 1 else gap / 2 - pulse_ms / 2)
        return self.hard(90, 180, ms=pulse_ms).crush(8)

    def dummies(self, flips):
        """A balanced train's alternate in phase, and end at 180°."""
        for n, flip in enumerate(flips):
            phase = 180.0 * (len(flips) - n) * (not any(self.spoiler))
            self.excite(flip, phase, extra=3, acquired=False)
        return self

    def write(self, path):
        return super().write(path, v141_compat=self.old)
