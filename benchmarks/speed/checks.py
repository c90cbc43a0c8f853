"""What the misfit and the test for a df outside its range add to a fit."""

import functools
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
from workload import DF, Rows, public_data, quiet_fit, seconds, workload

from napari_mrf_zoom import phantom, simulate
from napari_mrf_zoom.fitting import whole

_STEPS = ("add_misfit", "flag_df_outside")


def shares() -> Rows:
    """The time of the checks at the end of a fit"""
    import undersampling

    yield ["Workload", "Fit (ms)", "Misfit", "df outside its range"]
    white, folder, fisp = workload(), public_data(), phantom.fisp_schedule()
    brain = undersampling.public_brain(folder) if folder else phantom.brain_maps(128)
    scan = undersampling.undersample(white.schedule, brain, "spiral")
    signals = phantom.add_noise(simulate(fisp, *white.truth), 0.95, np.random.default_rng(0))
    basis = np.linalg.svd(simulate(fisp, *white.truth[:, ::20]).imag, full_matrices=False).U[:, :5]
    for name, data, schedule, options in (
        ("bSSFP in white noise", white.data, white.schedule, {"df": DF}),
        ("bSSFP spiral", scan.data, white.schedule, {"df": DF, "mask": scan.tissue}),
        ("FISP, 5 coefficients", (basis.T @ signals).astype("c8"), fisp, {"basis": basis}),
    ):
        fit = functools.partial(quiet_fit, data, schedule, **options)
        total, *steps = np.median([_timed(fit) for _ in range(11)], axis=0)
        yield [name, f"{1e3 * total:.0f}", *(f"{1e3 * s:.1f} ms, {s / total:.1%}" for s in steps)]


def _timed(fit: Callable[[], object]) -> list[float]:
    """The seconds of a fit, and of each of the steps within it."""
    spent: list[float] = []

    def timed(step: Callable[..., None], *arguments: Any) -> None:
        start = time.perf_counter()
        step(*arguments)
        spent.append(time.perf_counter() - start)

    steps: Any = {name: functools.partial(timed, getattr(whole, name)) for name in _STEPS}
    with mock.patch.multiple(whole, **steps):
        return [seconds(fit), *spent]
