"""The complex values of a pattern's table: real and imaginary parts, or magnitude and phase."""

import warnings

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.readers import title_words as words
from beamhil.lut.readers.cuts.scales import SQUARED, is_loss
from beamhil.lut.readers.delimited.columns import Column, TextTable, listing

_MOST_DB = 600
_POWER = rf"power|pwr|directivity|{words.WATTS}"
_VOLTAGE = r"[muµμ]?v|volts?|voltage|field"
_MAGNITUDE = rf"{words.AMPLITUDE}|gain|level|{words.DB}|{_POWER}"


def _parts(table: TextTable) -> tuple[Column | None, Column | None]:
    return table.find("real|re"), table.find("imag|im|imaginary")


def _polar(table: TextTable) -> tuple[list[Column], list[Column]]:
    own = [c for c in table.columns if not c.says(f"{words.NO_VALUE}|{words.CODE}|{words.ERROR}")]
    phases = [c for c in own if c.says(f"{words.PHASE}|arg")]
    return [c for c in own if c.says(_MAGNITUDE) and c not in phases], phases


def has_values(table: TextTable) -> bool:
    return all(_parts(table)) or all(_polar(table))


def values_of(table: TextTable) -> ComplexArray:
    real, imag = _parts(table)
    if real and imag:
        if (
            len(parts := [c.label for c in table.columns if c.says("real|re|imag|im|imaginary")])
            > 2
        ):
            raise InputError(f"{table.source}: has {listing(parts)}. Keep one polarisation's two.")
        return table.finite(real) + 1j * table.finite(imag)
    magnitudes, phases = _polar(table)
    if not (magnitudes and phases):
        missing = "imag" if real else "real" if imag else "phase" if magnitudes else "real, imag"
        raise InputError(
            f"{table.source}: has no column {missing}. A pattern CSV's values are in `real,imag` "
            "or in `magnitude_db,phase_deg`."
        )
    if len(magnitudes) > 1 or len(phases) > 1:
        raise InputError(
            f"{table.source}: has {listing([c.label for c in magnitudes + phases])}. Keep one "
            "magnitude and one phase."
        )
    return _voltages(table, magnitudes[0]) * np.exp(1j * _radians(table, phases[0]))


def _voltages(table: TextTable, column: Column) -> FloatArray:
    says, where = column.says, f"{table.source}: column {column.label}"
    # A null in dB is -inf.
    is_null = column.values == -np.inf if column.is_numeric else False
    if np.any(is_null):
        column = Column(column.number, column.title, np.where(is_null, -_MOST_DB, column.values))
    values = table.finite(column)
    fix = "Title it `magnitude_db`, `magnitude_linear` for a voltage, or `power_linear`."
    if says(words.LOSS) or is_loss(column):
        raise InputError(f"{where} is a loss. Negate it, and title it `magnitude_db`.")
    is_squared = bool(SQUARED.search(column.title))
    is_linear = is_squared or says(f"lin|linear|{_VOLTAGE}|{words.WATTS}")
    if not says(words.DB) and not is_linear:
        if values.min() >= 0 and not says(words.AMPLITUDE):
            raise InputError(f"{where} may be in dB or linear. {fix}")
        is_linear = bool(values.min() >= 0)
        taken = "a linear voltage, since none is" if is_linear else "dB, since some are"
        warnings.warn(
            f"{where} has no unit. Its values were taken as {taken} negative. {fix}", stacklevel=1
        )
    if says(words.DB) or not is_linear:
        if values.max() > _MOST_DB:
            raise InputError(f"{where} reaches {values.max():g}, which cannot be dB. {fix}")
        return 10 ** (values / 20)
    if values.min() < 0:
        raise InputError(f"{where} falls to {values.min():g}, which cannot be linear. {fix}")
    if not says(f"{_POWER}|{_VOLTAGE}|{words.AMPLITUDE}"):
        raise InputError(f"{where} may be a ratio of voltages or of powers. {fix}")
    return np.sqrt(values) if is_squared or says(_POWER) else values


def _radians(table: TextTable, column: Column) -> FloatArray:
    values = table.finite(column)
    largest = np.abs(values).max()
    if column.says("rad|rads|radians?"):
        return values
    if not column.says(words.DEG) and 0 < largest <= 2 * np.pi + 0.02:
        raise InputError(
            f"{table.source}: column {column.label} reaches only {largest:.3g}, so it may be in "
            "degrees or radians. Title it `phase_deg` or `phase_rad`."
        )
    if not column.says(words.DEG) and largest:
        warnings.warn(
            f"{table.source}: column {column.label} has no unit. It reaches {largest:.4g}, so it "
            "was taken as degrees. Title it `phase_deg` or `phase_rad`.",
            stacklevel=1,
        )
    return np.radians(values)
