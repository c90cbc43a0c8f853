"""The library's messages in the widget's words: they name controls, and never Python keywords."""

import re

COMPILING = "Compiling for this kind of fit, which is done once."

#: The label of the control for each keyword.
LABELS = {
    "time_axis": "Time axis",
    "parts": "Complex values",
    "phase_unit": "Phase unit",
    "use_frames": "Frames to use",
    "schedule": "Schedule",
    "sequence": "Sequence",
    "ti_ms": "TI (ms)",
    "rf_shape": "Slice profile",
    "demodulated": "Demodulated",
    "conjugate": "Conjugate",
    "slab": "3D slab",
    "flip_deg": "Flip (°)",
    "phase_deg": "RF phase (°)",
    "tr_ms": "TR (ms)",
    "te_ms": "TE (ms)",
    "rf_duration_ms": "RF duration (ms)",
    "spoiler_turns": "Spoiler (turns)",
    "inversion_efficiency": "Inv. efficiency",
    "inversions": "Inversions",
    "t2_prep_ms": "T2 preparations",
    "saturation_ms": "Saturations",
    "recovery_ms": "Recovery (ms)",
    "rr_ms": "Heartbeat (ms)",
    "field_t": "Field (T)",
    "soft_delays_ms": "Soft delays (ms)",
    "repetitions": "Repetitions",
    "nominal_flip_deg": "Nominal flip (°)",
    "base_tr_ms": "Base TR (ms)",
    "base_te_ms": "Base TE (ms)",
    "units": "Units",
    "columns": "Columns",
    "variable": "Variable",
    "train": "Train",
    "first_frames": "First frames",
    "first_row": "First row",
    "ranges": "a range",
    "t1": "T1",
    "t2": "T2",
    "df": "df",
    "df_map": "df map",
    "df_scale": "df factor",
    "omega": "ω",
    "smoothing": "Smoothing",
    "mask": "Mask",
    "b1": "B1",
    "b1_nominal": "Nominal B1",
    "basis": "Basis",
    "weights": "Weights",
    "neighbours": "Neighbours",
    "method": "Search",
    "dictionary": "Dictionary",
    "start": "Start T1, T2",
    "check": "Check the schedule",
}
_KEYWORD = re.compile(
    rf"(?<![\w/\\.-])({'|'.join(LABELS)})=(Range\([^)]*\)|'[^']*'|\"[^\"]*\"|[\w:@+-]+(?:\.\d+)?)?"
)
_BARE = re.compile(rf"(?<![\w/\\.'-])({'|'.join(n for n in LABELS if '_' in n)})(?= (is|must)\b)")
_STATES = {"True": "on", "False": "off", "None": "off", "auto": "on", "sinc:4": "set to Sinc"}


def in_controls(text: str) -> str:
    """``conjugate=True`` as “Conjugate” on, and ``rr_ms=`` as “Heartbeat (ms)”."""

    def control(match: re.Match[str]) -> str:
        name, value = match[1], (match[2] or "").strip("'\"")
        if value in ("is", "must"):  # the next word of a sentence
            value = ""
        if (name, value) == ("ti_ms", "None"):
            return "“Inversion” off"
        value = _STATES.get(value, value and f"set to {value}")
        return f"“{LABELS[name]}” {value}".rstrip()

    text = _BARE.sub(control, _KEYWORD.sub(control, text))
    return text.replace("Open it with Maps.load.", "Drop it on napari to see them.")


def as_question(text: str) -> str:
    """A message without its closing advice on keywords, for which there are buttons."""
    first, *others = re.split(r"(?<=\.) (?=[A-Z])", text)
    return " ".join([first, *(each for each in others if not _KEYWORD.search(each))])


def explain(error: BaseException) -> str:
    """An error in words. Only one that no input should cause shows its type."""
    if isinstance(error, FileNotFoundError):
        return f"There is no file {error.filename}."
    if isinstance(error, ValueError | OSError):
        return in_controls(str(error))
    return f"{type(error).__name__}: {error}"
