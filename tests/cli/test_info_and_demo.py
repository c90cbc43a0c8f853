import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.image import imread
from numpy.testing import assert_allclose

from napari_mrf_zoom import Maps, phantom


def test_info_on_a_stack_its_schedule_and_its_maps(scan, command):
    np.savez("s.npz", images=np.moveaxis(scan.data(), 0, 2), FA=scan.schedule.flip_deg, TR=0.015)
    printed = command("info s.npz")
    for words in ("images: complex64 (3, 4, 200)", "200 frames of 3 × 4", "TR 15 ms", "seconds"):
        assert words in printed
    assert "preparations: none" in command("info s.npz --ti none")
    command("fit scan.npz --no-check -o maps")
    assert "12 of 12 voxels fitted" in command("info maps")


def test_info_on_a_schedule_names_the_flags_that_it_needs(scan, command):
    Path("s.csv").write_text("flip (fraction),TR\n0.5,12\n1,13\n")
    assert "Give --nominal-flip." in command("info s.csv", 1)
    assert "flip 35 to 70°" in command("info s.csv --nominal-flip 70")
    np.save("table.npy", [[10, 12], [20, 13], [30, 14]])
    assert "TR 12 to 14 ms" in command("info table.npy --columns flip,tr")


def test_info_shows_the_warnings_that_a_fit_would(scan, command):
    np.save("b1.npy", np.full((3, 4), 1.9))
    assert re.search("^warning: .*B1.*1.9", command("info scan.npz --b1 b1.npy"), re.MULTILINE)
    assert "warning" not in command("info scan.npz")
    np.save("b1.npy", np.ones((5, 5)))
    assert "A fit would stop. b1.npy has shape" in command("info scan.npz --b1 b1.npy")


def test_info_on_other_files(scan, command):
    np.savez("images.npz", a=scan.t1, b=scan.t2)
    assert "No stack" in command("info images.npz")
    np.save("bare.npy", scan.data())
    assert "Schedule: none" in command("info bare.npy")
    assert "No such file" in command("info absent.mat", 1)


def test_the_demo_writes_exact_maps_and_a_picture(scan, command):
    command("demo -o out")
    maps, truth = Maps.load("out/maps.npz"), phantom.brain_maps()
    for name in ("t1", "t2", "df"):
        assert_allclose(getattr(maps, name), truth[name], atol=1e-6)
    assert imread("out/maps.png")[..., :3].std() > 0.1
    assert "--overwrite" in command("demo -o out", 1)


def test_without_a_display_the_demo_finds_a_free_folder(scan, command, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    Path("mrf-zoom-demo").mkdir()
    assert "no display" in command("demo")
    assert Path("mrf-zoom-demo-2/maps.png").exists()


def test_starting_the_command_imports_no_viewer_and_no_file_library():
    heavy = {"napari", "qtpy", "matplotlib", "dask", "h5py", "nibabel", "zarr", "skimage"}
    code = f"import sys, napari_mrf_zoom.cli; print(*{heavy} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""
