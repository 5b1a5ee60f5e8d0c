"""Which value of which key would settle a limit. A verdict, `doctor` and a dry run say the same."""

import math
import re
import tomllib
from collections.abc import Sequence
from typing import Any, NamedTuple

from beamhil.calibration.gating.bands import band_for, is_resolved
from beamhil.calibration.gating.gate import Gate
from beamhil.lut.core.units import LIGHT_M_PER_S, to_db
from beamhil.project.project import Project

BELOW_LIMIT_DB = 12.0
"""An error field this far below a limit moves a level there by 2 dB at most."""
_SPARE_NOISE_DB = 3.0
_MOST_AVERAGES = 1000


class Remedy(NamedTuple):
    """A sentence, with the project key and the value that it names, if it names one."""

    text: str
    key: str | None = None
    value: Any = None


def setting(key: str, value: Any, after: str = "") -> Remedy:
    return Remedy(f"Set {key} = {_toml(value)}{after}.", key, value)


def settings_named(text: str) -> dict[str, Any]:
    """The keys and values in a remedy's sentences, in order. A check keeps only those."""
    pairs = re.findall(r"\b([a-z]+\.[a-z_]+) = (\[.*?\]|-?[\d.e+-]*\d)", text)
    return {key: tomllib.loads(f"value = {value}")["value"] for key, value in pairs}


def round_up(value: float) -> float:
    """To two significant digits."""
    unit = 10.0 ** math.floor(math.log10(value) - 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.3g}")


def round_down(value: float) -> float:
    """To two significant digits."""
    unit = 10.0 ** math.floor(math.log10(value) - 1)
    return float(f"{math.floor(value / unit + 1e-9) * unit:.3g}")


def against_noise(project: Project, shortfall_db: float) -> Remedy:
    """For a noise floor that is too high by this much."""
    gain_db = math.ceil(shortfall_db + _SPARE_NOISE_DB)
    factor = 10 ** (gain_db / 10)
    averages = math.ceil(round_up(project.settings.verify.averages * factor))
    louder = f"raise the source's level by {gain_db} dB"
    # The mean of powers keeps the noise's own.
    if not project.power_only and averages <= _MOST_AVERAGES:
        return setting("verify.averages", averages, f", or {louder}")
    if project.capabilities("receiver").simulated:
        return setting("sim.snr_db", project.settings.sim.snr_db + gain_db)
    return Remedy(f"Narrow the receiver's bandwidth {round_up(factor):g} times, or {louder}.")


def against_stray(limit_db: float) -> Remedy:
    stray_db = math.floor(limit_db - BELOW_LIMIT_DB)
    text = (
        f"Gate them with range.sweep_hz, or absorb them, until verify.stray_db = {stray_db} holds."
    )
    return Remedy(text, "verify.stray_db", stray_db)


def against_echoes(gate: Gate, frequencies_hz: Sequence[float], limit_db: float) -> Remedy:
    """For a gate that leaves too much."""
    room, worst_hz = gate.room, max(frequencies_hz, key=gate.floor)
    if 2 * room.aliasing > gate.floor(worst_hz):
        return Remedy(
            f"Sweeps with different steps disagree by {to_db(room.aliasing):.0f} dB, so a very "
            "late echo or crosstalk aliases into the gate, or the bench is not steady. Check the "
            "cables, and keep people out of the range."
        )
    delay_s = gate.worst_delay_s(worst_hz)
    culprit = f"remove the paths within {round_up(room.blind_m):g} m of the direct one's length"
    if is_resolved(room, delay_s):
        path = f"{LIGHT_M_PER_S * abs(delay_s):.2g} m {'longer' if delay_s > 0 else 'shorter'}"
        culprit = f"remove the path that is about {path} than the direct one"
    if band_hz := band_for(room, frequencies_hz, limit_db):
        return setting("range.sweep_hz", list(band_hz), f", or {culprit}")
    return Remedy(f"No band would do: {culprit}.")


def against_inference(project: Project, direction_deg: tuple[float, float] | None) -> Remedy:
    """For an electronic scan's own error, in one direction or, with none, in many."""
    noisy = "If noise limits it, raise the power or verify.averages."
    if direction_deg is None:
        return Remedy(f"It was not read directly: use a turntable. {noisy}", "positioner.driver")
    if direction_deg == tuple(project.settings.bench.probe):
        return Remedy(noisy)
    keys = f"bench.probe_deg = {direction_deg[0]:g}"
    keys += f" and bench.probe_elevation_deg = {direction_deg[1]:g}" * project.array.is_planar
    text = f"It was not read directly: put the probe at {keys}, or use a turntable. {noisy}"
    return Remedy(text, "bench.probe_deg", direction_deg[0])


def against_crosstalk(is_gated: bool) -> Remedy:
    """For crosstalk from the source to the receiver."""
    if is_gated:
        return Remedy(
            "It arrives with the direct path. Shield the cables, or add a metre to the probe's."
        )
    return Remedy("Shield the cables, or gate it with a VNA and range.sweep_hz.", "range.sweep_hz")


def against_short_range(length_m: float, shortfall_db: float) -> Remedy:
    """The far-field correction's error falls as the range grows."""
    longer_m = round_up(length_m * 10 ** ((shortfall_db + 6) / 20))
    text = f"Move the probe back, to range.length_m = {longer_m:g}."
    return Remedy(text, "range.length_m", longer_m)


def _toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    for scale, exponent in ((1e9, "e9"), (1e6, "e6")):
        if abs(value) >= scale:
            return f"{value / scale:.9g}{exponent}"
    return f"{value:g}"
