"""Labels, and the extensions that are not modelled."""

import numpy as np
from numpy.typing import NDArray

from .parser import UNDECLARED, SeqFile

_MODELLED = ("TRIGGERS", "LABELSET", "LABELINC", "DELAYS", "ROTATIONS")


def label(file: SeqFile, name: str) -> NDArray[np.float64]:
    """A label's value in each block. It starts at 0, and a block sets it before it adds to it."""
    count = len(file.durations)
    added, value, set_in = np.zeros(count), np.zeros(count), np.zeros(count, np.intp)
    if steps := file.extensions.get("LABELINC"):
        own = steps.words(1) == name
        np.add.at(added, steps.blocks[own], steps.numbers(0)[own, 0])
    if settings := file.extensions.get("LABELSET"):
        own = settings.words(1) == name
        value[settings.blocks[own]] = settings.numbers(0)[own, 0]
        set_in[settings.blocks[own]] = settings.blocks[own]
    total = np.cumsum(added)
    return total + (value - total + added)[np.maximum.accumulate(set_in)]


def check_extensions(file: SeqFile) -> None:
    """Warn of those that are left out, and refuse one that the file says it cannot do without."""
    for name, extension in file.extensions.items():
        if name in _MODELLED:
            continue
        where = f"{file.block(extension.blocks[0])} has the extension {name}"
        events = file.rf_row | file.adc_row | file.gradient_rows.any(axis=1)
        if name.startswith(UNDECLARED) and file.minor < 5 and not events[extension.blocks].any():
            file.notes.append(
                f"An undeclared extension of {file.block(extension.blocks[0])} is taken for a soft "
                "delay, which Pulseq 1.4 cannot hold. Such blocks keep their lengths."
            )
        elif name == "RF_SHIMS":
            file.warn(
                f"{where}. The B1 that is given must be that of the shim, "
                "and the maps are wrong if the shim changes from pulse to pulse."
            )
        elif name in file.definitions.get("RequiredExtensions", ()):
            raise file.refusal(
                f"{where}, which the file requires and which is not known. Write the sequence "
                "without it, or give the schedule as a table."
            )
        else:
            file.warn(
                f"{where}, which is not known and is left out. If it changes "
                "pulses, gradients or timing, the maps are wrong."
            )
