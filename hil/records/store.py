"""The SQLite file of a run. Each write is its own transaction, so a kill loses none before it.

`PRAGMA user_version` is the format, and blobs are little-endian. The tables are:

- `readings`: a row for each trigger, so a whole raw sweep if it is gated. `codes` are 16-bit, gains
  and then phases; `frequencies_hz` are 64-bit floats, and `volts` pairs of them. `used` is 0 for a
  reading that was set aside. In format 3 the angles are 0, and `target_x_mm`, `target_y_mm`, `x_mm`
  and `y_mm` follow.
- `patterns`: each beam's scan. `calibrated` is 1 for the one that is judged, 0 for nominal codes,
  and 2 for the judged codes with no gate.
- `uncertainties`: what the method adds to each point of a judged scan, in volts. An electronic scan
  with no row was read with re-steered codes, and is judged with the uncertainty of their rounding.
- `inferred`, if the measured model was used: a byte for each direction of a judged scan, which is 1
  if its value is inferred.
- `facts`: JSON by key, as `Record` lists them.
- `events`: faults, interruptions and resumptions.
"""

import json
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, NamedTuple, TypeVar

import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from beamhil.calibration.gating.room import Room
from beamhil.calibration.model.calibration import Calibration, Magnitude
from beamhil.drivers.protocols import Place, Position, Reading
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.schema import FrequencyHz, Schema, validate
from beamhil.lut.core.storage import RECORD_NAME
from beamhil.lut.hardware.identity import HardwareIdentity
from beamhil.lut.hardware.states import Codes
from beamhil.lut.tables.table import Table
from beamhil.measurement.acquisition import MeasurementSet
from beamhil.measurement.in_phase import ChannelLevels
from beamhil.measurement.inference import InferenceFacts
from beamhil.measurement.phase_readings import PhaseReading
from beamhil.measurement.plane_patterns import PlaneFacts
from beamhil.measurement.sweep import Pattern, ScanKind
from beamhil.records import integrity
from beamhil.records.events import Incident, ReadingTaken, RunEvent
from beamhil.verification.result import Correction, Event

T = TypeVar("T")
FILE_NAME = RECORD_NAME
_WITH_INFERENCE, _WITH_PLACES = 2, 3
"""A record has each format only once it holds that. The last is the newest."""
_SCHEMA = """
BEGIN;
CREATE TABLE IF NOT EXISTS facts (key TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS events (time TEXT NOT NULL, step TEXT NOT NULL, text TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS readings (
    id INTEGER PRIMARY KEY, step TEXT NOT NULL, used INTEGER NOT NULL, time_s REAL NOT NULL,
    target_deg REAL NOT NULL, target_elevation_deg REAL NOT NULL,
    angle_deg REAL NOT NULL, elevation_deg REAL NOT NULL,
    codes BLOB NOT NULL, frequencies_hz BLOB NOT NULL, volts BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS patterns (
    name TEXT NOT NULL, calibrated INTEGER NOT NULL, frequencies_hz BLOB NOT NULL,
    directions_deg BLOB NOT NULL, reported_deg BLOB NOT NULL, volts BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS uncertainties (name TEXT PRIMARY KEY, volts BLOB NOT NULL);
COMMIT;
"""


def utc_now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


class Row(NamedTuple):
    id: int
    step: str
    used: bool
    """False for a reading that a resumed run set aside and took again."""
    codes: Codes
    frequencies_hz: tuple[float, ...]
    target: Position | Place
    reading: Reading


class _ScanFacts(Schema):
    """What a `MeasurementSet` holds beside its patterns."""

    scan: ScanKind
    noise: list[tuple[FrequencyHz, Magnitude]]
    drift_db: Magnitude
    steered_per_frequency: bool = False
    """Without it, an electronic scan is true at each beam's own frequency only."""
    aliasing: Magnitude | None = None
    in_phase: tuple[ChannelLevels, ...] | None = None
    """The reference of `min_gain_db`. Without it, the calibration is, as an assumption."""
    crosstalk: Magnitude | None = None
    phases: tuple[PhaseReading, ...] | None = None
    """The readings for `max_phase_error_deg`."""
    inference: InferenceFacts | None = None
    plane: PlaneFacts | None = None


class _Board(Schema):
    model_config = ConfigDict(extra="allow")
    driver: str
    serial: str | None = None


class _ProjectFacts(Schema):
    """What is read back of a project's keys. The rest is only compared."""

    model_config = ConfigDict(extra="allow")
    board: _Board


_Time = Annotated[str, Field(pattern=r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d")]


class _Fact(Generic[T]):
    """A row of `facts` as a typed attribute of `Record`. It is `None` until it is set.

    `form` is a narrower type that a value of a plain `kind` must have.
    """

    def __init__(self, kind: type[T], key: str = "", form: Any = None) -> None:
        self._kind, self._key = kind, key
        self._form: Any = form or kind

    def __set_name__(self, owner: type, name: str) -> None:
        self._key = self._key or name

    def __get__(self, record: "Record", owner: type) -> T | None:
        if self._key not in record._facts:
            query = record._db.execute("SELECT json FROM facts WHERE key = ?", (self._key,))
            record._facts[self._key] = self._parsed((query.fetchone() or ["null"])[0], record.path)
        return record._facts[self._key]

    def _parsed(self, text: str, path: Path) -> Any:
        with _as_damage(path):
            try:
                value = json.loads(text)
                if value is not None and issubclass(self._kind, Schema):
                    return validate(self._kind, value, f"its {self._key}")
                TypeAdapter(self._form | None).validate_python(value, strict=True)
            except (json.JSONDecodeError, ValidationError, RecursionError):
                raise ValueError(f"its fact {self._key!r} is not a possible value") from None
        return value

    def __set__(self, record: "Record", value: T | None) -> None:
        data = (
            value.model_dump(mode="json", exclude_none=True) if isinstance(value, Schema) else value
        )
        text = json.dumps(data, default=str)
        record._db.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (self._key, text))
        record._facts.pop(self._key, None)


class Record:
    """Get one from `open_record`. A fact that is read back has been through its stored form."""

    project = _Fact(dict, form=_ProjectFacts)
    target = _Fact(HardwareIdentity)
    versions = _Fact(dict, form=dict[str, str])
    instruments = _Fact(dict, form=dict[str, str])
    basis = _Fact(str, form=Literal["simulated", "measured"])
    power_only = _Fact(bool)
    correction = _Fact(str, form=Correction)
    room = _Fact(Room)
    calibration = _Fact(Calibration)
    untrimmed = _Fact(Table)
    table = _Fact(Table)
    scan = _Fact(_ScanFacts, "survey")
    started = _Fact(str, form=_Time)
    measured = _Fact(str, form=_Time)
    """When the scan ended."""
    finished = _Fact(bool)
    """The verdict's files are written."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self._db, self.path = connection, path
        self._facts: dict[str, Any] = {}
        self._format: int = connection.execute("PRAGMA user_version").fetchone()[0]

    def check(self) -> None:
        """Refuse a record with a value that no run could have written, wherever it is."""
        with _as_damage(self.path):
            integrity.check_columns(self._db, self.has_places)
            self._check_facts()
            integrity.check_readings(self._db, self.table or self.untrimmed)
            rows = self._db.execute("SELECT count(*) FROM patterns").fetchone()[0]
            is_scanned = self.scan and (self.scan.scan == "near_field", bool(self.scan.plane))
            integrity.require(
                is_scanned in (None, (self.has_places,) * 2), "its scan does not fit its readings"
            )
            integrity.require(self.scan or not rows, "it has patterns, and no fact 'survey'")
            if self.table and (measurements := self.measurements()):
                integrity.check_measurements(measurements, self.table, rows)

    def _check_facts(self) -> None:
        facts = {f._key: name for name, f in vars(Record).items() if isinstance(f, _Fact)}
        for (key,) in self._db.execute("SELECT key FROM facts").fetchall():
            integrity.require(key in facts, f"it has an unknown fact {key!r:.40}")
        held = {key for key, name in facts.items() if getattr(self, name) is not None}
        needed = {"measured"} if self.scan else set()
        if self.count():
            needed |= {"project", "target", "versions", "started"}
            needed |= {"instruments", "basis", "power_only"}
        integrity.require(needed <= held, f"it lacks the facts {sorted(needed - held)}")

    def listen(self, event: RunEvent) -> None:
        """Store each reading and each incident."""
        if isinstance(event, Incident):
            self._db.execute(
                "INSERT INTO events VALUES (?, ?, ?)", (utc_now(), event.step, event.text)
            )
        elif isinstance(event, ReadingTaken):
            reading, numbers = event.reading, (*event.codes.gain, *event.codes.phase)
            # On a scanner the direction stands for the middle of the plane, and both are zero.
            direction = reading.position if reading.place else event.target
            places = (*event.target, *reading.place) if reading.place else ()
            if places and self._format < _WITH_PLACES:
                self._add_places()
            self._db.execute(
                f"INSERT INTO readings VALUES (NULL, ?, 1{', ?' * (8 + len(places))})",
                (
                    event.step,
                    reading.time_s,
                    *map(float, (*direction, *reading.position)),
                    struct.pack(f"<{len(numbers)}H", *numbers),
                    _blob(event.frequencies_hz, "<f8"),
                    _blob(reading.values, "<c16"),
                    *map(float, places),
                ),
            )

    @property
    def has_places(self) -> bool:
        return self._format >= _WITH_PLACES

    def _add_places(self) -> None:
        with self._db:
            self._db.execute("BEGIN")
            for column in integrity.PLACE_COLUMNS:
                self._db.execute(f"ALTER TABLE readings ADD COLUMN {column} REAL")
            self._raise_format(_WITH_PLACES)

    def _raise_format(self, least: int) -> None:
        self._format = max(self._format, least)
        self._db.execute(f"PRAGMA user_version = {self._format}")

    def events(self) -> tuple[Event, ...]:
        rows = self._db.execute("SELECT time, step, text FROM events ORDER BY rowid")
        return tuple(Event(time=time, step=step, text=text) for time, step, text in rows)

    def rows(self, step: str | None = None) -> Iterator[Row]:
        """Every reading in order, or those of one step that are in use."""
        last_id = 0
        # In pages, so that no cursor is open while the caller writes.
        while page := self._db.execute(
            "SELECT * FROM readings WHERE id > ? AND (? IS NULL OR step = ? AND used) "
            "ORDER BY id LIMIT 1000",
            (last_id, step, step),
        ).fetchall():
            yield from map(_row, page)
            last_id = page[-1][0]

    def set_aside(self, step: str, from_id: int = 0) -> None:
        """Keep these readings, but never replay them."""
        self._db.execute("UPDATE readings SET used = 0 WHERE step = ? AND id >= ?", (step, from_id))

    def count(self) -> int:
        return self._db.execute("SELECT count(*) FROM readings").fetchone()[0]

    def time_span_s(self) -> tuple[float, float] | None:
        """When the first and the last reading were taken."""
        span = self._db.execute("SELECT min(time_s), max(time_s) FROM readings").fetchone()
        return None if span[0] is None else span

    def put_measurements(self, measurements: MeasurementSet) -> None:
        with self._db:
            self._db.execute("BEGIN")
            kinds = measurements.uncalibrated, measurements.patterns, measurements.ungated
            for calibrated, patterns in enumerate(kinds):
                for pattern in patterns.values():
                    axes = pattern.frequencies_hz, pattern.directions_deg, pattern.reported_deg
                    blobs = [_blob(axis, "<f8") for axis in axes] + [_blob(pattern.values, "<c16")]
                    self._db.execute(
                        "INSERT INTO patterns VALUES (?, ?, ?, ?, ?, ?)",
                        (pattern.name, calibrated, *blobs),
                    )
            self._db.executemany(
                "INSERT INTO uncertainties VALUES (?, ?)",
                (
                    (name, _blob(pattern.uncertainty, "<f8"))
                    for name, pattern in measurements.patterns.items()
                    if pattern.uncertainty.any()
                ),
            )
            if measurements.inference:
                self._put_inferred(measurements)
            self.scan = _ScanFacts(
                scan=measurements.kind,
                noise=list(measurements.noise_rms.items()),
                drift_db=measurements.drift_db,
                steered_per_frequency=True,
                aliasing=measurements.aliasing or None,
                in_phase=measurements.in_phase or None,
                phases=measurements.phases or None,
                crosstalk=measurements.crosstalk or None,
                inference=measurements.inference,
                plane=measurements.plane,
            )

    def _put_inferred(self, measurements: MeasurementSet) -> None:
        self._raise_format(_WITH_INFERENCE)
        self._db.execute("CREATE TABLE inferred (name TEXT PRIMARY KEY, rows BLOB NOT NULL)")
        rows = ((name, _blob(own.inferred, "u1")) for name, own in measurements.patterns.items())
        self._db.executemany("INSERT INTO inferred VALUES (?, ?)", rows)

    def measurements(self) -> MeasurementSet | None:
        if (facts := self.scan) is None:
            return None
        valid = slice(None if facts.scan == "mechanical" or facts.steered_per_frequency else 1)
        patterns: list[dict[str, Pattern]] = [{}, {}, {}]
        uncertainties, unsquinted = {}, {}
        if integrity.has_table(self._db, "uncertainties"):
            uncertainties = dict(self._db.execute("SELECT name, volts FROM uncertainties"))
        inferred = dict(self._db.execute("SELECT * FROM inferred")) if facts.inference else {}
        for name, calibrated, *blobs in self._db.execute("SELECT * FROM patterns ORDER BY rowid"):
            frequencies_hz, directions, reported = (np.frombuffer(b, "<f8") for b in blobs[:3])
            values = np.frombuffer(blobs[3], "<c16").reshape(-1, len(frequencies_hz))
            uncertainty = np.zeros(values.shape)
            if calibrated == 1 and name in uncertainties:
                uncertainty = np.frombuffer(uncertainties[name], "<f8").reshape(values.shape)
            if valid.stop:
                unsquinted[name] = tuple(frequencies_hz[valid.stop :].tolist())
            # Uncalibrated codes are never read beside an inference.
            marks = np.full(
                len(values),
                bool(facts.inference and not facts.inference.failure) and not calibrated,
            )
            if calibrated == 1 and facts.inference:
                integrity.require(name in inferred, f"it does not say what of {name!r} is inferred")
                marks = np.frombuffer(inferred[name], "u1") > 0
            patterns[calibrated][name] = Pattern(
                name,
                tuple(frequencies_hz[valid].tolist()),
                directions.reshape(-1, 2),
                reported.reshape(-1, 2),
                values[:, valid],
                uncertainty[:, valid],
                inferred=marks,
            )
        return MeasurementSet(
            facts.scan,
            patterns[1],
            patterns[0],
            dict(facts.noise),
            facts.drift_db,
            room=self.room,
            aliasing=facts.aliasing or 0.0,
            crosstalk=facts.crosstalk or 0.0,
            ungated=patterns[2],
            in_phase=facts.in_phase or (),
            phases=facts.phases or (),
            is_resteered=facts.scan == "electronic" and not uncertainties,
            unsquinted=unsquinted,
            inference=facts.inference,
            plane=facts.plane,
        )


@contextmanager
def _as_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if str(error).startswith(f"{path}: "):
            raise
        cause = str(error).split("\n")[0].removesuffix(".")
        raise InputError(
            f"{path}: is damaged: {cause}. Restore it from a copy, or measure again."
        ) from error


@contextmanager
def open_record(folder: Path, write: bool = False, *, check: bool = True) -> Iterator[Record]:
    """The record in a run's folder. With `write`, it is made if it is not there.

    A record that is opened to be read is checked whole first, unless `check` is false.
    """
    path = folder / FILE_NAME
    if not write and not path.is_file():
        raise InputError(f"{folder}: has no {FILE_NAME}. Give a folder that `beamhil run` wrote.")
    connection = None
    try:
        connection = sqlite3.connect(path, isolation_level=None, timeout=30)
        version = connection.execute("PRAGMA user_version").fetchone()[0]
        if version > _WITH_PLACES:
            raise InputError(f"{path}: has format {version}, which needs a newer beamhil.")
        if write:
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = NORMAL")
            connection.executescript(_SCHEMA)
            connection.execute(f"PRAGMA user_version = {max(version, 1)}")
        record = Record(connection, path)
        if check and not write:
            record.check()
        yield record
    except sqlite3.Error as error:
        hint = "Free some space and resume." if "full" in str(error) else "Check the file and disk."
        raise InputError(f"{path}: {error}. {hint}") from error
    finally:
        if connection is not None:
            # Back to a single file, which can be copied or read from a write-protected share.
            with suppress(sqlite3.Error):
                if write:
                    connection.execute("PRAGMA busy_timeout = 0")
                    connection.execute("PRAGMA journal_mode = DELETE")
            connection.close()


def _blob(values: Any, dtype: str) -> bytes:
    return np.asarray(values, dtype=dtype).tobytes()


def _row(columns: tuple[Any, ...]) -> Row:
    row_id, step, used, time_s, *angles_deg, codes, frequencies_hz, volts = columns[:11]
    target, place = (Place(*columns[k : k + 2]) if columns[11:] else None for k in (11, 13))
    numbers = struct.unpack(f"<{len(codes) // 2}H", codes)
    return Row(
        row_id,
        step,
        bool(used),
        Codes(numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :]),
        struct.unpack(f"<{len(frequencies_hz) // 8}d", frequencies_hz),
        target or Position(*angles_deg[:2]),
        Reading(np.frombuffer(volts, "<c16").copy(), Position(*angles_deg[2:]), time_s, 0.0, place),
    )
