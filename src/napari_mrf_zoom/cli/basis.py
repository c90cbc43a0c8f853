"""``mrf-zoom basis``."""

import argparse

from ..io.bases import basis_files, write_basis
from ..pipeline.options import SCHEDULE
from ..reconstruction.basis import subspace_of
from . import flags
from .messages import describe_schedule, note_lines, say
from .outputs import check_output

HELP = "write a schedule's temporal basis, for a subspace reconstruction by another program"
_FLAGS = (SCHEDULE, "--rank", "--t1", "--t2", "--df", "--b1-range", "--diffusion")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s --schedule FILE -o OUT [options]"
    parser.description = (
        f"{parser.description} The basis covers the given ranges. Their steps have no effect."
    )
    parser.add_argument(
        "-o", "--output", required=True, metavar="OUT", help="a .npy, .mat or BART .cfl file"
    )
    flags.add_common(parser, "--protocol", "--overwrite", "--quiet")
    flags.add_arguments(parser, _FLAGS)


def run(options: argparse.Namespace) -> None:
    for file in basis_files(options.output):
        check_output(file, options.overwrite, [*(options.schedule or ()), options.protocol])
    protocol = flags.protocol_from(options)
    if protocol.schedule is None:
        raise ValueError("A basis needs a schedule. Give its file with --schedule.")
    ranges = {name: getattr(protocol, name) for name in ("t1", "t2", "df", "b1")}
    if maps := [name for name, value in ranges.items() if isinstance(value, str)]:
        raise ValueError(
            f"The protocol takes {maps[0]} from each scan's map. Give the values to cover with "
            f"{'--df' if maps[0] == 'df' else '--b1-range'}."
        )
    if not options.quiet:
        say(f"Schedule:{describe_schedule(protocol.schedule)}")
    say(*note_lines(protocol.schedule_notes))
    found = subspace_of(protocol.schedule, protocol.rank, **ranges, diffusion=protocol.diffusion)
    write_basis(options.output, found.basis)
    if not options.quiet:
        frames, rank = found.basis.shape
        print(
            f"Saved {options.output}: {frames} frames at rank {rank}, which holds "
            f"{found.energy:.2%} of the fingerprints' energy"
        )
