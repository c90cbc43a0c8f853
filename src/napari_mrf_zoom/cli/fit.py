"""``mrf-zoom fit``."""

import argparse
import dataclasses
import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from ..fitting import DEFAULT_DF, DEFAULT_T1, DEFAULT_T2, Job, kernels_are_cached
from ..masking import automatic_mask
from ..physics import Schedule
from ..search import PaperZoom, Range
from . import reading
from .figure import save_figure
from .messages import FLAGS, describe_maps, note_lines, progress_bar, say
from .remote import Runner, workers

HELP = "fit a stack, and save its maps"
_RANGES = {"t1": (DEFAULT_T1, "ms"), "t2": (DEFAULT_T2, "ms"), "df": (DEFAULT_DF, "Hz")}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "stack",
        metavar="STACK",
        help="a NumPy, MATLAB, HDF5, ISMRMRD, NIfTI, BART, TIFF or Zarr file",
    )
    add(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help="a .npz or .mat file, or a folder for NIfTI files as a BIDS derivative",
    )
    add("--png", type=Path, metavar="FILE", help="also draw the middle slice of the maps")
    add("--overwrite", action="store_true", help="replace existing maps")
    add("-q", "--quiet", action="store_true", help="print only notes, warnings and errors")

    group = parser.add_argument_group("search")
    add, exclusive = group.add_argument, group.add_mutually_exclusive_group().add_argument
    for name, (default, unit) in _RANGES.items():
        (exclusive if name == "df" else add)(
            f"--{name}",
            nargs=3,
            type=float,
            metavar=("MIN", "MAX", "STEP"),
            help=f"in {unit} (default: {default.min:g} {default.max:g} {default.step:g})",
        )
    exclusive("--df-map", metavar="FILE[:NAME]|HZ", help="a known df, in place of the range")
    add(
        "--b1",
        metavar="FILE[:NAME]|FACTOR|none",
        help="scales the flips: near 1, or in percent (default: the stack's own, else none)",
    )
    add(
        "--mask",
        metavar="FILE[:NAME]|auto|none",
        help="'auto' leaves out the background (default: the stack's own, else none)",
    )
    add("--omega", type=float, metavar="HZ", help="spacing of the df lobes (default: from the TRs)")
    add(
        "--smoothing",
        type=int,
        default=0,
        metavar="POINTS",
        help="temporal Gaussian on data and model: 0, 3, 5... (default: 0)",
    )
    add("--method", choices=("zoom", "exhaustive", "paper"), default="zoom", help="(default: zoom)")
    add("--no-check", action="store_true", help="do not test the schedule against the data")

    add = parser.add_argument_group("options of --method paper").add_argument
    add("--dictionary", choices=("none", "df", "full"), help="what to simulate first (default: df)")
    add("--neighbours", action="store_true", default=None, help="start from the preceding voxel")
    add("--start", nargs=2, type=float, metavar=("T1", "T2"), help="in ms (default: 1000 500)")
    reading.add_arguments(parser)

    add = parser.add_argument_group("where to compute").add_mutually_exclusive_group().add_argument
    add("--threads", type=int, metavar="N", help="(default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="a dask scheduler whose workers can read STACK")


def run(options: argparse.Namespace) -> None:
    started = time.perf_counter()
    search: dict[str, Any] = {name: _range(name, getattr(options, name)) for name in _RANGES}
    method = _method(options)
    stack = reading.read_stack(options.stack, options)
    if stack.schedule is None:
        raise ValueError(
            f"{stack.path.name} has no schedule, in it or beside it. Give one with --schedule FILE."
        )
    sources = [str(path) for path in stack.sources]
    _check_spares_inputs(options, stack)
    check_free(options.output, options.png, sources, options.overwrite)
    if options.df and stack.schedule.sequence == "fisp":
        say("warning: FISP does not encode df, so --df has no effect.")
    notes = [*stack.notes, *stack.schedule_notes]
    for line in note_lines(notes) if options.quiet else reading.describe_stack(stack):
        say(line)
    shown = len(notes)

    with workers(options.scheduler, stack) as (data, runner):
        known = {"basis": stack.basis, "b1": _b1(options.b1, stack, notes)}
        known["mask"] = _mask(options.mask, stack, runner, notes)
        df = search["df"] if options.df_map is None else _number_or_map(options.df_map, stack, "df")
        job = Job(
            data, stack.schedule, **(search | {"df": df}), **known,
            omega=options.omega, smoothing=options.smoothing, method=method,
        )  # fmt: skip
        early = job.maps.notes
        for line in note_lines([*notes[shown:], *early]):
            say(line)
        if not options.quiet and not options.scheduler:
            announce_compilation()
        warnings = [] if options.no_check else _check(stack, runner, search | {"df": df} | known)
        for warning in warnings:
            say(f"warning: {warning}")
        with progress_bar(options.quiet) as progress:
            maps = job.run(options.threads, progress)

    for warning in maps.notes[len(early) :]:
        say(f"warning: {warning}")
    maps.affine, maps.notes = stack.affine, (*notes, *maps.notes, *warnings)
    maps.settings |= {"sources": sources, "format": stack.format}
    maps.save(options.output)
    if options.png:
        save_figure(maps, options.png, stack.truth)
    if not options.quiet:
        print(describe_maps(maps))
        print(f"Saved {options.output} after {time.perf_counter() - started:.1f} s")


def announce_compilation() -> None:
    if not kernels_are_cached():
        say("First use: compiling for this machine. Later fits of this kind start at once.")


def check_free(output: Any, picture: Path | None, sources: list[str], overwrite: bool) -> None:
    """Find out before the fit whether its results can be saved."""
    taken = io.replaced_by_saving(output, sources)
    if picture and (picture.suffix.lower() != ".png" or picture.is_dir()):
        raise ValueError(f"--png is {picture}. Name a file that ends in .png.")
    if not overwrite and (taken := taken or (picture if picture and picture.exists() else None)):
        raise ValueError(f"{taken} exists. Choose another name, or give --overwrite to replace it.")


def _check_spares_inputs(options: argparse.Namespace, stack: io.Stack) -> None:
    named = (options.basis, options.b1, options.mask, options.df_map)
    inputs: list[Any] = [
        *stack.sources,
        *stack.schedule_files,
        *(reading.split_name(n)[0] for n in named if n),
    ]
    output = Path(options.output).expanduser()
    if output.exists() and any(os.path.exists(path) and output.samefile(path) for path in inputs):
        raise ValueError(
            f"{options.output} is an input of this fit. Choose another name for the maps."
        )


def _range(name: str, numbers: list[float] | None) -> Range:
    try:
        return _RANGES[name][0] if numbers is None else Range(*numbers)
    except ValueError as error:
        raise ValueError(f"--{name}: {error}") from None


def _method(options: argparse.Namespace) -> str | PaperZoom:
    given = {name: getattr(options, name) for name in ("dictionary", "neighbours", "start")}
    given = {name: value for name, value in given.items() if value is not None}
    if given and options.method != "paper":
        raise ValueError(
            f"--{next(iter(given))} belongs to the published recipe. Add --method paper."
        )
    return PaperZoom(**given) if options.method == "paper" else options.method


def _number_or_map(argument: str, stack: io.Stack, kind: str) -> Any:
    try:
        return float(argument)
    except ValueError:
        return reading.read_named(io.read_map, argument, like=stack, kind=kind)


def _b1(argument: str | None, stack: io.Stack, notes: list[str]) -> Any:
    if argument is None and stack.b1 is not None:
        notes.append(f"The B1 in {stack.path.name} is used.")
        return stack.b1
    return None if argument in (None, "none") else _number_or_map(argument or "", stack, "b1")


def _mask(argument: str | None, stack: io.Stack, runner: Runner, notes: list[str]) -> Any:
    if argument is None and stack.mask is not None:
        notes.append(f"The mask in {stack.path.name} is used.")
        return stack.mask
    if argument is None or argument == "none":
        return None
    if argument == "auto":
        return runner(automatic_mask, stack.data)
    return reading.read_named(io.read_map, argument, like=stack, kind="mask")


def _check(stack: io.Stack, runner: Runner, keywords: dict[str, Any]) -> list[str]:
    from ..diagnostics.schedule_check import check_schedule

    report = runner(check_schedule, stack.data, stack.schedule, **keywords)
    if report.ok:
        return []
    if report.suggestion is None or stack.schedule is None:
        return [str(report)]
    return [f"{report} {_how_to_apply(stack.schedule, report.suggestion)}"]


def _how_to_apply(stated: Schedule, suggested: Schedule) -> str:
    flags = []
    for name in (field.name for field in dataclasses.fields(Schedule)):
        value = getattr(suggested, name)
        if np.array_equal(value, getattr(stated, name)):
            continue
        if isinstance(value, bool):
            flags.append(f"--{'' if value else 'no-'}{name}")
        elif np.ndim(value) == 0:
            flags.append(f"{FLAGS[name]} {str(value).lower()}")
        elif name == "phase_deg" and np.array_equal(value, np.resize(value[:4], len(value))):
            cycle = value[:2] if np.array_equal(value[:2], value[2:4]) else value[:4]
            flags.append(f"--phase={','.join(f'{phase:g}' for phase in cycle)}")
        else:
            return "To try that, change the schedule's file."
    return f"To try that, add {' '.join(flags)}"
