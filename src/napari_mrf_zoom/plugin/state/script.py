"""Writing a fit out as a Python script."""

import base64
import dataclasses
import io
import re
import textwrap
import zlib
from pathlib import Path

import numpy as np

from ..._version import __version__
from ...physics import Preparation, Schedule

_IMPORTS = {
    r"\breplace\(": "from dataclasses import replace",
    r"\bunpack\(": "import base64\nimport io\nimport zlib",
    r"\bnapari\.": "import napari",
    r"\bnp\.": "import numpy as np",
    **{
        rf"\b{name}[(.]": f"from napari_mrf_zoom{module} import {name}"
        for module, names in {
            "": "Protocol Range Schedule Status phantom read_schedule read_stack",
            ".io": "combine_parts",
            ".physics": "Preparation",
        }.items()
        for name in names.split()
    },
}
_UNPACK = '''
def unpack(text):
    """An array that was in the viewer and in no file."""
    return np.load(io.BytesIO(zlib.decompress(base64.b64decode(text))))

'''
_WITH_SLICE = '''
def with_slice(maps, part):
    """The maps, with what a later fit of one slice gave."""
    fitted = part.status != Status.NOT_FITTED
    for name, values in vars(part).items():
        if isinstance(values, np.ndarray) and values.shape == fitted.shape:
            getattr(maps, name)[fitted] = values[fitted]
    return maps

'''


@dataclasses.dataclass(frozen=True)
class Code:
    """An expression that a script holds as it is."""

    text: str


@dataclasses.dataclass(frozen=True)
class Call:
    """A call, whose arguments are written out only when a script is asked for."""

    function: str
    arguments: tuple[object, ...] = ()
    keywords: dict[str, object] = dataclasses.field(default_factory=dict)


def write_script(steps: list[tuple[str, object]]) -> str:
    """A script of assignments, each a target and a value, with the imports that they need."""
    body = "".join(f"{target} = {expression(value)}\n" for target, value in steps)
    helper = _UNPACK if "unpack(" in body else ""
    helper += _WITH_SLICE if "with_slice(" in body else ""
    imports = [line for use, line in _IMPORTS.items() if re.search(use, helper + body)]
    return (
        f'"""Repeats a fit made with napari-mrf-zoom {__version__}."""\n\n'
        + "\n".join(imports)
        + f'\n\n{helper}\n{body}print(maps)\n# maps.save("maps.npz")\n'
    )


def expression(value: object) -> str:
    """Python that gives exactly this value."""
    if isinstance(value, Code):
        return value.text
    if isinstance(value, Schedule | Preparation):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        value = Call(type(value).__name__, (), fields)
    if isinstance(value, Call):
        parts = [expression(argument) for argument in value.arguments]
        parts += [f"{name}={expression(each)}" for name, each in value.keywords.items()]
        if sum(map(len, parts)) < 70:
            return f"{value.function}({', '.join(parts)})"
        return f"{value.function}(\n" + textwrap.indent(",\n".join(parts), "    ") + ",\n)"
    if isinstance(value, np.generic | Path):
        value = value.item() if isinstance(value, np.generic) else str(value)
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {expression(v)}" for key, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        items = ", ".join(map(expression, value))
        return f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
    if isinstance(value, float) and not np.isfinite(value):
        return f"float('{value}')"
    if not hasattr(value, "shape"):
        return repr(value)
    array = np.asarray(value)
    if array.size <= 16 and np.isfinite(array).all():
        return f"np.array({array.tolist()})"
    file = io.BytesIO()
    np.save(file, array)
    return f'unpack("{base64.b64encode(zlib.compress(file.getvalue())).decode()}")'
