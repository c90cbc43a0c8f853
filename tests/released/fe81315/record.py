"""How ``files/`` and ``results.npz`` were made. It needs the release on the path:

git worktree add /tmp/release fe81315
PYTHONPATH=/tmp/release/src:/tmp/release/tests:tests python -m released.fe81315.record
"""

import contextlib
import dataclasses
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pulseq_files
from released.fe81315 import program

from napari_mrf_zoom import Protocol, Range, Status, cli, fit, io, notes, phantom, simulate

HERE = Path(__file__).resolve().parent


def save_files():
    schedule = phantom.paper_schedule(120)
    mask = np.pad(np.ones((3, 4), bool), 1)
    count = np.where(mask, np.cumsum(mask).reshape(mask.shape), np.nan)
    truth = {"t1": 600 + 100 * count, "t2": 130 - 6 * count, "df": 1.5 * count - 9}
    clean = np.nan_to_num(simulate(schedule, **truth)) * (2 - 1j)
    # So little noise that any sound search, with any weights, ends on the true grid point.
    data = phantom.add_noise(clean, 1 - 1e-7, np.random.default_rng(0)).astype("c8")
    affine = np.array([[0, 2.0, 0, -5], [3, 0, 0, 7], [0, 0, 4, 1], [0, 0, 0, 1]])
    b1 = np.ones(mask.shape)
    io.write_stack(program.SCAN, data, schedule, affine=affine, mask=mask, b1=b1, truth=truth)
    np.save("sub-07_b1.npy", b1)
    quick = f"fit {program.SCAN} {program.GRID_FLAGS} --no-check"
    assert program.command(f"{quick} -o fitted.npz") == 0
    options = "--b1 sub-07_b1.npy --mask auto --neighbours --save-protocol study.json"
    assert program.command(f"{quick} {options} -o trial.npz") == 0
    Path("trial.npz").unlink()

    played = program.played_schedule()
    io.write_stack("played.npz", simulate(played, [[700, 1000]], [[50, 70]]).astype("c8"), played)
    io.write_schedule_csv("played.csv", dataclasses.replace(played, preparations=()))
    Protocol(schedule=played).save("played.json")

    tissues = {name: values[1:3, 1:3] for name, values in truth.items()}
    factors, rng = np.array([[0.9, 1], [1.05, 1.1]]), np.random.default_rng(1)
    for each in played, program.balanced_schedule():
        known = tissues | {"df": tissues["df"] * (each.sequence == "bssfp")}
        noisy = phantom.add_noise(simulate(each, **known, b1=factors), 1 - 2e-5, rng).astype("c8")
        io.write_stack(f"{each.sequence}_slice.npz", noisy, each, b1=factors, truth=known)

    weights = np.linspace(0.5, 1, schedule.frames)
    maps = fit(data, schedule, **program.GRID, mask=mask, b1=Range(0.8, 1.2, 0.05), weights=weights)
    # One set of files holds all that format 2 added, though no single fit would give it.
    maps.schedule, maps.weights, maps.affine = played, weights[: played.frames], affine
    maps.status[1, 1] |= Status.MOVED
    maps.notes = "A routine note.", notes.Caution("A warning that names ti_ms=20.")
    maps.settings["sources"] = [f"{program.STUDY}/{program.SCAN}"]
    for target in "maps.npz", "maps.mat", "derivative":
        maps.save(target)

    heart = pulseq_files.Scan()
    for _ in range(2):
        heart.trigger()
        heart.invert()
        heart.train(8)
    heart.write(Path("heart.seq"))


def list_flags():
    top = cli.parser()
    parsers = top, *top._subparsers._group_actions[0].choices.values()
    flags = {flag for parser in parsers for flag in parser._option_string_actions}
    flags -= set((HERE.parent / "files" / "flags.txt").read_text().split())
    Path("flags.txt").write_text("\n".join(sorted(flags)) + "\n")


def copy_scripts():
    """Keep what the widget's Copy script button gives, from the object behind that button."""
    from napari.components import ViewerModel
    from napari_mrf_zoom.plugin.request import Request

    def copy(name, request):
        Path(f"copied_{name}.txt").write_text(request.script(), "utf-8")

    viewer, stack = ViewerModel(), io.read_stack(program.SCAN)
    settings = program.GRID | {"schedule": stack.schedule, "check": False}
    layer = viewer.open(Path(program.SCAN).absolute(), plugin="napari-mrf-zoom")[0]
    copy("file", Request(layer, settings | {"b1": Path("sub-07_b1.npy").absolute()}))
    slices = Request(layer, settings, only=(0, 2))
    slices._slices.insert(0, (0, 1))  # as after an earlier fit of that slice
    copy("slices", slices)
    few = np.asarray(stack.data)[:, 1:3, 1:3]
    magnitude, phase = viewer.add_image(np.abs(few)), viewer.add_image(np.angle(few))
    copy("layers", Request(magnitude, settings, second=(phase, "phase")))


if __name__ == "__main__":
    import npe2

    npe2.PluginManager.instance().discover()
    if not (HERE / "files").exists():
        Path(program.STUDY).mkdir()
        with contextlib.chdir(program.STUDY):
            save_files()
            list_flags()
            copy_scripts()
        shutil.move(program.STUDY, HERE / "files")
    results = {}
    for name, step in program.STEPS.items():
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            shutil.copytree(HERE / "files", folder, dirs_exist_ok=True)
            for key, value in step():
                results.setdefault(f"{name}/{key}", np.asarray(value))
    np.savez_compressed(HERE / "results.npz", **results)
