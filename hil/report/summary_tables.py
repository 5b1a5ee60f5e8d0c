"""A summary's tables as text, for the terminal and the page, and as CSV."""

import math
from typing import Any, NamedTuple

from beamhil.lut.exports.csv_file import csv_text

Summary = dict[str, Any]
_CHECK_COLUMNS = (
    "beam,name,variant,kind,frequency_hz,unit,lower_limit,upper_limit,units,passed,failed,"
    "not_verified,missing,bounds,inferred,mean,median,min,max,sigma_overall,sigma_within,cpk,ppk,"
    "ppk_lower,trend,trend_per_day,trend_change,trend_p,outliers,remarks,basis"
)
_UNIT_COLUMNS = (
    "unit,serial,outcome,passed_first,time,runs,outlying_checks,faulty_channels,reason,folder,basis"
)
_CHANNEL_COLUMNS = (
    "variant,channel,units,gain_db,sigma_db,sigma_deg,dead,faults,recurring,offset,basis"
)
_OUTLIER_COLUMNS = (
    "unit,beam,check,variant,value,median,sigmas,channel,fault,gain_db,phase_deg,basis"
)


class TextTable(NamedTuple):
    """A cell is text, a count, a float to show with two decimals, or `None`."""

    headers: tuple[str, ...]
    rows: list[tuple[Any, ...]]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def percent(share: float) -> str:
    """Rounded down, so that only a lot with no loss shows 100 %."""
    return f"{math.floor(1000 * share + 1e-9) / 10:.1f} %"


def left_out_text(summary: Summary) -> str:
    text = f"{counted(len(summary['left_out']), 'run')} left out."
    if summary["worst_case_yield"] < summary["final_yield"]:
        text += f" The final yield may be as low as {percent(summary['worst_case_yield'])}."
    return text


def _floored(index: float | None) -> float | None:
    """So that 1.326 does not show as a capable 1.33."""
    return None if index is None else math.floor(100 * index + 1e-9) / 100


def _title(check: dict[str, Any]) -> str:
    return check["name"] + f" (variant {check['variant']})" * bool(check["variant"])


def _limit(check: dict[str, Any]) -> str:
    lower, upper = check["lower_limit"], check["upper_limit"]
    unit = " dB" if check["unit"] == "dB" else "°"
    if lower is not None and upper is not None:
        return f"{lower:g} to {upper:g}{unit}"
    if check["limit"] is None:
        return ""
    return f"{'≥' if check['is_floor'] else '≤'} {check['limit']:g}{unit}"


def _trend(check: dict[str, Any]) -> str:
    if check["trend"] in (None, "none"):
        return check["trend"] or ""
    return f"{check['trend']}, {check['trend_change']:+.2f}"


def check_table(summary: Summary) -> TextTable:
    return TextTable(
        (
            *("beam", "check", "limit", "units", "fail", "not verified", "mean", "σ", "worst"),
            *("Cpk", "Ppk", "Ppk ≥", "trend", "remarks"),
        ),
        [
            (
                *(c["beam"], _title(c), _limit(c), c["units"], c["failed"], c["not_verified"]),
                *(c["mean"], c["sigma_overall"], c["min" if c["is_floor"] else "max"]),
                *(_floored(c[name]) for name in ("cpk", "ppk", "ppk_lower")),
                *(_trend(c), "; ".join(c["remarks"])),
            )
            for c in summary["checks"]
        ],
    )


def unit_table(summary: Summary) -> TextTable:
    """Those that need attention come first."""

    def rank(unit: dict[str, Any]) -> tuple[bool, ...]:
        is_plain = not (unit["outlying_checks"] or unit["faulty_channels"])
        return unit["outcome"] != "fail", unit["outcome"] == "pass", is_plain, unit["passed_first"]

    return TextTable(
        ("unit", "outcome", "runs", "first run, UTC", "outliers", "channels", "why", "last folder"),
        [
            (
                *(
                    u["unit"],
                    u["outcome"],
                    len(u["runs"]),
                    (u["time"] or "")[:16].replace("T", " "),
                ),
                *(u["outlying_checks"], u["faulty_channels"]),
                u["reason"] or ("" if u["passed_first"] else "Passed on a retest."),
                u["runs"][-1]["folder"],
            )
            for u in sorted(summary["by_unit"], key=rank)
        ],
    )


def _outliers(summary: Summary) -> list[tuple[dict[str, Any], dict[str, Any]]]:
    pairs = [(check, found) for check in summary["checks"] for found in check["outliers"]]
    return sorted(pairs, key=lambda pair: -abs(pair[1]["sigmas"]))


def outlier_table(summary: Summary) -> TextTable:
    return TextTable(
        ("unit", "beam", "check", "value", "median", "robust σ away"),
        [
            (o["unit"], c["beam"], _title(c), o["value"], c["median"], o["sigmas"])
            for c, o in _outliers(summary)
        ],
    )


def fault_table(summary: Summary) -> TextTable:
    faults = sorted(summary["channel_faults"], key=lambda f: f["fault"] not in ("dead", "stuck"))
    return TextTable(
        ("unit", "channel", "fault", "gain off, dB", "phase off, °"),
        [(f["unit"], f["channel"], f["fault"], f["gain_db"], f["phase_deg"]) for f in faults],
    )


def csv_files(summary: Summary) -> dict[str, str]:
    """By name. `units.csv` also has a row for each run that is left out."""
    checks = [
        c | {"outliers": len(c["outliers"]), "remarks": "; ".join(c["remarks"])}
        for c in summary["checks"]
    ]
    units = [
        u | {"runs": len(u["runs"]), "folder": u["runs"][-1]["folder"]} for u in summary["by_unit"]
    ]
    units += [run | {"outcome": "left out", "basis": None} for run in summary["left_out"]]
    outliers = [
        {"beam": c["beam"], "check": c["name"], "variant": c["variant"], "median": c["median"]} | o
        for c, o in _outliers(summary)
    ]
    return {
        name: csv_text(columns, (_cells(columns, {"basis": summary["basis"]} | r) for r in rows))
        for name, columns, rows in (
            ("checks.csv", _CHECK_COLUMNS, checks),
            ("units.csv", _UNIT_COLUMNS, units),
            ("channels.csv", _CHANNEL_COLUMNS, summary["channels"]),
            ("outliers.csv", _OUTLIER_COLUMNS, outliers + summary["channel_faults"]),
        )
    }


def _cells(columns: str, row: dict[str, Any]) -> list[str | float]:
    cells = (row.get(name) for name in columns.split(","))
    return ["" if c is None else int(c) if isinstance(c, bool) else c for c in cells]
