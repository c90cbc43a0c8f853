"""Time and memory of ``mrf-zoom fit`` on a 0.2 GB stack and on a 2 GB one, in several formats.

    python benchmarks/scale.py [--formats npy nifti ...] [--gigabytes 0.2 2] [--folder DIR]

Each stack repeats the tissue voxels of the noisy sample slice, so that every voxel is fitted. Each
fit is a process of its own, with compiled kernels cached. Private memory is resident memory that
no file backs, sampled every 20 ms. Linux only.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import nibabel
import numpy as np
import zarr

from napari_mrf_zoom import Maps, io, phantom

SIDE = 128


def fill(array: Any, image: Any) -> None:
    for index in range(array.shape[1]):
        array[:, index] = image


def write_npy(path: Path, image: Any, shape: tuple[int, ...]) -> None:
    fill(np.lib.format.open_memmap(path, "w+", image.dtype, shape), image)


def write_nifti(path: Path, image: Any, shape: tuple[int, ...]) -> None:
    nibabel.Nifti1Image(np.broadcast_to(image[:, None], shape).T, np.eye(4)).to_filename(path)


def write_hdf5(path: Path, image: Any, shape: tuple[int, ...]) -> None:
    with h5py.File(path, "w") as file:
        fill(file.create_dataset("stack", shape, image.dtype, chunks=(100, 1, 32, 32)), image)


def write_zarr(path: Path, image: Any, shape: tuple[int, ...]) -> None:
    chunks = (shape[0], 1, 32, 32)
    fill(zarr.create_array(path, shape=shape, dtype=image.dtype, chunks=chunks), image)


def write_zarr_by_frame(path: Path, image: Any, shape: tuple[int, ...]) -> None:
    array = zarr.create_array(path, shape=shape, dtype=image.dtype, chunks=(1, *shape[1:]))
    for index, frame in enumerate(image):
        array[index] = np.broadcast_to(frame, shape[1:])


FORMATS: dict[str, tuple[str, Callable[..., None]]] = {
    "npy": (".npy", write_npy),
    "nifti": (".nii", write_nifti),
    "hdf5": (".h5", write_hdf5),
    "zarr": (".zarr", write_zarr),
    "zarr-by-frame": (".zarr", write_zarr_by_frame),
}


def measure(stack: Path, schedule: Path, output: Path) -> tuple[float, float, float]:
    """Seconds on the clock, seconds of CPU, and the peak private memory in MB."""
    line = [sys.executable, "-m", "napari_mrf_zoom", "fit", stack, "--schedule", schedule]
    line += ["-o", output, "--df", "-100", "100", "0.01", "--overwrite", "--quiet"]
    started, before, peak = time.perf_counter(), os.times(), 0
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None:
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak = max([peak, *map(int, re.findall(r"RssAnon:\s*(\d+)", status))])
            time.sleep(0.02)
        if process.returncode:
            sys.exit(process.communicate()[1])
    cpu = sum(os.times()[2:4]) - sum(before[2:4])
    return time.perf_counter() - started, cpu, peak * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=list(FORMATS))
    parser.add_argument("--gigabytes", nargs="+", type=float, default=[0.2, 2.0])
    parser.add_argument("--folder", help="where to write the stacks, one at a time")
    options = parser.parse_args()

    sample = phantom.noisy_brain_slice()
    tissue = np.resize(np.flatnonzero(np.isfinite(sample.truth["t1"])), SIDE * SIDE)
    image = sample.data.reshape(len(sample.data), -1)[:, tissue].reshape(-1, SIDE, SIDE)
    truth = sample.truth["t1"].flat[tissue].reshape(SIDE, SIDE)
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        schedule, maps, small = (Path(folder, name) for name in ("s.csv", "maps.npz", "small.npy"))
        io.write_schedule_csv(schedule, sample.schedule)
        np.save(small, image[:, :4])
        measure(small, schedule, maps)  # compiles
        print("| Format | GB | Voxels | Time (s) | CPU (s) | Private memory (MB) | T1 error |")
        print("|---|---|---|---|---|---|---|")
        for name in options.formats:
            for gigabytes in options.gigabytes:
                slices = max(round(gigabytes * 1e9 / image.nbytes), 1)
                suffix, write = FORMATS[name]
                with tempfile.TemporaryDirectory(dir=folder) as inner:
                    stack = Path(inner, f"stack{suffix}")
                    write(stack, image, (len(image), slices, SIDE, SIDE))
                    seconds, cpu, memory = measure(stack, schedule, maps)
                t1 = Maps.load(maps).t1
                error = np.median(np.abs((t1.T if name == "nifti" else t1) / truth - 1))
                print(
                    f"| {name} | {slices * image.nbytes / 1e9:.2f} | {t1.size:,} | {seconds:.1f} "
                    f"| {cpu:.1f} | {memory:.0f} | {error:.1%} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
