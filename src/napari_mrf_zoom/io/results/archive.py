"""Maps in one ``.npz`` or ``.mat`` file, each under its name."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ...maps import MAP_DTYPES, Maps
from ...physics import Schedule
from ..atomic import replacing
from ..errors import FileError, reading
from ..formats import MARKER, read_variables
from ..schedules import FIELDS, schedule_arrays
from .record import FORMAT_VERSION, UNITS, check_version, to_json

SUFFIXES = (".npz", ".mat")


def save(maps: Maps, path: Path) -> None:
    arrays: dict[str, Any] = {MARKER: FORMAT_VERSION, "shape": maps.t1.shape}
    arrays |= {name: getattr(maps, name) for name in MAP_DTYPES} | schedule_arrays(maps.schedule)
    arrays |= {"settings": to_json(maps.settings), "notes": to_json(maps.notes)}
    arrays |= {"units": to_json(UNITS)} | ({} if maps.affine is None else {"affine": maps.affine})
    with replacing(path) as draft, draft.open("wb") as file:
        if path.suffix.lower() == ".npz":
            np.savez(file, **arrays)
        else:
            import scipy.io

            scipy.io.savemat(file, arrays, oned_as="column")


def load(path: Path) -> Maps:
    variables = read_variables(path)
    if MARKER not in variables:
        raise FileError(f"{path.name} holds no maps saved by napari-mrf-zoom. Fit it first.")

    def value(name: str) -> Any:
        if name not in variables:
            raise ValueError(f"'{name}' is missing")
        data = variables[name].data
        return data if isinstance(data, str) else np.array(data[...])

    with reading(path):
        check_version(value(MARKER), path)
        shape = tuple(value("shape").ravel().astype(int))
        fields = {name: value(name) for name in FIELDS}
        fields["ti_ms"] = None if np.isnan(fields["ti_ms"]).all() else fields["ti_ms"].item()
        return Maps(
            **{
                n: value(n).astype(kind, order="C").reshape(shape)
                for n, kind in MAP_DTYPES.items()
                if n in variables or "b1" not in n
            },
            schedule=Schedule(**fields),
            settings=json.loads(value("settings")),
            notes=tuple(json.loads(value("notes"))),
            affine=value("affine").astype(float) if "affine" in variables else None,
        )


def is_saved(path: Path) -> bool:
    """From the list of the file's contents alone."""
    with reading(path):
        if path.suffix.lower() == ".npz":
            import zipfile

            with zipfile.ZipFile(path) as archive:
                return f"{MARKER}.npy" in archive.namelist()
        import scipy.io

        return any(name == MARKER for name, *_ in scipy.io.whosmat(path))
