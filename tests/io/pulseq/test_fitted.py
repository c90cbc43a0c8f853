"""From a file to T1 and T2, against simulations of whole files that share no code with ours."""

from pathlib import Path

import numpy as np
import pulseq_bloch
import pulseq_cases as cases
import pytest

from napari_mrf_zoom import fit, read_schedule, read_stack
from napari_mrf_zoom.physics import from_dict, to_dict

SAMPLES = Path(__file__).parents[3] / "sample_data"


@pytest.mark.parametrize("name", cases.PUBLIC)
def test_public_references_are_fitted(public_data, name):
    schedule, signals, tissues, names = cases.public(public_data, name)
    fluid = names == "CSF"
    assert np.abs(cases.fitted_errors(schedule, signals[:, ~fluid], tissues[~fluid])).max() < 0.01
    # After its crushers in the plane, that reference has an echo of 2% which a voxel has not.
    allowed = 0.03 if name == "openmrf_cardiac" else 0.02
    assert cases.mismatch(schedule, signals[:, fluid], tissues[fluid]).max() < allowed
    assert from_dict(to_dict(schedule)) == schedule


@pytest.mark.parametrize(
    "name",
    [
        "fisp gaussian, weak spoiler",
        "fisp asymmetric, reversed spoiler",
        "fisp off centre, under-rephased",
        "fisp own receiver phase",
        "fisp spoilers with no pulse",
        "fisp crusher pairs",
        "fisp hard pulses throughout",
        "fisp saturations",
        "fisp library slab inversion",
        "bssfp library ramp of dummies",
        "bssfp phase cycle, fixed receiver",
        "bssfp half alpha and flip-back",
        "bssfp repetitions",
    ],
)
def test_other_files_are_fitted(tmp_path, name):
    """benchmarks/pulseq.py has all the cases, and more tissues."""
    tissues = np.array([cases.TISSUES["grey matter"], cases.TISSUES["myocardium"]])
    schedule, signals = cases.played(name, tmp_path, tissues)
    assert np.abs(cases.fitted_errors(schedule, signals, tissues)).max() < 0.01
    assert cases.mismatch(schedule, signals, tissues).max() < 0.01


def test_the_sample_is_what_its_file_plays_and_gives_its_true_maps():
    stack = read_stack(SAMPLES / "fisp.npz")
    assert stack.schedule == read_schedule(SAMPLES / "fisp.seq")
    signal, t1, t2 = stack.data[:, 16, 10], stack.truth["t1"][16, 10], stack.truth["t2"][16, 10]
    spins = pulseq_bloch.line_of_spins(0.005, 1500)
    played = pulseq_bloch.signals(SAMPLES / "fisp.seq", [(t1, t2, 0, 1)], spins)[:, 0]
    assert abs(np.vdot(played, signal)) > 0.99999 * np.linalg.norm(played) * np.linalg.norm(signal)
    maps = fit(signal[:, None], stack.schedule, df=0)
    np.testing.assert_allclose([maps.t1[0], maps.t2[0]], [t1, t2], rtol=0.005)
