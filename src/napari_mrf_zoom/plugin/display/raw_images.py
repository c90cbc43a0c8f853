"""The layer of a raw scan. It has its place from the start, and its images after the first run."""

from typing import Any

import numpy as np
from napari.layers import Image

from ... import io
from ...io.lazy import Box, LazyArray
from .source import StackSource, contrast_limits, source_of


class RawImages(LazyArray):
    """Zeros, until a reconstruction has ``finished``. Holding that also lets later runs reuse it.

    ``settings`` are the keywords of ``Protocol`` with which the scan was opened, and ``measured``
    are the keywords of ``read_schedule`` that the scan itself gives, such as its heartbeats.
    """

    def __init__(
        self, shape: tuple[int, ...], settings: dict[str, Any], measured: dict[str, Any]
    ) -> None:
        super().__init__(shape, np.complex64)
        self.settings, self.measured = settings, measured
        self.finished: io.Stack | None = None

    def _read(self, box: Box) -> np.ndarray:
        if self.finished is None:
            return np.zeros([len(range(s.start, s.stop, s.step)) for s in box], self.dtype)
        return np.array(self.finished.data[box])


def raw_images(source: StackSource | None) -> RawImages | None:
    return source.data if source and isinstance(source.data, RawImages) else None


def show_reconstruction(layer: Image, stack: io.Stack) -> bool:
    """Whether these images are new to the layer."""
    images = raw_images(source_of(layer))
    if images is None or images.finished is stack or stack.data.shape != images.shape:
        return False
    images.finished = stack
    # The first coefficient is much the brightest, and looks like an ordinary image.
    shown = layer.data if stack.basis is None else layer.data[:1]
    layer.contrast_limits_range = layer.contrast_limits = contrast_limits(shown)
    layer.refresh()
    return True
