"""Simulate the scans of docs/tutorial.md: python sample_data/tutorial.py [FOLDER]

They are too large to keep in the repository. The undersampling needs the extra ``raw``.
"""

import sys
from pathlib import Path

import nibabel
import numpy as np
from scipy.spatial.transform import Rotation

from napari_mrf_zoom import io, phantom, read_schedule, simulate

HERE = Path(__file__).absolute().parent
sys.path.append(str(HERE.parent / "tests"))
from undersampling import undersample  # noqa: E402


def write_nifti(path: Path, values: np.ndarray, steps: np.ndarray) -> None:
    """``steps`` has a step along each axis in its columns. The middle is at the origin."""
    affine = nibabel.affines.from_matvec(steps, -steps @ np.subtract(values.shape[:3], 1) / 2)
    nibabel.save(nibabel.Nifti1Image(values, affine), path)


def write_subject(folder: Path, name: str, t1_factor: float, central_b1: float) -> None:
    """A slice that fisp.seq played, with one spiral arm for each frame, and its B1 in percent."""
    truth = phantom.brain_maps(96) | {"df": 0.0}
    truth["t1"] = t1_factor * truth["t1"]
    y, x = np.meshgrid(*2 * [np.linspace(-1, 1, 96)], indexing="ij")
    b1 = central_b1 - 0.3 * (x**2 + y**2)
    scan = undersample(read_schedule(HERE / "fisp.seq"), truth, "spiral, 82.5°", b1)
    steps = np.array([[0, 2.3, 0], [-2.3, 0, 0], [0, 0, 5]])
    write_nifti(folder / f"{name}_MRF.nii", np.moveaxis(scan.data, 0, -1)[:, :, None], steps)
    write_nifti(folder / f"{name}_TB1map.nii", 100 * b1[..., None], steps)


def head(shape: tuple[int, int, int], steps: np.ndarray) -> np.ndarray:
    """Nested shells, numbered from the air inwards, with a ventricle in front of the middle."""
    places = (np.moveaxis(np.indices(shape), 0, -1) - np.subtract(shape, 1) / 2) @ steps.T
    radius = np.linalg.norm(places / [70, 92, 72], axis=-1)
    ventricle = np.linalg.norm((places - [0, 12, 6]) / [16, 30, 10], axis=-1) < 1
    return np.where(ventricle, 4, np.digitize(radius, [1, 0.88, 0.7]))


def write_volume(folder: Path) -> None:
    """A tilted bSSFP slab with its schedule beside it, and an anatomical image on another grid."""
    schedule = phantom.paper_schedule(200)
    signals = simulate(schedule, [300, 300, 1400, 850, 3500], [60, 60, 90, 60, 900], 5)
    signals[:, :2] = 0
    steps = Rotation.from_euler("x", 12, degrees=True).as_matrix() * [4, 3, 4]
    frames = signals.T.astype(np.complex64)[head((36, 64, 14), steps)]
    write_nifti(folder / "slab.nii", frames, steps)
    io.write_schedule_csv(folder / "slab.csv", schedule)
    anatomy = np.float32([0, 1, 0.45, 0.7, 0.15])[head((150, 200, 160), np.eye(3))]
    write_nifti(folder / "T1w.nii.gz", anatomy, np.eye(3))


def write_all(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_subject(folder, "sub-01", t1_factor=1.0, central_b1=1.15)
    write_subject(folder, "sub-02", t1_factor=1.1, central_b1=1.05)
    write_volume(folder)


if __name__ == "__main__":
    write_all(target := Path(sys.argv[1] if len(sys.argv) > 1 else "tutorial-data"))
    print(f"Wrote the tutorial's scans to {target}")
