"""How a raw scan is reconstructed. It is shown only while the current stack is one."""

from ...pipeline.options import RAW
from ...pipeline.settings import RAW_SETTINGS, options_in
from ..state.study import Study
from ..wording import LABELS
from .controls import Fold
from .form import Form
from .known_panel import Input


class RawPanel:
    def __init__(self, study: Study) -> None:
        self._study = study
        self.form = Form(options_in(RAW, but=("pulseq", "trajectory")), study.answer)
        self.trajectory = Input(
            study,
            "trajectory",
            "Where the samples lie in k-space: as the scan or its Pulseq file says, or as in a "
            "file of measured positions.",
        )
        self.details = Fold(
            "Details",
            "The rank of the subspace, and a measured trajectory.",
            [
                self.form.row("rank"),
                self.trajectory.widget,
                *self.form.other_rows(),
            ],
        )
        self.widget = self.details.under("Reconstruction")

    def follow(self) -> None:
        entry = self._study.current
        self.widget.visible, chosen = entry.is_raw, entry.among(RAW_SETTINGS)
        self.form.show(chosen)
        self.trajectory.offer([("Automatic", None)])
        self.details.mention(LABELS[name].lower() for name in chosen if name != "pulseq")
        if entry.is_raw and getattr(entry.error, "option", None) == "trajectory":
            self.details.unfold()
