"""Small scans whose files can show what is wrong with them."""

import json
import re

import numpy as np
import pytest
from stack_files import nifti, warnings_of

from napari_mrf_zoom import Maps, Protocol
from napari_mrf_zoom.cli import main
from napari_mrf_zoom.pipeline import Run

#: What a refusal or a warning must name, and the answer that gives right maps, if there is one.
CASES = {
    "slices_of_a_2d_scan": ("2D multi-slice", None),
    "stack_with_identity_affine": ("placeholder", ""),
    "mat_stack_with_a_converted_b1": ("orientation of b1.nii cannot be used", None),
    "clipped_at_4095": ("clipped", None),
    "empty_last_frames": (
        "--use-frames 0:180 with --first-frames 180",
        "--use-frames 0:180 --first-frames 180",
    ),
    "windows_with_a_step": ("--window", "--window 20,10"),
    "sliding_window": ("misfit", "--window 48"),
    "two_echoes_as_advised": ("misfit", "--use-frames 0:400:2"),
    "phase_removed_from_each_frame": ("misfit", None),
    "df_outside_the_range": ("df outside the range of -40 to 40 Hz", "--df -40 130 0.01"),
    "dictionary_beside_coefficients": ("", ""),
    "b1_file_of_two_volumes": ("--b1-volume", "--b1-volume 0"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_cause_is_named_and_the_remedy_works(public_data, tmp_path, monkeypatch, capsys, case):
    folder, output = public_data / "more_cases", tmp_path / "maps.npz"
    words = re.search(rf"\| {case} \|.*?\| `(.*?)`", (folder / "README.md").read_text("utf-8"))[1]
    monkeypatch.chdir(folder / case)

    def alarms(answer=""):
        main(["fit", *f"{words} {answer} --no-check --overwrite -o".split(), str(output)])
        return re.findall("^(?:warning|mrf-zoom: error): .*", capsys.readouterr().err, re.MULTILINE)

    cause, answer = CASES[case]
    assert cause in " ".join(alarms())
    if answer is not None:
        alarms(answer)
        maps, truth = Maps.load(output), np.load(public_data / "cases/truth.npz")
        for name in ("t1", "t2"):
            assert np.median(abs(getattr(maps, name).ravel() / truth[name].ravel() - 1)) < 0.03


@pytest.mark.parametrize(
    ("slices", "spacing", "sidecar", "sign"),
    [
        (20, 2, {"MRAcquisitionType": "2D"}, "MRAcquisitionType"),
        (20, 2, {"SliceTiming": [0, 1]}, "order"),
        (20, 6, {"SliceThickness": 5}, "gaps"),
        (3, 5, {}, "only 3 slices"),
        (3, 5, {"MRAcquisitionType": "3D"}, None),
        (20, 5, {"SliceThickness": 5}, None),
        (3, 2, {}, None),
    ],
)
def test_slices_of_a_2d_scan_need_a_profile(scan, tmp_path, slices, spacing, sidecar, sign):
    path = nifti(tmp_path / "s.nii", np.ones((3, 4, slices, 4), "c8"), np.diag([2, 2, spacing, 1]))
    path.with_suffix(".json").write_text(json.dumps(sidecar))
    for shape in None, "none":
        schedule = type(scan.schedule)([10, 20, 30, 40], 12, rf_shape=shape)
        run = Run(Protocol(schedule=schedule), path)
        run.prepare()
        warned = warnings_of(run.notes)
        assert ("slice profile" in warned) == bool(sign and not shape)
        assert "slice profile" not in warned or sign in warned
