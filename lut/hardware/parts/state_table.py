"""A measured part from one table, over its gain codes, its phase codes or both."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.size_limits import MAX_STATES, check_size_limit
from beamhil.lut.core.units import ComplexArray, FloatArray, to_db
from beamhil.lut.hardware.parts.state_summary import phase_range_deg
from beamhil.lut.readers.state_names import several_channels
from beamhil.lut.readers.transmission_sheet import read_sheet

ROLES = {"gain_code": "attenuator", "phase_code": "shifter"}
_MOST_VALUES = 4_000_000
"""States × frequencies, whose file must stay small enough to be read again."""


def read_state_table(
    path: Path, frequencies_hz: Sequence[float], columns: str | None
) -> tuple[dict[str, Any], ComplexArray, list[str]]:
    """The keys of a `MeasuredPart` that the codes give, frequencies × states, and notes."""
    read = read_sheet(path, frequencies_hz, columns=columns)
    keys, values, notes = dict(read.keys), read.values, list(read.notes)
    if (channels := len(set(keys.pop("channel", [0])))) > 1:
        raise several_channels(str(path), channels)
    if read.sense == "corrections":
        raise InputError(f"{path}: is titled as corrections. Give the states' own gain and phase.")
    if len(values) < len(frequencies_hz):
        raise InputError(
            f"{path}: has no column of frequencies, so it holds one. Add that column, or give one "
            f"{spelt('frequency_hz')}."
        )
    check_size_limit(values.shape[1], MAX_STATES, f"states in {path}", "Use fewer codes.")
    check_size_limit(values.size, _MOST_VALUES, "states × frequencies", "Use fewer frequencies.")
    return coded_states(path, keys, read.units, values[0], notes), values, notes


def coded_states(
    path: Path,
    keys: dict[str, FloatArray],
    units: dict[str, str],
    values: ComplexArray,
    notes: list[str],
) -> dict[str, Any]:
    """The keys of a `MeasuredPart` whose values are sorted by gain code and then phase code."""
    codes = {key: np.unique(numbers) for key, numbers in keys.items()}
    if len(codes) > 1 and min(map(len, codes.values())) == 1:
        del codes[min(codes, key=lambda key: len(codes[key]))]
    for key, own in codes.items():
        _require_rising(path, key, own, units.get(key, ""))
    notes += [
        f"The {len(own)} {key.replace('_', ' ')}s run from {own[0]:g} to {own[-1]:g}. They are "
        f"labels: the board is sent their places, 0 to {len(own) - 1}."
        for key, own in codes.items()
        if not np.array_equal(own, np.arange(len(own)))
    ]
    if len(codes) == 1:
        [(key, own)] = codes.items()
        states = [{"label": label, "value": v} for label, v in zip(_labels(own), own, strict=True)]
        return {"role": ROLES.get(key), "states": states}

    gains, phases = (_labels(codes[key]) for key in ROLES)
    if (count := len(gains) * len(phases)) != len(values):
        raise InputError(
            f"{path}: has {len(values):,} states, and its {len(gains)} gain codes and "
            f"{len(phases)} phase codes make {count:,}. Measure every pair of codes."
        )
    _require_own_effects(path, values.reshape(len(gains), len(phases)))
    states = [{"label": f"{gain}/{phase}"} for gain in gains for phase in phases]
    both = {"format": 2, "role": "both", "gain_labels": gains, "phase_labels": phases}
    return both | {"states": states}


def _require_rising(path: Path, key: str, settings: FloatArray, unit: str) -> None:
    """A setting of 0° or 0 dB is most often code 0, and here it would not come first."""
    if settings[0] < 0 and (unit == "deg" or (unit.endswith("_db") and settings[-1] <= 0)):
        raise InputError(
            f"{path}: its settings from {settings[0]:g} to {settings[-1]:g} do not say which is "
            f"{key.replace('_', ' ')} 0. Give the board's own codes in their place."
        )


def _require_own_effects(path: Path, values: ComplexArray) -> None:
    """Of gain codes × phase codes."""
    turns_deg, spans_db = (
        [np.median([extent(sweep) for sweep in sweeps]) for sweeps in (values.T, values)]
        for extent in (phase_range_deg, lambda sweep: np.ptp(to_db(sweep)))
    )
    if turns_deg[0] > turns_deg[1] and spans_db[1] > spans_db[0]:
        raise InputError(
            f"{path}: its gain codes move the phase, and its phase codes the gain. Title the two "
            f"the other way round, or name them so with {spelt('columns')}."
        )


def _labels(codes: FloatArray) -> list[str]:
    return [f"{code + 0.0:.12g}" for code in codes]
