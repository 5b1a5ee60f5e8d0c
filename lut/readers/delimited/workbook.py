"""A spreadsheet's table as text, from a text file or an Excel workbook."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.storage import PathLike, read_bytes, read_text
from beamhil.lut.readers.delimited.cells import count_numbers
from beamhil.lut.readers.delimited.columns import listing

MAX_SHEET_BYTES = 64 * 2**20
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_MOST_CELLS = 5_000_000


def sheet_text(path: PathLike) -> str:
    """A text file as it is, or a workbook's one worksheet of numbers with tabs between cells."""
    if Path(path).suffix.lower() not in WORKBOOK_SUFFIXES:
        return read_text(path, MAX_SHEET_BYTES)
    file = io.BytesIO(read_bytes(path, MAX_SHEET_BYTES))
    import openpyxl

    try:
        with zipfile.ZipFile(file) as archive:
            size = sum(member.file_size for member in archive.infolist())
        check_size_limit(size, MAX_SHEET_BYTES, f"unpacked bytes in {path}", "Keep one table.")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {sheet.title: _rows(sheet, path) for sheet in book.worksheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of zip and XML through as they are.
        raise InputError(
            f"{path}: is not a readable workbook ({error}). Save it again as .xlsx or CSV."
        ) from None
    tables = [name for name, rows in sheets.items() if sum(count_numbers(r) > 1 for r in rows) > 1]
    if len(tables) > 1:
        raise InputError(
            f"{path}: has numbers on {len(tables)} worksheets ({listing(tables)}). Save the one "
            "that is meant as a file of its own."
        )
    rows = sheets[tables[0]] if tables else next(iter(sheets.values()), [])
    return "\n".join("\t".join(row) for row in rows)


def _rows(sheet: Any, path: PathLike) -> list[list[str]]:
    # The size that a worksheet states for itself is often wrong.
    sheet.reset_dimensions()
    rows, cells = [], 0
    for row in sheet.iter_rows(values_only=True):
        cells += len(row) + 1
        check_size_limit(cells, _MOST_CELLS, f"cells in {path}", "Keep one table.")
        rows.append(["" if cell is None else " ".join(str(cell).split()) for cell in row])
    return rows
