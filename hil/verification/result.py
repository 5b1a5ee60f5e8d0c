"""A verdict and its file. The exit status, the report and every export come from it."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, Literal

from pydantic import Field

from beamhil.lut.beams.limits import Limit
from beamhil.lut.core.schema import Schema, validate
from beamhil.lut.core.storage import Document, PathLike, read_document
from beamhil.lut.core.units import hz_text
from beamhil.lut.hardware.identity import HardwareIdentity

Outcome = Literal["pass", "fail", "error", "aborted"]
JUDGED_AGAIN = "Judged again under the limits of"
Correction = Literal["on", "off", "mixed"]


def combined(outcomes: Iterable[Outcome]) -> Outcome:
    """A violation outweighs a limit that could not be measured. Nothing at all is an error."""
    found = set(outcomes)
    return "fail" if "fail" in found else "pass" if found == {"pass"} else "error"


class Check(Schema):
    """One limit at one frequency. A level fills the `_db` fields, and an angle the `_deg` ones."""

    name: str
    kind: str
    outcome: Outcome
    """`error`: the bench could not tell, and `note` says why."""
    frequency_hz: float
    limit_db: float | None = None
    measured_db: float | None = None
    margin_db: float | None = None
    uncertainty_db: float | None = None
    limit_deg: float | None = None
    measured_deg: float | None = None
    margin_deg: float | None = None
    uncertainty_deg: float | None = None
    is_floor: bool = False
    is_bound: bool = False
    """The reading was near the noise floor, so the true level is `measured_db` or lower."""
    marginal: bool = False
    """The margin, either way, is smaller than the uncertainty."""
    inferred: bool = False
    """It rests on the measured model of the array, and not on readings of that beam alone."""
    angle_deg: float | None = None
    elevation_deg: float | None = None
    """The worst point of a level, the peak for pointing and beamwidth, or where a gain is read."""
    off_beam_deg: float | None = None
    """Where an envelope has its least margin. The limit and the level are those found there."""
    note: str = ""

    @property
    def is_envelope_in_dbi(self) -> bool:
        return self.kind == "envelope" and " in dBi" in self.name

    @property
    def title(self) -> str:
        """The name, and for an envelope where it is worst."""
        off_deg = self.off_beam_deg
        return self.name if off_deg is None else f"{self.name}, worst {off_deg:.1f}° off"

    @property
    def subject(self) -> str:
        """The name, less its frequency."""
        return self.name.removesuffix(f" at {hz_text(self.frequency_hz)}")

    @property
    def label(self) -> str:
        """`title`, for a table that gives the frequency apart."""
        return self.subject + self.title.removeprefix(self.name)

    def direction_text(self, with_elevation: bool) -> str:
        if self.angle_deg is None:
            return ""
        if with_elevation:
            return f"az {self.angle_deg:z.1f}°, el {self.elevation_deg or 0:z.1f}°"
        return f"{self.angle_deg:z.1f}°"

    @property
    def unit(self) -> str:
        return " dB" if self.limit_deg is None else "°"

    @property
    def numbers(self) -> tuple[float | None, float | None, float | None, float | None]:
        """The limit, measured value, margin and uncertainty, in `unit`."""
        if self.limit_deg is None:
            return self.limit_db, self.measured_db, self.margin_db, self.uncertainty_db
        return self.limit_deg, self.measured_deg, self.margin_deg, self.uncertainty_deg

    @property
    def texts(self) -> tuple[str, str, str, str]:
        """`numbers` as people read them."""
        signs = ("≥ " if self.is_floor else "≤ ", "< " if self.is_bound else "", "", "± ")
        limit, measured, margin, uncertainty = (
            "" if number is None else f"{sign}{number:{form}.2f}{self.unit}"
            for number, sign, form in zip(self.numbers, signs, ("", "", "+", ""), strict=True)
        )
        if self.is_envelope_in_dbi:
            limit, measured = (text.replace("dB", "dBi") for text in (limit, measured))
        return limit, measured, margin, "" if self.is_bound else uncertainty

    @property
    def urgency(self) -> tuple[int, float]:
        """Sorts the checks that matter most to the front."""
        rank = {"fail": 0, "error": 1}.get(self.outcome, 2 if self.marginal else 3)
        return rank, self.numbers[2] or 0.0


def compared(
    limit: Limit, value: float | None, uncertainty: float | None = None, **fields: Any
) -> Check:
    """The check of a value, or of none. `fields` gives its other fields, or overrides these."""
    margin = None if value is None else limit.ceiling - limit.sign * value
    numbers = {
        "limit": limit.bound,
        "measured": value,
        "margin": margin,
        "uncertainty": uncertainty,
    }
    verdict = {
        "name": limit.name,
        "kind": limit.kind,
        "is_floor": limit.is_floor,
        "outcome": "error" if margin is None else "pass" if margin >= 0 else "fail",
        "marginal": margin is not None and bool(abs(margin) < (uncertainty or 0.0)),
    }
    unit = limit.unit.lower()
    return Check.model_validate(verdict | {f"{k}_{unit}": n for k, n in numbers.items()} | fields)


def located(check: Check, direction_deg: tuple[float, float]) -> Check:
    angle_deg, elevation_deg = map(float, direction_deg)
    return check.model_copy(update={"angle_deg": angle_deg, "elevation_deg": elevation_deg})


class MeasuredMetrics(Schema):
    """What one beam does at one frequency, whether or not it has a limit."""

    frequency_hz: float
    peak_db: float
    """In the receiver's own units."""
    noise_floor_db: float
    """Relative to the peak."""
    peak_deg: float | None = None
    hpbw_deg: float | None = None
    peak_elevation_deg: float | None = None
    elevation_hpbw_deg: float | None = None
    gain_dbi: float | None = None
    levels_db: dict[str, float] = Field(default_factory=dict)
    """The worst level of each region, by its name."""


class BeamResult(Schema):
    """One entry's checks, and its figures at each frequency."""

    name: str
    outcome: Outcome
    checks: tuple[Check, ...]
    figures: tuple[MeasuredMetrics, ...] = ()


class Event(Schema):
    """A fault that was retried, an interruption or a resumption."""

    time: str
    step: str
    text: str


class Assumption(Schema):
    """Something that the verdict rests on, and that the bench did not check."""

    name: str
    text: str
    level_db: float | None = None
    length_m: float | None = None
    """The numbers in `text`."""


class BadChannel(Schema):
    """A channel that is not sound. Rows and columns count from 0, at the lowest y and x."""

    channel: int
    status: Literal["dead", "stuck", "weak", "unused"]
    """`unused`: `array.failed_elements` lists it, and no calibration found a fault."""
    row: int
    column: int
    chip: str | None = None
    """The chip and its channel, if the board tells."""

    @property
    def place(self) -> str:
        return f"row {self.row}, column {self.column}" + f" ({self.chip})" * bool(self.chip)


class Arrival(Schema):
    """A path other than the direct one, and relative to it."""

    kind: Literal["echo", "crosstalk"]
    """Crosstalk does not follow the board's codes."""
    delay_ns: float
    excess_m: float
    level_db: float
    gated_db: float


class RoomSummary(Schema):
    """What the sweep showed of the room."""

    sweep_hz: tuple[float, float]
    points: int
    delay_ns: float
    """Of the direct path, with the cables."""
    gate_ns: tuple[float, float]
    """Where the gate is 6 dB down, from the direct path."""
    floor_db: float
    """What the gate may leave in a null, relative to the beam's peak."""
    deepest_db: float
    """The deepest limit that this floor and the noise let the bench vouch for."""
    arrivals: tuple[Arrival, ...]

    @property
    def text(self) -> str:
        low, high = map(hz_text, self.sweep_hz)
        return (
            f"{self.points} points from {low} to {high}, gated from {self.gate_ns[0]:g} to "
            f"{self.gate_ns[1]:+g} ns about the direct path at {self.delay_ns:z.1f} ns. The gate "
            f"leaves {self.floor_db:.0f} dB; with the noise, this bench can vouch for levels down "
            f"to {self.deepest_db:.0f} dB."
        )


class Result(Document):
    """The verdict on a table, as `result.json` holds it."""

    kind: Literal["result"] = "result"
    format: Literal[1] = 1
    outcome: Outcome
    basis: Literal["simulated", "measured"]
    scan: Literal["mechanical", "electronic", "near_field"]
    marginal: bool = False
    """Some check passed by less than its uncertainty."""
    messages: tuple[str, ...] = ()
    """Why the outcome is not `pass`, and what else the reader should know."""
    assumptions: tuple[Assumption, ...] = ()
    bad_channels: tuple[BadChannel, ...] = ()
    """A unit may pass with these, since its beams were designed around them."""
    room: RoomSummary | None = None
    """If the readings were time-gated."""
    readings: int
    beams: tuple[BeamResult, ...] = ()
    families: tuple[BeamResult, ...] = ()
    """The limits on many entries together: each family's crossover, by bank."""
    skipped: tuple[str, ...] = ()
    """Entries for another temperature than the bench's. The outcome says nothing about them."""
    target: HardwareIdentity
    calibration: str | None = None
    serial: str | None = None
    instruments: dict[str, str] = Field(default_factory=dict)
    correction: Correction | None = None
    """Whether the readings went through the VNA's own calibration, if that is known."""
    versions: dict[str, str] = Field(default_factory=dict)
    started: str | None = None
    finished: str | None = None
    bench_time_s: float | None = None
    events: tuple[Event, ...] = ()

    @property
    def passed(self) -> bool:
        return self.outcome == "pass"

    @property
    def judged(self) -> tuple[BeamResult, ...]:
        """Everything that has checks."""
        return self.beams + self.families

    @property
    def is_judged_again(self) -> bool:
        """True for a verdict of `record judge`."""
        return any(text.startswith(JUDGED_AGAIN) for text in self.messages)

    @property
    def channels_text(self) -> str:
        """Such as `2 dead channels and 1 weak channel`. Empty if none is bad."""
        counts = Counter(own.status for own in self.bad_channels)
        return " and ".join(
            f"{count} {status} channel{'s' * (count > 1)}"
            for status, count in sorted(counts.items())
        )

    def worst(self, count: int) -> list[tuple[str, Check]]:
        """The checks that matter most, each with its beam's name."""
        checks = [(beam.name, check) for beam in self.judged for check in beam.checks]
        return sorted(checks, key=lambda pair: pair[1].urgency)[:count]

    def to_json(self) -> dict[str, Any]:
        """With every field: a result says `null` where other documents leave a field out."""
        return self.model_dump(mode="json")


def load_result(path: PathLike) -> Result:
    """Read a `result.json`."""
    return validate(Result, read_document(path, "result", newest_format=1), str(path))
