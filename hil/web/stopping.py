"""Stop, from another thread: it is Ctrl-C to the work in hand, and to nothing else.

So it reaches a positioner in mid-move, an instrument that does not answer and a long solve alike,
and the bench is left safe by the same code as on the command line. The exception that a signal
raises may be lost, as when a device then fails to close. So signals are also counted as they come.
"""

import _thread
import math
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_OWN_S = 0.5
"""Two interrupts may arrive as one. So one that was sent is no longer waited for after this."""


class Stopper:
    def __init__(self) -> None:
        self.reason: str | None = None
        """Set until the Stop has been dealt with."""
        self.is_armed = False
        """Whether an interrupt may be raised now."""
        self._sent_s, self._is_sent = -math.inf, False
        self._sent = self._received = 0
        self._must_quit = False
        self._arrivals: socket.socket | None = None

    def stop(self, reason: str) -> None:
        if time.monotonic() - self._sent_s > _OWN_S and not self.reason:
            self._sent = self._received
        self._is_sent, self.reason, self._sent_s = False, reason, time.monotonic()
        self._sent += 1
        if hasattr(signal, "pthread_kill"):
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        else:
            _thread.interrupt_main()
        self._is_sent = True

    def check(self) -> None:
        """For a signal that came between two pieces of work, or whose exception was swallowed."""
        # Not before it is sent, or it would follow this one into the work of leaving.
        while self.reason and not self._is_sent:
            time.sleep(0.001)
        if self.reason or self.must_quit():
            raise KeyboardInterrupt

    def must_quit(self) -> bool:
        """Whether a signal has come that no Stop sent. Only the main thread may ask."""
        assert self._arrivals
        with suppress(BlockingIOError):
            numbers = self._arrivals.recv(4096)
            self._received += numbers.count(signal.SIGINT)
            is_due = bool(self.reason) or time.monotonic() - self._sent_s < _OWN_S
            is_own = is_due and self._received <= self._sent and set(numbers) == {signal.SIGINT}
            self._must_quit |= not is_own
        return self._must_quit

    @contextmanager
    def installed(self) -> Iterator[None]:
        def interrupt(number: int, frame: object) -> None:
            self.must_quit()
            if self.is_armed:
                # One is enough, and a second might land in the handler of the first.
                self.is_armed = False
                raise KeyboardInterrupt

        self._arrivals, written = socket.socketpair()
        with self._arrivals, written:
            self._arrivals.setblocking(False)
            written.setblocking(False)
            wakeup = signal.set_wakeup_fd(written.fileno(), warn_on_full_buffer=False)
            before = {n: signal.signal(n, interrupt) for n in (signal.SIGINT, signal.SIGTERM)}
            try:
                yield
            finally:
                signal.set_wakeup_fd(wakeup)
                for number, handler in before.items():
                    signal.signal(number, handler)
