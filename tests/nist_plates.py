"""Maps of the ISMRM/NIST phantom, drawn from its published layout, not from the package's."""

import numpy as np
from scipy.io import loadmat

from napari_mrf_zoom import Maps, phantom
from napari_mrf_zoom.io.references import nist_reference
from napari_mrf_zoom.maps import unfitted_arrays

ANGLES = np.radians(36 * np.arange(10))
PLACES = np.r_[
    50 * np.c_[np.sin(ANGLES), np.cos(ANGLES)], [(-20, 20), (20, 20), (20, -20), (-20, -20)]
]
WATER = (3200, 2000)
WIDE = ((10, 5500), (2, 2500))


def values_of(plate, serial=85):
    return np.array(list(nist_reference(plate, serial, 3, 20).values.values()))


def as_maps(t1, t2, voxel=None, ranges=WIDE):
    arrays = unfitted_arrays(t1.shape) | {"t1": t1, "t2": t2}
    arrays["status"][np.isfinite(t1)] = 0
    return Maps(
        **arrays,
        schedule=phantom.fisp_schedule(20),
        settings={"t1": [*ranges[0], 1], "t2": [*ranges[1], 0.1]} if ranges else {},
        affine=None if voxel is None else np.diag([*voxel, 1.0, 1.0][:4]),
    )


def plate_maps(
    values,
    voxel=(1.5, 1.5),
    *,
    turn=0,
    mirrored=False,
    shift=(0, 0),
    noise=0.02,
    ranges=WIDE,
    places=PLACES,
    water=WATER,
    shell="water",
    outside="masked",
    field_of_view=240,
    height=0,
    sized=True,
    seed=0,
):
    """The maps, and an image of each voxel's sphere.

    ``shell`` and ``outside`` are "masked" or "noise"; the shell may also not show, as "water".
    The slice passes ``height`` mm above the spheres' centres.
    """
    rng = np.random.default_rng(seed)
    axes = [np.arange(-field_of_view / 2, field_of_view / 2, size) for size in voxel]
    y, x = np.meshgrid(axes[0] - shift[0], axes[1] - shift[1], indexing="ij")
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    x, y = (cos * x + sin * y) * (-1 if mirrored else 1), cos * y - sin * x
    distances = np.sqrt([(x - a) ** 2 + (y - b) ** 2 + height**2 for a, b in places])
    nearest, distance = distances.argmin(axis=0), distances.min(axis=0)
    spheres = np.where(distance < 7.5, nearest + 1, 0)
    times = np.r_[[water], values][spheres].astype(float)
    times *= np.exp(noise * rng.normal(size=times.shape) * (1, 2))
    for where, fill in ((distance >= 7.5) & (distance < 10), shell), (np.hypot(x, y) > 98, outside):
        if fill != "water":
            wild = np.exp(rng.uniform(*np.log(ranges).T, size=(where.sum(), 2)))
            times[where] = np.nan if fill == "masked" else wild
    t1, t2 = np.moveaxis(np.clip(times, *np.transpose(ranges)), -1, 0)
    return as_maps(t1, t2, voxel if sized else None, ranges), spheres


def acquired_plate(folder):
    """T1 and T2 maps in ms, and the authors' values for spheres 1 to 14."""
    file = loadmat(folder / "nist" / "3.0T_MnCl2_Freiburg.mat", squeeze_me=True)
    return 1000 * file["T1_Map"], 1000 * file["T2_Map"], 1000 * np.c_[file["T1"], file["T2"]][::-1]
