import zipfile

import openpyxl
import pytest

from beamhil.lut.core.errors import InputError
from beamhil.lut.readers.delimited.workbook import MAX_SHEET_BYTES
from beamhil.lut.readers.transmission_sheet import read_sheet

ROWS = [["Board 7"], [], [None, "Channel", "Gain\n(dB)", "Phase (°)"]]
ROWS += [[None, "Ch 1", 0, 90], [None, "Ch 2", -20.0, "180"]]


def test_the_one_worksheet_of_numbers_is_read(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "cal.xlsx"
    book.active.append(["Measured in the small chamber"])
    for name in ("RX", "TX"):
        sheet = book.create_sheet(name)
        for row in ROWS:
            sheet.append(row)
        book.save(path)
        if name == "RX":
            assert read_sheet(path, [1e9], 2).values[0] == pytest.approx([1j, -0.1])
    with pytest.raises(InputError, match=r"2 worksheets \(RX, TX\)"):
        read_sheet(path, [1e9], 2)


def test_damaged_and_oversized_workbooks(tmp_path):
    path = tmp_path / "cal.xlsx"
    path.write_text("channel,gain,phase", encoding="ascii")
    with pytest.raises(InputError, match="not a readable workbook"):
        read_sheet(path, [1e9], 2)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", bytes(MAX_SHEET_BYTES + 1))
    with pytest.raises(InputError, match="unpacked bytes"):
        read_sheet(path, [1e9], 2)
