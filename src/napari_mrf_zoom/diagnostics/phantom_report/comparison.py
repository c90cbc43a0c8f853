"""The median T1 and T2 of each region, beside their reference values."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...io.errors import listed
from ...io.references import Reference
from ...maps import Maps, Status
from ...notes import Caution
from ..regions import Row, Voxels

TIMES = ("t1", "t2")


@dataclass(frozen=True, eq=False)
class Report:
    """``rows`` are those of the CSV file, with one for each label that has a reference."""

    maps: Maps
    labels: NDArray[Any]
    reference: Reference
    rows: list[Row]
    notes: tuple[str, ...]

    def column(self, name: str) -> NDArray[Any]:
        return np.array([row[name] for row in self.rows])

    def summary(self) -> list[str]:
        """A sentence on the bias of T1 and one on T2, in the spheres within the fit's ranges."""
        sentences = []
        for name in TIMES:
            bias = self.column(f"{name}_bias_percent")
            counted = self.column("in_range") & np.isfinite(bias)
            if not counted.any():
                sentences.append(f"{name.upper()}: no sphere can be compared.")
                continue
            bias, spheres = bias[counted], self.column("sphere")[counted]
            worst = np.abs(bias).argmax()
            sentences.append(
                f"{name.upper()}, in {bias.size} of {counted.size} spheres: the median bias is "
                f"{np.median(bias):+z.1f}%, the mean absolute bias is {np.abs(bias).mean():.1f}%, "
                f"and the largest is {bias[worst]:+z.1f}% in sphere {spheres[worst]}."
            )
        return sentences


def compare(
    maps: Maps, labels: NDArray[Any], reference: Reference, notes: Iterable[str] = ()
) -> Report:
    """Measure the regions. ``notes`` say how the labels came about, and go into the report."""
    if labels.shape != maps.t1.shape:
        raise ValueError(
            f"The labels have shape {labels.shape}, but the maps {maps.t1.shape}. "
            "Draw the regions on these maps."
        )
    voxels = np.nonzero(labels > 0)
    drawn = np.unique(labels[voxels])
    if not np.isin(drawn, list(reference.values)).any():
        raise ValueError(
            f"No region has one of the labels {listed(reference.values, 'or')}, for which there "
            "are reference values. Give each region the number of its row in the reference."
        )
    ranges = fit_ranges(maps)
    rows = [
        _row(label, tuple(axis[labels[voxels] == label] for axis in voxels), maps, known, ranges)
        for label, known in sorted(reference.values.items())
    ]
    said = [*reference.notes, *notes]
    if unknown := [int(label) for label in drawn if label not in reference.values]:
        said.append(
            Caution(f"These labels have no reference, and are left out: {listed(unknown)}.")
        )
    if empty := [row["sphere"] for row in rows if not row["voxels"]]:
        said.append(Caution(f"These spheres have no fitted voxel: {listed(empty)}."))
    if outside := [row["sphere"] for row in rows if not row["in_range"]]:
        said.append(
            "These spheres have a reference outside the fit's ranges, and are left out of the "
            f"summary: {listed(outside)}."
        )
    if not np.isfinite(ranges).all():
        said.append("The maps do not state the fit's ranges, so no sphere is left out.")
    if _is_shuffled(rows):
        said.append(
            Caution("The measured values are not in the order of the reference. Check the labels.")
        )
    return Report(maps, labels, reference, rows, tuple(said))


def fit_ranges(maps: Maps) -> NDArray[np.float64]:
    """The lowest and highest value that was searched: a row for T1, and one for T2."""
    stated = (maps.settings.get(name) for name in TIMES)
    return np.array([r[:2] if isinstance(r, list | tuple) else (0, np.inf) for r in stated], float)


def usable(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Relaxation times, with NaN for the zeros by which other programs mark the background."""
    return np.where((values > 0) & np.isfinite(values), values, np.nan)


def _row(
    label: int,
    region: Voxels,
    maps: Maps,
    known: tuple[float, float],
    ranges: NDArray[np.float64],
) -> Row:
    values = usable(np.array([maps.t1[region], maps.t2[region]]))
    fitted = np.isfinite(values).all(axis=0)
    row: Row = {"sphere": label, "voxels": int(fitted.sum())}
    outside = []
    for name, times, truth, (low, high) in zip(TIMES, values, known, ranges, strict=True):
        quartiles = np.percentile(times[fitted], (25, 50, 75)) if fitted.any() else [math.nan] * 3
        lower, median, upper = (round(float(value), 6) for value in quartiles)
        row |= {
            f"{name}_median": median,
            f"{name}_reference": truth,
            f"{name}_bias_percent": round(100 * (median / truth - 1), 4),
            f"{name}_lower_quartile": lower,
            f"{name}_upper_quartile": upper,
        }
        if truth < low or truth > high:
            outside.append(name.upper())
    remarks = [f"reference {listed(outside)} outside the fit's range"] if outside else []
    if not fitted.any():
        remarks.append("no fitted voxel" if fitted.size else "no region")
    elif fitted.mean() < 0.5:
        remarks.append("most voxels are not fitted")
    elif not outside and np.mean(maps.status[region][fitted] & int(Status.AT_EDGE) > 0) > 0.5:
        remarks.append("most voxels are at the edge of a range")
    return row | {"in_range": not outside, "note": "; ".join(remarks)}


def _is_shuffled(rows: list[Row]) -> bool:
    """Whether over a fifth of the pairs of clearly different spheres are in the wrong order."""
    measured, known = (
        np.array([[row[f"{name}_{kind}"] for name in TIMES] for row in rows if row["in_range"]])
        for kind in ("median", "reference")
    )
    if not known.size:
        return False
    pairs = (known[:, None] > 1.2 * known) & np.isfinite(measured[:, None] + measured)
    return bool((measured[:, None] < measured)[pairs].sum() > pairs.sum() / 5)
