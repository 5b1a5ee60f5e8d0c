"""A lookup table of integer codes, and its file."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.limits import unpredicted_limits
from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.schema import Schema, suggest, validate
from beamhil.lut.core.size_limits import MAX_BEAMS
from beamhil.lut.core.storage import Document, PathLike, read_document
from beamhil.lut.core.units import ComplexArray
from beamhil.lut.far_field.coverage import Coverage
from beamhil.lut.far_field.monopulse import Monopulse
from beamhil.lut.far_field.monte_carlo import YieldEstimate
from beamhil.lut.far_field.prediction import Prediction, unjudged_names
from beamhil.lut.hardware.chips.chip import Chip
from beamhil.lut.hardware.identity import HardwareIdentity
from beamhil.lut.hardware.states import Codes, States
from beamhil.lut.tables.edge_prom.schema import EdgeProm
from beamhil.lut.tables.stored_weights import packed, states_named, unpacked


class TrimStep(Schema):
    """One set of codes that the trim read, and what it saw. The first is where it began."""

    basis: Literal["simulated", "measured"]
    readings: int
    """Readings spent on this entry so far."""
    levels_db: dict[str, float]
    """The worst level of each region that was read, by the region's name."""
    gain_codes: tuple[int, ...]
    phase_codes: tuple[int, ...]
    kept: bool = True
    note: str = ""


class Entry(Schema):
    """One beam's codes. `ideal`, `rounded` and `chosen` are predicted figures."""

    name: str
    beam: Beam
    gain_codes: tuple[int, ...]
    phase_codes: tuple[int, ...]
    ideal: tuple[Prediction, ...] = ()
    rounded: tuple[Prediction, ...] = ()
    chosen: tuple[Prediction, ...] = ()
    """After a trim, its levels are still those from before, and its other figures from after."""
    phase_error_deg: float | None = None
    """Predicted, in the steering direction, against the ideal weights. Positive is a lead."""
    monopulse: Monopulse | None = None
    """Of a difference beam that has a sum beam in the table."""
    yield_estimate: YieldEstimate | None = None
    """Of its codes before any trim, if the beam's `tolerance` has `trials` or `min_yield`."""
    notes: tuple[str, ...] = ()
    trim: tuple[TrimStep, ...] = ()
    unreachable: str | None = None
    """Why the beam's method, or the board, had no answer. The codes are then a best effort."""
    stored_weights: str | None = Field(default=None, repr=False)
    """What its codes give, packed. `Table.weights` has them."""
    calibration: str | None = None
    """The id of its temperature's own calibration, if that is not the table's."""

    @property
    def judged_beam(self) -> Beam:
        """`beam`, for when no project says whether its width was stated.

        Older files do not say so either. People state round widths, and methods do not.
        """
        beam, width_deg = self.beam, self.beam.mainlobe_deg
        if beam.mainlobe_is_default is None and width_deg and not is_round_width(width_deg):
            return beam.model_copy(update={"mainlobe_is_default": True})
        return beam

    @property
    def unjudged(self) -> tuple[str, ...]:
        """The limits that only the bench can judge. `met` says nothing about them."""
        return unpredicted_limits(self.beam) + unjudged_names(self.chosen)

    @property
    def codes(self) -> Codes:
        return Codes(self.gain_codes, self.phase_codes)

    @property
    def is_trimmed(self) -> bool:
        """True if its present codes have been through a trim."""
        return any(Codes(step.gain_codes, step.phase_codes) == self.codes for step in self.trim)

    def with_weights_on(self, states: States) -> Self:
        text = packed(self.codes, states.weights(self.codes))
        return self.model_copy(update={"stored_weights": text})

    @property
    def last_read(self) -> TrimStep | None:
        """What the trim last read with the entry's present codes, if it did."""
        own = (self.gain_codes, self.phase_codes)
        read = (step for step in reversed(self.trim) if step.levels_db)
        return next((step for step in read if (step.gain_codes, step.phase_codes) == own), None)

    @property
    def met(self) -> bool:
        return self.unreachable is None and all(prediction.met for prediction in self.chosen)


class Table(Document):
    """Codes for every beam, with the hardware and the calibration that they were made for."""

    kind: Literal["table"] = "table"
    format: Literal[1] = 1
    target: HardwareIdentity
    calibration: str | None = None
    """The calibration's id; absent for nominal states."""
    part: str
    channels: int = Field(ge=1)
    gain_steps: int = Field(ge=1)
    phase_steps: int = Field(ge=1)
    gain_labels: tuple[str, ...] | None = None
    phase_labels: tuple[str, ...] | None = None
    """For a measured part, each code's state by name, such as `V7.5`."""
    chips: tuple[Chip, ...] | None = Field(default=None, min_length=1, max_length=2)
    """The part files that it was built with, so that an export cannot use a changed one. Absent for
    a plain ADAR1000, and for a part with no bus words."""
    entries: tuple[Entry, ...] = Field(min_length=1, max_length=MAX_BEAMS)
    edge_prom: EdgeProm | None = None
    coverage: tuple[Coverage, ...] | None = None
    """Predicted, for each family and bank."""

    @model_validator(mode="after")
    def _codes_fit(self) -> Self:
        names = set()
        for entry in self.entries:
            if entry.name in names:
                raise ValueError(f"two entries are named {entry.name!r}; rename one")
            names.add(entry.name)
            for codes, steps, what in (
                (entry.gain_codes, self.gain_steps, "gain"),
                (entry.phase_codes, self.phase_steps, "phase"),
            ):
                if len(codes) != self.channels or min(codes) < 0 or max(codes) >= steps:
                    raise ValueError(
                        f"entry {entry.name!r} needs {self.channels} {what} codes from 0 to "
                        f"{steps - 1}; build the table again"
                    )
        labelled = (self.gain_labels, self.gain_steps), (self.phase_labels, self.phase_steps)
        for labels, steps in labelled:
            if labels is not None and len(labels) != steps:
                raise ValueError(f"has {len(labels)} labels for {steps} codes; build it again")
        shape = self.gain_steps, self.phase_steps
        if self.chips and shape != (self.chips[-1].gain.codes, self.chips[0].phase.codes):
            raise ValueError("its chips have other codes than its entries; build it again")
        return self

    @model_validator(mode="after")
    def _edge_prom_fits(self) -> Self:
        if self.edge_prom is None:
            return self
        prom, names = self.edge_prom, {entry.name for entry in self.entries}
        items = [item for row in prom.rows for item in row.cancellations]
        if (
            max(prom.edges) >= self.channels
            or any(beam.name not in names for beam in prom.beams)
            or any(max(item.gain_codes) >= self.gain_steps for item in items)
            or any(max(item.phase_codes) >= self.phase_steps for item in items)
        ):
            raise ValueError("edge_prom does not fit the table's entries or codes; build it again")
        return self

    @property
    def met(self) -> bool:
        return all(own.met for own in self.entries) and all(c.met for c in self.coverage or ())

    @property
    def weights(self) -> ComplexArray:
        """Entries × elements: what the codes are predicted to multiply by, at each beam's own
        frequency and temperature, under the calibration that the table was built with."""
        return np.array([self._weights_of(entry) for entry in self.entries])

    def _weights_of(self, entry: Entry) -> ComplexArray:
        if (weights := unpacked(entry.codes, entry.stored_weights)) is not None:
            return weights
        beam, is_calibrated = entry.beam, self.calibration or entry.calibration
        if not is_calibrated and beam.temperature_c is None:
            frequency_hz = beam.frequency_hz or self.target.frequency_hz
            if states := states_named(self.part, self.channels, frequency_hz):
                return states.weights(entry.codes)
        raise InputError(
            f"Entry {entry.name!r} does not say what its codes give: the table is from an earlier "
            f"release, or its codes were edited. Use {spelt('check_table')}"
            f"{' with its calibration' if is_calibrated else ''}, or build the table again."
        )

    def entry(self, name: str) -> Entry:
        for entry in self.entries:
            if entry.name == name:
                return entry
        names = [entry.name for entry in self.entries[:50]]
        raise InputError(f"The table has no entry {name!r}. {suggest(name, names)}")


def worst_coverage(table: Table) -> list[Coverage]:
    """Each family's lowest crossover: those that miss their limit first, and then the lowest."""
    worst: dict[str, Coverage] = {}
    for own in sorted(table.coverage or (), key=lambda own: (own.met, own.crossover_db)):
        worst.setdefault(own.family, own)
    return list(worst.values())


def is_round_width(width_deg: float) -> bool:
    return width_deg < 180 and not width_deg % 0.5


def with_built_mainlobe(beam: Beam, entry: Entry) -> Beam:
    """The beam, with the default half-width and the ideal phase that the entry was built for."""
    if beam.ideal_phase_deg != entry.beam.ideal_phase_deg:
        beam = beam.model_copy(update={"ideal_phase_deg": entry.beam.ideal_phase_deg})
    return beam.with_default_mainlobe(entry.beam.mainlobe_deg)


def stale_edge_beams(table: Table, prom: EdgeProm) -> list[str]:
    """The names of the PROM's beams whose entries lack the codes that its rows were made for."""
    codes = {entry.name: entry.codes for entry in table.entries}
    return [b.name for b in prom.beams if codes.get(b.name) != Codes(b.gain_codes, b.phase_codes)]


def load_table(path: PathLike) -> Table:
    """Read a `table.json`."""
    return validate(Table, read_document(path, "table", newest_format=1), str(path))
