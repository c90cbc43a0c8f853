"""The settings of maps that have no stack to fit again, in place of the controls."""

from typing import Any

from ...fitting.arguments import keywords_in
from ...matching.parameters import PARAMETERS
from ..display.result import Result
from ..state.study import Study
from ..wording import LABELS
from .controls import column, heading
from .notes import Note


class FittedWith:
    """It is shown for saved maps and for a kept fit."""

    def __init__(self, study: Study) -> None:
        self._study, self.note = study, Note()
        self.widget = column(heading("These maps were fitted with"), self.note)

    @property
    def result(self) -> Result | None:
        return None if self._study.current.source else self._study.result

    def follow(self) -> None:
        settings = self.result.maps.settings if self.result else {}
        lines = [
            f"{each.title}: {_parameter(settings[name])}"
            for name, each in PARAMETERS.items()
            if settings.get(name) is not None
        ]
        lines += [
            f"{LABELS[name]}: {_option(value)}"
            for name, value in keywords_in(settings, but=PARAMETERS).items()
            if value
        ]
        self.note.say(*lines)
        self.widget.visible = self.result is not None


def _parameter(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "{:g} to {:g}, in steps of {:g}".format(*value)
    return f"{value:g}" if isinstance(value, float) else "from a map"


def _option(value: Any) -> str:
    return "yes" if value is True else f"{value:.4g}" if isinstance(value, float) else str(value)
