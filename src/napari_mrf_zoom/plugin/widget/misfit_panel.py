"""The misfit of the current maps, and where in the train it lies."""

from napari import Viewer
from qtpy.QtWidgets import QWidget

from ...diagnostics.misfit_plot import misfit_plot
from ..state.study import Study
from .controls import column
from .dock import Dock
from .notes import Note

_MEANING = "The curves show what the fit leaves over in each frame, averaged over voxels of tissue."


class MisfitPanel:
    def __init__(self, viewer: Viewer, study: Study) -> None:
        self._viewer, self._study = viewer, study
        self.dock = Dock(viewer, "MRF misfit", self._build, self.follow)

    def show(self) -> None:
        self.dock.show()
        self.follow()

    def close(self) -> None:
        if self.dock.content is not None:
            self._viewer.events.theme.disconnect(self._set_theme)
        self.dock.close()

    def follow(self) -> None:
        if not self.dock.visible:
            return
        maps = None if self._study.result is None else self._study.result.maps
        self.plot.show_misfit(maps)
        if maps is None or maps.shared_residual is None:
            self.summary.say("There is no misfit to show. It is measured at the end of a fit.")
        else:
            self.summary.say(f"{misfit_plot(maps).title}. {_MEANING}")

    def _build(self) -> QWidget:
        from .plots import MisfitPlot  # pyqtgraph is slow to import

        self.summary, self.plot = Note(), MisfitPlot()
        self._set_theme()
        self._viewer.events.theme.connect(self._set_theme)
        self._content = column(self.summary)
        self._content.native.layout().addWidget(self.plot, stretch=1)
        return self._content.native

    def _set_theme(self, *_: object) -> None:
        self.plot.set_theme(self._viewer.theme)
