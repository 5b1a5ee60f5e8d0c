"""The three ways in which a job can go wrong, and how a message names the caller's arguments."""

import json
from contextvars import ContextVar
from typing import Any


class BeamhilError(Exception):
    """Base of every error that carries a message meant for the user."""


class InputError(BeamhilError, ValueError):
    """Bad input. The message names the file, the key or line, and the fix. Exit status 2."""


class UnreachableError(BeamhilError):
    """No weights can meet the request. The message says what is reachable. Exit status 1."""


class BenchError(BeamhilError):
    """The bench failed, so nothing is known about the antenna. Exit status 3."""


class TransientBenchError(BenchError):
    """A timeout, a dropped link or a garbled reply. The same call may be tried again."""


def _in_python(name: str, value: Any) -> str:
    return f"`{name}`" if value is None else f"`{name}={json.dumps(value, ensure_ascii=False)}`"


SPELLING = ContextVar("SPELLING", default=_in_python)
"""What `spelt` calls. A front end, such as the command line, sets its own while it runs."""


def spelt(name: str, value: str | dict[str, str] | None = None) -> str:
    """An argument or a function as the caller would type it, for an error, a warning or a note.

    `name` is the Python spelling, with any number or truth value: `"position_phase=False"`.
    Text from the user's files goes in `value`, which is only ever quoted. A finished message is
    never rewritten.
    """
    return SPELLING.get()(name, value)


class CalibrationRefusedError(BenchError):
    """The devices work, and their readings give no calibration."""


class DriftError(BenchError):
    """The bench changed during a scan, so none of the scan's readings can be used."""
