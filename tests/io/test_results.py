import json

import nibabel
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from stack_files import AFFINE, FLIPS, TRS

from napari_mrf_zoom import Maps, Schedule, __version__, io, read_schedule, read_stack
from napari_mrf_zoom.maps import MAP_DTYPES

TARGETS = ["maps.npz", "maps.mat", "maps"]


def example(shape=(4, 5, 2), source="/raw/sub-07_ses-2_part-mag_MRF.nii", sequence="bssfp"):
    rng = np.random.default_rng(0)
    arrays = {n: rng.uniform(1, 200, shape).round(1).astype(kind) for n, kind in MAP_DTYPES.items()}
    arrays["m0"] *= 1 - 2j
    arrays["t1"].flat[0] = np.nan
    if sequence == "fisp":
        arrays["df"][:] = arrays["df_sd"][:] = np.nan
    return Maps(
        **arrays,
        schedule=Schedule(FLIPS, TRS, ti_ms=None, acquired=FLIPS > 15, sequence=sequence),
        settings={"t1": [100.0, 5500.0, 1.0], "b1": None, "sources": [source]},
        notes=("Read as 0°.",),
        affine=None if len(shape) == 1 else AFFINE,
    )


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize(
    "maps",
    [
        example(),
        example((1,)),
        example((40_000,)),
        example((3, 4), sequence="fisp"),
        example((3, 4, 1)),
    ],
)
def test_saved_maps_come_back(tmp_path, target, maps):
    maps.save(tmp_path / target)
    loaded = Maps.load(tmp_path / target)
    for name, kind in MAP_DTYPES.items():
        assert getattr(loaded, name).dtype == kind
        assert_allclose(getattr(loaded, name), getattr(maps, name), rtol=1e-14, strict=True)
    assert_array_equal(loaded.t2, maps.t2)
    assert_array_equal(loaded.affine, maps.affine)
    for name in ("schedule", "settings", "notes"):
        assert getattr(loaded, name) == getattr(maps, name)
    assert io.is_saved_maps(tmp_path / target) and not io.holds_stack(tmp_path / target)
    with pytest.raises(ValueError, match="fitted maps"):
        read_stack(tmp_path / target)


def test_numpy_and_matlab_read_the_files_directly(tmp_path):
    maps = example()
    for name, load in {"maps.npz": np.load, "maps.mat": scipy.io.loadmat}.items():
        maps.save(tmp_path / name)
        assert_array_equal(load(tmp_path / name)["t1"], maps.t1)
        assert read_schedule(tmp_path / name) == maps.schedule


def test_the_folder_is_a_bids_derivative(tmp_path):
    maps = example()
    maps.save(tmp_path)
    description = json.loads((tmp_path / "dataset_description.json").read_text())
    assert description["DatasetType"] == "derivative"
    assert description["GeneratedBy"] == [{"Name": "napari-mrf-zoom", "Version": __version__}]
    for folder, suffix, units, expected in [
        ("anat", "T1map", "s", maps.t1 / 1000),
        ("anat", "T2map", "s", maps.t2 / 1000),
        ("anat", "M0map", "arbitrary", abs(maps.m0)),
        ("fmap", "fieldmap", "Hz", maps.df),
        ("anat", "error", "arbitrary", maps.error),
        ("anat", "status", "arbitrary", maps.status),
    ]:
        stem = tmp_path / "sub-07" / "ses-2" / folder / f"sub-07_ses-2_{suffix}"
        image = nibabel.load(f"{stem}.nii.gz")
        assert_array_equal(image.get_fdata(), expected)
        assert_array_equal(image.affine, AFFINE)
        sidecar = json.loads(stem.with_suffix(".json").read_text())
        assert (sidecar["Units"], sidecar["Settings"]) == (units, maps.settings)
        assert sidecar["Sources"] == ["bids:source1:sub-07_ses-2_part-mag_MRF.nii"]
        assert_array_equal(Maps.load(f"{stem}.nii.gz").t1, maps.t1)


def test_a_folder_keeps_other_scans_and_other_files(tmp_path):
    example(source="sub-1_run-1_MRF.nii").save(tmp_path)
    (tmp_path / "sub-1" / "anat" / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    for source in ("sub-1_run-2_MRF.nii", "sub-2_MRF.nii", "sub-2_MRF.nii"):
        example((2, 2), source).save(tmp_path)
    assert before.items() <= contents(tmp_path).items()
    with pytest.raises(ValueError, match="sub-1_run-1, sub-1_run-2 and sub-2"):
        Maps.load(tmp_path)
    example((3, 3), "sub-2_MRF.nii", "fisp").save(tmp_path)
    assert Maps.load(tmp_path / "sub-2").t1.shape == (3, 3)
    assert not list((tmp_path / "sub-2").rglob("*fieldmap*"))


def test_places_that_are_refused(tmp_path):
    (tmp_path / "dataset_description.json").write_text('{"Name": "Raw scans"}')
    with pytest.raises(ValueError, match="another data set"):
        example().save(tmp_path)
    with pytest.raises(ValueError, match="or a folder"):
        example().save(tmp_path / "maps.nii.gz")
    assert len(contents(tmp_path)) == 1


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_what_was_there(tmp_path, monkeypatch, target, error):
    def fail(file, *_, **__):
        if hasattr(file, "write"):
            file.write(b"half")
        raise error

    example().save(tmp_path / target)
    before = contents(tmp_path)
    monkeypatch.setattr(np, "savez", fail)
    monkeypatch.setattr(scipy.io, "savemat", fail)
    monkeypatch.setattr(nibabel.Nifti1Image, "to_filename", fail)
    for path in tmp_path / target, tmp_path / f"new_{target}":
        with pytest.raises(type(error)):
            example((2, 2)).save(path)
    assert contents(tmp_path) == before
    assert [path.name for path in tmp_path.iterdir()] == [target]


@pytest.mark.parametrize("target", TARGETS)
def test_a_newer_format_is_refused(tmp_path, monkeypatch, target):
    monkeypatch.setattr(io.results.archive, "FORMAT_VERSION", 2)
    monkeypatch.setattr(io.results.bids, "FORMAT_VERSION", 2)
    example().save(tmp_path / target)
    with pytest.raises(ValueError, match="newer"):
        Maps.load(tmp_path / target)


def test_other_and_damaged_files_are_no_maps(tmp_path):
    np.savez(tmp_path / "other.npz", t1=[1.0])
    example().save(tmp_path / "cut.npz")
    (tmp_path / "cut.npz").write_bytes((tmp_path / "cut.npz").read_bytes()[:2000])
    for path in tmp_path / "other.npz", tmp_path / "cut.npz", tmp_path:
        assert not io.is_saved_maps(path)
        with pytest.raises(ValueError, match=path.name):
            Maps.load(path)
