"""A cut from a file: its figures, its verdict under a beam's limits, and that beam's prediction."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from beamhil.analysis.cut_frame import in_array_axes, in_band
from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.regions import limit_frequencies_hz, lobe_width_deg
from beamhil.lut.beams.zones import samples_deg
from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.errors import InputError, UnreachableError
from beamhil.lut.core.schema import suggest
from beamhil.lut.core.storage import PathLike
from beamhil.lut.core.units import ComplexArray, to_db
from beamhil.lut.far_field.cut import Cut
from beamhil.lut.readers.delimited.columns import listing
from beamhil.verification.cut_checks import CutChecker
from beamhil.verification.result import Assumption, Check

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from beamhil.calibration.model.calibration import Calibration
    from beamhil.lut.tables.table import Table
    from beamhil.project.project import Project

_COMPARED_DB = -20.0


@dataclass(frozen=True, eq=False)
class Analysis:
    """Make one with `analyze`. The figures are `cut.figures`."""

    cut: Cut
    notes: tuple[str, ...]
    checks: tuple[Check, ...] = ()
    judge: CutChecker | None = None
    prediction: Cut | None = None
    """Relative to its own peak."""
    assumptions: tuple[Assumption, ...] = ()
    """Their texts are among the `notes` too."""

    __repr__ = brief_repr

    @property
    def outcome(self) -> Literal["pass", "fail"]:
        return "pass" if all(check.outcome == "pass" for check in self.checks) else "fail"

    @property
    def reference_db(self) -> float:
        """The level in the file that limits and the prediction are relative to."""
        main_db = self.judge.reference_db if self.judge else None
        return self.cut.figures.peak_db if main_db is None else main_db

    @property
    def difference_db(self) -> float | None:
        """The rms distance from the prediction, where that is within 20 dB of its peak."""
        if self.prediction is None:
            return None
        angles, levels = self.cut.samples
        predicted = self.prediction.level_at(angles)
        errors = (levels - self.reference_db - predicted)[predicted > _COMPARED_DB]
        return float(np.sqrt(np.mean(errors**2))) if errors.size else None

    def to_json(self) -> dict[str, Any]:
        result = {
            "outcome": self.outcome,
            "basis": self.cut.basis,
            "frequency_hz": self.cut.frequency_hz,
            **asdict(self.cut.figures),
            "notes": list(self.notes),
        }
        if self.judge:
            result["beam"] = self.judge.beam.name
            result["checks"] = [check.model_dump(mode="json") for check in self.checks]
            result["assumptions"] = [one.model_dump(mode="json") for one in self.assumptions]
        if self.prediction:
            figures = asdict(self.prediction.figures)
            result["predicted"] = {**figures, "difference_db": self.difference_db}
        return result

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw it. A path's suffix chooses PNG, SVG or PDF."""
        from beamhil.analysis.cut_plot import plot_cut

        outcome = self.outcome if self.checks else None
        return plot_cut(path, self.cut, self.reference_db, self.prediction, self.judge, outcome)


def analyze(
    cut: Cut,
    project: "Project | None" = None,
    beam: str | None = None,
    table: "Table | None" = None,
    calibration: "Calibration | None" = None,
) -> Analysis:
    """A cut alone, or beside one of a project's beams.

    The beam is the one named, or else the one that the cut names, or else the only one. Its
    prediction is that of its ideal weights or, with a `table`, of that entry's codes.
    """
    if project is None:
        if beam or table or calibration:
            raise InputError("--beam, --table and --calibration need --project. Add it.")
        return Analysis(cut, cut.notes)
    if not project.beams and not beam and not table:
        return Analysis(cut, cut.notes)
    notes = list(cut.notes)
    request = choose_beam(project, beam, cut.name)
    cut, of_plane = in_array_axes(cut, project.array, notes)
    frequency_hz, of_band = in_band(cut, limit_frequencies_hz(project.array, request), notes)
    try:
        request, array, weights = design_of(
            project, request, table, calibration, frequency_hz, notes
        )
        prediction = _predicted(cut, array.at(frequency_hz), weights)
    except UnreachableError as error:
        notes.append(f"There is no prediction. {error}")
        array, prediction = project.array, None
    judge = CutChecker(cut, array.at(frequency_hz), request, project.settings.verify)
    checks = tuple(judge.checks())
    low, high = getattr(
        judge.settings, "span_deg" if cut.along == "azimuth" else "elevation_span_deg"
    )
    if request.sidelobe_db is not None and (low, high) != (-90, 90):
        notes.append(f"Sidelobes are judged from {low:g}° to {high:g}° only.")
    if not checks:
        notes.append(f"Beam {request.name!r} has no limits, so nothing was judged.")
    assumptions = (*of_plane, *of_band) * bool(checks) + judge.assumptions(checks)
    notes += [f"Assumed: {one.text}" for one in assumptions]
    return Analysis(cut, tuple(notes), checks, judge, prediction, assumptions)


def choose_beam(project: "Project", name: str | None, hint: str | None = None) -> Beam:
    """The beam with this name; without one, the beam named `hint` or the only beam."""
    beams = {beam.name: beam for beam in project.require_beams()}
    if name is None and hint not in beams and len(beams) > 1:
        raise InputError(
            f"{project.source}: has {len(beams)} beams. Choose with --beam: {listing(list(beams))}."
        )
    if name is not None and name not in beams:
        raise InputError(f"{project.source}: has no beam {name!r}. {suggest(name, [*beams][:50])}")
    return beams.get(name or hint or "", project.beams[0])


def design_of(
    project: "Project",
    beam: Beam,
    table: "Table | None",
    calibration: "Calibration | None",
    frequency_hz: float | None,
    notes: list[str],
) -> tuple[Beam, Array, ComplexArray]:
    """The beam with its main lobe settled, and the array and weights that predict it."""
    if table is None:
        from beamhil.lut.hardware.delay_line import steered_array
        from beamhil.lut.synthesis.design import ideal_design

        if calibration is not None:
            raise InputError("--calibration predicts a table's codes. Add --table, or remove it.")
        design = ideal_design(steered_array(project.array, project.states, beam), beam)
        notes.append(f"The prediction is that of the ideal weights, by method {design.method}.")
        return design.beam, design.array, design.weights
    from beamhil.lut.tables.table import with_built_mainlobe
    from beamhil.project.unit import UnitUnderTest

    unit = UnitUnderTest.checked(project, table, calibration, exactly=True)
    entry = table.entry(beam.name)
    model = unit.model(entry.beam)
    notes.append("The prediction is that of the table's codes.")
    states = model.states.tuned(frequency_hz) if frequency_hz else model.states
    return with_built_mainlobe(beam, entry), model.array, states.weights(entry.codes)


def _predicted(cut: Cut, array: Array, weights: ComplexArray) -> Cut | None:
    low, high = array.span_deg if cut.along == "azimuth" else array.elevation_span_deg
    low, high = max(low, cut.span_deg[0]), min(high, cut.span_deg[1])
    if high <= low:
        return None
    angles_deg = samples_deg(low, high, min(0.05, lobe_width_deg(array) / 20))
    levels_db = to_db(array.response(*cut.directions(angles_deg)) @ weights)
    return Cut(angles_deg, levels_db - levels_db.max(), basis="predicted")
