"""Files that another program changes or holds, and stacks that are sent to other processes."""

import gc
import gzip
import pickle
import shutil
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal
from stack_files import DATA, FRAMES, WRITERS, hdf5, values

from napari_mrf_zoom import read_stack
from napari_mrf_zoom.io import once, staging

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")


def store(name, data, **options):
    return zarr.create_array(name, data=data, overwrite=True, **{"chunks": (12, 2, 4)} | options)


CHANGES = {
    "rewritten": lambda: store("s.zarr", 2 * DATA),
    "reshaped": lambda: store("s.zarr", DATA[:5]),
    "overwritten in place": lambda: zarr.open("s.zarr").set_basic_selection(np.s_[:, 4], 1),
    "emptied in place": lambda: zarr.open("s.zarr").set_basic_selection(np.s_[:, 4], 0),
    "exchanged for an older one": lambda: (shutil.rmtree("s.zarr"), shutil.move("old", "s.zarr")),
    "deleted": lambda: shutil.rmtree("s.zarr"),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("options", [{}, {"zarr_format": 2}, {"shards": (12, 4, 4)}], ids=str)
def test_a_zarr_store_that_changes_while_open_is_refused(change, options):
    store("old", 3 * DATA, **options), store("s.zarr", DATA, **options)
    data = read_stack("s.zarr", FRAMES).data
    assert_array_equal(data[:, :2], DATA[:, :2])
    time.sleep(0.01)  # The clock of a file system is coarse.
    CHANGES[change]()
    with pytest.raises(ValueError, match=r"s\.zarr has changed"):
        data[:, 4]


def test_a_zarr_store_with_chunks_that_were_never_written_is_read():
    sparse = np.where(np.arange(5)[:, None] < 2, DATA, 0)
    store("s.zarr", sparse)
    assert_array_equal(values("s.zarr", FRAMES), sparse)


@pytest.mark.parametrize("how", ["h5py.File('s.h5', 'a')", "swmr"])
def test_a_locked_hdf5_file_is_called_locked(how, monkeypatch):
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    with h5py.File("s.h5", "w", libver="latest") as file:
        file["images"] = DATA
    if how == "swmr":
        how = "h5py.File('s.h5', 'a', libver='latest'); file.swmr_mode = True"
    program = f"import h5py; file = {how}; print(flush=True); input(); file.close()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(ValueError, match=r"s\.h5 is locked by a program"):
            read_stack("s.h5", FRAMES)
        writer.communicate(b"\n")
    assert_array_equal(values("s.h5", FRAMES), DATA)


def test_a_dataset_that_was_never_written_holds_its_fill_value():
    with h5py.File("s.h5", "w", userblock_size=512) as file:
        file.create_dataset("stack", DATA.shape, "f4", fillvalue=7)
        file["other"] = np.arange(9000.0)
    assert_array_equal(values("s.h5", FRAMES), np.full(DATA.shape, 7))


def test_the_copies_that_a_worker_receives_unpack_a_file_once(tmp_path, monkeypatch):
    WRITERS["xyt.nii.gz"](tmp_path / "s.nii.gz", DATA)
    sent, opened = pickle.dumps(read_stack("s.nii.gz", FRAMES).data), []
    start = gzip.GzipFile.__init__
    monkeypatch.setattr(gzip.GzipFile, "__init__", lambda *a, **k: opened.append(start(*a, **k)))
    for row in range(3):
        assert_array_equal(pickle.loads(sent)[:, row], DATA[:, row])
        gc.collect(0)
    assert len(opened) == 1


def test_they_share_one_staged_copy_which_goes_when_it_is_idle(monkeypatch):
    monkeypatch.setattr(once, "_kept", {})
    monkeypatch.setattr(once, "KEPT_S", 0.3)
    monkeypatch.setattr(staging, "BLOCK_BYTES", 100)
    hdf5("s.h5", DATA, chunks=(1, 5, 7), compression="gzip")
    sent, reads = pickle.dumps(read_stack("s.h5", FRAMES).data), []
    read = h5py.Dataset.__getitem__
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *a: reads.append(1) or read(*a))
    for row in range(3):
        assert_array_equal(pickle.loads(sent)[:, row], DATA[:, row])
    assert len(reads) == 1
    deadline = time.monotonic() + 20
    while once._kept and time.monotonic() < deadline:
        time.sleep(0.05)
    pickle.loads(sent)[:, 0]
    assert len(reads) == 2
