"""Reading and writing files: bounded, atomic, and with errors that name the file."""

import codecs
import hashlib
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.inputs import may_replace_run_file, note_input, require_no_input
from beamhil.lut.core.schema import Schema
from beamhil.lut.core.size_limits import MAX_FILE_BYTES, check_size_limit

PathLike = str | os.PathLike[str]

RECORD_NAME = "readings.sqlite"
RECORD_FILES = (RECORD_NAME, f"{RECORD_NAME}-wal", f"{RECORD_NAME}-shm")
RESULT, TABLE, CALIBRATION = "result.json", "table.json", "calibration.json"
REPORT, JUNIT = "report.html", "junit.xml"
VERDICT_FILES = (RESULT, REPORT, JUNIT)
RUN_FILES = (*VERDICT_FILES, TABLE, CALIBRATION, *RECORD_FILES)
_SQLITE_HEADER = b"SQLite format 3\0"
_SCRATCH_NAME = re.compile(r"\.(.+)\.(\d{1,9})\.tmp", re.DOTALL)


def read_bytes(path: PathLike, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """A file's content, refused before it is read if it is too large."""
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # Pipes and devices report no size, so the read is bounded too.
            data = file.read(size or max_bytes + 1) if size <= max_bytes else b""
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    except ValueError:
        raise InputError(f"{os.fspath(path)!r} is not a file name. Check the path.") from None
    note_input(path)
    check_size_limit(max(size, len(data)), max_bytes, f"bytes in {path}", "Is it the right file?")
    return data


def read_text(path: PathLike, max_bytes: int = MAX_FILE_BYTES) -> str:
    """Text as editors and spreadsheets save it, with every line end made `\\n`."""
    data = read_bytes(path, max_bytes)
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def require_replaceable(path: PathLike) -> None:
    """Refuse to write over a run's record or its other files, or over an input of the job."""
    with suppress(OSError):
        target = Path(os.path.realpath(path))
        if target.is_file() and (target.name in RECORD_FILES or _is_database(target)):
            raise InputError(
                f"{path}: the output would replace a run's record. Write it somewhere else."
            )
        is_run_file = target.name in RUN_FILES and target.is_file() and _is_of_a_run(target)
        if is_run_file and not may_replace_run_file(path):
            raise InputError(
                f"{path}: the output would replace a file of the run in {target.parent}. Write it "
                "somewhere else."
            )
    require_no_input(path)


def _is_of_a_run(path: Path) -> bool:
    """A run's folder has its record, or else its whole verdict."""
    has_verdict = all(path.with_name(name).is_file() for name in VERDICT_FILES)
    return has_verdict or path.with_name(RECORD_NAME).is_file()


def _is_database(path: Path) -> bool:
    """By its content, since a hard link or a copy has another name."""
    with path.open("rb") as file:
        return file.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER


def remove_scratch(target: Path) -> None:
    """Delete what killed processes left of their attempts to write this file."""
    with suppress(OSError):
        for path in target.parent.glob(".*.tmp"):
            found = _SCRATCH_NAME.fullmatch(path.name)
            if found and found[1] == target.name[:100] and not _may_be_writing(int(found[2])):
                path.unlink()


def _may_be_writing(process_id: int) -> bool:
    if os.name == "nt":
        # It has no signal 0, but refuses to delete a file that is open.
        return False
    try:
        os.kill(process_id, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on disk."""
    require_replaceable(path)
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".{target.name[:100]}.{os.getpid()}.tmp"
    try:
        if Path(path).exists() and not Path(path).is_file():
            # Renaming over a pipe or a device would destroy it.
            with Path(path).open("wb") as file:
                yield file
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        remove_scratch(target)
        try:
            with scratch.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror}. Any earlier file there is unchanged."
        ) from None


def write_file(path: PathLike, content: str | bytes) -> None:
    """Write atomically. Text is UTF-8 with its line ends as given."""
    with replacing(path) as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)


def write_document(path: PathLike, document: dict[str, Any]) -> None:
    """Write a stored JSON document atomically."""
    write_file(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


class Document(Schema):
    """What is stored as a JSON file of its own."""

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)

    def save(self, path: PathLike) -> None:
        write_document(path, self.to_json())


def read_document(path: PathLike, kind: str, newest_format: int) -> dict[str, Any]:
    """A stored JSON document, checked for its `kind` and for a `format` that can be read."""
    text = read_text(path)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON ({error}). Expected a {kind} file.") from None
    found = document.get("kind") if isinstance(document, dict) else None
    if found != kind:
        what = f"a {found} file" if isinstance(found, str) else "not a file that beamhil wrote"
        raise InputError(f"{path}: is {what}. Give a {kind} file here.")
    version = document.get("format")
    if type(version) is not int or version < 1:
        found = "is missing" if version is None else f"is {json.dumps(version):.40}"
        raise InputError(
            f'{path}: "format" {found}, and should be a whole number such as {newest_format}. '
            "The file was edited or is damaged. Correct that key, or make the file again."
        )
    if version > newest_format:
        raise InputError(
            f"{path}: has format {version!r}, and this beamhil reads {kind} formats up to "
            f"{newest_format}. Upgrade beamhil."
        )
    return document


def fingerprint(*values: ArrayLike) -> str:
    """A short name for some numbers. Rounded first, so that it is the same on every machine."""
    digest = hashlib.sha256()
    for value in values:
        # Adding zero turns -0.0 into 0.0.
        digest.update((np.round(np.asarray(value, dtype=complex), 8) + 0.0).astype("<c8").tobytes())
    return digest.hexdigest()[:12]
