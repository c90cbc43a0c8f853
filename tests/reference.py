"""Exhaustive matching in plain NumPy, and the subjects that the searches are tried on."""

import numpy as np
from public import koma_schedule

from napari_mrf_zoom import Range, simulate
from napari_mrf_zoom.phantom import ma_schedule, paper_schedule

FAMILIES = ("paper", "three phases", "ma", "koma")
SMALL = {"t1": Range(400, 2000, 200), "t2": Range(40, 200, 20), "df": Range(-40, 40, 2)}


def family_schedule(family, seed, request):
    if family == "koma":
        return koma_schedule(request.getfixturevalue("public_data"))
    if family == "ma":
        return ma_schedule(seed=seed)
    return paper_schedule(seed=seed, phases=(0, 90, 180, 90) if family == "paper" else (0, 90, 180))


def values(axis):
    return axis.min + axis.step * np.arange(len(axis)) if isinstance(axis, Range) else axis


def tissues(rng, count):
    """T1, T2 and df inside ``SMALL``, and off its grid."""
    return rng.uniform(500, 1900, count), rng.uniform(45, 190, count), rng.uniform(-38, 38, count)


def brute_force(data, schedule, t1, t2, df=0.0, b1=1.0, treat=lambda signals: signals):
    """The best CC of each voxel, and its (T1, T2, df). ``treat`` acts on the model alone."""
    grid = np.stack(np.meshgrid(*map(values, (t1, t2, df)), indexing="ij"), -1).reshape(-1, 3)
    data = (data / np.linalg.norm(data, axis=0)).conj().T
    best, winner = np.zeros(len(data)), np.zeros((len(data), 3))
    for points in np.array_split(grid, 1 + len(grid) // 2000):
        atoms = treat(simulate(schedule, *points.T, b1))
        cc = np.abs(data @ atoms) / np.linalg.norm(atoms, axis=0)
        better = cc.max(axis=1) > best
        best[better], winner[better] = cc.max(axis=1)[better], points[cc.argmax(axis=1)[better]]
    return best, winner


def found(maps):
    return np.stack([maps.t1, maps.t2, maps.df], axis=-1)
