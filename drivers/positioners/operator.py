"""Asking the person who sets a manual positioner or scanner."""

import sys


def ask_operator(request: str, role: str) -> None:
    """Prompt on standard error, and wait for Enter. The end of input counts as Ctrl-C."""
    _drop_typed_ahead()
    # A whole line, since a progress bar would write over an unfinished one.
    print(f"{request}, then press Enter.", file=sys.stderr, flush=True)
    if not (sys.stdin and sys.stdin.readline()):
        stopped = KeyboardInterrupt()
        stopped.add_note(f"The input ended while the manual {role} was waiting for Enter.")
        raise stopped


def _drop_typed_ahead() -> None:
    """Enter pressed twice would otherwise take a reading before the move has been made."""
    if not (sys.stdin and sys.stdin.isatty()):
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        termios.tcflush(sys.stdin, termios.TCIFLUSH)
