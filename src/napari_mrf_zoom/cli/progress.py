"""What the terminal shows while a run works."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Any, Self

from ..pipeline import Run, Stage
from ..simd.compiling import is_compiling
from .flags import how_to_try
from .messages import note_lines, say

_BARS = {
    Stage.RECONSTRUCTING: "",
    Stage.SETTING_UP: "",
    Stage.FITTING: " voxels",
}  # and what they count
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

    def look_out() -> None:
        while not finished.wait(_POLL_S):
            if is_compiling():
                from tqdm import tqdm

                tqdm.write(_COMPILING, sys.stderr)  # above any bar
                return

    thread = threading.Thread(target=look_out, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


class Commentary:
    """Watches a run, and prints each note once, and progress bars.

    ``shown`` are notes that have been printed already.
    """

    def __init__(self, quiet: bool, shown: tuple[str, ...] = ()) -> None:
        self._quiet, self._shown = quiet, set(shown)
        self._stage: Stage | None = None
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._close_bar()

    def __call__(self, run: Run) -> None:
        if run.stage is not self._stage:
            self._close_bar()
            self._stage = run.stage
            self.say_notes(run)
        if run.stage in _BARS and run.total and not self._quiet:
            if self._bar is None:
                self._bar = new_bar(run.stage.value, run.total, _BARS[run.stage])
            self._bar.total = run.total
            self._bar.update(run.done - self._bar.n)

    def say_notes(self, run: Run) -> None:
        """Print the notes that are new, each with the flags for what it suggests."""
        changes = dict(run.suggestions)
        for note in run.notes:
            if note not in self._shown:
                self._shown.add(note)
                [line] = note_lines([note], "suggestion" if note in changes else "  note")
                if note in changes and run.maps is not None:
                    line = f"{line} {how_to_try(changes[note], run.maps.schedule)}"
                say(line)

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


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
