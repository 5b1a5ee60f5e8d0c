"""Which column of a table is the angle and which the level, going by their titles."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.far_field.cut import CutChoice
from beamhil.lut.readers.delimited.columns import Column, TextTable, listing
from beamhil.lut.readers.delimited.stated import LEAST_BARE_HZ, titled_hz

AZIMUTH = "az|azi|azim|azimuth"
ELEVATION = "el|elev|elevation"
AXIS = f"theta|zenith|phi|{AZIMUTH}|{ELEVATION}"
FREQUENCY = "freq|freqs|frequency|frequencies"
DECIBELS = "db[a-z]{0,2}\\d*"

_ANGLE = f"angles?|ang|{AXIS}|deg|degrees?|rad|radians?|bearing|heading"
_REAL, _IMAGINARY = "re|real|realteil", "im|imag|imaginary|imagin(ä|ae)rteil|quadrature"
_LEVEL = (
    f"{DECIBELS}|gain|level|mag|magnitude|amp|ampl|amplitude|power|pwr|abs|dir|directivity|rssi|"
    r"s\d\d|field|pattern|lin|linear|volts?|voltage|[mu]?[vw]"
)
_NEITHER = (
    f"{FREQUENCY}|phase|arg|cang|ax|axial|tilt|noise|uncertainty|std|sigma|time|timestamp|temp|"
    f"temperature|humidity|pressure|index|unnamed|element|count|background|{_REAL}|{_IMAGINARY}"
)
_CROSS = re.compile(r"\b(x pol|xpol|cross|crosspol|cx)\b")
_BESIDE = (
    "limits?|mask|spec|envelope|target|snr|xpd|xpol|cross|crosspol|cx|efficiency|supply|bias|tx|"
    "source|input|cable|ref|reference|return|vswr|s11|s22|error|diff|difference|delta|margin"
)
"""What is logged beside a pattern. Its unit does not make it the level."""
_STEERING = r"steer\w*|beam|commanded|target"
_IN_PHASE = re.compile(r"in ?phase( m?v)?|i( m?v| lsb| counts)?")
_QUADRATURE = re.compile(r"q( m?v| lsb| counts)?")
_NO_ANGLE = re.compile(
    r"\b([mcuµμ]m|inch(es)?|mils?|met(er|re)s?|(milli|centi)met(er|re)s?|wavelengths?|lambda|λ"
    r"|sec|seconds?|ms|[kmg]?hz|steps|counts|ticks|sin|cos)\b|. (m|in|ft|s)$|^[uv]$"
    r"|^(sample|point|row|reading)s?( no| nr| number)?$|^(no|nr|n)$"
)


def is_level(column: Column) -> bool:
    return column.says(_LEVEL) and not _is_neither(column)


def is_angle(column: Column) -> bool:
    return column.says(_ANGLE) and not column.says(_LEVEL) and not _is_neither(column)


def is_part(column: Column) -> bool:
    """A real or an imaginary part."""
    is_imaginary = column.says(_IMAGINARY) or _QUADRATURE.fullmatch(" ".join(column.words))
    # A lone `i` counts the rows.
    is_count = column.title == "i" and column.is_numeric and steps_evenly(column)
    return column.is_numeric and bool(is_imaginary or _is_real(column)) and not is_count


def _is_real(column: Column) -> bool:
    return column.says(_REAL) or bool(_IN_PHASE.fullmatch(" ".join(column.words)))


def is_other_quantity(column: Column) -> bool:
    """Its title gives a length, a time, a count of steps or a direction cosine, and no angle."""
    is_sine = column.says("sin|cos")
    return bool(_NO_ANGLE.search(" ".join(column.words))) and (is_sine or not is_angle(column))


def polar_angles(table: TextTable) -> tuple[Column | None, Column | None]:
    """θ and φ. Beside a zenith angle, φ is called the azimuth."""

    def first(words: str) -> Column | None:
        return next((c for c in table.columns if is_angle(c) and c.says(words)), None)

    return first("theta|zenith"), first(f"phi|{AZIMUTH}" if first("zenith") else "phi")


def frequency_column(table: TextTable) -> Column | None:
    for column in table.columns:
        if not column.is_numeric or column.says(DECIBELS) or titled_hz(column.title):
            continue
        if re.fullmatch(rf"({FREQUENCY})( .*)?|(f )?[kmg]?hz", " ".join(column.words)):
            return column
        if column.words == ("f",) and (column.values >= LEAST_BARE_HZ).all():
            return column
    return None


def _is_neither(column: Column) -> bool:
    # HFSS titles a phase `ang_deg(rEPhi)`.
    is_phase = re.match(r"(?i)ang_(deg|rad)\w*\(", column.title) is not None
    # `Gain [] - Freq='2GHz'` and `Frequency response (dB)` are levels.
    if column.says(FREQUENCY) and (titled_hz(column.title) or column.says(DECIBELS)):
        column = replace(column, title=re.sub(r"(?i)freq[a-z]*", "", column.title))
    is_frequency = re.fullmatch("(f )?[kmg]?hz", " ".join(column.words)) is not None
    is_other = is_phase or is_frequency or is_part(column)
    return is_other or not column.is_numeric or column.says(_NEITHER)


def choose_columns(table: TextTable, choice: CutChoice) -> tuple[Column, Column]:
    """The angle and the level. A level made of real and imaginary parts is a voltage."""
    named = [] if choice.level is None else level_columns(table, choice.level)
    level = named[0] if named else None
    angle = _named(table, choice.angle, spelt("angle")) if choice.angle else _angle(table, level)
    if angle in named:
        raise InputError(
            f"{table.source}: {spelt('angle')} and {spelt('level')} name one column. Change one."
        )
    if len(named) > 1:
        return angle, _magnitude(*named)
    level = level or _level(table, angle)
    pair = next((pair for pair in _pairs(table.columns) if level in pair), None)
    return angle, _magnitude(*pair) if pair else level


def level_columns(table: TextTable, name: str) -> list[Column]:
    """The column with this name, or the real and the imaginary one in `2+j3`."""
    is_title = any(column.title == name for column in table.columns)
    parts = [name] if is_title else re.split(r"(?<=\S) ?\+ ?j ?(?=\S)", name, maxsplit=1)
    return [*dict.fromkeys(_named(table, part, spelt("level")) for part in parts)]


def _pairs(columns: Sequence[Column]) -> list[tuple[Column, Column]]:
    """Real and imaginary parts whose titles are otherwise alike, or that are the only two."""

    def rest(column: Column) -> list[str]:
        return [w for w in column.words if not re.fullmatch(f"{_REAL}|{_IMAGINARY}|[iq]", w)]

    parts = [column for column in columns if is_part(column)]
    real = [c for c in parts if _is_real(c)]
    imaginary = [c for c in parts if c not in real]
    if len(real) == len(imaginary) == 1:
        return [(real[0], imaginary[0])]
    pairs = []
    for own in real:
        if other := next((c for c in imaginary if rest(c) == rest(own)), None):
            imaginary.remove(other)
            pairs.append((own, other))
    return pairs


def _magnitude(*parts: Column) -> Column:
    titles = [f"{a.title} + j {b.title}" for a, b in zip(parts[::2], parts[1::2], strict=True)]
    values = np.hypot.reduce([part.values for part in parts])
    return Column(parts[0].number, f"|{', '.join(titles)}| (V)", values)


def _named(table: TextTable, name: str, option: str) -> Column:
    column = table.column(name, option)
    if not column.is_numeric:
        raise InputError(f"{table.source}: column {column.label} is text. Give {option} another.")
    return column


def _side_by_side(table: TextTable) -> list[list[Column]]:
    """The columns as separate cuts, if each of several angles has its own levels to its right."""
    groups: list[list[Column]] = []
    for column in table.columns:
        if is_angle(column):
            groups.append([column])
        elif groups and not _is_neither(column):
            groups[-1].append(column)
    return groups if len(groups) > 1 and all(len(group) > 1 for group in groups) else []


def _angle(table: TextTable, level: Column | None) -> Column:
    for group in _side_by_side(table):
        if level in group:
            return group[0]
    titled = [c for c in table.columns if is_angle(c) and c is not level]
    untitled = [c for c in table.columns if not (_is_neither(c) or is_level(c) or c is level)]
    found = [c for c in titled or untitled if len(c.distinct()) > 1] or titled
    # Beside the turntable's angle, the steering angle tells the cuts apart.
    if len(turned := [c for c in found if not c.says(_STEERING)]) == 1 < len(titled):
        found = turned
    first = (found or table.columns)[0]
    if not titled and first.is_numeric and first is not level and is_other_quantity(first):
        # A scan along a line or in time, which reading the angles refuses.
        return first
    if len(found) == 1:
        return found[0]
    if not titled and found and steps_evenly(found[0]) and not any(map(steps_evenly, found[1:])):
        return found[0]
    if not titled and len(found) == 2 and not steps_evenly(found[1]):
        return found[0]
    if (
        len(titled) > 1
        and not _side_by_side(table)
        and _is_raster(*(found if len(found) > 1 else titled)[:2])
    ):
        # Both angles are swept. Choosing the rows will ask which cut is meant.
        return next((c for c in found if c.says("theta|zenith")), found[0])
    numeric = [c for c in table.columns if c.is_numeric]
    raise _ambiguous(table, "angle", found or numeric)


def _level(table: TextTable, angle: Column) -> Column:
    own = next((group for group in _side_by_side(table) if group[0] is angle), table.columns)
    others = [c for c in own if c is not angle and not _is_neither(c) and not is_angle(c)]
    found = [c for c in others if is_level(c)]
    pairs = _pairs(table.columns)
    if pairs and not any(_follows(c, pair) for c in found for pair in pairs):
        found = [c for c in found if len(c.distinct()) > 1]
        if not found and len(pairs) == 2 and _are_components(pairs[0][0], pairs[1][0]):
            return _magnitude(*pairs[0], *pairs[1])
        found = [real for real, _ in pairs] + found
    else:
        if not found:
            found = others
        elif all(c.says(_BESIDE) and not c.says("gain|dbi|pattern") for c in found):
            found += [c for c in others if c not in found and not steps_evenly(c)]
        found = [c for c in found if len(c.distinct()) > 1] or found
    found.sort(key=lambda column: column.says(_BESIDE))
    totals = [c for c in found if c.says("total|tot") and not c.says(_BESIDE)]
    totals = [c for c in totals if c.says("dbi")] or totals
    if len(found) == 2 and not totals:
        # The co-polar level, beside the cross-polar one.
        totals = [c for c in found if not _CROSS.search(" ".join(c.words))]
        totals = totals if len(totals) == 1 and not totals[0].says(_BESIDE) else []
    if not totals and any(c.says("theta|phi|cross|copol|left|right|horiz|verti") for c in found):
        # CST lists the total first, with no component in its title.
        totals = [c for c in found[:1] if re.match(r"Abs\((Dir|Gain|Grlz|E|V|P|RCS)\W", c.title)]
    if len(found) == 1 or len(totals) == 1:
        return (totals or found)[0]
    raise _ambiguous(table, "level", found or [c for c in own if c.is_numeric and c is not angle])


def _follows(level: Column, pair: tuple[Column, Column]) -> bool:
    """Whether a level rises and falls with the magnitude of these parts, as its own would."""
    every = np.array([level.values, _magnitude(*pair).values])
    both = every.compress(np.isfinite(every).all(axis=0), axis=1)
    if both.shape[1] < 3 or not np.ptp(both, axis=1).all():
        return False
    ranks = [np.unique(values, return_inverse=True)[1] for values in both]
    return bool(np.min(np.corrcoef(ranks)) > 0.9)


def _are_components(one: Column, other: Column) -> bool:
    return "theta" in " ".join(one.words) and "phi" in " ".join(other.words)


def steps_evenly(column: Column) -> bool:
    values = column.distinct()
    steps = np.diff(values[np.isfinite(values)])
    return len(steps) > 1 and bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.02) > 0.8)


def _is_raster(first: Column, second: Column) -> bool:
    counts = len(first.distinct()), len(second.distinct())
    return min(counts) > 1 and max(counts) <= len(first.values) / 1.5


def _ambiguous(table: TextTable, what: str, columns: list[Column]) -> InputError:
    labels = [column.label for column in table.columns]
    names = [c.label if labels.count(c.label) == 1 else str(c.number) for c in columns]
    options = listing([spelt(what, name) for name in names])
    advice = f"Add one of: {options}."
    pairs = [pair for pair in pairwise(columns) if what == "level" and may_be_parts(*pair)]
    if pairs:
        one, other = (column.number for column in pairs[0])
        advice = (
            f"If columns {one} and {other} are real and imaginary parts, add "
            f"{spelt('level', f'{one}+j{other}')}. If not, add one of: {options}."
        )
    return InputError(f"{table.source}: it is not plain which column holds the {what}. {advice}")


def may_be_parts(one: Column, other: Column) -> bool:
    """Neighbours of like size that swing about 0, which a level in dB does not."""
    if other.number != one.number + 1 or one.says(DECIBELS) or other.says(DECIBELS):
        return False
    both = np.array([one.values, other.values])
    both = both.compress(np.isfinite(both).all(axis=0), axis=1)
    if not both.size or not ((both.min(axis=1) < 0) & (both.max(axis=1) > 0)).any():
        return False
    sizes = np.abs(both)
    is_centred = np.abs(np.median(both, axis=1)) < 0.2 * sizes.max(axis=1)
    # The largest values in dB are sharp nulls, and a beam's top is round.
    magnitudes = np.hypot(*both)
    top = int(magnitudes.argmax())
    is_round = np.sort(magnitudes[max(top - 1, 0) : top + 2])[-2] > 0.85 * magnitudes[top]
    return bool(is_round and is_centred.all() and sizes.max() < 20 * sizes.max(axis=1).min())
