"""What the commands print. Results go to standard output, and all else to standard error."""

import contextlib
import re
import sys
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..maps import STATUS_WORDS, Maps
from ..physics import Schedule

#: The flag for each keyword that the library's messages write as ``keyword=``.
FLAGS = {
    "flip_deg": "--flip",
    "tr_ms": "--tr",
    "te_ms": "--te",
    "ti_ms": "--ti",
    "phase_deg": "--phase",
    "rf_duration_ms": "--rf-duration",
    "nominal_flip_deg": "--nominal-flip",
    "base_tr_ms": "--base-tr",
    "base_te_ms": "--base-te",
    "time_axis": "--time-axis",
    **{name: f"--{name}" for name in ("sequence", "units", "columns", "variable", "parts")},
    **{name: f"--{name}" for name in ("conjugate", "demodulated")},
}


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def with_flags(text: str) -> str:
    def flag(match: re.Match[str]) -> str:
        return FLAGS[match[1]] + " " * bool(match[2])

    return re.sub(rf"\b({'|'.join(FLAGS)})=(?!True|False)(?=([^\s.,]?))", flag, text)


def describe_error(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return f"Out of memory. {error}".strip()
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return with_flags(str(error))


def note_lines(notes: Iterable[str]) -> list[str]:
    return [f"  note: {with_flags(note)}" for note in notes]


def describe_schedule(schedule: Schedule) -> str:
    def span(values: object) -> str:
        low, high = (f"{extreme(np.asarray(values)):.4g}" for extreme in (np.min, np.max))
        return low if low == high else f"{low} to {high}"

    name = {"bssfp": "balanced SSFP", "fisp": "FISP"}[schedule.sequence]
    pulses = f" of {schedule.pulses} pulses" if schedule.pulses != schedule.frames else ""
    inversion = "no inversion" if schedule.ti_ms is None else f"TI {schedule.ti_ms:g} ms"
    duration = schedule.rf_duration_ms
    return (
        f"{name}, {schedule.frames} frames{pulses}, {inversion}, "
        f"{'' if schedule.demodulated else 'not '}demodulated"
        f"{', conjugate' if schedule.conjugate else ''}\n"
        f"  flip {span(schedule.flip_deg)}°, RF phase {span(schedule.phase_deg)}°, "
        f"TR {span(schedule.tr_ms)} ms, TE {span(schedule.te_ms)} ms"
        + (f", pulses of {span(duration)} ms" if np.any(duration) else "")
    )


def describe_maps(maps: Maps) -> str:
    fitted = np.isfinite(maps.cc)
    lines = [f"{fitted.sum():,} of {fitted.size:,} voxels fitted, shape {fitted.shape}"]
    for name, label in {"t1": "T1 (ms)", "t2": "T2 (ms)", "df": "df (Hz)", "cc": "CC"}.items():
        values = getattr(maps, name)[np.isfinite(getattr(maps, name))]
        if values.size:
            low, median, high = np.percentile(values, (25, 50, 75))
            lines.append(f"  {label:8} median {median:.4g}, quartiles {low:.4g} and {high:.4g}")
    for flag, words in STATUS_WORDS.items():
        if count := np.count_nonzero(maps.status & np.uint16(flag)):
            lines.append(f"  {count:,} voxel{'s' if count > 1 else ''}: {words}")
    return "\n".join(lines)


@contextlib.contextmanager
def progress_bar(quiet: bool) -> Iterator[Callable[[int, int], None]]:
    """A callback for ``fit``. A log file gets an update every 10 seconds."""
    from tqdm import tqdm

    interval = 0.1 if sys.stderr.isatty() else 10
    with tqdm(
        desc="Fitting", unit=" voxels", disable=quiet, mininterval=interval, miniters=0, delay=1e-9
    ) as bar:

        def update(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield update
