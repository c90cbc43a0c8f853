"""What every format keeps of a fit besides its maps."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import FileError

FORMAT_VERSION = 1
UNITS = {"t1": "ms", "t2": "ms", "df": "Hz", "t1_sd": "ms", "t2_sd": "ms", "df_sd": "Hz"}


def check_version(version: Any, path: Path) -> None:
    if np.asarray(version).item() > FORMAT_VERSION:
        raise FileError(
            f"{path.name} was saved by a newer napari-mrf-zoom, in format "
            f"{np.asarray(version).item():g}. This one reads format {FORMAT_VERSION}. Upgrade it."
        )


def to_json(content: Any, indent: int | None = None) -> str:
    """JSON, for content that may hold NumPy's arrays and numbers, and paths."""

    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    return json.dumps(content, default=plain, indent=indent)
