import csv
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from nist_plates import as_maps, plate_maps, values_of

from napari_mrf_zoom import Range, fit, phantom

NIST = "phantom maps.npz --nist mncl2 --serial 85 --field 3 --temperature 20"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def columns(path):
    rows = list(csv.DictReader(Path(path).read_text().splitlines()))
    return {name: [row[name] for row in rows] for name in rows[0]}


def test_a_report_shows_the_bias_and_leaves_out_what_the_fit_could_not_reach(command):
    truth, ranges = values_of("mncl2"), ((100, 5500), (10, 2500))
    plate_maps(truth * (1.1, 1), noise=0, turn=200, ranges=ranges)[0].save("maps.npz")
    printed = command(f"{NIST} -o report.csv")
    assert "T1, in 12 of 14 spheres: the median bias is +10.0%" in printed
    assert "the mean absolute bias is 0.0%" in printed  # T2 is 96% too long in sphere 14
    table = columns("report.csv")
    assert table["sphere"] == [str(n) for n in range(1, 15)]
    assert table["in_range"] == 12 * ["True"] + 2 * ["False"]
    assert table["note"][13] == "reference T1 and T2 outside the fit's range"
    np.testing.assert_allclose(np.float64(table["t1_median"][:13]), 1.1 * truth[:13, 0])
    np.testing.assert_allclose(np.float64(table["t2_reference"]), truth[:, 1])
    assert Path("report.png").read_bytes().startswith(b"\x89PNG")

    Path("report.csv").unlink()
    assert "report.png exists" in command(f"{NIST} -o report.csv", 1)
    assert not Path("report.csv").exists()


def test_the_sample_is_fitted_to_its_reference(command):
    scan = phantom.nist_plate()
    wanted = np.isfinite(scan.truth["t1"])
    maps = fit(scan.data, scan.schedule, t1=Range(50, 5000, 1), t2=Range(3, 2500, 0.1), mask=wanted)
    maps.save("maps.npz")
    rows = [line.split() for line in command(NIST).splitlines() if line[:6].strip().isdigit()]
    medians = np.float64([(row[1], row[4]) for row in rows])
    assert medians == pytest.approx(values_of("mncl2"), rel=0.02, abs=1)  # T2 of 5 ms is noisy


def test_another_phantom_with_labels_in_another_voxel_order(command):
    t1 = np.repeat([500.0, 1000, 2000], 8).reshape(6, 4, 1)
    t1[0, 0] = 5000  # an outlier
    maps = as_maps(t1, t1 / 10, (2, 2, 5))
    maps.settings["oriented"] = True
    maps.save("$x^$.npz")
    backwards = maps.affine @ nibabel.affines.from_matvec(np.diag([-1, 1, 1]), [5, 0, 0])
    labels = np.repeat(np.uint8([9, 2, 1]), 8).reshape(t1.shape)
    nibabel.save(nibabel.Nifti1Image(labels, backwards), "tubes.nii")
    Path("tubes.csv").write_text("label,t1_ms,t2_ms\n1,400,50\n2,1000,\n3,700,70\n")
    line = "phantom $x^$.npz --labels tubes.nii --reference tubes.csv"
    printed = command(f"{line} -o report.pdf")
    assert "no reference, and are left out: 9" in printed and "no fitted voxel: 3" in printed
    table = columns("report.csv")
    assert table["t1_bias_percent"] == ["25.0", "0.0", "nan"] and table["note"][2] == "no region"
    assert Path("report.pdf").read_bytes().startswith(b"%PDF")

    tifffile.imwrite("tubes.tif", labels[::-1, :, 0])
    assert "shows and saves these maps' layers turned" in command(line.replace(".nii", ".tif"))
    assert "is an input" in command(f"{line} -o tubes.csv --overwrite", 1)
    Path("tubes.csv").write_text("label,t1_ms,t2_ms\n1,2000,200\n2,1000,100\n9,500,50\n")
    assert "warning: The measured values are not in the order" in command(line)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "Give --nist"),
        ("--labels a.npy", "--labels and --reference"),
        ("--nist mncl2 --field 3", "Give --serial, --temperature"),
        ("--nist mncl2 --serial 85 --reference a.csv", "Leave out --serial"),
        ("--nist NiCl2 --serial 85 --field 3 --temperature 20 -o r.csv", "as on the MnCl2 plate"),
        ("--nist mncl2 --serial 85 --field 3 --temperature 20 -o r.txt", "Name a .csv"),
    ],
)
def test_refusals_write_nothing(command, flags, words):
    plate_maps(values_of("mncl2"), (2, 2))[0].save("maps.npz")
    assert words in command(f"phantom maps.npz {flags}", 1)
    assert [path.name for path in Path().iterdir()] == ["maps.npz"]
