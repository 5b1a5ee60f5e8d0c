"""From runs to units: which runs count, whose they are, and what each unit's verdict is."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

from beamhil.analysis.summary_runs import FAIL, PASS, CheckKey, Run

LEFT_OUT = "left out"
OUTCOMES = ("pass", "fail", "not verified", "error", "aborted", "unfinished", "unknown")
"""A unit's. It is `unknown` if a run that is left out may be its last."""
_NO_TIME = datetime.min.replace(tzinfo=UTC)


@dataclass
class Unit:
    runs: list[Run]
    """In time order."""
    damaged: list[Run]
    """The runs with its serial number that cannot be read."""

    @property
    def name(self) -> str:
        return self.runs[0].serial or self.runs[0].folder

    @cached_property
    def verdict(self) -> tuple[str, str]:
        """The last run's outcome and reason, unless that is a pass which leaves a doubt."""
        last = self.runs[-1]
        if last.outcome != "pass":
            return last.outcome, last.reason
        for run in self.damaged:
            if run.time is None or last.time is None or run.time > last.time:
                return "unknown", f"Its later run, {run.folder}, is left out."
        if unsettled := self._unsettled():
            key, outcome = min(unsettled.items(), key=lambda pair: pair[1])
            reason = "The retest lacks that limit, or has a looser one."
            if key.hardware != last.hardware or not _may_be_same(key.conditions, last.conditions):
                setup = "; ".join(filter(None, (key.hardware, key.conditions)))
                reason = f"It has not since passed that as it was then set up: {setup}."
            return (
                "fail" if outcome == FAIL else "not verified",
                f"{key.beam}: {key.name}. {reason}",
            )
        for run in {run.conditions: run for run in self.runs}.values():
            if run.outcome != "pass" and not _may_be_same(run.conditions, last.conditions):
                return run.outcome, f"In {run.conditions}: {run.reason}"
        return "pass", ""

    @property
    def passed_first(self) -> bool:
        """It passed, and needed no second try."""
        copies = all(run.time == self.runs[-1].time for run in self.damaged)
        return self.verdict[0] == "pass" and copies and {r.outcome for r in self.runs} == {"pass"}

    def _unsettled(self) -> dict[CheckKey, int]:
        """The checks that once did not pass, and have not since passed a limit as tight."""
        found: dict[CheckKey, int] = {}
        for run in self.runs if len(self.runs) > 1 else ():
            pairs = list(zip(run.keys, run.values["outcome"].tolist(), strict=True))
            passed = {(key.beam, key.name): key for key, outcome in pairs if outcome == PASS}
            found = {
                old: outcome
                for old, outcome in found.items()
                if not ((new := passed.get((old.beam, old.name))) and _settles(new, old))
            }
            # A check with no limit only says that readings were missing.
            found |= {k: outcome for k, outcome in pairs if outcome != PASS and k.limit is not None}
        return found


def _may_be_same(first: str | None, second: str | None) -> bool:
    return None in (first, second) or first == second


def _settles(new: CheckKey, old: CheckKey) -> bool:
    if new.limit is None or old.limit is None:
        return False
    is_same = (
        (new.hardware, new.frequency_hz) == (old.hardware, old.frequency_hz)
        and _may_be_same(new.definition, old.definition)
        and _may_be_same(new.conditions, old.conditions)
    )
    return is_same and (new.limit >= old.limit if old.is_floor else new.limit <= old.limit)


def without_repeats(runs: list[Run]) -> tuple[list[Run], list[tuple[Run, Run]]]:
    """The runs that count, and each copy or later judgement with the run that counts for it.

    A run's own verdict stands before `record judge`'s, and of two judgements the worse one.
    """
    kept, repeats = [], []
    first: dict[str, Run] = {}
    for run in sorted(runs, key=lambda r: (r.is_judged_again, not r.has_record, _rank(r))):
        if twin := first.get(run.origin if run.is_judged_again else run.digest):
            repeats.append((run, twin))
            continue
        kept.append(run)
        for name in filter(None, (run.origin, run.digest)):
            first.setdefault(name, run)
    return kept, repeats


def _rank(run: Run) -> int:
    return {"fail": 0, "pass": 2}.get(run.outcome, 1)


def units_of(runs: list[Run], damaged: list[Run]) -> list[Unit]:
    """In the order of their first runs. Of two runs in the same second, the worse is the last."""
    units: dict[str | int, Unit] = {}
    doubts = defaultdict(list)
    for run in damaged:
        doubts[run.serial].append(run)
    in_order = sorted(runs, key=lambda run: (run.time or _NO_TIME, run.folder))
    for k, run in enumerate(in_order):
        unit = Unit([], doubts[run.serial] if run.serial else [])
        units.setdefault(run.serial or k, unit).runs.append(run)
    for unit in units.values():
        unit.runs.sort(key=lambda run: (run.time or _NO_TIME, -_rank(run)))
    return list(units.values())
