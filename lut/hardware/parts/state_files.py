"""A measured part from one network per state, in many files or in one, or from one table."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.schema import Schema, validate
from beamhil.lut.core.size_limits import MAX_FREQUENCIES, MAX_STATES, check_size_limit
from beamhil.lut.core.storage import PathLike
from beamhil.lut.core.units import ComplexArray, Progress, no_progress, to_db
from beamhil.lut.hardware.parts.measured import MeasuredHz, MeasuredPart, Role
from beamhil.lut.hardware.parts.state_summary import phase_range_deg
from beamhil.lut.hardware.parts.state_table import ROLES, coded_states, read_state_table
from beamhil.lut.readers import file_names
from beamhil.lut.readers.name_numbers import Series, read_series
from beamhil.lut.readers.networks import (
    Network,
    is_network,
    names_of,
    networks_among,
    read_networks,
    require_parameter,
)
from beamhil.lut.readers.state_names import order_notes, refuse_strays, state_keys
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
    where: Mapping[str, str] | None = None,
) -> MeasuredPart:
    """A part's states at one frequency or several, from files, folders or wildcards.

    The files are Touchstone, Keysight CSV, MDIF or CITI. A state's label is its file's name, or the
    value of a swept variable, and states are in the order of the number that differs between the
    labels. `where` fixes a swept file's other variables, as in `{"temp": "25"}`.
    Without `role`, a part whose gain moves more than its phase is an attenuator.

    One file of another kind is a table of codes, gains and phases. `columns` replaces its titles,
    or names each number that differs between the labels. `columns="state"` makes each network a
    state, in the order of the labels. A warning says what was taken where the files leave a choice.
    """
    part, notes = states_and_notes(files, frequency_hz, parameter, role, progress, columns, where)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return part


def states_and_notes(
    files: PathLike | Iterable[PathLike],
    frequency_hz: float | Sequence[float],
    parameter: str,
    role: Role | None,
    progress: Progress,
    columns: str | None,
    where: Mapping[str, str] | None,
) -> tuple[MeasuredPart, list[str]]:
    """`read_states`, with its warnings as text."""
    frequencies_hz = list(dict.fromkeys(np.atleast_1d(frequency_hz).tolist()))
    check_size_limit(len(frequencies_hz), MAX_FREQUENCIES, "frequencies", "Ask for fewer.")
    for hz in frequencies_hz or [None]:
        validate(_Frequency, {"frequency_hz": hz}, "states")
    paths = file_names.expand(files, networks_among)
    if len(paths) == 1 and not is_network(paths[0]):
        if where:
            raise InputError(f"{paths[0]}: {spelt('where')} is not for a table. Leave it out.")
        keys, values, notes = read_state_table(paths[0], frequencies_hz, columns)
        if not values.any(axis=1).all():
            raise InputError(f"{paths[0]}: every gain is zero. Check the file.")
    else:
        networks = read_networks(paths, where)
        keys, values, notes = _from_networks(networks, frequencies_hz, parameter, columns, progress)
    if role and keys.get("role") not in (None, role):
        raise InputError(f"{paths[0]}: its titles name its codes. Leave out {spelt('role')}.")
    gains_db = to_db(values).round(6).tolist()
    phases_deg = np.degrees(np.angle(values)).round(6).tolist()
    document = keys | {
        "role": role or keys.get("role") or _likely_role(values[0]),
        "parameter": keys.get("parameter", parameter).strip().upper(),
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
    return validate(MeasuredPart, document, str(paths[0].parent)), notes


def _from_networks(
    networks: list[Network],
    frequencies_hz: list[float],
    parameter: str,
    columns: str | None,
    progress: Progress,
) -> tuple[dict[str, Any], ComplexArray, list[str]]:
    """As `read_state_table` gives them."""
    check_size_limit(len(networks), MAX_STATES, "state files", "Give one part's files.")
    require_parameter(parameter, networks[0].path)
    labels = names_of(networks)
    _require_own_labels(labels, networks)
    series = read_series(labels, one_part=True)
    if columns == "state":
        is_whole = len(series.kept) == len(labels) and len(series.varying) == 1
        series = Series([*range(len(labels))], series.varying * is_whole, [], [])
        columns = "code" if is_whole and series.varying[0].count == len(labels) else columns
    elif any(character.isdigit() for label in labels for character in label):
        refuse_strays(series, labels, networks)
    networks, labels = [networks[k] for k in series.kept], [labels[k] for k in series.kept]
    notes = list(series.notes)
    parameter, values = _read_values(networks, frequencies_hz, parameter, progress, notes)
    codes = {} if columns == "state" else state_keys(series, networks, values[0], columns)
    notes += order_notes(series, codes) if columns is None else []
    numbers = {key: codes[key].numbers for key in sorted(codes)}
    if numbers:
        order = np.lexsort([*numbers.values()][::-1]).tolist()
    else:
        order = sorted(range(len(labels)), key=lambda k: _natural(labels[k]))
    values = values[:, order]
    keys: dict[str, Any] = {"parameter": parameter}
    if len(codes) > 1:
        units = {key: own.unit for key, own in codes.items()}
        return (
            keys | coded_states(networks[0].path, numbers, units, values[0], notes),
            values,
            notes,
        )
    only = [file_names.number_in_name(f"{labels[0]}.s2p")] if len(labels) == 1 else None
    own = next((own.tolist() for own in numbers.values()), only or [None] * len(labels))
    keys["role"] = ROLES.get(next(iter(codes), ""))
    return keys | {"states": [{"label": labels[k], "value": own[k]} for k in order]}, values, notes


def _require_own_labels(labels: list[str], networks: list[Network]) -> None:
    by_label: dict[str, Network] = {}
    for label, network in zip(labels, networks, strict=True):
        if (other := by_label.setdefault(label, network)) is not network:
            raise InputError(
                f"{network.source}: would have the same label as {other.source}. Give one part's "
                "files, each with a name of its own."
            )


def _read_values(
    networks: list[Network],
    frequencies_hz: list[float],
    parameter: str,
    progress: Progress,
    notes: list[str],
) -> tuple[str, ComplexArray]:
    """The parameter that was read, and frequencies × networks."""
    is_default = parameter.strip().upper() == "S21"
    if is_default and (parameter := networks[0].loaded().transmission()) != "S21":
        notes.append(f"The files have no S21, so their {parameter} was read.")
    rows = []
    for network in networks:
        rows.append(network.loaded().at(frequencies_hz, parameter))
        progress("Reading states", len(rows), len(networks))
    values = np.array(rows).T
    if not values.any(axis=1).all():
        raise InputError(
            f"{networks[0].source}: {parameter} is zero here and in every other file. Choose the "
            "parameter that was measured."
        )
    if is_default:
        strongest = networks[int(np.abs(values[0]).argmax())].loaded()
        reverse = strongest.reverse(parameter)
        known_hz, back = strongest.sweep(reverse)
        ratio = abs(back[np.abs(known_hz - frequencies_hz[0]).argmin()]) / np.abs(values[0]).max()
        if reverse != parameter and ratio > STANDS_OUT:
            notes.append(
                f"{parameter} was read, but {reverse} is {to_db(ratio):.0f} dB stronger in "
                f"{strongest.source}. If that is the path, add {spelt('parameter', reverse)}."
            )
    return parameter, values


def _natural(label: str) -> tuple[object, ...]:
    pieces = file_names.split_at_numbers(label.casefold())
    return [file_names.number_of(p) if k % 2 else p for k, p in enumerate(pieces)], label


def _likely_role(values: ComplexArray) -> Role:
    """An attenuator if the gain range in nepers exceeds the phase range in radians.

    ln s = ln|s| + j·arg s, so the two are alike. The bound of 150° on the phase is empirical.
    """
    nepers = np.ptp(to_db(values)) * np.log(10) / 20
    range_deg = phase_range_deg(values)
    return "attenuator" if range_deg < 150 and nepers > np.radians(range_deg) else "shifter"
