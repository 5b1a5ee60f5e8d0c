"""What the text above a sheet's table says of its values."""

import math
import re
from collections.abc import Collection
from pathlib import Path

from beamhil.lut.arrays.array import FREQUENCY_TOLERANCE
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import hz_text
from beamhil.lut.readers.delimited.columns import HZ_PER_UNIT
from beamhil.lut.readers.title_words import title_of

_NUMBER, _UNIT = r"(?P<number>\d+(?:[.,p]\d+)?(?:e\+?\d{1,2})?)", r"(?P<unit>[kmg]?hz)"
_FORMS = (
    re.compile(rf"(?i)(?<![^\W_]){_NUMBER}[ _,;\t]?{_UNIT}"),
    re.compile(rf"(?i)(?<![a-z])(?:freq[a-z]*|f[c0]?)[\W_]*{_UNIT}\W+{_NUMBER}(?![\w.])"),
    re.compile(
        rf"(?i)(?<![a-z])(?:freq[a-z.]*|f[c0]?(?= ?=))[ \t]*[:=,;\t][ \t]*{_NUMBER}[\s,;]*$"
    ),
)
_RANGE = re.compile(r"(?i)\d ?(?:[kmg]hz)? ?(?:-|–|to|\.\.+|…) ?[\d.]+ ?[kmg]hz")
_OTHER_KIND = (
    r"if|ifbw|[rv]?bw|bandwidth|band|lo|span|step|start|stop|min|max|offset|tone|clock|clk|ref\w*"
    r"|sampl\w*|rate|fs|spi|vna|pna|ena|analy[sz]er"
)
_MOST_RATIO = 30
"""A frequency so far below the project's is a bandwidth or a rate."""
_LEFT_OVER = re.compile(r"(?i)(?<![a-z])((after|post)[\W_]*(cal|corr|comp)[a-z]*|residuals?)")


def other_frequency_hz(text: str, wanted_hz: float) -> float | None:
    """The frequency that the text gives, unless it gives the wanted one or none.

    One that is not called a frequency may be rounded, as in `10 GHz array`.
    """
    others = []
    for line in text.split("\n"):
        rest = _RANGE.sub(" ", line[:1000])
        for found in (found for form in _FORMS for found in form.finditer(rest)):
            number = re.sub("[,pP]", ".", found["number"])
            # `5,800 MHz` may have a thousands separator.
            values = [float(number)]
            values += [1000 * values[0]] * bool(re.fullmatch(r"\d+,\d{3}", found["number"]))
            unit = found.groupdict().get("unit")
            scales = [HZ_PER_UNIT[unit.lower()]] if unit else HZ_PER_UNIT.values()
            hz, scale = min(
                ((value * own, own) for value in values for own in scales),
                key=lambda pair: abs(math.log((pair[0] + 1) / (wanted_hz + 1))),
            )
            within_hz = FREQUENCY_TOLERANCE * wanted_hz
            label = title_of(re.split(r"(?i)hz|[,;] ", rest[: found.start()])[-1] + " " + found[0])
            if not label.says(r"freq\w*|f[c0]?"):
                within_hz = max(within_hz, scale / 2 / 10 ** len(number.partition(".")[2]))
            if abs(hz - wanted_hz) <= within_hz:
                return None
            if not label.says(_OTHER_KIND) and hz * _MOST_RATIO > wanted_hz:
                others.append(hz)
    return others[0] if others else None


def named_frequency(path: Path, read_hz: float) -> list[str]:
    """A note if the file's name speaks of another frequency. A name may be the product's."""
    if (hz := other_frequency_hz(path.stem, read_hz)) is None:
        return []
    return [f"The file's name says {hz_text(hz)}, but it was taken to hold at {hz_text(read_hz)}."]


def require_worksheet_frequency(source: str, worksheets: Collection[str], read_hz: float) -> None:
    """A lone worksheet that is called `9 GHz` holds that frequency, as one of several does."""
    name = "".join(worksheets).strip() if len(worksheets) == 1 else ""
    if any(form.fullmatch(name) for form in _FORMS) and other_frequency_hz(name, read_hz):
        raise InputError(
            f"{source}: its worksheet is called {name!r}, so it is not for {hz_text(read_hz)}. "
            "Give values at that frequency, or rename the worksheet if these are such."
        )


def left_over(text: str) -> str | None:
    """Words such as `after calibration`."""
    found = _LEFT_OVER.search(text)
    return found[0] if found else None
