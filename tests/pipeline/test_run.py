from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_mrf_zoom import Maps, PaperZoom, Protocol, Range, Status, fit, io, read_stack
from napari_mrf_zoom.fitting import FitNotice
from napari_mrf_zoom.notes import cautions
from napari_mrf_zoom.pipeline import Run, Stage

DF = Range(-50, 50, 0.5)


def test_a_path_a_stack_and_an_array_give_the_maps_of_fit(scan):
    expected = fit(scan.data(), scan.schedule, df=DF, smoothing=3)
    protocol = Protocol(df=DF, smoothing=3, check=False)
    for maps in (
        protocol.run("scan.npz"),
        protocol.run(read_stack("scan.npz")),
        replace(protocol, schedule=scan.schedule).run(scan.data()),
    ):
        for name in ("t1", "t2", "df", "m0", "status"):
            assert_array_equal(getattr(maps, name), getattr(expected, name))


def test_options_for_a_scans_own_schedule_apply_to_an_open_stack_too(scan):
    protocol = Protocol(schedule_options={"ti_ms": 40}, check=False)
    for source in "scan.npz", read_stack("scan.npz"):
        assert protocol.run(source).schedule == replace(scan.schedule, ti_ms=40)


def test_the_check_warns_and_its_suggestion_mends_the_fit(scan):
    data = scan.data(replace(scan.schedule, conjugate=True))
    run = Run(Protocol(schedule=scan.schedule), data)
    maps = run.execute()
    [suggestion] = run.suggestions
    assert not run.report.ok and cautions(maps.notes) == [suggestion.reason]
    scan.assert_recovered(replace(run.protocol, **suggestion.changes).run(data))


def test_stages_come_in_order_and_an_exception_cancels(scan):
    stages = []
    Run(Protocol(mask="auto"), "scan.npz").execute(lambda run: stages.append(run.stage))
    assert stages == sorted(stages, key=list(Stage).index)
    assert {Stage.READING, Stage.MASKING, Stage.CHECKING, Stage.FITTING, Stage.DONE} <= {*stages}

    def cancel(run):
        if run.stage is Stage.FITTING:
            raise InterruptedError

    run = Run(Protocol(check=False, b1=90), "scan.npz")
    with pytest.raises(InterruptedError):
        run.execute(cancel)
    assert (run.maps.status == Status.NOT_FITTED).all() and "percent" in " ".join(run.maps.notes)


def test_one_slice_leaves_the_others_unfitted_and_keeps_the_mask(scan):
    mask = np.array([[1, 1, 1, 0]] * 3)
    maps = Protocol(mask=mask, check=False).run("scan.npz", only=(0, 1))
    assert_array_equal(maps.status[1], [0, 0, 0, Status.MASKED])
    assert (maps.status[[0, 2]] == Status.NOT_FITTED).all()
    with pytest.raises(ValueError, match="no slice 3 along axis 0"):
        Protocol().run("scan.npz", only=(0, 3))


def test_a_scan_that_holds_other_flips_than_the_protocol_is_warned_of(scan):
    other = replace(scan.schedule, flip_deg=scan.schedule.flip_deg * 0.9)
    with pytest.warns(FitNotice, match="own schedule, in scan.npz"):
        assert Protocol(schedule=other, check=False).run("scan.npz").schedule == other


def test_saved_maps_fit_another_scan_with_that_scans_b1_map(scan):
    for name, b1 in ("a", 0.9), ("b", 1.1):
        io.write_stack(f"{name}.npz", scan.data(b1=b1), scan.schedule)
        np.save(f"{name}_b1.npy", np.full((3, 4), b1))
    Protocol(b1="a_b1.npy", df=DF, check=False).run("a.npz").save("maps.npz")
    protocol = Protocol.load("maps.npz")
    assert (protocol.b1, protocol.df, protocol.schedule) == ("{name}_b1.npy", DF, scan.schedule)
    scan.assert_recovered(protocol.run("b.npz"))


def test_maps_that_name_no_file_ask_for_their_b1_map(scan):
    recipe = PaperZoom(dictionary="none", start=(900, 90))
    b1, t1, t2 = np.ones((3, 4)), Range(500, 1800, 100), Range(30, 160, 10)
    fit(scan.data(), scan.schedule, t1=t1, t2=t2, df=0, b1=b1, method=recipe).save("maps.mat")
    protocol = Protocol.load("maps.mat")
    with pytest.raises(ValueError, match="fitted with a B1 map"):
        protocol.run("scan.npz")
    maps = Run(replace(protocol, b1=b1, check=False), "scan.npz").execute()
    assert_array_equal(maps.t1, Maps.load("maps.mat").t1)
    assert maps.settings["paper"]["start"] == [900, 90]
