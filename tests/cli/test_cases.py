"""Small inputs after public bug reports, which were once misread or refused."""

import re
import shlex

import numpy as np
import pytest

from napari_mrf_zoom import Maps
from napari_mrf_zoom.cli import main

#: For a case that is truly ambiguous, what a refusal or a warning must name.
CASES = {
    "b1_in_degrees": None,
    "b1_in_microtesla": "--b1-nominal",
    "b1_on_a_coarser_grid": None,
    "an_ordinary_b1_map": None,
    "df_map_in_rad_per_s": "df map",
    "phase_in_milliradians": None,
    "pair_without_separator": None,
    "pair_with_trigger_time": None,
    "parts_on_the_second_axis": "--parts",
    "small_flips": "--units",
    "tr_extensions_in_microseconds": "--units",
    "inversion_as_first_row": "--first-row",
    "fisp_coefficients": "FISP",
    "mat_with_a_string": None,
    "ismrmrd_with_an_intercept": None,
    "a_file_for_each_frame": None,
    "quoted_line_break": None,
}


@pytest.mark.parametrize(("case", "cause"), CASES.items())
def test_it_is_fitted_rightly_or_its_cause_is_named(
    public_data, tmp_path, monkeypatch, capsys, case, cause
):
    folder = public_data / "cases"
    words = re.search(rf"\| {case} \|.*?\| `(.*?)`", (folder / "README.md").read_text("utf-8"))[1]
    monkeypatch.chdir(folder / case)
    status = main(["fit", *shlex.split(words), "-o", str(tmp_path / "maps.npz")])
    printed = capsys.readouterr().err
    alarms = re.findall("^(?:warning|mrf-zoom: error): .*", printed, re.MULTILINE)
    if cause and any(cause in alarm for alarm in alarms):
        return
    assert status == 0, printed
    maps, truth = Maps.load(tmp_path / "maps.npz"), np.load(folder / "truth.npz")
    for name in ("t1", "t2"):
        assert np.median(abs(getattr(maps, name).squeeze() / truth[name] - 1)) < 0.03, printed
    if maps.schedule.sequence == "bssfp":
        assert np.median(abs(maps.df.squeeze() - truth["df"])) < 0.5, printed
    assert not any("may be wrong" in alarm for alarm in alarms), printed
