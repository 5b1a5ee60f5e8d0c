"""A near-field scan's file as a table, with complex numbers in its cells and its remarks."""

import gc
import re
from dataclasses import dataclass, replace

import numpy as np

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.storage import PathLike
from beamhil.lut.core.units import to_db
from beamhil.lut.readers.delimited.columns import Column, TextTable, listing
from beamhil.lut.readers.formats._file import SourceFile
from beamhil.lut.readers.formats._network import Block, network_table, ports_of
from beamhil.lut.readers.networks import Network, network_blocks
from beamhil.lut.readers.positions_file import parse_lengths
from beamhil.lut.readers.single_table import single_table
from beamhil.lut.readers.transmission_files import STANDS_OUT

MOST_CELLS = 30_000_000
_EXAMPLE = "x_mm,y_mm,re,im"
_MARK = 1e200
"""While the table is found, the nth complex number stands in it as n times this."""
_IMAGINARY = re.compile(r"[ij](?<=[\d.][ij])\b")
_CELL = r'(?<![^,;|\t\n "])'
_XY_HEADER = re.compile(
    rf"(?im)^(?!#)(?=.*{_CELL}\d)(?=.*{_CELL}[xy](?![a-z])[^\d\n]{{1,30}}{_CELL}[xy](?![a-z]))"
)
_EXPONENT = re.compile(r"(?i)e[-+]\d\d+[ij]?\W*$")
_HEAD = 20_000


@dataclass(frozen=True, eq=False)
class ScanTable:
    table: TextTable
    """A column of complex numbers has complex values."""
    units_in_cells: set[str]
    remarks: list[tuple[int, str]]
    """The lines above and between the rows that are not data, with their numbers."""
    worksheets: tuple[str, ...] = ()


def read_table(path: PathLike, whole: bool = False) -> ScanTable:
    """Of a swept network file, only the transmission is taken, unless it is wanted `whole`."""
    file = SourceFile(path)
    if blocks := network_blocks(file):
        return ScanTable(_swept_table(file, blocks, whole), set(), [])
    if table := single_table(file, by_frequency=True):
        has_frequencies = table.find(r"freq\w*") is not None
        lines = [] if has_frequencies and file.sheets else table.preamble.split("\n")
        return ScanTable(table, set(), [(0, line) for line in lines if line.strip()])
    return _text_table(file)


def _swept_table(file: SourceFile, blocks: list[Block], whole: bool) -> TextTable:
    if not blocks[0].variables:
        raise InputError(
            f"{file.source}: sweeps only frequency, so it holds one point. Give a table of x, y "
            "and the field, or an MDIF or CITI file that is swept over x and y."
        )
    network = Network(file.path, {}, (*blocks,))
    name, table = network.transmission(), network_table(blocks, file.source)
    if whole or name not in network.parameters or len(network.parameters) == 1:
        return table
    peaks_db = {
        own: np.nanmax(table.column(f"{own} (dB)", "").values) for own in network.parameters
    }
    reverse, far_db = network.reverse(name), to_db(STANDS_OUT)
    name = reverse if peaks_db[reverse] > peaks_db[name] + far_db else name
    titles = listing([column.title for column in table.columns])
    notes = [f"The field is {name}. {spelt('columns')} chooses another, from: {titles}."]
    for other, peak_db in peaks_db.items():
        if len({*(ports_of(other) or ())}) > 1 and (more_db := peak_db - peaks_db[name]) > far_db:
            notes.append(f"{other} is {more_db:.0f} dB stronger. If that is the field, choose it.")
    return replace(network_table(blocks, file.source, name), notes=tuple(notes))


def _text_table(file: SourceFile) -> ScanTable:
    path, text = file.source, file.text
    cells = max(3 * text.count("\n"), *map(text.count, ";\t|"))
    cells = max(cells, 0 if ";" in text or "\t" in text else text.count(","))
    check_size_limit(cells, MOST_CELLS, f"cells in {path}", "Keep fewer frequencies in a file.")
    marked, literals = _mark_complex(text)
    # A header of frequencies is mostly numbers, and would pass for a damaged row.
    marked = _XY_HEADER.sub("#", marked[:_HEAD]) + marked[_HEAD:]
    # The number in `Point 1` would make blanks the likeliest separator.
    marked = re.sub(r"\nPoint (?=\d+ *[,;\t])", "\nPoint", marked)
    # The collector would walk a list for each row again and again, for half of the time.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        table, units = parse_lengths(marked, path, _EXAMPLE)
    finally:
        if was_collecting:
            gc.enable()
    if literals:
        numbers = np.array([0, *literals])
        table = replace(table, columns=tuple(_unmarked(c, numbers) for c in table.columns))
    lines = text.split("\n")
    if table.lines[-1] == len(lines) and not file.sheets:
        _require_whole_last_number(table, lines)
    is_remark = np.ones(table.lines[-1], bool)
    is_remark[table.lines - 1] = False
    remarks = [(k + 1, lines[k]) for k in np.flatnonzero(is_remark).tolist() if lines[k].strip()]
    return ScanTable(table, units, remarks, (*file.sheets,))


def _mark_complex(text: str) -> tuple[str, list[complex]]:
    """Takes `1+2j`, numpy's `(1+2j)` and `1+-2j`, and MATLAB's `1 + 2i`."""
    literals: list[complex] = []
    if not (first := _IMAGINARY.search(text, len(text) // 2)):
        return text, literals
    line = text[text.rfind("\n", 0, first.start()) + 1 : first.start()]
    point = "[.,]" if re.search(r"[;\t|]", line) else r"\."
    size = rf"(?:\d+(?:{point}\d*)?|\.\d+)(?:[eE][-+]?\d+)?"

    def mark(found: re.Match[str]) -> str:
        real, sign, imag = found[1] or "0", found[2] or found[3], found[4]
        imag_part = float(imag.replace(",", ".")) * (-1) ** sign.count("-")
        literals.append(complex(float(real.replace(",", ".")), imag_part))
        return f"{len(literals)}e200"

    # `5 -2j` is two cells where blanks set them apart.
    pattern = rf"(?<![\w.+-])\(?(?:([-+]?{size})(\+-|[-+]| [-+] )|([-+]?))({size})[ij]\b\)?"
    return re.sub(pattern, mark, text.replace("−", "-")), literals


def _unmarked(column: Column, numbers: np.ndarray) -> Column:
    if not column.is_numeric:
        return column
    places = np.rint(column.values / _MARK)
    is_mark = (places >= 1) & (places < len(numbers))
    if not is_mark.any():
        return column
    values = column.values.astype(complex)
    values[is_mark] = numbers[places[is_mark].astype(int)]
    # numpy and MATLAB write the positions of a complex matrix as complex numbers too.
    return replace(column, values=values if values.imag.any() else values.real)


def _require_whole_last_number(table: TextTable, lines: list[str]) -> None:
    """A file that is cut before its last exponent still ends in a number, and a far larger one."""
    values = table.columns[-1].values[-6:]
    *before, last = (_EXPONENT.search(lines[line - 1]) for line in table.lines[-6:])
    if values.dtype.kind in "fc" and any(before) and not last:
        size = abs(values[-1])
        if 0.1 <= size < 10 and size > 30 * np.median(np.abs(values[:-1])):
            raise InputError(
                f"{table.source}: seems cut short in the last number of line {table.lines[-1]}. "
                "Copy the file again, or end that line with a line break if the number is right."
            )
