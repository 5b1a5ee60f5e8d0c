"""Finds runs, and keeps of each what a summary needs. A verdict must agree with its record."""

import glob
import hashlib
import json
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamhil.calibration.model.calibration import Calibration, load_calibration
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.storage import CALIBRATION, JUNIT, RECORD_NAME, REPORT, RESULT, PathLike
from beamhil.lut.core.units import Progress, hz_text
from beamhil.lut.hardware.identity import HardwareIdentity
from beamhil.lut.tables.settings import TableSettings
from beamhil.records.integrity import require
from beamhil.records.store import Record, open_record
from beamhil.verification.result import Check, Result, combined, load_result

MAX_RUNS = 100_000
PASS, FAIL, UNVERIFIED = range(3)
_VALUES = np.dtype(
    [("value", "f8"), ("uncertainty", "f4"), ("outcome", "u1"), ("bound", "?"), ("inferred", "?")]
)
_LARGEST = 1e6
"""No level in dB and no angle in degrees comes near it."""
_REFERENCE_C = TableSettings.model_fields["reference_temperature_c"].default
_STEERING = ("deg", "elevation_deg", "theta_deg", "phi_deg", "u", "v")
_DEFINING_KEYS = {"sidelobe": "mainlobe_deg", "envelope": "envelope"}
"""By kind, the beam's key that changes what a check means, though not its name or its limit."""


class CheckKey(NamedTuple):
    """What two units' checks must share to be compared."""

    hardware: str
    beam: str
    name: str
    kind: str
    unit: str
    frequency_hz: float
    is_floor: bool
    limit: float | None
    """0 for an envelope. Its limit moves with the worst direction, so its value is the margin."""
    definition: str | None
    """The beam's steering and `_DEFINING_KEYS`. `None` for a run with no record."""
    conditions: str | None
    """As `Run.conditions`."""


@dataclass
class Run:
    """One run, in few bytes a check. A run that is left out holds what could still be read."""

    folder: str
    outcome: str = "left out"
    reason: str = ""
    serial: str | None = None
    time: datetime | None = None
    basis: str | None = None
    hardware: str = ""
    conditions: str | None = None
    """The board's mode and temperature, such as `rx at 85 °C`. `None` with no record."""
    has_record: bool = False
    is_judged_again: bool = False
    is_marginal: bool = False
    has_skipped: bool = False
    assumptions: tuple[str, ...] = ()
    origin: str = ""
    """The same for every verdict on the same readings."""
    digest: str = ""
    """The same for a copy."""
    keys: tuple[CheckKey, ...] = ()
    values: NDArray[np.void] = field(default_factory=lambda: np.zeros(0, _VALUES))
    channels: NDArray[np.float64] | None = None
    """Gain in dB and phase in degrees, as 2 × channels."""
    statuses: tuple[str, ...] = ()


def find_runs(given: PathLike | Iterable[PathLike]) -> tuple[list[Path], list[Path]]:
    """Each run's folder once, and what was named or found that holds no run."""
    items = [*map(Path, [given] if isinstance(given, str | os.PathLike) else given)]
    seen: set[str] = set()
    runs: list[Path] = []
    others: list[Path] = []
    for path in (match for item in items for match in _matches(item)):
        if path.is_dir() or path.name in (RESULT, RECORD_NAME):
            _walk(path if path.is_dir() else path.parent, seen, runs, others)
        else:
            others.append(path)
    if not runs:
        where = f"{items[0]}: holds no run" if items else "No folder was given"
        raise InputError(f"{where}. Give folders that `beamhil run` wrote, or a folder of them.")
    return runs, others


def _matches(item: Path) -> list[Path]:
    if os.path.lexists(item):
        return [item]
    # Windows shells leave wildcards as they are.
    found = sorted(glob.glob(str(item))) if "\0" not in str(item) else []  # noqa: PTH207
    if not found:
        raise InputError(f"{item}: there is no such folder. Check the path.")
    return [*map(Path, found)]


def _walk(top: Path, seen: set[str], runs: list[Path], others: list[Path]) -> None:
    pending = [top]
    while pending:
        folder = pending.pop()
        if (real := os.path.realpath(folder)) in seen:
            continue
        seen.add(real)
        check_size_limit(len(seen), MAX_RUNS, "folders", "Give one lot's runs.")
        try:
            with os.scandir(folder) as listing:
                entries = {e.name: e.is_dir() or _is_broken_link(e) for e in listing}
        except OSError:
            # It may be a run, so it must be named as one that cannot be read.
            runs.append(folder)
            continue
        below = [name for name, is_dir in entries.items() if is_dir and name[0] != "."]
        if entries.keys() & {RESULT, RECORD_NAME} or entries.keys() >= {JUNIT, REPORT}:
            runs.append(folder)
        elif not below and "summary.html" not in entries:
            others.append(folder)
        pending += [folder / name for name in sorted(below, reverse=True)]


def _is_broken_link(entry: os.DirEntry[str]) -> bool:
    return entry.is_symlink() and not Path(entry).exists()


def read_runs(folders: list[Path], progress: Progress) -> list[Run]:
    runs = []
    shared: dict[tuple[CheckKey, ...], tuple[CheckKey, ...]] = {}
    for done, folder in enumerate(folders, 1):
        run = Run(str(folder))
        try:
            _read(folder, run)
            run.keys = shared.setdefault(run.keys, run.keys)
        except (ValueError, OSError, OverflowError) as error:
            reason = str(error).split("\n")[0].removeprefix(f"{folder}{os.sep}")
            run = Run(run.folder, reason=reason, serial=run.serial, time=run.time)
            _salvage(folder, run)
        runs.append(run)
        progress("Reading runs", done, len(folders))
    return runs


def _salvage(folder: Path, run: Run) -> None:
    """Whose run it was, and when. The record is believed before the result."""
    with suppress(ValueError, OSError, OverflowError):
        result = load_result(folder / RESULT)
        _name(run, result.serial, result.finished or result.started)
    with suppress(ValueError, OSError, OverflowError), open_record(folder, check=False) as record:
        if record.project:
            _name(run, record.project["board"].get("serial"), record.measured or record.started)


def _name(run: Run, serial: str | None, time: str | None) -> None:
    run.serial = (serial or "").strip() or None
    when = datetime.fromisoformat(time) if time else None
    run.time = when and when.replace(tzinfo=when.tzinfo or UTC).astimezone(UTC)


def _read(folder: Path, run: Run) -> None:
    run.has_record = (folder / RECORD_NAME).exists()
    if not run.has_record:
        result = load_result(folder / RESULT)
        _take_verdict(run, result, None)
        if (folder / CALIBRATION).exists():
            calibration = load_calibration(folder / CALIBRATION)
            _take_channels(run, calibration if calibration.id == result.calibration else None)
        return
    with open_record(folder) as record:
        if record.project is None or record.target is None:
            raise ValueError(f"{RECORD_NAME}: does not say what was measured.")
        run.conditions = _conditions(record.project)
        _take_channels(run, record.calibration)
        if record.finished or (folder / RESULT).exists():
            result = load_result(folder / RESULT)
            _require_agreement(result, record)
            if record.finished or not result.judged:
                _take_verdict(run, result, _beams_of(record))
                return
        run.outcome, run.hardware = "unfinished", _hardware(record.target)
        run.basis, run.reason = record.basis, "It stopped before its verdict was written."
        _name(run, record.project["board"].get("serial"), record.started)
        run.digest = _digest(record.project, record.started, record.count(), record.time_span_s())


def _conditions(project: dict[str, Any]) -> str:
    """From the keys as they were stated, since the project's files may be gone."""
    try:
        stated_c = project.get("verify", {}).get("temperature_c")
        if stated_c is None:
            stated_c = project.get("table", {}).get("reference_temperature_c", _REFERENCE_C)
        return f"{project['board'].get('mode', 'rx')} at {float(stated_c):g} °C"
    except (AttributeError, TypeError):
        raise ValueError(f"{RECORD_NAME}: is damaged: its temperature is no number.") from None


def _require_agreement(result: Result, record: Record) -> None:
    assert record.project
    pairs: dict[str, tuple[object, object]] = {
        "serial number": (result.serial, record.project["board"].get("serial")),
        "start": (result.started, record.started),
        "number of readings": (result.readings, record.count()),
        "hardware": (_hardware(result.target), record.target and _hardware(record.target)),
        "instruments": (result.instruments, record.instruments or {}),
    }
    if result.judged or result.passed:
        table = record.table
        named = {beam.name for beam in result.beams} | set(result.skipped)
        pairs |= {
            "end": (result.finished, record.measured),
            "basis": (result.basis, record.basis),
            "calibration": (result.calibration, table and table.calibration),
            "beams": (True, bool(table and all(entry.name in named for entry in table.entries))),
            "limits": (False, result.is_judged_again),
        }
    differing = [name for name, (stated, recorded) in pairs.items() if stated != recorded]
    require(
        not differing,
        f"{RESULT}: is stale or another run's: it differs from the record in its "
        f"{', '.join(differing)}. Delete it, and write it again with `beamhil run --resume`.",
    )


def _beams_of(record: Record) -> dict[str, dict[str, Any]]:
    """Each beam's keys: as the project stated them, or else as its entry was built."""
    entries = record.table.entries if record.table else ()
    wanted = {f"steer_{key}" for key in _STEERING} | set(_DEFINING_KEYS.values())
    beams = {
        entry.name: entry.beam.model_dump(
            mode="json",
            exclude_none=True,
            include=wanted - {"mainlobe_deg"} if entry.beam.mainlobe_is_default else wanted,
        )
        for entry in entries
    }
    stated = (record.project or {}).get("beam")
    for keys in stated if isinstance(stated, list) else ():
        if isinstance(keys, dict):
            beams[str(keys.get("name", "beam"))] = keys
    return beams


def _take_verdict(run: Run, result: Result, beams: dict[str, dict[str, Any]] | None) -> None:
    _require_consistent(result)
    _name(run, result.serial, result.finished or result.started)
    run.outcome = "not verified" if result.outcome == "error" and result.judged else result.outcome
    run.reason = "" if result.passed else _reason(result)
    run.basis, run.hardware = result.basis, _hardware(result.target)
    run.is_judged_again, run.is_marginal = result.is_judged_again, result.marginal
    run.has_skipped = bool(result.skipped)
    run.assumptions = tuple(assumption.name for assumption in result.assumptions)
    facts = {"serial", "started", "finished", "readings", "instruments", "calibration"}
    run.origin = _digest(result.model_dump_json(include=facts))
    run.digest = _digest(result.model_dump_json())
    rows = list(_checks(result, run, beams))
    run.keys = tuple(key for key, _ in rows)
    run.values = np.array([values for _, values in rows], _VALUES)


def _require_consistent(result: Result) -> None:
    """The outcome follows from the beams', theirs from the checks', and those from the numbers."""
    fault = f"{RESULT}: is damaged or was edited: an outcome does not follow from its numbers."
    if result.judged or result.passed:
        require(result.outcome == combined(beam.outcome for beam in result.judged), fault)
    for beam in result.judged:
        require(beam.outcome == combined(check.outcome for check in beam.checks), fault)
        for check in beam.checks:
            require(all(abs(number or 0) < _LARGEST for number in check.numbers), fault)
            if check.outcome == "pass":
                require(_margin(check) > -1e-9, fault)


def _margin(check: Check) -> float:
    """NaN if it has no value or no limit."""
    limit, value = check.numbers[:2]
    if limit is None or value is None:
        return math.nan
    return value - limit if check.is_floor else limit - value


def _reason(result: Result) -> str:
    for beam, check in result.worst(1):
        return f"{beam}: {check.name}"
    return "".join(result.messages[:1])


def _checks(
    result: Result, run: Run, beams: dict[str, dict[str, Any]] | None
) -> Iterator[tuple[CheckKey, tuple[float, float, int, bool, bool]]]:
    for beam in result.judged:
        repeats: dict[str, int] = {}
        for check in beam.checks:
            limit, value, _, uncertainty = check.numbers
            margin, is_floor = _margin(check), check.is_floor
            if check.kind == "envelope":
                limit, value, is_floor = 0.0, margin, True
            # A beam that points elsewhere fails whatever its number says.
            if value is None or (check.outcome == "fail" and margin >= 0):
                value = math.nan
            repeats[check.name] = count = repeats.get(check.name, 0) + 1
            key = CheckKey(
                run.hardware,
                beam.name,
                check.name if count == 1 else f"{check.name} #{count}",
                check.kind,
                "dB" if check.limit_deg is None else "deg",
                check.frequency_hz,
                is_floor,
                limit,
                None if beams is None else _definition(beams.get(beam.name, {}), check.kind),
                run.conditions,
            )
            outcome = {"pass": PASS, "fail": FAIL}.get(check.outcome, UNVERIFIED)
            yield key, (value, uncertainty or 0.0, outcome, check.is_bound, check.inferred)


def _definition(keys: dict[str, Any], kind: str) -> str:
    names = [*(f"steer_{key}" for key in _STEERING), _DEFINING_KEYS.get(kind, "")]
    stated = json.dumps({name: keys[name] for name in names if keys.get(name)}, sort_keys=True)
    # 20 and 20.0 are one angle.
    return repr(json.loads(stated, parse_int=float))


def _take_channels(run: Run, calibration: Calibration | None) -> None:
    if calibration is not None:
        run.channels = np.array([(c.gain_db, c.phase_deg) for c in calibration.channels]).T
        run.statuses = tuple(channel.status for channel in calibration.channels)


def _hardware(target: HardwareIdentity) -> str:
    return f"{target.array}; {target.board}; {hz_text(target.frequency_hz)}"


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
