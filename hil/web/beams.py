"""The beam that the page has chosen, as codes under the calibration in hand."""

from dataclasses import dataclass, field, replace

import numpy as np

import beamhil
from beamhil.calibration.model.calibration import Calibration
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.by_hand import TAPERS, HandBeam, stated_keys
from beamhil.lut.beams.given_weights import db_and_degrees
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.schema import suggest
from beamhil.lut.core.toml_text import inline_section
from beamhil.lut.core.units import ComplexArray, Progress
from beamhil.lut.hardware.model import Model
from beamhil.lut.hardware.states import Codes
from beamhil.lut.quantisation.constellation import Constellation
from beamhil.lut.tables.table import Entry, Table
from beamhil.project.models import Banks, suits_bench
from beamhil.project.project import Project
from beamhil.project.unit import built_beam
from beamhil.steps.listening import entry_for
from beamhil.web.requests import Choice

_MOST_NAMES = 2000


@dataclass(frozen=True, eq=False)
class Loaded:
    choice: Choice
    project: Project
    """With this beam alone."""
    entry: Entry
    model: Model
    codes: Codes
    """The entry's, but for the channels that are switched off."""

    @property
    def is_by_hand(self) -> bool:
        return self.choice.entry is None or bool(self.choice.off)

    @property
    def weights(self) -> ComplexArray:
        return self.model.states.weights(self.codes)

    @property
    def hand(self) -> HandBeam:
        """Where a drag starts from: for a named beam, the nearest that a hand can set."""
        if self.choice.entry is None:
            return self.choice.hand
        beam, window = self.entry.beam, self.entry.beam.options.get("window")
        keys = beam.model_dump(include={"steer_deg", "steer_elevation_deg", "sidelobe_db"})
        taper = window if window in TAPERS else "uniform" if beam.method == "uniform" else None
        return HandBeam(**keys, taper=taper, nulls=beam.nulls[:16], notches=beam.notches[:16])

    @property
    def keys(self) -> dict[str, object]:
        """Of a `[[beam]]`. With channels off, only its weights say what it is."""
        keys = self.choice.hand.keys()
        if self.choice.entry is not None:
            (beam,) = self.project.beams
            keys = stated_keys(beam) | {"name": f"{beam.name[:190]}-copy"}
        if not self.choice.off:
            return keys
        weights = self.weights / np.abs(self.weights).max()
        gain_db, phase_deg = (own.round(2).tolist() for own in db_and_degrees(weights))
        kept = {key: own for key, own in keys.items() if key not in ("method", "options")}
        return kept | {"weights": {"gain_db": gain_db, "phase_deg": phase_deg}}

    @property
    def text(self) -> str:
        return inline_section("[[beam]]", self.keys)


@dataclass(eq=False)
class Beams:
    """A table is kept only for as long as the calibration that built it."""

    project: Project
    calibration: Calibration | None
    table: Table | None
    _stated: dict[str, Beam] = field(init=False)

    def __post_init__(self) -> None:
        stored = map(built_beam, self.table.entries if self.table else ())
        beams = (own for own in (*self.project.beams, *stored) if suits_bench(self.project, own))
        self._stated = {beam.name: beam for beam in beams}

    @property
    def names(self) -> list[str]:
        return [*self._stated][:_MOST_NAMES]

    def has(self, name: str | None) -> bool:
        return name in self._stated

    def whole_table(self, progress: Progress) -> Table:
        self.table = self.table or beamhil.build_table(self.project, self.calibration, progress)
        return self.table

    def load(self, choice: Choice) -> Loaded:
        channels = self.project.array.elements
        if any(channel >= channels for channel in choice.off) or len(set(choice.off)) == channels:
            raise InputError(f"Channels count from 0 to {channels - 1}, and one must stay on.")
        if choice.entry is None:
            project = self.project.with_beam(choice.hand.keys())
        elif choice.entry in self._stated:
            project = self.project.only([self._stated[choice.entry]])
        else:
            raise InputError(
                f"There is no beam {choice.entry!r}. {suggest(choice.entry, self.names)}"
            )
        (beam,), stored = project.beams, self.table.entries if self.table and choice.entry else ()
        table = self.table if any(entry.name == beam.name for entry in stored) else None
        entry = entry_for(project, self.calibration, beam, table)
        model = Banks.of(project, self.calibration).model(entry.beam)
        return Loaded(choice, project, entry, model, _without(model, entry.codes, choice.off))

    def trimmed(self, loaded: Loaded, bench: beamhil.Bench, progress: Progress) -> Loaded:
        assert self.calibration
        table = beamhil.build_table(loaded.project, self.calibration)
        entry = beamhil.trim(loaded.project, bench, table, self.calibration, progress).entries[0]
        choice = loaded.choice.model_copy(update={"off": ()})
        return replace(loaded, choice=choice, entry=entry, codes=entry.codes)


def _without(model: Model, codes: Codes, off: tuple[int, ...]) -> Codes:
    if not off:
        return codes
    if model.states.gain_steps == 1:
        raise InputError("This board has no gain control, so a channel cannot be switched off.")
    weakest = Constellation.of(model.states).codes(np.zeros(model.states.channels, dtype=complex))
    is_off = np.isin(np.arange(model.states.channels), off)
    return Codes.of(np.where(is_off, weakest.gain, codes.gain), codes.phase)
