"""One fit of a stack's layer: layers become what ``pipeline`` takes, and its maps a result."""

import dataclasses
import math
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from ... import io
from ...maps import MAP_DTYPES, Status
from ...pipeline import Protocol, Run, Scan, open_scan
from ...pipeline.settings import RAW_SETTINGS, stated
from ...pipeline.values import same
from ..display.anatomy import FILE
from ..display.placement import display_over, layer_matrix
from ..display.raw_images import raw_images, show_reconstruction
from ..display.resampling import Grid, layer_on_grid
from ..display.result import Result
from ..display.source import StackSource, StackView, source_of
from .script import Call, Code, write_script

#: In a layer's metadata: how often it has been painted in, or given other data.
EDITS = "mrf_zoom_edits"
_LARGEST_EMBEDDED_STACK = 500_000  # samples

#: Keywords of ``Protocol``, of which a mask, a B1 map and a df map may also be layers.
Settings = dict[str, Any]
#: The layer that makes a real stack complex, and whether it is "phase" or "imaginary".
SecondPart = tuple[Image, str] | None
#: A stored spatial axis, and an index along it.
Slice = tuple[int, int]


@dataclasses.dataclass(eq=False, kw_only=True)
class FittedResult(Result):
    """A result that was fitted in this viewer, and not read from a file."""

    fit: "LayerFit"


class LayerFit:
    """Built on the GUI thread. ``run.execute`` then does the work, on any thread.

    ``schedule_code`` is what a script says for the schedule. ``first`` is fitted first, and
    ``only`` alone.
    """

    def __init__(
        self,
        layer: Image,
        settings: Settings,
        *,
        second: SecondPart = None,
        schedule_code: object = None,
        first: Slice | None = None,
        only: Slice | None = None,
    ) -> None:
        self._source = source = source_of(layer)
        self._name, self.key = layer.name, layer.unique_id
        self._display = display_over(layer, source.orientation)
        self._inputs, self._schedule_code = _inputs(layer, settings, second), schedule_code
        self._slices, self._layer = [only], weakref.ref(layer)
        if images := raw_images(source):
            settings = {n: v for n, v in images.settings.items() if n in RAW_SETTINGS} | settings
        self.protocol = protocol_of(settings, layer)
        scan, self._steps = _scan(layer, second, self.protocol)
        self.run = Run(self.protocol, scan, first=first, only=only)

    def show_images(self) -> bool:
        """Put a raw scan's images into its layer once they are there. True for new coefficients."""
        scan, layer = self.run.scan, self._layer()
        if layer is not None and scan and scan.stack and scan.is_from_raw and scan.plan is None:
            return show_reconstruction(layer, scan.stack) and scan.basis is not None
        return False

    def result(self) -> FittedResult | None:
        """The result, once the run has maps. They fill as it goes on."""
        maps, scan = self.run.maps, self.run.scan
        if maps is None or scan is None:
            return None
        self.show_images()
        maps.settings["display"] = self._display
        truth = self._source.truth
        return FittedResult(maps, self._name, self.key, scan.data, scan.basis, truth, fit=self)

    def differences(self, layer: Image, settings: Settings, second: SecondPart) -> list[str]:
        """The settings that are not those of this fit. It reads no data."""
        now = _inputs(layer, settings, second)
        return [name for name, value in self._inputs.items() if not same(value, now[name])]

    def continues(self, earlier: Result | None) -> bool:
        """Whether an earlier result is of the same images, with the same settings."""
        before = earlier.fit if isinstance(earlier, FittedResult) else None
        return (
            before is not None
            and before.protocol == self.protocol
            and all(same(before._inputs[name], self._inputs[name]) for name in ("stack", "second"))
        )

    def keep(self, earlier: Result) -> int:
        """Take over what a result that this one ``continues`` has and this one lacks.

        Returns the number of fitted voxels among them.
        """
        maps, before = self.run.maps, earlier.maps
        assert maps is not None and isinstance(earlier, FittedResult)
        lacking = (maps.status == Status.NOT_FITTED) & (before.status != Status.NOT_FITTED)
        for name in MAP_DTYPES:
            getattr(maps, name)[lacking] = getattr(before, name)[lacking]
        if self.run.only is not None:
            self._slices = [*earlier.fit._slices, self.run.only]
            maps.notes = tuple(dict.fromkeys([*before.notes, *maps.notes]))
        return int(np.isfinite(before.t1[lacking]).sum())

    def script(self) -> str:
        """Python that gives the same maps without napari."""
        settings = stated(self.protocol)
        settings.pop("schedule_notes", None)
        if self.protocol.schedule is not None:
            settings["schedule"] = self._schedule_code or self.protocol.schedule
        steps = [*self._steps, ("protocol", Call("Protocol", (), settings))]
        for n, only in enumerate(dict.fromkeys(self._slices)):
            run = Call("protocol.run", (Code("scan"),), {"only": only} if only else {})
            steps.append(("maps", Call("with_slice", (Code("maps"), run)) if n else run))
        if self._source.stack is None and self._source.affine is not None:
            steps.append(("maps.affine", self._source.affine))
        return write_script(steps)


def protocol_of(settings: Settings, stack: Image | None) -> Protocol:
    """The protocol, with each layer as its file, or else as its values where the stack lies."""

    def plain(value: object) -> object:
        if not isinstance(value, Layer):
            return value
        if stack is None:
            raise ValueError(f"The layer {value.name!r} needs a stack to lie over. Open one.")
        return file_of(value) or layer_on_grid(value, grid_of(stack))

    return _protocol(settings, plain)


def grid_of(stack: Image) -> Grid:
    source = source_of(stack)
    return Grid(display_over(stack, source.orientation), source.shape)


def _protocol(settings: Settings, convert: Callable[[object], object]) -> Protocol:
    converted: Settings = {name: convert(value) for name, value in settings.items()}
    return Protocol(**converted)


def _inputs(layer: Image, settings: Settings, second: SecondPart) -> dict[str, object]:
    """What tells one fit's input from another's. A layer is its file, or its edits and place."""

    def mark(value: object) -> object:
        if isinstance(value, Layer):
            places = hash(tuple(layer_matrix(x, x.ndim).tobytes() for x in (value, layer)))
            return file_of(value) or f"{value.unique_id}-{value.metadata.get(EDITS, 0)}-{places}"
        return value

    marks = dict(vars(_protocol(settings, mark)))
    del marks["schedule_notes"]
    return marks | {"stack": id(layer.data), "second": second and (mark(second[0]), second[1])}


def file_of(layer: Layer) -> Path | None:
    """The file of a map, from which its unit and its grid can be honoured."""
    if isinstance(layer.data, StackView) and layer.data.source.stack is not None:
        return layer.data.source.stack.path
    return layer.metadata.get(FILE) if isinstance(layer, Image) else None


def _scan(
    layer: Image, second: SecondPart, protocol: Protocol
) -> tuple[Scan | Path, list[tuple[str, object]]]:
    """What is fitted, and the steps of a script that give it the name ``scan``."""
    source = source_of(layer)
    if source.stack and raw_images(source):
        return source.stack.path, [("scan", source.stack.path)]
    scan = open_scan(protocol, source.stack or source.data)
    if source.stack is None:
        scan = dataclasses.replace(scan, affine=source.affine)
    elif second is None:
        return scan, [("scan", source.stack.path)]
    origin = _origin(source)
    steps: list[tuple[str, object]] = [("stack", origin)] if origin else []
    data: object = Code("stack.data") if origin else _in_viewer(layer)
    if second is None:
        return scan, [*steps, ("scan", data)]
    other, kind = second
    _check_alike(other, layer)
    combined, notes = io.combine_parts(source.data, source_of(other).data, kind)
    steps.append(("scan, _", Call("combine_parts", (data, _in_viewer(other), kind))))
    if source.stack is not None:
        steps.append(("scan", Code("replace(stack, data=scan)")))
    return dataclasses.replace(scan, data=combined, notes=(*scan.notes, *notes)), steps


def _origin(source: StackSource) -> Call | Code | None:
    if source.stack is not None:
        return Call("read_stack", (source.stack.path,), source.options)
    return Code(source.code) if source.code else None


def _in_viewer(layer: Image) -> object:
    """What a script says for a layer's stack: its file, its values if few, or else the layer."""
    source = source_of(layer)
    if origin := _origin(source):
        return Call("getattr", (origin, "data"))
    if math.prod(source.data.shape) <= _LARGEST_EMBEDDED_STACK:
        return source.data
    held = "data[0]" if layer.multiscale else "data"
    held = 'metadata["data"]' if isinstance(layer.data, StackView) else held
    return Code(
        f"(\n    napari.current_viewer().layers[{layer.name!r}].{held}\n"
        "    # Run this in napari's console, or load the array here.\n)"
    )


def _check_alike(second: Image, first: Image) -> None:
    if tuple(second.data.shape) != tuple(first.data.shape):
        raise ValueError(
            f"The layer {second.name!r} has shape {tuple(second.data.shape)}, but the stack has "
            f"{tuple(first.data.shape)}. Choose the layer that holds the same scan's other part."
        )
    if source_of(second).orientation != source_of(first).orientation:
        raise ValueError(
            f"The layers {first.name!r} and {second.name!r} store their voxels in different "
            "orders. Open both parts from files of the same format."
        )
