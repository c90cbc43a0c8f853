import dataclasses
import pickle

import numpy as np
import pytest

from napari_mrf_zoom import Schedule


def test_defaults():
    schedule = Schedule(flip_deg=[10, 20, 30], tr_ms=12)
    assert schedule.te_ms.tolist() == [6, 6, 6]
    assert (schedule.ti_ms, schedule.sequence, schedule.frames) == (0, "bssfp", 3)


def test_is_immutable_and_keeps_its_own_copy():
    flips = np.array([10.0, 20.0])
    schedule = Schedule(flip_deg=flips, tr_ms=12)
    flips[0] = 99
    assert schedule.flip_deg[0] == 10
    with pytest.raises(ValueError, match="read-only"):
        schedule.flip_deg[0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        schedule.ti_ms = 5


def test_copies_are_equal_and_changed_ones_are_not():
    schedule = Schedule(flip_deg=[10, 20], tr_ms=12, ti_ms=None, acquired=[False, True])
    assert len({schedule, pickle.loads(pickle.dumps(schedule)), dataclasses.replace(schedule)}) == 1
    assert dataclasses.replace(schedule, conjugate=True) != schedule


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"tr_ms": 0.012}, "seconds"),
        ({"tr_ms": [12, -1, 12]}, "Pulse 2.*positive"),
        ({"te_ms": 13}, "TE is past TR"),
        ({"tr_ms": [12, 12]}, "flip_deg has 3, tr_ms has 2"),
        ({"flip_deg": [1, np.nan, 3]}, "pulse 2"),
        ({"flip_deg": [1j, 2, 3]}, "real numbers"),
        ({"flip_deg": np.ones(50_001)}, "limit"),
        ({"ti_ms": -5}, "ti_ms"),
        ({"acquired": False}, "No pulse gives a frame"),
        ({"rf_duration_ms": 3, "te_ms": 1}, "inside a pulse"),
        ({"sequence": "flash"}, "bssfp"),
    ],
)
def test_refuses(fields, cause):
    with pytest.raises(ValueError, match=cause):
        Schedule(**{"flip_deg": [10, 20, 30], "tr_ms": 12} | fields)
