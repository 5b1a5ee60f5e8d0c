"""Whether a record holds only what a run could have written. Each fault is a `ValueError`."""

import sqlite3

import numpy as np

from beamhil.lut.core.units import FloatArray
from beamhil.lut.tables.table import Table
from beamhil.measurement.acquisition import MeasurementSet

_LARGEST = 1e30
"""Beyond any voltage, frequency or time, and its square still fits a float."""
_LARGEST_ANGLE_DEG = 3600
_PAGE_ROWS = 1000

_TEXT = "typeof({0}) = 'text'"
_SWITCH = "{0} IN (0, 1)"
_NUMBER = f"typeof({{0}}) = 'real' AND abs({{0}}) < {_LARGEST}"
_ANGLE = f"typeof({{0}}) = 'real' AND abs({{0}}) <= {_LARGEST_ANGLE_DEG}"
_BLOB = "typeof({0}) = 'blob' AND "
_FREQUENCIES = _BLOB + "length({0}) > 0 AND length({0}) % 8 = 0"
_COLUMNS = {
    "facts": {"key": _TEXT, "json": _TEXT},
    "events": {"time": "datetime({0}) NOT NULL AND " + _TEXT, "step": _TEXT, "text": _TEXT},
    "readings": {
        "id": "{0} BETWEEN 1 AND (SELECT count(*) FROM readings)",
        "step": _TEXT,
        "used": _SWITCH,
        "time_s": _NUMBER,
        "target_deg": _ANGLE,
        "target_elevation_deg": _ANGLE,
        "angle_deg": _ANGLE,
        "elevation_deg": _ANGLE,
        "codes": _BLOB + "length({0}) > 0 AND length({0}) % 4 = 0 AND "
        "length({0}) = (SELECT length(codes) FROM readings ORDER BY id LIMIT 1)",
        "frequencies_hz": _FREQUENCIES,
        "volts": _BLOB + "length({0}) = 2 * length(frequencies_hz)",
    },
    "patterns": {
        "name": _TEXT,
        "calibrated": "{0} IN (0, 1, 2)",
        "frequencies_hz": _FREQUENCIES,
        "directions_deg": _BLOB + "length({0}) % 16 = 0",
        "reported_deg": _BLOB + "length({0}) = length(directions_deg)",
        "volts": _BLOB + "8 * length({0}) = length(directions_deg) * length(frequencies_hz)",
    },
    "uncertainties": {
        "name": "{0} IN (SELECT name FROM patterns WHERE calibrated = 1)",
        "volts": _BLOB + "2 * length({0}) = "
        "(SELECT length(volts) FROM patterns WHERE name = uncertainties.name AND calibrated = 1)",
    },
    "inferred": {
        "name": "{0} IN (SELECT name FROM patterns WHERE calibrated = 1)",
        "rows": _BLOB + "16 * length({0}) = "
        "(SELECT length(reported_deg) FROM patterns WHERE name = inferred.name AND calibrated = 1)",
    },
}
"""The SQL condition that each column's values meet."""
PLACE_COLUMNS = ("target_x_mm", "target_y_mm", "x_mm", "y_mm")
"""What a scanner adds to the readings."""


def require(holds: object, fault: str) -> None:
    if not holds:
        raise ValueError(fault)


def has_table(db: sqlite3.Connection, name: str) -> bool:
    return bool(db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)).fetchone())


def check_columns(db: sqlite3.Connection, has_places: bool) -> None:
    """Each value's type, range and length."""
    require(db.execute("PRAGMA quick_check(1)").fetchone() == ("ok",), "its pages do not agree")
    for table, columns in _COLUMNS.items():
        # Not every record has these.
        if table in ("uncertainties", "inferred") and not has_table(db, table):
            continue
        if table == "readings":
            width = len(db.execute("PRAGMA table_info(readings)").fetchall())
            columns = columns | dict.fromkeys(PLACE_COLUMNS * has_places, _NUMBER)
            require(width == len(columns), "its readings do not have the columns of its format")
        for column, condition in columns.items():
            query = f"SELECT rowid FROM {table} WHERE ({condition.format(column)}) IS NOT 1"
            if row := db.execute(query).fetchone():
                raise ValueError(f"{table}.{column} in row {row[0]} is not a possible value")


def check_readings(db: sqlite3.Connection, table: Table | None) -> None:
    """The numbers within the readings' blobs."""
    cursor = db.execute("SELECT codes, frequencies_hz, volts FROM readings")
    while page := cursor.fetchmany(_PAGE_ROWS):
        codes, frequencies_hz, volts = (b"".join(column) for column in zip(*page, strict=True))
        require(_are_frequencies(np.frombuffer(frequencies_hz, "<f8")), _bad("frequencies_hz"))
        require(_within(np.frombuffer(volts, "<f8"), _LARGEST), _bad("volts"))
        if table is not None:
            numbers = np.frombuffer(codes, "<u2").reshape(len(page), 2, -1)
            steps = np.array([[table.gain_steps], [table.phase_steps]])
            require(numbers.shape[2] == table.channels and (numbers < steps).all(), _bad("codes"))


def check_measurements(found: MeasurementSet, table: Table, rows: int) -> None:
    """The patterns' numbers, and that each belongs to one entry. `rows` is how many are stored."""
    patterns = [*found.patterns.values(), *found.uncalibrated.values(), *found.ungated.values()]
    names = {entry.name for entry in table.entries}
    require(
        0 < len(patterns) == rows
        and found.uncalibrated.keys() <= found.patterns.keys()
        and found.ungated.keys() <= (found.patterns.keys() if found.room else set())
        # An edge PROM's rows are measured under names of their own.
        and (table.edge_prom or all(name in names for name in found.patterns)),
        "the patterns are not those of the table's entries",
    )
    counts = {len(own.levels) for own in found.in_phase}
    require(counts <= {table.channels}, "the levels in its fact 'survey' are not one a channel")
    for own in patterns:
        for column, holds in (
            ("frequencies_hz", found.noise_rms.keys() >= set(own.frequencies_hz)),
            ("directions_deg", _within(own.directions_deg, _LARGEST_ANGLE_DEG)),
            ("reported_deg", _within(own.reported_deg, _LARGEST_ANGLE_DEG)),
            ("volts", _within(np.abs(own.values), _LARGEST)),
            ("uncertainty", _within(own.uncertainty, _LARGEST) and (own.uncertainty >= 0).all()),
        ):
            require(holds, f"{column} of the pattern {own.name!r} holds an impossible number")


def _bad(column: str) -> str:
    return f"readings.{column} holds an impossible number"


def _within(values: FloatArray, largest: float) -> bool:
    """False for NaN too."""
    return bool((np.abs(values) <= largest).all())


def _are_frequencies(values: FloatArray) -> bool:
    return _within(values, _LARGEST) and bool((values > 0).all())
