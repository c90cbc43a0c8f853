"""bSSFP as scanners give it, beside the fastest other matcher for each kind of scan."""

import functools
import importlib.util
import sys

import matchers
import numpy as np
from numpy.typing import NDArray
from numpy_matcher import NumpyMatcher
from workload import DF, Rows, in_turns, public_data, quiet_fit, seconds, workload

from napari_mrf_zoom import Maps, Range, Schedule, phantom, simulate


def frames() -> Rows:
    """bSSFP frames, against torchsim's group matching of 199,980 atoms at rank 200"""
    yield ["Workload", "Voxels/s", "torchsim's", "Faster by", "T1 / T2 error", "torchsim's"]
    if importlib.util.find_spec("torchsim"):
        yield from matchers.apart(_against_groups)
    else:
        print("This needs torchsim: install the extra 'benchmark'.", file=sys.stderr)


def _against_groups() -> list[list[str]]:
    import undersampling

    white, folder = workload(), public_data()
    brain = undersampling.public_brain(folder) if folder else phantom.brain_maps(128)
    scan = undersampling.undersample(white.schedule, brain, "spiral")
    truth = np.stack([brain[name][scan.tissue] for name in ("t1", "t2")])
    voxels, both = scan.data[:, scan.tissue], {"weights": "auto", "neighbours": True}
    peer, rows = matchers._torchsim(white.schedule, rank=200, groups=280), []
    for name, data, options, theirs, true in (
        ("White noise", white.data, {}, white.data, white.truth),
        ("Spiral", scan.data, {"mask": scan.tissue}, voxels, truth),
        ("Spiral, weights and neighbours", scan.data, {"mask": scan.tissue, **both}, voxels, truth),
    ):
        calls = [
            functools.partial(quiet_fit, data, white.schedule, df=DF, **options),
            functools.partial(peer, np.ascontiguousarray(theirs)),
        ]
        maps, matched = (call() for call in calls)
        ours = np.stack([maps.t1, maps.t2])[:, np.isfinite(maps.cc)]
        errors = (np.median(np.abs(found / true - 1), axis=1) for found in (ours, matched))
        speeds = _speeds(true.shape[1], *in_turns(calls, 15))
        rows.append([name, *speeds, *(f"{t1:.1%} / {t2:.1%}" for t1, t2 in errors)])
    return rows


def acquired() -> Rows:
    """The acquired slice, against NumPy with 200,000 atoms of 13 coefficients"""
    yield ["Voxels/s", "NumPy's", "Faster by", "Set-up (s)", "CC at most 1e-4 under NumPy's"]
    if not (folder := public_data()):
        return
    import public

    coefficients, basis, schedule = public.acquired_slice(folder)
    data = coefficients[:, coefficients.any(axis=0)].astype(np.complex64)
    atoms = _atoms(schedule, basis)
    fit = functools.partial(quiet_fit, schedule=schedule, basis=basis)
    fit(data[:, ::50], df=Range(-20, 20, 0.01))  # compiles
    calls = [
        functools.partial(fit, data, df=Range(-140, 140, 0.01)),
        functools.partial(NumpyMatcher(atoms), data),
    ]
    first, (maps, winners) = seconds(calls[0]), (call() for call in calls)
    ours, theirs = in_turns(calls, 5)
    share = _share_as_good(maps, data, atoms[winners])
    yield [*_speeds(data.shape[1], ours, theirs), f"{first - ours:.1f}", f"{share:.2%}"]


def _atoms(schedule: Schedule, basis: NDArray) -> NDArray:
    """Coefficients (atoms, rank) at log-spaced T1 and T2 ≤ T1, and df in steps of 2 Hz."""
    axes = np.geomspace(100, 5500, 44), np.geomspace(10, 2500, 43), np.arange(-140, 141, 2)
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    parts = np.array_split(points[points[:, 1] <= points[:, 0]][:200_000], 100)
    return np.concatenate([simulate(schedule, *part.T).T @ basis for part in parts])


def _share_as_good(maps: Maps, data: NDArray, rivals: NDArray) -> float:
    lengths = np.linalg.norm(rivals, axis=1) * np.linalg.norm(data, axis=0)
    return float(np.mean(maps.cc >= np.abs(np.vecdot(rivals, data.T)) / lengths - 1e-4))


def _speeds(voxels: int, ours: float, theirs: float) -> list[str]:
    return [f"{voxels / ours:,.0f}", f"{voxels / theirs:,.0f}", f"{theirs / ours:.2f}×"]
