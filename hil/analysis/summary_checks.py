"""Each check over many units: its spread, capability, trend and outliers.

A unit gives each check one value, its first. Retests would hide what the process makes.
"""

import math
from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamhil.analysis import process_statistics as statistics
from beamhil.analysis.summary_runs import FAIL, PASS, UNVERIFIED, CheckKey, Run
from beamhil.analysis.summary_units import Unit
from beamhil.lut.core.units import FloatArray, IntArray

_MOST_BOUNDS = 0.05
"""The share of values at the noise floor, above which they narrow σ by more than about 4 %."""
_CAPABLE = 1.33
_RESOLUTION = 0.005
"""The least σ by which an outlier is judged, in dB or degrees: half of the last digit shown."""
_DEPTHS = ("null", "notch", "mask")
_MAGNITUDES = ("pointing", "phase")
_FIGURES = ("mean", "median", "min", "max")
_DAY_S = 86_400


class Series(NamedTuple):
    """One check, with a row for each unit that had it, in time order."""

    key: CheckKey
    units: IntArray
    times_s: FloatArray
    rows: NDArray[np.void]


def series_of(units: list[Unit]) -> list[Series]:
    runs = [(k, run) for k, unit in enumerate(units) for run in unit.runs if run.keys]
    if not runs:
        return []
    keys, numbers = _numbered([run for _, run in runs])
    counts = [len(run.keys) for _, run in runs]
    check = np.concatenate([numbers[id(run.keys)] for _, run in runs])
    owner = np.repeat([k for k, _ in runs], counts)
    times_s = np.repeat([run.time.timestamp() if run.time else np.nan for _, run in runs], counts)
    rows = np.concatenate([run.values for _, run in runs])
    # A try on which the bench could not tell gives way to one on which it could.
    order = np.lexsort((rows["outcome"] == UNVERIFIED, owner, check))
    is_first = np.diff(check[order] * len(units) + owner[order], prepend=-1) > 0
    order = order[is_first]
    order = order[np.lexsort((times_s[order], check[order]))]
    parts = np.split(order, np.flatnonzero(np.diff(check[order])) + 1)
    return [Series(keys[check[own[0]]], owner[own], times_s[own], rows[own]) for own in parts]


def _numbered(runs: list[Run]) -> tuple[list[CheckKey], dict[int, IntArray]]:
    """Every check, and the numbers of those in each list that runs share, by that list's `id`."""
    lists = {id(run.keys): run.keys for run in runs}
    definitions = defaultdict(set)
    for key in {key for keys in lists.values() for key in keys if key.definition is not None}:
        definitions[key._replace(definition=None, conditions=None)].add(key)
    # A run with no record joins the others, if those agree.
    joined = {bare: next(iter(own)) for bare, own in definitions.items() if len(own) == 1}
    known: dict[CheckKey, int] = {}
    numbers = {
        name: np.array([known.setdefault(joined.get(key, key), len(known)) for key in keys])
        for name, keys in lists.items()
    }
    return list(known), numbers


def describe_checks(series: list[Series], units: list[Unit]) -> list[dict[str, Any]]:
    """One object for each series, in the same order."""
    tests = sum(len(own.rows) for own in series)
    names = Counter((own.key.beam, own.key.name) for own in series)
    seen: Counter[tuple[str, str]] = Counter()
    widths = defaultdict(list)
    for own in series:
        widths[_width_of(own.key)].append(own)
    found = []
    is_mixed = len({own.key.conditions for own in series} - {None}) > 1
    for own in series:
        key, name = own.key, (own.key.beam, own.key.name)
        seen[name] += 1
        limits = {key.is_floor: key.limit}
        for other in widths[_width_of(key)] if key.kind == "beamwidth" else ():
            if np.array_equal(other.units, own.units):
                limits.setdefault(other.key.is_floor, other.key.limit)
        outcomes = np.bincount(own.rows["outcome"], minlength=3).tolist()
        trend = _trend(own, len(series))
        slope = 0.0 if trend["trend"] in (None, "none") else trend["trend_per_day"]
        spread = _spread(own, limits.get(True), limits.get(False))
        spread["remarks"][:0] = [key.conditions] if is_mixed and key.conditions else []
        found.append(
            {
                "beam": key.beam,
                "name": key.name,
                "variant": seen[name] if names[name] > 1 else None,
                "kind": key.kind,
                "frequency_hz": key.frequency_hz,
                "unit": key.unit,
                "limit": key.limit,
                "is_floor": key.is_floor,
                "lower_limit": limits.get(True),
                "upper_limit": limits.get(False),
                "units": len(own.rows),
                "passed": outcomes[PASS],
                "failed": outcomes[FAIL],
                "not_verified": outcomes[UNVERIFIED],
                **spread,
                **trend,
                "outliers": _outliers(own, slope, units, tests),
            }
        )
    return found


def _width_of(key: CheckKey) -> CheckKey:
    """The same for the least and the greatest beamwidth, which are two limits on one figure."""
    name = key.name.removeprefix("least").removeprefix("greatest")
    return key._replace(name=name, is_floor=False, limit=None)


def _spread(series: Series, lower: float | None, upper: float | None) -> dict[str, Any]:
    key, rows = series.key, series.rows
    has_value = np.isfinite(rows["value"])
    values = rows["value"][has_value]
    count, missing = len(values), int((~has_value).sum())
    bounds, inferred = (int(rows[name][has_value].sum()) for name in ("bound", "inferred"))
    remarks = [
        f"{number} {text}"
        for number, text in (
            (bounds, "at the noise floor"),
            (inferred, "inferred"),
            (missing, "with no value"),
            (int((rows["outcome"][has_value] == UNVERIFIED).sum()), "not verified"),
        )
        if number
    ]
    remarks += ["values are margins"] * (key.kind == "envelope")
    why = None
    if key.limit is None:
        why = "no limit"
    elif count < statistics.FEWEST_UNITS:
        why = f"under {statistics.FEWEST_UNITS} values"
    elif (rows["outcome"][~has_value] == FAIL).any() or missing > _MOST_BOUNDS * len(rows):
        why = "the worst may be missing"
    elif bounds > _MOST_BOUNDS * count:
        why = "bounds hide the spread"
    indices = None if why else statistics.capability(values, lower, upper)
    if indices is None:
        remarks.append(f"no Cpk: {why or 'no spread'}")
    elif min(indices.cpk, indices.ppk) >= _CAPABLE and (rows["outcome"] == FAIL).any():
        remarks.append("Cpk overstates: units fail")
    elif statistics.has_long_low_tail(values if key.is_floor else -values):
        remarks.append("Cpk may overstate: skewed to the limit")
    return {
        "missing": missing,
        "bounds": bounds,
        "inferred": inferred,
        **{name: float(getattr(np, name)(values)) if count else None for name in _FIGURES},
        "sigma_overall": float(values.std(ddof=1)) if count > 1 else None,
        **(indices._asdict() if indices else dict.fromkeys(statistics.Capability._fields)),
        "remarks": remarks,
    }


def _trend(series: Series, tests: int) -> dict[str, Any]:
    rows = series.rows
    # Bounds would show the trend of the bench's noise.
    used = np.isfinite(rows["value"] + series.times_s) & ~rows["bound"]
    days = series.times_s[used] / _DAY_S
    found = statistics.trend(days, rows["value"][used])
    if found is None:
        return dict.fromkeys(("trend", "trend_per_day", "trend_change", "trend_p"))
    word = "none"
    if found.slope and found.p_value < statistics.FALSE_ALARM / tests:
        word = "improving" if (found.slope > 0) == series.key.is_floor else "worsening"
    return {
        "trend": word,
        "trend_per_day": found.slope,
        "trend_change": found.slope * float(np.ptp(days)),
        "trend_p": found.p_value,
    }


def _outliers(
    series: Series, slope_per_day: float, units: list[Unit], tests: int
) -> list[dict[str, Any]]:
    """Units far from the median or from the trend, and by more than their own uncertainty."""
    key, has_value = series.key, np.isfinite(series.rows["value"])
    rows, owners = series.rows[has_value], series.units[has_value]
    if len(rows) < statistics.FEWEST_UNITS:
        return []
    values = level = rows["value"]
    if slope_per_day:
        days = series.times_s[has_value] / _DAY_S
        level = values - slope_per_day * np.nan_to_num(days - np.nanmedian(days))
    # The magnitude of an error is skewed, and its root is nearly normal.
    scaled = np.sqrt(np.maximum(level, 0)) if key.kind in _MAGNITUDES else level
    residuals = scaled - np.median(scaled)
    sigmas = residuals / max(statistics.robust_sigma(residuals), _RESOLUTION)
    # In dB, a residue that happens to cancel has a long tail, and it is no fault.
    sizes = sigmas if key.kind in _DEPTHS + _MAGNITUDES else np.abs(sigmas)
    is_out = (sizes > statistics.outlier_limit(len(rows) - 1, tests)) & ~rows["bound"]
    is_out &= np.abs(level - np.median(level)) > rows["uncertainty"]
    return [
        {"unit": units[owners[k]].name, "value": float(values[k]), "sigmas": float(sigmas[k])}
        for k in np.flatnonzero(is_out)
    ]


def urgency(check: dict[str, Any]) -> tuple[float, ...]:
    """Sorts first the checks that cost units, then those that are likely to."""
    index = math.inf if check["cpk"] is None else min(check["cpk"], check["ppk"])
    is_flagged = check["trend"] == "worsening" or bool(check["outliers"])
    return -check["failed"], -check["not_verified"], not is_flagged, index
