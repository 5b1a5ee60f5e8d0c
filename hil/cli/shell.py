"""What every command shares: `--json`, `--debug`, exit statuses and late loading."""

import functools
import re
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Any

import click

from beamhil.cli.output import Output
from beamhil.lut.errors import BenchError, InputError, UnreachableError
from beamhil.lut.plugins import load

EXIT_STATUS = {"pass": 0, "fail": 1, "error": 3, "aborted": 130}
_BAD_INPUT = 2
_TERMINATED = 143
# The lower layers name a key of the project, but do not know its file.
_PROJECT_KEY = re.compile(r"beam ['\"]|[a-z_]+\.[a-z_]+ ")


class LazyGroup(click.Group):
    """Commands given as `module:name` within `beamhil.cli`, listed in the order given."""

    def __init__(self, *args: Any, references: dict[str, str], **kwargs: Any) -> None:
        super().__init__(*args, context_settings={"help_option_names": ["-h", "--help"]}, **kwargs)
        self._references = references

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self._references)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        reference = self._references.get(cmd_name)
        return load(f"beamhil.cli.{reference}") if reference else None


def command(body: Callable[..., dict[str, Any]]) -> Callable[..., None]:
    """Make `body(out, **options)` behave like every other command. Put it below click's decorators.

    `body` returns the object that `--json` prints. Its `outcome` (default `pass`) sets the exit
    status. Errors become a message and a status.
    """

    @click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and only that.")
    @click.option("--debug", is_flag=True, help="Show the traceback of an error.")
    @functools.wraps(body)
    def guarded(as_json: bool, debug: bool, **options: Any) -> None:
        out = Output(as_json)
        terminated: list[int] = []

        def terminate(number: int, frame: object) -> None:
            terminated.append(number)
            raise KeyboardInterrupt

        before = signal.signal(signal.SIGTERM, terminate)
        try:
            with out, warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: out.say(f"Warning: {message}")
                result = body(out, **options)
            result = {"outcome": "pass", **result}
            status = EXIT_STATUS[result["outcome"]]
            out.emit(result)
        except BrokenPipeError:
            raise
        except (Exception, KeyboardInterrupt) as error:
            if debug:
                import traceback

                traceback.print_exc()
            outcome, status, message = _classify(error)
            if outcome is None and options.get("project") and _PROJECT_KEY.match(message):
                message = f"{options['project']}: {message}"
            out.say(f"{'Stopped' if outcome == 'aborted' else 'Error'}: {message}")
            out.emit({"outcome": outcome, "error": message} if outcome else {"error": message})
        finally:
            signal.signal(signal.SIGTERM, before)
        sys.exit(_TERMINATED if terminated else status)

    return guarded


def _classify(error: BaseException) -> tuple[str | None, int, str]:
    notes = "".join(f" {note}" for note in getattr(error, "__notes__", ()))
    if isinstance(error, KeyboardInterrupt):
        # The bench raises its own kind for SIGTERM; naming it here would load numpy for --help.
        by_signal = type(error) is not KeyboardInterrupt
        return "aborted", _TERMINATED if by_signal else 130, f"interrupted.{notes}"
    if isinstance(error, InputError | click.UsageError):
        return None, _BAD_INPUT, f"{error}{notes}"
    if isinstance(error, UnreachableError):
        return "fail", EXIT_STATUS["fail"], f"{error}{notes}"
    if isinstance(error, BenchError):
        return "error", EXIT_STATUS["error"], f"{error}{notes}"
    message = f"Unexpected {type(error).__name__}: {error}. Add --debug to see where.{notes}"
    return "error", EXIT_STATUS["error"], message
