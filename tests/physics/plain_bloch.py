"""A slow Bloch simulation of a schedule, which shares no code with the model.

Thousands of spins lie along the slice axis. Pulses are played in small steps under their gradient,
with relaxation, between a real prephaser and rephaser, and a spoiler is a real gradient.
"""

import numpy as np


class Spins:
    """Magnetization of shape (spins,), at positions z in slice thicknesses."""

    def __init__(self, z, t1, t2, df):
        self.z, self.t1, self.t2, self.df = z, t1, t2, df
        self.m, self.mz = np.zeros(len(z), complex), np.ones(len(z))

    def wait(self, ms, turns=0.0):
        self.m = self.m * np.exp(-ms / self.t2 + 2j * np.pi * (ms * self.df / 1000 + turns))
        self.mz = 1 + (self.mz - 1) * np.exp(-ms / self.t1)

    def tip(self, radians):
        """A hard pulse of a complex angle."""
        axis, cos, sin = np.exp(1j * np.angle(radians)), np.cos(abs(radians)), np.sin(abs(radians))
        m = self.m / axis
        self.m = (m.real + 1j * (cos * m.imag + sin * self.mz)) * axis
        self.mz = cos * self.mz - sin * m.imag

    def crush(self):
        self.m = 0 * self.m


def sinc(time_bandwidth, steps=64):
    t = (np.arange(steps) + 0.5) / steps - 0.5
    return np.sinc(time_bandwidth * t) * (0.5 + 0.5 * np.cos(2 * np.pi * t))


def half_height_width(samples):
    turns = np.linspace(-4, 4, 8001)
    t = (np.arange(len(samples)) + 0.5) / len(samples)
    profile = abs(np.exp(2j * np.pi * np.outer(turns, t)) @ samples)
    return np.ptp(turns[profile >= profile.max() / 2])


def through_waveform(preparation, mz, t1, t2, df, b1):
    """Mz after a preparation, by the mean over spins that its crushers wind."""
    ends = []
    for start in 0.0, 1.0:
        spins = Spins(np.arange(101) / 101, t1, t2, df)
        spins.mz[:] = start
        steps = preparation.duration_ms, preparation.rf_hz, preparation.crusher_turns
        for ms, hz, turns in zip(*steps, strict=True):
            parts = int(np.ceil(ms / 0.01)) if hz else 1
            for _ in range(parts):
                spins.wait(ms / parts / 2)
                spins.tip(2 * np.pi * b1 * hz * ms / parts / 1000)
                spins.wait(ms / parts / 2)
            spins.wait(0, turns * spins.z)
        ends.append(spins.mz.mean())
    return ends[0] + (ends[1] - ends[0]) * mz


def signal(schedule, t1, t2, df=0.0, b1=1.0, spins=1201, reach=4, repetitions=1):
    """The frames of the last repetition. With an ideal spoiler, each spin stands for 64."""
    s, shape = schedule, schedule.rf_shape
    samples, width = np.ones(1), 0.0
    if isinstance(shape, str) and shape.startswith("sinc"):
        width = float(shape[5:])
        samples = sinc(width)
    elif isinstance(shape, np.ndarray):
        samples = np.repeat(shape, -(-64 // len(shape)))
        width = half_height_width(samples)
    shaped = len(samples) > 1
    if shaped and not s.slab:
        z = np.linspace(-reach, reach, spins)
        weights = (z[1] - z[0]) * np.sin(np.pi / 2 * np.minimum((reach - abs(z)) / 1.2, 1)) ** 2
    else:
        z, weights, width = (np.arange(spins) + 0.5) / spins - 0.5, np.full(spins, 1 / spins), 0
    spoiler = z * (s.spoiler_turns or 0)
    if s.sequence == "fisp" and s.spoiler_turns is None:
        spoiler = np.tile(np.arange(64) / 64, len(z))
        z, weights = np.repeat(z, 64), np.repeat(weights, 64) / 64
    centre = 0.5 if s.rf_centre is None else s.rf_centre
    durations = np.broadcast_to(s.rf_duration_ms, s.pulses) * shaped
    voxel = Spins(z, t1, t2, df)

    def time_of(field, n):
        times = np.atleast_1d(np.array(getattr(s, field), float))
        return times[n] if n < len(times) and times[n] >= 0 else None

    for repetition in range(repetitions):
        frames = []
        if repetition:
            voxel.crush()
            voxel.wait(s.recovery_ms)
        for n in range(s.pulses):
            for index, preparation in s.preparations:
                if index == n:
                    voxel.crush()
                    voxel.mz = through_waveform(preparation, voxel.mz, t1, t2, df, b1)
            for field, factor in ("saturation_ms", 0), ("ti_ms", -s.inversion_efficiency):
                if (ms := time_of(field, n)) is not None:
                    voxel.crush()
                    voxel.mz = factor * voxel.mz
                    voxel.wait(ms)
            if (ms := time_of("t2_prep_ms", n)) is not None:
                voxel.crush()
                voxel.mz = voxel.mz * np.exp(-ms / t2)

            carrier = np.exp(1j * np.deg2rad(s.phase_deg[n]))
            voxel.wait(-centre * durations[n], -centre * width * z)
            for sample in samples / samples.sum():
                half = durations[n] / len(samples) / 2, width * z / len(samples) / 2
                voxel.wait(*half)
                voxel.tip(np.deg2rad(s.flip_deg[n]) * b1 * carrier * sample)
                voxel.wait(*half)
            voxel.wait(s.te_ms[n] - (1 - centre) * durations[n], (centre - 1) * width * z)
            if s.acquired[n]:
                frames.append(weights @ voxel.m / (carrier if s.demodulated else 1))
            voxel.wait(s.tr_ms[n] - s.te_ms[n], spoiler)
    return np.array(frames)
