"""A project's table: the model for each beam, and the build."""

from typing import TYPE_CHECKING

from beamhil.lut.beam import Beam
from beamhil.lut.compiler import compile_entry
from beamhil.lut.model import Model
from beamhil.lut.table import Table
from beamhil.lut.units import Progress, no_progress
from beamhil.project import Project

if TYPE_CHECKING:
    from beamhil.calibration.result import Calibration


def model_for(project: Project, calibration: "Calibration | None", beam: Beam) -> Model:
    """What is believed about the hardware at the beam's frequency and temperature."""
    array = project.array.at(beam.frequency_hz)
    states = project.states_at(array.frequency_hz)
    if calibration is None:
        return Model(array, states)
    calibration.target.require(project.target, "The calibration")
    return calibration.model(array, states)


def build_table(
    project: Project, calibration: "Calibration | None" = None, progress: Progress = no_progress
) -> Table:
    """Codes for every beam of the project, on nominal or calibrated states."""
    beams = project.require_beams()
    entries = []
    for beam in beams:
        entries.append(compile_entry(model_for(project, calibration, beam), beam))
        progress("Choosing codes", len(entries), len(beams))
    target = project.target if calibration else project.target.model_copy(update={"unit": None})
    return Table(
        target=target,
        calibration=calibration.id if calibration else None,
        part=project.states.part,
        channels=project.states.channels,
        gain_steps=project.states.gain_steps,
        phase_steps=project.states.phase_steps,
        entries=tuple(entries),
    )
