"""Simulate a scan of four tubes, fit it in napari, and compare the maps with the truth.

Run it with: python examples/fit_in_napari.py
"""

import napari
import numpy as np

from napari_mrf_zoom import Range, Schedule, simulate
from napari_mrf_zoom.plugin import fit_layer

rng = np.random.default_rng(0)
pulses = np.arange(500)
schedule = Schedule(
    flip_deg=10 + 50 * np.sin(np.pi * pulses / 250) ** 2,
    tr_ms=rng.uniform(10, 14, pulses.size),
    phase_deg=180 * (pulses % 2),
    ti_ms=20,
    rf_shape="none",  # an ideal simulation has no slice profile
)

# Each tube is a label with its own T1 and T2, in a field that drifts from left to right.
tissues = {1: (400, 40), 2: (800, 60), 3: (1300, 100), 4: (2000, 250)}
y, x = np.mgrid[:48, :48]
tubes = (1 + x // 24 + 2 * (y // 24)) * (np.hypot(x % 24 - 11.5, y % 24 - 11.5) < 9)
data = rng.normal(0, 0.01, (schedule.frames, 48, 48, 2)) @ [1, 1j]
for label, (t1, t2) in tissues.items():
    data[:, tubes == label] += simulate(schedule, t1, t2, df=x[tubes == label] - 24.0)

# napari shows no complex image, so the scan goes in as a magnitude and a phase layer.
viewer = napari.Viewer()
phase = viewer.add_image(np.angle(data), name="Phase", visible=False)
stack = viewer.add_image(np.abs(data), name="Magnitude")
maps = fit_layer(
    viewer, stack, phase=phase, schedule=schedule, df=Range(-50, 50, 0.01), mask="auto"
)

for label, (t1, t2) in tissues.items():
    fitted = np.median(maps.t1[tubes == label]), np.median(maps.t2[tubes == label])
    print(f"Tube {label}: T1 {fitted[0]:.0f} ms (true {t1}), T2 {fitted[1]:.1f} ms (true {t2})")

if __name__ == "__main__":
    napari.run()
