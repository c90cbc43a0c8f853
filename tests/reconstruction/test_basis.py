import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import raw_scans
from scipy.io import loadmat

from napari_mrf_zoom import Range, io, make_basis, phantom, simulate
from napari_mrf_zoom.cli import main


def _energy(basis, schedule, *tissues, **options):
    signals = simulate(schedule, *tissues, **options)
    return np.mean(
        np.linalg.norm(basis.conj().T @ signals, axis=0) ** 2 / (abs(signals) ** 2).sum(0)
    )


def test_the_rank_is_the_lowest_that_holds_the_energy_of_other_tissues(discs):
    t1, t2 = np.exp(
        np.random.default_rng(0).uniform(np.log([100, 10]), np.log([5500, 2500]), (600, 2))
    ).T
    tissues = discs.schedule, t1[t2 < t1], t2[t2 < t1]
    basis = make_basis(discs.schedule)
    assert basis.dtype == float
    np.testing.assert_allclose(basis.T @ basis, np.eye(basis.shape[1]), atol=1e-9)
    assert _energy(basis[:, :-1], *tissues) < 0.999 < _energy(basis, *tissues) + 2e-4


@pytest.mark.parametrize(("name", "values"), [("df", (20, 60)), ("b1", (0.4, 0.7))])
def test_it_covers_the_ranges_in_the_conventions_of_the_data(name, values):
    schedule = replace(phantom.paper_schedule(60), demodulated=False, conjugate=True)
    usual = {"t1": Range(800, 1500, 1), "t2": Range(50, 100, 1), "df": 0.0, "b1": 1.0}
    tissues = ({**usual, "t1": 1000, "t2": 70} | {name: np.linspace(*values, 9)}).values()
    covering = make_basis(schedule, **usual | {name: Range(*values, 0.1)})
    assert _energy(covering, schedule, *tissues) > 0.998
    assert _energy(make_basis(schedule, **usual), schedule, *tissues) < 0.98


@pytest.mark.parametrize(
    "options", [{"rank": 0}, {"rank": 241}, {"rank": 2.5}, {"t1": -1}, {"b1": 90}]
)
def test_refusals(discs, options):
    with pytest.raises(ValueError, match="Give"):
        make_basis(discs.schedule, **options)


@pytest.fixture
def folder(discs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    io.write_schedule_csv(tmp_path / "mrf.csv", discs.schedule)
    return tmp_path


def test_the_command_writes_each_format_and_replaces_nothing(discs, folder):
    expected = make_basis(discs.schedule, 4, t2=Range(20, 300, 1))
    line = "basis --schedule mrf.csv --rank 4 --t2 20 300 1 -o"
    for name in "b.npy", "b.mat", "b.cfl":
        assert main([*line.split(), name]) == 0
        np.testing.assert_allclose(io.read_basis(name), expected, atol=1e-5)
        assert main([*line.split(), name]) == 1
    assert loadmat("b.mat")["basis"].shape == (240, 4)
    assert (folder / "b.hdr").read_text().split()[2:] == [*"11111", "240", "4"]
    assert main([*line.split(), "b.txt"]) == main(["basis", "-o", "c.npy"]) == 1


def test_diffusion_reaches_the_basis_of_the_command_and_of_a_reconstruction(discs, folder):
    schedule = replace(discs.schedule, spoiler_per_mm=10)
    water = schedule, [1000, 2500], [500, 1500]
    still, moving = (make_basis(schedule, 5, diffusion=each) for each in (None, 2e-3))
    assert _energy(moving, *water, diffusion=2e-3) > _energy(still, *water, diffusion=2e-3)
    assert np.abs(moving - still).max() > 1e-2
    options = "--schedule mrf.csv --spoiler-per-mm 10 --diffusion 2e-3 --rank 5"
    file = discs.write(folder / "scan.mrd")
    assert main(f"basis {options} -o b.npy".split()) == 0
    assert main(f"reconstruct scan.mrd {options} -o stack.npz".split()) == 0
    stacks = discs.reconstruct(file, schedule, 5, diffusion=2e-3), io.read_stack("stack.npz")
    for basis in np.load("b.npy"), *(stack.basis for stack in stacks):
        np.testing.assert_allclose(basis, moving, atol=1e-5)
    with pytest.raises(ValueError, match="spoiler_per_mm"):
        discs.reconstruct(file, diffusion=2e-3)


@pytest.mark.parametrize("b1", [Range(0.5, 0.6, 0.1), np.full((24, 24), 55.0)])
def test_the_subspace_of_a_bssfp_scan_covers_its_b1(discs, folder, b1):
    schedule = replace(discs.schedule, sequence="bssfp", phase_deg=np.resize([0, 180], 240))
    ranges = {"t1": Range(900, 1100, 1), "t2": Range(70, 90, 1), "df": 0.0}
    stack = discs.reconstruct(discs.write(folder / "scan.mrd"), schedule, 2, **ranges, b1=b1)
    assert _energy(stack.basis, schedule, [1000], [80], 0, 0.55) > 0.998


@pytest.mark.skipif(not shutil.which("bart"), reason="BART is not installed")
def test_the_recipe_for_bart(discs, folder):
    raw_scans.write_for_bart(folder, discs.samples * 1e7, discs.k, discs.size)
    assert main(["basis", "--schedule", "mrf.csv", "--rank", "5", "-o", "basis.cfl"]) == 0
    line = "bart pics -t trajectory -B basis kspace coils coefficients"
    subprocess.run(line.split(), check=True, capture_output=True)
    line = "fit coefficients.cfl --basis basis.cfl --schedule mrf.csv -o maps.npz"
    assert main(line.split()) == 0
    discs.assert_mapped("maps.npz")
