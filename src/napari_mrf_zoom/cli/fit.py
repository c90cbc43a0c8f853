"""``mrf-zoom fit``."""

import argparse
import contextlib
import time
from pathlib import Path

from ..diagnostics.figure import save_figure
from ..io.formats import split_name
from ..maps import Maps
from ..pipeline import Protocol, Run, Scan, open_scan
from ..pipeline.document import SPATIAL, to_json
from ..pipeline.run import for_other_scans
from ..pipeline.scan import input_files, schedule_of
from ..pipeline.study import Entry, State, fit_study
from . import flags
from .messages import describe_error, describe_maps, describe_scan, describe_study, say
from .outputs import check_maps, check_output, check_picture
from .progress import commentary
from .remote import workers

HELP = "fit stacks, and save their maps"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s STACK [STACK ...] -o OUT [options]"
    add = parser.add_argument
    add(
        "stacks",
        nargs="+",
        action=flags.Files,
        metavar="STACK",
        help="a NumPy, MATLAB, HDF5, ISMRMRD, NIfTI, BART, TIFF or Zarr file, a folder, "
        "or a raw scan",
    )
    add(
        "-o",
        "--output",
        metavar="OUT",
        help="a .npz or .mat file, or a folder for NIfTI files as a BIDS derivative",
    )
    add(
        "--png",
        metavar="FILE",
        help="also draw the middle slice; {name} in the file's name is replaced by the scan's",
    )
    add(
        "--save-protocol",
        metavar="FILE",
        help="save the settings as a JSON file; without -o, nothing is fitted",
    )
    flags.add_common(parser, "--protocol", "--overwrite", "--quiet")
    flags.add_arguments(parser)

    where = parser.add_argument_group("where to compute").add_mutually_exclusive_group()
    flags.add_common(where, "--threads")
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="a dask scheduler whose workers can read STACK"
    )


def run(options: argparse.Namespace) -> int:
    if options.output is None and (options.png or not options.save_protocol):
        options.usage_error("the following arguments are required: -o/--output")
    protocol = flags.protocol_from(options, options.stacks)
    into_folder = options.output and Path(options.output).suffix.lower() not in (".npz", ".mat")
    if len(options.stacks) > 1 or (options.protocol and into_folder):
        if options.output and not into_folder:
            raise ValueError(
                f"{options.output} can hold one scan's maps, but {len(options.stacks)} stacks are "
                "given. Name a folder with -o."
            )
        return _fit_study(protocol, options)
    _fit_one(protocol, options)
    return 0


def _fit_one(protocol: Protocol, options: argparse.Namespace) -> None:
    started = time.perf_counter()
    scan = open_scan(protocol, options.stacks[0])
    schedule_of(scan)
    picture = _picture(options, split_name(scan.files[0])[0])
    if options.output:
        inputs = [*scan.files, *input_files(protocol, scan).values(), *(options.schedule or ())]
        check_output(options.output, True, inputs)
        check_maps(options.output, scan.sources, options.overwrite)
        check_picture(picture, options.overwrite)
    if options.save_protocol:
        Run(protocol, scan).prepare()  # A protocol that cannot serve its own scan is not kept.
        _save_protocol(for_other_scans(protocol, scan), options)
    if not options.output:
        return say(describe_scan(scan, options.schedule, options.quiet))
    maps = _fit(protocol, scan, options)
    maps.save(options.output)
    _draw(maps, picture, scan)
    if not options.quiet:
        print(describe_maps(maps))
        print(f"Saved {options.output} after {time.perf_counter() - started:.1f} s")


def _fit_study(protocol: Protocol, options: argparse.Namespace) -> int:
    if options.png and "{name}" not in options.png and len(options.stacks) > 1:
        raise ValueError("--png names one file for several scans. Write {name} in it.")
    if options.save_protocol:
        _save_protocol(protocol, options)
    if not options.output:
        return 0

    def fit(entry: Entry, scan: Scan) -> Maps:
        say(f"\n{entry.path} → {entry.name}")
        check_picture(picture := _picture(options, entry.name), options.overwrite)
        maps = _fit(protocol, scan, options)
        _draw(maps, picture, scan)
        return maps

    entries = []
    for entry in fit_study(protocol, options.stacks, options.output, fit, options.overwrite):
        entries.append(entry)
        if entry.error is not None:
            say(f"mrf-zoom: error: {entry.path}: {describe_error(entry.error)}")
    print(f"\n{describe_study(entries, options.output)}")
    return int(any(entry.state is State.FAILED for entry in entries))


def _fit(protocol: Protocol, scan: Scan, options: argparse.Namespace) -> Maps:
    say(describe_scan(scan, options.schedule, options.quiet))
    cluster = workers(options.scheduler, scan.sources) if options.scheduler else None
    with (
        cluster or contextlib.nullcontext() as remote,
        commentary(options.quiet, scan.all_notes) as watch,
    ):
        return Run(protocol, scan, remote=remote).execute(watch, options.threads)


def _save_protocol(protocol: Protocol, options: argparse.Namespace) -> None:
    path = Path(options.save_protocol).expanduser()
    check_output(path, options.overwrite or _holds(path, protocol), options.schedule or ())
    protocol.save(path)
    if not options.quiet:
        print(f"Saved the protocol {path}")
        for name, what in SPATIAL.items():
            if isinstance(value := getattr(protocol, name), str):
                print(f"  Each scan's {what}: {value}")


def _holds(path: Path, protocol: Protocol) -> bool:
    """Whether a file is this very protocol, as when a command is repeated."""
    try:
        saved = to_json(Protocol.load(path))
    except (ValueError, FileNotFoundError):
        return False
    ignored = ("schedule_notes", "mentions")
    return all(saved[key] == v for key, v in to_json(protocol).items() if key not in ignored)


def _picture(options: argparse.Namespace, name: str) -> Path | None:
    return Path(options.png.replace("{name}", name)) if options.png else None


def _draw(maps: Maps, picture: Path | None, scan: Scan) -> None:
    if picture is not None:
        save_figure(maps, picture, scan.stack.truth if scan.stack else {})
