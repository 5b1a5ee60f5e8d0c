"""TOML as people type it, with errors that say what to correct."""

import json
import re
import tomllib
import unicodedata
from typing import Any

from beamhil.lut.core.errors import InputError


def parse_toml(text: str, source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = _hint(text, str(error))
        raise InputError(f"{source}: is not valid TOML: {error}. {hint}") from None


def inline_section(heading: str, keys: dict[str, Any]) -> str:
    """A section with one line a key, which can be pasted after any other. Keys must be bare."""

    def text(value: Any) -> str:
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {text(own)}" for key, own in value.items()) + " }"
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(text, value))}]"
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

    return "".join([f"{heading}\n", *(f"{key} = {text(own)}\n" for key, own in keys.items())])


def _hint(text: str, problem: str) -> str:
    if "hex value" in problem or "Unescaped" in problem:
        return "Put a Windows path in single quotes."
    if place := re.search(r"line (\d+), column (\d+)", problem):
        line, column = map(int, place.groups())
        found = text.split("\n")[line - 1][column - 1 : column]
        # Pasted text brings spaces, quotes and minus signs that look just like the plain ones.
        if not found.isascii():
            name = unicodedata.name(found, "control character").lower()
            return f"The character there is not plain ASCII ({name}). Retype or remove it."
    return "Correct that line."
