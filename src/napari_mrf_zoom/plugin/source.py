"""A stack in the viewer: what its layer shows, and what a fit needs to know about it."""

import uuid
from collections.abc import Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image
from numpy.typing import NDArray

from .. import io
from ..io.orientation import Orientation, Reoriented, upright
from ..physics import Schedule


@dataclass(frozen=True)
class Source:
    """A stack in its file's voxel order, with what came along with it.

    ``code`` is a Python expression for an object with this ``data``, where there is one.
    ``stack`` and ``options`` are what ``read_stack`` gave and was given, for a stack from a file.
    ``identity`` is shared by all views and readings of one stack.
    """

    data: Any
    orientation: Orientation
    schedule: Schedule | None = None
    affine: NDArray[np.float64] | None = None
    truth: dict[str, Any] = field(default_factory=dict)
    code: str | None = None
    stack: io.Stack | None = None
    options: dict[str, Any] = field(default_factory=dict)
    identity: Hashable = field(default_factory=uuid.uuid4)

    @property
    def shape(self) -> tuple[int, ...]:
        """The spatial shape."""
        return tuple(self.data.shape[1:])

    @property
    def has_schedule(self) -> bool:
        """Whether a schedule came with the stack, be it one that cannot be read as it is."""
        return self.schedule is not None or bool(self.stack and self.stack.schedule_files)

    def companion(self, name: str) -> Any:
        """The ``mask``, ``b1`` or ``basis`` in the stack's file, or None."""
        return getattr(self.stack, name, None)


class StackView(Reoriented):
    """A layer's data: it shows a complex stack's magnitude, and holds the stack in ``source``."""

    def __init__(self, source: Source) -> None:
        super().__init__(source.data, source.orientation.with_time())
        self.source = source
        self.dtype = np.dtype(np.float32)

    def __getitem__(self, key: Any) -> NDArray[np.float32]:
        values = super().__getitem__(key)
        return np.asarray(np.abs(values) if np.iscomplexobj(values) else values, self.dtype)


def source_of(layer: Image) -> Source:
    """The stack of any Image layer. One that this plugin did not open has time first."""
    if isinstance(layer.data, StackView):
        return layer.data.source
    data = layer.data[0] if layer.multiscale else layer.data
    schedule = layer.metadata.get("schedule")
    return Source(
        data,
        Orientation.as_stored(len(data.shape) - 1),
        schedule if isinstance(schedule, Schedule) else None,
        None if layer.rgb else scaling(millimetres(layer)[1:]),
        identity=layer.unique_id,
    )


def stack_layer(source: Source, name: str, labels: tuple[str, ...] = ()) -> Any:
    """The layer data tuple that shows a stack."""
    view = StackView(source)
    settings = {
        "name": name,
        "rgb": False,
        "multiscale": False,
        "contrast_limits": _contrast_limits(view),
        "axis_labels": ("frame", *(labels or ("z", "y", "x")[1 - view.ndim :])),
        "metadata": {"data": source.data, "schedule": source.schedule},
    }
    if size := voxel_size(source.affine, source.orientation):
        settings |= {"scale": (1.0, *size), "units": ("pixel", *["mm"] * len(size))}
    return view, settings, "image"


def open_stack(path: Path, hints: dict[str, Any] | None = None, **options: Any) -> Any:
    """The layer data tuple of a stack file.

    ``options`` are those of ``read_stack``, whose basis may be a path. ``hints`` are further ones,
    which may be left over from another scan, and so are tried only if the file needs them.
    """
    try:
        stack = _read(path, options)
    except ValueError as unaided:
        if not hints:
            raise
        try:
            stack = _read(path, options := hints | options)
        except ValueError as error:
            raise (error if isinstance(error, io.AmbiguousInput) else unaided) from None
    shape = stack.data.shape[1:]
    orientation, labels = Orientation.as_stored(len(shape)), tuple[str, ...]()
    if stack.format == "nifti" and stack.affine is not None:
        orientation, labels = upright(stack.affine, shape)
    source = Source(
        stack.data,
        orientation,
        stack.schedule,
        stack.affine if stack.affine is not None else scaling(stack.voxel_size),
        stack.truth or {},
        stack=stack,
        options=options,
        identity=(stack.path, stack.variable),
    )
    return stack_layer(source, layer_name(path), labels)


def layer_name(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _read(path: Path, options: dict[str, Any]) -> io.Stack:
    if isinstance(options.get("basis"), Path):
        options = options | {"basis": io.read_basis(options["basis"])}
    return io.read_stack(path, **options)


def scaling(sizes: Any) -> NDArray[np.float64] | None:
    """The affine of voxels of these sizes, or None if they say nothing."""
    if sizes is None or len(sizes) > 3 or all(size == 1 for size in sizes):
        return None
    return np.diag([*sizes, *[1.0] * (4 - len(sizes))])


def voxel_size(affine: NDArray[Any] | None, orientation: Orientation) -> tuple[float, ...]:
    """The size in mm along each axis on screen, or nothing if the affine does not give it."""
    if affine is None:
        return ()
    sizes = orientation.arrange(np.linalg.norm(affine[:3, :3], axis=0).tolist(), added=1.0)
    return sizes if all(0 < size < np.inf for size in sizes) else ()


def millimetres(layer: Image) -> list[float]:
    """A layer's scale, converted if its units are lengths."""
    return [
        float((scale * unit).m_as("mm") if (1 * unit).check("[length]") else scale)
        for scale, unit in zip(layer.scale.tolist(), layer.units, strict=True)
    ]


def _contrast_limits(view: StackView) -> tuple[float, float]:
    """From three frames of the middle slice, which spares a large file. napari shows the second."""
    middle = [size // 2 for size in view.shape[1:-2]]
    frames = [view[(len(view) - 1) * quarter // 4, *middle] for quarter in (1, 2, 3)]
    frames = [frame[np.isfinite(frame) & (frame != 0)] for frame in frames]
    highs = [np.percentile(np.abs(frame), 99) for frame in frames if frame.size]
    if not highs:
        return 0.0, 1.0
    high = float(np.median(highs))
    return (-high if min(frame.min(initial=0) for frame in frames) < 0 else 0.0), high
