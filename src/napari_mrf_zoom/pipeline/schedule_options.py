"""The keywords of ``read_schedule``, as the command line and the widget offer them."""

import functools
from collections.abc import Callable

from .. import io
from ..physics import MODELS
from .options import SCHEDULE, Option


def or_none(convert: Callable[[str], object]) -> Callable[[str], object]:
    def read(word: str) -> object:
        return None if word.lower() == "none" else convert(word)

    read.__name__ = convert.__name__  # argparse names it in its error
    return read


def numbers(word: str) -> list[float]:
    return [float(each) for each in word.split(",")]


def times(word: str) -> float | str:
    """One time, for the first pulse, or a text of times and pulses for ``read_schedule``."""
    return word if "@" in word else float(word)


def heartbeats(word: str) -> float | list[float]:
    return numbers(word) if "," in word else float(word)


_option = functools.partial(Option, SCHEDULE)
_number = functools.partial(_option, convert=float)
_count = functools.partial(_option, convert=int)
_number_or_none = functools.partial(_option, convert=or_none(float))
_times = functools.partial(_option, convert=or_none(times))
_TIMES = "MS[@PULSE,...]"

SCHEDULE_OPTIONS = {
    "sequence": _option(
        "Sequence",
        {name: model.label for name, model in MODELS.items()},
        "balanced SSFP, or FISP, which is spoiled in each TR and does not encode df (default: the "
        "file's, else bSSFP)",
        convert=str.lower,
    ),
    "ti_ms": _times(
        "TI (ms)",
        _TIMES,
        "the time from the inversion to the pulse, or 'none' for no inversion",
        "the file's, else 0 before pulse 1",
    ),
    "phase_deg": _option(
        "RF phase (°)",
        "DEG[,DEG...]",
        "the RF phase, or a cycle that repeats, such as 0,180",
        "the file's, else 0",
        numbers,
    ),
    "te_ms": _number("TE (ms)", "MS", "one echo time for all pulses", "the file's, else TR/2"),
    "tr_ms": _number("TR (ms)", "MS", "one repetition time for all pulses"),
    "flip_deg": _number("Flip (°)", "DEG", "one flip angle for all pulses"),
    "rf_duration_ms": _number(
        "RF duration (ms)", "MS", "the pulses' length; 0 is a hard pulse", "the file's, else 0"
    ),
    "rf_shape": _option(
        "Slice profile",
        "sinc:TBW|FILE|none",
        "the pulse that selects the slice: 'sinc:4', a file of samples, or 'none' for no profile",
    ),
    "rf_centre": _number_or_none(
        "RF centre", "FRACTION", "the fraction of a shaped pulse that lies before its nominal time"
    ),
    "slab": _option("3D slab", None, "voxels see only the centre of the profile, as in a 3D scan"),
    "spoiler_turns": _number_or_none(
        "Spoiler (turns)",
        "TURNS",
        "the spoiler's dephasing across the slice in one TR, or 'none' for an ideal spoiler",
    ),
    "spoiler_per_mm": _number_or_none(
        "Spoiler (per mm)",
        "TURNS",
        "the spoiler's turns per mm in one TR, along all axes together; diffusion needs them",
    ),
    "inversion_efficiency": _number(
        "Inv. efficiency",
        "FRACTION",
        "the fraction of Mz that an inversion inverts",
        "the file's, else 1",
    ),
    "t2_prep_ms": _times(
        "T2 preparations",
        _TIMES,
        "40@101,80@201 is 40 ms before pulse 101 and 80 ms before pulse 201; 'none' removes them",
    ),
    "saturation_ms": _times(
        "Saturations",
        _TIMES,
        "the time from each saturation to its pulse, such as 300@101; 'none' removes them",
    ),
    "recovery_ms": _number_or_none(
        "Recovery (ms)", "MS", "the train repeats after this wait; 'none' is a single train"
    ),
    "demodulated": _option("Demodulated", None, "whether the receiver follows the RF phase"),
    "conjugate": _option("Conjugate", None, "whether the data is the model's complex conjugate"),
    "acquired": _option(
        "Acquired",
        None,
        "take every pulse to give a frame, even one that looks like a pause",
        flag="all-acquired",
    ),
    "nominal_flip_deg": _number(
        "Nominal flip (°)", "DEG", "the nominal flip angle, if the file holds fractions of it"
    ),
    "base_tr_ms": _number(
        "Base TR (ms)", "MS", "the base TR, if the file holds only the time added to it"
    ),
    "base_te_ms": _number(
        "Base TE (ms)", "MS", "the base TE, if the file holds only the time added to it"
    ),
    "rr_ms": _option(
        "Heartbeat (ms)",
        "MS[,MS...]",
        "Pulseq: the time between heartbeats, as one number or one for each beat",
        convert=heartbeats,
    ),
    "field_t": _number("Field (T)", "TESLA", "Pulseq: the field strength, for offsets in ppm"),
    "soft_delays_ms": _option(
        "Soft delays (ms)",
        "NAME=MS,...",
        "Pulseq: the soft delays that were set on the scanner, such as TE=3,TI=20",
    ),
    "repetitions": _count(
        "Repetitions", "N", "Pulseq: how often the train is played; 1 makes every readout a frame"
    ),
    "train": _count("Train", "N", "the train to use if the file holds several, counted from 0"),
    "first_frames": _count("First frames", "N", "the frames of a scan that was stopped early"),
    "first_row": _option(
        "First row",
        io.FIRST_ROWS,
        "how to read a first flip of 150° or more, which is usually the inversion",
        "automatic",
    ),
    "units": _option(
        "Units", "UNITS", "the units of values that state none: 'rad,s', or 'flip=rad,tr=s'"
    ),
    "columns": _option(
        "Columns", "NAMES", "the columns of a table without a header: 'flip,phase,tr,te'"
    ),
    "variable": _option(
        "Variable",
        "NAMES",
        "the variable or struct to use, if several could be the schedule",
        flag="schedule-variable",
    ),
}
