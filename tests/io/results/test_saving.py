import dataclasses
import json
import os
import re
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from stack_files import AFFINE, FLIPS, TRS

from napari_mrf_zoom import Maps, Schedule, __version__, io, read_schedule, read_stack
from napari_mrf_zoom.maps import MAP_DTYPES
from napari_mrf_zoom.notes import Caution, cautions
from napari_mrf_zoom.physics import Preparation

TARGETS = ["maps.npz", "maps.mat", "maps"]


def example(shape=(4, 5, 2), source="/raw/sub-07_ses-2_part-mag_MRF.nii", sequence="bssfp"):
    rng = np.random.default_rng(0)
    arrays = {n: rng.uniform(1, 200, shape).round(1).astype(kind) for n, kind in MAP_DTYPES.items()}
    arrays["m0"] *= 1 - 2j
    arrays["t1"].flat[0] = np.nan
    arrays["b1"] = np.round(arrays["b1"] / 100, 3)
    arrays["status"] += 256
    if sequence == "fisp":
        arrays["df"][:] = arrays["df_sd"][:] = arrays["b1"][:] = arrays["b1_sd"][:] = np.nan
    return Maps(
        **arrays,
        schedule=Schedule(FLIPS, TRS, ti_ms=None, acquired=FLIPS > 15, sequence=sequence),
        settings={"t1": [100.0, 5500.0, 1.0], "b1": None, "sources": [source]},
        notes=("Read as 0°.", Caution("TI looks like seconds."), "Done."),
        affine=None if len(shape) == 1 else AFFINE,
    )


def played():
    """FISP with a known df, frame weights, and all that a Pulseq file can add to a schedule."""
    maps = example()
    inversion = Preparation([1, 19], [500j, 0], [0, 3.5], "inversion")
    times = np.where(np.arange(len(FLIPS)) == 3, 40.0, np.nan)
    schedule = dataclasses.replace(
        maps.schedule,
        sequence="fisp",
        rf_shape=[0.2, 1 + 0.1j, 0.3],
        rf_duration_ms=1,
        rf_centre=0.45,
        slab=True,
        spoiler_turns=-3.5,
        inversion_efficiency=0.93,
        ti_ms=times / 2,
        t2_prep_ms=times,
        saturation_ms=np.full(len(FLIPS), 100),
        recovery_ms=2500,
        receiver_phase_deg=TRS,
        preparations=[(0, inversion)],
    )
    return dataclasses.replace(maps, schedule=schedule, weights=np.arange(schedule.frames) / 3)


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
        played(),
    ],
)
def test_saved_maps_come_back(tmp_path, target, maps):
    maps.save(tmp_path / target)
    loaded = Maps.load(tmp_path / target)
    for name, kind in MAP_DTYPES.items():
        assert getattr(loaded, name).dtype == kind
        assert_allclose(getattr(loaded, name), getattr(maps, name), rtol=1e-14, strict=True)
    for name in ("t2", "b1", "affine", "weights"):
        assert_array_equal(getattr(loaded, name), getattr(maps, name), strict=True)
    assert cautions(loaded.notes) == ["TI looks like seconds."]
    assert io.load_record(tmp_path / target)[:3] == (maps.settings, maps.notes, maps.schedule)
    for name in ("schedule", "settings", "notes"):
        assert getattr(loaded, name) == getattr(maps, name)
    assert io.is_saved_maps(tmp_path / target) and not io.holds_stack(tmp_path / target)
    with pytest.raises(ValueError, match="fitted maps"):
        read_stack(tmp_path / target)


def test_numpy_and_matlab_read_the_files_directly(tmp_path):
    maps = played()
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
        ("fmap", "TB1map", "percent", maps.b1 * 100),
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
    monkeypatch.setattr(io.results.archive, "FORMAT_VERSION", 3)
    monkeypatch.setattr(io.results.bids, "FORMAT_VERSION", 3)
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


@pytest.mark.parametrize("failing", [0, 7, 45])
def test_a_save_that_fails_while_files_are_moved_is_undone(tmp_path, monkeypatch, failing):
    example().save(tmp_path)
    before, calls, move = contents(tmp_path), iter(range(1000)), shutil.move

    def flaky(source, target):
        move(source, target)
        if next(calls) == failing:
            raise KeyboardInterrupt

    monkeypatch.setattr(shutil, "move", flaky)
    with pytest.raises(KeyboardInterrupt):
        example((2, 2)).save(tmp_path)
    assert contents(tmp_path) == before


SCANS = {
    "sub-1_MRF": "sub-1",
    "sub-1_part-mag_run-1_MRF": "sub-1_run-1",
    "sub-1_task-a_MRF": "sub-1_task-a",
    "sub-1_task-b_MRF": "sub-1_task-b",
    "sub-1_echo-1_MRF": "sub-1_acq-echo1",
    "sub-1_acq-spiral_echo-2_flip-1_MRF": "sub-1_acq-spiralEcho2Flip1",
    "sub-1_chunk-2_MRF": "sub-1_chunk-2",
    "sub-1_ce-gd_MRF": "sub-1_ce-gd",
    "sub-1_ses-x_run-2_rec-llr_desc-denoised_MRF": "sub-1_ses-x_rec-llr_run-2_desc-denoised",
    "sub-1_run-b_second try_MRF": "sub-1_acq-runBSecondtry",
    "Müller scan_2": "sub-Mullerscan2",
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for n, stem in enumerate(SCANS):
        example((2, n + 1), f"/raw/{stem}.nii.gz").save(folder)
    return folder


def test_scans_that_differ_keep_their_own_files(study):
    assert [io.scan_name([f"{stem}.nii.gz"]) for stem in SCANS] == list(SCANS.values())
    assert sorted(Maps.load(scan).t1.shape[1] for scan in io.saved_scans(study)) == [*range(1, 12)]
    for suffix in "fieldmap", "TB1map":
        found = [Maps.load(path).df.shape[1] for path in study.rglob(f"*_{suffix}.nii.gz")]
        assert sorted(found) == [*range(1, 12)]


def test_the_names_are_valid_by_the_schema_of_bids(study):
    schema = pytest.importorskip("bidsschematools.schema").load_schema()
    from bidsschematools.rules import regexify_filename_rules

    rules = regexify_filename_rules(schema.rules.files.deriv, schema, level=2)
    ignored = (study / ".bidsignore").read_text().split()
    files = [path for path in study.glob("sub-*/**/*.*") if not any(map(path.match, ignored))]
    assert len(files) == 12 * len(SCANS)
    for path in files:
        name = path.relative_to(study).as_posix()
        assert any(re.fullmatch(rule["regex"], name) for rule in rules), name
    assert not any(re.fullmatch(r["regex"], "sub-1/fmap/sub-1_ce-gd_fieldmap.json") for r in rules)


def test_another_scan_of_the_same_name_replaces_nothing(tmp_path):
    example(source="sub-1_spiral.nii").save(tmp_path)
    before, rival = contents(tmp_path), example(source="sub-1_radial.nii")
    for attempt in rival.save, lambda path: io.replaced_by_saving(path, ["sub-1_radial.nii"]):
        with pytest.raises(ValueError, match="those of sub-1_spiral"):
            attempt(tmp_path)
    assert contents(tmp_path) == before
    rival.settings["name"] = "sub-1_acq-radial"
    rival.save(tmp_path)
    assert io.saved_record(tmp_path, ["x.nii"], "sub-1_acq-radial").settings == rival.settings


def test_maps_with_an_image_missing_are_not_whole(tmp_path):
    example(source="sub-1_MRF.nii").save(tmp_path)
    assert io.saved_record(tmp_path, ["sub-1_MRF.nii"]) and not io.saved_record(tmp_path, ["b.nii"])
    next(tmp_path.rglob("*_TB1map.nii.gz")).unlink()
    assert io.saved_record(tmp_path, ["sub-1_MRF.nii"]) is None
    with pytest.raises(ValueError, match=r"TB1map\.nii\.gz is missing"):
        Maps.load(tmp_path)


def test_saving_over_version_1_leaves_none_of_its_files(tmp_path):
    released = Path(__file__).parents[2] / "released" / "files" / "derivative"
    shutil.copytree(released, tmp_path, dirs_exist_ok=True)
    [old] = tmp_path.rglob("*ce-gd_rec-llr_fieldmap.nii.gz")
    maps = Maps.load(old)
    assert np.isnan([maps.b1, maps.b1_sd]).all() and maps.weights is None
    maps.save(tmp_path)
    [new] = tmp_path.rglob("*fieldmap.nii.gz")
    assert new.name == "sub-07_ses-2_acq-ceGdRecLlr_fieldmap.nii.gz"
    assert_array_equal(Maps.load(new).df, maps.df)


@pytest.mark.parametrize(("settings", "code"), [({}, 0), ({"oriented": True}, 1)])
def test_a_voxel_size_alone_is_no_orientation(tmp_path, settings, code):
    affine = np.diag([2.0, 3.0, 4.0, 1.0])
    dataclasses.replace(example(), affine=affine, settings=settings).save(tmp_path)
    header = nibabel.load(next(tmp_path.rglob("*T1map.nii.gz"))).header
    assert (header["sform_code"], header["qform_code"]) == (code, code)
    assert header.get_zooms() == (2, 3, 4)
    assert_array_equal(Maps.load(tmp_path).affine, affine)


def test_files_of_macos_and_closed_folders_break_nothing(tmp_path, monkeypatch):
    maps = example()
    maps.save(tmp_path)
    for path in list(contents(tmp_path)):
        path.with_name(f"._{path.name}").write_bytes(b"\0\5\26\7")
    closed = [tmp_path / "sub-08", tmp_path / "sub-07" / "ses-3"]
    for folder in closed:
        folder.mkdir()

    def guarded(function):  # Permissions would not stop root.
        def call(path="."):
            if not isinstance(path, int) and Path(path) in closed:
                raise PermissionError(13, "Permission denied", str(path))
            return function(path)

        return call

    monkeypatch.setattr(os, "listdir", guarded(os.listdir))
    monkeypatch.setattr(os, "scandir", guarded(os.scandir))
    maps.save(tmp_path)
    assert len(io.saved_scans(tmp_path)) == 1 and not io.is_saved_maps(closed[0])
    assert_array_equal(Maps.load(tmp_path).t2, maps.t2)


def test_space_comes_before_chunk_and_maps_with_the_former_order_still_count(tmp_path):
    maps = example(source="sub-1_ce-gd_chunk-2_space-T1w_MRF.nii")
    maps.save(tmp_path)
    new, sources = set(tmp_path.rglob("sub-1_*")), maps.settings["sources"]
    assert all("_space-T1w_chunk-2_" in path.name for path in new)
    for path in new:
        path.rename(path.with_name(path.name.replace("space-T1w_chunk-2", "chunk-2_space-T1w")))
    for path in tmp_path, next(tmp_path.rglob("*fieldmap.nii.gz")):
        assert_array_equal(Maps.load(path).df, maps.df)
    assert io.saved_record(tmp_path, sources) and io.replaced_by_saving(tmp_path, sources)
    maps.save(tmp_path)
    assert set(tmp_path.rglob("sub-1_*")) == new
