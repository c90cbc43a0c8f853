"""How a raw scan is reconstructed. It is shown only while the current stack is one."""

from pathlib import Path

from magicgui.widgets import CheckBox

from ...io.raw import UNITS
from ..state.study import Study
from ..wording import LABELS
from .controls import Choice, Fold, Line, ask_for_files, row, set_quietly
from .notes import typed_value

_BROWSE = object()


class RawPanel:
    def __init__(self, study: Study) -> None:
        self._study = study
        self.rank = Line(
            "The number of basis vectors. By default, FISP gets enough to hold 99.9% of its "
            "signals' energy. bSSFP is by default reconstructed without a basis, by fitting it "
            "repeatedly.",
            placeholder="automatic",
        )
        self.trajectory = Choice(
            tooltip="Where the samples lie in k-space: as the scan or its Pulseq file says, or as "
            "in a file of measured positions."
        )
        self.unit = Choice(tooltip="The unit of the trajectory in the scan, or in that file.")
        self.recentre = CheckBox(
            text=LABELS["recentre"],
            tooltip="Shift the samples to the centre of the field of view, if the scanner has not.",
        )
        self.details = Fold(
            "Details",
            "The rank of the subspace, and a measured trajectory.",
            [
                row(LABELS["rank"], self.rank),
                row(LABELS["trajectory"], self.trajectory),
                row(LABELS["trajectory_unit"], self.unit, self.recentre),
            ],
        )
        self.widget = self.details.under("Reconstruction")

        self.rank.edited.connect(
            lambda text: self._set("rank", typed_value("rank", text or "none"))
        )
        self.trajectory.picked.connect(self._pick_trajectory)
        self.unit.picked.connect(lambda: self._set("trajectory_unit", self.unit.chosen))
        self.recentre.changed.connect(lambda on: self._set("recentre", on or None))

    def follow(self) -> None:
        entry = self._study.current
        self.widget.visible, chosen = entry.is_raw, entry.raw
        self.rank.show_text(str(chosen.get("rank", "")))
        file = chosen.get("trajectory")
        files = [(Path(file).name, file)] if file else []
        self.trajectory.offer([("Automatic", None), *files, ("From a file…", _BROWSE)], file)
        units = [("Automatic", None), *((unit, unit) for unit in UNITS)]
        self.unit.offer(units, chosen.get("trajectory_unit"))
        set_quietly(self.recentre, bool(chosen.get("recentre")))
        self.details.mention(LABELS[name].lower() for name in chosen if name != "pulseq")
        if entry.is_raw and getattr(entry.trouble, "option", None) == "trajectory":
            self.details.unfold()

    def _pick_trajectory(self) -> None:
        if self.trajectory.chosen is not _BROWSE:
            return self._set("trajectory", self.trajectory.chosen)
        files = ask_for_files("Open measured positions, or a Pulseq file")
        return self._set("trajectory", files[0]) if files else self.follow()

    def _set(self, name: str, value: object) -> None:
        self._study.current.answer(name, value)
        self._study.touch()
