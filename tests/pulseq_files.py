"""Pulseq files of many kinds, written with pypulseq."""

import warnings
from dataclasses import dataclass, field

import numpy as np
import pulseq_bloch
import pypulseq as pp

THICKNESS, VOXEL = 0.005, 0.004
SYSTEM = pp.Opts(
    max_grad=80,
    grad_unit="mT/m",
    max_slew=400,
    slew_unit="T/m/s",
    rf_raster_time=1e-5,
    rf_dead_time=1e-4,
    rf_ringdown_time=2e-5,
    adc_dead_time=1e-5,
)


def flips(count):
    return 6 + 54 * np.abs(np.sin(np.pi * np.arange(count) / (count / 2.3))) ** 1.5


def shape(name):
    """The samples of a pulse on a raster of 10 µs, its time-bandwidth, and its centre in 0 to 1."""
    kind, _, width = name.partition(":")
    steps = 200 if kind == "long" else 60
    t, width = (np.arange(steps) + 0.5) / steps - 0.5, float(width or 1)
    if kind in ("gauss", "clipped"):
        return np.exp(-np.pi * (width * t) ** 2), width, 0.5
    if kind == "asymmetric":
        window = np.cos(np.pi / 2 * (t - 0.25) / np.where(t < 0.25, 0.75, 0.25)) ** 2
        return np.sinc(width * (t - 0.25)) * window, width, 0.75
    if kind == "chirped":
        return np.sinc(width * t) * np.cos(np.pi * t) ** 2 * np.exp(6j * t**2), width, 0.5
    if kind == "block":
        return np.ones(steps), 1.2, 0.5
    if kind == "bands":
        return (
            np.sinc(width * t) * np.cos(np.pi * t) ** 2 * (1 + 2 * np.cos(24 * np.pi * t)),
            width,
            0.5,
        )
    window = 1 if kind == "bare" else np.cos(np.pi * t) ** 2
    return np.sinc(width * t) * window, width, 0.5


def trapezoid(axis, area, ms=1.0):
    return pp.make_trapezoid(axis, area=area, duration=ms / 1e3, system=SYSTEM)


@dataclass
class Scan:
    """A sequence, built step by step. ``spoiler`` is in turns across x, y and z of a voxel."""

    pulse: str = "sinc:4"
    selective: bool = True
    spoiler: tuple = (0, 0, 4)
    readout: str = "cartesian"
    rephased: float = 1.0
    position: float = 0.0
    sequence: pp.Sequence = field(default_factory=lambda: pp.Sequence(SYSTEM))
    played: int = 0

    def add(self, *events):
        with np.errstate(invalid="ignore"):  # pypulseq divides by a flip of zero
            self.sequence.add_block(*events)
        return self

    def wait(self, ms):
        return self.add(pp.make_delay(round(ms, 2) / 1e3))

    def crush(self, turns=9, axis="z"):
        return self.add(trapezoid(axis, turns / (THICKNESS if axis == "z" else VOXEL), 3))

    def trigger(self):
        return self.add(pp.make_trigger("physio1", duration=1e-3))

    def rf(self, hertz, degrees=0.0, gradient=None, **options):
        """A pulse with these samples, which is tagged as an excitation whatever it is."""
        rf = pp.make_arbitrary_rf(
            np.asarray(hertz, complex),
            1.0,
            no_signal_scaling=True,
            phase_offset=np.deg2rad(degrees % 360),
            delay=2e-4,
            system=SYSTEM,
            use="excitation",
            **options,
        )
        if gradient is None:
            return self.add(rf)
        flat = len(hertz) * 1e-5
        return self.add(
            rf,
            pp.make_trapezoid(
                "z", amplitude=gradient, rise_time=2e-4, flat_time=flat, system=SYSTEM
            ),
        )

    def hard(self, flip, degrees=0.0, ms=None):
        """A block pulse of two samples and a shape of times, by default at 500 Hz."""
        return self.add(
            pp.make_block_pulse(
                np.deg2rad(flip),
                duration=(ms or flip / 180) / 1e3,
                phase_offset=np.deg2rad(degrees % 360),
                delay=1e-4,
                system=SYSTEM,
                use="excitation",
            )
        )

    def invert(self, wait=10.0, gradient=None, crushed=True):
        """With a hyperbolic secant."""
        t = (np.arange(800) + 0.5) / 400 - 1
        self.rf(700 / np.cosh(4 * t) ** (1 + 4.9j), gradient=gradient)
        return (self.crush() if crushed else self).wait(wait)

    def t2_prepare(self, ms, composite=False, pairs=0):
        self.hard(90)
        phases = (90, 90, 270, 270) if composite else (90, 270)
        for phase in phases:
            self.wait(ms / len(phases) / 2)
            if pairs:
                self.crush(pairs)
            if composite:
                self.hard(90, phase - 90).hard(180, phase).hard(90, phase - 90)
            else:
                self.hard(180, phase)
            if pairs:
                self.crush(pairs)
            self.wait(ms / len(phases) / 2)
        return (self.hard(270).hard(360, 180) if composite else self.hard(90, 180)).crush(11)

    def saturate(self, wait):
        for turns in (43, 29, 19):
            self.hard(90).crush(turns)
        return self.wait(wait)

    def saturate_fat(self, **offset):
        samples = np.exp(-np.pi * (2.5 * ((np.arange(800) + 0.5) / 800 - 0.5)) ** 2)
        return self.rf(samples * 110 / 360 / (samples.sum() * 1e-5), **offset).crush(7)

    def excite(self, flip, phase=0.0, receiver=None, extra=0.0, acquired=True, line=0, partition=0):
        """One TR, which lasts ``extra`` ms longer than the shortest, half of it before the echo."""
        before, after = self._pulse(flip, phase)
        angle = {"cartesian": 0.0}.get(self.readout, 1.94 * self.played + 0.3 * line)
        along = np.array([np.cos(angle), np.sin(angle)])
        start, end, gradients = self._readout(along)
        start[1] += line * 4 * (self.readout == "cartesian")
        end[1] += line * 4 * (self.readout == "cartesian")
        encoded = partition / THICKNESS
        self._moment(*start, encoded - self.rephased * after)
        self.wait(0.01 + extra / 2)
        adc = pp.make_adc(
            33,
            dwell=2e-5 if self.readout == "spiral" else 4e-5,
            delay=1e-5 if self.readout == "spiral" else 1e-4,
            phase_offset=np.deg2rad((phase if receiver is None else receiver) % 360),
            system=SYSTEM,
        )
        self.add(*gradients, *[adc] * acquired, pp.make_delay(1.52e-3))
        self.wait(0.01 + extra / 2)
        spoiler = np.array(self.spoiler) / [VOXEL, VOXEL, THICKNESS]
        self._moment(*(spoiler - np.r_[end, encoded + before + (1 - self.rephased) * after]))
        self.played += 1
        return self

    def _pulse(self, flip, phase):
        """Play the pulse, and give its slice gradient's moments before and after its centre."""
        if self.pulse == "hard":
            self.hard(flip, phase, ms=0.5)
            return 0, 0
        samples, width, centre = shape(self.pulse)
        duration = len(samples) * 1e-5
        gradient = width / duration / THICKNESS if self.selective else 0
        offset = gradient * self.position
        self.rf(
            samples * flip / 360 / abs(samples.sum() * 1e-5),
            phase - 360 * offset * centre * duration,
            gradient or None,
            freq_offset=offset,
            center=centre * duration,
        )
        return gradient * (1e-4 + centre * duration), gradient * (1e-4 + (1 - centre) * duration)

    def _readout(self, along):
        """k in the plane at its start and end, and its gradients."""
        if self.readout == "spiral":
            t = np.clip(np.arange(153) - 3, 0, None) / 149
            k = 60 * np.sin(np.pi * t / 2) ** 2 * np.exp(2j * np.pi * np.sin(np.pi * t / 2) ** 2)
            k = k * complex(*along)
            gradients = [
                pp.make_arbitrary_grad(axis, np.diff(part) / 1e-5, first=0, last=0, system=SYSTEM)
                for axis, part in zip("xy", (k.real, k.imag), strict=True)
            ]
            return np.zeros(2), np.array([k[-1].real, k[-1].imag]), gradients
        gradients = [
            pp.make_trapezoid(
                axis, flat_area=share / VOXEL, flat_time=1.32e-3, rise_time=1e-4, system=SYSTEM
            )
            for axis, share in zip("xy", along, strict=True)
        ]
        half = np.array([gradient.area for gradient in gradients]) / 2
        return -half, half, gradients

    def _moment(self, *areas):
        gradients = [
            trapezoid(axis, area, 1.6) for axis, area in zip("xyz", areas, strict=True) if area
        ]
        self.add(*gradients, pp.make_delay(1.6e-3))

    def train(self, count=100, phases=None, receiver=None, **options):
        """Varying flips and TRs. A balanced train alternates its phase."""
        n = np.arange(count)
        phases = 180.0 * n * (not any(self.spoiler)) if phases is None else phases
        receiver = phases if receiver is None else receiver
        for flip, phase, own, extra in zip(
            flips(count), phases, receiver, 3 + 2 * np.sin(n / 5), strict=True
        ):
            self.excite(flip, phase, own, round(extra, 1), **options)
        return self

    def write(self, path, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.sequence.write(str(path), **options)
        return path

    def spins(self, fineness=1):
        """Enough for ``pulseq_bloch``, along the axes that this scan's gradients dephase.

        Fluid remembers more turns through the slice, and needs a ``fineness`` of 4.
        """
        if not self.selective:
            axis = int(np.argmax(np.abs(self.spoiler))) if any(self.spoiler) else 2
            spins = pulseq_bloch.spread(
                pulseq_bloch.ONE_SPIN, THICKNESS, 2, 1009 if axis == 2 else 4
            )
            return spins if axis == 2 else pulseq_bloch.spread(spins, VOXEL, axis, 103)
        reach = {"block": 20, "bare": 6, "clipped": 8}.get(self.pulse.partition(":")[0], 1.8)
        if any(self.spoiler[:2]):
            spins = pulseq_bloch.line_of_spins(THICKNESS, 83, reach, self.position)
            return pulseq_bloch.spread(spins, VOXEL, int(np.argmax(np.abs(self.spoiler[:2]))), 103)
        per_thickness = 2 * fineness * (40 + 80 * abs(self.spoiler[2]))
        return pulseq_bloch.line_of_spins(
            THICKNESS, int(reach * per_thickness * 1.31), reach, self.position
        )


def varied_scan(old=False):
    """A few pulses, with every kind of event that the format has. ``old`` keeps to version 1.4."""
    scan = Scan(readout="spiral")
    scan.add(
        pp.make_label("NOISE", "SET", 1), pp.make_adc(16, dwell=1e-5, delay=1e-5, system=SYSTEM)
    )
    scan.add(pp.make_label("NOISE", "SET", 0), pp.make_label("LIN", "SET", 3))
    for beat in range(2):
        scan.trigger()
        if not old:
            scan.add(pp.make_soft_delay("delay", default_duration=0.05))
        scan.t2_prepare(20) if beat else scan.hard(180).crush()
        scan.rf(np.hanning(40) * 300, **{"freq_offset": -400} if old else {"freq_ppm": -3.4})
        scan.add(pp.make_extended_trapezoid("z", [0, 9e5, 9e5, 0], times=[0, 3e-4, 2e-3, 23e-4]))
        for flip in (10, 25, 40, 30):
            scan.excite(flip + beat, 90 * beat).add(pp.make_label("LIN", "INC", 1))
    return scan.invert()


def damaged(text, rng):
    """The text with a few of its lines or numbers changed, outside most of its shapes."""
    lines = text.split("\n")
    head = next(n for n, line in enumerate(lines) if line.startswith("[SHAPES]"))
    values = ["0", "1", "2", "3", "7", "-1", "0.5", "40", "999", "1e-9", "1e7", "1e14", "1e300"]
    values += ["nan", "inf", "x", "é", "[RF]", "extension"]
    for _ in range(rng.integers(1, 4)):
        n = rng.integers(head if rng.random() < 0.85 else len(lines) - 3)
        words, action = lines[n].split() or [""], rng.random()
        if action < 0.8:
            words[rng.integers(len(words))] = values[int(len(values) * rng.random() ** 2)]
            lines[n] = " ".join(words)
        elif action < 0.9:
            del lines[n]
        else:
            lines.insert(n, lines[rng.integers(head)])
    return "\n".join(lines)
