"""Write this folder's stack and schedule again: python sample_data/regenerate.py [FOLDER]"""

import sys
from pathlib import Path

import numpy as np

from napari_mrf_zoom import io, phantom

folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
scan = phantom.brain_slice(size=40, frames=300)
affine = np.diag([*scan.voxel_size, 1.0, 1.0])
io.write_stack(folder / "brain.npz", scan.data, scan.schedule, affine=affine, truth=scan.truth)
io.write_schedule_csv(folder / "schedule.csv", scan.schedule)
