"""A stated unit is honoured, an implausible guess is a question, and a doubt is a caution."""

import json

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from napari_mrf_zoom import Schedule, io, read_schedule
from napari_mrf_zoom.notes import cautions

LOBE = np.round(0.1 + 0.9 * np.sin(np.linspace(0, 3, 40)) / np.sin(np.linspace(0, 3, 40)).max(), 4)
FLIPS, TRS = 60 * LOBE, 12 + LOBE[::-1]
CYCLED = {"phase_deg": [0, 180]}


@pytest.fixture
def table(write):
    def table(title="", **columns):
        rows = zip(*np.broadcast_arrays(*columns.values()), strict=True)
        return write("\n".join([title, ",".join(columns), *(",".join(map(str, r)) for r in rows)]))

    return table


def warned(path, **given):
    schedule, notes = io.read_schedule_with_notes(path, **(CYCLED | given))
    return schedule, " ".join(cautions(notes))


def answer(path, option, choice, **given):
    """The schedule, once the question that the file must raise is answered."""
    with pytest.raises(io.AmbiguousInput, match=f"{option}=") as caught:
        read_schedule(path, **given)
    assert caught.value.option == option and choice in caught.value.choices
    assert path.name in str(caught.value)
    return read_schedule(path, **io.answered(given, option, choice))


@pytest.mark.parametrize("flips", [6 * LOBE, 1 + 2 * LOBE, np.rint(2 * LOBE), 2 + 0 * LOBE])
def test_small_flips_are_asked_about(table, flips):
    assert_allclose(answer(table(FA=flips, TR=TRS), "units", "flip=deg").flip_deg, flips)


@pytest.mark.parametrize("flips", [FLIPS, 95 * LOBE, np.rint(170 * LOBE), -FLIPS, 90 + 0 * LOBE])
def test_ordinary_flips_in_radians_are_not(table, flips):
    schedule, cautions = warned(table(FA=np.radians(flips), TR=TRS), ti_ms=None)
    assert_allclose(schedule.flip_deg, flips)
    assert not cautions


def test_radians_with_an_inversion_past_a_turn(table):
    path = table(FA=np.radians([396, *FLIPS]), TR=[20, *TRS], ADC=[0] + [1] * 40)
    schedule = answer(path, "units", "flip=rad")
    assert_allclose([schedule.ti_ms, *schedule.flip_deg], [20, *FLIPS])


def test_extensions_in_microseconds(table):
    path = table(FA=6 * LOBE, TR=2000 * LOBE, TE=300 * LOBE)
    given = {"base_tr_ms": 10, "base_te_ms": 2, "units": {"flip": "deg"}}
    schedule = answer(path, "units", "tr=us", **given)
    assert_allclose([schedule.tr_ms, schedule.te_ms], [10 + 2 * LOBE, 2 + 0.3 * LOBE])


@pytest.mark.parametrize(
    ("columns", "te_ms"),
    [
        ({"TR_ms": 1200, "TE": 550}, 550),
        ({"TR_s": 1.2, "TE": 550}, 550),
        ({"TR_s": 1.2, "TE": 0.55}, 550),
        ({"TR": 12, "TE": 550}, 0.55),
        ({"TR": 12, "TE": 300}, 0.3),
        ({"TR": 12, "TE": 0.05}, 0.05),
        ({"TR_us": 12000, "TE": 2500}, 2.5),
    ],
)
def test_te_lies_within_tr(table, columns, te_ms):
    assert_allclose(read_schedule(table(FA=FLIPS, **columns)).te_ms, te_ms)


@pytest.mark.parametrize(
    ("columns", "choice", "field", "value"),
    [
        ({"TR": 1.2}, "tr=s", "tr_ms", 1200),
        ({"TR": 100, "TE": 0.03}, "te=s", "te_ms", 30),
        ({"TR_us": 1_200_000, "TE": 550}, "te=ms", "te_ms", 550),
        ({"TR": 12, "TI": 20_000}, "ti=us", "ti_ms", 20),
        ({"TR": 12, "recovery": 3}, "recovery=s", "recovery_ms", 3000),
        ({"TR": 12, "T2prep": 40_000}, "t2_prep=us", "t2_prep_ms", 40),
    ],
)
def test_implausible_times_are_asked_about(table, columns, choice, field, value):
    assert_allclose(getattr(answer(table(FA=FLIPS, **columns), "units", choice), field), value)


def test_units_that_stand_apart_from_their_values(table, write, tmp_path):
    flips, trs = 2 * LOBE, 40 * TRS  # They would be guessed as radians and ms.
    lists = {"FA": flips.tolist(), "TR": trs.tolist()}
    nested = {
        "FA": {"values": lists["FA"], "unit": "deg"},
        "TR": {"value": lists["TR"], "unit": "µs"},
    }
    scipy.io.savemat(tmp_path / "s.mat", {"seq": lists | {"angle_unit": "deg", "TRunits": "us"}})
    np.savez(tmp_path / "s.npz", **lists, units="degrees, microseconds")
    for make in (
        lambda: table("# units: deg, us", FA=flips, TR=trs),
        lambda: table("All angles are in degrees and all times in µs", FA=flips, TR=trs),
        lambda: table(FA=flips, FA_unit="deg", TR=trs, TR_unit="us"),
        lambda: write(f"# FA in deg, TR in us\nFA = {lists['FA']}\nTR = {lists['TR']}\n"),
        lambda: write(json.dumps(nested), "s.json"),
        lambda: write(json.dumps(lists | {"units": {"angle": "deg", "time": "us"}}), "s.json"),
        lambda: tmp_path / "s.mat",
        lambda: tmp_path / "s.npz",
    ):
        schedule = read_schedule(make())
        assert_allclose([schedule.flip_deg, schedule.tr_ms], [flips, trs / 1000])
    with pytest.raises(io.AmbiguousInput, match="ticks"):
        read_schedule(write(json.dumps(lists | {"FA": 30, "TR_unit": "ticks"}), "s.json"))


@pytest.mark.parametrize("given", [{}, {"ti_ms": None}, {"ti_ms": 20}])
@pytest.mark.parametrize("angle", [325, -396])
def test_an_adiabatic_inversion_as_the_first_row(table, angle, given):
    path = table(flip=[angle, *FLIPS], tr=[20, *TRS], adc=[0] + [1] * 40)
    schedule, cautions = warned(path, phase_deg=0, sequence="fisp", **given)
    assert schedule == Schedule(FLIPS, TRS, ti_ms=20, sequence="fisp") and "inversion" in cautions


def test_a_first_row_of_180_degrees_is_the_only_inversion(table):
    columns = {"flip": [180, *FLIPS], "tr": [20, *TRS]}
    path = table(**columns, adc=[0] + [1] * 40)
    schedule, cautions = warned(path)
    assert (schedule.ti_ms, schedule.pulses, schedule.frames, cautions) == (None, 41, 40, "")
    assert "undoes the inversion" in warned(path, ti_ms=20)[1]
    path = table(**columns)
    assert "first_row=inversion" in warned(path)[1]
    assert read_schedule(path) == Schedule(*columns.values(), ti_ms=None)
    assert answer(path, "first_row", "inversion", first_frames=40) == Schedule(FLIPS, TRS, ti_ms=20)


def test_whether_an_adiabatic_inversion_gave_a_frame_is_asked(table):
    path, trs = table(flip=[325, *FLIPS], tr=[20, *TRS]), [20, *TRS]
    without = Schedule(FLIPS, TRS, [0, 180] * 20, ti_ms=20)
    assert answer(path, "first_row", "inversion", **CYCLED) == without
    assert answer(path, "first_row", "frame") == Schedule([180, *FLIPS], trs, ti_ms=None)
    assert answer(path, "first_row", "pulse") == Schedule([325, *FLIPS], trs)


@pytest.mark.parametrize(
    ("columns", "given", "words"),
    [
        ({}, {"phase_deg": None}, "sequence=bssfp or fisp"),
        ({"PH": 90}, {"phase_deg": None}, "FISP"),
        ({}, {"flip_deg": 30}, "leave out flip_deg="),
        ({}, {"tr_ms": 12}, "leave out tr_ms="),
        ({"TE": 2 + LOBE}, {"te_ms": 2}, "leave out te_ms="),
        ({"PH": 117 * np.arange(40)}, {}, "leave out phase_deg="),
        ({"TI": [20, 0, 0, 100] * 10}, {"ti_ms": 20}, "leave out ti_ms="),
        ({}, {"ti_ms": 0.02}, "TI is 0.02 ms, which looks like seconds"),
        ({"te_ms": 0.002}, {}, "TE is 0.002 ms, which looks like seconds"),
        ({"TR": 12, "TR_unit": "s"}, {}, "looks like µs"),
        ({"recovery_ms": 3}, {}, "looks like seconds"),
        ({"FA": LOBE}, {}, "nominal_flip_deg="),
        ({"FA": LOBE}, {"units": "deg"}, "looks like radians"),
        ({"FA": np.where(LOBE == 1, 325, FLIPS)}, {}, "adiabatic"),
        ({"PH": [0, 1] * 20}, {"phase_deg": None}, "count turns"),
        ({"inversion": [1] + [0] * 39}, {}, "'inversion'"),
        ({"TE_ns": 2e6}, {}, "'TE_ns'"),
        ({"delay": 100 * LOBE}, {}, "'delay'"),
        ({"T2prep": 40, "TI": 20}, {}, "every pulse is prepared"),
    ],
)
def test_what_may_change_the_numbers_is_a_caution(table, columns, given, words):
    assert words in warned(table(**({"FA": FLIPS, "TR": TRS} | columns)), **given)[1]


@pytest.mark.parametrize(
    ("columns", "given"),
    [
        ({}, {}),
        ({}, {"phase_deg": None, "sequence": "bssfp"}),
        ({"FA": FLIPS * np.resize([1, -1], 40)}, {"phase_deg": None}),
        ({"PH": [0, np.pi] * 20, "phase_encode": 3, "arm": 7}, {}),
        ({"TR": 12, "TE": 2, "TI": 20}, {"tr_ms": 10, "te_ms": 3, "ti_ms": None}),
    ],
)
def test_ordinary_schedules_raise_none(table, columns, given):
    assert not warned(table(**({"FA": FLIPS, "TR": TRS} | columns)), **given)[1]


def test_one_flip_with_a_multiplier_for_each_pulse(table, write, tmp_path):
    scipy.io.savemat(tmp_path / "s.mat", {"FA": 60, "FAscale": LOBE, "TR": TRS})
    content = {"flip_deg": 60, "multiplier": LOBE.tolist(), "tr_ms": TRS.tolist()}
    rows = f"FA,60\nscale,{','.join(map(str, LOBE))}\nTR,{','.join(map(str, TRS))}\n"
    for read in (
        lambda: read_schedule(table(flip_deg=60, flip_scale=LOBE, tr_ms=TRS)),
        lambda: read_schedule(table("FA = 60", flipMultiplier=LOBE, TR=TRS)),
        lambda: read_schedule(table(FA=60, factor=LOBE, TR=TRS)),
        lambda: read_schedule(table(FA_percent=100 * LOBE, TR=TRS), flip_deg=60),
        lambda: read_schedule(table(multiplier=LOBE, TR=TRS), nominal_flip_deg=60),
        lambda: read_schedule(table(FA=FLIPS, TR=12, deltaTR=LOBE[::-1])),
        lambda: read_schedule(tmp_path / "s.mat"),
        lambda: read_schedule(write(json.dumps(content), "s.json")),
        lambda: read_schedule(write(rows)),
    ):
        schedule = read()
        assert_allclose([schedule.flip_deg, schedule.tr_ms], [FLIPS, TRS])
    with pytest.raises(io.AmbiguousInput, match="nominal_flip_deg="):
        read_schedule(table("nominal flip = 60", FA=LOBE, TR=TRS))


def test_one_of_several_trains(table, write, tmp_path):
    flips = np.array([FLIPS / 2, FLIPS, FLIPS[::-1]])
    trs = np.array([TRS + 1, TRS, TRS + 2])
    scipy.io.savemat(tmp_path / "columns.mat", {"FA": flips.T, "TR": TRS})
    scipy.io.savemat(
        tmp_path / "cells.mat", {"FA": np.array([*flips, None], object)[:3], "TR": TRS}
    )
    np.savez(tmp_path / "rows.npz", flip_deg=flips, tr_ms=trs)
    np.save(tmp_path / "fa.npy", flips)
    np.savetxt(tmp_path / "fa.txt", flips.T)
    np.savetxt(tmp_path / "bare.txt", flips)
    for path, given in [
        *((tmp_path / name, {}) for name in ("columns.mat", "cells.mat", "rows.npz")),
        *((tmp_path / name, {"tr_ms": TRS}) for name in ("fa.npy", "fa.txt")),
        (tmp_path / "bare.txt", {"tr_ms": TRS, "columns": "flip"}),
        (write(json.dumps({"FA": flips.tolist(), "TR": TRS.tolist()}), "s.json"), {}),
        (table(FA1=flips[0], FA2=flips[1], FA3=flips[2], TR=TRS), {}),
    ]:
        assert answer(path, "train", 1, **given) == Schedule(FLIPS, TRS), path
        assert answer(path, "train", 1, train=3, **given) == Schedule(FLIPS, TRS)
        assert io.is_schedule(path) == ("columns" not in given)
    with pytest.raises(ValueError, match="only one"):
        read_schedule(table(FA=FLIPS, TR=TRS), train=0)


def test_images_are_no_trains(tmp_path):
    images = {"mag": np.ones((40, 6)), "phase": np.ones((40, 6)), "TE": np.ones((16, 16))}
    np.savez(tmp_path / "scan.npz", FA=FLIPS, TR=TRS, **images)
    assert_array_equal(read_schedule(tmp_path / "scan.npz").phase_deg, 0)
    np.save(tmp_path / "fa.npy", np.ones((32, 32)))
    assert not io.is_schedule(tmp_path / "fa.npy")


@pytest.mark.parametrize(
    "text",
    [
        "index,axis-0,axis-1,angle\n0,1.5,2.5,30\n1,3.5,4.5,40\n",
        "index,shape-type,vertex-index,axis-0,axis-1\n0,line,0,1,2\n0,line,1,3,4\n",
    ],
)
def test_layers_that_napari_saved_are_no_schedules(write, text):
    assert not io.is_schedule(write(text)) and not io.is_schedule(write(text, "fa_tr_te_ph.csv"))
