"""Damaged maps open, or give an error that names a file of theirs.

``MRF_ZOOM_FUZZ=50`` runs fifty times as many cases.
"""

import json
import os
import random

import numpy as np
import pytest
import scipy.io

from napari_mrf_zoom import Maps, Schedule, io
from napari_mrf_zoom.maps import MAP_DTYPES

SEEDS = range(int(os.environ.get("MRF_ZOOM_FUZZ", "1")))
VALUES = [0, 1, -1, 2.5, 1e300, np.nan, "", "x", "[]", "{}", "[9]", "null", [], [3, 2], [0, 0]]
VALUES += [[10**6] * 3, [[1, 2], [3, 4]], [[1] * 3] * 2, True]


def saved(path):
    arrays = {name: np.ones((2, 3), kind) for name, kind in MAP_DTYPES.items()}
    schedule = Schedule([10, 20], 12, t2_prep_ms=40, rf_shape="sinc:4", rf_duration_ms=1)
    extras = {"notes": ("A note.",), "affine": np.eye(4), "weights": np.ones(2)}
    Maps(**arrays, schedule=schedule, **extras).save(path)
    return path


def outcome(path, name):
    """1 if they opened, and then are sound."""
    io.is_saved_maps(path)
    try:
        maps = Maps.load(path)
    except ValueError as error:
        assert isinstance(error, io.FileError) and name in str(error)
        return 0
    for field, kind in MAP_DTYPES.items():
        assert (getattr(maps, field).shape, getattr(maps, field).dtype) == (maps.t1.shape, kind)
    assert isinstance(maps.settings, dict) and all(isinstance(note, str) for note in maps.notes)
    return 1


@pytest.mark.parametrize("seed", SEEDS)
def test_archives_with_other_contents(tmp_path, seed):
    rng, opened = random.Random(seed), 0
    with np.load(saved(tmp_path / "maps.npz")) as file:
        sound = dict(file)
    for _ in range(60):
        arrays = sound | {rng.choice(list(sound)): rng.choice(VALUES)}
        arrays.pop(rng.choice([*sound, *[""] * 200]), None)
        np.savez(tmp_path / "maps.npz", **arrays)
        scipy.io.savemat(tmp_path / "maps.mat", arrays)
        opened += sum(outcome(tmp_path / name, name) for name in ("maps.npz", "maps.mat"))
    assert 0 < opened < 100


@pytest.mark.parametrize("seed", SEEDS)
def test_records_with_other_contents(tmp_path, seed):
    rng, opened = random.Random(seed), 0
    [record] = io.saved_scans(saved(tmp_path))
    sound = record.read_text()
    for _ in range(80):
        content = json.loads(sound)
        part = rng.choice([content, content["schedule"]])
        part[rng.choice(list(part))] = rng.choice([*VALUES, None, {}, {"a": []}, 10**400])
        record.write_text(json.dumps(content)[: rng.choice([*[None] * 9, 100])])
        opened += outcome(tmp_path, "sub-01")
        io.saved_record(tmp_path, [])
    assert 0 < opened < 70


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("target", ["maps.npz", "maps"])
def test_damaged_bytes(tmp_path, target, seed):
    rng, path = random.Random(seed), saved(tmp_path / target)
    files = sorted(path.rglob("*.nii.gz")) if path.is_dir() else [path]
    opened = 0
    for file in rng.choices(files, k=30):
        sound = file.read_bytes()
        at = rng.randrange(len(sound))
        file.write_bytes(sound[:at] + rng.randbytes(4) + sound[at + rng.choice([4, 4, 10**6]) :])
        opened += outcome(path, file.name)
        file.write_bytes(sound)
    assert opened < 30
