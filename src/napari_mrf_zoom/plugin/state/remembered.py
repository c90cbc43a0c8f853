"""What the widget keeps from one launch to the next, in a file beside napari's own settings.

A napari that keeps no settings, as in tests, keeps none of these either.
"""

import contextlib
import json
from pathlib import Path
from typing import NamedTuple

from napari.settings import get_settings

from ...io.atomic import replacing
from ...pipeline import Protocol, document


class Remembered(NamedTuple):
    """``protocol`` holds the search and the schedule used last, and nothing of any one scan."""

    protocol: Protocol
    radiological: bool = False


def file() -> Path | None:
    beside = get_settings().config_path
    return Path(beside).with_name("mrf-zoom.json") if beside else None


def recall() -> Remembered:
    """The defaults, if the file is missing, damaged or from a newer version."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        if (path := file()) is not None:
            content = json.loads(path.read_bytes())
            protocol = document.from_json(content["protocol"], Protocol)
            return Remembered(protocol, bool(content["radiological"]))
    return Remembered(Protocol())


def remember(state: Remembered) -> None:
    content = {"protocol": document.to_json(state.protocol), "radiological": state.radiological}
    if (path := file()) is not None:
        with contextlib.suppress(OSError, ValueError), replacing(path) as draft:
            draft.write_text(json.dumps(content), "utf-8")
