"""Every reading of a run as CSV, one row for each frequency of each reading."""

import cmath
import math
from collections.abc import Iterator
from pathlib import Path

from beamhil.lut.core.inputs import keeping_inputs
from beamhil.lut.core.storage import RUN_FILES, PathLike, replacing
from beamhil.lut.exports.csv_file import csv_line
from beamhil.records.store import Record, open_record

COLUMNS = (
    "reading,step,used,name,time_s,angle_deg,elevation_deg,frequency_hz,real,imag,level_db,"
    "phase_deg,gain_codes,phase_codes,basis"
)


def export_readings(folder: PathLike, path: PathLike) -> int:
    """Write the file, and return the number of its rows."""
    count = 0
    inputs = keeping_inputs(*(Path(folder, name) for name in RUN_FILES))
    with inputs, open_record(Path(folder)) as record, replacing(path) as file:
        file.write(f"{COLUMNS}{',x_mm,y_mm' * record.has_places}\n".encode())
        for cells in _rows(record):
            file.write(csv_line(cells).encode())
            count += 1
    return count


def _rows(record: Record) -> Iterator[tuple[str | float, ...]]:
    table = record.table
    names = {entry.codes: entry.name for entry in table.entries} if table else {}
    basis, has_phase = record.basis or "", not record.power_only
    for row in record.rows():
        reading = row.reading
        before = (row.id, row.step, int(row.used), names.get(row.codes, ""), reading.time_s)
        codes = [" ".join(map(str, part)) for part in (row.codes.gain, row.codes.phase)]
        for frequency_hz, volts in zip(row.frequencies_hz, reading.values.tolist(), strict=True):
            level_db = round(20 * math.log10(abs(volts)), 4) if volts else ""
            phase_deg = round(math.degrees(cmath.phase(volts)), 3) if has_phase else ""
            measured = (volts.real, volts.imag if has_phase else "", level_db, phase_deg)
            direction = ("", "") if reading.place else reading.position
            yield (
                *before,
                *direction,
                frequency_hz,
                *measured,
                *codes,
                basis,
                *(reading.place or ()),
            )
