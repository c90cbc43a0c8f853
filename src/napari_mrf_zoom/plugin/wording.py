"""The library's messages in the widget's words: they name controls, and never Python keywords."""

from ..notes import message_of, worded

COMPILING = "Compiling for this kind of fit, which is done once."

#: The label of the control for each keyword.
LABELS = {
    "time_axis": "Time axis",
    "parts": "Complex values",
    "phase_unit": "Phase unit",
    "use_frames": "Frames to use",
    "window": "Window",
    "rank": "Rank",
    "trajectory": "Trajectory",
    "trajectory_unit": "Trajectory unit",
    "recentre": "Recentre",
    "pulseq": "Schedule",
    "schedule_options": "Schedule",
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
    "spoiler_per_mm": "Spoiler (turns/mm)",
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
    "schedule_variable": "Variable",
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
    "diffusion": "Diffusion",
    "mask": "Mask",
    "b1": "B1",
    "b1_nominal": "Nominal B1",
    "mask_volume": "Mask volume",
    "b1_volume": "B1 volume",
    "df_volume": "df volume",
    "basis": "Basis",
    "weights": "Weights",
    "neighbours": "Neighbours",
    "method": "Method",
    "dictionary": "Dictionary",
    "start": "Start T1, T2",
    "check": "Check the schedule",
}
_STATES = {"True": "on", "False": "off", "None": "off", "auto": "on", "sinc:4": "set to Sinc"}
_PHRASES: dict[tuple[str, str | None], str] = {
    ("ti_ms", "None"): "“Inversion” off",
    ("open_maps", None): "Drop it on napari to see them.",
}


def in_controls(text: str) -> str:
    """A message with ``conjugate=True`` as “Conjugate” on, and ``rr_ms=`` as “Heartbeat (ms)”."""
    return worded(text, _control)


def _control(name: str, value: str | None) -> str | None:
    if (name, value) in _PHRASES or name not in LABELS:
        return _PHRASES.get((name, value))
    state = _STATES.get(value, f"set to {value}") if value else ""
    return f"“{LABELS[name]}” {state}".rstrip()


def explain(error: BaseException) -> str:
    """An error in words. Only one that no input should cause shows its type."""
    if isinstance(error, FileNotFoundError):
        return f"There is no file {error.filename}."
    if isinstance(error, ValueError | OSError):
        return in_controls(message_of(error))
    return f"{type(error).__name__}: {error}"
