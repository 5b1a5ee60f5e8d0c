"""The words of a title in a sheet of gains and phases. One that is not here is not guessed at."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beamhil.lut.readers.delimited.columns import HZ_PER_UNIT, Column

ELEMENT = r"el|elem\w*|ant|antennas?|patch|radiator"
BOARD_CHANNEL = r"ch|chan\w*|[kc]anal|port|lane"
CHIP = r"chip|ic|bfic|bf|beamformer|adar|u|dev|device|tile|board|card|module|mod|bank"
"""What may hold several channels, and number them afresh."""
CHANNEL = rf"{BOARD_CHANNEL}|rx|tx|{ELEMENT}"
VALUE_ROLES = ("gain", "phase", "re", "im")
ATTENUATION = r"att|attn|atten\w*|dsa"
LOSS = rf"loss|il|{ATTENUATION}"
AMPLITUDE = r"mag|magn|magnitudes?|amp|ampl|amplitudes?|abs"
GAIN = rf"gains?|gcal|level|power|rssi|{AMPLITUDE}|{LOSS}"
PHASE = r"phases?|pcal|ph|phs|pha|d[ée]phasage"
CODE = r"codes?|states?|index|idx|word|setting|set|steps?|reg|register|cmd|dac|ctrl|control"
DB, WATTS = r"db[a-z]{0,2}|decibels?", r"[munµμ]?w|watts?"
LINEAR = rf"lin|linear|ratio|factor|gcal|[muµμ]?v(pp|pk|p|rms)?|volts?|counts|{WATTS}"
DEG, RAD = r"deg|degs|degrees?|pcal", r"m?rad|rads|radians?"
OTHER_UNIT = (
    r"lsbs?|[pnuµμm]s|[mc]?m|turns?|cycles?|wavelengths?|np|nepers?|bits?|gon|percent"
    r"|[mc]deg\w*|(centi|milli)\w+|pi|π|x\d+|0|10+"
)
"""Units that are not converted, and the words of a scale such as `0.1 dB`."""
SERIAL = r"sn|serial|lot"
STIMULUS = r"input|pin|source|stimulus|drive"
AFTER = r"after|post|with|corrected|calibrated|residual"
CORRECTION = r"corr|corrections?|comp|compensation|[gp]cal|weights?|trim|apply|adjust(ment)?"
EITHER_SENSE = r"cal|calibration|offsets?|coef\w*"
"""Tools use these for what a channel does, and for what undoes it."""
MEASURED = r"s(?!11|22)\d\d|meas|measured|reading|response"
ERROR = r"err|errors?|deviation|imbalance|mismatch"
STATISTIC = r"std\w*|sigma|unc|uncert\w*|noise|snr|rms|ideal|nominal|target|return|s11|s22|temp\w*"
NO_VALUE = (
    rf"{STATISTIC}|{STIMULUS}|commanded|requested|desired|expected|ripple"
    r"|flatness|az|azimuth|elevation|theta|limit|tol|tolerance"
)
_BEFORE = r"before|pre|without|no|off|raw|uncorrected|uncalibrated"
_ASKED_FOR = r"ideal|nominal|target|commanded|requested|desired"
_ANGLE = r"ang|angle|arg|phi"
_ANY_VALUE = (
    rf"{CORRECTION}|{EITHER_SENSE}|{MEASURED}|{ERROR}|{_BEFORE}|{BOARD_CHANNEL}|{ELEMENT}|rx|tx|rf"
    r"|in|of|to|at|rel|relative|norm|normali[sz]ed|insertion|transmission|output|out|received"
    r"|mean|avg|average|value|factor|delta|diff|difference|vna|s"
)
_KNOWN = {
    "gain": rf"{_ANY_VALUE}|{GAIN}|{DB}|{LINEAR}|log|peak|voltage|percent",
    "phase": rf"{_ANY_VALUE}|{PHASE}|{_ANGLE}|{DEG}|{RAD}|shift|lag|delay|(un)?wrapped",
    "re": rf"{_ANY_VALUE}|{LINEAR}|re|real|i|part",
    "im": rf"{_ANY_VALUE}|{LINEAR}|im|imag\w*|q|part",
}
FREQUENCY = re.compile(r"(?i)(?<![^\W_])(\d+(?:[.,p]\d+)?)[ _]?([kmg]?hz)")


_SIGNS = (
    ("%", " percent "),
    ("[Δ∆]", " delta "),
    (r"(?i)(?<![a-z])s\((\d), ?(\d)\)", r" s\1\2 "),
    (r"\^ ?2|²", " squared "),
    (r"(?i)\bw/o\b", " without "),
    (r"(?i)\bs/n\b", " serial "),
    (r"(?i)dbfs", " db "),
    (r"(?i)(°|º|(?<![a-z])deg(rees?)?)[ _]?[cfk](?![a-z])", " temperature "),
)
_PREFIXED = re.compile(r"(?<![A-Za-z])[mµμunk][VW](pp|pk|rms)?(?![A-Za-z])")


@dataclass(frozen=True, eq=False)
class SheetColumn(Column):
    """One whose words include the signs that mean something."""

    @cached_property
    def words(self) -> tuple[str, ...]:
        title = _PREFIXED.sub(lambda found: f" {found[0].lower()} ", self.title)
        for sign, word in _SIGNS:
            title = re.sub(sign, word, title)
        return Column(self.number, title, self.values).words


def title_of(text: str) -> Column:
    """Any text, to be asked what it says."""
    return SheetColumn(0, text, np.empty(0))


def hz_of(found: re.Match[str]) -> float:
    return float(re.sub("[,pP]", ".", found[1])) * HZ_PER_UNIT[found[2].lower()]


def role_of(column: Column) -> tuple[str, int] | None:
    """What a title names, and how plainly: 2 by the word itself, and 1 by a unit or a synonym."""
    says = column.says
    is_frequency = says(r"freq\w*") or re.fullmatch("f( [kmg]?hz)?", " ".join(column.words))
    if is_frequency and not says(f"{GAIN}|{PHASE}|{DB}|{DEG}"):
        return "frequency", 2
    if says(STATISTIC):
        return None
    if says(CODE) and says(f"{GAIN}|vga|g"):
        return "gain_code", 2
    if says(CODE) and says(f"{PHASE}|shifter|ps|p"):
        return "phase_code", 2
    for role, rank, words in (
        ("re", 2, r"re|real"),
        ("im", 2, r"im|imag\w*"),
        ("phase", 2, PHASE),
        ("gain", 2, GAIN),
        ("phase", 1, rf"{_ANGLE}|{DEG}|{RAD}"),
        ("gain", 1, rf"{DB}|lin|linear|[muµμ]?v(pp|pk|rms)"),
        ("frequency", 1, r"[kmg]?hz"),
        ("channel", 2, CHANNEL),
        ("channel", 1, r"index|idx|no|nr|n|num|number|id|name"),
        ("code", 1, rf"{CODE}|bias|voltage"),
        ("re", 1, "i"),
        ("im", 1, "q"),
    ):
        if says(words):
            return None if role in VALUE_ROLES and says(NO_VALUE) else (role, rank)
    return None


def unknown_words(column: Column, role: str) -> list[str]:
    """Those of a value's title that may change its meaning. Its frequency is judged apart."""
    words = title_of(FREQUENCY.sub(" ", column.title)).words
    return [word for word in words if not re.fullmatch(_KNOWN[role], word)]


def is_correction(column: Column) -> bool:
    """ADI's scripts name their corrections `gcal` and `pcal`, or `gain_cal` and `phase_cal`."""
    named = column.says(CORRECTION) or column.words[:2] in (("gain", "cal"), ("phase", "cal"))
    return named and not column.says(f"{_BEFORE}|{AFTER}")


def is_either_sense(column: Column) -> bool:
    is_plain = is_correction(column) or column.says(f"{_BEFORE}|{AFTER}|{MEASURED}")
    return column.says(EITHER_SENSE) and not is_plain


def may_be_setting(column: Column) -> bool:
    """As `Atten (dB)`, `Phase shift (deg)` and a bare `Gain` may be, beside what was measured."""
    if column.says(MEASURED):
        return False
    has_unit = column.says(f"{DB}|{LINEAR}|{DEG}|{RAD}")
    return not has_unit or column.says(f"{ATTENUATION}|power|level|shift|{_ANGLE}")


def is_swept(column: Column) -> bool:
    """Its numbers step evenly and each comes equally often, as no readings do."""
    if not column.is_numeric or not np.isfinite(column.values).all():
        return False
    numbers, counts = np.unique(column.values, return_counts=True)
    steps = np.diff(numbers)
    is_even = len(steps) > 0 and np.ptp(steps) < 0.02 * steps.min() and not np.ptp(counts)
    return bool(is_even) and len(column.values) > 2


def as_setting(column: Column) -> tuple[str, str] | None:
    """The role and the name for `columns` of a column that may hold the board's settings."""
    says = column.says
    swept = is_swept(column) and not says(f"{AFTER}|{EITHER_SENSE}")
    if swept and says(_ASKED_FOR) and says(f"gain|{PHASE}|{ATTENUATION}"):
        says = title_of(" ".join(w for w in column.words if not re.fullmatch(_ASKED_FOR, w))).says
    if says(f"{NO_VALUE}|{ERROR}|{CORRECTION}|{MEASURED}|delay|time|skew"):
        return None
    if says(ATTENUATION):
        return "gain_code", "attenuation_setting_db" if says(DB) else "gain_code"
    if says("gain|vga") and not says(LINEAR) and (swept or not says(DB)):
        return "gain_code", "gain_setting_db" if says(DB) else "gain_code"
    if says("shift|shifter|d?ps") or (says(PHASE) and not says(RAD) and (swept or not says(DEG))):
        return "phase_code", "phase_setting_deg" if says(DEG) else "phase_code"
    return None


def names_elements(words: Column) -> bool | None:
    """Whether channels are called elements. `None` if they are called both, or may be either."""
    if words.says("e|pos|position") or (words.says(ELEMENT) and words.says(BOARD_CHANNEL)):
        return None
    return words.says(ELEMENT)
