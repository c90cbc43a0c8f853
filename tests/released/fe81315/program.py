"""A user's program, written against commit fe81315 and run with it.

It covers what that release added, and the program in the folder above covers the rest. Never edit
this file, ``files/`` or ``results.npz`` to suit a change. ``record.py`` says how they were made.
"""

import dataclasses
import json
import shutil
import warnings
from pathlib import Path

import numpy as np
from released import program as first
from released.program import GRID, GRID_FLAGS, STUDY, command

from napari_mrf_zoom import (
    Maps,
    Protocol,
    Range,
    Schedule,
    Status,
    check_schedule,
    fit,
    io,
    notes,
    phantom,
    physics,
    read_schedule,
    read_stack,
    simulate,
)
from napari_mrf_zoom.physics import Preparation

SCAN = "sub-07_task-rest_MRF.npz"
PLAYED = "rf_shape spoiler_turns inversion_efficiency recovery_ms rf_centre slab"
STEPS = {}


def step(function):
    STEPS[function.__name__] = function
    return function


def of_schedule(name, schedule):
    def numbers(value):
        return np.array(np.nan if value is None else value, float)

    s = schedule
    yield f"{name}/pulses", [s.flip_deg, s.tr_ms, s.phase_deg, s.te_ms, s.acquired]
    yield f"{name}/rest", f"{s.demodulated} {s.conjugate} {s.sequence} {s.pulses} {s.frames}"
    for field in "ti_ms", "t2_prep_ms", "saturation_ms", "rf_duration_ms", "receiver_phase_deg":
        yield f"{name}/{field}", numbers(getattr(s, field))
    for field in PLAYED.split():
        value = getattr(s, field)
        yield f"{name}/{field}", "None" if value is None else value
    for index, each in s.preparations:
        yield f"{name}/{index}/steps", [each.duration_ms, each.rf_hz, each.crusher_turns]
        yield f"{name}/{index}/kind", f"{each.name} {each.crushed_before} {each.crushed_after}"


def of_maps(name, maps):
    yield f"{name}/grid", [maps.t1, maps.t2, maps.df, maps.status]
    yield f"{name}/b1", maps.b1
    yield f"{name}/weighted", maps.weights is not None


def fitted(name, line):
    yield f"{name}/exit", command(f"fit {line} -o {name}.npz")
    yield from of_maps(name, Maps.load(f"{name}.npz"))


def played_schedule():
    """A FISP schedule that sets every field which this release added."""
    pulses = np.arange(60)
    inversion = Preparation([1, 19], [500, 0], 0.0, "inversion", True, crushed_after=True)
    return dataclasses.replace(
        phantom.fisp_schedule(60),
        ti_ms=np.where(pulses % 40 == 0, 20, np.nan),
        rf_shape="sinc:4",
        rf_duration_ms=2,
        spoiler_turns=4,
        inversion_efficiency=0.95,
        t2_prep_ms=np.where(pulses == 20, 40, np.nan),
        saturation_ms=np.where(pulses == 50, 100, np.nan),
        recovery_ms=3000,
        preparations=[(30, inversion)],
        rf_centre=0.5,
        slab=False,
        receiver_phase_deg=pulses * 1.5,
    )


def balanced_schedule():
    """A bSSFP schedule with a slice profile and a T2 preparation."""
    t2_prep_ms = np.where(np.arange(120) == 60, 40, np.nan)
    return dataclasses.replace(
        phantom.paper_schedule(120), rf_shape="sinc:4", rf_duration_ms=1, t2_prep_ms=t2_prep_ms
    )


@step
def schedules():
    played = played_schedule()
    yield from of_schedule("played", played)
    yield "played/model", simulate(played, 1000, 70)
    samples = np.hanning(21)
    rest = "fisp", samples, None, 0.9, None, None, 2000, (), None, True, 0
    by_position = Schedule([10, 20, 30], 12, 0, 3, 15, True, False, None, 1, *rest)
    yield from of_schedule("by_position", by_position)
    yield (
        "copy",
        Schedule(**{f.name: getattr(played, f.name) for f in dataclasses.fields(played)}) == played,
    )
    yield "time_bandwidth/scale", physics.time_bandwidth(samples)
    yield "moved", int(Status.MOVED)
    yield "samples", [callable(phantom.fisp_slice), callable(phantom.spiral_slice)]


@step
def schedule_files():
    Path("trains.csv").write_text("FA1,FA2,TR\n10,15,12\n20,25,13\n30,35,11\n")
    Path("first_row.csv").write_text("FA,TR\n180,20\n20,13\n30,11\n")
    io.write_schedule_csv("written.csv", dataclasses.replace(played_schedule(), preparations=()))
    pulseq = {"rr_ms": 900, "field_t": 3, "repetitions": 1}
    for name, schedule in {
        "train": read_schedule("trains.csv", train=1, first_frames=2, t2_prep_ms="40@2"),
        "first_row": read_schedule("first_row.csv", first_row="inversion", rf_shape="none"),
        "saved": read_schedule("played.csv"),
        "written": read_schedule("written.csv"),
        "of_a_stack": read_stack("played.npz").schedule,
        "of_a_protocol": Protocol.load("played.json").schedule,
    }.items():
        yield from of_schedule(name, schedule)
    yield "pulseq/model", simulate(read_schedule("heart.seq", **pulseq), 1000, 70)
    yield "stack", np.asarray(read_stack("played.npz").data)


@step
def stack_files():
    stack = read_stack(SCAN, use_frames="0:120", phase_unit=None)
    data = np.asarray(stack.data)
    yield "data", data[::10]
    yield "oriented", stack.oriented
    np.save("percent.npy", 200 * stack.b1)
    b1, said = io.read_map_with_notes("percent.npy", like=stack, kind="b1", b1_nominal=200)
    yield "b1", b1
    yield "notes", all(isinstance(note, str) for note in said)
    yield "df", io.read_map("percent.npy", like=stack, kind="df", df_scale=-0.1)
    yield (
        "polar",
        io.combine_parts(abs(data), np.angle(data, True), "phase", phase_unit="deg")[0][7],
    )
    io.write_stack("again.npz", data, stack.schedule, mask=stack.mask, truth=stack.truth)
    yield "again", read_stack("again.npz").schedule == stack.schedule


@step
def saved_maps():
    for name in "maps.npz", "maps.mat", "derivative":
        maps = Maps.load(name)
        for copy in "", "again.npz", "again.mat", f"again_{name.replace('.', '_')}":
            if copy:
                maps.save(copy)
                maps = Maps.load(copy)
            yield from first.of_maps(name, maps)
            yield from of_schedule(name, maps.schedule)
            yield f"{name}/b1", [maps.b1, maps.b1_sd]
            yield f"{name}/weights", maps.weights
            yield f"{name}/record", f"{sorted(maps.settings.items())} {list(map(str, maps.notes))}"
            yield f"{name}/cautions", [isinstance(note, notes.Caution) for note in maps.notes]


@step
def fits():
    stack = read_stack(SCAN)
    data, schedule, inside = np.asarray(stack.data), stack.schedule, GRID | {"mask": stack.mask}
    weights = np.linspace(0.5, 1, schedule.frames)
    for name, options in {
        "weights": {"weights": weights},
        "neighbours": {"weights": "auto", "neighbours": True},
        "searched": {"b1": Range(0.8, 1.2, 0.05)},
    }.items():
        maps = fit(data, schedule, **inside, **options)
        yield from of_maps(name, maps)
    yield "searched/b1_sd", np.isfinite(maps.b1_sd)
    report = check_schedule(data, schedule, **inside, weights=weights)
    yield "report", [report.ok, report.suggestion is None, report.df_factor is None]


@step
def played_fits():
    """Noisy scans whose schedules have a slice profile and preparations."""
    for sequence in "fisp", "bssfp":
        stack = read_stack(f"{sequence}_slice.npz")
        data, schedule = np.asarray(stack.data), stack.schedule
        ranges = GRID if sequence == "bssfp" else {"t1": GRID["t1"], "t2": GRID["t2"]}
        fits = {"known_b1": {"b1": stack.b1}}
        if sequence == "fisp":
            fits["searched_b1"] = {"b1": Range(0.8, 1.2, 0.05)}
            fits["weights"] = {"b1": stack.b1, "weights": np.linspace(0.5, 1, schedule.frames)}
        else:
            fits["known_df"] = {"b1": stack.b1, "df": stack.truth["df"]}
        for name, options in fits.items():
            maps, name = fit(data, schedule, **(ranges | options)), f"{sequence}/{name}"
            yield from of_maps(name, maps)
            yield f"{name}/model", [maps.m0, maps.cc]
            yield f"{name}/model_spread", [maps.t1_sd, maps.t2_sd, maps.df_sd, maps.b1_sd]


@step
def protocols():
    protocol = Protocol.load("study.json")
    names = "variable time_axis parts phase_unit mask b1_nominal df_scale omega smoothing weights"
    names += " neighbours check method dictionary start"
    yield "fields", str([getattr(protocol, name) for name in names.split()])
    yield "ranges", [[r.min, r.max, r.step] for r in (protocol.t1, protocol.t2, protocol.df)]
    dataclasses.replace(protocol, weights="auto").save("weighted.json")
    yield "saved", Protocol.load("weighted.json") == dataclasses.replace(protocol, weights="auto")
    yield "format", json.loads(Path("weighted.json").read_text("utf-8"))["format"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        maps = dataclasses.replace(protocol, schedule_notes=[notes.Caution("Mind.")]).run(SCAN)
    yield "warned", [w.category.__name__ for w in caught if "Mind." in str(w.message)]
    yield from of_maps("file", maps)
    stack = read_stack(SCAN)
    plain = Protocol(**GRID, mask=stack.mask, schedule=stack.schedule, check=False)
    yield from of_maps("stack", plain.run(stack))
    yield from of_maps("array", plain.run(np.asarray(stack.data)))
    yield from of_maps("of_maps", Protocol.load("fitted.npz").run(SCAN))
    yield "defaults", Protocol(schedule_options={}, use_frames=None, basis=None) == Protocol()


@step
def flags():
    quick = f"{SCAN} {GRID_FLAGS} --no-check"
    stack = read_stack(SCAN)
    np.save("percent.npy", 200 * stack.b1)
    np.save("df.npy", -stack.truth["df"])
    yield from fitted("searched", f"{quick} --b1-range 0.8 1.2 0.05 --no-neighbours")
    yield from fitted("weighted", f"{quick} --weights auto --neighbours --use-frames 0:120")
    known = "--b1 percent.npy --b1-nominal 200 --df-map df.npy --df-scale -1"
    yield from fitted("known", f"{SCAN} --t1 300 2500 20 --t2 20 300 2 {known} --no-check")
    yield from fitted("first", f"{SCAN} {GRID_FLAGS} --check --save-protocol first.json")
    yield from fitted("second", f"{SCAN} --protocol first.json")

    for name in SCAN, "sub-07_b1.npy":
        shutil.copy(name, name.replace("07", "08"))
    both = f"{SCAN} {SCAN.replace('07', '08')}"
    yield "study/exit", command(f"fit {both} --protocol study.json -o study")
    yield from of_maps("study", Maps.load("study/sub-08/anat/sub-08_task-rest_T1map.nii.gz"))

    Path("trains.csv").write_text("FA1,FA2,TR\n10,180,12\n20,25,13\n30,35,11\n5,6,12\n")
    np.save("scan_mag.npy", np.abs(stack.data))
    np.save("scan_phase.npy", np.angle(stack.data, True))
    played = "--sequence fisp --rf-shape sinc:4 --rf-duration 2 --rf-centre 0.5 --no-slab"
    played += " --spoiler-turns 4 --inversion-efficiency 0.9 --t2-prep 40@2 --saturation 90@3"
    lines = (
        f"info played.csv {played} --recovery 3000",
        "info played.csv --slab --spoiler-turns none",
        "info trains.csv --train 1 --first-row inversion --first-frames 2",
        "info heart.seq --rr 900 --field 3 --repetitions 1",
        "info heart.seq --rr 900 --soft-delays TE=3",
        "info scan_mag.npy --time-axis 0 --phase-unit deg",
        "info study.json",
    )
    yield "exits", [command(line) for line in lines]


@step
def copied_scripts():
    for script in sorted(Path().glob("copied_*.txt")):
        names = {}
        exec(script.read_text("utf-8").replace(STUDY, Path.cwd().as_posix()), names)
        yield from of_maps(script.stem, names["maps"])
