from pathlib import Path

import numpy as np
import undersampling

from napari_mrf_zoom import Range, Status, io
from napari_mrf_zoom.fitting import df_range, quiet_fit
from napari_mrf_zoom.notes import cautions
from napari_mrf_zoom.phantom import brain_maps, ma_schedule

SAMPLE = Path(__file__).parents[2] / "sample_data" / "brain.npz"


def flagged(data, schedule, true_df, reach):
    maps = quiet_fit(data, schedule, df=Range(-reach, reach, 0.01), mask=np.isfinite(true_df))
    return maps.status & Status.DF_OUTSIDE > 0, " ".join(cautions(maps.notes))


def test_the_samples_voxels_are_flagged_and_the_advice_covers_them():
    stack = io.read_stack(SAMPLE)
    df = stack.truth["df"]
    found, said = flagged(stack.data, stack.schedule, df, 50)
    np.testing.assert_array_equal(found, np.abs(df) > 50)
    assert "outside the range of -50 to 50 Hz" in said and "to -50 to 90 Hz" in said


def test_voxels_on_wrong_lobes_do_not_hide_those_outside():
    scan = undersampling.undersample(ma_schedule(500, 2), brain_maps(48), "radial, 1 spoke")
    df = scan.truth["df"]
    found, _ = flagged(scan.data, scan.schedule, df, 50)
    assert found[df > 50].mean() > 0.6 and found[np.abs(df) < 45].mean() < 0.01


def test_under_aliasing(monkeypatch):
    scan = undersampling.undersample(ma_schedule(), brain_maps(40), "Cartesian")
    df = scan.truth["df"]
    found, _ = flagged(scan.data, scan.schedule, df, 50)
    assert found[df > 50].mean() > 0.6 and found[np.abs(df) < 45].mean() < 0.01

    monkeypatch.setattr(df_range, "_fitted_wider", None)  # A right range costs no second fit.
    found, said = flagged(scan.data, scan.schedule, df, 100)
    assert not found.any() and "df" not in said
