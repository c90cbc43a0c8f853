import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("MRF_ZOOM_DATA")
    if not folder:
        pytest.skip("MRF_ZOOM_DATA does not name the folder of public test data")
    return Path(folder)


@pytest.fixture(autouse=True)
def dictionary_folder(tmp_path_factory, monkeypatch):
    """Keeps full dictionaries out of the user's cache."""
    folder = tmp_path_factory.mktemp("dictionaries")
    monkeypatch.setenv("MRF_ZOOM_CACHE", str(folder))
    return folder
