"""``mrf-zoom regions``."""

import argparse
from pathlib import Path

from .. import io
from ..diagnostics.regions import Row, read_labels, region_table, write_csv
from ..pipeline.patterns import find
from .flags import Files, add_common
from .messages import describe_error, note_lines, say
from .outputs import check_output

HELP = "measure labelled regions in saved maps, and write one table for all scans"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "maps",
        nargs="+",
        action=Files,
        metavar="MAPS",
        help="saved maps: .npz or .mat files, or BIDS folders",
    )
    add(
        "--labels",
        required=True,
        metavar="FILE[:NAME]",
        help="an image with a whole number for each region, or a pattern that finds each scan's "
        "own, such as {name}_labels.nii.gz",
    )
    add("-o", "--output", required=True, type=Path, metavar="CSV", help="the table to write")
    add_common(parser, "--overwrite")


def run(options: argparse.Namespace) -> int:
    """A scan that cannot be measured is reported, and the others still go into the table."""
    output = options.output.expanduser()
    if output.suffix.lower() != ".csv":
        raise ValueError(f"The table cannot be saved as {output.name}. Name a .csv file.")
    check_output(output, options.overwrite)
    files = [file for path in options.maps for file in io.saved_scans(path) or [Path(path)]]
    rows, failed = [], 0
    for file in files:
        try:
            rows += _measure(file, options.labels)
        except (ValueError, OSError) as error:
            say(f"mrf-zoom: error: {file}: {describe_error(error)}")
            failed += 1
    if rows:
        write_csv(output, rows)
        print(f"Saved {output}: {len(rows)} rows, from {len(files) - failed} of {len(files)} scans")
    return int(failed > 0)


def _measure(file: Path, pattern: str) -> list[Row]:
    maps = io.load_maps(file)
    sources = maps.settings.get("sources") or [str(file.absolute())]
    path, variable = find(pattern, Path(sources[0]), "labels")
    labels, notes = read_labels(path, maps, variable)
    say(*note_lines(notes))
    names = {"scan": io.scan_name(sources, maps.settings.get("name")), "labels": path.name}
    return [names | row | {"maps": str(file)} for row in region_table(labels, maps)]
