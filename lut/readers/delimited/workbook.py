"""An Excel workbook's worksheets, as text with tabs between the cells."""

import copy
import io
import warnings
import zipfile
from typing import Any

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.storage import PathLike, read_bytes
from beamhil.lut.readers.delimited.cells import count_numbers

MAX_SHEET_BYTES = 64 * 2**20
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_MOST_CELLS = 5_000_000


def worksheets(path: PathLike) -> dict[str, str]:
    """Each worksheet of numbers by its name, or else the first worksheet."""
    file = io.BytesIO(read_bytes(path, MAX_SHEET_BYTES))
    import openpyxl

    try:
        _check_unpacked_size(file, path)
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
    return {name: "\n".join(map("\t".join, sheets[name])) for name in tables or [*sheets][:1]}


def _check_unpacked_size(file: io.BytesIO, path: PathLike) -> None:
    """By the directory first, and then by counting, since the directory may be wrong."""
    what, hint = f"unpacked bytes in {path}", "Keep one table."
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        check_size_limit(sum(m.file_size for m in members), MAX_SHEET_BYTES, what, hint)
        size = 0
        for member in map(copy.copy, members):
            # zipfile bounds no other method's output, and no spreadsheet uses one.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("its compression is not deflate")
            # Otherwise the reading would stop at the stated size.
            member.file_size = 2 * MAX_SHEET_BYTES
            with archive.open(member) as content:
                while chunk := content.read(2**20):
                    size += len(chunk)
                    check_size_limit(size, MAX_SHEET_BYTES, what, hint)


def _rows(sheet: Any, path: PathLike) -> list[list[str]]:
    # The size that a worksheet states for itself is often wrong.
    sheet.reset_dimensions()
    rows, cells = [], 0
    for row in sheet.iter_rows(values_only=True):
        cells += len(row) + 1
        check_size_limit(cells, _MOST_CELLS, f"cells in {path}", "Keep one table.")
        rows.append(["" if cell is None else " ".join(str(cell).split()) for cell in row])
    return rows
