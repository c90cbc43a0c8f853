"""A fit on its thread, as the window follows it: its maps so far, and its state in words."""

import math
import time
import weakref
from collections.abc import Iterator

import numpy as np
from napari import Viewer

from ...fitting import Progress
from ...maps import STATUS_WORDS, Maps, Status
from ...pipeline import Stage
from ...simd.compiling import is_compiling
from ..display import layers
from ..display.result import Result
from ..state.entry import FitReport
from ..state.layer_fit import LayerFit
from ..wording import COMPILING
from .background import Cancelled

_REFRESH_S = 0.3
_FIRST_REFRESH_S = 1.0  # drawing would only slow a fit that ends sooner


class FitProgress:
    """``work`` is for its thread, and all else for the GUI's."""

    def __init__(self, viewer: Viewer, fit: LayerFit) -> None:
        self._viewer, self._fit, self._run = viewer, fit, fit.run
        self._before = layers.result_of(viewer, fit.key)
        self._continues = fit.continues(self._before)
        self._result: Result | None = None
        self._adding: Iterator[None] | None = None
        self._started, self._took = time.monotonic(), 0.0
        self._first_progress: tuple[float, int] | None = None
        self._next_refresh: float | None = None

    def work(self, progress: Progress) -> None:
        self._run.execute(lambda run: progress(run.done, run.total))
        self._took = time.monotonic() - self._started

    def so_far(self) -> FitReport:
        run, now = self._run, time.monotonic()
        stage, done, total = run.stage, run.done, run.total
        text = f"{stage.value}… {now - self._started:.0f} s"
        if stage is Stage.FITTING and done:
            since, done_then = self._first_progress = self._first_progress or (now, done)
            text = "Fitting…"
            if done_then < done < total:
                left = (now - since) * (total - done) / (done - done_then)
                text = f"Fitting: {done / total:.0%} done, about {_duration(math.ceil(left))} left."
        if is_compiling():
            text += f"\n{COMPILING}"
        has_bar = stage in (Stage.RECONSTRUCTING, Stage.SETTING_UP, Stage.FITTING) and total
        return FitReport(text, notes=run.notes, done=done / total if has_bar else 0.0)

    def draw(self, finished: bool) -> bool:
        """Show the maps so far, now and then. True while layers are being added."""
        run, now = self._run, time.monotonic()
        if self._fit.show_images():
            self._viewer.dims.set_current_step(0, 0)  # The first coefficient shows the anatomy.
        if run.stage not in (Stage.FITTING, Stage.DONE):
            return False
        self._next_refresh = self._next_refresh or now + _FIRST_REFRESH_S
        is_due = run.done and now >= self._next_refresh
        if (self._continues and run.only) or not (finished or is_due):
            return False
        for _ in self._layers():
            return True
        if not finished and self._result is not None:
            layers.refresh(self._viewer, self._result)
            self._next_refresh = time.monotonic() + max(_REFRESH_S, 10 * (time.monotonic() - now))
        return False

    def end(self, error: Exception | None) -> FitReport:
        """Show what there is, unless an earlier result is worth more, and say how it went."""
        run, before = self._run, self._before
        fitted = 0 if run.maps is None else int(np.isfinite(run.maps.t1).sum())
        lines = [f"Fitted {fitted:,} voxels in {_duration(self._took)}."]
        if error is not None:
            kept = f" {fitted:,} voxels are kept, and the rest marked as not fitted." * bool(fitted)
            lines = [f"Cancelled.{kept}" * isinstance(error, Cancelled)]
        if run.maps is not None and (fitted or error is None):
            if before is not None and self._continues:
                earlier = self._fit.keep(before)
                lines[0] += f" {earlier:,} more are kept from before." * bool(earlier)
            elif before is not None and run.only:
                lines[0] += " The earlier maps had other settings, and were replaced."
            list(self._layers())
            assert self._result is not None
            layers.refresh(self._viewer, self._result)
            lines.append(_flagged(run.maps))
        shown = self._result or before
        return FitReport(
            "\n".join(filter(None, lines)),
            None if isinstance(error, Cancelled) else error,
            self._result.maps.notes if self._result else before.maps.notes if before else (),
            run.suggestions if self._result else (),
            weakref.ref(shown) if shown else None,
            1.0 if error is None else 0.0,
        )

    def _layers(self) -> Iterator[None]:
        """After the first time, a map that the user deleted stays deleted."""
        if self._adding is None:
            self._result = self._fit.result()
            assert self._result is not None
            self._adding = layers.show(self._viewer, self._result)
        return self._adding


def _flagged(maps: Maps) -> str:
    counts = {
        words: np.count_nonzero(maps.status & int(flag))
        for flag, words in STATUS_WORDS.items()
        if flag not in (Status.MASKED, Status.NOT_FITTED)
    }
    listed = "; ".join(f"{words} ({count:,})" for words, count in counts.items() if count)
    return listed and f"Flagged in the Status map: {listed}."


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.{1 if seconds < 10 and seconds % 1 else 0}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
