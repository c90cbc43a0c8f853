"""Save all: the maps of every fit in one folder, each under a name of its own."""

import dataclasses
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from ... import io
from ...maps import Maps
from ..display.result import Result


def destinations(
    results: Iterable[Result], folder: Path, ending: str
) -> Iterator[tuple[Maps, Path]]:
    """The maps of each result as they are to be saved, and the path for ``Maps.save``.

    ``ending`` is ".npz" or ".mat", or nothing for one BIDS derivative.
    """
    taken = set[str]()
    for result in sorted(results, key=lambda each: each.copy_of is not None):
        maps = result.maps
        names = _file_names(result) if ending else _bids_names(result)
        name, stem = next(each for each in names if each[0].casefold() not in taken)
        taken.add(name.casefold())
        if stem is not None:
            maps = dataclasses.replace(maps, settings=maps.settings | {"name": stem})
        yield maps, folder / f"{name}_maps{ending}" if ending else folder


def _file_names(result: Result) -> Iterator[tuple[str, None]]:
    name = re.sub(r"[^\w.-]+", "_", result.name).strip("_.")
    yield name, None
    yield from ((f"{name}_{number}", None) for number in itertools.count(2))


def _bids_names(result: Result) -> Iterator[tuple[str, str | None]]:
    """How its files would begin, and the ``settings["name"]`` that makes them so, best first."""
    sources = result.maps.settings.get("sources") or []
    own = result.maps.settings.get("name") or (None if sources else result.name)
    # A kept fit is of the same subject. Another file of the same name need not be.
    stems = [own] if result.copy_of or "sub-" in result.name else [own, result.name]
    numbered = (f"{io.scan_name(sources, own)}_desc-fit{n}" for n in itertools.count(2))
    for stem in itertools.chain(stems, numbered):
        yield io.scan_name(sources, stem), stem


def replaced(maps: Maps, path: Path) -> Path | None:
    """The file that saving would overwrite. Raises if the maps cannot be saved there."""
    return io.replaced_by_saving(
        path, maps.settings.get("sources") or [], maps.settings.get("name")
    )
