"""FISP against a NumPy dictionary in a subspace, and what its tables cost to set up."""

import functools
import os
import tempfile
from dataclasses import replace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from numpy.typing import NDArray
from numpy_matcher import NumpyMatcher
from scipy.io import loadmat
from workload import VOXELS, Rows, in_turns, public_data, quiet_fit, seconds

from napari_mrf_zoom import Maps, Range, Schedule, phantom, simulate

ATOMS = 10_000
_PROFILE = {"rf_shape": "sinc:6", "rf_duration_ms": 1.0, "spoiler_turns": 4}
_NOISE = 0.03  # of the coefficients, beside a model error of about as much


class Brain(NamedTuple):
    t1: NDArray
    t2: NDArray
    b1: NDArray


@functools.cache
def brain() -> Brain:
    """The voxels of the other workloads, under B1 = 1.2 − 0.5·(x² + y²)."""
    if folder := public_data():
        maps = loadmat(folder / "brain_maps.mat")
        t1, t2, pd = (maps[f"{name}_128"].astype(float) for name in ("T1", "T2", "PD"))
    else:
        t1, t2, _, pd = phantom.brain_maps(132).values()
    y, x = np.meshgrid(*2 * [np.linspace(-1, 1, len(t1))], indexing="ij")
    tissue = (t1 >= 100) & (t2 >= 10) & (t2 <= 2500) & (pd > 0)
    return Brain(*(values[tissue][:VOXELS] for values in (t1, t2, 1.2 - 0.5 * (x**2 + y**2))))


def against_numpy() -> Rows:
    """FISP: whole fits against NumPy with 10,000 atoms"""
    yield ["Workload", "Profile", "Voxels/s", "NumPy's", "Faster by", "At least NumPy's CC"]
    rng, (t1, t2, b1) = np.random.default_rng(0), brain()
    for profile, fields in ("none", {}), ("sinc", _PROFILE):
        schedule = replace(phantom.fisp_schedule(), **fields)
        points, atoms = _dictionary(schedule)
        basis = np.linalg.svd(atoms[:, ::10], full_matrices=False)[0]
        even, uneven = simulate(schedule, t1, t2), simulate(schedule, t1, t2, b1=b1)
        drift = 1 + 0.05 * np.sin(np.linspace(0, 7, schedule.frames))[:, None]  # the model error
        for name, rank, signals, known in (
            ("Coefficients", 5, even, None),
            ("Coefficients, B1 map", 5, uneven, b1),
            ("Frames, B1 map", 25, uneven, b1),
        ):
            span, options = basis[:, :rank], {"b1": known}
            if name.startswith("Frames"):
                data = phantom.add_noise(signals, 0.95, rng)
            else:
                options["basis"], level = span, 1 / np.hypot(1, _NOISE)
                data = phantom.add_noise(span.conj().T @ (drift * signals), level, rng)
            data = data.astype(np.complex64)
            # A dictionary that is binned by B1 would cost the same for each voxel.
            peer = NumpyMatcher(atoms.T @ span.conj(), None if "basis" in options else span)
            calls = [
                functools.partial(quiet_fit, data, schedule, **options),
                functools.partial(peer, data),
            ]
            maps, winners = (call() for call in calls)
            ours, theirs = in_turns(calls, 11)
            share = _share_as_good(maps, data, points[winners], options)
            speeds = f"{VOXELS / ours:,.0f}", f"{VOXELS / theirs:,.0f}", f"{theirs / ours:.1f}×"
            yield [name, profile, *speeds, f"{share:.1%}"]


def tables() -> Rows:
    """FISP: set-up and speed for 1,000 frames, by what is known of B1"""
    yield ["B1", "Profile", "Set-up (s)", "From the cache (s)", "Voxels/s"]
    rng, (t1, t2, b1), plain = np.random.default_rng(0), brain(), phantom.fisp_schedule()
    flips = np.append(plain.flip_deg[:-120], np.tile(np.repeat([90, 0], 15), 4))  # these encode B1
    for profile, fields in ("none", {}), ("sinc", _PROFILE):
        schedule = replace(plain, flip_deg=flips, **fields)
        clean = simulate(schedule, t1, t2, b1=b1)
        data = phantom.add_noise(clean, 0.95, rng).astype(np.complex64)
        for name, known in ("1", None), ("a map", b1), ("searched", Range(0.5, 1.5, 0.001)):
            call = functools.partial(quiet_fit, data, schedule, b1=known)
            with (
                tempfile.TemporaryDirectory() as cache,
                mock.patch.dict(os.environ, MRF_ZOOM_CACHE=cache),
            ):
                _forget_set_ups()
                first = seconds(call)
                _forget_set_ups()
                second, [warm] = seconds(call), in_turns([call], 7)
            yield [
                name,
                profile,
                f"{first - warm:.1f}",
                f"{second - warm:.1f}",
                f"{VOXELS / warm:,.0f}",
            ]


def _forget_set_ups() -> None:
    """Push the last fits' set-ups out of memory, which also compiles what a fit needs."""
    for frames in 50, 51:
        schedule = phantom.fisp_schedule(frames)
        quiet_fit(simulate(schedule, [900, 800], 70).astype(np.complex64), schedule, b1=[0.9, 1])


def _dictionary(schedule: Schedule) -> tuple[NDArray, NDArray]:
    """Log-spaced points (T1, T2 ≤ T1), and their signals of unit norm, (frames, atoms)."""
    t1, t2 = np.meshgrid(np.geomspace(100, 5500, 115), np.geomspace(10, 2500, 114), indexing="ij")
    points = np.column_stack([t1[t2 <= t1], t2[t2 <= t1]])[:ATOMS]
    atoms = simulate(schedule, *points.T)
    return points, atoms / np.linalg.norm(atoms, axis=0)


def _share_as_good(maps: Maps, data: NDArray, rivals: NDArray, options: dict[str, Any]) -> float:
    """The share of every tenth voxel whose point, simulated anew, has a rival's CC less 1e-5."""
    b1, data = 1 if options["b1"] is None else options["b1"][::10], data[:, ::10]

    def cc(t1: NDArray, t2: NDArray) -> NDArray:
        signals = simulate(maps.schedule, t1[::10], t2[::10], b1=b1)
        signals = options["basis"].conj().T @ signals if "basis" in options else signals
        lengths = np.linalg.norm(signals, axis=0) * np.linalg.norm(data, axis=0)
        return np.abs(np.vecdot(signals, data, axis=0)) / lengths

    return float(np.mean(cc(maps.t1, maps.t2) >= cc(*rivals.T) - 1e-5))
