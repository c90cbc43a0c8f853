"""The library's messages in the widget's words: they name controls, and never Python keywords."""

import contextlib
from collections.abc import Callable, Iterator

from ..notes import message_of, worded
from ..pipeline.schedule_options import SCHEDULE_OPTIONS
from ..pipeline.settings import OPTIONS

COMPILING = "Compiling for this kind of fit, which is done once."

#: The label of the control for each keyword.
LABELS = {name: option.label for name, option in (SCHEDULE_OPTIONS | OPTIONS).items()} | {
    "schedule": "Schedule",
    "schedule_options": "Schedule",
    "schedule_variable": "Variable",
    "df_map": "df map",
    "ranges": "a range",
}
_STATES = {"True": "on", "False": "off", "None": "off", "auto": "on", "sinc:4": "set to Sinc"}
_PHRASES: dict[tuple[str, str | None], str] = {
    ("ti_ms", "None"): "“Inversion” off",
    ("open_maps", None): "Drop it on napari to see them.",
}


def in_controls(text: str) -> str:
    """A message with ``conjugate=True`` as “Conjugate” on, and ``rr_ms=`` as “Heartbeat (ms)”."""
    return worded(text, _control)


def _control(name: str, value: str | None) -> str | None:
    if (name, value) in _PHRASES or name not in LABELS:
        return _PHRASES.get((name, value))
    state = _STATES.get(value, f"set to {value}") if value else ""
    return f"“{LABELS[name]}” {state}".rstrip()


def explain(error: BaseException) -> str:
    """An error in words. Only one that no input should cause shows its type."""
    if isinstance(error, FileNotFoundError):
        return f"There is no file {error.filename}."
    if isinstance(error, ValueError | OSError):
        return in_controls(message_of(error))
    return f"{type(error).__name__}: {error}"


@contextlib.contextmanager
def errors_to(show: Callable[[str], object], first: str = "") -> Iterator[None]:
    """Explain an error that the user's input caused, after the sentence ``first``, and go on."""
    try:
        yield
    except (ValueError, OSError) as error:
        show(f"{first} {explain(error)}".lstrip())
