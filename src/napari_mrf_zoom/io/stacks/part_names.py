"""What names say about the parts of complex images, and which names belong together.

That covers BIDS (``part-mag``, ``part-phase``), dcm2niix (``_ph``, ``_real``, ``_imaginary``, in
any place among its other endings, and with a letter after a clash), and what people type.
"""

import functools
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from ..formats.variable import BOTH, IMAGINARY, MAGNITUDE, PHASE, REAL
from ..units import unit_in_name

#: The first part that goes with each second part.
FIRST_OF = {PHASE: MAGNITUDE, IMAGINARY: REAL}

_WORDS = {
    MAGNITUDE: ("mag", "magnitude", "magn", "abs", "amp", "amplitude", "modulus", "m"),
    PHASE: ("phase", "ph", "pha", "phs", "angle", "arg", "p"),
    REAL: ("real", "re", "r"),
    IMAGINARY: ("imag", "imaginary", "im", "i"),
}
_CLEAR = re.compile(
    r"part-(phase|imag|real|mag)(?![a-z])"
    r"|(?:^|[-_/. ])(ph|phase|imag|imaginary|real|mag|magnitude)(?:_(?:t|e|i)[0-9]+)*$"
)
_CLASHED = re.compile("(ph|real|imaginary)([a-z])")
#: How doubtful it is that a word marks a part, from least to most: scan_ph, scan_pha (dcm2niix adds
#: a letter if names clash), scan_p, scanph, and scan_6_ph as the phase of scan_5.
_APART, _CLASH, _LOOSE, _JOINED, _NEXT_SERIES = range(5)


@dataclass(frozen=True)
class Reading:
    """A name as the ``part`` of ``scan``, which is the name without the word for the part."""

    part: str
    scan: str
    doubt: int
    word: str

    @property
    def is_apart(self) -> bool:
        """Whether the word stands alone, unlike ``imag`` in ``images``."""
        return self.doubt < _JOINED


def spaced(name: str) -> str:
    """``imgReal`` as ``img_real``."""
    return re.sub("(?<=[a-z])(?=[A-Z])", "_", name).lower()


def _plain(name: str) -> str:
    """A name without separators, but for those between two numbers."""
    return re.sub(r"(?<![0-9])_|_(?![0-9])", "", re.sub(r"[\W_]+", "_", name))


def clear_part(name: str) -> str:
    """The part that a name stands for beyond doubt, if any."""
    if re.search("(?<![a-z])(ph_?mag|mag_?ph(ase)?)[a-z]?(?![a-z])", spaced(name)):
        return BOTH
    match = _CLEAR.search(spaced(unit_in_name(name)[1]))
    word = match and (match[1] or match[2])
    return next((part for part, words in _WORDS.items() if word in words), "")


@functools.lru_cache(4096)
def readings(name: str) -> tuple[Reading, ...]:
    """Each way in which a name could mark a part."""
    return tuple(_readings(spaced(unit_in_name(name)[1])))


def _readings(name: str) -> Iterator[Reading]:
    for run in re.finditer("[a-z]+", name):
        before, after = name[: run.start()].removesuffix("part-"), name[run.end() :]
        clash = None if after else _CLASHED.fullmatch(run[0])
        for part, words in _WORDS.items():
            if run[0] in words:
                is_loose = len(run[0]) == 1 or run[0] in ("pha", "angle", "arg")
                yield Reading(
                    part, _plain(f"{before}_{after}"), _LOOSE if is_loose else _APART, run[0]
                )
            if clash and clash[1] in words:
                yield Reading(part, _plain(before + clash[2]), _CLASH, clash[1])
            for word in (word for word in words if len(run[0]) > len(word) > 1):
                for rest in {run[0].removeprefix(word), run[0].removesuffix(word)} - {run[0]}:
                    yield Reading(part, _plain(before + rest + after), _JOINED, word)


def without_part(name: str) -> str:
    """A name as both parts of a pair share it."""
    words = "|".join(word for words in _WORDS.values() for word in words if len(word) > 1)
    shorter = re.sub(rf"_part-({words})(?![a-z])|[_-]({words})(?=(_[te][0-9]+)*$)", "", name)
    return shorter if shorter != name else re.sub(f"(?<=.)({words})$", "", name)


def partner_names(name: str, part: str) -> list[str]:
    """What the other part of a name would usually be called, the likeliest first."""
    swaps = {
        PHASE: [("part-phase", "part-mag"), ("_ph(?![a-z])", ""), ("phase", "mag"), ("_phase", "")],
        IMAGINARY: [("imaginary", "real"), ("imag", "real")],
        REAL: [("real", "imag"), ("real", "imaginary")],
    }.get(part, [("part-mag", "part-phase"), ("mag(n(itude)?)?", "phase"), ("$", "_ph")])
    names = (re.sub(old, new, name, count=1, flags=re.IGNORECASE) for old, new in swaps)
    return [other for other in names if other and other != name]


def pairs_among(names: Iterable[str], stated: Mapping[str, str]) -> list[tuple[str, str, str]]:
    """The (first, second, kind of the second) of all pairs. A name joins only its surest pair.

    ``stated`` has the parts that sidecars or headers give for some of the names.
    """
    names = list(names)
    firsts: dict[tuple[str, str], list[tuple[int, str]]] = {}
    for name in names:
        for reading in readings(name):
            firsts.setdefault((reading.part, reading.scan), []).append((reading.doubt, name))
        if not clear_part(name):
            its_part = stated[name] if stated.get(name) in _WORDS else MAGNITUDE
            unmarked = its_part, _plain(spaced(name))
            firsts.setdefault(unmarked, []).append((-1, name))

    found = []
    for second in names:
        for reading, doubt in _as_second_part(second, stated.get(second, "")):
            for its_doubt, first in firsts.get((FIRST_OF[reading.part], reading.scan), ()):
                is_unmarked = its_doubt < 0
                # scan_p is the phase of scan_m, but need not be that of scan.
                if first != second and not (is_unmarked and reading.word[:2] not in ("ph", "im")):
                    rank = max(doubt, its_doubt), is_unmarked, len(second)
                    found.append((rank, first, second, reading.part))
    pairs, taken = [], set[str]()
    for _, first, second, kind in sorted(found):
        if not taken & {first, second}:
            pairs.append((first, second, kind))
            taken |= {first, second}
    return pairs


def _as_second_part(name: str, stated: str) -> Iterator[tuple[Reading, int]]:
    """The readings of a name as the second part of some scan, each with its doubt."""
    for reading in readings(name):
        if reading.part in FIRST_OF and stated in ("", reading.part, MAGNITUDE, BOTH):
            yield reading, reading.doubt
    for earlier in _earlier_series(name):
        for reading in readings(earlier):
            if reading.part in FIRST_OF and reading.doubt <= _CLASH:
                yield reading, _NEXT_SERIES


def _earlier_series(name: str) -> set[str]:
    """The name in the series before, where Siemens puts the magnitude.

    dcm2niix writes the series number first, or last before its own endings.
    """
    endings = "(_(e[0-9#]+|t[0-9#]+|ph|phase|imaginary))*[a-z]?$"
    return {
        name[: number.start()] + str(int(number[0]) - 1).zfill(width) + name[number.end() :]
        for number in re.finditer(rf"^[0-9]{{1,6}}(?=[_-])|(?<=_)[0-9]{{1,6}}(?={endings})", name)
        for width in (0, len(number[0]))
    }
