import pytest


@pytest.fixture
def write(tmp_path):
    def write(text, name="schedule.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write
