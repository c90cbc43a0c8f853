"""The public data, read in place from the folder that MRF_ZOOM_DATA names."""

import numpy as np
from scipy.io import loadmat

from napari_mrf_zoom import Schedule


def koma_schedule(folder):
    file = loadmat(folder / "schedules" / "MRFinput.mat")
    return Schedule(
        flip_deg=file["FA"], tr_ms=file["TR"], phase_deg=file["PH"], te_ms=file["TE"], ti_ms=50
    )


def acquired_slice(folder):
    """The coefficients (13, 175, 215), their basis and the schedule."""
    folder = folder / "invivo_bssfp"
    parts = loadmat(folder / "invivo_test_slice.mat")["x"]
    table = np.genfromtxt(folder / "schedule.csv", delimiter=",", names=True)
    schedule = Schedule(**{name: table[name] for name in table.dtype.names}, ti_ms=None)
    coefficients = np.moveaxis(parts[..., :13] + 1j * parts[..., 13:], -1, 0)
    return coefficients, loadmat(folder / "basis_for_compress.mat")["u"][:, :13], schedule
