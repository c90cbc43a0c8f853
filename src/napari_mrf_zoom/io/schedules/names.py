"""What a column's header, a variable's name or a file's name stands for."""

import math
import re
import unicodedata
from dataclasses import dataclass

#: Degrees, or milliseconds, for each unit.
ANGLE_UNITS = {"deg": 1.0, "rad": 180 / math.pi}
TIME_UNITS = {"ms": 1.0, "s": 1000.0, "us": 0.001}
ANGLES = ("flip_deg", "phase_deg", "nominal_flip_deg")
TIMES = ("tr_ms", "te_ms", "ti_ms", "rf_duration_ms", "base_tr_ms", "base_te_ms")
TITLES = {
    "flip_deg": "The flip angle",
    "phase_deg": "The RF phase",
    "nominal_flip_deg": "The nominal flip angle",
    "tr_ms": "TR",
    "te_ms": "TE",
    "ti_ms": "TI",
    "rf_duration_ms": "The pulse duration",
    "base_tr_ms": "The base TR",
    "base_te_ms": "The base TE",
}
FLAGS = ("acquired", "demodulated", "conjugate")

_UNITS = {
    "deg": "deg|degs|degrees?|grad|degres?",
    "rad": "rads?|radians?",
    "ms": "ms|msecs?|milliseconds?|millisecs?",
    "us": "us|usecs?|microseconds?",
    "s": "secs?|seconds?",
    "%": "%|percent",
}
_FLIP = "(rf|pulse|rfpulse|excitation)?(fa|flip|flipang(le)?|alpha|theta|angle)|rf|rfpulse"
_TR = "tr|rep(etition)?time|timerep(etition)?|repetitiontimeexcitation"
_TE = "te|echotime|timeecho"
_NAMES = {
    "flip_deg": _FLIP,
    "phase_deg": "(rf|pulse|rfpulse|fa|flip|tx|excitation)?(ph|phi|pha|phs|phase|phaseangle)",
    "tr_ms": _TR,
    "te_ms": _TE,
    "ti_ms": "ti|tinv|inv(ersion)?(time|delay)",
    "rf_duration_ms": "trf|(rf|pulse|rfpulse)(dur|duration|length)",
    "acquired": "acquired?|adc|sampled",
    "demodulated": "demodulated?",
    "conjugate": "conjugated?",
    "sequence": "seq(uence)?(type)?",
    "nominal_flip_deg": f"nominal({_FLIP})|({_FLIP})nominal",
    "base_tr_ms": f"base({_TR})|({_TR})base",
    "base_te_ms": f"base({_TE})|({_TE})base",
}
_FILLER = (
    "(?:all|in|of|the|list|arr|array|train|vec|vector|values?|vals?|pattern|schedule|series|mrf"
    "|var|variable)"
)
_FRACTION = {"fraction", "fractions", "frac", "relative", "rel", "scale", "factor", "normalized"}
_EXTENSION = {"extension", "extensions", "ext", "extra", "delta", "offset", "increment", "fill"}
_INDEX = (
    r"|n|i|k|no|nr|num|number|idx|id|index|unnamed\d*"
    "|(frame|pulse|shot|tr|timepoint)(s?|no|nr|number|index|idx)"
)


@dataclass(frozen=True)
class Meaning:
    """A keyword of ``read_schedule``, the unit as stated, and whether the values are relative.

    Relative flips are fractions of a nominal angle, and relative times extend a base time.
    """

    field: str
    unit: str = ""
    relative: bool = False


def units_for(field: str) -> dict[str, float]:
    return ANGLE_UNITS if field in ANGLES else TIME_UNITS if field in TIMES else {}


def unit_named(text: str) -> str | None:
    """The unit that a text such as ``[°]`` or ``in msec`` names."""
    word = "".join(word for word in _words(text) if word != "in")
    if word == "s":
        return word
    return next((unit for unit, names in _UNITS.items() if re.fullmatch(names, word)), None)


def meaning_of(label: str) -> Meaning | None:
    """What a header or a variable stands for. An unknown text in brackets is kept as its unit."""
    if len(label) > 100:
        return None
    if meaning := _meaning(_words(label)):
        return meaning
    if not (match := re.fullmatch(r"([^(\[]+)[(\[]([^(\[]*)[)\]]\s*", label)):
        return None
    outer, inner = _meaning(_words(match[1])), _meaning(_words(match[2]))
    if outer and inner and outer.field == inner.field:  # "Repetition time (TR, ms)"
        return Meaning(outer.field, outer.unit or inner.unit, outer.relative or inner.relative)
    if outer and units_for(outer.field) and not outer.unit:
        return Meaning(outer.field, match[2].strip(), outer.relative)
    return outer


def meanings_in_file_name(stem: str) -> list[Meaning]:
    """The per-pulse quantities that a name such as ``scan3_FA_deg`` mentions, in their order."""
    stem = re.sub(r"(?i)(?<![a-z])(\d+[mu]?s(ec)?|[mu]?s\d+)(?![a-z])", " ", stem)  # S01 is no unit
    words = [word for word in _words(stem) if not word.isdigit()]
    found: list[Meaning] = []
    while words:
        runs = ((n, _meaning(words[:n])) for n in range(min(len(words), 6), 0, -1))
        length, meaning = next(((n, m) for n, m in runs if m), (1, None))
        if meaning and meaning.field not in ("sequence", "conjugate", "demodulated"):
            found.append(meaning)
        del words[:length]
    return found


def is_index(label: str) -> bool:
    """Whether a column only counts the rows."""
    return bool(re.fullmatch(_INDEX, "".join(_words(label))))


def _words(text: str) -> list[str]:
    text = unicodedata.normalize("NFKC", re.sub("[°º˚]", " deg ", text)).lower()
    for letter, name in {"α": "alpha", "φ": "phi", "θ": "theta", "μ": "u", "δ": "delta "}.items():
        text = text.replace(letter, name)
    return re.findall(r"[^\W\d_]+|\d+|%", text)


def _meaning(words: list[str]) -> Meaning | None:
    units = {unit_named(word) for word in words[1:]} - {None}
    words = words[:1] + [w for w in words[1:] if not (unit_named(w) or re.match(r"\d{3}", w))]
    if len(units) > 1:
        return None
    unit = units.pop() or "" if units else ""
    fraction, extension = bool(_FRACTION & set(words)) or unit == "%", bool(_EXTENSION & set(words))
    if fraction or extension:
        words = [word for word in words if word not in {*_FRACTION, *_EXTENSION, "nominal", "base"}]
    for field, names in _NAMES.items():
        # A joined "s" is a plural, as in TRs, and no unit.
        pattern = f"{_FILLER}*(?:{names})s?{_FILLER}*(?P<unit>deg|degrees?|rad|radians?|ms|us|sec)?"
        if not (match := re.fullmatch(pattern, "".join(words))):
            continue
        if (fraction and field != "flip_deg") or (extension and field not in ("tr_ms", "te_ms")):
            return None
        return Meaning(field, unit or unit_named(match["unit"] or "") or "", fraction or extension)
    return None
