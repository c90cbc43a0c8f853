"""The widget that joins the panels."""

from collections.abc import Callable
from typing import Any

import napari
from magicgui.widgets import Container
from qtpy.QtCore import QEvent, QObject, QSize, Qt
from qtpy.QtWidgets import QAbstractSpinBox, QFrame, QScrollArea, QSizePolicy, QWidget

from ...io import AmbiguousInput
from .. import layers
from ..request import Request
from ..source import source_of
from ..time_axis import informed_options, settle_time_axis
from .controls import WheelGuard, column, compact
from .inspector import InspectorPanel
from .known_panel import KnownPanel
from .regions_panel import RegionsPanel
from .results_panel import ResultsPanel
from .runner import Runner
from .schedule_panel import SchedulePanel
from .search_panel import SearchPanel
from .stack_panel import StackPanel

_WIDTH = 390
_TALLEST_MESSAGES = 170


class MrfZoomWidget(Container):
    """Settings that scroll, above Run, its messages and the result's tools, which stay in view."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        # napari hands plugins a proxy, which wraps every layer anew and so hides its identity.
        self._viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        super().__init__(labels=False)
        compact(self).margins = (4, 2, 4, 4)
        self.inspector = InspectorPanel(viewer, self.native, lambda: self.results.result)
        self.regions = RegionsPanel(viewer, self.native, lambda: self.results.result)
        self.schedule = SchedulePanel(self.inspector.show_schedule)
        self.search, self.known = SearchPanel(), KnownPanel(viewer)
        self.data = StackPanel(viewer, self.hints)
        self.runner = Runner(viewer, self._request, self.schedule.adopt)
        self.results = ResultsPanel(
            viewer, lambda: self.data.layer, self.inspector.show, self.regions.show
        )

        self._form = column(
            self.data.widget,
            self.schedule.widget,
            self.search.widget,
            self.known.mask.widget,
            self.data.details,
            self.schedule.details,
            self.known.details,
            self.search.details,
        )
        self._form.native.layout().addStretch()
        self.extend([self._form, self.runner.widget, self.runner.messages, self.results.widget])
        layout = self.native.layout()
        layout.insertWidget(0, _Scrolled(self._form.native), stretch=1)
        layout.insertWidget(2, _Scrolled(self.runner.messages.native, _TALLEST_MESSAGES))
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        WheelGuard(self._form.native)

        self.data.changed.connect(self._stack_changed)
        self.schedule.changed.connect(self._settings_changed)
        self.schedule.changed.connect(self.runner.withdraw_suggestion)
        self.known.changed.connect(self._settings_changed)
        self.schedule.file_chosen.connect(self.data.retry)
        self.known.basis.changed.connect(self.data.retry)
        self.runner.result_changed.connect(self.results.update)
        self.runner.finished.connect(self.inspector.refresh)
        self.runner.finished.connect(self.regions.update)
        layers.watch(viewer)
        self._follow_viewer()
        self._layers_changed()
        self._stack_changed()

    def run(self) -> None:
        """As a click on Run."""
        self.runner.run()

    def _follow_viewer(self) -> None:
        viewer, events = self._viewer, self._viewer.layers.events
        links = [
            *((e, self._layers_changed) for e in (events.inserted, events.removed, events.renamed)),
            (viewer.layers.selection.events.active, self._view_changed),
            (viewer.canvas.grid.events.enabled, self._view_changed),
            (viewer.dims.events.ndisplay, self._view_changed),
            (viewer.dims.events.order, self._view_changed),
        ]
        for emitter, slot in links:
            emitter.connect(slot)

        def let_go() -> None:
            for emitter, slot in links:
                emitter.disconnect(slot)
            self.runner.cancel()
            self.inspector.close()
            self.regions.dock.close()

        _WhenUndocked(self.native, let_go)

    def _layers_changed(self, _: Any = None) -> None:
        self.data.layers_changed()
        self.known.follow(self.data.layer)
        self.regions.update()
        self._view_changed()

    def _view_changed(self, _: Any = None) -> None:
        self.runner.slice_only.enabled = self._visible_slice(self.data.layer) is not None
        self.results.update()

    def _stack_changed(self) -> None:
        self.known.follow(self.data.layer)
        self.schedule.follow(self.data.layer)
        self._view_changed()

    def _settings_changed(self) -> None:
        schedule = self.schedule.schedule
        self.known.allow_df(schedule is None or schedule.sequence != "fisp")
        self.search.follow(schedule, self.known.df_known)

    def hints(self) -> dict[str, Any]:
        """What the settings say that could help ``read_stack`` to find a file's time axis."""
        schedule = self.schedule.schedule if self.schedule.from_files else None
        return ({"frames": schedule.frames} if schedule else {}) | self.known.basis_hint()

    def _visible_slice(self, layer: Any) -> tuple[int, int] | None:
        """The stored axis across which a volume is sliced on screen, and the slice's index."""
        dims = self._viewer.dims
        if layer is None or layer.ndim != 4 or dims.ndim < 4:
            return None
        hidden = [axis for axis in range(3) if axis + dims.ndim - 3 in dims.not_displayed]
        if not hidden:
            return None
        source = source_of(layer)
        shape = source.orientation.arrange(source.shape)
        point = layer.world_to_data(dims.point)[1:]
        index = [min(max(round(x), 0), size - 1) for x, size in zip(point, shape, strict=True)]
        axis = source.orientation.axes[hidden[0]]
        assert axis is not None
        return axis, source.orientation.file_index(index, source.shape)[axis]

    def _request(self) -> Request:
        if (layer := self.data.layer) is None:
            raise ValueError("There is no stack. Drop one on napari, or open a sample.")
        for box in self._form.native.findChildren(QAbstractSpinBox):
            box.interpretText()  # on macOS a button takes no focus, so the edit is still open
        schedule, notes, code = self.schedule.load()
        options, second = self.search.options() | self.known.options(), self.data.second_part
        known = schedule.frames, options.get("basis")
        try:
            layer, second = settle_time_axis(self._viewer, layer, second, *known, ask=True)
        except AmbiguousInput as error:
            if (source := source_of(layer)).stack is None:
                self.data.details.unfold()
                raise
            self.data.ask(error, source.stack.path, informed_options(source, *known), layer)
            raise ValueError("Answer the question under Stack, then press Run again.") from None
        self.data.use(layer, second)
        visible = self._visible_slice(layer)
        return Request(
            layer,
            schedule,
            options,
            second=second,
            schedule_code=code,
            notes=notes,
            visible=visible,
            visible_only=self.runner.slice_only.value,
        )


class _WhenUndocked(QObject):
    """napari closes a widget by taking it out of its dock, and does not destroy it."""

    def __init__(self, widget: Any, action: Callable[[], None]) -> None:
        super().__init__(widget)
        self._action = action
        widget.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.ParentChange and watched.parent() is None:
            watched.removeEventFilter(self)
            self._action()
        return False


class _Scrolled(QScrollArea):
    """Scrolls up and down only. With ``tallest``, it is as high as its content up to that."""

    def __init__(self, content: QWidget, tallest: int | None = None) -> None:
        super().__init__()
        self._content, self._tallest = content, tallest
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumWidth(_WIDTH - 30)

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, 200)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if self._tallest and event.type() in (QEvent.Type.LayoutRequest, QEvent.Type.Resize):
            # Measured as if there were no scroll bar, whose coming and going would feed back.
            height = self._content.heightForWidth(self.width() - 2 * self.frameWidth())
            height = height if height >= 0 else self._content.sizeHint().height()
            bar = Qt.ScrollBarPolicy
            self.setVerticalScrollBarPolicy(
                bar.ScrollBarAlwaysOn if height > self._tallest else bar.ScrollBarAlwaysOff
            )
            self.setFixedHeight(min(height, self._tallest) + 2 * self.frameWidth())
        return super().eventFilter(watched, event)


def open_widget(viewer: napari.Viewer) -> MrfZoomWidget | None:
    """The viewer's widget, if it is open."""
    docked = viewer.window.dock_widgets.values()
    return next((widget for widget in docked if isinstance(widget, MrfZoomWidget)), None)


def docked_widget(viewer: napari.Viewer) -> MrfZoomWidget:
    """The viewer's widget, which is opened if need be."""
    widget = open_widget(viewer) or viewer.window.add_plugin_dock_widget("napari-mrf-zoom")[1]
    widget.native.parent().show()
    return widget
