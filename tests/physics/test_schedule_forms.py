"""What a schedule can state beyond its pulses, and the forms that it takes."""

import dataclasses
import json
import pickle

import numpy as np
import pytest

from napari_mrf_zoom import Schedule
from napari_mrf_zoom.physics import (
    Preparation,
    describe,
    from_dict,
    preparations_of,
    slice_profile,
    take_pulses,
    time_bandwidth,
    to_dict,
)

NAN = np.nan
BLOCK = Preparation([1, 9], [500j, 0], [0, 4], name="inversion")
CRUSHER = Preparation(2, 0, name="crusher")
FULL = Schedule(
    flip_deg=[10, 20, 60, 30],
    tr_ms=12,
    sequence="fisp",
    rf_duration_ms=2,
    rf_shape=[0.1, 1 + 0.2j, 2, 0.3],
    rf_centre=0.6,
    spoiler_turns=-2.5,
    ti_ms=[20, NAN, 100, NAN],
    inversion_efficiency=0.9,
    t2_prep_ms=[NAN, 40, NAN, NAN],
    saturation_ms=[NAN, NAN, 200, NAN],
    recovery_ms=1500,
    preparations=[(2, BLOCK), (0, CRUSHER), (2, CRUSHER), (2, BLOCK)],
    receiver_phase_deg=[0, 1, 2, 3],
)


@pytest.mark.parametrize("schedule", [FULL, Schedule([5, 6], 10, ti_ms=None, rf_shape="sinc:4")])
def test_every_copy_is_equal(schedule):
    copies = (
        from_dict(json.loads(json.dumps(to_dict(schedule), allow_nan=False))),
        pickle.loads(pickle.dumps(schedule)),
        dataclasses.replace(schedule),
        Schedule(**dataclasses.asdict(schedule)),
    )
    assert {schedule, *copies} == {schedule}


def test_waveforms_that_look_alike_are_told_apart():
    other = Preparation([1, 9], [499j, 0], [0, 4], name="inversion")
    keys = [repr(Schedule(10, 10, preparations=[(0, each)])._key()) for each in (BLOCK, other)]
    assert keys[0] != keys[1]


def test_fields_read_back_in_their_simplest_form():
    def built(**fields):
        return Schedule([10, 20, 30], 12, **fields)

    assert built(ti_ms=[20, NAN, NAN]).ti_ms == 20.0
    assert built(ti_ms=[NAN] * 3).ti_ms is built(saturation_ms=[NAN] * 3).saturation_ms is None
    np.testing.assert_array_equal(built(t2_prep_ms=40).t2_prep_ms, [40, NAN, NAN])
    assert built(rf_shape=" Sinc: 4.0").rf_shape == "sinc:4"
    assert built(rf_shape="ideal").rf_shape == "none"
    assert not built(rf_shape=[1, 2, 1]).rf_shape.flags.writeable


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"rf_shape": "gauss"}, "sinc:4"),
        ({"rf_shape": "sinc:0"}, "time-bandwidth"),
        ({"rf_shape": [1, -1]}, "cancel"),
        ({"rf_shape": np.ones((3, 3))}, "a vector"),
        ({"rf_shape": [1, NAN]}, "finite"),
        ({"spoiler_turns": 4}, "no spoiler"),
        ({"spoiler_turns": 0, "sequence": "fisp"}, "balanced"),
        ({"inversion_efficiency": 95}, "from 0 to 1"),
        ({"recovery_ms": -1}, "recovery_ms"),
        ({"t2_prep_ms": [NAN, -4, NAN]}, "t2_prep_ms is -4 at pulse 2"),
        ({"ti_ms": [20, NAN]}, "ti_ms has 2"),
        ({"preparations": [(3, BLOCK)]}, "0 to 2"),
        ({"preparations": [BLOCK]}, "pairs"),
        ({"rf_shape": [1, 2], "rf_centre": 0.1, "rf_duration_ms": 8}, "inside a pulse"),
    ],
)
def test_a_faulty_field_is_named(fields, message):
    with pytest.raises(ValueError, match=message):
        Schedule([10, 20, 30], 12, **fields)


@pytest.mark.parametrize(
    "change",
    [
        {"flip": 1},
        {"preparations": [{"pulses": [0]}]},
        {"preparations": 3},
        {"rf_shape": {"real": 1}},
    ],
)
def test_faulty_plain_data_is_refused(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        from_dict(to_dict(FULL) | change)


def test_pulses_take_their_preparations_along():
    taken = take_pulses(FULL, [2, 3, 1])
    assert taken.flip_deg.tolist() == [60, 30, 20]
    assert taken.receiver_phase_deg.tolist() == [2, 3, 1]
    assert taken.rf_shape.tolist() == FULL.rf_shape.tolist()
    assert preparations_of(taken) == [
        (0, "inversion", 10),
        (0, "crusher", 2),
        (0, "inversion", 10),
        (0, "saturation", 200),
        (0, "inversion", 100),
        (2, "T2 preparation", 40),
    ]


def test_the_description_names_all_that_is_played():
    words = describe(FULL)
    assert words["spoiler"] == "-2.5 turns across the slice"
    assert "2 × inversion (TI 20 to 100 ms, efficiency 0.9)" in words["preparations"]
    assert "1500 ms" in words["repetitions"]
    assert "not stated" in describe(Schedule(10, 10))["pulse"]


def test_the_profile_is_one_thickness_wide():
    time = np.linspace(-1, 1, 400)
    gaussian = np.exp(-12 * time**2)
    assert time_bandwidth(gaussian) == pytest.approx(4 * np.sqrt(12 * np.log(2)) / np.pi, rel=5e-3)
    positions, degrees = slice_profile(Schedule(5, 10, rf_shape=gaussian))
    np.testing.assert_allclose(np.interp([-0.5, 0, 0.5], positions, degrees), [2.5, 5, 2.5], 2e-3)
    assert slice_profile(Schedule(5, 10, rf_shape=gaussian, slab=True)) is None
