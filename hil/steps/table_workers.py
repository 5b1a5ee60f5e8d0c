"""Compiling a large table on several cores, with the same result as on one.

`multiprocessing` would run the caller's script again on Windows, and would pickle. So each worker
is this module, run as a program, and it speaks lines of JSON on its standard streams. Workers only
ever help: whatever one cannot do, the caller does itself, and raises the error if there is one.
"""

import json
import os
import subprocess
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from beamhil.calibration.model.calibration import Calibration
from beamhil.lut.beams.beam import Beam
from beamhil.lut.core.units import Progress
from beamhil.lut.hardware.identity import HardwareIdentity
from beamhil.lut.hardware.parts import PartSettings, nominal_states
from beamhil.lut.readers.array_settings import ArraySettings
from beamhil.lut.tables.settings import TableSettings
from beamhil.lut.tables.table import Entry
from beamhil.project.models import Banks

_WORTH_A_WORKER_S = 1.5
"""The work that must remain for each worker, to repay its start. Empirical."""
_MOST_BY_DEFAULT = 8


def compile_all(
    banks: Banks, array: ArraySettings, beams: Sequence[Beam], progress: Progress
) -> tuple[Entry, ...]:
    """An entry for each beam, in order."""
    entries: dict[int, Entry] = {}
    unclaimed = deque(range(2, len(beams)))

    def compile_here(index: int) -> None:
        entries[index] = banks.compile(beams[index])
        progress("Choosing codes", len(entries), len(beams))

    progress("Choosing codes", 0, len(beams))
    # The first beam pays for imports, so the second shows how long the rest will take.
    for index in range(min(2, len(beams))):
        start_s = time.perf_counter()
        compile_here(index)
    remaining_s = (time.perf_counter() - start_s) * (len(beams) - len(entries))
    count = min(_processes(banks.settings) - 1, int(remaining_s / _WORTH_A_WORKER_S))
    with ExitStack() as stack:
        setup = json.dumps(_describe(banks, array)) if count else ""
        for _ in range(count):
            with suppress(OSError):
                stack.enter_context(_worker(setup, beams, unclaimed, entries))
        for index in _claim(unclaimed):
            compile_here(index)
    for index in range(len(beams)):
        if index not in entries:
            compile_here(index)
    progress("Choosing codes", len(beams), len(beams))
    return tuple(entries[index] for index in range(len(beams)))


def _claim(unclaimed: deque[int]) -> Iterator[int]:
    """Each index goes to one thread only, since a deque's pops are atomic."""
    with suppress(IndexError):
        while True:
            yield unclaimed.popleft()


def _processes(settings: TableSettings) -> int:
    # In a frozen or embedding program, sys.executable is that program.
    if getattr(sys, "frozen", False) or not Path(sys.executable or "").name.startswith("py"):
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return settings.processes or min(cores or 1, _MOST_BY_DEFAULT)


@contextmanager
def _worker(
    setup: str, beams: Sequence[Beam], unclaimed: deque[int], entries: dict[int, Entry]
) -> Iterator[None]:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment | {"OPENBLAS_NUM_THREADS": "1"},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    at_work = threading.Event()

    def ask(line: str) -> bytes:
        assert process.stdin and process.stdout
        process.stdin.write(line.encode() + b"\n")
        process.stdin.flush()
        return process.stdout.readline()

    def feed() -> None:
        with suppress(OSError, ValueError):
            if ask(setup).strip() != b"ready":
                return
            at_work.set()
            for index in _claim(unclaimed):
                entries[index] = Entry.model_validate_json(ask(beams[index].model_dump_json()))

    feeder = threading.Thread(target=feed, daemon=True)
    feeder.start()
    try:
        yield
        if at_work.is_set():
            feeder.join()
    finally:
        process.kill()
        feeder.join()
        with suppress(OSError), process:
            pass


def _describe(banks: Banks, array: ArraySettings) -> dict[str, Any]:
    sections = {"array": array, "part": banks.part, "table": banks.settings, "target": banks.target}
    dumped = {key: own.model_dump(mode="json", exclude_unset=True) for key, own in sections.items()}
    return dumped | {
        "calibration": banks.calibration and banks.calibration.model_dump(mode="json"),
        "failed": list(banks.array.failed),
        "judged_in_cut": banks.array.judged_in_cut,
    }


def _rebuild(setup: dict[str, Any]) -> Banks:
    target, part = HardwareIdentity(**setup["target"]), PartSettings(**setup["part"])
    array_at = ArraySettings(**setup["array"]).build
    array, target = array_at(target.frequency_hz), target.with_array(array_at)
    states = nominal_states(part, array.elements, target.frequency_hz)
    found = array.identity, states.identity, list(array.failed)
    if found != (target.array, target.board, setup["failed"]):
        raise SystemExit("The hardware is not what the project's keys describe.")
    array = replace(array, judged_in_cut=setup["judged_in_cut"])
    calibration = setup["calibration"] and Calibration(**setup["calibration"])
    return Banks(array, states, part, TableSettings(**setup["table"]), target, calibration)


def _serve() -> None:
    requests, replies = sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr
    with warnings.catch_warnings(action="ignore"):
        banks = _rebuild(json.loads(requests.readline()))
    replies.write(b"ready\n")
    replies.flush()
    for line in requests:
        entry = banks.compile(Beam.model_validate_json(line))
        replies.write(entry.model_dump_json().encode() + b"\n")
        replies.flush()


if __name__ == "__main__":
    _serve()
