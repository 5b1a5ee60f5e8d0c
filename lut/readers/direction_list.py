"""A list of directions in a table, whose header says which system they are in."""

import warnings

import numpy as np

from beamhil.lut.beams.directions import System, is_visible
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import MAX_BEAMS, check_size_limit
from beamhil.lut.core.storage import PathLike
from beamhil.lut.readers.delimited.columns import Column, TextTable
from beamhil.lut.readers.delimited.reader import parse_table
from beamhil.lut.readers.single_table import single_table, small_file

_MOST_BYTES = 16 * 2**20
_HEADERS = "theta_deg,phi_deg or u,v or azimuth_deg,elevation_deg"
_TITLES: dict[System, tuple[str, str]] = {
    "az_el": ("az|azimuth|angle", "el|elev|elevation"),
    "theta_phi": ("theta", "phi"),
    "uv": ("u", "v"),
}
_LARGEST: dict[System, tuple[float, float]] = {
    "az_el": (90, 90),
    "theta_phi": (90, 360),
    "uv": (1, 1),
}
_FILLER = ("steer", "beam", "scan", "deg", "degree", "degrees", "rad", "radian", "radians")


def read_directions(path: PathLike) -> tuple[System, tuple[tuple[float, float], ...]]:
    """The system, and a pair for each row. Other columns are left out."""
    file = small_file(path, _MOST_BYTES)
    table = single_table(file) or parse_table(file.text, file.source, "theta_deg,phi_deg")
    check_size_limit(len(table.lines), MAX_BEAMS, f"directions in {path}", "Give fewer.")
    found = {
        system: columns
        for system, titles in _TITLES.items()
        if all(columns := [_titled(table, title) for title in titles])
    }
    if len(found) != 1:
        what = "directions in more than one system" if found else "no two columns of directions"
        raise InputError(f"{path}: has {what}. Its header should have {_HEADERS}.")
    ((system, columns),) = found.items()
    first, second = (
        _numbers(table, column, largest)
        for column, largest in zip(filter(None, columns), _LARGEST[system], strict=True)
    )
    if system == "uv" and not (visible := is_visible(first, second)).all():
        raise InputError(
            f"{path}: line {table.lines[visible.argmin()]} lies outside visible space. Keep "
            "u² + v² within 1."
        )
    for note in table.notes:
        warnings.warn(f"{path}: {note}", stacklevel=1)
    return system, tuple(zip(first, second, strict=True))


def _titled(table: TextTable, pattern: str) -> Column | None:
    def names_it(column: Column) -> bool:
        words = [word for word in column.words if word not in _FILLER]
        if column.words == ("steer", "deg"):
            words = ["azimuth"]
        elif len(words) > 1 and "angle" in words:
            words.remove("angle")
        return len(words) == 1 and words[0] in pattern.split("|")

    columns = [column for column in table.columns if names_it(column)]
    if len(columns) > 1:
        raise InputError(
            f"{table.source}: has the columns {columns[0].label!r} and {columns[1].label!r}. Keep "
            "one of them."
        )
    return columns[0] if columns else None


def _numbers(table: TextTable, column: Column, largest: float) -> list[float]:
    if not column.is_numeric:
        raise InputError(f"{table.source}: column {column.label!r} holds text. Give numbers.")
    values = np.round(np.degrees(column.values), 6) if column.says("rad.*") else column.values
    if not (fits := np.abs(values) <= largest).all():
        raise InputError(
            f"{table.source}: line {table.lines[fits.argmin()]} needs a number from {-largest:g} "
            f"to {largest:g}{'°' * (largest > 1)} under {column.label!r}. Correct it."
        )
    return list(values.tolist())
