"""What every command shares: `--json`, `--debug`, exit statuses and late loading."""

import functools
import os
import re
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from types import SimpleNamespace
from typing import Any

import click

from beamhil.cli.output import Output
from beamhil.lut.core.errors import SPELLING, BenchError, InputError, UnreachableError
from beamhil.lut.core.inputs import keeping_inputs
from beamhil.lut.core.plugins import load

EXIT_STATUS = {"pass": 0, "fail": 1, "error": 3, "aborted": 130}
_BAD_INPUT = 2
_TERMINATED = 143
# The lower layers name a key of the project, but do not know its file.
_PROJECT_KEY = re.compile(r"beam ['\"]|[a-z_]+\.[a-z_]+ ")
_IRREGULAR = {
    "array": "--project",
    "position_phase=False": "--no-position-phase",
    "wanted_source=True": "--wanted-source",
    "read_states": "`beamhil states`",
    "import_calibration": "`beamhil calibrate --from`",
    "check_table": "--project",
    "write_firmware": "`beamhil firmware`",
    "table.entries": "`beamhil lut show`",
    "export(table, 'bin', path)": "`lut export --format bin`",
}
"""Python spellings in messages whose flag or command has another name."""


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

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta.setdefault(__name__, "--json" in args)
        with _usage_as_json(ctx):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with _usage_as_json(ctx):
            return super().invoke(ctx)


@contextmanager
def _usage_as_json(ctx: click.Context) -> Iterator[None]:
    """Give `--json` its object even when the command line itself is wrong."""
    try:
        yield
    except click.UsageError as error:
        if ctx.parent is None:
            with suppress(InputError):
                Output(ctx.meta[__name__]).emit({"error": error.format_message()})
        raise


def command(body: Callable[..., dict[str, Any]]) -> Callable[..., None]:
    """Make `body(out, **options)` behave like every other command. Put it below click's decorators.

    `body` returns the object that `--json` prints. Its `outcome` (default `pass`) sets the exit
    status. Errors become a message and a status. No file that it writes can replace one that it
    has read, or that its project names.
    """

    @click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and only that.")
    @click.option("--debug", is_flag=True, help="Show the log, and the traceback of an error.")
    @functools.wraps(body)
    def guarded(as_json: bool, debug: bool, **options: Any) -> None:
        out = Output(as_json)
        terminated: list[int] = []

        def terminate(number: int, frame: object) -> None:
            terminated.append(number)
            raise KeyboardInterrupt

        def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
            # The arithmetic warnings of numpy and scipy are nothing that a user can act on.
            if debug or not issubclass(category, RuntimeWarning):
                out.say(f"Warning: {message}")

        # A shell makes its background jobs ignore SIGINT, but whoever sends one wants a stop.
        handlers = {signal.SIGTERM: terminate, signal.SIGINT: signal.default_int_handler}
        before = {number: signal.signal(number, handler) for number, handler in handlers.items()}
        spelling = SPELLING.set(_as_flag)
        try:
            with out, warnings.catch_warnings(), _showing_log(out) if debug else nullcontext():
                warnings.showwarning = show
                with keeping_inputs():
                    result = body(out, **options)
            result = {"outcome": "pass", **result}
            status = EXIT_STATUS[result["outcome"]]
            out.emit(result)
        except (Exception, KeyboardInterrupt) as error:
            if debug:
                import traceback

                traceback.print_exc()
            outcome, status, message = _classify(error)
            if outcome is None and options.get("project") and _PROJECT_KEY.match(message):
                message = f"{options['project']}: {message}"
            out.say(f"{'Stopped' if outcome == 'aborted' else 'Error'}: {message}")
            with suppress(InputError):
                out.emit({"outcome": outcome, "error": message} if outcome else {"error": message})
        finally:
            SPELLING.reset(spelling)
            for number, handler in before.items():
                signal.signal(number, handler)
        sys.exit(_TERMINATED if terminated else status)

    return guarded


def _as_flag(name: str, value: Any) -> str:
    """The command line's `SPELLING`: a flag, and its value as one word to paste into a shell."""
    flag = _IRREGULAR.get(name) or "--" + name.replace("_", "-").replace("=", " ")
    if value is None:
        return flag
    text = "=".join(*value.items()) if isinstance(value, dict) else value
    return f"{flag} {text}" if re.fullmatch(r"[\w.,=+-]+", text) else f'{flag} "{text}"'


@contextmanager
def _showing_log(out: Output) -> Iterator[None]:
    """Print every record of the logger `beamhil`, with control characters escaped."""
    import logging

    handler = logging.StreamHandler(SimpleNamespace(write=out.say))
    handler.terminator = ""
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    logger = logging.getLogger("beamhil")
    level = logger.level
    logger.setLevel(logging.DEBUG)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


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
    if isinstance(error, OSError) and isinstance(error.filename, str | os.PathLike):
        return None, _BAD_INPUT, f"{error.filename}: {error.strerror}. Check the path.{notes}"
    if isinstance(error, MemoryError):
        return None, _BAD_INPUT, f"this needs more memory than is free. Ask for less.{notes}"
    message = f"Unexpected {type(error).__name__}: {error}. Add --debug to see where.{notes}"
    return "error", EXIT_STATUS["error"], message
