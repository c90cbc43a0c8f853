"""The two files of a report."""

import os
from pathlib import Path

from ..regions import write_csv
from .comparison import Report
from .page import save_page


def report_files(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The table and the page, given the name of either. The page is a PNG unless a PDF is named."""
    file = Path(path).expanduser()
    if file.suffix.lower() not in (".csv", ".png", ".pdf"):
        raise ValueError(f"A report cannot be saved as {file}. Name a .csv, .png or .pdf file.")
    if file.suffix.lower() == ".csv":
        return file, file.with_suffix(".png")
    return file.with_suffix(".csv"), file


def save_report(report: Report, path: str | os.PathLike[str], name: str) -> tuple[Path, Path]:
    """Write the table and the page, and return their paths. ``name`` is that of the maps."""
    table, page = report_files(path)
    save_page(report, page, name)
    write_csv(table, report.rows)
    return table, page
