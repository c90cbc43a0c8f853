"""How a setting is offered to users. Its flag and its control both follow from an ``Option``."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

#: The sections of the command's help. The widget has a panel for each.
STACK, RAW, MAPS, SEARCH = "stack", "raw scans", "maps that go with a scan", "search"
PAPER = "options of --method paper"
SCHEDULE = "schedule (these override the schedule's file)"


class Option(NamedTuple):
    """A setting as users meet it.

    Attributes
    ----------
    label
        The name of its control, by which the widget's messages call it too.
    takes
        The name of the word that follows the flag, or of each of several. Or the words to choose
        from, each with its text in the widget. None is a switch.
    help
        The flag's help, which is also the control's tooltip.
    usual
        What happens if it is left out. The help ends with that, and an empty control shows it.
    convert
        Reads each word that follows the flag.
    flag
        Needed only where that is not the setting's own name, without its unit.
    """

    section: str
    label: str
    takes: str | tuple[str, ...] | Mapping[Any, str] | None
    help: str
    usual: str = ""
    convert: Callable[[str], object] = str
    flag: str = ""

    @property
    def full_help(self) -> str:
        return f"{self.help} (default: {self.usual})" if self.usual else self.help
