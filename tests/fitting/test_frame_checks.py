import numpy as np
import pytest

from napari_mrf_zoom import Schedule, phantom, simulate
from napari_mrf_zoom.fitting import quiet_fit
from napari_mrf_zoom.notes import cautions

RNG = np.random.default_rng(0)
SCHEDULE = phantom.fisp_schedule(200)
T1, T2 = np.meshgrid(np.linspace(600, 1500, 6), np.linspace(50, 120, 5))
M0 = RNG.uniform(0.8, 1, T1.shape) * np.exp(2j * np.pi * RNG.random(T1.shape))


def scan(schedule=SCHEDULE, noise=1e-3):
    signals = M0 * simulate(schedule, T1, T2)
    return signals + noise * RNG.normal(size=(*signals.shape, 2)) @ [1, 1j]


def warned(data, schedule=SCHEDULE, **options):
    notes = cautions(quiet_fit(data, schedule, **options).notes)
    return " ".join(note for note in notes if "holds magnitudes" not in note)


def limited(values):
    return np.clip(values, *np.quantile(values, (0.02, 0.98)))


@pytest.mark.parametrize(
    "clip",
    [
        lambda x: limited(abs(x)),
        lambda x: np.rint(255 * limited(abs(x)) / abs(x).max()).astype("u1"),
        lambda x: (limited(abs(x)) * np.exp(1j * np.angle(x))).astype("c8"),
        lambda x: limited(x.real) + 1j * limited(x.imag),
    ],
    ids=["magnitudes", "bytes", "with phase", "real and imaginary"],
)
def test_clipped_values_are_named(clip):
    assert "clipped" in warned(clip(scan()))


@pytest.mark.parametrize(
    ("name", "measure"), [("maximum", np.max), ("mean", np.mean), ("norm", np.linalg.norm)]
)
def test_frames_that_were_each_scaled_alone_are_named(name, measure):
    data = scan()
    assert f"same {name}" in warned(data / measure(abs(data), axis=(1, 2), keepdims=True))


def test_so_are_slices_and_coefficients():
    volume = np.stack([scan(), 2 * scan(), scan()], axis=-1)
    assert "same maximum" in warned(volume / abs(volume).max(axis=(1, 2), keepdims=True))
    basis = np.linalg.svd(scan(noise=0).reshape(200, -1), full_matrices=False)[0][:, :5]
    data = np.tensordot(basis.conj().T, scan(), 1)
    assert not warned(data, basis=basis)
    assert "same maximum" in warned(data / abs(data).max(axis=(1, 2), keepdims=True), basis=basis)


@pytest.mark.parametrize(
    ("frames", "factor", "words"),
    [
        (np.s_[:10], 0, "empty frames: 0 to 9,"),
        (np.s_[[7, 100, 101]], 0, "empty frames: 7 and 100 to 101,"),
        (np.s_[[0]], 30, "outlying frames: 0,"),
        (np.s_[[40, 41, 150]], 4, "outlying frames: 40 to 41 and 150,"),
        (np.s_[[120]], 0.05, "outlying frames: 120,"),
    ],
)
def test_faulty_frames_are_named_and_a_weight_of_zero_mends_them(frames, factor, words):
    data, weights = scan(noise=1e-4), np.ones(200)
    data[frames] *= factor
    weights[frames] = 0
    assert words in warned(data)
    maps = quiet_fit(data, SCHEDULE, weights=weights)
    assert not cautions(maps.notes)
    np.testing.assert_allclose(maps.t2, T2, rtol=0.03)


@pytest.mark.parametrize(
    "flips",
    [
        np.where(np.arange(200) % 37 == 20, 90, 8),
        np.where(np.arange(200) // 10 % 2, 90, 0),
        np.full(200, 30),
    ],
    ids=["single large pulses", "blocks of 0", "a steady state"],
)
@pytest.mark.parametrize("noise", [0, 0.03])
def test_what_the_schedule_explains_is_no_fault(flips, noise):
    schedule = Schedule(flips, 12, sequence="fisp", ti_ms=None)
    said = warned(scan(schedule, noise), schedule)
    assert not any(word in said for word in ("clipped", "scaled", "empty", "outlying"))
