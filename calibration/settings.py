"""The `[calibration]` and `[trim]` sections of a project."""

from beamhil.lut.schema import Schema


class CalibrationSettings(Schema):
    """How to learn the hardware."""


class TrimSettings(Schema):
    """How to deepen nulls and notches from readings."""
