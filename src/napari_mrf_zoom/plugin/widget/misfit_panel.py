"""The misfit of the current maps, and where in the train it lies."""

from magicgui.widgets import Container

from ...diagnostics.misfit_plot import misfit_plot
from .controls import above
from .dock import DockPanel
from .notes import Note

_MEANING = "The curves show what the fit leaves over in each frame, averaged over voxels of tissue."


class MisfitPanel(DockPanel):
    name = "MRF misfit"
    opened_by = "Misfit", "Plot what the fit leaves unexplained in all voxels alike."

    def follow(self) -> None:
        if not self.visible:
            return
        maps = None if self._study.result is None else self._study.result.maps
        self.plot.show_misfit(maps)
        if maps is None or maps.shared_residual is None:
            self.summary.say("There is no misfit to show. It is measured at the end of a fit.")
        else:
            self.summary.say(f"{misfit_plot(maps).title}. {_MEANING}")

    def _build(self) -> Container:
        from .plots import MisfitPlot  # pyqtgraph is slow to import

        self.summary, self.plot = Note(), MisfitPlot(self._viewer)
        return above(self.plot, self.summary)
