"""Accuracy on undersampled frames: the tables that docs/undersampled.md sums up.

python benchmarks/undersampled.py [PART]...

It needs the extra 'benchmark', and the public data in the folder that MRF_ZOOM_DATA names.
"""

import argparse
import functools
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

sys.path += [str(Path(__file__).parent / folder) for folder in ("speed", "../tests")]

import matchers
import public
import undersampling
from workload import DF, public_data

from napari_mrf_zoom import Maps, check_schedule, fit
from napari_mrf_zoom.masking import automatic_mask
from napari_mrf_zoom.phantom import fisp_schedule
from napari_mrf_zoom.physics import lobe_spacing, model_of

Rows = Iterator[list[str]]
BOTH = {"weights": "auto", "neighbours": True}
#: The pattern on which each sequence's options are compared.
WORKLOADS = {"bSSFP": "spiral", "FISP": "sparse spiral"}


@functools.lru_cache(2)
def scan_of(sequence: str, pattern: str) -> undersampling.Scan:
    folder = public_data()
    schedule = public.koma_schedule(folder) if sequence == "bSSFP" else fisp_schedule()
    return undersampling.undersample(schedule, undersampling.public_brain(folder), pattern)


def fitted(scan: undersampling.Scan, **options: object) -> Maps:
    with warnings.catch_warnings(action="ignore"):
        return fit(scan.data, scan.schedule, mask=scan.tissue, **{"df": DF, **options})


def errors(scan: undersampling.Scan, t1: np.ndarray, t2: np.ndarray) -> str:
    pairs = (t1, scan.truth["t1"][scan.tissue]), (t2, scan.truth["t2"][scan.tissue])
    return " / ".join(f"{np.median(np.abs(found / true - 1)):.1%}" for found, true in pairs)


def figures(scan: undersampling.Scan, maps: Maps) -> list[str]:
    """The median errors, and the share on a wrong lobe."""
    astray = np.abs(maps.df - scan.truth["df"])[scan.tissue] > lobe_spacing(scan.schedule) / 2
    return [
        errors(scan, maps.t1[scan.tissue], maps.t2[scan.tissue]),
        f"{astray.mean():.2%}" if model_of(scan.schedule).encodes_df else "",
    ]


def options() -> Rows:
    """The options of the fit"""
    yield ["Scan", "Fit", "Median T1 / T2 error", "Wrong lobe"]
    choices = {
        "plain": {},
        "weights": {"weights": "auto"},
        "neighbours": {"neighbours": True},
        "both": BOTH,
        "smoothing 3": {"smoothing": 3},
        "smoothing 9": {"smoothing": 9},
    }
    for sequence, pattern in WORKLOADS.items():
        scan = scan_of(sequence, pattern)
        for name, choice in choices.items():
            if "neighbours" not in choice or model_of(scan.schedule).encodes_df:
                yield [f"{sequence}, {pattern}", name, *figures(scan, fitted(scan, **choice))]


def patterns() -> Rows:
    """Each pattern, plain and with both options"""
    measures = ["Errors", "Wrong lobe"]
    yield [
        "Scan",
        "Mask: tissue / background",
        "Check",
        *measures,
        *(f"{m}, both" for m in measures),
    ]
    for sequence in WORKLOADS:
        for pattern in undersampling.ONE_READOUT:
            scan = scan_of(sequence, pattern)
            mask = automatic_mask(scan.data)
            yield [
                f"{sequence}, {pattern}",
                f"{mask[scan.tissue].mean():.1%} / {mask[scan.background].mean():.1%}",
                "quiet" if check_schedule(scan.data, scan.schedule, df=DF).ok else "false alarm",
                *figures(scan, fitted(scan)),
                *figures(scan, fitted(scan, **BOTH)),
            ]


def _matched(name: str, make: object) -> Rows:
    yield ["Scan", "Matcher", "Median T1 / T2 error"]
    for sequence, pattern in WORKLOADS.items():
        scan = scan_of(sequence, pattern)
        found = make(scan.schedule)(scan.data[:, scan.tissue])
        yield [f"{sequence}, {pattern}", name, errors(scan, *found)]


def exhaustive() -> Rows:
    """Exhaustive matching, in the dictionaries of docs/speed.md"""
    return _matched("NumPy, exhaustive", matchers._numpy)


def groups() -> Rows:
    """Group matching, in the same dictionaries"""
    make = functools.partial(matchers._torchsim, rank=200, groups=280)
    return _matched("torchsim, SVD rank 200, 280 groups", make)


PARTS = {part.__name__: part for part in (options, patterns, exhaustive, groups)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"{', '.join(unknown)}: choose among {', '.join(PARTS)}")
    if not public_data():
        parser.error("set MRF_ZOOM_DATA to the folder of public data")
    for part in parts:
        print(f"\n### {PARTS[part].__doc__}\n")
        for number, row in enumerate(PARTS[part]()):
            print("|", " | ".join(row), "|", flush=True)
            if number == 0:
                print("|", " | ".join("---" for _ in row), "|")
