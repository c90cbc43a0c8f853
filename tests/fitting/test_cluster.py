import contextlib
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import h5py
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal
from stack_files import WRITERS

from napari_mrf_zoom import Maps, Range, fit, io, phantom
from napari_mrf_zoom.cli import main
from napari_mrf_zoom.io.mapped import MappedArray
from napari_mrf_zoom.maps import MAP_DTYPES

DF = Range(-100, 100, 0.01)


@pytest.fixture(scope="module")
def scan():
    sample = phantom.brain_slice(40, frames=200)
    data = phantom.add_noise(sample.data, 0.95, np.random.default_rng(0)).astype(np.complex64)
    options = {"schedule": sample.schedule, "df": DF, "mask": np.isfinite(sample.truth["t1"])}
    return data, options, fit(data, **options)


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, silence_logs=50,
    ) as local:  # fmt: skip
        yield local


def assert_same(maps, expected):
    for name in MAP_DTYPES:
        assert_array_equal(getattr(maps, name), getattr(expected, name), err_msg=name)


@pytest.mark.parametrize("chunks", [-1, (1, -1, -1), (-1, 13, 9)])
@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_a_dask_array_gives_the_same_maps(scan, chunks, scheduler):
    data, options, expected = scan
    counts = []
    with dask.config.set(scheduler=scheduler):
        maps = fit(da.from_array(data, chunks), **options, progress=lambda *n: counts.append(n))
    assert_same(maps, expected)
    assert counts == sorted(counts) and counts[-1] == (options["mask"].sum(),) * 2


def test_an_executor_may_be_the_scheduler(scan):
    data, options, expected = scan
    with ThreadPoolExecutor(2) as pool, dask.config.set(scheduler=pool):
        assert_same(fit(da.from_array(data), **options), expected)


def test_known_maps_reach_their_blocks(scan):
    data, options, expected = scan
    options = options | {"df": expected.df, "b1": np.linspace(0.98, 1.02, 1600).reshape(40, 40)}
    assert_same(fit(da.from_array(data, (-1, 13, 9)), **options), fit(data, **options))


def test_the_active_scheduler_runs_the_blocks(scan):
    data, options, expected = scan
    sizes = []

    def scheduler(graph, keys, **_):
        sizes.append(len(keys))
        return dask.get(graph, keys)

    with dask.config.set(scheduler=scheduler):
        assert_same(fit(da.from_array(data), **options), expected)
    assert max(sizes) > 4


def test_chunks_outside_the_mask_are_not_read(scan):
    data, options, expected = scan

    def guard(chunk, block_id=None):
        assert options["mask"][2 * block_id[1] :][:2].any()
        return chunk

    assert not options["mask"][:2].any()
    lazy = da.from_array(data, (-1, 2, -1)).map_blocks(guard, meta=data[:0, :0, :0])
    assert_same(fit(lazy, **options), expected)


@pytest.mark.parametrize("name", ["frames.hdf5", "store.zarr"])
def test_arrays_of_h5py_and_zarr_are_fitted_in_blocks(scan, tmp_path, name):
    data, options, expected = scan
    WRITERS[name](tmp_path / name, data)
    counts = set()
    with contextlib.ExitStack() as files:
        if name == "store.zarr":
            stored = zarr.open(tmp_path / name)
        else:
            stored = files.enter_context(h5py.File(tmp_path / name))["scan/recon/images"]
        assert_same(fit(stored, **options, progress=lambda done, _: counts.add(done)), expected)
    assert len(counts) > 3


def test_an_exception_in_progress_leaves_the_other_chunks_unread(scan):
    data, options, _ = scan
    read, cancelled = [], threading.Event()

    def watch(chunk, block_id=None):
        if threading.current_thread() is not threading.main_thread() and read:
            cancelled.wait(0.5)
        read.append(block_id)
        return chunk

    def cancel(done, total):
        if done:
            cancelled.set()
            raise KeyboardInterrupt

    lazy = da.from_array(data, (-1, 2, -1)).map_blocks(watch, meta=data[:0, :0, :0])
    with dask.config.set(scheduler="synchronous"), pytest.raises(KeyboardInterrupt):
        fit(lazy, **options, progress=cancel)
    assert len(set(read)) < 12


def test_a_cluster_gives_the_same_maps_although_a_worker_is_killed(scan, cluster):
    data, options, expected = scan
    with cluster.get_client() as client:
        assert_same(fit(da.from_array(data, (-1, 4, -1)), **options), expected)
        doomed, when = [*client.run(os.getpid).values()][:1], []

        def kill(done, total):
            if done and doomed:
                os.kill(doomed.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))
                when.append(done / total)

        assert_same(fit(da.from_array(data, (-1, 1, -1)), **options, progress=kill), expected)
        assert when[0] < 0.5


def test_an_error_on_a_worker_is_raised(scan, cluster):
    data, options, _ = scan

    def fail(chunk, block_id=None):
        if block_id[1] == 1:
            raise ValueError("unreadable")
        return chunk

    lazy = da.from_array(data, (-1, 5, -1)).map_blocks(fail, meta=data[:0, :0, :0])
    with cluster.get_client(), pytest.raises(ValueError, match="unreadable"):
        fit(lazy, **options)


def test_the_command_leaves_the_reading_to_the_workers(scan, cluster, tmp_path, monkeypatch):
    data, options, expected = scan
    monkeypatch.chdir(tmp_path)
    io.write_stack("s.npz", data, options["schedule"])
    read = MappedArray._read

    def read_no_images(self, box):
        assert self.ndim < 3
        return read(self, box)

    monkeypatch.setattr(MappedArray, "_read", read_no_images)
    line = (
        f"fit s.npz --mask auto --df -100 100 0.01 -o m.npz --scheduler {cluster.scheduler_address}"
    )
    assert main(line.split()) == 0
    assert_same(Maps.load("m.npz"), expected)


def test_each_worker_unpacks_a_compressed_stack_once(scan, cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    WRITERS["xyt.nii.gz"](tmp_path / "s.nii.gz", scan[0])
    io.write_schedule_csv("s.csv", scan[1]["schedule"])

    def count_unpacking():
        from napari_mrf_zoom.io import mapped

        start, mapped.begun = mapped._Inflated.__init__, []
        mapped._Inflated.__init__ = lambda *args: mapped.begun.append(start(*args))

    line = "fit s.nii.gz --mask auto --weights auto --df -100 100 0.01 -o m.npz --scheduler"
    with cluster.get_client() as client:
        client.wait_for_workers(2)
        client.run(count_unpacking)
        assert main([*line.split(), cluster.scheduler_address]) == 0
        counts = client.run(lambda: len(io.mapped.begun))
    assert max(counts.values()) == 1


def test_workers_of_another_version_are_refused(scan, cluster, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    io.write_stack("s.npz", scan[0], scan[1]["schedule"])
    monkeypatch.setattr("napari_mrf_zoom.cli.remote.__version__", "0.0.1")
    assert main(f"fit s.npz -o m.npz --scheduler {cluster.scheduler_address}".split()) == 1
    assert "one version everywhere" in capsys.readouterr().err
