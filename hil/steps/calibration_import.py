"""A project's calibration from files that another tool made, with no bench."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from beamhil.calibration.estimation.imported import ElementReadings, calibration_from
from beamhil.calibration.estimation.imported_states import StatesRead
from beamhil.calibration.model.calibration import Calibration
from beamhil.drivers.protocols import Position
from beamhil.lut.arrays.finite_range import probe_steering_vector
from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.schema import Schema, validate
from beamhil.lut.core.size_limits import MAX_FREQUENCIES, check_size_limit
from beamhil.lut.core.storage import PathLike
from beamhil.lut.core.units import ComplexArray, Progress, hz_text, no_progress, to_db
from beamhil.lut.readers.adi_pickles import is_pickle, refuse_pickles
from beamhil.lut.readers.file_names import expand
from beamhil.lut.readers.networks import is_network, networks_among, read_networks
from beamhil.lut.readers.transmission_files import read_channel_files, read_multiport
from beamhil.lut.readers.transmission_sheet import read_sheet
from beamhil.lut.readers.transmissions import Sense, Transmissions
from beamhil.project.project import Project
from beamhil.steps.imported_numbering import advice, codes_of, elements_of, is_mirrored
from beamhil.steps.room import frequencies_read_hz

Numbering = Literal["board", "element"]
Via = Literal["probe", "cable"]
_NOTABLE = 0.002
"""A difference between channels of 0.1° or 0.02 dB."""
_IN_VIEW = 1e-3


class _Choices(Schema):
    values: Sense | None
    columns: str | None
    numbering: Numbering | None
    via: Via
    gain_code: Annotated[int, Field(ge=0)] | None
    phase_code: Annotated[int, Field(ge=0)] | None
    parameter: str | None
    probe_port: int | None


def import_calibration(
    project: Project,
    files: PathLike | Iterable[PathLike],
    *,
    values: Sense | None = None,
    columns: str | None = None,
    numbering: Numbering | None = None,
    via: Via = "probe",
    gain_code: int | None = None,
    phase_code: int | None = None,
    parameter: str | None = None,
    probe_port: int | None = None,
    progress: Progress = no_progress,
) -> Calibration:
    """A calibration from a sheet or from S-parameter files. Its `notes` say what was taken.

    `files` are files, folders or wildcards. `values` says whether they hold the channels'
    responses or their corrections, and `via` whether the project's probe or a cable read them.
    `columns` names a sheet's columns, or the numbers that differ between the files' names.
    `numbering` says whose channel numbers they have. `gain_code` and `phase_code` are the board's
    codes during the readings, where the files give none. No device is opened.
    """
    given = locals()
    choices = validate(_Choices, {key: given[key] for key in _Choices.model_fields}, "The import")
    own_hz = project.array.frequency_hz
    wanted_hz = sorted(frequencies_read_hz(project), key=lambda hz: hz != own_hz)
    check_size_limit(len(wanted_hz), MAX_FREQUENCIES, "frequencies", "Split the project.")
    paths = expand(files, lambda found: [*filter(is_pickle, found)] or networks_among(found))
    refuse_pickles(paths)
    read = _read(project, paths, wanted_hz, choices, progress)

    notes: list[str] = []
    sense = values or read.sense or "responses"
    responses = _responses(project, read, sense, choices, notes)
    notes += read.notes
    element = elements_of(project, read, numbering, notes)
    gain, phase, fixed = codes_of(project, read, gain_code, phase_code, columns is not None, notes)
    read_hz = wanted_hz[: len(responses)]
    if len(read_hz) < len(wanted_hz):
        notes.append(
            f"The sheet has no column of frequencies. It was taken to hold at {hz_text(own_hz)}, "
            "and unchanged at the project's other frequencies."
        )
    nominal = [project.states_at(hz) for hz in read_hz]
    settings = project.settings
    probe = settings.bench.probe
    if settings.positioner.driver:
        probe = Position(settings.calibration.angle_deg, settings.calibration.elevation_deg)
    steering = _steering(project, probe, read_hz, via, notes)
    states = StatesRead(read.source, element, gain, phase, fixed)
    readings = ElementReadings(states, read_hz, responses, sense, tuple(notes))
    return calibration_from(
        readings, nominal, steering, project.target, probe, settings.calibration, wanted_hz
    )


def _read(
    project: Project,
    paths: list[Path],
    wanted_hz: list[float],
    choices: _Choices,
    progress: Progress,
) -> Transmissions:
    def refuse(*names: str, kind: str) -> None:
        if unfit := [name for name in names if getattr(choices, name) is not None]:
            raise InputError(f"{paths[0]}: {spelt(unfit[0])} is not for {kind}. Leave it out.")

    count = project.array.elements
    if sheets := [path for path in paths if not is_network(path)]:
        if len(paths) > 1:
            raise InputError(
                f"{sheets[0]}: is not a Touchstone file, Keysight CSV, MDIF or CITI, and is one of "
                f"{len(paths)} files. Give one sheet with every channel in it, or such files alone."
            )
        refuse("parameter", "probe_port", kind="a sheet")
        return read_sheet(paths[0], wanted_hz, count, choices.columns, choices.values)
    networks = read_networks(paths)
    if len(networks) == 1 and (count > 1 or choices.probe_port):
        refuse("parameter", "columns", kind="one multiport file")
        transmits = project.part.mode == "tx"
        return read_multiport(networks[0], wanted_hz, count, choices.probe_port, transmits)
    refuse("probe_port", kind="one file for each channel")
    return read_channel_files(
        networks, wanted_hz, count, choices.parameter, choices.columns, progress
    )


def _responses(
    project: Project, read: Transmissions, sense: Sense, choices: _Choices, notes: list[str]
) -> ComplexArray:
    other = "corrections" if sense == "responses" else "responses"
    why = ", as their titles say" * (choices.values is None and read.sense is not None)
    if sense == "responses":
        notes.append(
            "The values were taken as responses, which are what the channels do. If they are what "
            f"to apply, {advice('values', other)}."
        )
        return read.values
    if read.keys.keys() != {"channel"}:
        raise InputError(
            f"{read.source}: has corrections and codes. Give one correction for each channel with "
            f"no codes, or add {spelt('values', other)} if they are readings."
        )
    notes.append(
        f"The values were taken as corrections{why}, and inverted into responses. If they are what "
        f"the channels do, {advice('values', other)}."
    )
    # A weight of zero is how other tools turn a channel off.
    inverse = np.divide(1, read.values, out=np.zeros_like(read.values), where=read.values != 0)
    if not is_mirrored(project):
        return inverse
    if read.phase_is_setting:
        notes.append("The phases were taken as added to the board's setting, which is mirrored.")
        return inverse.conj()
    notes.append(
        "The phases were taken as those of the signal. If they are added to the board's setting, "
        "which is mirrored, title that column pcal."
    )
    return inverse


def _steering(
    project: Project, probe: Position, frequencies_hz: list[float], via: Via, notes: list[str]
) -> ComplexArray:
    """What lies between each channel and the reading, frequencies × elements."""
    distance_m = project.settings.calibration.probe_distance_m
    if via == "cable":
        notes.append("The values were taken as the channels' own, with no path to a probe in them.")
        return np.ones((len(frequencies_hz), project.array.elements), dtype=complex)
    steering = np.array(
        [probe_steering_vector(project.array.at(hz), probe, distance_m) for hz in frequencies_hz]
    )
    if (unseen := np.flatnonzero((abs(steering) <= _IN_VIEW * abs(steering).max()).any(0))).size:
        raise InputError(
            f"{project.source}: the probe cannot see element {unseen[0]}, so it has not read that "
            f"channel. Add {spelt('via', 'cable')} if the values are the channels' own."
        )
    ratios = steering[0] / steering[0, 0]
    if np.abs(ratios - 1).max() > _NOTABLE:
        where = f"{probe.angle_deg:g}°" + f", elevation {probe.elevation_deg:g}°" * bool(probe[1])
        notes.append(
            f"The values were taken as read by the project's probe, at {where} and "
            f"{f'{distance_m:g} m' if distance_m else 'far away'}. Its paths to the elements were "
            f"removed: they differ by {np.ptp(np.angle(ratios, deg=True)):.1f}° and "
            f"{np.ptp(to_db(ratios)):.1f} dB. If the values are the channels' own, "
            f"{advice('via', 'cable')}."
        )
    return steering
