"""Patterns of some beams on an even grid, with no verdict."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from beamhil.calibration.gating.bench import CheckedBench, GatedBench
from beamhil.drivers.protocols import BenchProtocol, Position
from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import MAX_GRID_POINTS, check_size_limit
from beamhil.lut.core.storage import PathLike, write_file
from beamhil.lut.core.units import Progress, no_progress, to_db
from beamhil.lut.exports.csv_file import csv_text
from beamhil.lut.far_field.cut_metrics import cut_figures
from beamhil.lut.tables.table import Table
from beamhil.measurement.acquisition import as_found
from beamhil.measurement.bench_time import pace_of
from beamhil.measurement.plane_patterns import PlaneScan
from beamhil.measurement.scan_plan import ScanPlan, grid, reachable
from beamhil.measurement.sweep import Pattern, ScanKind, scan_kind, scan_lists, sweep
from beamhil.project.project import Project
from beamhil.project.unit import UnitUnderTest, built_beam
from beamhil.steps.polarisation import require_co_polar
from beamhil.steps.room import gated

if TYPE_CHECKING:
    from beamhil.calibration.model.calibration import Calibration

Span = tuple[float | None, float | None]


@dataclass(frozen=True, eq=False)
class Scan:
    """The patterns of some beams, in the receiver's own units."""

    basis: str
    kind: ScanKind
    has_phase: bool
    patterns: tuple[Pattern, ...]

    __repr__ = brief_repr

    def save(self, path: PathLike) -> None:
        """Write CSV, with a row for each beam, frequency and direction that was read."""
        columns = "name,frequency_hz,angle_deg,elevation_deg,level_db,phase_deg,basis,scan"
        write_file(path, csv_text(columns, self._rows()))

    def cuts(self) -> list[dict[str, Any]]:
        """Each beam's azimuth cut through its peak at each frequency, with its figures."""
        cuts = []
        for pattern in self.patterns:
            for frequency_hz, values in zip(pattern.frequencies_hz, pattern.values.T, strict=True):
                elevations_deg = pattern.directions_deg[:, 1]
                elevation_deg = float(elevations_deg[np.abs(values).argmax()])
                row = elevations_deg == elevation_deg
                angle_deg, level_db = pattern.reported_deg[row, 0], to_db(values[row])
                figures = cut_figures(angle_deg, level_db) if len(set(angle_deg)) > 2 else None
                cuts.append(
                    {
                        "name": pattern.name,
                        "frequency_hz": frequency_hz,
                        "elevation_deg": elevation_deg,
                        "peak_deg": float(angle_deg[level_db.argmax()]),
                        "peak_db": float(level_db.max()),
                        "hpbw_deg": figures and figures.hpbw_deg,
                        "sidelobe_db": figures and figures.sidelobe_db,
                        "angle_deg": angle_deg.tolist(),
                        "level_db": level_db.tolist(),
                    }
                )
        return cuts

    def _rows(self) -> Iterator[tuple[str | float, ...]]:
        for pattern in self.patterns:
            for frequency_hz, values in zip(pattern.frequencies_hz, pattern.values.T, strict=True):
                read = np.isfinite(values)
                levels = np.column_stack(
                    [pattern.reported_deg, to_db(values), np.angle(values, deg=True)]
                )
                for *where, level_db, phase_deg in levels[read].round(4).tolist():
                    measured = (level_db, phase_deg if self.has_phase else "")
                    yield (pattern.name, frequency_hz, *where, *measured, self.basis, self.kind)


def scan(
    project: Project,
    bench: BenchProtocol,
    table: Table,
    names: Sequence[str] = (),
    *,
    span_deg: Span = (None, None),
    elevation_span_deg: Span | None = None,
    step_deg: float | None = None,
    calibration: "Calibration | None" = None,
    rescue: PathLike | None = None,
    progress: Progress = no_progress,
) -> Scan:
    """Read the named entries, or all of them, on an even grid.

    With `elevation_span_deg` the grid is a raster; without, each beam's azimuth cut. If the scan
    breaks off, what was read goes to the CSV file `rescue`.
    """
    unit = UnitUnderTest.checked(project, table, calibration)
    named = [unit.rows.get(name) or table.entry(name) for name in dict.fromkeys(names)]
    entries = named or list(table.entries)
    plan = ScanPlan.of(project, [entry.beam for entry in entries])
    step_deg = min(plan.step_deg, 1.0) if step_deg is None else step_deg
    angles_deg = _axis_deg(span_deg, plan.span, step_deg)
    rows_deg = elevation_span_deg and _axis_deg(elevation_span_deg, plan.elevation_span, step_deg)
    reached = []
    for entry in entries:
        own_row_deg = np.array([entry.beam.steer_elevation_deg])
        wanted = grid(angles_deg, own_row_deg if rows_deg is None else rows_deg)
        at = reachable(project, wanted)
        stated = [end for end in (*span_deg, *(elevation_span_deg or ())) if end is not None]
        if len(at) < len(wanted) and (stated or not len(at)):
            raise InputError(_beyond_reach(project))
        reached.append((built_beam(entry), entry.codes, at))
    # First, so that a scan that is too large is refused before any reading.
    lists = scan_lists(unit, reached)
    bench = gated(project, bench, [beam for beam, _, _ in reached], progress)
    require_co_polar(project, bench)
    # With no verdict to give, only a transmitter's safe exit is worth the readings of a screen.
    screens = project.part.mode == "tx" and project.capabilities("board").idles_by_gain
    first = bench.fixed_at or Position(*reached[0][2][0].tolist())
    unit, bench = as_found(unit, bench, first if screens else None)
    if unit.found_states:
        lists = scan_lists(unit, reached)
    patterns = tuple(own.pattern for own in lists)
    if project.plane:
        frequencies_hz = sorted({hz for own in patterns for hz in own.frequencies_hz})
        PlaneScan.of(project, bench, frequencies_hz, progress).read_whole(lists)
        return Scan(bench.basis, "near_field", True, patterns)
    found = Scan(bench.basis, scan_kind(bench), not bench.power_only, patterns)
    pace = None if project.capabilities("positioner").mount.is_plain else pace_of(project, 1)
    if isinstance(bench, GatedBench):
        bench = CheckedBench(bench)
    try:
        sweep(bench, lists, step_deg, project.settings.verify.averages, progress, pace)
    except BaseException as error:
        if rescue is not None and any(np.isfinite(p.values).any() for p in found.patterns):
            found.save(rescue)
            error.add_note(f"What was read is in {rescue}.")
        raise
    if isinstance(bench, CheckedBench) and bench.aliasing:
        warnings.warn(
            f"An echo of {to_db(bench.aliasing / bench.room.peak):.0f} dB aliased into the gate "
            "during the scan, so lower levels are not the antenna's.",
            stacklevel=1,
        )
    return found


def _beyond_reach(project: Project) -> str:
    if project.plane is None:
        return "The scan goes beyond the positioner's soft limits. Narrow it, or widen them."
    valid = project.plane.text(project.array.frequency_hz)
    return f"The scanner's plane is valid {valid}. Narrow the scan, or widen scanner.span_mm."


def _axis_deg(span: Span, default: tuple[float, float], step_deg: float) -> np.ndarray:
    low, high = (own if end is None else end for end, own in zip(span, default, strict=True))
    if not (-180 <= low <= high <= 180 and 0 < step_deg <= 360):
        raise InputError(
            f"Cannot scan from {low:g}° to {high:g}° in steps of {step_deg:g}°. Go from low to "
            "high within ±180°, in steps above 0."
        )
    steps = np.floor((high - low) / step_deg + 1e-9)
    check_size_limit(steps, MAX_GRID_POINTS, "grid points", "Use a larger step.")
    return np.round(low + step_deg * np.arange(steps + 1), 6)
