"""How well the hot kernel, a bSSFP signal with its derivatives and correlation, uses the CPU."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from workload import Rows, seconds, workload

from napari_mrf_zoom.matching import score
from napari_mrf_zoom.matching.choice import model_for
from napari_mrf_zoom.matching.space import Space
from napari_mrf_zoom.physics.bssfp import isochromat
from napari_mrf_zoom.simd.lanes import aligned, load, store

# For each pulse and lane, where TR varies and TE does not, with a multiply-add as two.
_OPERATIONS = {"decays": 32, "phasor": 29, "excite": 24, "precess": 34, "recover": 11, "sums": 84}


def efficiency() -> Rows:
    """The hot kernel on one core, in single precision"""
    code = ["Compiled for", "Widest registers", "Multiply-adds that are vectors"]
    yield [*code, "µs for a signal", "GFLOP/s", "Peak GFLOP/s", "Share of the peak"]
    targets = {"This CPU": {}}
    if "x86" in os.uname().machine:
        targets["AVX2 alone"] = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
    for name, target in targets.items():
        with tempfile.TemporaryDirectory() as cache:  # cached code has no assembly to read
            variables = os.environ | target | {"NUMBA_CACHE_DIR": cache}
            row = subprocess.check_output([sys.executable, __file__], env=variables, text=True)
        yield [name, *row.splitlines()]


@numba.njit
def _multiply_add(values: Any, rounds: int) -> None:
    """Twelve independent chains, which keep every arithmetic unit busy."""
    x = load(values, (12,))
    a, b, c, d = load(values, (0,)), load(values, (1,)), load(values, (2,)), load(values, (3,))
    e, f, g, h = load(values, (4,)), load(values, (5,)), load(values, (6,)), load(values, (7,))
    i, j, k, m = load(values, (8,)), load(values, (9,)), load(values, (10,)), load(values, (11,))
    for _ in range(rounds):
        a, b, c, d, e, f = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x
        g, h, i, j, k, m = g * x + x, h * x + x, i * x + x, j * x + x, k * x + x, m * x + x
    store(values, (0,), a + b + c + d + e + f + g + h + i + j + k + m)


def _fastest(call: Callable[[], Any]) -> float:
    return min(seconds(call) for _ in range(60))


if __name__ == "__main__":
    work, count = workload(), 896
    model = model_for(Space(work.schedule), np.ones(4), np.ones(4))
    voxels = model.load(work.data[:, :count].T)
    points = np.column_stack([*work.truth[:, :count], np.linspace(-90, 90, count), np.ones(count)])
    each = _fastest(lambda: model.match(voxels, np.arange(count), points, np.float32)) / count
    rate = sum(_OPERATIONS.values()) * work.schedule.pulses / each / 1e9
    values = aligned((13,), np.float32)
    values.fill(0.5)
    peak = 24 * values.shape[1] * 1e6 / _fastest(lambda: _multiply_add(values, 10**6)) / 1e9

    kernels = isochromat._simulate, score._correlate.kernel
    assembly = "".join(code for kernel in kernels for code in kernel.inspect_asm().values())
    kinds = re.findall(r"vfn?m(?:add|sub)\d+([ps])s", assembly)
    widest = next((name for name in ("zmm", "ymm", "xmm") if f"%{name}" in assembly), "not x86")
    print(widest, f"{kinds.count('p')} of {len(kinds)}", f"{each * 1e6:.2f}", sep="\n")
    print(f"{rate:.0f}", f"{peak:.0f}", f"{rate / peak:.0%}", sep="\n")
