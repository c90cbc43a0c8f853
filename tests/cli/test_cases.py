"""Small inputs after public bug reports, which were once misread or refused."""

import re

import numpy as np
import pytest

from napari_mrf_zoom import Maps
from napari_mrf_zoom.cli import main

#: For a case that is truly ambiguous: what a refusal or a warning must name, and the answer.
CASES = {
    "b1_in_degrees": None,
    "b1_in_microtesla": ("--b1-nominal", "--b1-nominal 2.35"),
    "b1_on_a_coarser_grid": None,
    "an_ordinary_b1_map": None,
    "df_map_in_rad_per_s": ("--df-scale 0.159155", "--df-scale 0.159155"),
    "phase_in_milliradians": None,
    "pair_without_separator": None,
    "pair_with_trigger_time": None,
    "parts_on_the_second_axis": ("--parts axis", "--parts axis"),
    "small_flips": ("--units flip=deg", "--units flip=deg"),
    "tr_extensions_in_microseconds": ("--units tr=ms or tr=s or tr=us", "--units tr=us"),
    "inversion_as_first_row": ("--first-row", "--first-row inversion"),
    "fisp_coefficients": ("FISP", "--sequence fisp"),
    "mat_with_a_string": None,
    "ismrmrd_with_an_intercept": None,
    "a_file_for_each_frame": None,
    "quoted_line_break": None,
}


@pytest.mark.parametrize("case", CASES)
def test_it_is_fitted_rightly_or_asks_and_then_is(public_data, tmp_path, monkeypatch, capsys, case):
    folder, output = public_data / "cases", tmp_path / "maps.npz"
    words = re.search(rf"\| {case} \|.*?\| `(.*?)`", (folder / "README.md").read_text("utf-8"))[1]
    monkeypatch.chdir(folder / case)

    def alarms(answer=""):
        main(["fit", *f"{words} {answer} --rf-shape none --overwrite -o".split(), str(output)])
        return re.findall("^(?:warning|mrf-zoom: error): .*", capsys.readouterr().err, re.MULTILINE)

    cause, answer = CASES[case] or ("", "")
    if cause:
        assert cause in " ".join(alarms())
    assert alarms(answer) == []
    maps, truth = Maps.load(output), np.load(folder / "truth.npz")
    for name in ("t1", "t2"):
        allowed = 0.03 * truth[name].ravel()
        if case == "fisp_coefficients":  # Its noise alone moves T1 by 5%, and T2 by 10%.
            allowed = getattr(maps, f"{name}_sd").ravel()
        assert np.nanmedian(abs(getattr(maps, name).ravel() - truth[name].ravel()) / allowed) < 1
    assert np.isfinite(maps.t1).all()
    if maps.schedule.sequence == "bssfp":
        assert np.median(abs(maps.df.ravel() - truth["df"].ravel())) < 0.5
