"""What the terminal shows while a run works."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from ..pipeline import Run, Stage
from ..simd.compiling import is_compiling
from .flags import how_to_try
from .messages import note_lines, say

#: The stages that have a bar, and what it counts.
_BARS = {Stage.RECONSTRUCTING: "", Stage.SETTING_UP: "", Stage.FITTING: " voxels"}
_LOG_INTERVAL_S = 10
_POLL_S = 0.2
_COMPILING = (
    "First use: compiling for this machine. Later fits of this kind start at once, and "
    "'mrf-zoom compile' prepares all other kinds."
)


@contextlib.contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say once that the compiler is at work. A thread looks out, for this one may be compiling."""
    finished = threading.Event()

    def poll() -> None:
        while not finished.wait(_POLL_S):
            if is_compiling():
                from tqdm import tqdm

                tqdm.write(_COMPILING, sys.stderr)  # above any bar
                return

    thread = threading.Thread(target=poll, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


@contextlib.contextmanager
def commentary(quiet: bool, shown: tuple[str, ...] = ()) -> Iterator[Callable[[Run], None]]:
    """A run's ``watch``, which prints progress bars, and each note that has not been ``shown``."""
    stage, bar, said = None, None, set(shown)

    def watch(run: Run) -> None:
        nonlocal stage, bar
        if run.stage is not stage:
            open_bar.close()
            stage, bar = run.stage, None
            say(*(_with_remedy(note, run) for note in run.notes if note not in said))
            said.update(run.notes)
        if run.stage in _BARS and run.total and not quiet:
            if bar is None:
                bar = open_bar.enter_context(new_bar(run.stage.value, run.total, _BARS[run.stage]))
            bar.total = run.total
            bar.update(run.done - bar.n)

    with contextlib.ExitStack() as open_bar:
        yield watch


def _with_remedy(note: str, run: Run) -> str:
    """A note's line, with the flags for what it suggests."""
    changes = dict(run.suggestions).get(note)
    if changes is None or run.maps is None:
        return note_lines([note])[0]
    return f"{note_lines([note], 'suggestion')[0]} {how_to_try(changes, run.maps.schedule)}"


def new_bar(title: str, total: int, unit: str, hidden: bool = False) -> Any:
    from tqdm import tqdm

    interval = 0.1 if sys.stderr.isatty() else _LOG_INTERVAL_S
    layout = None if unit else "{l_bar}{bar}| [{elapsed}<{remaining}]"
    return tqdm(
        desc=title,
        total=total,
        disable=hidden,
        unit=unit,
        bar_format=layout,
        mininterval=interval,
        miniters=0,
    )
