"""What a driver can do beyond its protocol."""

import math
from dataclasses import dataclass
from typing import Self

from beamhil.drivers.positioners.mounts import PLAIN, Mount


@dataclass(frozen=True)
class Capabilities:
    """Read from a driver's optional attributes and settings, so that a driver need have none."""

    simulated: bool
    """Its readings are labelled as simulated."""
    beam_positions: int
    """How many beams a board's `store_beams(list_of_codes)` can hold."""
    takes_tables: bool
    """A board has `upload(table, progress)`."""
    plays_tables: bool
    """It also has `info()`, `select(index)` and `cancel(interferer_deg)`, as the firmware does."""
    idles_by_gain: bool
    """A board has `idle_by(levels_db)`, since it can be left no safer than at its least gain."""
    power_only: bool
    """A receiver is known to give no phase before it is opened."""
    needs_board: bool
    """A receiver is reached through the board's connection."""
    finds_source: bool
    """A receiver has `find_source()`, which gives the strongest tone's frequency."""
    radiates: bool
    """A receiver may switch on a source. One that does not say is taken to."""
    stays_on: bool
    """Its source cannot be switched off."""
    places_sources: bool
    """A simulated receiver has `place_sources(sources)`."""
    point_s: float | None
    """The least time that a receiver takes for one point of a sweep, its averages included."""
    measures_position: bool
    """False for a positioner that a person turns."""
    speed_deg_per_s: float | None
    settle_s: float | None
    mount: Mount
    """A positioner's kind and soft limits."""
    writes_per_channel: float
    """What a board sends for each channel when all its codes change."""

    @classmethod
    def of(cls, driver: object, settings: object = None) -> Self:
        """`driver` is a class, an open device, or `None` for a role that no device fills."""

        def span_deg(low_key: str, high_key: str) -> tuple[float, float]:
            low, high = getattr(settings, low_key, None), getattr(settings, high_key, None)
            return -math.inf if low is None else low, math.inf if high is None else high

        point_s = getattr(settings, "point_s", getattr(driver, "point_s", None))
        simulated, mount = getattr(driver, "simulated", False), getattr(settings, "mounting", None)
        spans_deg = (span_deg(f"min_{axis}deg", f"max_{axis}deg") for axis in ("", "elevation_"))
        settle_s = getattr(settings, "settle_s", None)
        return cls(
            simulated=simulated,
            beam_positions=getattr(driver, "beam_positions", 0),
            takes_tables=hasattr(driver, "upload"),
            plays_tables=all(
                hasattr(driver, own) for own in ("upload", "info", "select", "cancel")
            ),
            idles_by_gain=hasattr(driver, "idle_by"),
            # On a class it may be a property, which says nothing yet.
            power_only=getattr(driver, "power_only", False) is True,
            needs_board=getattr(driver, "needs_board", False),
            finds_source=hasattr(driver, "find_source"),
            radiates=getattr(settings, "radiates", getattr(driver, "radiates", True)) is not False,
            stays_on=getattr(driver, "stays_on", False) is True,
            places_sources=hasattr(driver, "place_sources"),
            point_s=point_s if isinstance(point_s, int | float) else None,
            measures_position=getattr(driver, "measures_position", True),
            speed_deg_per_s=getattr(settings, "speed_deg_per_s", None),
            settle_s=settle_s if isinstance(settle_s, int | float) else None,
            mount=mount if isinstance(mount, Mount) else Mount(PLAIN, *spans_deg),
            writes_per_channel=getattr(driver, "writes_per_channel", float(not simulated)),
        )
