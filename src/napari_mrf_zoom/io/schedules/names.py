"""What a column's header, a variable's name or a file's name stands for."""

import functools
import math
import re
import unicodedata
from dataclasses import dataclass

#: Degrees, or milliseconds, for each unit.
ANGLE_UNITS = {"deg": 1.0, "rad": 180 / math.pi}
TIME_UNITS = {"ms": 1.0, "s": 1000.0, "us": 0.001}
ANGLES = ("flip_deg", "phase_deg", "nominal_flip_deg", "receiver_phase_deg")
#: The fields with a time for each pulse that a preparation comes before, and NaN for the others.
PREPARATIONS = ("ti_ms", "t2_prep_ms", "saturation_ms")
TIMES = (
    *("tr_ms", "te_ms", "rf_duration_ms", "recovery_ms", "base_tr_ms", "base_te_ms"),
    *PREPARATIONS,
)
PER_PULSE = ("flip_deg", "tr_ms", "phase_deg", "te_ms", "acquired", "rf_duration_ms")
#: The fields that only a spoiled sequence has.
SPOILER = ("spoiler_turns", "spoiler_per_mm")
#: The fields for which None, or NaN in a file, means that there is no such thing.
OPTIONAL = (
    *("rf_shape", "rf_centre", "recovery_ms", "receiver_phase_deg"),
    *SPOILER,
    *PREPARATIONS,
)
FLAGS = ("acquired", "demodulated", "conjugate", "slab")
#: For a field that may be stored relative to a number, the keyword of that number.
BASES = {"flip_deg": "nominal_flip_deg", "tr_ms": "base_tr_ms", "te_ms": "base_te_ms"}
TITLES = {
    "flip_deg": "The flip angle",
    "phase_deg": "The RF phase",
    "nominal_flip_deg": "The nominal flip angle",
    "receiver_phase_deg": "The receiver's phase",
    "tr_ms": "TR",
    "te_ms": "TE",
    "ti_ms": "TI",
    "t2_prep_ms": "The T2 preparation",
    "saturation_ms": "The saturation time",
    "recovery_ms": "The recovery time",
    "rf_duration_ms": "The pulse duration",
    "base_tr_ms": "The base TR",
    "base_te_ms": "The base TE",
}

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
    "rf_shape": "(rf|pulse|rfpulse)(shape|waveform|envelope)",
    "spoiler_turns": "(spoiler|spoiling|dephasing)(turn|cycle)",
    "spoiler_per_mm": "(spoiler|spoiling|dephasing)(moment)?(((turn|cycle)s?)+(per|1)?|per|1)mm",
    "inversion_efficiency": "inv(ersion)?eff(iciency)?",
    "t2_prep_ms": "t2prep(aration)?(time|te|duration)?|te(t2)?prep|prepte",
    "saturation_ms": "saturation|tsat|sat(uration)?(time|delay|recoverytime)",
    "recovery_ms": "recovery(time|delay)?|trec(overy)?",
}
#: Other people's files use these words for other things, so only the exact name counts.
_EXACT = {"receiver_phase_deg": "deg", "rf_centre": "", "slab": "", "preparations": ""}
#: In a file's name, these describe the scan unless they stand alone.
_DESCRIPTIVE = ("t2_prep_ms", "saturation_ms", "recovery_ms", "rf_shape")
_FILLER = (
    "(?:all|in|of|the|list|arr|array|train|vec|vector|values?|vals?|pattern|schedule|series|mrf"
    "|var|variable)"
)
_MULTIPLIER = "multipliers?|mult|scales?|scaling|factors?|scal(e|ing)factors?"
_FRACTION = f"fractions?|frac|relative|rel|normali[sz]ed|mod|modulation|ratios?|{_MULTIPLIER}"
_EXTENSION = "extensions?|ext|extra|delta|offsets?|increments?|fill"
_OF_THE_SEQUENCE = (
    "(t2)?prep.*|inver.*|satur.*|spoil.*|crush.*|delay.*|wait.*|pause.*|recov.*|multipl.*"
    "|flip.*|phase.*|echo.*|te|tr|ti|td|fa|ir|inv|sat"
)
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


@functools.lru_cache(maxsize=1024)
def meaning_of(label: str) -> Meaning | None:
    """What a header or a variable stands for. An unknown text in brackets is kept as its unit."""
    if len(label) > 100:
        return None
    if label in _EXACT:
        return Meaning(label, _EXACT[label])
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


def numbered_meaning(label: str) -> Meaning | None:
    """What ``FA2``, ``TR_1 [ms]`` or the cell ``FA/2`` holds one train of."""
    plain, count = re.subn(r"[\s_./#-]*(?<!\d)\d{1,2}(?!\d)", "", label[-100:])
    meaning = meaning_of(plain.rpartition("/")[2]) if count == 1 else None
    return meaning if meaning and meaning.field in PER_PULSE else None


def is_multiplier(label: str) -> bool:
    """Whether a name says that its values scale something, and not what."""
    return bool(re.fullmatch(_MULTIPLIER, "".join(_words(label.rpartition("/")[2]))))


def may_matter(label: str) -> bool:
    """Whether a name that is not recognised still sounds like a part of the sequence."""
    words = _words(label[-100:])
    return "encod" not in label.lower() and any(re.fullmatch(_OF_THE_SEQUENCE, w) for w in words)


def units_stated_in(text: str) -> dict[str, str]:
    """The units in ``FA in degrees, TR in s``, ``all times in µs`` or ``units: rad, s``.

    They are returned by field, or under "angle" and "time" where they hold for all of those.
    """
    found = {}
    phrases = re.split(r"(?i)[,;]|\band\b|\bunits?\s*[:=]", text := text[:500])
    # In a header, or before a row of numbers, "times (s)" is only the name of one series.
    is_table = any(
        re.fullmatch(r"[-+\d.\s]*\d\s*", phrase) or ((m := meaning_of(phrase)) and not m.unit)
        for phrase in phrases
    )
    is_general = not is_table and re.search(r"(?i)\b(times|timings?|angles|units?)\b", text)
    for phrase in phrases:
        words = [word for word in _words(phrase) if word not in ("are", "is", "given")]
        meanings = meaning_of(" ".join(words)), meaning_of(phrase.rpartition(":")[2])
        if meaning := next((m for m in meanings if m and unit_named(m.unit)), None):
            found[meaning.field] = meaning.unit
        rest = [w for w in words if not re.fullmatch("all|in|(time|timing|angle|unit)s?", w)]
        if is_general and all(units := [unit_named(word) for word in rest]):
            found |= {"time" if u in TIME_UNITS else "angle": u for u in units if u and u != "%"}
    return found


def meanings_in_file_name(stem: str) -> list[Meaning]:
    """The per-pulse quantities that a name such as ``scan3_FA_deg`` mentions, in their order."""
    stem = re.sub(r"(?i)(?<![a-z])(\d+[mu]?s(ec)?|[mu]?s\d+)(?![a-z])", " ", stem)  # S01 is no unit
    words = [word for word in _words(stem) if not word.isdigit()]
    words = _words(" ".join(words).replace("t prep", "t2 prep"))
    found: list[Meaning] = []
    while words:
        runs = ((n, _meaning(words[:n])) for n in range(min(len(words), 6), 0, -1))
        length, meaning = next(((n, m) for n, m in runs if m), (1, None))
        if meaning and (units_for(meaning.field) or meaning.field in ("acquired", "rf_shape")):
            found.append(meaning)
        del words[:length]
    return [meaning for meaning in found if meaning.field not in _DESCRIPTIVE] or found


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
    joined = "".join(words)
    if field := _field(joined, unit):
        is_percent = field.unit == "%" and field.field != "inversion_efficiency"
        if not is_percent:
            return field
        return Meaning("flip_deg", "%", True) if field.field in _FLIPS else None
    for marks, fields in (_FRACTION, ("flip_deg",)), (_EXTENSION, ("tr_ms", "te_ms")):
        others = [word for word in words if not re.fullmatch(marks, word)]
        if others == words:  # They may be joined, as in FAscale or deltaTR.
            others = [re.sub(f"^({marks})|({marks})$", "", joined)]
        elif len(others) > 1:
            others = [word for word in others if word not in ("nominal", "base")]
        if (field := _field("".join(others), unit)) and field.field in fields:
            return Meaning(field.field, field.unit, relative=True)
    return None


_FLIPS = ("flip_deg", "nominal_flip_deg")
#: A joined "s" is a plural, as in TRs, and no unit.
_PATTERNS = {
    field: re.compile(
        f"{_FILLER}*(?:{names})s?{_FILLER}*(?P<unit>deg|degrees?|rad|radians?|ms|us|sec)?"
    )
    for field, names in _NAMES.items()
}


def _field(name: str, unit: str) -> Meaning | None:
    for field, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(name):
            return Meaning(field, unit or unit_named(match["unit"] or "") or "")
    return None
