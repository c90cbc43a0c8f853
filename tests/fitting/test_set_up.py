"""Setting up a table: its progress, cancelling it, and the cache on disk."""

import os
import pickle
import threading
from dataclasses import replace

import pytest

from napari_mrf_zoom import Range, simulate
from napari_mrf_zoom.fitting import Matcher, begin, matcher_for, quiet_fit
from napari_mrf_zoom.matching.table import disk, samples
from napari_mrf_zoom.phantom import fisp_schedule

SCHEDULE = replace(fisp_schedule(60), rf_shape="sinc:4", rf_duration_ms=1)
RANGES = {"t1": Range(500, 2000, 1), "t2": Range(30, 200, 0.1)}


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MRF_ZOOM_CACHE", str(tmp_path / "cache"))
    matcher_for.cache_clear()
    return tmp_path / "cache"


@pytest.fixture
def tabulations(monkeypatch):
    """A list that grows each time that a table is simulated."""
    calls = []
    monkeypatch.setattr(disk, "sample", lambda *given: calls.append(1) or samples.sample(*given))
    return calls


def fitted(schedule=SCHEDULE, **options):
    """The T2 of a tissue of 70 ms, as a new process would fit it."""
    matcher_for.cache_clear()
    return quiet_fit(simulate(schedule, [900], 70), schedule, **RANGES | options).t2[0]


def test_a_profile_is_tabulated_once_whatever_the_treatment(tabulations, cache):
    assert [fitted(), fitted(), fitted(smoothing=3)] == [70, 70, 70]
    assert len(tabulations) == len(list(cache.iterdir())) == 1


@pytest.mark.parametrize("change", [{"rf_shape": "sinc:6"}, {"spoiler_turns": 1}, {"ti_ms": 30}])
def test_another_schedule_gets_another_table(tabulations, change):
    assert fitted() == fitted(replace(SCHEDULE, **change)) == 70
    assert len(tabulations) == 2


@pytest.mark.parametrize("damage", ["emptied", "cut off", "overwritten", "pickled", "swapped"])
def test_a_damaged_table_is_made_anew(tabulations, cache, damage):
    fitted()
    [path] = cache.iterdir()
    content = path.read_bytes()
    if damage == "swapped":
        fitted(replace(SCHEDULE, ti_ms=300))
        next(other for other in cache.iterdir() if other != path).replace(path)
    elif damage == "pickled":
        path.write_bytes(pickle.dumps({}))
    else:
        half = len(content) // 2
        rest = {"overwritten": b"\xff" * 8 + content[half + 8 :]}.get(damage, b"")
        path.write_bytes(b"" if damage == "emptied" else content[:half] + rest)
    tabulations.clear()
    assert [fitted(), fitted()] == [70, 70]
    assert len(tabulations) == 1


def test_a_cache_that_cannot_be_written_is_harmless(cache):
    cache.write_text("a file where the folder should be")
    assert fitted() == 70


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions")
def test_other_users_may_read_a_table(cache):
    before = os.umask(0o022)
    try:
        fitted()
    finally:
        os.umask(before)
    assert [path.stat().st_mode & 0o777 for path in cache.iterdir()] == [0o644]


def test_the_tables_used_longest_ago_make_room(cache, monkeypatch):
    fitted()
    [oldest], other = cache.iterdir(), cache / "dictionary-of-another-kind.npy"
    other.write_bytes(bytes(100))
    monkeypatch.setattr(disk, "MOST_BYTES", 1.5 * oldest.stat().st_size)
    fitted(replace(SCHEDULE, ti_ms=30))
    assert not oldest.exists()
    assert other.exists() and len(list(cache.iterdir())) == 2


def test_progress_is_shown_on_the_calling_thread_and_can_cancel(cache, monkeypatch):
    matcher, seen = Matcher(begin(simulate(SCHEDULE, [900], 70), SCHEDULE, **RANGES)[0]), []
    shown, count = threading.Event(), samples._Simulator.count

    def count_and_wait(simulator, more):
        count(simulator, more)
        shown.wait(60)

    def cancel(done, total):
        seen.append((done, total, threading.current_thread()))
        if done:
            threading.Timer(0.1, shown.set).start()
            raise KeyboardInterrupt

    monkeypatch.setattr(samples._Simulator, "count", count_and_wait)
    with pytest.raises(KeyboardInterrupt):
        matcher.prepare(cancel)
    assert 0 < seen[-1][0] < seen[-1][1]
    assert {thread for *_, thread in seen} == {threading.current_thread()}
    with matcher._lock:
        assert matcher._ready is None and not cache.exists()

    matcher.prepare(lambda *counts: seen.append(counts))
    assert seen[-1][0] == seen[-1][1] > 0
    matcher.prepare(lambda *counts: pytest.fail("It was set up already."))
