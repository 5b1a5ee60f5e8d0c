"""Stop, from another thread: it is Ctrl-C to the work in hand, and to nothing else.

So it reaches a positioner in mid-move, an instrument that does not answer and a long solve alike,
and the bench is left safe by the same code as on the command line.
"""

import _thread
import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from beamhil.station.session import Terminated

_OWN_S = 0.5
"""An interrupt that comes this soon after a Stop is taken for it, and not for Ctrl-C."""


class Stopper:
    def __init__(self) -> None:
        self.reason: str | None = None
        """Set until the Stop has been dealt with."""
        self._sent_s, self._is_armed, self._is_sent = -math.inf, False, False

    def stop(self, reason: str) -> None:
        self._is_sent, self.reason, self._sent_s = False, reason, time.monotonic()
        if hasattr(signal, "pthread_kill"):
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        else:
            _thread.interrupt_main()
        self._is_sent = True

    def check(self) -> None:
        """For a Stop whose interrupt came between two pieces of work, or was swallowed."""
        # Not before it is sent, or it would follow this one into the work of leaving.
        while self.reason and not self._is_sent:
            time.sleep(0.001)
        if self.reason:
            raise KeyboardInterrupt

    def is_own(self, interruption: KeyboardInterrupt) -> bool:
        is_recent = time.monotonic() - self._sent_s < _OWN_S
        return not isinstance(interruption, Terminated) and (bool(self.reason) or is_recent)

    @contextmanager
    def installed(self) -> Iterator[None]:
        def interrupt(number: int, frame: object) -> None:
            interruption = KeyboardInterrupt() if number == signal.SIGINT else Terminated()
            if self._is_armed or not self.is_own(interruption):
                # One is enough, and a second might land in the handler of the first.
                self._is_armed = False
                raise interruption

        before = {n: signal.signal(n, interrupt) for n in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def arm(self, is_armed: bool) -> None:
        self._is_armed = is_armed
