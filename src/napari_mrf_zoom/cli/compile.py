"""``mrf-zoom compile``: build every kernel now, so that no later fit has to wait."""

import argparse
import time

from ..fitting.blocks import thread_count
from ..simd import kernel_cache
from ..simd.compiling import compile_kernels, missing
from .flags import add_common
from .progress import new_bar

HELP = "compile every kind of fit for this machine, so that no later fit waits for that"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_common(parser, "--threads", "--quiet")


def run(options: argparse.Namespace) -> None:
    started, processes = time.perf_counter(), thread_count(options.threads)
    count = len(missing(verify=True))
    if count:
        with new_bar("Compiling", count, " kernels", hidden=options.quiet) as bar:
            compile_kernels(None, processes, lambda done, total: bar.update(done - bar.n))
            bar.update(count - bar.n)
    if left := len(missing()):
        raise OSError(
            f"{left} kernels could not be kept in {kernel_cache.folders()[-1]}. Check that the "
            "disk has room and may be written to, or set NUMBA_CACHE_DIR to another folder. Fits "
            "work nonetheless, but compile each time."
        )
    if not options.quiet:
        took = f"Compiled {count} kernels in {time.perf_counter() - started:.0f} s. "
        print(f"{took if count else ''}Every kind of fit is compiled.")
