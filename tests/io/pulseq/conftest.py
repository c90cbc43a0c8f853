import pytest

from napari_mrf_zoom.io.pulseq import read_pulseq
from napari_mrf_zoom.notes import cautions


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.seq"


@pytest.fixture
def read(path):
    """Write a scan and read it: its schedule, and its cautions as one text."""

    def read(scan, **options):
        schedule, notes = read_pulseq(scan.write(path), **options)
        return schedule, " ".join(cautions(notes))

    return read
