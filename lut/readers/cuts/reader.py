"""One cut from whatever a range or a solver saved."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from beamhil.lut.arrays.array import Array
from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.storage import PathLike
from beamhil.lut.far_field.cut import Cut, CutChoice
from beamhil.lut.far_field.cut_metrics import arc
from beamhil.lut.readers.cuts import planes, rows, several
from beamhil.lut.readers.cuts.columns import choose_columns, is_level, is_part
from beamhil.lut.readers.cuts.frequencies import at_frequency, sheets_at
from beamhil.lut.readers.cuts.matrix import unfolded, with_numeric_header
from beamhil.lut.readers.cuts.placement import placed
from beamhil.lut.readers.cuts.scales import in_db, in_degrees, require_levels, with_degrees
from beamhil.lut.readers.cuts.summed import csv_sum, set_sum
from beamhil.lut.readers.cuts.turntable import turntable_cut
from beamhil.lut.readers.delimited.blocks import BLOCK, parse_blocks
from beamhil.lut.readers.delimited.columns import Column, TextTable, listing
from beamhil.lut.readers.delimited.stated import stated_hz, titled_hz
from beamhil.lut.readers.formats import formatted_table
from beamhil.lut.readers.formats._file import SourceFile
from beamhil.lut.readers.formats._network import parameter_name
from beamhil.lut.readers.formats.workbook import SHEET
from beamhil.lut.readers.networks import is_network, is_one_network, networks_among
from beamhil.lut.readers.pattern_csv import is_pattern_table
from beamhil.lut.readers.pattern_sets import is_pattern_set

_SOLVER_TITLE = re.compile(r"Abs\(\w+\.?\s*\)\s*\[|(Gain|Dir|rE)\w*\)*(_\d+)? \[\w*\]")
_LAB_VOLT = "LVDAM-ANT"
_SUM_CHOICES = ("steer_deg", "spacing_mm", "position_phase")
_CST_FILLER_DB = -200


def read_cut(
    files: PathLike | Sequence[PathLike],
    choice: CutChoice | None = None,
    array: Array | None = None,
    name: str | None = None,
) -> Cut:
    """The cut in a file, or in S-parameter files given as a folder, a wildcard or a list.

    Where the file is ambiguous, the `InputError` names the field of `choice` that settles it.
    `array` places the elements of embedded patterns, and gives the frequency if the file has
    several. `name` chooses the beam if the file has several.
    """
    choice = choice or CutChoice()
    paths = _expand([files] if isinstance(files, str | os.PathLike) else files)
    default_hz = array.frequency_hz if array else None
    if all(map(is_one_network, paths)):
        _refuse_unused(choice, paths[0], "angle", "level", "level_unit", "where", *_SUM_CHOICES)
        return _checked(turntable_cut(paths, choice, default_hz))
    if len(paths) > 1:
        raise InputError(
            f"{len(paths)} files were given, and only S-parameter files, with one sweep each, make "
            f"one cut together. Give one file, such as {paths[0]}."
        )
    if is_pattern_set(path := paths[0]):
        _refuse_unused(choice, path, "angle", "level", "where", "spacing_mm")
        return set_sum(path, choice, array)
    wanted = dict(choice.where)
    table = _read(path, wanted, choice.frequency_hz, default_hz)
    own_pass = None if several.passes_of(table) else wanted.pop(several.PASS, None)
    # A block may have titles, and a first row of them, that the others lack.
    for title in wanted.keys() & {BLOCK}:
        table = rows.where(table, {title: wanted.pop(title)})
        table = replace(table, columns=tuple(c for c in table.columns if c.title != BLOCK))
    table = with_degrees(unfolded(with_numeric_header(table)), choice.angle_unit)
    polar = {key: wanted.pop(key) for key in [*wanted] if planes.is_polar(table, key)}
    table = rows.where(table, wanted)
    names = table.find("name") or next((c for c in table.columns if c.words == ("beam",)), None)
    if (
        name is not None
        and names
        and len(names.distinct()) > 1
        and (names.says("name") or name in rows.texts(names))
    ):
        table = rows.where(table, {str(names.number): name})
    table, own_hz = at_frequency(table, choice, default_hz)
    elements = table.find("element") if is_pattern_table(table) else None
    if elements and len(elements.distinct()) > 1 and choice.level is None:
        return _checked(csv_sum(rows.where(table, polar), choice, array))
    _refuse_unused(choice, path, *_SUM_CHOICES)
    several.require_one_name(table)
    choice = _with_parameter(choice, table, path)
    cut = _table_cut(planes.cut_at(table, polar), choice, own_pass)
    return replace(cut, frequency_hz=own_hz or choice.frequency_hz)


def _read(
    path: Path, wanted: dict[str, str | float], asked_hz: float | None, default_hz: float | None
) -> TextTable:
    """The file's table. A workbook's worksheet is read alone, and is taken out of `wanted`."""
    file = SourceFile(path)
    if str(wanted.get(SHEET)) in file.sheets:
        sheets = [str(wanted.pop(SHEET))]
    elif len(file.sheets) < 2:
        return _table(file)
    else:
        sheets = [*file.sheets]
        sheets = sheets if SHEET in wanted else sheets_at(file.source, sheets, asked_hz, default_hz)
    if len(sheets) > 1:
        raise InputError(
            f"{path}: has numbers on the worksheets {listing(sheets)}. Choose one, as in "
            f"{spelt('where', {SHEET: sheets[0]})}."
        )
    table = _table(file.sheet(sheets[0]))
    if (named_hz := titled_hz(sheets[0])) and not stated_hz(table.preamble):
        return replace(table, preamble=f"Frequency: {named_hz:.12g} Hz\n{table.preamble}")
    return table


def _table(file: SourceFile) -> TextTable:
    if table := formatted_table(file):
        return table
    table = parse_blocks(file.text, file.source)
    if _LAB_VOLT in table.preamble:
        return replace(table, basis="measured")
    from_solver = any(_SOLVER_TITLE.search(column.title) for column in table.columns)
    return replace(table, basis="simulated") if from_solver else table


def _with_parameter(choice: CutChoice, table: TextTable, path: Path) -> CutChoice:
    """The level is the S-parameter that is asked for, or a network file's S21."""
    name = parameter_name(choice.parameter)
    is_usual = name == CutChoice().parameter
    own = tuple(c for c in table.columns if name.lower() in c.words or c.title == f"{name} (dB)")
    if choice.level is not None and not is_usual:
        raise InputError(
            f"{path}: {spelt('level')} and {spelt('parameter')} both choose the level. Remove one."
        )
    if choice.level is not None or (is_usual and not (own and is_network(path))):
        return choice
    if not (levels := [c for c in own if is_level(c) or is_part(c)]):
        raise InputError(
            f"{table.source}: has no column of {name}. Remove {spelt('parameter')}, and name a "
            f"column with {spelt('level')}."
        )
    return choice.model_copy(update={"level": str(levels[0].number)})


def _refuse_unused(choice: CutChoice, path: Path, *names: str) -> None:
    for name in names:
        if getattr(choice, name) not in (None, {}):
            raise InputError(f"{path}: {spelt(name)} does not apply here. Remove it.")


def _expand(files: Sequence[PathLike]) -> list[Path]:
    paths: list[Path] = []
    for path in map(Path, files):
        if path.is_dir():
            inside = networks_among(sorted(path.glob("[!.]*")))
            if not inside and not is_pattern_set(path):
                raise InputError(
                    f"{path}: holds no Touchstone files, Keysight CSV, MDIF or CITI. Name the file "
                    "of the cut."
                )
            paths += inside or [path]
        else:
            # Windows shells leave wildcards to the program.
            matches = [] if path.exists() else sorted(glob.glob(str(path)))  # noqa: PTH207
            if not matches and not path.exists():
                raise InputError(f"{path}: there is no such file. Check the path.")
            paths += [Path(match) for match in matches] or [path]
    if not paths:
        raise InputError("No file was given. Name the file of the cut.")
    return list(dict.fromkeys(paths))


def _table_cut(table: TextTable, choice: CutChoice, own_pass: str | float | None) -> Cut:
    angle, level = choose_columns(replace(table, columns=_in_file(table)), choice)
    has_angle, has_level = ~np.isnan(angle.values), ~np.isnan(level.values)
    if not (has_angle & has_level).any():
        raise InputError(
            f"{table.source}: no row has both {angle.label} and {level.label}. "
            f"Check {spelt('angle')} and {spelt('level')}."
        )
    notes = [*table.notes, f"The angle is column {angle.label}, and the level is {level.label}."]
    angles_deg = in_degrees(angle, choice.angle_unit, table.source, notes)
    levels_db = in_db(level, choice.level_unit, table.source, notes)
    if (lacking := table.lines[has_angle != has_level]).size:
        notes.append(
            f"Rows with no angle or level were left out: {len(lacking)}, from line {lacking[0]}."
        )
    keep = has_angle & has_level
    if level.title.startswith("Abs(") and (filler := levels_db == _CST_FILLER_DB).any():
        notes.append(f"{filler.sum()} rows hold the filler {_CST_FILLER_DB} dB, and were left out.")
        keep &= ~filler
    passes = several.passes_of(table) or Column(0, several.PASS, several.pass_numbers(angles_deg))
    if own_pass is not None and not (keep := keep & rows.equal(passes, own_pass)).any():
        raise rows.no_row(table, passes, own_pass)
    several.require_one_cut(
        table.rows(keep),
        replace(angle, values=angles_deg[keep]),
        replace(level, values=levels_db[keep]),
        replace(passes, values=passes.values[keep]),
    )
    stated = str(_only(table.find("basis"))).lower()
    basis: Any = stated if stated in ("predicted", "simulated", "measured") else table.basis
    name = _only(table.find("name"))
    cut = Cut(
        angles_deg[keep],
        levels_db[keep],
        table.source,
        basis=basis,
        name=None if name is None else str(name),
        is_dbi=level.says("dbi"),
        notes=tuple(notes),
    )
    cut = _checked(cut)
    require_levels(cut, level, table.lines[keep])
    names = [Path(table.source).name, *map(str, choice.where.values())]
    return placed(cut, table, angle, level, names)


def _in_file(table: TextTable) -> tuple[Column, ...]:
    return tuple(column for column in table.columns if column.number)


def _only(column: Column | None) -> Any:
    return column.only() if column else None


def _checked(cut: Cut) -> Cut:
    """Refuse too few angles, and repeats that are really different cuts."""
    count = len(arc(cut.angle_deg, cut.level_db)[0]) if len(cut.angle_deg) else 0
    if count < 3:
        raise InputError(
            f"{cut.source}: has {count} different angles, and a cut needs at least 3. Give one "
            f"row for each angle, and check {spelt('angle')}."
        )
    repeats = len(cut.angle_deg) - count
    if not repeats:
        return cut
    in_beam = cut.level_db > cut.level_db.max() - several.IN_BEAM_DB
    averages_db = cut.level_at((cut.angle_deg + 180) % 360 - 180)
    differ = in_beam & (np.abs(cut.level_db - averages_db) > several.AGREE_DB / 2)
    if repeats > count / 2 and differ.sum() > in_beam.sum() / 4:
        raise InputError(
            f"{cut.source}: repeats its angles with different levels, as at "
            f"{cut.angle_deg[differ][0]:g}°, so it holds several cuts. Add a column that names "
            "each row's cut, or keep one in the file."
        )
    note = f"Readings that repeat a direction ({repeats}) were averaged in power."
    return replace(cut, notes=(*cut.notes, note))
