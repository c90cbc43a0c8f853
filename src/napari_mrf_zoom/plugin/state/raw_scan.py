"""Opening a raw scan in the viewer, and opening it anew when its settings change."""

import dataclasses
from pathlib import Path

import numpy as np

from ...pipeline import Protocol
from ...pipeline.raw import plan_for
from ...pipeline.settings import RAW_SETTINGS
from ..display.raw_images import RawImages, raw_images
from ..display.source import StackSource
from ..display.waiting import with_message
from .entry import StackEntry
from .layer_fit import Settings


def raw_source(entry: StackEntry) -> StackSource:
    """The source for an entry's raw file. It is the layer's own if nothing has changed.

    A schedule that was borrowed from another stack is used only if the scan has none beside it.
    """
    if "schedule" in entry.borrowed:
        own = dataclasses.replace(entry, borrowed=set())
        own.give_back("schedule")
        try:
            source = raw_source(own)
        except (ValueError, OSError):
            pass
        else:
            entry.give_back("schedule")
            return source
    path, settings, shown = entry.file, raw_settings(entry), entry.source
    assert path is not None
    protocol, images = Protocol(**settings), raw_images(shown)
    if shown and images and Protocol(**images.settings) == protocol:
        return shown
    plan = with_message(f"Opening {path.name}…", lambda: plan_for(protocol, path))
    data = RawImages(plan.stack.data.shape, settings, plan.measured)
    options = {"reconstruction": object()}  # No other source shows the same images.
    return StackSource.of(dataclasses.replace(plan.stack, data=data), options)


def raw_settings(entry: StackEntry) -> Settings:
    """The keywords of ``Protocol`` that say how the scan is reconstructed, with its schedule.

    A Pulseq file stays a file, so that a protocol gives each scan its own heartbeats.
    """
    settings, origin, given = entry.among(RAW_SETTINGS), entry.schedule.origin, entry.schedule.given
    first = origin[0] if origin else None
    if is_pulseq := isinstance(first, Path) and first.suffix.lower() == ".seq":
        settings["pulseq"] = first
    if (is_pulseq or not origin) and not any(isinstance(v, np.ndarray) for v in given.values()):
        return settings | {"schedule_options": given}
    schedule, notes, _ = entry.load_schedule()
    return settings | {"schedule": schedule, "schedule_notes": notes}
