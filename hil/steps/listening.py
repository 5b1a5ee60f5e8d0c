"""What the steps that listen to sources share."""

from functools import lru_cache
from numbers import Integral

from beamhil.calibration.model.calibration import Calibration
from beamhil.calibration.tracking.listener import Listener
from beamhil.drivers.bench import Bench
from beamhil.lut.adaptive.manifold import Manifold
from beamhil.lut.beams.beam import Beam
from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.tables.table import Entry, Table
from beamhil.project.models import Banks, bench_temperature_c, suits_bench
from beamhil.project.project import Project, error_context
from beamhil.project.unit import built_beam

KEPT_STEPS = 100_000
"""Of a run that has no end."""
_STATE_ERROR = 0.05
"""Relative rms, where no calibration tells."""

_manifold = lru_cache(maxsize=2)(Manifold)


def listener_of(
    project: Project, bench: Bench, calibration: Calibration | None, beam: Beam | None = None
) -> Listener:
    """At the beam's frequency or the project's. Sources are as far away as the range is long."""
    at = Beam(frequency_hz=beam and beam.frequency_hz, temperature_c=bench_temperature_c(project))
    model = Banks.of(project, calibration).model(at)
    if model.array.elements - len(model.array.failed) < 2 or not model.array.aperture_wavelengths:
        raise InputError(f"{project.source}: a direction needs two working elements or more.")
    probe_deg = calibration.probe_deg if calibration else (0.0, 0.0)
    manifold = _manifold(model.array, project.settings.range.length_m, probe_deg)
    if calibration is None:
        return Listener(bench, model, manifold, 0.0, _STATE_ERROR)
    noise_rms = calibration.nearest(model.array.frequency_hz).noise_rms
    return Listener(bench, model, manifold, noise_rms, calibration.state_error)


def first_beam(project: Project, table: Table | None = None) -> Beam:
    """The project's first for the bench's temperature, or else the table's, or a uniform one."""
    beams = (*project.beams, *map(built_beam, table.entries if table else ()))
    return next((beam for beam in beams if suits_bench(project, beam)), Beam(name="broadside"))


def entry_for(
    project: Project, calibration: Calibration | None, beam: Beam, table: Table | None = None
) -> Entry:
    """The table's entry of the beam's name, or with no table, new codes for it."""
    if table is not None:
        return table.entry(beam.name)
    with error_context(project.source):
        return Banks.of(project, calibration).compile(beam)


def require_count(readings: int | None) -> None:
    if readings is not None and not (isinstance(readings, Integral) and readings > 0):
        raise InputError(f"{spelt('readings')} is {readings!r}. Give a whole number, 1 or more.")
