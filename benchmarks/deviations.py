"""What ±1.96 SD covers under aliasing: python benchmarks/deviations.py [PART]...

The reference is the fit of fully sampled frames without noise. Each cell gives T1 / T2 in percent,
and a star marks a fit that warned of its SDs. The method was chosen on the parts "brain" and
"patches", among others, and never on "fresh". The last part is "draws". It needs the public data
in the folder that MRF_ZOOM_DATA names.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import public
import undersampling
from undersampling import Cartesian, Radial, Spiral

from napari_mrf_zoom import Range, Schedule, fit, phantom

PUBLIC = Path(os.environ.get("MRF_ZOOM_DATA") or sys.exit(__doc__))
BRAIN = {name: each[::2, ::2] for name, each in undersampling.public_brain(PUBLIC).items()}
MORE_PATTERNS = {
    "spiral, 36 arms, 130°": Spiral(((4, 2), (64, 32)), 130, 1, 33),
    "spiral, 64 arms, 5.625°": Spiral(((6, 2), (64, 56)), 5.625, 1, 200),
    "spiral, tiny golden angle": Spiral(((8, 8), (64, 40)), 47.26, 1, 71),
    "uniform spiral, golden angle": Spiral(((0, 36), (64, 36)), 222.492, 1, 5),
    "spiral, 3 arms a frame": Spiral(((10, 12), (40, 36)), 45.836, 3, 17),
    "spiral, 12 arms a frame": Spiral(((0, 30), (64, 30)), 11.459, 12, 3),
    "radial, 2 spokes": Radial(2, 55.623, 14),
    "radial, 5 spokes": Radial(5, 13.751, 2),
    "radial, 16 spokes": Radial(16, 4.297, 1),
    "radial, 48 spokes": Radial(48, 1.432, 0.5),
    "Cartesian, 1 in 3": Cartesian(3, 2),
    "Cartesian, 1 in 12": Cartesian(12, 5),
    "Cartesian, 1 in 3 at random": Cartesian(3, None, 11),
}
FRESH_PATTERNS = {
    "spiral, 40 arms, 81°": Spiral(((6, 3), (64, 36)), 81, 1, 12),
    "spiral, 60 arms, 6°": Spiral(((4, 1), (64, 52)), 6, 1, 305),
    "spiral, golden angle": Spiral(((12, 12), (48, 44)), 137.508, 1, 99),
    "uniform spiral, tiny golden angle": Spiral(((0, 28), (64, 28)), 64.08, 1, 41),
    "spiral, 2 arms a frame": Spiral(((8, 6), (56, 40)), 68.754, 2, 150),
    "spiral, 6 arms a frame": Spiral(((0, 24), (64, 24)), 22.918, 6, 9),
    "radial, 1 spoke": Radial(1, 32.04, 77),
    "radial, 3 spokes": Radial(3, 37.082, 21),
    "radial, 10 spokes": Radial(10, 111.246, 6),
    "radial, 24 spokes": Radial(24, 4.635, 2),
    "Cartesian, 1 in 4": Cartesian(4, 1),
    "Cartesian, 1 in 8": Cartesian(8, 5),
    "Cartesian, 1 in 2 at random": Cartesian(2, None, 23),
}


def fitted(scan, **options):
    options = {"df": Range(-100, 100, 0.01), "mask": scan.tissue, **options}
    return fit(scan.data, scan.schedule, **options)


def table(truth, schedules, patterns, noises, seed):
    fits = {"plain": {}, "both": {"weights": "auto", "neighbours": True}}
    fits["known df"] = {"df": truth["df"]}
    yield "Scan", *(f"{name}, noise {noise}" for noise in noises for name in fits)
    figures = {False: [], True: []}
    for schedule in schedules:
        for name, pattern in patterns.items():
            scan = undersampling.undersample(schedule, truth, pattern)
            full = undersampling.fully_sampled(schedule, truth, pattern)
            searched, known, row = fitted(full), fitted(full, df=truth["df"]), []
            for noisy in (scan.with_noise(noise, seed) for noise in noises):
                for choice in fits.values():
                    maps = fitted(noisy, **choice)
                    shares = undersampling.coverage(maps, known if "df" in choice else searched)
                    warned = any("standard deviations" in note for note in maps.notes)
                    figures[warned] += (percent := np.rint(100 * shares).astype(int).tolist())
                    row.append("{} / {}".format(*percent) + "*" * warned)
            yield f"{schedule.sequence}, {name}", *row
    for warned, found in figures.items():
        counts = np.histogram(found, (0, 90, 99, 101))[0]
        label = "With a warning" if warned else "Without a warning"
        summary = "{} under 90", "{} from 90 to 98", "{} over 98"
        yield label, *map(str.format, summary, counts), f"{min(found)} to {max(found)}", "", ""


def brain():
    schedules = public.koma_schedule(PUBLIC), phantom.fisp_schedule(700, seed=1)
    return table(BRAIN, schedules, undersampling.PATTERNS, (0.5, 0.15), 0)


def patchwork(size, seed, tissues):
    """An ellipse, off centre, with random patches of tissues (T1, T2, PD), and its coordinates."""
    y, x = np.meshgrid(*2 * [np.linspace(-1, 1, size)], indexing="ij")
    fields = np.random.default_rng(seed).normal(size=(len(tissues), size, size))
    values = np.transpose(tissues)[:, gaussian_filter(fields, (0, size / 20, size / 20)).argmax(0)]
    values[:, np.hypot((x - 0.06) / 0.84, (y + 0.04) / 0.68) >= 1] = np.nan
    return dict(zip(("t1", "t2", "pd"), values, strict=True)), y, x


def patches():
    tissues = [650, 45, 0.65], [950, 65, 0.7], [1250, 85, 0.8], [1600, 130, 0.9], [2800, 450, 1]
    truth, y, x = patchwork(60, 5, tissues)
    truth["df"] = 35 * y + 50 * x * x - 30 * x * y - 25
    truth["phase"] = 1.4 * np.sin(2 * y) - 0.7 * x * x
    flips, trs = (np.loadtxt(PUBLIC / "schedules" / name)[:900] for name in ("fa.txt", "tr.txt"))
    jiang = Schedule(flip_deg=flips, tr_ms=trs, te_ms=2.2, ti_ms=21, sequence="fisp")
    return table(truth, (phantom.ma_schedule(800, seed=3), jiang), MORE_PATTERNS, (0.7, 0.2), 7)


def fresh():
    tissues = [780, 55, 0.7], [880, 70, 0.7], [1100, 75, 0.8], [1400, 105, 0.85], [2300, 280, 1]
    truth, y, x = patchwork(64, 31, tissues)
    truth["df"], truth["phase"] = 40 * np.sin(2 * x) - 25 * y * y + 10, 0.5 * x * y + 0.4 * y
    schedules = phantom.ma_schedule(900, seed=8), phantom.fisp_schedule(850, seed=9)
    return table(truth, schedules, FRESH_PATTERNS, (0.6, 0.2), 13)


def draws():
    """One FISP scan with different choices of lines. The SDs stay, and the errors do not."""
    schedule = phantom.fisp_schedule(700, seed=1)
    reference = fitted(undersampling.fully_sampled(schedule, BRAIN, Cartesian(4, None)))
    yield "Seed", "Median error of T1 / T2", "Median SD", "±1.96 SD covers"
    for seed in range(12):
        scan = undersampling.undersample(schedule, BRAIN, Cartesian(4, None, seed), noise=0.15)
        maps = fitted(scan)
        errors = np.nanmedian([maps.t1 / reference.t1, maps.t2 / reference.t2], axis=(1, 2)) - 1
        sds = np.nanmedian([maps.t1_sd / maps.t1, maps.t2_sd / maps.t2], axis=(1, 2))
        pairs = errors, sds, undersampling.coverage(maps, reference)
        yield seed, *("{:.0%} / {:.0%}".format(*pair) for pair in pairs)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ["brain", "patches", "fresh", "draws"]:
        for number, row in enumerate(globals()[part]()):
            print("|", " | ".join(map(str, row)), "|", flush=True)
            if number == 0:
                print("|" + "---|" * len(row))
        print()
