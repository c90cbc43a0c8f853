"""A schedule in other forms: as plain data, and with some of its pulses."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from .preparation import Preparation
from .schedule import Schedule

_FIELDS = tuple(field.name for field in dataclasses.fields(Schedule))


def to_dict(schedule: Schedule) -> dict[str, object]:
    """Every field as data that strict JSON holds without loss. ``from_dict`` is the inverse.

    Arrays are lists, with None for NaN, and complex ones are ``{"real": [...], "imag": [...]}``.
    ``preparations`` lists each distinct waveform once, with its ``pulses`` and, for each of them,
    its place in the ``order`` of all that are played.
    """
    plain = {name: _plain(getattr(schedule, name)) for name in _FIELDS}
    places: dict[Preparation, list[int]] = {}
    for place, (_, preparation) in enumerate(schedule.preparations):
        places.setdefault(preparation, []).append(place)
    plain["preparations"] = [
        {
            "pulses": [schedule.preparations[place][0] for place in order],
            "order": order,
            **{name: _plain(value) for name, value in vars(preparation).items()},
        }
        for preparation, order in places.items()
    ]
    return plain


def from_dict(plain: Mapping[str, object]) -> Schedule:
    """The schedule that ``to_dict`` gave. Fields that are left out take their defaults."""
    if not isinstance(plain, Mapping):
        raise ValueError("A schedule must be a mapping from its fields' names to their values.")
    if unknown := [name for name in plain if name not in _FIELDS]:
        raise ValueError(
            f"A schedule has no field {unknown[0]!r}. Check its spelling, or update this program."
        )
    if missing := [name for name in ("flip_deg", "tr_ms") if name not in plain]:
        raise ValueError(f"The schedule lacks {' and '.join(missing)}.")
    values = {name: _joined(name, value) for name, value in plain.items()}
    values["preparations"] = _preparations(plain.get("preparations") or [])
    return Schedule(**values)  # type: ignore[arg-type]  # it checks them


def take_pulses(schedule: Schedule, which: ArrayLike | slice) -> Schedule:
    """The schedule of some pulses, each with its preparations: indices, a mask or a slice.

    An ideal inversion that only opens the train stays at its start, whichever pulse comes first.
    ``np.roll(np.arange(schedule.pulses), 1)`` rolls the train.
    """
    kept = np.arange(schedule.pulses)[which if isinstance(which, slice) else np.asarray(which)]
    values = {name: getattr(schedule, name) for name in _FIELDS if name != "rf_shape"}
    changes = {name: value[kept] for name, value in values.items() if isinstance(value, np.ndarray)}
    preparations = tuple(
        (int(new), preparation)
        for old, preparation in schedule.preparations
        for new in np.flatnonzero(kept == old)
    )
    return dataclasses.replace(schedule, preparations=preparations, **changes)  # type: ignore[arg-type]


def _plain(value: object) -> object:
    if not isinstance(value, np.ndarray):
        return value
    if np.iscomplexobj(value):
        return {"real": value.real.tolist(), "imag": value.imag.tolist()}
    return [None if number != number else number for number in value.tolist()]


def _joined(name: str, value: object) -> object:
    """A plain value, with the parts of complex numbers put together."""
    if not isinstance(value, Mapping):
        return value
    try:
        real, imag = np.array([value["real"], value["imag"]], float)
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"{name} needs 'real' and 'imag', as lists of one length.") from None
    return real + 1j * imag


def _preparations(entries: object) -> list[tuple[int, Preparation]]:
    played = []
    try:
        if not isinstance(entries, list):
            raise TypeError
        for entry in entries:
            steps = {name: _joined(name, value) for name, value in entry.items()}
            pulses = list(entry["pulses"])
            order = list(entry.get("order", [0] * len(pulses)))
            if len(order) != len(pulses):
                raise TypeError
            steps = {name: steps[name] for name in steps.keys() - {"pulses", "order"}}
            preparation = Preparation(**steps)  # type: ignore[arg-type]  # it checks them
            played += [(place, n, preparation) for place, n in zip(order, pulses, strict=True)]
        return [(n, preparation) for _, n, preparation in sorted(played, key=lambda row: row[0])]
    except (AttributeError, KeyError, TypeError):
        raise ValueError(
            "preparations must be a list in which each has pulses, duration_ms and rf_hz, and may "
            "have crusher_turns, a name, crushed_before, crushed_after, and an order for each "
            "of its pulses."
        ) from None
