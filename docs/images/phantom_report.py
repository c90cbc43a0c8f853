"""Draw the picture of docs/phantom.md again: python docs/images/phantom_report.py"""

from pathlib import Path

import numpy as np

from napari_mrf_zoom import Protocol, phantom
from napari_mrf_zoom.diagnostics.phantom_report import compare, find_spheres
from napari_mrf_zoom.diagnostics.phantom_report.page import save_page
from napari_mrf_zoom.io.references import nist_reference

scan = phantom.nist_plate()
maps = Protocol(schedule=scan.schedule, mask="auto", check=False).run(scan.data)
maps.affine = np.diag([*scan.voxel_size, 1.0, 1.0])
labels, notes = find_spheres(maps, "mncl2")
report = compare(maps, labels, nist_reference("mncl2", 85, 3, 20), notes)
save_page(report, Path(__file__).with_name("phantom-report.png"), "NIST plate")
