"""A program written for a release keeps working, and the files that it saved keep opening."""

import re
import shutil
from pathlib import Path

import npe2
import numpy as np
import pytest
from released import program as first
from released.fe81315 import program as second

#: Each release's program lies beside the files that it saved and the results that it gave.
PROGRAMS = {"a2cc475": first, "fe81315": second}
#: By the end of a result's name. Signals are compared in single precision, in an order of sums
#: that depends on the processor. Grid points must be the same. The model of a slice profile is an
#: approximation, whose error is in docs/played.md.
TOLERANCES = {"grid": 1e-12, "pulses": 1e-12, "scale": 1e-4, "spread": 2e-3}
TOLERANCES |= {"model": 2e-3, "model_spread": 2e-2}
#: Results that were wrong, each with the reason. A corrected result is no break of the promise.
CORRECTED = {
    "schedules/by_position/signal": "FISP left out the phase that df adds where TR varies. "
    "tests/physics/test_played.py holds the right signal, from a plain Bloch simulation.",
}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("release", "step"), [(name, step) for name, each in PROGRAMS.items() for step in each.STEPS]
)
def test_the_program_gives_the_results_that_it_gave(release, step, tmp_path, monkeypatch):
    program = PROGRAMS[release]
    folder = Path(program.__file__).parent
    shutil.copytree(folder / "files", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    npe2.PluginManager.instance().discover()  # as napari does when its window opens
    with np.load(folder / "results.npz") as results:
        then = {name: results[name] for name in results if name.startswith(f"{step}/")}
    now = [(f"{step}/{name}", np.asarray(value)) for name, value in program.STEPS[step]()]
    assert {name for name, _ in now} == then.keys()
    for name, value in now:
        assert value.shape == then[name].shape, name
        if name in CORRECTED:
            assert not np.allclose(value, then[name]), CORRECTED[name]
        elif value.dtype.kind in "fc":
            share = TOLERANCES.get(name.rpartition("/")[2], 1e-6)
            np.testing.assert_allclose(
                value, then[name], rtol=share, atol=share / 100, err_msg=name
            )
        else:
            np.testing.assert_array_equal(value, then[name], err_msg=name)


@pytest.mark.parametrize(("release", "count"), [("a2cc475", 47), ("fe81315", 26)])
def test_the_program_uses_every_released_flag(release, count):
    source = Path(PROGRAMS[release].__file__)
    released = set((source.parent / "files" / "flags.txt").read_text().split())
    used = set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", source.read_text("utf-8")))
    assert len(released) == count and released - used <= {"-h", "--help"}
