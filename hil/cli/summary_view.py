"""Many units, as the terminal shows them."""

from typing import Any

from beamhil.cli.output import Output
from beamhil.report import summary_tables as tables

_MOST_ROWS = 15
_PAGE_ONLY = ("not verified", "worst", "Ppk ≥", "remarks")


def show_summary(out: Output, summary: dict[str, Any]) -> None:
    """The yield comes last, where the eye lands, and with it every run that is left out."""
    units = tables.unit_table(summary)
    not_passed = [(*row[:3], row[6]) for row in units.rows if row[1] != "pass"]
    checks = tables.check_table(summary)
    # Each row must fit a terminal, and the page and the CSV have the rest.
    kept = [k for k, name in enumerate(checks.headers) if name not in _PAGE_ONLY]
    _show(
        out,
        "Checks, by each unit's first value. Cpk has σ from moving ranges, and Ppk the overall σ.",
        tuple(checks.headers[k] for k in kept),
        [tuple(row[k] for k in kept) for row in checks.rows],
    )
    remarked: dict[str, list[str]] = {}
    for row, check in zip(checks.rows, summary["checks"][:_MOST_ROWS], strict=False):
        for remark in check["remarks"]:
            remarked.setdefault(remark, []).append(f"{row[0]} {row[1]}")
    for remark, names in remarked.items():
        is_all = len(names) == len(checks.rows[:_MOST_ROWS])
        out.line(f"  {remark} ({'every row' if is_all else '; '.join(names)})")
    _show(out, "Outlying units", *tables.outlier_table(summary))
    _show(out, "Faulty and outlying channels, counted from 0", *tables.fault_table(summary))
    _show(out, "Units that have not passed", ("unit", "outcome", "runs", "why"), not_passed)
    out.line()
    for note in summary["notes"]:
        out.line(note)
    if summary["outputs"]:
        out.line(f"Wrote {', '.join(summary['outputs'])}.")
    counts = ", ".join(f"{n:,} {name}" for name, n in summary["outcomes"].items() if n)
    runs = tables.counted(summary["runs"], f"{summary['basis'] or 'unfinished'} run")
    first, final = (tables.percent(summary[f"{name}_yield"]) for name in ("first_pass", "final"))
    out.line(f"\n{tables.counted(summary['units'], 'unit')} in {runs}: {counts}.")
    out.line(f"Yield: {first} at first pass, {final} final.")
    for run in summary["left_out"]:
        out.say(f"Left out: {run['folder']}: {run['reason']}")
    if summary["left_out"]:
        out.say(f"Warning: {tables.left_out_text(summary)}")


def _show(out: Output, title: str, headers: tuple[str, ...], rows: list[tuple[Any, ...]]) -> None:
    if rows:
        out.line(f"\n{title}")
        out.table(headers, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        out.line(f"These are the first {_MOST_ROWS} of {len(rows):,}; -o and --json have them all.")
