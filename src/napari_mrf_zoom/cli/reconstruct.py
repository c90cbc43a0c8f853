"""``mrf-zoom reconstruct``."""

import argparse
import time
from pathlib import Path

from .. import io
from ..io.raw import open_raw
from ..notes import cautions
from ..pipeline import Run, open_scan
from ..pipeline.options import RAW, SCHEDULE
from ..pipeline.scan import input_files
from . import flags
from .messages import describe_scan, say
from .outputs import check_output
from .progress import commentary

HELP = "turn a raw scan into a stack"
_FLAGS = (RAW, SCHEDULE, "--t1", "--t2", "--df", "--df-map", "--b1", "--diffusion")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RAW -o OUT [options]"
    parser.description = f"{parser.description} The ranges and maps are used only for bSSFP."
    add = parser.add_argument
    add("raw", metavar="RAW", help="an ISMRMRD file of acquisitions, or a Siemens twix file")
    add("-o", "--output", required=True, metavar="OUT", help="a .npz file, which 'fit' takes")
    flags.add_common(parser, "--protocol", "--overwrite", "--threads", "--quiet")
    flags.add_arguments(parser, _FLAGS)


def run(options: argparse.Namespace) -> None:
    started = time.perf_counter()
    if Path(options.output).suffix.lower() != ".npz":
        raise ValueError(f"A stack cannot be saved as {options.output}. Name a .npz file.")
    if not io.is_raw(options.raw):
        open_raw(options.raw)  # It says what the file is, or lacks.
    protocol = flags.protocol_from(options, [options.raw])
    scan = open_scan(protocol, options.raw)
    inputs = [*scan.files, *input_files(protocol, scan).values(), *(options.schedule or ())]
    check_output(options.output, options.overwrite, [*inputs, options.protocol])
    say(describe_scan(scan, options.schedule, options.quiet))
    with commentary(options.quiet, scan.all_notes) as watch:
        done = Run(protocol, scan).reconstruct(watch, options.threads)
    assert done.schedule is not None and done.stack is not None
    io.write_stack(
        options.output,
        done.data,
        done.schedule,
        cautions=cautions(done.all_notes),
        misfit=done.stack.misfit,
        basis=done.basis,
        affine=done.affine,
    )
    if not options.quiet:
        print(f"Saved {options.output} after {time.perf_counter() - started:.1f} s")
