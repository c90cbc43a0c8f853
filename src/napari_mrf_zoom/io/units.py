"""The units that images state, in the many ways that people spell them."""

import math
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from .errors import FileError

#: The kinds of unit. Their sizes are in radians, Hz, tesla and as a plain ratio.
ANGLE, FREQUENCY, FIELD, RATIO, PPM = "angle", "frequency", "field", "ratio", "ppm"
UNSTATED, UNKNOWN = "unstated", "unknown"


@dataclass(frozen=True)
class Unit:
    kind: str
    size: float = 1.0


_NOTHING = r"|arb(itrary|\.)?( ?u(nits?|\.)?)?|a\.? ?u\.?|n/?a|none|unknown|us|-|gr[ae]y ?value"
_RADIAN, _DEGREE = "rad(?:ian)?s?", "deg(?:ree)?s?"
_PER_SECOND = r"(?:/|per|_)(?:s|sec|second)|[.*·]?s\^?-1"
_BASES = {
    _RADIAN: Unit(ANGLE),
    _DEGREE: Unit(ANGLE, math.pi / 180),
    f"(?:pi|π)(?:{_RADIAN})?": Unit(ANGLE, math.pi),
    "turns?|cycles?": Unit(ANGLE, 2 * math.pi),
    f"hz|hertz|cycles?(?:{_PER_SECOND})": Unit(FREQUENCY),
    f"{_RADIAN}(?:{_PER_SECOND})": Unit(FREQUENCY, 1 / (2 * math.pi)),
    f"{_RADIAN}(?:/|per)ms(?:ec)?": Unit(FREQUENCY, 1000 / (2 * math.pi)),
    f"{_DEGREE}(?:{_PER_SECOND})": Unit(FREQUENCY, 1 / 360),
    "t|teslas?": Unit(FIELD),
    "g|gauss": Unit(FIELD, 1e-4),
    "ppm": Unit(PPM),
    "1|ratio|relative|rel|fraction|factor|normali[sz]ed|unitless|dimensionless": Unit(RATIO),
    r"(?:%|percent(?:age)?|pct|p\.?u\.?)(?:of.*)?": Unit(RATIO, 0.01),
    "‰|permille?": Unit(RATIO, 0.001),
}
_PREFIXES = {
    "": 1.0,
    "k|kilo": 1e3,
    "d|deci|tenths?(?:of)?a?": 0.1,
    "c|centi|hundredths?(?:of)?a?": 0.01,
    "m|milli-?": 1e-3,
    "u|μ|micro-?": 1e-6,
    "n|nano": 1e-9,
}
_NUMBER = r"(?:[0-9]*\.)?[0-9]+(?:e[-+]?[0-9]{1,2})?"
_SCALED = re.compile(
    rf"(?:(?P<before>{_NUMBER})(?:/(?P<under>{_NUMBER}))?[*x×]?)?(?P<name>.+?)"
    rf"(?:/(?P<divisor>{_NUMBER})|[*x×](?P<after>{_NUMBER}))?"
)
_IN_NAMES = {
    "deg(rees?)?": "deg",
    "mrad": "mrad",
    "rad_?(per)?_?s(ec)?": "rad/s",
    "rad(ians?)?": "rad",
    "khz": "kHz",
    "hz": "Hz",
    "ppm": "ppm",
    "ut": "uT",
    "percent|pct": "percent",
}
_MM_PER_UNIT = {
    "m|met(er|re)s?": 1e3,
    "dm|decimet(er|re)s?": 100.0,
    "cm|centimet(er|re)s?": 10.0,
    "mm|millimet(er|re)s?": 1.0,
    r"(u|μ|\\u00b5)m|microns?|micromet(er|re)s?": 1e-3,
    "nm|nanomet(er|re)s?": 1e-6,
    "in|inch(es)?": 25.4,
}


def unit_of(text: str) -> Unit:
    """The unit that a text such as ``mrad``, ``rad s-1``, ``0.1 deg`` or ``µT`` names."""
    plain = unicodedata.normalize("NFKC", re.sub("[°º˚]", "deg", text[:80])).replace("−", "-")
    plain = plain.strip().strip("[]()").lower()
    if re.fullmatch(_NOTHING, plain):
        return Unit(UNSTATED)
    match = _SCALED.fullmatch("".join(plain.replace(",", ".").split()))
    if match is None or "MHz" in text:
        return Unit(UNKNOWN)
    numbers = [float(match[group] or 1) for group in ("before", "after", "under", "divisor")]
    unit = _prefixed(match["name"])
    if not all(numbers):
        return Unit(UNKNOWN)
    factor = numbers[0] * numbers[1] / (numbers[2] * numbers[3])
    if factor > 1:
        # "deg*10" is said of values that were multiplied by 10, and no angle is stored in tens.
        return Unit(ANGLE, unit.size / factor) if unit.kind == ANGLE else Unit(UNKNOWN)
    return Unit(unit.kind, unit.size * factor)


def _prefixed(name: str) -> Unit:
    for prefix, factor in _PREFIXES.items():
        for base, unit in _BASES.items():
            if re.fullmatch(f"(?:{prefix})(?:{base})", name):
                return Unit(unit.kind, unit.size * factor)
    return Unit(UNKNOWN)


def unit_in_name(name: str) -> tuple[str, str]:
    """The unit that ends a name such as ``b1_deg`` or ``fmap_rads``, and the name without it."""
    for ending, unit in _IN_NAMES.items():
        if match := re.search(f"(?<=.)[-_ .]({ending})$", name, re.IGNORECASE):
            return unit, name[: match.start()]
    return "", name


def length_in_mm(unit: str) -> float | None:
    """The size of a unit of length, or None if it is none."""
    plain = unicodedata.normalize("NFKC", unit).strip().lower()
    return next((mm for names, mm in _MM_PER_UNIT.items() if re.fullmatch(names, plain)), None)


def mm_per(unit: str, path: Path) -> float:
    """The size of a unit that must be one of length."""
    size = length_in_mm(unit)
    if size is None:
        raise FileError(f"The geometry in {path.name} is in '{unit[:40]}'. Convert it to mm.")
    return size
