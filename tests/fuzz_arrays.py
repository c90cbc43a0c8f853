"""Damage files of arrays at random, and read them under caps on time and memory.

    python tests/fuzz_arrays.py ROUNDS SEED [NAME...]

Each file must be read, or refused with a FileError. The exit status is 1 otherwise, and the
damaged file is kept. A crash of the interpreter is reported with the round that caused it.
"""

import contextlib
import faulthandler
import json
import logging
import os
import random
import resource
import shutil
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import tifffile
import zarr
from stack_files import DATA, FRAMES, WRITERS, ismrmrd, nifti, time_last

from napari_mrf_zoom import io, read_stack

SECONDS, SPARE_BYTES = 5, 2**30  # of CPU for each file, and of memory beyond what the imports take
_NUMBERS = [0, 1, 2, 4, 14, 15, 17, 255, 2**15, 2**16 + 1, 2**31 - 1, 2**31, 2**32 - 1]
_TOKENS = [b"null", b"[]", b"{}", b'""', b"-1", b"0", b"1e999", b"NaN", b"9" * 400, b"\0", b"\n"]
_TOKENS += [b"[" * 2000, b"<", b"\xff\xfe", b"#", b"true", b'"1/0 deg"', b"[[1], 2]", b"1e-320"]
_VALUES = [None, True, 0, -1, 1e308, 1e-320, 10**400, float("nan"), [], {}, [[1], 2], [60, 120]]
_VALUES += ["", "x", "1/0 deg", "1e99 rad", "1e-99 T", "ppm", "rad", "M", ["P", "M"], {"name": []}]
_SIDECAR = {"Units": "0.1 deg", "FlipAngle": 60, "ImageType": ["ORIGINAL", "P"], "SeriesNumber": 6}
_SIDECAR |= {"EchoTime1": 0.005, "EchoTime2": 0.0075, "ImagingFrequency": 123.2}
_META = {"RescaleSlope": 2, "RescaleIntercept": -2048, "ImageRowDir": [1, 0, 0], "Units": "rad"}


def _sidecar(folder):
    nifti(folder / "s.nii", abs(time_last(DATA))[:, :, None])
    nifti(folder / "s_ph.nii", np.angle(time_last(DATA), deg=True)[:, :, None] * 10)
    nifti(folder / "map.nii", 600 + abs(DATA[0]))
    (folder / "s_ph.json").write_text(json.dumps(_SIDECAR))
    (folder / "map.json").symlink_to("s_ph.json")
    return "s.nii", "s_ph.json"


def _map(folder):
    nifti(folder / "s.nii", time_last(DATA)[:, :, None])
    nifti(
        folder / "map.nii",
        np.ones((3, 4, 2), "f4"),
        read_stack(folder / "s.nii").affine * [2, 2, 1, 1],
    )
    return "s.nii", "map.nii"


def _bart_header(folder):
    WRITERS["bart.cfl"](folder / "s.cfl", DATA)
    return "s", "s.hdr"


def _ismrmrd_attributes(folder):
    ismrmrd(folder / "s.h5", DATA[:, None, None], attributes=[_META] * FRAMES)
    with h5py.File(folder / "s.h5") as file:
        (folder / "meta.xml").write_bytes(file["dataset/image_0/attributes"][0])
    return "s.h5", "meta.xml"


def _ome_zarr(folder):
    axes = [{"name": "t", "type": "time"}, *({"name": n, "unit": "meter"} for n in "yx")]
    scale = {"type": "scale", "scale": [1, 2, 3]}
    steps = [{"type": "sequence", "transformations": [scale], "output": {"name": "a"}}]
    levels = [{"path": "0", "coordinateTransformations": steps}]
    pyramid = {"coordinateSystems": [{"name": "a", "axes": axes}], "datasets": levels}
    group = zarr.open_group(folder / "s.zarr", attributes={"ome": {"multiscales": [pyramid]}})
    group.create_array("0", data=DATA)
    return "s.zarr", "s.zarr/zarr.json"


def _packed_zarr(folder):
    packing = {"scale_factor": 2, "add_offset": 1, "_FillValue": 0, "valid_range": [0, 9]}
    zarr.create_array(folder / "s.zarr", data=abs(DATA), attributes=packing | {"axes": "tyx"})
    return "s.zarr", "s.zarr/zarr.json"


def _nested_mat(folder):
    cells = np.array(["text", np.ones(3)], object)
    scipy.io.savemat(folder / "s.mat", {"a": {"cells": cells, "n": 1}, "b": "x", "img": DATA})
    return "s.mat", "s.mat"


def _mat_4(folder):
    scipy.io.savemat(folder / "s.mat", {"b": "x", "img": DATA[:, 0]}, format="4")
    return "s.mat", "s.mat"


def _tiff(**options):
    def write(folder):
        tifffile.imwrite(folder / "s.tif", abs(DATA), metadata={"axes": "TYX"}, **options)
        return "s.tif", "s.tif"

    return write


def _whole(name):
    def write(folder):
        WRITERS[name](folder / name, DATA)
        return name, name

    return write


#: What writes each sample, and returns the names of the stack and of the file to damage.
SAMPLES = {
    "sidecar": _sidecar,
    "map": _map,
    "bart-header": _bart_header,
    "ismrmrd-attributes": _ismrmrd_attributes,
    "ome-zarr": _ome_zarr,
    "packed-zarr": _packed_zarr,
    "nested-mat": _nested_mat,
    "mat-4": _mat_4,
    "ome-tiff": _tiff(ome=True),
    "imagej": _tiff(imagej=True),
} | {
    name: _whole(name)
    for name in ("first.npy", "own.npz", "packed.npz", "v5.mat", "v7.mat", "struct.mat", "xyzt.nii")
}


def _with_another_value(tree, rng):
    """JSON with one branch or leaf replaced."""
    if not (tree and isinstance(tree, dict | list)) or rng.random() < 0.1:
        return rng.choice(_VALUES)
    key = rng.choice(list(tree) if isinstance(tree, dict) else range(len(tree)))
    tree[key] = _with_another_value(tree[key], rng)
    return tree


def damaged(content, rng):
    """A few changes, mostly in the header: bytes, whole numbers, or a value in a text."""
    if content.startswith(b"{") and rng.random() < 0.7:
        return json.dumps(_with_another_value(json.loads(content), rng)).encode()
    content, is_text = bytearray(content), content.isascii()
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(1 + min(len(content), rng.choice([400, 700, 10**6])))
        if rng.random() < 0.1:
            del content[at : at + rng.choice([1, 8, 10**6])]
        elif is_text and rng.random() < 0.8:
            start = max(content.rfind(mark, 0, at) for mark in b":> ") + 1
            ends = [end for mark in b",<}\n" if (end := content.find(mark, at)) >= 0]
            content[start : min(ends, default=at)] = rng.choice(_TOKENS)
        elif rng.random() < 0.5:
            content[at : at + 1] = rng.randbytes(1)
        else:
            content[at // 4 * 4 : at // 4 * 4 + 4] = rng.choice(_NUMBERS).to_bytes(4, "little")
    return bytes(content)


def read_all(folder, name):
    if (folder / "meta.xml").exists():
        with h5py.File(folder / name, "r+") as file:
            text = (folder / "meta.xml").read_bytes().replace(b"\0", b" ")
            file["dataset/image_0/attributes"][0] = text
    io.content_of(folder / name)
    stack = read_stack(folder / name, FRAMES)
    stack.data[:, :64]
    for kind in ("b1", "df", "mask") if (folder / "map.nii").exists() else ():
        with contextlib.suppress(io.AmbiguousInput):
            io.read_map(folder / "map.nii", stack, kind=kind)


def fuzz(sample, rounds, seed, folder):
    """The number of rounds that were read, refused, and neither."""
    name, target = SAMPLES[sample](folder)
    read_all(folder, name)
    content, counts = (folder / target).read_bytes(), [0, 0, 0]
    for n in range(rounds):
        (folder / target).write_bytes(damaged(content, random.Random(f"{sample} {seed} {n}")))
        print(f"{sample}, round {n}", end="\r", file=sys.stderr, flush=True)
        limit = int(time.process_time()) + 1 + SECONDS
        resource.setrlimit(resource.RLIMIT_CPU, (limit, resource.getrlimit(resource.RLIMIT_CPU)[1]))
        try:
            read_all(folder, name)
            counts[0] += 1
        except io.FileError:
            counts[1] += 1
        except Exception:
            counts[2] += 1
            kept = shutil.copytree(folder, tempfile.mkdtemp(), dirs_exist_ok=True)
            print(f"{sample}, round {n}, kept in {kept}:\n{traceback.format_exc(-2)}")
    return counts


def main(rounds, seed, *samples):
    import nibabel  # noqa: F401  (so that the cap on memory need not allow for it)

    faulthandler.enable()
    warnings.simplefilter("ignore")
    logging.disable()
    used = int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    resource.setrlimit(resource.RLIMIT_AS, (used + SPARE_BYTES,) * 2)
    faults = 0
    for sample in samples or SAMPLES:
        with tempfile.TemporaryDirectory() as folder:
            read, refused, faulty = fuzz(sample, int(rounds), seed, Path(folder))
        print(f"{sample}: {read} read, {refused} refused, {faulty} faults", flush=True)
        faults += faulty
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
