"""How a raw scan is reconstructed. It is shown only while the current stack is one."""

from pathlib import Path

from ...pipeline.options import RAW
from ...pipeline.settings import options_in
from ..state.study import Study
from ..wording import LABELS
from .controls import Choice, Fold, ask_for_files, row
from .form import Form

_BROWSE = object()


class RawPanel:
    def __init__(self, study: Study) -> None:
        self._study = study
        self.form = Form(options_in(RAW, but=("pulseq", "trajectory")), study.answer)
        self.trajectory = Choice(
            tooltip="Where the samples lie in k-space: as the scan or its Pulseq file says, or as "
            "in a file of measured positions."
        )
        self.details = Fold(
            "Details",
            "The rank of the subspace, and a measured trajectory.",
            [
                self.form.row("rank"),
                row(LABELS["trajectory"], self.trajectory),
                *self.form.other_rows(),
            ],
        )
        self.widget = self.details.under("Reconstruction")
        self.trajectory.picked.connect(self._pick_trajectory)

    def follow(self) -> None:
        entry = self._study.current
        self.widget.visible, chosen = entry.is_raw, entry.raw
        self.form.show(chosen)
        file = chosen.get("trajectory")
        files = [(Path(file).name, file)] if file else []
        self.trajectory.offer([("Automatic", None), *files, ("From a file…", _BROWSE)], file)
        self.details.mention(LABELS[name].lower() for name in chosen if name != "pulseq")
        if entry.is_raw and getattr(entry.trouble, "option", None) == "trajectory":
            self.details.unfold()

    def _pick_trajectory(self) -> None:
        if self.trajectory.chosen is not _BROWSE:
            return self._study.answer("trajectory", self.trajectory.chosen)
        files = ask_for_files("Open measured positions, or a Pulseq file")
        return self._study.answer("trajectory", files[0]) if files else self.follow()
