"""How ``files/`` and ``results.npz`` were made. It needs the release on the path, and a display:

git worktree add /tmp/release a2cc475
PYTHONPATH=/tmp/release/src xvfb-run python tests/released/record.py
"""

import contextlib
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import program

from napari_mrf_zoom import cli, fit, io, phantom, simulate

HERE = Path(__file__).resolve().parent


def save_files():
    schedule = phantom.paper_schedule(120)
    mask = np.pad(np.ones((3, 4), bool), 1)
    count = np.where(mask, np.cumsum(mask).reshape(mask.shape), np.nan)
    truth = {"t1": 600 + 100 * count, "t2": 130 - 6 * count, "df": 1.5 * count - 9}
    b1 = np.linspace(0.98, 1.02, mask.size).reshape(mask.shape)
    clean = np.nan_to_num(simulate(schedule, **truth, b1=b1)) * (2 - 1j)
    data = phantom.add_noise(clean, 0.9995, np.random.default_rng(0)).astype("c8")
    basis = np.linalg.svd(clean[:, mask], full_matrices=False)[0][:, :10].astype("c8")
    affine = np.array([[0, 2.0, 0, -5], [3, 0, 0, 7], [0, 0, 4, 1], [0, 0, 0, 1]])
    io.write_stack("scan.npz", data, schedule, affine=affine, mask=mask, b1=b1, truth=truth)
    io.write_stack("coefficients.npz", np.tensordot(basis.conj().T, data, 1), schedule, basis=basis)
    io.write_schedule_csv("pulses.csv", schedule)
    np.save("b1.npy", b1)
    np.save("basis.npy", basis)
    for target in "maps.npz", "maps.mat":
        assert program.command(f"fit scan.npz {program.GRID_FLAGS} -o {target}") == 0
    maps = fit(*program.fisp_scan(), t1=program.GRID["t1"], t2=program.GRID["t2"])
    maps.settings["sources"] = [f"{program.STUDY}/sub-07_ses-2_ce-gd_rec-llr_MRF.nii.gz"]
    maps.save("fisp.mat")
    maps.save("fisp")
    maps = io.load_maps("maps.npz")
    maps.settings["sources"] = [f"{program.STUDY}/sub-07_ses-2_ce-gd_rec-llr_MRF.nii.gz"]
    maps.save("derivative")


def list_flags():
    top = cli.parser()
    parsers = top, *top._subparsers._group_actions[0].choices.values()
    flags = {flag for parser in parsers for flag in parser._option_string_actions}
    Path("flags.txt").write_text("\n".join(sorted(flags)) + "\n")


def copy_scripts():
    """Work the widget, and keep what its Copy script button gives."""
    import napari
    from qtpy.QtWidgets import QApplication

    from napari_mrf_zoom.plugin.widget import docked_widget

    viewer = napari.Viewer()
    widget = docked_widget(viewer)

    def copy(name, coarse=True):
        for axis, span in program.GRID.items() if coarse else ():
            getattr(widget.search, axis).value = span
        widget.runner.run_button.native.click()
        while widget.runner.running:
            QApplication.processEvents()
            time.sleep(0.05)
        assert widget.runner.message.text.startswith("Fitted"), widget.runner.message.text
        widget.results.script_button.native.click()
        Path(f"copied_{name}.txt").write_text(QApplication.clipboard().text(), "utf-8")
        viewer.layers.clear()

    viewer.open_sample("napari-mrf-zoom", "brain")
    copy("sample", coarse=False)
    data, schedule, stack = program.scan()
    viewer.open(stack.path, plugin="napari-mrf-zoom")
    widget.known.b1.use_file(Path("b1.npy").absolute())
    widget.known.mask.choice.chosen = "auto"
    widget.schedule.ti.value = 1
    copy("files")
    widget.schedule.ti.value = 0
    viewer.open(Path("coefficients.npz").absolute(), plugin="napari-mrf-zoom")
    widget.known.basis.use_file(Path("basis.npy").absolute())
    copy("basis")
    few = data[:, 1:3, 1:3]
    viewer.add_image(np.abs(few), name="magnitude", metadata={"schedule": schedule})
    widget.data.second.chosen = viewer.add_image(np.angle(few), name="angle")
    widget.known.mask.choice.chosen = None
    copy("layers")


if __name__ == "__main__":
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
