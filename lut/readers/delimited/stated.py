"""The frequencies that a title, or the text above a table, states."""

import math
import re
from pathlib import Path

from beamhil.lut.readers.delimited.cells import number
from beamhil.lut.readers.delimited.columns import HZ_PER_UNIT

LEAST_BARE_HZ = 1e6
"""A frequency with no unit is in hertz from here on. Below, it may be in MHz or GHz."""
NAMED_FREQUENCY = re.compile(r"\(f=(\d{1,15}(?:[.,]\d{1,15})?(?:e[-+]?\d{1,2})?)\)")
"""As in CST's `farfield (f=5.8) [1].txt`. The unit is the CST project's, and is not given."""

_VALUE = r"(?P<value>\d+(?:[.,p]\d+)*(?:e[-+]?\d+)?)"
_ANY = re.compile(rf"(?i)(?<![\d.])(?<!\d,){_VALUE}[ _\t]*(?P<unit>[kmg]?hz)(?![a-z])")
_NAMED = re.compile(
    r"(?i)(?P<kind>[a-z]+[ _.]*)?(?:freq[a-z.]*|\bf(?= ?=))"
    r"(?:[ _(\[]+(?P<titled>[kmg]?hz))?[^\w\n]{0,8}"
    rf"{_VALUE}(?:[ \t,;]*(?P<unit>[kmg]?hz))?(?![\w.]*\w| ?(?:-|–|to|\.\.) ?\d)"
)
_BANDWIDTH = re.compile(r"(?i)(bw|bandwidth|span|offset|per|/)\W*[\d.,]+ ?[kmg]?hz")
_OF_THE_BENCH = re.compile(
    r"(?i)(if|lo|sampl\w*|clock|ref\w*|start|stop|first|last|min|max|step|intermediate|baseband"
    r"|mod|modulat\w*|am|fm|tone|offset|beat|chop\w*|pulse|repetition|switching|spi|bus|pwm|adc"
    r"|dac|update|log\w*|cut|off|cutoff|corner|resonan\w*|design|nominal|cal|calibration|lower"
    r"|upper|lowest|highest|minimum|maximum|end)\W*"
)


def stated_hz(text: str) -> set[float]:
    """From `Frequency: 5.8 GHz`, `Freq (MHz) = 915` and the like, but not `IF frequency`."""
    named = _NAMED.finditer(text)
    own = (f for f in named if not _OF_THE_BENCH.fullmatch((f["kind"] or "").strip("_")))
    return {hz for f in own if (hz := _hz(f["value"], f["unit"] or f["titled"]))}


def titled_hz(title: str) -> float | None:
    """The one frequency in a title such as `Gain 5.8 GHz` or `s21_5p8ghz`."""
    title = _BANDWIDTH.sub("", title)
    found = stated_hz(title) or {_hz(f["value"], f["unit"]) or 0 for f in _ANY.finditer(title)}
    return (found.pop() or None) if len(found) == 1 else None


def named_frequency(source: str) -> float | None:
    """The number in a CST export's name."""
    found = NAMED_FREQUENCY.search(Path(source).name)
    return (float(found[1].replace(",", ".")) or None) if found else None


def in_nearest_unit_hz(value: float, near_hz: float) -> float:
    """A frequency with no unit, in whichever of Hz, kHz, MHz and so on is nearest to `near_hz`."""
    return float(f"{value * 1e3 ** round(math.log(near_hz / value, 1e3)):.12g}")


def _hz(text: str, unit: str | None) -> float | None:
    if unit and unit.lower() == "mhz" and re.fullmatch(r"\d\d?,\d00", text):
        # 5,800 MHz
        text = text.replace(",", "")
    value = (number(text.lower().replace("p", ".")) or 0) * HZ_PER_UNIT[(unit or "hz").lower()]
    return float(f"{value:.12g}") if (1e3 if unit else LEAST_BARE_HZ) <= value < 1e16 else None
