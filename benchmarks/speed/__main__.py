"""Measure speed against other matchers, and print the tables of docs/speed.md.

Run it with nothing else running: python benchmarks/speed [PART]...
"""

import argparse
import platform

import checks
import costs
import fisp
import kernel
import matchers
import scans
import trade_off
from threadpoolctl import threadpool_info
from workload import public_data

from napari_mrf_zoom.fitting.blocks import thread_count

PARTS = {
    "error": trade_off.speed_and_error,
    "frames": scans.frames,
    "acquired": scans.acquired,
    "fisp": fisp.against_numpy,
    "tables": fisp.tables,
    "matchers": matchers.bssfp,
    "costs": costs.scaling,
    "checks": checks.shares,
    "threads": costs.threads,
    "kernel": kernel.efficiency,
    "start": costs.start_up,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"{', '.join(unknown)}: choose among {', '.join(PARTS)}")
    blas = {f"{i['internal_api']} {i.get('architecture', '')}" for i in threadpool_info()}
    source = "public data" if public_data() else "phantom (MRF_ZOOM_DATA is not set)"
    print(f"{platform.machine()}, {thread_count(None)} cores, {', '.join(blas)}; {source}")
    for part in parts:
        print(f"\n### {PARTS[part].__doc__}\n")
        for number, row in enumerate(PARTS[part]()):
            print("|", " | ".join(row), "|", flush=True)
            if number == 0:
                print("|", " | ".join("---" for _ in row), "|")
