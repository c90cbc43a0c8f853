"""``mrf-zoom phantom``."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import io
from ..diagnostics.figure import is_oriented
from ..diagnostics.phantom_report import Report, compare, find_spheres, report_files, save_report
from ..diagnostics.regions import read_labels
from ..io.orientation import upright
from ..io.references import Reference, nist_reference, read_reference
from ..io.references.nist import PLATES
from ..maps import Maps
from ..notes import Caution, cautions, message_of
from .flags import add_common
from .messages import note_lines, say
from .outputs import check_output

HELP = "compare saved maps with the reference values of a phantom"
_CONDITIONS = ("serial", "field", "temperature")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("maps", type=Path, help="maps that mrf-zoom fit or the widget saved")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="write report.csv and report.png, given either name; report.pdf gives a PDF page",
    )
    add_common(parser, "--overwrite")
    add = parser.add_argument_group("the ISMRM/NIST system phantom").add_argument
    add("--nist", type=str.lower, choices=PLATES, help="the plate that was scanned")
    add("--serial", metavar="NUMBER", help="the phantom's serial number, such as 130-0085 or 85")
    add("--field", type=float, metavar="TESLA", help="the scanner's field strength")
    add("--temperature", type=float, metavar="CELSIUS", help="the phantom's temperature")
    add = parser.add_argument_group("any phantom").add_argument
    add("--labels", type=Path, metavar="FILE", help="an image in which each region has a number")
    add("--reference", type=Path, metavar="FILE", help="a table of label, t1_ms and t2_ms")


def run(options: argparse.Namespace) -> None:
    reference = _reference(options)
    for file in report_files(options.output) if options.output else ():
        check_output(file, options.overwrite, (options.labels, options.reference))
    maps = io.load_maps(options.maps)
    try:
        if options.labels:
            labels, notes = _read_labels(options.labels, maps)
        else:
            labels, notes = find_spheres(maps, options.nist)
        report = compare(maps, labels, reference, notes)
    except ValueError as error:
        raise ValueError(f"{options.maps.name}: " + message_of(error)) from error
    say(*note_lines([*report.notes, *cautions(maps.notes)]))
    print(f"Reference: {reference.source}", *_table(report), *report.summary(), sep="\n")
    if options.output:
        table, page = save_report(report, options.output, options.maps.name)
        print(f"Saved {table} and {page}")


def _reference(options: argparse.Namespace) -> Reference:
    given = [f"--{name}" for name in _CONDITIONS if getattr(options, name) is not None]
    missing = [f"--{name}" for name in _CONDITIONS if getattr(options, name) is None]
    if not (options.nist or (options.labels and options.reference)):
        raise ValueError(
            "Give --nist for the ISMRM/NIST phantom, or --labels and --reference for another one."
        )
    if options.reference and given:
        raise ValueError(
            f"--reference takes the place of the published values. Leave out {', '.join(given)}."
        )
    if options.reference:
        return read_reference(options.reference)
    if missing:
        raise ValueError(
            "The reference values depend on the phantom's serial number, the field strength and "
            f"the temperature, and none of them is guessed. Give {', '.join(missing)}."
        )
    return nist_reference(options.nist, options.serial, options.field, options.temperature)


def _read_labels(path: Path, maps: Maps) -> tuple[NDArray[Any], tuple[str, ...]]:
    """napari saves a Labels layer as a TIFF with no position, in the order on screen."""
    labels, notes = read_labels(path, maps)
    if is_oriented(maps) and maps.affine is not None and path.suffix.lower() in (".tif", ".tiff"):
        shown = upright(maps.affine, labels.shape)[0].to_screen(labels)
        if not np.array_equal(shown.squeeze(), labels.squeeze()):
            doubt = (
                f"{path.name} is taken to be in the voxel order of the maps' file, but napari "
                "shows and saves these maps' layers turned. Check the regions on the page."
            )
            notes = (*notes, Caution(doubt))
    return labels, notes


def _table(report: Report) -> list[str]:
    lines = ["Sphere   T1 (ms)  reference     bias   T2 (ms)  reference     bias"]
    for row in report.rows:
        cells = (
            f"{row[f'{name}_median']:10.1f} {row[f'{name}_reference']:10.1f} "
            f"{row[f'{name}_bias_percent']:+z7.1f}%"
            for name in ("t1", "t2")
        )
        lines.append(f"{row['sphere']:6}{''.join(cells)}  {row['note']}".rstrip())
    return lines
