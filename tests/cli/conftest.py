import pytest

from napari_mrf_zoom.cli import main


@pytest.fixture
def command(capsys):
    """Runs ``mrf-zoom`` with the words of a line, checks its status, and returns all it printed."""

    def run(line, status=0):
        result = main(line.split())
        printed = "".join(capsys.readouterr())
        assert result == status, printed
        return printed

    return run
