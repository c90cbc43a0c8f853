"""Reproduce the four experiments of Wang's MRF-ZOOM paper: python benchmarks/paper [--quick]."""

import argparse
import os
import tempfile
import time
import warnings
from pathlib import Path

import brain
import landscape
import noise
import recovery

from napari_mrf_zoom.fitting import FitNotice


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small grids, to check that it runs")
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("build/paper"), help="for figures"
    )
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", FitNotice)

    began = time.perf_counter()
    with tempfile.TemporaryDirectory() as dictionaries:
        os.environ["MRF_ZOOM_CACHE"] = dictionaries
        for experiment in landscape, recovery, brain, noise:
            print(f"\n### {experiment.__doc__}\n")
            header, *rows = experiment.run(arguments.quick, arguments.output)
            for row in header, ["---"] * len(header), *rows:
                print("|", " | ".join(row), "|", flush=True)
    print(f"\nFigures are in {arguments.output}. It took {time.perf_counter() - began:.0f} s.")


main()
