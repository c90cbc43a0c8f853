"""The widget that joins the panels."""

from pathlib import Path

import napari
from magicgui.widgets import Container
from napari.layers import Layer
from napari.utils.notifications import show_info, show_warning
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QAbstractSpinBox, QLineEdit, QSizePolicy

from ...fitting.features import compile_ahead
from ...notes import message_of
from ...physics import Schedule
from ...pipeline import Protocol, open_scan
from ...pipeline.run import for_other_scans
from ...pipeline.values import AUTOMATIC, same
from ...search import Range
from ..display import views
from ..display.scene import scene_of
from ..state import remembered
from ..state.entry import OF_A_STACK, StackEntry
from ..state.layer_fit import FittedResult, LayerFit, Settings, Slice, protocol_of
from ..state.opening import FileOpener, content_of
from ..state.raw_scan import raw_settings
from ..state.schedule_choice import NamedSchedule
from ..state.study import study_of
from ..wording import errors_to, explain
from .compare_panel import ComparePanel
from .controls import (
    ask_for_files,
    ask_where_to_save,
    button,
    column,
    compact,
    row,
)
from .fitted_with import FittedWith
from .frame import Scrolled, accept_drops, ignore_the_wheel, when_undocked
from .help import show_help
from .inspector import InspectorPanel
from .known_panel import KnownPanel
from .misfit_panel import MisfitPanel
from .notes import Note
from .phantom_panel import PhantomPanel
from .raw_panel import RawPanel
from .regions_panel import RegionsPanel
from .results_panel import ResultsPanel
from .run_panel import RunPanel
from .schedule_panel import SchedulePanel
from .search_panel import SearchPanel
from .stack_panel import StackPanel
from .views_panel import ViewsPanel

_TALLEST_MESSAGES = 130
_LINK_STYLE = "QPushButton {background: none; text-decoration: underline; padding: 4px 12px 0}"


class MrfZoomWidget(Container):
    """Settings that scroll, above the messages, Run and the tools for maps, which stay in view."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        self._viewer = viewer = scene_of(napari_viewer).viewer
        super().__init__(labels=False)
        compact(self).margins = (4, 2, 4, 4)
        self._remembered = last, radiological = remembered.recall()
        scene_of(viewer).radiological |= radiological
        last_used = None
        if last.schedule is not None:
            last_used = NamedSchedule("The last one used", last.schedule, last.schedule_notes)

        self.study = study = study_of(viewer)
        self._opener = FileOpener(viewer, study, lambda: study)
        self.inspector = InspectorPanel(viewer, self.native, study)
        self.regions = RegionsPanel(viewer, self.native, study)
        self.misfit = MisfitPanel(viewer, self.native, study)
        self.phantom = PhantomPanel(viewer, self.native, study)
        self.compare = ComparePanel(viewer, self.native, study, lambda: self.regions.show(True))
        self.inspector.stays = lambda: self.compare.compared is not None
        self.data = StackPanel(study, self.open_files, self._show_as_image)
        self.raw = RawPanel(study)
        self.views = ViewsPanel(viewer, study, self.inspector.go_to_voxel)
        self.schedule = SchedulePanel(study, self.inspector.show_schedule, last_used)
        self.search, self.known = SearchPanel(), KnownPanel(viewer, study)
        self.fitted_with = FittedWith(study)
        self.runner = RunPanel(viewer, study, self._make_fit, self._apply)
        self._tools = self.inspector, self.misfit, self.regions, self.compare, self.phantom
        self.results = ResultsPanel(viewer, study, lambda: self.compare.compared, self._tools)
        self._add_buttons()
        self._lay_out()

        self.search.load(study.search or last)
        if isinstance(last.b1, Range) and study.search is None:
            study.current.choose("b1", last.b1)
        study.changed.connect(self._follow)
        study.protocol_loaded.connect(self.search.load)
        self.search.changed.connect(self._follow)
        self.runner.finished.connect(lambda: self.inspector.follow(anew=True))
        self._follow_viewer()
        study.layers_changed()
        scene_of(viewer).update()
        # A moment later, since whoever opens the widget may start a fit at once.
        QTimer.singleShot(0, compile_ahead)

    def run(self) -> None:
        """As a click on Run."""
        self.runner.run()

    def open_files(self, paths: list[Path]) -> None:
        """Open files that were chosen for MRF: stacks first, so that the others go to them."""
        contents = {path: content_of(path) for path in paths}
        for path in sorted(paths, key=lambda path: contents[path] != "stack"):
            with errors_to(show_warning):
                is_lone = len(paths) == 1 and path.suffix.lower() in (".tif", ".tiff", ".zarr")
                for each in self._opener.read(path, "stack" if is_lone else contents[path]):
                    self._viewer.add_layer(Layer.create(*each))

    def protocol(self) -> Protocol:
        """The settings on screen, as they would serve for other scans."""
        self._finish_edits()
        entry, source = self.study.current, self.study.current.source
        protocol = protocol_of(self._settings(entry), entry.layer)
        if source is None:
            return protocol
        scan = entry.file if entry.is_raw else source.stack or source.data
        return for_other_scans(protocol, open_scan(protocol, scan))

    def _add_buttons(self) -> None:
        self.load_button = button(
            "Load protocol…",
            "Take all settings from a protocol, or from saved maps.",
            self._browse_protocol,
        )
        self.save_button = button(
            "Save protocol…", "Save all settings but the stack, as a protocol.", self._save_protocol
        )
        self.reset_button = button(
            "Defaults", "Unload the protocol, and undo all changes to the settings.", self._reset
        )
        self.help_button = button("Help", "Open the manual.", lambda: show_help(self.native))
        self.help_button.native.setStyleSheet(_LINK_STYLE)
        self.protocol_note = Note()

    def _lay_out(self) -> None:
        """Messages lie above Run and take their room from the form, so that Run never moves."""
        self._fit_settings = column(
            self.search.widget,
            self.known.details.under("Known maps", self.known.widget),
            self.search.details.under("Options", self.search.undersampled),
        )
        self._form = column(
            self.data.details.under(
                "Scan", self.data.widget, self.views.widget, beside=[self.help_button]
            ),
            self.raw.widget,
            self.schedule.details.under("Pulses", self.schedule.widget),
            self._fit_settings,
            self.fitted_with.widget,
            row(None, self.load_button, self.save_button, self.reset_button),
            self.protocol_note,
        )
        self._form.margins = (0, 0, 3, 0)  # clear of the scroll bar
        self._form.native.layout().addStretch()
        self.extend([self._form, self.runner.messages, self.runner.offers, self.runner.widget])
        self.append(self.results.widget)
        layout = self.native.layout()
        layout.insertWidget(0, Scrolled(self._form.native), stretch=1)
        layout.insertWidget(1, Scrolled(self.runner.messages.native, _TALLEST_MESSAGES))
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        ignore_the_wheel(self._form.native)
        accept_drops(self.native, self.open_files)

    def _follow_viewer(self) -> None:
        viewer, events = self._viewer, self._viewer.layers.events
        changed = self.study.layers_changed
        links = [
            *((e, changed) for e in (events.inserted, events.removed, events.renamed)),
            (viewer.layers.selection.events.active, self._view_changed),
            (viewer.canvas.grid.events.enabled, self._view_changed),
            (viewer.dims.events.ndisplay, self._view_changed),
            (viewer.dims.events.order, self._view_changed),
        ]
        for emitter, slot in links:
            emitter.connect(slot, position="last")

        def let_go() -> None:
            for emitter, slot in links:
                emitter.disconnect(slot)
            self.study.changed.disconnect(self._follow)
            self.study.protocol_loaded.disconnect(self.search.load)
            self.runner.cancel()
            for panel in self._tools:
                panel.close()

        when_undocked(self.native, let_go)

    def _view_changed(self, _: object = None) -> None:
        self.runner.slice_only.enabled = self._visible_slice(self.study.current) is not None
        for panel in self.views, self.results, self.compare:
            panel.follow()

    def _follow(self) -> None:
        """Make every panel show the current stack."""
        entry = self.study.current
        for panel in self.data, self.raw, self.schedule, self.known, self.fitted_with, *self._tools:
            panel.follow()
        self._fit_settings.visible = self.save_button.enabled = self.fitted_with.result is None
        self.search.follow(self.schedule.schedule, "df" in entry.chosen, entry.has_coefficients)
        panels = self.data, self.schedule, self.known
        errors = (explain(p.question.error) for p in panels if p.question.error)
        self.runner.follow(
            self._outdated(entry), "\n".join([*(p.note.text for p in panels), *errors])
        )
        loaded = entry.protocol
        self.protocol_note.say(
            f"{loaded.name} also applies to the stacks that you open next." if loaded else ""
        )
        self._view_changed()
        self._remember(entry)

    def _outdated(self, entry: StackEntry) -> list[str]:
        """The settings in which the maps on screen differ from the controls."""
        result = self.study.result_of(entry)
        if not isinstance(result, FittedResult) or entry.layer is None:
            return []
        if entry.schedule.exists_for(entry.source) and entry.schedule_or_none() is None:
            return ["schedule"]
        try:
            return result.fit.differences(entry.layer, self._settings(entry), entry.second)
        except ValueError as error:
            return [each.name for each in message_of(error).mentions] or ["ranges"]

    def _remember(self, entry: StackEntry) -> None:
        last, b1 = self._remembered.protocol, entry.chosen.get("b1")
        schedule, notes = last.schedule, last.schedule_notes
        if entry.running and entry.schedule.origin and self.schedule.schedule is not None:
            schedule, notes, _ = entry.load_schedule()
        try:
            search = self.search.settings()
            self.study.search = Protocol(**search)
            if not same(search.get("weights"), AUTOMATIC):
                search.pop("weights", None)  # a protocol's own belong to its schedule
            search["b1"] = b1 if isinstance(b1, Range) else None
            protocol = Protocol(**search, schedule=schedule, schedule_notes=notes)
        except ValueError:  # a range is being typed
            return
        state = remembered.Remembered(protocol, self.views.radiological.value)
        if state != self._remembered:
            self._remembered = state
            remembered.remember(state)

    def _settings(self, entry: StackEntry) -> Settings:
        """The keywords of ``Protocol`` for a stack."""
        settings, schedule = entry.settings(), None
        if entry.schedule.exists_for(entry.source):
            schedule, notes, _ = entry.load_schedule()
            own = {"schedule": schedule, "schedule_notes": notes}
            settings |= raw_settings(entry) if entry.is_raw else own
        return (
            self.search.settings(schedule, "df" in entry.chosen, entry.has_coefficients) | settings
        )

    def _finish_edits(self) -> None:
        """On macOS a button takes no focus, so an edit may still be open."""
        for box in self._form.native.findChildren(QAbstractSpinBox):
            box.interpretText()
        for line in self._form.native.findChildren(QLineEdit):
            line.editingFinished.emit()
        self.known.check_range()

    def _make_fit(self, entry: StackEntry) -> tuple[StackEntry, LayerFit]:
        study = self.study
        self._finish_edits()
        study.settle(entry)
        if entry.error is not None:
            raise entry.error
        if entry.layer is None:
            how = (
                "Choose one under Stack"
                if study.stacks()
                else "Drop one on napari, or open a sample"
            )
            raise ValueError(f"There is no stack to fit. {how}.")
        code = entry.load_schedule().code
        is_current, entry = entry is study.current, study.put_time_first(entry)
        if is_current:
            study.turn_to(entry)
        assert entry.layer is not None
        visible = self._visible_slice(entry)
        return entry, LayerFit(
            entry.layer,
            self._settings(entry),
            second=entry.second,
            schedule_code=code,
            first=visible,
            only=visible if self.runner.slice_only.value else None,
        )

    def _visible_slice(self, entry: StackEntry) -> Slice | None:
        source = entry.source
        if entry.layer is None or source is None or entry.layer.ndim != 4:
            return None
        return views.visible_slice(self._viewer, entry.layer, source.orientation, source.shape)

    def _apply(self, changes: Settings) -> None:
        """Take a suggestion."""
        for name, value in changes.items():
            if isinstance(value, Schedule):
                self.schedule.adopt(value)
            elif name in OF_A_STACK:
                self.study.answer(name, value)
            elif name in self.search.form:
                self.search.change(name, value)

    def _reset(self) -> None:
        self.search.load(Protocol())
        self.study.reset()

    def _browse_protocol(self) -> None:
        for path in ask_for_files("Load a protocol, or the settings of saved maps"):
            with errors_to(self.protocol_note.fail):
                self.study.take(path, "protocol")

    def _save_protocol(self) -> None:
        with errors_to(self.protocol_note.fail, "The protocol was not saved."):
            protocol, kinds = self.protocol(), {"Protocol (*.json)": ".json"}
            if path := ask_where_to_save("Save the protocol", "protocol", kinds):
                protocol.save(path)
                show_info(f"Saved {path}.")

    def _show_as_image(self, path: Path) -> None:
        with errors_to(show_warning):
            self._viewer.add_layer(Layer.create(*self._opener.image(path)))


def open_widget(viewer: napari.Viewer) -> MrfZoomWidget | None:
    """The viewer's widget, if it is open."""
    docked = viewer.window.dock_widgets.values()
    return next((widget for widget in docked if isinstance(widget, MrfZoomWidget)), None)


def docked_widget(viewer: napari.Viewer) -> MrfZoomWidget:
    """The viewer's widget, which is opened if need be."""
    widget = open_widget(viewer) or viewer.window.add_plugin_dock_widget("napari-mrf-zoom")[1]
    widget.native.parent().show()
    return widget
