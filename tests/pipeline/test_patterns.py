from pathlib import Path

import pytest

from napari_mrf_zoom.pipeline.patterns import find, generalised


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Makes empty files, in a folder whose name a wildcard would misread, and gives the first."""
    (root := tmp_path / "study [1]").mkdir()
    monkeypatch.chdir(root)

    def make(*names):
        for name in names:
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).touch()
        return root / names[0]

    return make


@pytest.mark.parametrize(
    ("scan", "file", "pattern"),
    [
        ("a.nii.gz", "a_mask.nii", "{name}_mask.nii"),
        ("raw/a.npy", "maps/a/b1.mat:tx", "../maps/{name}/b1.mat:tx"),
        ("sub-1/anat/sub-1_run-1_MRF.nii", "sub-1/fmap/sub-1_b1.nii", "../fmap/sub-{sub}_b1.nii"),
        ("p07_mrf.npy", "p07_b1.npy", "{1}_b1.npy"),
        ("scan_07.npy", "b1/map_07.npy", "b1/map_{2}.npy"),
        ("s1/a.npy", "s1/mask.npy", "{folder}/mask.npy"),
        ("a.mat", "a.mat:tx", "{name}.mat:tx"),
        ("s1/a.npy", "phantom/mask.npy", "phantom/mask.npy"),
    ],
)
def test_a_scans_own_file_becomes_the_pattern_that_finds_it(files, scan, file, pattern):
    path, _, variable = file.partition(":")
    scan = files(scan, path)
    assert generalised(file, scan) == pattern
    found, name = find(pattern, scan, "mask")
    assert found.samefile(path) and name == (variable or None)


def test_a_wildcard_passes_over_sidecars_and_the_scan(files):
    scan = files("sub-1_MRF.nii", "sub-1_TB1map.nii", "sub-1_TB1map.json", "sub-10_TB1map.nii")
    assert find("sub-{sub}_*", scan, "B1 map")[0].name == "sub-1_TB1map.nii"


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("{name}_mask.nii", "a.nii has no mask: nothing matches .*a_mask.nii"),
        ("m*.nii", "m1.nii and m2.nii"),
        ("{sub}.nii", "needs {sub}"),
    ],
)
def test_a_pattern_must_find_one_file(files, pattern, message):
    with pytest.raises(ValueError, match=message):
        find(pattern, files("a.nii", "m1.nii", "m2.nii"), "mask")
