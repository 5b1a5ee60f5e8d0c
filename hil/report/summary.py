"""A summary's files: one page that opens offline, and the CSV."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.storage import write_file
from beamhil.lut.core.units import FloatArray, IntArray
from beamhil.report import summary_tables as tables
from beamhil.report.rounding import numbers
from beamhil.report.templates import page_file, template

_PAGE, _CHECKS = "summary.html", "checks.csv"
_FILES = (_PAGE, _CHECKS, "units.csv", "channels.csv", "outliers.csv")
_MOST_POINTS = 500_000
"""About 4 MB of the page. The checks that matter most get them."""


class Points(NamedTuple):
    """One check's values in time order. `units` are places in the summary's `by_unit`."""

    units: IntArray
    times_s: FloatArray
    rows: NDArray[np.void]


def outputs_of(output: Path) -> dict[str, Path]:
    """Where each file goes, by its name in a folder."""
    single = {".html": _PAGE, ".htm": _PAGE, ".csv": _CHECKS}.get(output.suffix.lower())
    if single and not output.is_dir():
        return {single: output}
    if output.exists() and not output.is_dir():
        raise InputError(f"{output}: is a file. Give a folder, or an .html or a .csv file.")
    return {name: output / name for name in _FILES}


def write_summary(outputs: dict[str, Path], summary: tables.Summary, points: list[Points]) -> None:
    texts = tables.csv_files(summary) if outputs.keys() - {_PAGE} else {}
    for name, path in outputs.items():
        write_file(path, _page(summary, points) if name == _PAGE else texts[name])


def _page(summary: tables.Summary, points: list[Points]) -> str:
    """Everything in the page is escaped, except our own script and style, and Plotly."""
    from plotly.offline import get_plotlyjs

    return template(_PAGE, percent=tables.percent, counted=tables.counted).render(
        summary=summary,
        left_out=tables.left_out_text(summary),
        data=_data(summary, points),
        style=page_file("page.css") + page_file("summary.css"),
        script=page_file("print.js") + page_file("plots.js") + page_file("summary.js"),
        plotly=get_plotlyjs(),
    )


def _data(summary: tables.Summary, points: list[Points]) -> dict[str, Any]:
    shown = ("unit", "lower_limit", "upper_limit", "trend", "trend_per_day")
    checks = [
        {name: check[name] for name in shown} | {"outliers": [o["unit"] for o in check["outliers"]]}
        for check in summary["checks"]
    ]
    # Most checks have the same units at the same times.
    axes: dict[bytes, tuple[int, dict[str, Any]]] = {}
    room = _MOST_POINTS
    for check, own in zip(checks, points, strict=True):
        if room <= 0:
            break
        room -= len(own.units)
        name = own.units.tobytes() + own.times_s.tobytes()
        if name not in axes:
            axes[name] = (
                len(axes),
                {"units": own.units.tolist(), "times_s": numbers(own.times_s, 3)},
            )
            room -= 2 * len(own.units)
        # Pass, fail and not verified are 0 to 2, and a bound adds 3.
        marks = own.rows["outcome"] + 3 * own.rows["bound"]
        check["axis"], check["marks"] = axes[name][0], "".join(map(str, marks.tolist()))
        check["values"] = numbers(own.rows["value"], 3)
    serials = sorted(unit["serial"] for unit in summary["by_unit"] if unit["serial"])
    return {
        "basis": summary["basis"],
        "unit": " to ".join(dict.fromkeys(serials[:1] + serials[-1:])) or None,
        "verdict": f"{summary['passed']:,} of {tables.counted(summary['units'], 'unit')} pass",
        "names": [unit["unit"] for unit in summary["by_unit"]],
        "axes": [axis for _, axis in axes.values()],
        "checks": checks,
        "channels": summary["channels"],
        "tables": {
            "checks": tables.check_table(summary),
            "outliers": tables.outlier_table(summary),
            "faults": tables.fault_table(summary),
            "units": tables.unit_table(summary),
        },
    }
