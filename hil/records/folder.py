"""A run's folder: who may write there, and when."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout

from beamhil.calibration.model.calibration import Calibration, load_calibration
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.inputs import allow_run_files, keeping_inputs, require_no_input
from beamhil.lut.core.storage import (
    CALIBRATION,
    RESULT,
    RUN_FILES,
    TABLE,
    VERDICT_FILES,
    remove_scratch,
)
from beamhil.lut.tables.table import Table, load_table
from beamhil.records.store import FILE_NAME, open_record

T = TypeVar("T")


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Hold the folder against other runs. The system frees it even after a kill."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / ".lock", timeout=0).acquire()
    except Timeout:
        raise InputError(f"{folder}: another run is writing there. Use another folder.") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder: {error.strerror}.") from None
    with lock:
        allow_run_files(folder)
        for name in RUN_FILES:
            remove_scratch(folder / name)
        yield


def holds_work(folder: Path) -> bool:
    """True if a fresh run there would destroy something."""
    if not (folder / FILE_NAME).exists():
        return any((folder / name).exists() for name in (*VERDICT_FILES, TABLE, CALIBRATION))
    try:
        with open_record(folder, check=False) as record:
            return record.count() > 0
    except InputError as error:
        if "no such table" not in str(error):
            return True
        # A kill can leave the file before it has any table, and then nothing else is there.
        return any((folder / name).exists() for name in (RESULT, TABLE, CALIBRATION))


def refuse_to_overwrite(folder: Path) -> InputError:
    if (folder / FILE_NAME).exists():
        with open_record(folder, check=False) as record:
            if not record.finished:
                return InputError(
                    f"{folder}: holds an unfinished run. Add --resume to go on with it, or "
                    "--overwrite to discard it."
                )
    return InputError(
        f"{folder}: holds the files of an earlier run. Use another folder, or add --overwrite."
    )


def loaded(load: Callable[[Path], T], path: Path) -> T | None:
    """One of a run's own files, unless it is missing or damaged. That makes it no input."""
    try:
        with keeping_inputs():
            return load(path)
    except InputError:
        return None


def files_to_write(
    folder: Path, table: Table | None, calibration: Calibration | None
) -> tuple[str, ...]:
    """The names that a run may replace. It is refused if one of them is an input.

    The given table and calibration stay as they are, and so does one that the table was built with.
    """
    needed = {calibration.id if calibration else None}
    if table is not None:
        needed |= {table.calibration, *(entry.calibration for entry in table.entries)}
    kept = set()
    if table is not None and loaded(load_table, folder / TABLE) == table:
        kept.add(TABLE)
    if any(needed) and (own := loaded(load_calibration, folder / CALIBRATION)) and own.id in needed:
        kept.add(CALIBRATION)
    names = tuple(name for name in RUN_FILES if name not in kept)
    for name in names:
        require_no_input(folder / name)
    return names


def remove(folder: Path, names: tuple[str, ...]) -> None:
    """Delete a run's own files, and nothing else in the folder."""
    try:
        for name in names:
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be removed: {error.strerror}.") from None
