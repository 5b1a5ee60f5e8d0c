"""What the benchmarks share. Each `bench_*.py` has `run()`, which yields a `Row` per target."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    work: str
    figure: str
    """What was found, as a ratio to a peer or a baseline from the same run where it is a speed."""
    target: str
    met: bool | None
    """`None` for a figure that is shown without a target."""


def best_time_s(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of some runs: the one least disturbed by the rest of the machine."""
    times_s = []
    for _ in range(repeats):
        start_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - start_s)
    return min(times_s)


def show(rows: Iterable[Row]) -> bool:
    """Print Markdown table rows as they come, and say whether every target was met."""
    all_met = True
    for row in rows:
        verdict = {True: "met", False: "MISSED", None: ""}[row.met and bool(row.met)]
        print(f"| {row.work} | {row.figure} | {row.target} | {verdict} |", flush=True)
        all_met &= verdict != "MISSED"
    return all_met
