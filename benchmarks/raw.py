"""The figures of docs/raw.md: python benchmarks/raw.py [bart] [fisp] [bssfp] [large]

The scans are simulated by tests/raw_scans.py, on a finer grid than they are reconstructed on. The
part "bart" needs BART's command, and "large" needs the public data.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.special import j1

from napari_mrf_zoom import Range, fit, io, phantom, read_schedule, read_stack, reconstruct

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import raw_files
import raw_scans
import undersampling

PUBLIC = Path(os.environ["MRF_ZOOM_DATA"]) if os.environ.get("MRF_ZOOM_DATA") else None
SIZE, FRAMES, DF = 128, 1000, Range(-100, 100, 0.01)
NOISE = 0.1  # in a gridded frame, as a share of the tissue's signal
COMMAND = sys.executable, "-m", "napari_mrf_zoom"
# A child that is forked from this process would count this one's memory as its own.
MEASURE = """import os, subprocess, sys
_, status, used = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1e6), sys.exit(status != 0)"""


def timed(folder, *command):
    """The seconds, the seconds of CPU and the peak GB of a whole process."""
    began = time.perf_counter()
    line = [sys.executable, "-S", "-c", MEASURE, *map(str, command)]
    unlimited = {name: v for name, v in os.environ.items() if not name.endswith("_NUM_THREADS")}
    done = subprocess.run(line, cwd=folder, env=unlimited, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - began, *map(float, done.stdout.split())


def subject_for(schedule):
    truth = undersampling.public_brain(PUBLIC) if PUBLIC else phantom.brain_maps(SIZE)
    return raw_scans.Subject(schedule, truth)


def write_scan(folder, subject, arms, samples, noise):
    noisy = samples + raw_scans.noise(samples.shape, raw_scans.noise_level(subject, arms, noise))
    grid = {"matrix": (SIZE, SIZE, 1), "fov": (256, 256, 5)}
    return raw_files.write_ismrmrd(folder / "scan.mrd", noisy, arms.k, **grid), noisy


def pair(values, digits=1):
    return " / ".join(f"{value:.{digits}%}" for value in values)


def bart(folder):
    subject, arms = subject_for(phantom.fisp_schedule()), raw_scans.spiral(SIZE, FRAMES)
    _, samples = write_scan(folder, subject, arms, subject.acquire(arms.k, coils=8), NOISE)
    raw_scans.write_for_bart(folder, samples, arms.k, SIZE)
    io.write_schedule_csv(folder / "mrf.csv", subject.schedule)
    options = "--schedule", "mrf.csv", "--rank", 6, "--overwrite", "-o"
    timed(folder, *COMMAND, "basis", *options, "basis.cfl")  # It also compiles.
    ours = [timed(folder, *COMMAND, "reconstruct", "scan.mrd", *options, "ours.npz") for _ in "123"]
    line = "bart pics -t trajectory -B basis kspace coils theirs"
    times = {"ours.npz": np.median(ours, axis=0), "theirs.cfl": timed(folder, *line.split())}
    basis, errors = io.read_basis(folder / "basis.cfl"), []
    yield "Program", "Time (s)", "CPU time (s)", "Memory (GB)", "Median T1 / T2 error"
    for program, (name, used) in zip(
        ("`mrf-zoom reconstruct`", "BART"), times.items(), strict=True
    ):
        data = read_stack(folder / name, FRAMES, basis=basis).data
        errors.append(subject.errors(fit(data, subject.schedule, basis=basis, mask=subject.tissue)))
        yield program, *(f"{value:.1f}" for value in used), pair(errors[-1], 2)
    faster = np.divide(times["theirs.cfl"], times["ours.npz"])[:2]
    worse = " / ".join(f"{ratio:.2f}" for ratio in errors[0] / errors[1])
    yield "Speed-up, and our error over BART's", *(f"{x:.1f}×" for x in faster), "", worse


def compared(folder, subject, scans, **options):
    """Coverage is of the fit of fully sampled frames without noise, as blur is no uncertainty."""
    yield "Scan", "Noise", "Gridding", "Reconstructed", "Ratio", "±1.96 SD covers", "Median CC"
    schedule, tissue = subject.schedule, subject.tissue
    floor = fit(subject.blurred(), schedule, mask=tissue, **options)
    for name, (arms, levels) in scans.items():
        samples = subject.acquire(arms.k)
        for noise in levels:
            file, noisy = write_scan(folder, subject, arms, samples, noise)
            gridded = fit(raw_scans.gridded(noisy, arms, SIZE), schedule, mask=tissue, **options)
            stack = reconstruct(file, schedule, **options)
            maps = fit(stack.data, schedule, basis=stack.basis, mask=tissue, **options)
            before, after = subject.errors(gridded), subject.errors(maps)
            ratios = " / ".join(f"{ratio:.2f}" for ratio in after / before)
            covered = pair(undersampling.coverage(maps, floor), 0)
            cc = f"{np.median(maps.cc[tissue]):.3f}"
            yield name, f"{noise:g}", pair(before), pair(after), ratios, covered, cc
    yield "Blur alone", "", "", pair(subject.errors(floor)), "", "", ""


def fisp(folder):
    scans = {
        "FISP, sparse spiral": (raw_scans.spiral(SIZE, FRAMES), (NOISE, 0.3, 1, 3)),
        "FISP, golden-angle spokes": (raw_scans.radial(SIZE, FRAMES), (NOISE, 1)),
    }
    return compared(folder, subject_for(phantom.fisp_schedule()), scans)


def bssfp(folder):
    schedule = phantom.ma_schedule()
    if PUBLIC:
        schedule = read_schedule(PUBLIC / "schedules" / "MRFinput.mat", ti_ms=50)
    scans = {"bSSFP, spiral": (raw_scans.spiral(SIZE, FRAMES, raw_scans.DENSE), (NOISE, 0.3, 2))}
    return compared(folder, subject_for(schedule), scans, df=DF)


def large(folder):
    """OpenMRF's brain sequence as a twix file: 256², 32 coils, and 100 unflagged noise scans.

    The tubes' k-space is in closed form, and their signals are from another Bloch simulation.
    """
    import pypulseq

    sequence, oracle = (PUBLIC / "pulseq" / f"openmrf_brain.{end}" for end in ("seq", "npz"))
    played, oracle = pypulseq.Sequence(), np.load(oracle)
    played.read(str(sequence))
    kx, ky, _ = played.calculate_kspace()[0].reshape(3, 1100, -1)[:, 100:]
    tubes = np.flatnonzero((oracle["b1"] == 1) & (oracle["df_hz"] == 0) & (oracle["t2_ms"] < 400))
    centres = 0.07 * np.exp(2j * np.pi * (np.arange(len(tubes)) + 0.3) / len(tubes))
    # Each coil's map is a mixture of nine plane waves, and so its k-space one of nine shifts.
    waves = np.zeros((FRAMES, 9, kx.shape[1]), np.complex64)
    for n, (x, y) in enumerate(np.ndindex(3, 3)):
        k = kx + 1j * ky - 1.5 * complex(x - 1, y - 1)
        disc = j1(2 * np.pi * 0.025 * abs(k)) / abs(k + 1e-9)
        for tube, centre in zip(tubes, centres, strict=True):
            turns = (k * centre.conjugate()).real
            waves[:, n] += oracle["signal"][:, tube, None] * disc * np.exp(-2j * np.pi * turns)
    samples = raw_scans.noise((1100, 32, kx.shape[1]), 1e-5)
    samples[100:] += raw_scans.noise((32, 9), 1, seed=1) @ waves
    yield "Slices", "Time (s)", "CPU time (s)", "Memory (GB)", "Worst tube's T1 / T2 error"
    for count in 1, 3:
        raw_files.write_twix(
            folder / "scan.dat",
            [*samples] * count,
            signature=raw_files.signature_of(sequence),
            slices=np.repeat(np.arange(count), len(samples)),
        )
        line = "reconstruct", "scan.dat", "--schedule", sequence, "--overwrite", "-o", "stack.npz"
        used = timed(folder, *COMMAND, *line)
        stack, errors = read_stack(folder / "stack.npz"), []
        images = stack.data[:, -1] if count > 1 else stack.data[...]
        y, x = (np.indices(images.shape[1:]) - 128) * stack.voxel_size[-1] / 1e3
        for tube, centre in zip(tubes, centres, strict=True):
            maps = fit(
                images[:, abs(x + 1j * y - centre) < 0.018], stack.schedule, basis=stack.basis
            )
            true = oracle["t1_ms"][tube], oracle["t2_ms"][tube]
            errors.append(np.abs(np.median([maps.t1, maps.t2], axis=1) / true - 1))
        yield count, *(f"{value:.2f}" for value in used), pair(np.max(errors, axis=0))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ["bart", "fisp", "bssfp", *["large"] * bool(PUBLIC)]:
        with tempfile.TemporaryDirectory() as name:
            for number, row in enumerate(globals()[part](Path(name))):
                print("|", " | ".join(map(str, row)), "|", flush=True)
                if number == 0:
                    print("|" + "---|" * len(row))
        print()
