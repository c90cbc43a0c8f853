"""Kinds of scan that are simulated from their files and then fitted."""

import numpy as np
import pulseq_bloch
import pypulseq as pp
from pulseq_files import Scan, flips
from pulseq_library import SINC, LibraryScan

from napari_mrf_zoom import Range, fit, simulate
from napari_mrf_zoom.io.pulseq import read_pulseq
from napari_mrf_zoom.physics import model_of

BALANCED = (0, 0, 0)
N = np.arange(100)
#: T1 and T2 in ms, df in Hz, and B1.
TISSUES = {
    "white matter": (800, 60, 0, 1),
    "grey matter": (1300, 90, 25, 0.8),
    "myocardium": (1000, 45, -60, 1.2),
    "blood": (1550, 250, 10, 1.1),
    "fat": (300, 80, -220, 0.9),
    "CSF": (4000, 2000, 5, 1),
}
PUBLIC = [
    "ir_bssfp",
    "openmrf_brain",
    "mrseq_cardiac_v141",
    "mrseq_cardiac_v150",
    "openmrf_cardiac",
    "usc_3d",
]
SCANNER = {"rr_ms": 800, "field_t": 2.89}
RF_SPOILED = 117.0 * N * (N + 1) / 2


def inverted(**options):
    return Scan(**options).invert().train()


def beats(scan, *preparations, triggered=True, count=25):
    """A short train after each preparation, as in a cardiac scan."""
    for prepare in preparations:
        scan = scan.trigger().wait(100) if triggered else scan.wait(400)
        prepare(scan).train(count)
        if not any(scan.spoiler):
            scan.crush()
    return scan


def t2_prepared(scan, **options):
    return beats(
        scan,
        Scan.invert,
        lambda scan: scan,
        lambda scan: scan.t2_prepare(30, **options),
        lambda scan: scan.t2_prepare(80, **options),
    )


def with_dummies(scan):
    scan.invert()
    for _ in range(6):
        scan.excite(20, acquired=False)
    scan.train(50)
    for _ in range(5):
        scan.excite(0, acquired=False)
    return scan.excite(0).train(50)


def half_alpha(scan):
    scan.invert().excite(15, 180, acquired=False).train(50)
    return scan.excite(15, acquired=False).crush().wait(300).t2_prepare(50).train(50)


def repeated(scan, count=7):
    for line in range(count):
        scan.invert().train(60, line=line - 3).wait(2500)
    return scan


def spoilers_alone(scan):
    scan.invert().train(50)
    for _ in range(8):
        scan.crush(4).wait(6)
    return scan.train(50)


def echo_prepared(scan, pause=0.01, **options):
    """With no pause, each preparation meets what the train left transverse."""
    scan.adiabatic().train(40).wait(pause).echo_prepare(40, **options).train(30)
    return scan.wait(pause).echo_prepare(80, **options).train(30)


def after_a_dummy_train(scan):
    scan.adiabatic().train(60, acquired=False).wait(1500)
    return scan.adiabatic().train(60)


def of_two_lengths(scan):
    """Large flips take a longer pulse, to keep the peak amplitude down."""
    scan.adiabatic()
    for n, flip in enumerate(flips(100)):
        phase = 180.0 * n * (not any(scan.spoiler))
        scan.excite(flip, phase, extra=3, duration=1.6e-3 if flip > 35 else 1e-3)
    return scan


def signed(scan):
    scan.adiabatic()
    for n, flip in enumerate(flips(100)):
        scan.excite(flip * (-1) ** n, extra=2 + n % 3)
    return scan


GAUSS = {"make": pp.make_gauss_pulse, "options": {"duration": 1.5e-3, "time_bw_product": 2.7}}

CASES = {
    "fisp sinc": lambda: inverted(),
    "fisp gaussian, weak spoiler": lambda: inverted(pulse="gauss:2.5", spoiler=(0, 0, 1.3)),
    "fisp asymmetric, reversed spoiler": lambda: inverted(
        pulse="asymmetric:4", spoiler=(0, 0, -2.6), readout="spiral"
    ),
    "fisp wide sinc, strong spoiler": lambda: inverted(pulse="long:10", spoiler=(0, 0, 8)),
    "fisp unwindowed sinc": lambda: inverted(pulse="bare:4", spoiler=(0, 0, 2)),
    "fisp selective block": lambda: inverted(pulse="block", spoiler=(0, 0, 2)),
    "fisp complex pulse": lambda: inverted(pulse="chirped:4", readout="radial"),
    "fisp spoiler on x": lambda: inverted(spoiler=(1, 0, 0)),
    "fisp spoiler on y and z": lambda: inverted(spoiler=(0, 2, 1.5)),
    "fisp hard pulses": lambda: inverted(pulse="hard", selective=False),
    "fisp shaped, not selective": lambda: inverted(
        pulse="long:4", selective=False, spoiler=(2, 0, 0)
    ),
    "fisp off centre, under-rephased": lambda: inverted(
        spoiler=(0, 0, 1.5), position=0.0043, rephased=0.9
    ),
    "fisp RF spoiling": lambda: Scan().invert().train(phases=RF_SPOILED / 40),
    "fisp own receiver phase": lambda: Scan().invert().train(phases=180.0 * N, receiver=37.0 * N),
    "fisp dummies": lambda: with_dummies(Scan(readout="spiral")),
    "fisp spoilers with no pulse": lambda: spoilers_alone(Scan()),
    "fisp hard T2 preparations": lambda: t2_prepared(Scan()),
    "fisp composite T2 preparations": lambda: t2_prepared(Scan(), composite=True),
    "fisp crusher pairs": lambda: t2_prepared(Scan(), pairs=3),
    "fisp hard pulses throughout": lambda: t2_prepared(Scan(pulse="hard", selective=False)),
    "fisp saturations": lambda: beats(
        Scan(),
        lambda scan: scan.saturate(150),
        lambda scan: scan.invert(100).saturate_fat(freq_ppm=-3.45),
        lambda scan: scan.t2_prepare(50).saturate_fat(freq_offset=-420),
        lambda scan: scan.hard(180).crush().wait(20),
        triggered=False,
    ),
    "fisp repetitions": lambda: repeated(Scan(spoiler=(0, 0, 2))),
    "fisp library sinc, 1.4": lambda: LibraryScan(old=True).adiabatic().train(),
    "fisp library gaussian, wurst": lambda: (
        LibraryScan(**GAUSS, spoiler=(0, 0, 2)).adiabatic("wurst", bandwidth=6000).train()
    ),
    "fisp library late peak, 1.4": lambda: (
        LibraryScan(options=SINC | {"center_pos": 0.7}, old=True).adiabatic().train()
    ),
    "fisp library negative gradient, spoiler first": lambda: (
        LibraryScan(sign=-1, leading=True).adiabatic().train()
    ),
    "fisp library long pulse": lambda: (
        LibraryScan(options=SINC | {"duration": 4e-3}).adiabatic().train(60)
    ),
    "fisp library slab inversion": lambda: LibraryScan().adiabatic(slab=4).train(60),
    "fisp library dummies before the inversion": lambda: (
        LibraryScan().dummies([30] * 12).adiabatic().dummies([10] * 3).train()
    ),
    "fisp library one refocusing": lambda: echo_prepared(LibraryScan()),
    "fisp library four refocusings, weak spoiler": lambda: echo_prepared(
        LibraryScan(spoiler=(0, 0, -1)), refocusings=4, pulse_ms=1
    ),
    "fisp library dummy train": lambda: after_a_dummy_train(LibraryScan()),
    "fisp library pulses of two lengths": lambda: of_two_lengths(LibraryScan()),
    "bssfp library ramp of dummies": lambda: (
        LibraryScan(spoiler=BALANCED, old=True).adiabatic().dummies([1, 2, 3, 4, 5]).train()
    ),
    "bssfp library gaussian, signed flips": lambda: signed(LibraryScan(**GAUSS, spoiler=BALANCED)),
    "bssfp library one refocusing": lambda: echo_prepared(LibraryScan(spoiler=BALANCED), 500),
    "bssfp library no pause": lambda: echo_prepared(LibraryScan(spoiler=BALANCED)),
    "bssfp library dummy train": lambda: after_a_dummy_train(LibraryScan(spoiler=BALANCED)),
    "bssfp library pulses of two lengths": lambda: of_two_lengths(LibraryScan(spoiler=BALANCED)),
    "bssfp sinc": lambda: inverted(spoiler=BALANCED),
    "bssfp gaussian, spiral": lambda: inverted(
        spoiler=BALANCED, pulse="gauss:2.5", readout="spiral"
    ),
    "bssfp asymmetric": lambda: inverted(spoiler=BALANCED, pulse="asymmetric:4", readout="radial"),
    "bssfp wide sinc": lambda: inverted(spoiler=BALANCED, pulse="long:10"),
    "bssfp clipped gaussian": lambda: inverted(spoiler=BALANCED, pulse="clipped:1.5"),
    "bssfp selective block": lambda: inverted(spoiler=BALANCED, pulse="block"),
    "bssfp complex pulse, off centre": lambda: inverted(
        spoiler=BALANCED, pulse="chirped:4", position=-0.006
    ),
    "bssfp phase cycle, fixed receiver": lambda: (
        Scan(spoiler=BALANCED)
        .invert()
        .train(phases=np.resize([0, 90, 180, 90], 100), receiver=0 * N)
    ),
    "bssfp half alpha and flip-back": lambda: half_alpha(Scan(spoiler=BALANCED)),
    "bssfp composite T2 preparations": lambda: t2_prepared(Scan(spoiler=BALANCED), composite=True),
    "bssfp hard pulses throughout": lambda: t2_prepared(
        Scan(spoiler=BALANCED, pulse="hard", selective=False)
    ),
    "bssfp repetitions": lambda: repeated(Scan(spoiler=BALANCED)),
}


def played(name, folder, tissues, fineness=1):
    """A case's schedule, and the signals of its last frames from a simulation of the whole file."""
    scan = CASES[name]()
    path = scan.write(folder / "case.seq")
    schedule = read_pulseq(path, **SCANNER)[0]
    signals = pulseq_bloch.signals(path, tissues, scan.spins(fineness), **SCANNER)
    return schedule, signals[-schedule.frames :]


def public(folder, name):
    """A public file's schedule, and its reference's signals, tissues and their names."""
    stem = name.removesuffix("_v141").removesuffix("_v150")
    reference = np.load(folder / "pulseq" / f"{stem}.npz")
    tissues = np.column_stack([reference[key] for key in ("t1_ms", "t2_ms", "df_hz", "b1")])
    schedule = read_pulseq(folder / "pulseq" / f"{name}.seq", rr_ms=1200)[0]
    return schedule, reference["signal"], tissues, reference["tissue"]


def mismatch(schedule, signals, tissues):
    """The share of each signal that the model leaves, after the best complex factor."""
    model = simulate(schedule, *np.transpose(tissues))
    factor = np.sum(model.conj() * signals, axis=0) / np.sum(np.abs(model) ** 2, axis=0)
    return np.linalg.norm(signals - factor * model, axis=0) / np.linalg.norm(signals, axis=0)


def fitted_errors(schedule, signals, tissues):
    """The relative errors of T1 and T2, (tissues, 2), given B1, and df if it is not encoded."""
    t1, t2, df, b1 = np.transpose(tissues).astype(float)
    maps = fit(
        signals,
        schedule,
        t1=Range(100, 5000, 0.5),
        t2=Range(10, 3000, 0.05),
        df=Range(-250, 100, 0.01) if model_of(schedule).encodes_df else df,
        b1=b1,
        threads=1,
    )
    return np.column_stack([maps.t1 / t1 - 1, maps.t2 / t2 - 1])
