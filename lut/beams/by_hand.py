"""A beam as a person sets one up at the bench: a direction, a taper, nulls and notches."""

from typing import Annotated, Any

from pydantic import Field

from beamhil.lut.beams.beam import Beam, Notch, Null
from beamhil.lut.core.schema import ElevationDeg, LevelDb, Schema

TAPERS = (
    "uniform",
    "chebyshev",
    "taylor",
    "kaiser",
    "dpss",
    "hamming",
    "hann",
    "blackman",
    "cosine",
)
_MOST = Field(max_length=16)


class HandBeam(Schema):
    steer_deg: Annotated[float, Field(ge=-90, le=90)] = 0.0
    steer_elevation_deg: ElevationDeg = 0.0
    taper: str | None = None
    """Absent: Chebyshev under a sidelobe limit, and else uniform."""
    sidelobe_db: LevelDb | None = None
    nulls: Annotated[tuple[Null, ...], _MOST] = ()
    notches: Annotated[tuple[Notch, ...], _MOST] = ()

    def keys(self, name: str = "by-hand") -> dict[str, Any]:
        """Those of a `[[beam]]`. No window has a notch, so that takes the convex method."""
        keys: dict[str, Any] = {"name": name, "steer_deg": self.steer_deg}
        keys |= (
            {"steer_elevation_deg": self.steer_elevation_deg} if self.steer_elevation_deg else {}
        )
        taper = self.taper or ("chebyshev" if self.sidelobe_db else "uniform")
        if self.notches:
            keys["method"] = "convex"
        elif taper == "uniform" and not self.nulls:
            keys["method"] = "uniform"
        else:
            # The uniform method places no nulls, and this window is the same.
            window = {"window": "kaiser", "beta": 0} if taper == "uniform" else {"window": taper}
            keys |= {"method": "taper", "options": window}
        limits = _written(self)
        return keys | {
            key: limits[key] for key in ("sidelobe_db", "nulls", "notches") if key in limits
        }


def stated_keys(beam: Beam) -> dict[str, Any]:
    """The keys that give this beam again, without those that synthesis filled in."""
    filled = {"mainlobe_is_default", "ideal_phase_deg", "weights_file", "weights_name"}
    filled |= {"mainlobe_deg"} if beam.mainlobe_is_default else set()
    return {key: own for key, own in _written(beam).items() if key not in filled}


def _written(beam: Beam | HandBeam) -> dict[str, Any]:
    keys = beam.model_dump(mode="json", exclude_defaults=True, exclude_none=True)
    # A null must say where it is, even at 0°.
    for null, own in zip(beam.nulls, keys.get("nulls", ()), strict=True):
        own["angle_deg"] = null.angle_deg
    return keys
