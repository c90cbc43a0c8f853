"""Which sequence a file names, and which is assumed where it names none."""

import re
import unicodedata

import numpy as np

from ...notes import Caution, advice
from ...physics import MODELS, Schedule
from ..errors import AmbiguousInput, listed

BALANCED = next(model for model in MODELS.values() if model.encodes_df)
SPOILED = next(model for model in MODELS.values() if not model.encodes_df)
_BALANCED_BY_VENDORS = "truef|trufi|fiesta|bffe|(?<!un)balanced"
_REMEDY = advice("Give {sequence}.", sequence=listed(MODELS, "or"))


def is_balanced(name: object) -> bool:
    return isinstance(name, str) and name.lower() == BALANCED.name


def sequence_in(text: str) -> str | None:
    """The model that a text such as "IR-FISP" or "TrueFISP" names."""
    letters = re.sub("[^a-z]", "", unicodedata.normalize("NFKC", text).lower())
    if re.search(_BALANCED_BY_VENDORS, letters):
        return BALANCED.name
    return next((name for name in MODELS if name in letters), None)


def which_sequence(cause: str) -> AmbiguousInput:
    choices = {name: model.label for name, model in MODELS.items()}
    return AmbiguousInput(f"{cause} " + _REMEDY, "sequence", choices)


def assumed_sequence(schedule: Schedule) -> str:
    """The note on a sequence that nothing states.

    Balanced scans cycle the RF phase, or the flip's sign, to keep df = 0 out of a dark band. A
    train that does neither is more often FISP, and the wrong model can fit that well.
    """
    if schedule.spoiler_turns or schedule.spoiler_per_mm:
        return f"The sequence is taken for {SPOILED.label}, as it has a spoiler."
    note = f"The sequence is taken for {BALANCED.label}, not {SPOILED.label}."
    axes = np.sign(schedule.flip_deg) * np.exp(1j * np.radians(schedule.phase_deg))
    axes = axes[1:][schedule.flip_deg[1:] != 0]
    if len(axes) > 1 and np.median(np.abs(np.diff(axes))) > 0.1:
        return note
    return Caution(
        f"{note} But its RF phase does not cycle, which is typical of {SPOILED.label}, and the "
        "wrong sequence gives a T2 that is far off. " + _REMEDY
    )
