"""The bench as it was when a record was taken. A later project brings limits, not another bench.

Each key that a verdict reads is one of three kinds:

- It says what was measured, as the probe's direction does. A change is refused by name.
- It says how the instruments were run, as `verify.averages` does. The record's value is used.
- It is a limit, or states what the readings do not show: the beams, `edge_prom.depth_db`, the
  method, spans, errors and gain standard of `[verify]`. The later project's value is used.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.schema import validate
from beamhil.lut.core.units import hz_text
from beamhil.lut.near_field.probes import ProbeSettings
from beamhil.project.models import bench_temperature_c
from beamhil.project.project import Project
from beamhil.project.settings import ProjectSettings
from beamhil.records.store import Record

_SECTIONS = (
    "board",
    "receiver",
    "positioner",
    "scanner",
    "bench",
    "range",
    "calibration",
    "verify",
    "table",
)
_HOW_READ = ("step_deg", "averages", "before_calibration", "max_drift_db")
"""Keys of `[verify]`."""


def as_measured(project: Project, record: Record) -> Project:
    """The project's limits, on the record's unit and bench."""
    folder, target = record.path.parent, record.target
    if target is None or record.project is None:
        raise InputError(f"{record.path}: does not say what was measured. Run it again.")
    # A calibration outlasts a small move of the frequency, but a verdict is about its own.
    if (read := hz_text(target.frequency_hz)) != hz_text(project.target.frequency_hz):
        raise InputError(
            f"{folder}: was read at another frequency ({read}), and the project has "
            f"{hz_text(project.target.frequency_hz)}. Change frequency_hz, or measure again."
        )
    data = project.data | {name: record.project.get(name, {}) for name in _SECTIONS}
    then = validate(ProjectSettings, data, str(record.path), folder=project.folder)
    # Another driver, or none, stands in at a desk, and says nothing of the wiring.
    is_wired = project.settings.board.driver == then.board.driver
    unit = {"unit": None, "wiring": target.wiring if is_wired else project.target.wiring}
    target.model_copy(update=unit).require(project.target, str(folder))
    has_probe = record.scan is not None and record.scan.scan == "electronic"
    for key, old, new in _what_was_measured(replace(project, settings=then), project, has_probe):
        if old != new:
            raise InputError(
                f"{folder}: was measured with {key} {_text(old)}, and {project.source} has it "
                f"{_text(new)}. Change it back, or measure again."
            )
    verify = project.settings.verify.model_copy(
        update={key: getattr(then.verify, key) for key in _HOW_READ}
    )
    settings = project.settings.model_copy(update={"bench": then.bench, "verify": verify})
    plane = record.scan.plane.plane if record.scan and record.scan.plane else None
    return replace(project, settings=settings, _plane=plane).with_devices(then)


def _what_was_measured(
    then: Project, now: Project, has_probe: bool
) -> Iterator[tuple[str, Any, Any]]:
    old, new = then.settings, now.settings
    keys = [("range", "sweep_hz"), ("table", "gain_db_per_c"), ("table", "phase_deg_per_c")]
    keys += [("table", "reference_temperature_c")]
    keys += [("bench", "probe_deg"), ("bench", "probe_elevation_deg")] * has_probe
    if old.scanner.driver and new.scanner.driver:
        keys += [("scanner", key) for key in (*ProbeSettings.model_fields, "distance_mm")]
    # Readings are kept as taken, so a length that was not stated can still be.
    keys += [("range", "length_m")] * bool(old.range.length_m)
    for section, key in keys:
        first, second = (getattr(getattr(own, section), key) for own in (old, new))
        yield f"{section}.{key}", first, second
    yield "verify.temperature_c", bench_temperature_c(then), bench_temperature_c(now)
    first, second = (sorted(b.temperature_c for b in own.table.temperatures) for own in (old, new))
    yield "table.temperatures", first, second


def _text(value: Any) -> str:
    if isinstance(value, tuple | list) and value:
        return f"at [{', '.join(f'{number:g}' for number in value)}]"
    if isinstance(value, str | Path):
        return f"at {str(value)!r}"
    return f"at {value:g}" if isinstance(value, int | float) else "absent"
