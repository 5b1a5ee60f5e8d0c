"""Many units side by side: yield, each check's capability, and what stands out."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from beamhil.analysis.summary_channels import describe_channels
from beamhil.analysis.summary_checks import describe_checks, series_of, urgency
from beamhil.analysis.summary_runs import Run, find_runs, read_runs
from beamhil.analysis.summary_units import LEFT_OUT, OUTCOMES, Unit, units_of, without_repeats
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.inputs import keeping_inputs
from beamhil.lut.core.storage import RUN_FILES, PathLike, require_replaceable
from beamhil.lut.core.units import Progress, no_progress
from beamhil.report.summary import Points, outputs_of, write_summary
from beamhil.report.summary_tables import counted

_SOUND_UNITS = 50
"""The size of sample that NIST's e-Handbook, section 6.1.6, asks for a capability index."""
_MOST_NAMED = 5


def summarise_runs(
    runs: PathLike | Iterable[PathLike],
    output: PathLike | None = None,
    *,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Yield, capability, trends and outliers of many runs, ready for JSON.

    `runs` are run folders, folders of them, or wildcards. `output` is a folder for the page and the
    CSV files, or else an `.html` file for the page or a `.csv` file for the checks.

    The outcome is `fail` if a unit fails, and `pass` only if all pass and no run is left out.
    """
    folders, others = find_runs(runs)
    outputs = outputs_of(Path(output)) if output is not None else {}
    with keeping_inputs(*(folder / name for folder in folders for name in RUN_FILES)):
        for path in outputs.values():
            _require_free(path, folders)
        summary, points = _summary(read_runs(folders, progress), others)
        write_summary(outputs, summary, points)
    return summary | {"outputs": [str(path) for path in outputs.values()]}


def _require_free(path: Path, folders: list[Path]) -> None:
    require_replaceable(path)
    target = Path(os.path.realpath(path))
    if target.name in RUN_FILES and str(target.parent) in map(os.path.realpath, folders):
        raise InputError(f"{path}: that name belongs to the run there. Write it somewhere else.")


def _summary(found: list[Run], others: list[Path]) -> tuple[dict[str, Any], list[Points]]:
    damaged = [run for run in found if run.outcome == LEFT_OUT]
    runs, repeats = without_repeats([run for run in found if run.outcome != LEFT_OUT])
    if not runs:
        count = f"None of the {len(damaged):,} runs can be read. " * (len(damaged) > 1)
        raise InputError(f"{count}{damaged[0].folder}: {damaged[0].reason}")
    bases = {run.basis for run in runs}
    basis = next((name for name in ("measured", "simulated") if name in bases), None)
    simulated = [run for run in runs if run.basis not in (basis, None)]
    runs = [run for run in runs if run.basis in (basis, None)]
    for run in simulated:
        run.reason = "It is simulated, and the others are measured."
    units = units_of(runs, damaged)
    series = series_of(units)
    pairs = zip(describe_checks(series, units), series, strict=True)
    ranked = sorted(pairs, key=lambda pair: urgency(pair[0]))
    checks = [check for check, _ in ranked]
    channels, faults = describe_channels(units)
    outcomes = Counter(unit.verdict[0] for unit in units)
    passed, first = outcomes["pass"], sum(unit.passed_first for unit in units)
    is_whole = passed == len(units) and not damaged and not simulated
    times = sorted(run.time.isoformat() for run in runs if run.time)
    summary = {
        "outcome": "fail" if outcomes["fail"] else "pass" if is_whole else "error",
        "basis": basis,
        "runs": len(runs),
        "units": len(units),
        "passed": passed,
        "passed_first": first,
        "outcomes": {name: outcomes[name] for name in OUTCOMES},
        "final_yield": passed / len(units),
        "first_pass_yield": first / len(units),
        "worst_case_yield": _worst_case_yield(units, damaged),
        "span": times[:1] + times[-1:],
        "left_out": [
            {"folder": run.folder, "serial": run.serial, "reason": run.reason}
            for run in damaged + simulated
        ],
        "repeats": [{"folder": run.folder, "same_as": twin.folder} for run, twin in repeats],
        "notes": [*_about_runs(runs, repeats, others), *_about_units(units, checks, channels)],
        "checks": checks,
        "channels": channels,
        "channel_faults": faults,
        "by_unit": _by_unit(units, checks, faults),
    }
    return summary, [Points(own.units, own.times_s, own.rows) for _, own in ranked]


def _worst_case_yield(units: list[Unit], damaged: list[Run]) -> float:
    """The final yield if every damaged run was a failure.

    One whose serial number cannot be read may have been the last run of a unit that passed.
    """
    named = {run.serial for run in damaged if run.serial}
    unseen = named - {unit.runs[0].serial for unit in units}
    passes = [unit for unit in units if unit.verdict[0] == "pass"]
    nameless = sum(run.serial is None for run in damaged)
    undone = min(nameless, sum(bool(unit.runs[0].serial) for unit in passes))
    return (len(passes) - undone) / (len(units) + len(unseen) + nameless - undone)


def _by_unit(
    units: list[Unit], checks: list[dict[str, Any]], faults: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    outlying = Counter(found["unit"] for check in checks for found in check["outliers"])
    faulty = Counter(fault["unit"] for fault in faults)
    return [
        {
            "unit": unit.name,
            "serial": unit.runs[0].serial,
            "outcome": unit.verdict[0],
            "reason": unit.verdict[1],
            "passed_first": unit.passed_first,
            "time": (time := unit.runs[0].time) and time.isoformat(),
            "outlying_checks": outlying[unit.name],
            "faulty_channels": faulty[unit.name],
            "runs": [{"folder": run.folder, "outcome": run.outcome} for run in unit.runs],
        }
        for unit in units
    ]


def _named(what: str, names: list[str]) -> Iterator[str]:
    if names:
        more = f", and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
        yield f"{what}: {', '.join(names[:_MOST_NAMED])}{more}."


def _about_runs(
    runs: list[Run], repeats: list[tuple[Run, Run]], others: list[Path]
) -> Iterator[str]:
    hardware = Counter(run.hardware for run in runs)
    if len(hardware) > 1:
        kinds = [f"{counted(count, 'run')} of {name}" for name, count in hardware.items()]
        yield from _named("The yield mixes different hardware", kinds)
    yield from _named("No run is in", [*map(str, others)])
    for what, again in (("Copies, counted once", False), ("Later judgements, not counted", True)):
        yield from _named(what, [run.folder for run, _ in repeats if run.is_judged_again == again])
    yield from _named(
        "Judged again, under other limits than the run's own",
        [run.folder for run in runs if run.is_judged_again],
    )
    yield from _named(
        "With no record to check the verdict against",
        [run.folder for run in runs if not (run.has_record or run.is_judged_again)],
    )
    spellings = defaultdict(set)
    for serial in filter(None, (run.serial for run in runs)):
        spellings[*re.findall(r"[^\W\d_]+|[1-9]\d*|0(?!\d)", serial.casefold())].add(serial)
    yield from _named(
        "Counted as different units, though their serial numbers look alike",
        [" and ".join(sorted(own)) for own in spellings.values() if len(own) > 1],
    )
    if nameless := sum(run.serial is None for run in runs):
        yield (
            f"With no serial number, a run counts as a unit, even if it was a retest: "
            f"{counted(nameless, 'run')}. Give `beamhil run` a --serial."
        )


def _about_units(
    units: list[Unit], checks: list[dict[str, Any]], channels: list[dict[str, Any]]
) -> Iterator[str]:
    passes = [unit for unit in units if unit.verdict[0] == "pass"]
    yield from _named(
        "The yield mixes different limits, beams, hardware or conditions under one name, so each "
        "variant has its own row",
        [f"{check['beam']}: {check['name']}" for check in checks if check["variant"] == 1],
    )
    every = {(check["beam"], check["name"]) for check in checks if check["limit"] is not None}
    yield from _named(
        "Passed without some checks that other units had",
        [
            unit.name
            for unit in passes
            if every - {(key.beam, key.name) for run in unit.runs for key in run.keys}
        ],
    )
    tried = {unit.name: {run.conditions for run in unit.runs} for unit in units}
    for conditions in sorted({own for each in tried.values() for own in each if own}):
        yield from _named(
            f"Passed with no run in {conditions}",
            [unit.name for unit in passes if not tried[unit.name] & {conditions, None}],
        )
    for what, holds in (
        ("Passed with a dead or stuck channel", lambda run: {"dead", "stuck"} & {*run.statuses}),
        ("Passed by less than the uncertainty", lambda run: run.is_marginal),
        ("Passed with entries for other temperatures unmeasured", lambda run: run.has_skipped),
    ):
        yield from _named(what, [unit.name for unit in passes if holds(unit.runs[-1])])
    for row in channels:
        name = f"Channel {row['channel']}" + f" of variant {row['variant']}" * bool(row["variant"])
        if row["recurring"]:
            yield f"{name} is faulty on {row['faults']:,} of {row['units']:,} units."
        if row["offset"]:
            yield f"{name} is {row['gain_db']:+.1f} dB from the other channels on a typical unit."
    if names := sorted({name for unit in passes for name in unit.runs[-1].assumptions}):
        yield f"Passes rest on assumptions, which each run's report explains: {', '.join(names)}."
    if len(units) < _SOUND_UNITS and any(check["cpk"] is not None for check in checks):
        yield (
            f"Cpk from under {_SOUND_UNITS} units is rough. Go by the lower bound of Ppk, which "
            "the page and the CSV give."
        )
