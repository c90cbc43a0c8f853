"""A user's program, written against version 0.1.0 (commit a2cc475) and run with it.

Never edit this file, ``files/`` or ``results.npz`` to suit a change: they are what users have.
A later release gets a program of its own. ``record.py`` says how the results were made.

Each step runs in a folder that holds a copy of ``files/``, and yields (name, value) pairs.
"""

import contextlib
import dataclasses
import io
import pickle
from pathlib import Path

import numpy as np
import scipy.io

import napari_mrf_zoom
from napari_mrf_zoom import (
    Maps,
    PaperZoom,
    Range,
    Schedule,
    Status,
    check_schedule,
    fit,
    phantom,
    read_schedule,
    read_stack,
    simulate,
)
from napari_mrf_zoom.cli import main
from napari_mrf_zoom.io import combine_parts, read_basis, read_map
from napari_mrf_zoom.masking import automatic_mask

#: The folder in which the files were saved, and the scripts were copied.
STUDY = "/tmp/study"
#: Steps so coarse that rounding does not decide between neighbouring grid points.
GRID = {"t1": Range(300, 2500, 20), "t2": Range(20, 300, 2), "df": Range(-25, 25, 0.5)}
GRID_FLAGS = "--t1 300 2500 20 --t2 20 300 2 --df -25 25 0.5"
STEPS = {}


def step(function):
    STEPS[function.__name__] = function
    return function


def of_schedule(name, schedule):
    s = schedule
    durations = np.broadcast_to(s.rf_duration_ms, s.pulses)
    yield f"{name}/pulses", [s.flip_deg, s.tr_ms, s.phase_deg, s.te_ms, s.acquired, durations]
    ti = None if s.ti_ms is None else round(s.ti_ms, 9)
    yield f"{name}/rest", f"{ti} {s.demodulated} {s.conjugate} {s.sequence} {s.pulses} {s.frames}"


def of_maps(name, maps, where=...):
    yield f"{name}/grid", [m[where] for m in (maps.t1, maps.t2, maps.df, maps.status)]
    yield f"{name}/scale", [maps.m0[where], maps.cc[where]]
    yield f"{name}/spread", [m[where] for m in (maps.error, maps.t1_sd, maps.t2_sd, maps.df_sd)]
    yield f"{name}/searched", maps.evaluations[where][maps.status[where] == 0] >= 0
    yield f"{name}/affine", np.zeros(0) if maps.affine is None else maps.affine


def command(line):
    """Run ``mrf-zoom``, and return its exit status."""
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            return main(line.split())
        except SystemExit as stop:
            return stop.code


def fitted(name, line):
    yield f"{name}/exit", command(f"fit {line} -o {name}.npz")
    yield from of_maps(name, Maps.load(f"{name}.npz"))


def scan():
    stack = read_stack("scan.npz")
    return np.asarray(stack.data), stack.schedule, stack


def fisp_scan():
    schedule = phantom.fisp_schedule(150)
    clean = simulate(schedule, [[700, 1000], [1400, 1800]], [[50, 70], [90, 120]])
    return phantom.add_noise(clean, 0.9995, np.random.default_rng(1)).astype("c8"), schedule


@step
def schedules():
    yield "version", isinstance(napari_mrf_zoom.__version__, str)
    flips, trs = np.linspace(5, 60, 12), np.linspace(10, 14, 12)
    by_position = Schedule(flips, trs, 90, 3, 15, False, True, flips > 10, 0.5, "fisp")
    by_name = Schedule(
        flip_deg=flips,
        tr_ms=12,
        phase_deg=np.resize([0, 180], 12),
        te_ms=None,
        ti_ms=None,
        demodulated=False,
        conjugate=False,
        acquired=None,
        rf_duration_ms=flips / 60,
        sequence="bssfp",
    )
    all_three = {"plain": Schedule(flips, trs), "by_position": by_position, "by_name": by_name}
    for name, schedule in all_three.items():
        yield from of_schedule(name, schedule)
        yield f"{name}/signal", simulate(schedule, [800, 1400], 70, [-12.5, 30], 0.9)
        yield f"{name}/defaults", simulate(schedule=schedule, t1=900, t2=60)
        copies = pickle.loads(pickle.dumps(schedule)), Schedule(**dataclasses.asdict(schedule))
        yield f"{name}/copies", [len({schedule, copy}) for copy in copies]
    yield from of_schedule("replaced", dataclasses.replace(by_position, ti_ms=40, sequence="bssfp"))
    span = Range(min=10, max=20, step=0.5)
    yield "range", [span.min, span.max, span.step, len(span)]
    paper = PaperZoom()
    yield "paper", f"{paper.dictionary} {paper.neighbours} {paper.start}"
    names = "MASKED NO_SIGNAL NOT_FINITE AT_EDGE DF_AMBIGUOUS BAD_B1 BAD_DF NOT_FITTED"
    yield "status", [int(Status[name]) for name in names.split()]
    for make in phantom.paper_schedule, phantom.ma_schedule, phantom.fisp_schedule:
        yield from of_schedule(make.__name__, make(20, 3))


@step
def schedule_files():
    Path("fa.txt").write_text("10\n25.5\n40\n15\n")
    Path("tr.txt").write_text("0.012\n0.013\n0.0125\n0.014\n")
    Path("bare.csv").write_text("0.2,12\n0.5,13\n0.7,11\n")
    Path("relative.csv").write_text("FA fraction,TR extension,TE extension\n.5,0,0\n1,2.5,.5\n")
    Path("ti.csv").write_text("FA;TR;TI\n10,5;12;20\n20;13;20\n30;11;20\n")
    Path("ti_then_zeros.csv").write_text("FA,TR,TI\n10,12,20\n20,13,0\n30,11,0\n")
    rivals = {"a": {"FA": [9.0, 19], "TR": [9.0, 8]}, "b": {"FA": [30.0, 40], "TR": [12.0, 13]}}
    scipy.io.savemat("two.mat", rivals)
    given = {"sequence": "fisp", "te_ms": 2, "ti_ms": None, "phase_deg": [0, 180]}
    bases = {"nominal_flip_deg": 70, "base_tr_ms": 16, "base_te_ms": 3}
    for name, schedule in {
        "two_files": read_schedule("tr.txt", Path("fa.txt"), **given),
        "one_tr": read_schedule("fa.txt", tr_ms=9, demodulated=False, conjugate=True),
        "bare": read_schedule("bare.csv", columns="flip,tr", units="rad ms"),
        "bare_guessed": read_schedule("bare.csv", columns=["flip", "tr"]),
        "units": read_schedule("fa.txt", "tr.txt", units={"tr": "s"}, acquired=[0, 1, 1, 1]),
        "relative": read_schedule("relative.csv", rf_duration_ms=1, **bases),
        "ti": read_schedule("ti.csv"),
        "ti_then_zeros": read_schedule("ti_then_zeros.csv"),
        "struct": read_schedule("two.mat", variable="b"),
        "written": read_schedule("pulses.csv"),
        "of_a_stack": read_schedule("scan.npz"),
        "of_maps": read_schedule("maps.mat"),
    }.items():
        yield from of_schedule(name, schedule)


@step
def stack_files():
    data, schedule, stack = scan()
    yield "data", data[::10]
    yield from of_schedule("schedule", schedule)
    yield "maps", [stack.mask, stack.b1, *(stack.truth[name] for name in ("t1", "t2", "df"))]
    yield "geometry", [*stack.affine.ravel(), *stack.voxel_size, *stack.file_shape, stack.time_axis]
    files = stack.path, *stack.sources, *stack.schedule_files
    yield "files", " ".join([stack.format, stack.variable, *(file.name for file in files)])
    yield "notes", all(isinstance(note, str) for note in stack.notes + stack.schedule_notes)
    coefficients = read_stack("coefficients.npz", schedule_options={"ti_ms": 5})
    yield "coefficients", np.asarray(coefficients.data)
    yield "basis", [coefficients.basis[::10], read_basis("basis.npy", variable=None)[::10]]
    yield from of_schedule("with_options", coefficients.schedule)

    last = np.moveaxis(data, 0, -1)
    scipy.io.savemat("two.mat", {"images": np.dstack([last.real, last.imag]), "other": last})
    yield "halves", read_stack("two.mat", schedule.frames, 2, "images", parts="halves").data[7]
    np.save("bare.npy", np.asarray(coefficients.data))
    yield "bare", read_stack(path="bare.npy", time_axis=0, basis=coefficients.basis).data[1]
    yield "map", read_map("b1.npy", like=stack, variable=None, kind="b1")
    yield "polar", combine_parts(np.abs(data), np.angle(data), "phase")[0][7]
    yield "cartesian", combine_parts(data.real, data.imag, kind="imaginary")[0][7]
    yield "automatic_mask", automatic_mask(data)


@step
def saved_maps():
    for name in "maps.npz", "maps.mat", "derivative", "fisp.mat", "fisp":
        maps = Maps.load(name)
        for copy in "", "again.npz", "again.mat", f"again_{name.replace('.', '_')}":
            if copy:
                maps.save(copy)
                maps = Maps.load(copy)
            yield from of_maps(name, maps)
            yield from of_schedule(name, maps.schedule)
            yield f"{name}/evaluations", maps.evaluations
            yield f"{name}/record", f"{sorted(maps.settings.items())} {list(map(str, maps.notes))}"


@step
def fits():
    data, schedule, stack = scan()
    calls = []
    maps = fit(data, schedule, **GRID, threads=1, progress=lambda *counts: calls.append(counts))
    yield from of_maps("plain", maps)
    yield "progress", calls[-1]
    yield "settings", str([maps.settings[n] for n in ("t1", "t2", "df", "smoothing", "method")])
    yield "same_schedule", maps.schedule == schedule
    truth, inside = stack.truth, GRID | {"mask": stack.mask}
    clean = simulate(schedule, truth["t1"][2], truth["t2"][2], truth["df"][2]).astype("c8")
    yield "default_ranges/grid", [getattr(fit(clean, schedule), name) for name in GRID]
    few = {"t1": Range(500, 1900, 100), "t2": Range(40, 140, 10), "df": Range(-10, 10, 1)}
    recipe = PaperZoom(dictionary="none", neighbours=True, start=(900, 100))
    for name, options in {
        "known": {"b1": stack.b1, "df": truth["df"]},
        "numbers": {"b1": 105, "df": 2.0},
        "smoothed": {"smoothing": 3, "omega": 30},
        "exhaustive": few | {"method": "exhaustive"},
        "paper": {"method": "paper", "omega": 1},
        "paper_options": {"method": recipe, "omega": 1},
    }.items():
        yield from of_maps(name, fit(data, schedule, **(inside | options)))
    magnitudes = fit(np.abs(data), schedule, **(inside | {"df": truth["df"]}))
    yield from of_maps("magnitudes", magnitudes)
    subspace = read_stack("coefficients.npz")
    yield from of_maps("basis", fit(subspace.data, schedule, basis=subspace.basis, **inside))
    yield from of_maps("fisp", fit(*fisp_scan(), t1=GRID["t1"], t2=GRID["t2"]))


@step
def checks():
    data, schedule, stack = scan()
    options = GRID | {"mask": stack.mask, "b1": stack.b1, "basis": None, "progress": None}
    right = check_schedule(data, schedule, **options)
    wrong = check_schedule(data, dataclasses.replace(schedule, ti_ms=None), **options)
    yield "reports", [right.ok, right.suggestion is None, wrong.ok, bool(str(wrong))]
    yield from of_schedule("suggestion", wrong.suggestion)


@step
def search_flags():
    np.savez("known.npz", df=scan()[2].truth["df"], other=np.ones((5, 6)))
    quick = f"scan.npz {GRID_FLAGS} --no-check -q"
    paper = "--method paper --omega 1 --dictionary none --neighbours --start 900 100"
    yield from fitted("own", f"scan.npz {GRID_FLAGS} --png own.png --threads 1")
    yield "picture", Path("own.png").read_bytes().startswith(b"\x89PNG")
    yield "taken", command(f"fit {quick} --output own.npz")
    yield from fitted("own", f"scan.npz {GRID_FLAGS} --png own.png --no-check --overwrite")
    yield from fitted("none", f"{quick} --b1 none --mask none --smoothing 3 --quiet")
    yield from fitted("files", f"{quick} --b1 b1.npy --mask auto --method zoom")
    yield from fitted("paper", f"{quick} --b1 0.98 {paper}")
    known = "--t1 500 1900 100 --t2 40 140 10 --df-map known.npz:df --mask scan.npz:mask"
    yield from fitted("known_df", f"scan.npz {known} --method exhaustive --no-check")
    for target in "out.mat", "out":
        yield f"{target}/exit", command(f"fit {quick} -o {target}")
        yield from of_maps(target, Maps.load(target))
    yield "bids", [Path(f"out/sub-scan/anat/sub-scan_T{n}map.nii.gz").exists() for n in (1, 2)]
    lines = "info scan.npz", "info maps.npz", "info pulses.csv --ti 20", "--version", "fit --nope"
    yield "exits", [command(line) for line in (*lines, "fit absent.npy -o absent.npz")]


@step
def reading_flags():
    data, schedule = fisp_scan()
    last = np.moveaxis(data, 0, -1)
    scipy.io.savemat("two.mat", {"images": np.dstack([last.real, last.imag]), "other": last})
    np.savetxt(
        "relative.txt", np.c_[schedule.flip_deg / 70, schedule.tr_ms - 10, 0 * last[0, 0].real]
    )
    np.savetxt("fa.txt", np.radians(schedule.flip_deg))
    np.savetxt("tr.txt", schedule.tr_ms / 1000)
    trains = {"FA": schedule.flip_deg, "TR": schedule.tr_ms}
    scipy.io.savemat("trains.mat", {"a": trains, "b": {"FA": trains["FA"] / 2, "TR": 12.0}})
    stack = "two.mat --variable images --time-axis 2 --parts halves --sequence fisp --no-check"
    stack += " --t1 300 2500 20 --t2 20 300 2"
    bases = "--columns flip,tr,te --nominal-flip 70 --base-tr 10 --base-te 2"
    for name, flags in {
        "relative": f"--schedule relative.txt {bases} --ti 20 --demodulated --no-conjugate",
        "two_files": "--schedule fa.txt --schedule tr.txt --units rad,s --te 2 --ti 20",
        "struct": "--schedule trains.mat --schedule-variable a --te 2 --ti 20 --all-acquired",
    }.items():
        yield from fitted(name, f"{stack} {flags}")
        yield from of_schedule(name, Maps.load(f"{name}.npz").schedule)

    np.save("bare.npy", np.asarray(read_stack("coefficients.npz").data))
    quick = f"{GRID_FLAGS} --no-check"
    yield from fitted(
        "sub", f"bare.npy --time-axis 0 --basis basis.npy --schedule pulses.csv {quick}"
    )
    changes = "--ti none --phase 0,180 --rf-duration 0.5 --no-demodulated --conjugate"
    for name, flags in {"tr": f"--tr 18 --te 5 {changes}", "flip": "--flip 30"}.items():
        yield f"{name}/exit", command(f"fit scan.npz {quick} {flags} -o {name}.npz")
        yield from of_schedule(name, Maps.load(f"{name}.npz").schedule)


@step
def demo():
    yield "exit", command("demo -o shown --overwrite")
    maps = Maps.load("shown/maps.npz")
    yield "maps/grid", [m[::6, ::6] for m in (maps.t1, maps.t2, maps.df, maps.status)]
    yield "picture", Path("shown/maps.png").exists()


@step
def scheduler():
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        flags = f"{GRID_FLAGS} --no-check --scheduler {cluster.scheduler_address}"
        yield from fitted("remote", f"scan.npz {flags}")


@step
def layers():
    from napari.components import ViewerModel

    from napari_mrf_zoom.plugin import fit_layer

    data, schedule, stack = scan()
    viewer = ViewerModel()
    [layer] = viewer.open("scan.npz", plugin="napari-mrf-zoom")[:1]
    yield from of_maps("opened", fit_layer(viewer, layer, **GRID, threads=1, progress=None))
    yield "added", len(viewer.layers) > 3
    options = GRID | {"schedule": schedule, "b1": "b1.npy"}
    magnitude, phase = viewer.add_image(np.abs(data)), viewer.add_image(np.angle(data))
    yield from of_maps("polar", fit_layer(viewer, magnitude, phase=phase, mask="auto", **options))
    real, imaginary = viewer.add_image(data.real), viewer.add_image(data.imag)
    painted = viewer.add_labels(stack.mask.astype(int))
    maps = fit_layer(viewer, real, imaginary=imaginary, mask=painted, **options)
    yield from of_maps("cartesian", maps)


@step
def copied_scripts():
    for script in sorted(Path().glob("copied_*.txt")):
        names = {}
        exec(script.read_text("utf-8").replace(STUDY, Path.cwd().as_posix()), names)
        maps = names["maps"]
        if maps.t1.size > 100:  # a sample without noise
            yield f"{script.stem}/grid", [m[::6, ::6] for m in (maps.t1, maps.t2, maps.df)]
        else:
            yield from of_maps(script.stem, maps)
