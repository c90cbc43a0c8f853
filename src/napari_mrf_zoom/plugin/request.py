"""One fit of a stack's layer, from the user's choices to a result. It touches no widget."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from numpy.typing import NDArray

from .. import io
from ..diagnostics.schedule_check import check_schedule
from ..fitting import Job
from ..io.orientation import Orientation
from ..maps import Status
from ..masking import automatic_mask
from ..physics import Schedule
from .result import Result, display_over
from .script import Call, Code, write_script
from .source import Source, StackView, source_of

AUTOMATIC, FROM_STACK = "auto", "stack"
_LARGEST_EMBEDDED_STACK = 500_000  # samples

Progress = Callable[[int, int], None]


class Request:
    """Built on the GUI thread. ``prepare``, ``check`` and ``run`` then read data, on any thread.

    ``options`` are those of ``fit``. A mask, B1 map, df map or basis may also be a layer, a path,
    or ``FROM_STACK``, and a mask ``AUTOMATIC``. ``schedule_code`` is what a script says for the
    schedule. ``visible`` is a (stored axis, index) that is fitted first, or alone.
    """

    def __init__(
        self,
        layer: Image,
        schedule: Schedule,
        options: dict[str, Any],
        *,
        second: tuple[Image, str] | None = None,
        schedule_code: Any = None,
        notes: tuple[str, ...] = (),
        visible: tuple[int, int] | None = None,
        visible_only: bool = False,
    ) -> None:
        self._layer, self._source = layer, source_of(layer)
        self._display = display_over(layer, self._source.orientation)
        self._schedule, self._options, self._second = schedule, dict(options), second
        self._visible, self._alone = visible, visible if visible_only else None
        self._notes = [*getattr(self._source.stack, "notes", ()), *notes]
        self._known_notes = set(self._notes)
        self._name, self._key = layer.name, layer.unique_id
        self._steps: list[tuple[str, Any]] = []
        self._schedule_code = schedule if schedule_code is None else schedule_code

    def prepare(self, progress: Progress | None = None) -> Result:
        """Gather and check the input. The result's maps are empty until ``run`` fills them."""
        source, options = self._source, self._options
        self._data = data = self._read_data()
        self._steps.append(("schedule", self._schedule_code))
        keywords = {name: value for name, value in options.items() if value is not None}
        for name in ("mask", "b1", "df", "basis"):
            if name in keywords and not hasattr(options[name], "step"):
                options[name], code = self._resolve(name, options[name], progress)
                self._steps.append((name, code))
                keywords[name] = Code(name)
        if self._alone:
            self._keep_to_slice(*self._alone)
            keywords["mask"] = Code("mask")
        self._steps.append(("maps", Call("fit", (Code("data"), Code("schedule")), keywords)))
        if self._alone:
            self._steps.append(("maps.status[elsewhere]", Code("Status.NOT_FITTED")))
        self._steps.append(("maps.affine", source.affine))

        self._job = Job(data, self._schedule, **options)
        maps = self._job.maps
        maps.affine, maps.settings["display"] = source.affine, self._display
        if source.stack is not None:
            maps.settings["sources"] = [str(path) for path in source.stack.sources]
            maps.settings["format"] = source.stack.format
        return Result(
            maps,
            self._name,
            self._key,
            data,
            options.get("b1"),
            options.get("basis"),
            source.truth,
            functools.partial(write_script, self._steps),
        )

    def check(self, progress: Progress | None = None) -> Any:
        """The report of ``check_schedule``."""
        names = ("mask", "b1", "basis", "t1", "t2", "df")
        options = {name: self._options[name] for name in names if name in self._options}
        report = check_schedule(self._data, self._schedule, progress=progress, **options)
        if not report.ok:
            self._notes.append(str(report))
            self._known_notes.add(str(report))
        return report

    def run(self, progress: Progress | None = None, threads: int | None = None) -> None:
        self._job.run(threads=threads, progress=progress, first=self._visible)
        self.complete()

    def complete(self) -> None:
        """Add to the maps, whole or cancelled, what the fit itself does not know."""
        maps = self._job.maps
        maps.notes = tuple(dict.fromkeys([*self._notes, *maps.notes]))
        if self._alone:  # the other slices are masked for the fit's sake, and not by the user
            maps.status[self._elsewhere] = Status.NOT_FITTED

    @property
    def fit_notes(self) -> list[str]:
        """The notes that neither came with the stack and the schedule, nor from ``check``."""
        return [note for note in self._job.maps.notes if note not in self._known_notes]

    def _read_data(self) -> Any:
        source = self._source
        if origin := _origin(source):
            self._steps += [("stack", origin), ("data", Code("stack.data"))]
        else:
            self._steps.append(("data", _in_viewer(self._layer)))
        if self._second is None:
            return source.data
        layer, kind = self._second
        other, code = _aligned(layer, self._layer)
        data, notes = io.combine_parts(source.data, other, kind)
        self._notes += notes
        self._steps += [
            ("second", code),
            ("data, _", Call("combine_parts", (Code("data"), Code("second"), kind))),
        ]
        return data

    def _resolve(self, name: str, value: Any, progress: Progress | None) -> tuple[Any, Any]:
        """An option's array or number, and its expression in a script."""
        source = self._source
        if isinstance(value, str) and value == AUTOMATIC and name == "mask":
            return self._automatic_mask(progress)
        if isinstance(value, str) and value == FROM_STACK:
            return source.companion(name), Code(f"stack.{name}")
        if isinstance(value, Layer):
            value = _file_of(value) or spatial_array(value, source.orientation, source.shape)
        if not isinstance(value, str | Path):
            return value, value
        if name == "basis":
            return io.read_basis(value), Call("read_basis", (value,))
        keywords = ({"like": Code("stack")} if source.stack else {}) | {"kind": name}
        return io.read_map(value, like=source.stack, kind=name), Call(
            "read_map", (value,), keywords
        )

    def _automatic_mask(self, progress: Progress | None) -> tuple[NDArray[np.bool_], Any]:
        if self._alone is None:
            return automatic_mask(self._data, progress), Code("automatic_mask(data)")
        axis, index = self._alone
        one_slice = self._data[(slice(None),) * (axis + 1) + (slice(index, index + 1),)]
        code = f"automatic_mask(data[{':, ' * (axis + 1)}{index}:{index + 1}])"
        mask = np.broadcast_to(automatic_mask(one_slice, progress), self._source.shape)
        return mask, Code(f"np.broadcast_to({code}, data.shape[1:])")

    def _keep_to_slice(self, axis: int, index: int) -> None:
        shape, mask = self._source.shape, self._options.get("mask")
        if mask is not None and np.shape(mask) != shape:
            raise ValueError(f"The mask has shape {np.shape(mask)}, but the stack has {shape}.")
        self._elsewhere = np.ones(shape, bool)
        self._elsewhere[(slice(None),) * axis + (index,)] = False
        self._options["mask"] = np.where(self._elsewhere, 0, 1 if mask is None else mask)
        self._steps += [
            ("elsewhere", Code("np.ones(data.shape[1:], bool)")),
            (f"elsewhere[{':, ' * axis}{index}]", False),
            ("mask", Code(f"np.where(elsewhere, 0, {1 if mask is None else 'mask'})")),
        ]


def spatial_array(layer: Layer, orientation: Orientation, shape: tuple[int, ...]) -> NDArray[Any]:
    """A copy, in the stored voxel order, of a layer that lies over a stack of spatial ``shape``.

    Labels made over a stack have its time axis, and count in whichever frame they were painted.
    """
    data = layer.data[0] if layer.multiscale else layer.data
    shown = orientation.arrange(shape)
    if isinstance(layer, Labels) and tuple(data.shape[1:]) == shown:
        data = functools.reduce(np.maximum, (np.asarray(data[n]) for n in range(data.shape[0])))
    if [n for n in data.shape if n != 1] != [n for n in shown if n != 1]:
        raise ValueError(
            f"The layer {layer.name!r} has shape {tuple(data.shape)}, but the stack's images "
            f"have shape {shown}. Choose a layer of that shape."
        )
    return orientation.to_file(np.array(data).reshape(shown))


def _file_of(layer: Layer) -> Path | None:
    """The file of a map that was opened as a stack, which ``read_map`` can align to a stack."""
    if isinstance(layer.data, StackView) and layer.data.source.stack is not None:
        return layer.data.source.stack.path
    return None


def _origin(source: Source) -> Any:
    if source.stack is not None:
        options = dict(source.options)
        if isinstance(options.get("basis"), Path):
            options["basis"] = Call("read_basis", (options["basis"],))
        return Call("read_stack", (source.stack.path,), options)
    return source.code and Code(source.code)


def _in_viewer(layer: Image) -> Any:
    """What a script says for a layer's stack: its file, its values if few, or else the layer."""
    source = source_of(layer)
    if origin := _origin(source):
        return Call("getattr", (origin, "data"))
    if math.prod(source.data.shape) <= _LARGEST_EMBEDDED_STACK:
        return source.data
    held = "data[0]" if layer.multiscale else "data"
    held = 'metadata["data"]' if isinstance(layer.data, StackView) else held
    return Code(
        f"napari.current_viewer().layers[{layer.name!r}].{held}"
        "  # run this in napari's console, or load the array here"
    )


def _aligned(second: Image, first: Image) -> tuple[Any, Any]:
    """The phase or imaginary layer's data in the first layer's stored order, and its code."""
    ours, theirs = source_of(first), source_of(second)
    if tuple(second.data.shape) != tuple(first.data.shape):
        raise ValueError(
            f"The layer {second.name!r} has shape {tuple(second.data.shape)}, but the stack has "
            f"{tuple(first.data.shape)}. Choose the layer that holds the same scan's other part."
        )
    if theirs.orientation == ours.orientation:
        return theirs.data, _in_viewer(second)
    raise ValueError(
        f"The layers {first.name!r} and {second.name!r} store their voxels in different orders. "
        "Open both parts from files of the same format."
    )
