"""One small stack, written as other programs write it."""

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import tifffile
import zarr

from napari_mrf_zoom import io, read_stack
from napari_mrf_zoom.notes import cautions

FRAMES = 12
_RNG = np.random.default_rng(0)
DATA = (_RNG.normal(size=(FRAMES, 5, 7)) + 1j * _RNG.normal(size=(FRAMES, 5, 7))).astype("c8")
FLIPS, TRS = np.linspace(10, 60, FRAMES), np.linspace(10, 14, FRAMES)
#: Oblique, with its axes permuted and one reversed.
AFFINE = np.array(
    [[0, 0.25, -3, 90], [1.5, 0, 0, -80.5], [0, 2, 0.375, 12], [0, 0, 0, 1]], dtype=float
)


def values(*arguments, **options):
    return np.squeeze(np.asarray(read_stack(*arguments, **options).data))


def question(*arguments, **options):
    with pytest.raises(io.AmbiguousInput) as caught:
        read_stack(*arguments, **options)
    assert f"{caught.value.option}=" in str(caught.value)
    return caught.value.option, caught.value.choices


def warnings_of(notes):
    return " ".join(cautions(notes))


def time_last(data):
    return np.moveaxis(data, 0, -1)


def nifti(path, values, affine=AFFINE):
    nibabel.Nifti1Image(values, affine).to_filename(path)
    return path


def matlab_73(path, variables, **options):
    """As MATLAB saves: HDF5 behind a header, the axes reversed, complex numbers as compounds."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            stored = np.atleast_2d(values).T
            if np.iscomplexobj(stored):
                kind = stored.real.dtype
                stored = np.ascontiguousarray(stored).view([("real", kind), ("imag", kind)])
            file.create_dataset(name, data=stored, **options).attrs["MATLAB_class"] = b"double"
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def hdf5(path, values, name="scan/recon/images", **options):
    with h5py.File(path, "w") as file:
        file.create_dataset(name, data=values, **options)


def bart(path, values):
    dimensions = " ".join(map(str, (*values.shape, *[1] * 16)[:16]))
    path.with_suffix(".hdr").write_text(f"# Dimensions\n{dimensions} \n# Command\npics\n")
    values.astype("<c8").ravel("F").tofile(path)


def ismrmrd(path, data, order=None, name="image_0", image_type=5, attributes=None):
    """Add a series of (frames, channels, slices, y, x), with attributes for each frame."""
    counters = ("average", "slice", "contrast", "phase", "repetition", "set")
    vectors = ("field_of_view", "position", "read_dir", "phase_dir", "slice_dir")
    fields = [(name, "u2") for name in (*counters, "image_type", "image_index")]
    fields += [("matrix_size", "u2", 3), *((name, "f4", 3) for name in vectors)]
    frames, _, slices, rows, columns = data.shape
    frame, place = np.divmod(np.arange(frames * slices) if order is None else order, slices)
    header = np.zeros(len(frame), fields)
    header["contrast"], header["slice"], header["image_type"] = frame, place, image_type
    header["matrix_size"], header["field_of_view"] = (columns, rows, 1), (2 * columns, 3 * rows, 4)
    header["read_dir"], header["phase_dir"], header["slice_dir"] = np.eye(3)
    header["position"][:, 2] = 5 * place
    images = np.ascontiguousarray(data[frame, :, place][:, :, None])
    if np.iscomplexobj(images):
        images = images.view([("real", "f4"), ("imag", "f4")])
    with h5py.File(path, "a") as file:
        group = file.create_group(f"dataset/{name}")
        group["header"] = header
        group.create_dataset("data", data=images, chunks=(1, *images.shape[1:]))
        if attributes:
            group["attributes"] = [_meta_xml(attributes[n]) for n in frame]


def _meta_xml(attributes):
    entries = (
        f"<meta><name>{name}</name>{''.join(f'<value>{v}</value>' for v in np.ravel(value))}</meta>"
        for name, value in attributes.items()
    )
    return f"<?xml version='1.0' encoding='UTF-8'?><ismrmrdMeta>{''.join(entries)}</ismrmrdMeta>"


#: For each file name, what writes a (frames, y, x) stack to it.
WRITERS = {
    "first.npy": np.save,
    "last.npy": lambda p, d: np.save(p, np.asfortranarray(time_last(d))),
    "swapped.npy": lambda p, d: np.save(p, d.astype(">c16")[None, :, :, None]),
    "own.npz": lambda p, d: np.savez(p, stack=d),
    "packed.npz": lambda p, d: np.savez_compressed(p, images=time_last(d), pd=abs(d[0])),
    "v5.mat": lambda p, d: scipy.io.savemat(p, {"img": time_last(d), "n": 3}),
    "v7.mat": lambda p, d: scipy.io.savemat(p, {"img": time_last(d)}, do_compression=True),
    "struct.mat": lambda p, d: scipy.io.savemat(p, {"a": {"b": {"img": time_last(d)}, "id": "x"}}),
    "parts.mat": lambda p, d: scipy.io.savemat(p, {"imgReal": d.real, "imgImag": d.imag}),
    "v73.mat": lambda p, d: matlab_73(p, {"img": time_last(d)}),
    "v73struct.mat": lambda p, d: matlab_73(p, {"a/img": time_last(d)}, compression="gzip"),
    "plain.h5": hdf5,
    "frames.hdf5": lambda p, d: hdf5(p, d, chunks=(1, *d.shape[1:]), compression="gzip"),
    "xyzt.nii": lambda p, d: nifti(p, time_last(d)[:, :, None]),
    "xyt.nii.gz": lambda p, d: nifti(p, time_last(d)),
    "xyz1t.nii": lambda p, d: nifti(p, time_last(d)[:, :, None, None]),
    "bart.cfl": lambda p, d: bart(p, time_last(d)[:, :, None, None, None]),
    "series.mrd": lambda p, d: ismrmrd(p, d[:, None, None]),
    "plain.tif": lambda p, d: tifffile.imwrite(p, d, photometric="minisblack"),
    "packed.tiff": lambda p, d: tifffile.imwrite(p, d, compression="zlib"),
    "store.zarr": lambda p, d: zarr.create_array(p, data=d, chunks=(5, 4, 4)),
}
