"""A measured part from one Touchstone file per state, or from one table."""

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.schema import Schema, validate
from beamhil.lut.core.size_limits import MAX_FREQUENCIES, MAX_STATES, check_size_limit
from beamhil.lut.core.storage import PathLike
from beamhil.lut.core.units import ComplexArray, Progress, no_progress, to_db
from beamhil.lut.hardware.parts.measured import MeasuredHz, MeasuredPart, Role
from beamhil.lut.hardware.parts.state_summary import phase_range_deg
from beamhil.lut.hardware.parts.state_table import read_state_table, several_channels
from beamhil.lut.readers import file_names
from beamhil.lut.readers.name_keys import channels_with_states
from beamhil.lut.readers.touchstone import is_touchstone, parameter_at, read_matrices
from beamhil.lut.readers.transmission_files import STANDS_OUT


class _Frequency(Schema):
    frequency_hz: MeasuredHz


def read_states(
    files: PathLike | Iterable[PathLike],
    frequency_hz: float | Sequence[float],
    parameter: str = "S21",
    role: Role | None = None,
    progress: Progress = no_progress,
    *,
    columns: str | None = None,
) -> MeasuredPart:
    """A part's states at one frequency or several, from files, folders or wildcards.

    A state's label is its file's name, and states are in the order of the numbers in their labels.
    Without `role`, a part whose gain moves more than its phase is an attenuator.

    One file that is not Touchstone is a table of codes, gains and phases. `columns` replaces its
    titles, and a warning says what was taken where they leave a choice. With Touchstone files,
    `columns="state"` makes each file a state, even if the names speak of several channels.
    """
    frequencies_hz = list(dict.fromkeys(np.atleast_1d(frequency_hz).tolist()))
    check_size_limit(len(frequencies_hz), MAX_FREQUENCIES, "frequencies", "Ask for fewer.")
    for hz in frequencies_hz or [None]:
        validate(_Frequency, {"frequency_hz": hz}, "states")
    paths = file_names.expand(files, is_touchstone)
    if len(paths) == 1 and not is_touchstone(paths[0]):
        keys, values, notes = read_state_table(paths[0], frequencies_hz, columns)
        if role and keys["role"] not in (None, role):
            raise InputError(f"{paths[0]}: its titles name its codes. Leave out {spelt('role')}.")
        if not values.any(axis=1).all():
            raise InputError(f"{paths[0]}: every gain is zero. Check the file.")
        for note in notes:
            warnings.warn(note, stacklevel=2)
    elif columns not in (None, "state"):
        raise InputError(
            f"{paths[0]}: is not a table, so it takes {spelt('columns', 'state')} or none."
        )
    else:
        keys, values = _read_files(paths, frequencies_hz, parameter, progress)
        if columns is None:
            by_label = {path.stem: path for path in paths}
            _require_one_channel([by_label[state["label"]] for state in keys["states"]], values[0])
    gains_db = to_db(values).round(6).tolist()
    phases_deg = np.degrees(np.angle(values)).round(6).tolist()
    document = keys | {
        "role": role or keys.get("role") or _likely_role(values[0]),
        "parameter": parameter.strip().upper(),
        "frequency_hz": frequencies_hz[0],
        "states": [
            state | {"gain_db": gain, "phase_deg": phase}
            for state, gain, phase in zip(keys["states"], gains_db[0], phases_deg[0], strict=True)
        ],
        "other_frequencies": [
            {"frequency_hz": hz, "gain_db": gains, "phase_deg": phases}
            for hz, gains, phases in zip(frequencies_hz, gains_db, phases_deg, strict=True)
        ][1:],
    }
    return validate(MeasuredPart, document, str(paths[0].parent))


def _read_files(
    paths: list[Path], frequencies_hz: list[float], parameter: str, progress: Progress
) -> tuple[dict[str, Any], ComplexArray]:
    check_size_limit(len(paths), MAX_STATES, "state files", "Give one part's files.")
    by_label: dict[str, Path] = {}
    for path in paths:
        if (other := by_label.setdefault(path.stem, path)) != path:
            raise InputError(
                f"{path}: would have the same label as {other}. Give one part's files, each with a "
                "name of its own."
            )
    numbers = _numbers(paths)
    order = sorted(range(len(paths)), key=lambda k: _sort_key(paths[k], numbers[k]))
    rows = []
    for k in order:
        rows.append(parameter_at(paths[k], frequencies_hz, parameter))
        progress("Reading states", len(rows), len(paths))
    values = np.array(rows).T
    if not values.any(axis=1).all():
        raise InputError(
            f"{paths[0]}: {parameter} is zero here and in every other file. Choose the parameter "
            "that was measured."
        )
    strongest = paths[order[int(np.abs(values[0]).argmax())]]
    if parameter.strip().upper() == "S21":
        _warn_if_reversed(strongest, frequencies_hz[0], np.abs(values[0]).max())
    return {"states": [{"label": paths[k].stem, "value": numbers[k]} for k in order]}, values


def _require_one_channel(paths: list[Path], values: ComplexArray) -> None:
    """Where the names leave it open, the values tell: each channel would start its sweep anew."""
    if (found := channels_with_states(paths)) is None:
        return
    channel, is_sure = found
    if is_sure or not _runs_on(values, np.diff(channel) != 0):
        fix = f" If each file is a state of one part, add {spelt('columns', 'state')}."
        raise several_channels(str(paths[0].parent), len(set(channel)), fix)


def _runs_on(values: ComplexArray, is_joint: NDArray[np.bool_]) -> bool:
    """True if the steps at the joints go on as the others do, and no stretch turns half round."""
    steps = np.diff(to_db(values)) * np.log(10) / 20 + 1j * np.angle(
        values[1:] * values[:-1].conj()
    )
    joints, within = steps[is_joint], steps[~is_joint]
    if not within.size or abs(within.imag.sum()) >= np.pi * (len(joints) + 1):
        return False
    go_on = ((joints * within.sum().conj()).real > 0) & (abs(joints) < 4 * abs(within).max())
    return bool(go_on.mean() > 2 / 3)


def _warn_if_reversed(path: Path, frequency_hz: float, forward: float) -> None:
    known_hz, matrices = read_matrices(path)
    back = abs(matrices[np.abs(known_hz - frequency_hz).argmin(), 0, 1])
    if back > STANDS_OUT * forward:
        warnings.warn(
            f"S21 was read, but S12 is {to_db(back / forward):.0f} dB stronger in {path.name}. If "
            f"the signal goes from port 2 to port 1, add {spelt('parameter', 'S12')}.",
            stacklevel=4,
        )


def _numbers(paths: list[Path]) -> list[float | None]:
    """The one number that tells the names apart: 7.5 in `V7.5_25C` among others at 25 °C."""
    pieces = [file_names.split_at_numbers(path.stem) for path in paths]
    if len({len(own) for own in pieces}) > 1:
        return [None] * len(paths)
    varying = file_names.varying_places(pieces)
    if len(varying) > 1:
        return [None] * len(paths)
    end = varying[0] + 1 if varying else None
    return [file_names.number_in_name("".join(own[:end]) + ".s2p") for own in pieces]


def _sort_key(path: Path, number: float | None) -> tuple[object, ...]:
    pieces = file_names.split_at_numbers(path.stem.casefold())
    natural = [file_names.number_of(p) if k % 2 else p for k, p in enumerate(pieces)]
    return number is None, number or 0, natural, path.stem


def _likely_role(values: ComplexArray) -> Role:
    """An attenuator if the gain range in nepers exceeds the phase range in radians.

    ln s = ln|s| + j·arg s, so the two are alike. The bound of 150° on the phase is empirical.
    """
    nepers = np.ptp(to_db(values)) * np.log(10) / 20
    range_deg = phase_range_deg(values)
    return "attenuator" if range_deg < 150 and nepers > np.radians(range_deg) else "shifter"
