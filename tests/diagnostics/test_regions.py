import numpy as np
import pytest

from napari_mrf_zoom import Range, fit, phantom, simulate
from napari_mrf_zoom.diagnostics.regions import region_table

SCHEDULE = phantom.paper_schedule(300)
LABELS = np.repeat([[0], [7], [7], [1_000_000]], 20, axis=1)


def scan(df=10.0, cc=0.95):
    """Each voxel has a phase of its own, so a plain mean would cancel."""
    rng = np.random.default_rng(0)
    signal = simulate(SCHEDULE, np.where(LABELS == 7, 900.0, 1500.0), 100, df)
    return phantom.add_noise(signal * np.exp(2j * np.pi * rng.random(LABELS.shape)), cc, rng)


def test_statistics_leave_out_unfitted_voxels_and_the_mean_signal_fits_better():
    data = scan()
    data[:, 1, 0] = np.nan
    maps = fit(data, SCHEDULE)
    first, second = region_table(LABELS, maps, data)
    assert (first["label"], first["count"], first["not_fitted"]) == (7, 39, 1)
    assert second["label"] == 1_000_000
    values = maps.t2[1:3]
    assert first["t2_ms_mean"] == pytest.approx(np.nanmean(values))
    assert first["t2_ms_sd"] == pytest.approx(np.nanstd(values, ddof=1))
    assert first["t2_ms_median"] == np.nanmedian(values)
    assert first["fit_t1_ms"] == pytest.approx(900, rel=0.02)
    assert first["fit_cc"] > 0.995 and not first["note"]


def test_a_region_whose_df_varies_is_flagged():
    data = scan(df=np.where(LABELS == 7, np.linspace(0, 15, 20), 10), cc=0.999)
    varied, even = region_table(LABELS, fit(data, SCHEDULE), data)
    assert "df varies" in varied["note"] and abs(varied["fit_t2_ms"] - 100) > 5
    assert not even["note"]


def test_a_region_without_a_fitted_voxel_and_labels_of_another_shape():
    data = scan()
    maps = fit(data, SCHEDULE, mask=LABELS == 7)
    empty = region_table(LABELS, maps, data)[1]
    assert empty["count"] == 0 and np.isnan([empty["t1_ms_mean"], empty["fit_t1_ms"]]).all()
    with pytest.raises(ValueError, match="shape"):
        region_table(LABELS.T, maps)


@pytest.mark.filterwarnings("ignore::napari_mrf_zoom.fitting.FitNotice")
@pytest.mark.parametrize("b1", [np.full(LABELS.shape, 85.0), Range(0.7, 1.2, 0.002)])
def test_the_mean_signal_is_fitted_with_the_maps_b1_and_weights(b1):
    data = simulate(SCHEDULE, np.full(LABELS.shape, 900.0), 100, 10, 0.85)
    data[::10], weights = 5, np.arange(300) % 10 > 0
    first, _ = region_table(LABELS, fit(data, SCHEDULE, b1=b1, weights=weights), data)
    assert (first["fit_t2_ms"], first["fit_b1"], first["b1_mean"]) == pytest.approx(
        (100, 0.85, 0.85)
    )
