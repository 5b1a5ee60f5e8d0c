"""Lists of files, and the numbers in their names, where a comma or a `p` may be the point."""

import glob
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.storage import PathLike

_MOST_FILES = 65_536
_DIGITS = r"\d+(?:[.,p]\d+)?"
_UNSIGNED = re.compile(f"({_DIGITS})")
# A hyphen after a letter or digit joins words; elsewhere it is a sign.
_SIGNED = re.compile(rf"0x[\da-fA-F]+|(?<==)-?\d+(?:\.\d+)?e[-+]\d+|(?:(?<![^\W_])[-+])?{_DIGITS}")


def number_of(text: str) -> float:
    return float(re.sub("[,p]", ".", text))


def number_in_name(path: PathLike) -> float | None:
    """The last number in a file's name: 7.5 in `V7.5.s2p` or `V7p5.s2p`, -30 in `az_-30.s2p`."""
    if not (numbers := _SIGNED.findall(Path(path).stem)):
        return None
    return int(numbers[-1], 16) if numbers[-1][:2] == "0x" else number_of(numbers[-1])


def split_at_numbers(name: str) -> list[str]:
    """Words and unsigned numbers in turn, so that the numbers are at the odd places."""
    return _UNSIGNED.split(name)


def varying_places(names: list[list[str]]) -> list[int]:
    """The places of the numbers that differ between split names of one length."""
    return [k for k in range(1, len(names[0]), 2) if len({name[k] for name in names}) > 1]


def expand(
    given: PathLike | Iterable[PathLike], choose: Callable[[list[Path]], list[Path]]
) -> list[Path]:
    """Each file once, from files, folders and wildcards, which Windows shells leave as they are.

    A folder gives the files that `choose` keeps. So does a wildcard, unless there are none.
    """
    paths: dict[str, Path] = {}
    for item in map(Path, [given] if isinstance(given, str | os.PathLike) else given):
        found = [item]
        if item.is_dir():
            found = choose([p for p in item.iterdir() if not p.name.startswith(".")])
        elif not item.exists() and set("*?[") & set(str(item)):
            found = [Path(p) for p in glob.iglob(str(item))]  # noqa: PTH207
            found = choose(found) or [*filter(Path.is_file, found)]
        if not found:
            raise InputError(
                f"{item}: has no Touchstone file (.s2p, .sNp or .ts), Keysight CSV, MDIF or CITI. "
                "Check the path, or name the sheet."
            )
        for path in sorted(found):
            paths.setdefault(os.path.realpath(path), path)
        check_size_limit(len(paths), _MOST_FILES, "files", "Give one part's or one board's.")
    if not paths:
        raise InputError("No file was given. Give a sheet, or Touchstone files.")
    return list(paths.values())
