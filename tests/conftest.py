import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("MRF_ZOOM_DATA")
    if not folder:
        pytest.skip("MRF_ZOOM_DATA does not name the folder of public test data")
    return Path(folder)
