"""Table families: many beams from a few lines of the project."""

import itertools
import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from beamhil.lut.beams.beam import Beam, Notch, Null
from beamhil.lut.beams.regions import off_beam_deg
from beamhil.lut.core.schema import ElevationDeg, FrequencyHz, LevelDb, TemperatureC
from beamhil.lut.core.size_limits import MAX_BEAMS, check_size_limit
from beamhil.lut.core.units import hz_text


def _series(given: Any) -> Any:
    """A number, a list, or `{ from, to, step }` or `{ from, to, count }`, as a list."""
    if not isinstance(given, dict):
        return (given,) if isinstance(given, int | float) else given
    if set(given) not in ({"from", "to", "step"}, {"from", "to", "count"}):
        raise ValueError("write a range as { from = -60, to = 60, step = 1 }, or with count")
    if not all(type(value) in (int, float) and abs(value) < 1e15 for value in given.values()):
        raise ValueError("from, to, step and count are finite numbers")
    low, high = given["from"], given["to"]
    if low > high:
        raise ValueError(f"from ({low:g}) is above to ({high:g}); swap them")
    if "count" in given:
        count = given["count"]
        if type(count) is not int or count < 2:
            raise ValueError("count is a whole number, 2 or more")
        step = (high - low) / (count - 1)
    elif (step := given["step"]) > 0:
        count = (high - low) / step + 1
    else:
        raise ValueError("step must be above 0")
    check_size_limit(count, MAX_BEAMS, "values", "Use a larger step.")
    return [round(low + k * step, 9) + 0.0 for k in range(math.floor(count + 1e-9))]


_Series = BeforeValidator(_series), Field(min_length=1, max_length=MAX_BEAMS)
Angles = Annotated[tuple[ElevationDeg, ...], *_Series]
Frequencies = Annotated[tuple[FrequencyHz, ...], *_Series]
Temperatures = Annotated[tuple[TemperatureC, ...], *_Series]

_AXES = (
    "temperature_c",
    "frequency_hz",
    "steer_elevation_deg",
    "steer_deg",
    "notch_elevation_deg",
    "notch_deg",
)
"""From the slowest to the fastest, so that each bank is one run of entries."""


class Family(Beam):
    """One `[[family]]` section: a beam's keys, of which some take many values."""

    name: Annotated[str, Field(min_length=1, max_length=100)] = "beam"
    steer_deg: Angles = (0.0,)  # type: ignore[assignment]
    steer_elevation_deg: Angles | None = None  # type: ignore[assignment]
    frequency_hz: Frequencies | None = None  # type: ignore[assignment]
    temperature_c: Temperatures | None = None  # type: ignore[assignment]

    notch_deg: Angles | None = None
    """The centres of one more notch, which moves."""
    notch_elevation_deg: Angles | None = None
    notch_width_deg: Annotated[float, Field(ge=0, le=180)] = 0.0
    """0 makes it a null."""
    notch_depth_db: LevelDb | None = None
    notch_clearance_deg: Annotated[float, Field(ge=0, le=180)] | None = None
    """Pairs whose notch comes nearer to the beam than this are left out. Absent: `mainlobe_deg`."""

    @model_validator(mode="after")
    def _can_expand(self) -> Self:
        notch_keys = sorted(key for key in self.model_fields_set if key.startswith("notch_"))
        if self.notch_deg is None and notch_keys:
            raise ValueError(f"{notch_keys[0]} needs notch_deg, the directions of the notch")
        if self.notch_deg and self.notch_depth_db is None:
            raise ValueError("notch_deg needs notch_depth_db, such as -45")
        if self.notch_deg and self.notch_clearance_deg is None and self.mainlobe_deg is None:
            raise ValueError(
                "notch_deg needs mainlobe_deg or notch_clearance_deg, so that no notch is asked "
                "for inside the beam"
            )
        check_size_limit(self.size, MAX_BEAMS, "beams in this family", "Use a coarser grid.")
        return self

    @property
    def size(self) -> int:
        """The number of combinations, before any is left out."""
        return math.prod(len(getattr(self, axis) or (None,)) for axis in _AXES)

    def beams(self) -> list[Beam]:
        """Every combination whose notch is clear of its beam."""
        shared = (self.model_fields_set & Beam.model_fields.keys()) - set(_AXES)
        template = Beam(**{key: getattr(self, key) for key in shared})
        beams = []
        for values in itertools.product(*(getattr(self, axis) or (None,) for axis in _AXES)):
            point = {axis: v for axis, v in zip(_AXES, values, strict=True) if v is not None}
            own = {key: value for key, value in point.items() if not key.startswith("notch_")}
            beam = template.model_copy(update=own | {"name": self._name(point)})
            if "notch_deg" not in point:
                beams.append(beam)
                continue
            box = self._box(point["notch_deg"], point.get("notch_elevation_deg"))
            if self._is_clear(beam, box):
                beams.append(self._notched(beam, box))
        return beams

    def _name(self, point: dict[str, float]) -> str:
        words = [self.name]
        for axis, form in (
            ("steer_deg", "az{:+.10g}"),
            ("steer_elevation_deg", "el{:+.10g}"),
            ("notch_deg", "notch{:+.10g}"),
            ("notch_elevation_deg", "el{:+.10g}"),
            ("frequency_hz", "{1}"),
            ("temperature_c", "{:.10g}C"),
        ):
            if axis in point:
                words.append(form.format(point[axis] + 0.0, hz_text(point[axis]).replace(" ", "")))
        return "_".join(words)

    def _box(self, angle_deg: float, elevation_deg: float | None) -> tuple[float, ...]:
        """The notch's lowest and highest azimuth, then elevation, in degrees."""
        half = self.notch_width_deg / 2
        azimuths_deg = angle_deg - half, angle_deg + half
        if elevation_deg is None:
            return *azimuths_deg, 0.0, 0.0
        return *azimuths_deg, max(elevation_deg - half, -90), min(elevation_deg + half, 90)

    def _is_clear(self, beam: Beam, box: tuple[float, ...]) -> bool:
        low, high, bottom, top = box
        azimuth_deg = min(max(beam.steer_deg, low), high)
        elevation_deg = min(max(beam.steer_elevation_deg, bottom), top)
        stated_deg = self.notch_clearance_deg
        clearance_deg = (self.mainlobe_deg or 0.0) if stated_deg is None else stated_deg
        return bool(off_beam_deg(beam, azimuth_deg, elevation_deg) >= clearance_deg - 1e-6)

    def _notched(self, beam: Beam, box: tuple[float, ...]) -> Beam:
        low, high, bottom, top = (round(end, 9) for end in box)
        # It goes first, because the firmware looks an entry up by its first notch or null.
        if not self.notch_width_deg or self.notch_depth_db is None:
            up = {"elevation_deg": bottom} if self.notch_elevation_deg else {}
            null = Null(angle_deg=low, depth_db=self.notch_depth_db, **up)
            return beam.model_copy(update={"nulls": (null, *beam.nulls)})
        up = {"elevation_from_deg": bottom, "elevation_to_deg": top}
        up = up if self.notch_elevation_deg else {}
        notch = Notch(from_deg=low, to_deg=high, depth_db=self.notch_depth_db, **up)
        return beam.model_copy(update={"notches": (notch, *beam.notches)})
