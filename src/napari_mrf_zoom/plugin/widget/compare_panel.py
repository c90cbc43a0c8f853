"""Two fits side by side, with their difference."""

from collections.abc import Callable
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Container, Label
from napari import Viewer
from napari.layers import Layer
from numpy.typing import NDArray
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QWidget

from ...diagnostics.colours import contrast_limits
from ...diagnostics.quantities import QUANTITIES
from ..display import layers, views
from ..display.colormaps import colormap
from ..display.placement import layer_settings
from ..display.result import Result
from ..state.study import Study
from ..wording import explain
from .controls import Choice, above, button, row
from .dock import DockPanel
from .notes import Note


class ComparePanel(DockPanel):
    """While it is open, the canvas shows a map of two fits, and their difference.

    ``regions`` opens the table of all fits.
    """

    name, height = "MRF comparison", 100
    opened_by = "Compare", "Show this fit beside another, with their difference."

    def __init__(
        self, viewer: Viewer, owner: QWidget, study: Study, regions: Callable[[], None]
    ) -> None:
        super().__init__(viewer, owner, study)
        self._regions = regions
        self._difference: Layer | None = None
        self._shown: tuple[Result, Result, str] | None = None
        self._before: tuple[dict[Layer, bool], bool] = {}, False  # what was visible, and the grid
        self._later = QTimer(owner)  # the list of layers cannot change while it tells of a change
        self._later.setSingleShot(True)
        self._later.timeout.connect(self._update)

    @property
    def compared(self) -> Result | None:
        """The fit that the current one is being compared with."""
        return self._shown[1] if self._shown else None

    def show(self) -> None:
        super().show()
        self._update()

    def close(self) -> None:
        super().close()
        self._update()

    def follow(self) -> None:
        if self.content is not None:
            self._later.start(0)

    def _update(self) -> None:
        if self.content is None:
            return
        if self._shown and not self._viewer.canvas.grid.enabled:  # the user has left the grid
            self._before = self._before[0], False
            super().close()
        study, result = self._study, self._study.result
        others = [(each.name, each.key) for _, each in study.fitted() if each is not result]
        self.other.offer(reversed(others))
        other = layers.result_of(self._viewer, self.other.chosen)
        names = [n for n in result.available if n in other.available] if result and other else []
        names = [n for n in names if QUANTITIES[n].kind not in ("status", "difference")]
        self.quantity.offer([(QUANTITIES[name].title, name) for name in names])
        wanted = None
        if result and other and self.visible and not study.current.running:
            wanted = result, other, self.quantity.chosen
        else:
            self.note.say(
                "Two fits are needed. Press Keep, change a setting and press Run, or fit a second "
                "scan."
            )
        if wanted != self._shown:
            self._scene.announce("Arranging the maps…")
            self._end()
            if wanted:
                self._begin(*wanted)

    def _begin(self, result: Result, other: Result, name: str) -> None:
        viewer, grid, quantity = self._viewer, self._viewer.canvas.grid, QUANTITIES[name]
        self._shown = result, other, name
        shown = [layers.layer_for(viewer, each, name) for each in (result, other)]
        self._before = {x: x.visible for x in viewer.layers}, grid.enabled
        for layer, each in zip(shown, (result, other), strict=True):
            layer.name += f" of {each.name}" * (layer.name == quantity.title)
        try:
            values, theirs = result.values(name), result.values_from(other, name)
        except ValueError as error:
            self.note.say(f"There is no difference map. {explain(error)}", tone="warning")
        else:
            self._difference = self._add_difference(result, values - theirs, quantity.unit)
            shown.append(self._difference)
            self.note.say(_summary(result, other, name, values, theirs))
        for layer in viewer.layers:
            layers.set_visible(layer, layer in shown)
        grid.enabled = True
        viewer.layers.selection.active = shown[0]
        self._scene.update()
        QTimer.singleShot(0, lambda: views.fit_visible(viewer))

    def _add_difference(self, result: Result, values: NDArray[Any], unit: str) -> Layer:
        limits = contrast_limits("difference", values, least=1.0 if unit else 0.01)
        layer = self._viewer.add_image(
            result.orientation.to_screen(values),
            name=f"Difference ({unit})" if unit else "Difference",
            rgb=False,
            contrast_limits=limits,
            colormap=colormap("difference", limits),
            **layer_settings(result.grid.display, **{layers.DIFFERENCE: True}),
        )
        layers.annotate(layer)
        return layer

    def _end(self) -> None:
        if self._shown is None:
            return
        viewer, grid, self._shown = self._viewer, self._viewer.canvas.grid, None
        if self._difference is not None and self._difference in viewer.layers:
            viewer.layers.remove(self._difference)
        self._difference = None
        visible, grid.enabled = self._before
        for layer in viewer.layers:
            layers.set_visible(layer, visible.get(layer, layer.visible))
        self._scene.turn_to(self._study.current.key)
        self._scene.update()
        views.fit_visible(viewer)

    def _share_limits(self, shared: bool) -> None:
        self._scene.limits.shared = shared
        self._scene.limits.update()

    def _build(self) -> Container:
        self.quantity = Choice(tooltip="The map to compare.")
        self.other = Choice(tooltip="The fit that is subtracted from the current one.")
        self.shared_limits = CheckBox(
            value=self._scene.limits.shared,
            text="Same colours",
            tooltip="Give a map the same contrast limits in all open fits.",
        )
        self.regions_button = button("Regions", "The regions of all fits.", self._regions)
        self.note = Note()
        self.quantity.picked.connect(self._update)
        self.other.picked.connect(self._update)
        self.shared_limits.changed.connect(self._share_limits)
        controls = self.quantity, Label(value="against"), self.other, self.shared_limits
        return above(QWidget(), row(None, *controls, self.regions_button), self.note)


def _summary(
    result: Result, other: Result, name: str, values: NDArray[Any], theirs: NDArray[Any]
) -> str:
    quantity, both = QUANTITIES[name], np.isfinite(values - theirs)
    if not both.any():
        return f"No voxel is fitted in both {result.name} and {other.name}."
    median = f"{np.median((values - theirs)[both]):+.4g} {quantity.unit}".rstrip()
    if (theirs[both] > 0).all():
        median += f" ({np.median(values[both] / theirs[both]) - 1:+.1%})"
    text = f"{result.name} minus {other.name}: the median is {median}, over {both.sum():,} voxels."
    if (result.copy_of or result.key) != (other.copy_of or other.key):
        text += " Voxels are paired by their position, and the scans are not registered."
    return text
