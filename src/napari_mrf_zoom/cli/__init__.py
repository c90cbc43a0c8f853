"""The command ``mrf-zoom``: a module for each of its subcommands."""

import argparse
import atexit
import contextlib
import gc
import os
import signal
import sys
from collections.abc import Sequence

from .._version import __version__
from . import basis, compile, demo, fit, info, phantom, reconstruct, regions
from .messages import describe_error, say
from .progress import announcing_compilation

INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default this process's own, and return its exit status."""
    options = parser().parse_args(arguments)
    if arguments is None:
        atexit.register(gc.freeze)  # Taking numba's objects apart would delay the exit by 0.3 s.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        for stream in sys.stdout, sys.stderr:  # A console may lack ° and π.
            stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        is_quiet = getattr(options, "quiet", False) or options.run is compile.run
        with contextlib.nullcontext() if is_quiet else announcing_compilation():
            return options.run(options) or 0
    except KeyboardInterrupt:
        say("mrf-zoom: interrupted.")
        if arguments is None:
            os._exit(INTERRUPTED)  # An orderly exit would wait for compilers and for a cluster.
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, MemoryError) as error:
        sys.stdout.flush()
        say(f"mrf-zoom: error: {describe_error(error)}")
        return 1


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="mrf-zoom",
        description="T1, T2 and off-resonance maps from MR fingerprinting scans. "
        "Units are ms, degrees and Hz.",
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    for module in fit, reconstruct, basis, regions, phantom, info, compile, demo:
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=module.HELP,
            description=f"{module.HELP[0].upper()}{module.HELP[1:]}.",
            allow_abbrev=False,  # An abbreviation would break when a flag is added.
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return top
