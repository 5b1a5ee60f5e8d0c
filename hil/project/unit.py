"""The unit under test: a project with the table and the calibration that were made for it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

from beamhil.calibration.estimation.imported import imported_sense
from beamhil.calibration.model.calibration import Calibration
from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.given_weights import are_same
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.storage import PathLike
from beamhil.lut.hardware.model import Model
from beamhil.lut.hardware.states import States
from beamhil.lut.tables.edge_prom.rows import row_entries
from beamhil.lut.tables.table import Entry, Table, with_built_mainlobe
from beamhil.project.models import (
    Banks,
    bench_temperature_c,
    is_bench_banks,
    require_calibration,
    require_some_suit,
    suits_bench,
)
from beamhil.project.project import Project


@dataclass(frozen=True, eq=False)
class UnitUnderTest:
    """Make one with `checked`, unless a record already binds the three together."""

    project: Project
    table: Table
    calibration: Calibration | None
    found_states: States | None = None
    """The states that a scan found, where they are not the model's."""

    @classmethod
    def checked(
        cls, project: Project, table: Table, calibration: Calibration | None, exactly: bool = False
    ) -> Self:
        require_matching(project, table, calibration, exactly=exactly)
        return cls(project, table, calibration)

    def model(self, beam: Beam) -> Model:
        """The array and the board at the beam's frequency and temperature."""
        model = self._banks.model(beam)
        if self.found_states is None:
            return model
        states = self.found_states.tuned(model.array.frequency_hz)
        return self._as_found.setdefault(model.array, Model(model.array, states))

    @cached_property
    def _as_found(self) -> dict[Array, Model]:
        return {}

    @cached_property
    def entries(self) -> tuple[Entry, ...]:
        """Every set of codes that a verdict is about."""
        return (*self.table.entries, *self.rows.values())

    @cached_property
    def rows(self) -> dict[str, Entry]:
        """The edge PROM's cancellations, by name. Only a lobe that the positioner cannot reach,
        and that `verify.span_deg` leaves out too, is not among them."""
        project, table, settings = self.project, self.table, self.project.settings
        if table.edge_prom is None:
            return {}
        as_built = table.calibration == (self.calibration.id if self.calibration else None)
        ends_deg = (*settings.verify.span_deg, *project.capabilities("positioner").mount.span_deg)
        found = row_entries(
            table,
            self._banks.model(Beam()) if as_built else None,
            settings.edge_prom.depth_db if settings.edge_prom else None,
            settings.frequencies_hz,
            (min(ends_deg), max(ends_deg)),
        )
        return {entry.name: entry for entry in found}

    @cached_property
    def beams(self) -> dict[str, Beam]:
        """Each entry's limits: the project's beam of that name, or else those it was built for.

        Entries for another temperature than the bench's are left out.
        """
        project, entries = self.project, {entry.name: entry for entry in self.entries}
        stated = {beam.name: beam for beam in project.beams}
        if missing := [name for name in stated if name not in entries or name in self.rows]:
            raise InputError(
                f"{project.source}: beam {missing[0]!r} is not in the table. Build the table again."
            )
        self._require_edge_prom()
        for name, beam in stated.items():
            if beam.weights and not are_same(beam.weights, entries[name].beam.weights):
                raise InputError(
                    f"{project.source}: beam {name!r} has other weights than its entry was built "
                    "from. Build the table again."
                )
            if suits_bench(project, entries[name].beam) and not suits_bench(project, beam):
                raise InputError(
                    f"{project.source}: beam {name!r} has temperature_c = {beam.temperature_c:g}, "
                    "and its entry was built for another. Build the table again."
                )
        require_some_suit(project, [entry.beam for entry in entries.values()])
        return {
            name: with_built_mainlobe(stated[name], entry) if name in stated else built_beam(entry)
            for name, entry in entries.items()
            if suits_bench(project, entry.beam)
        }

    @cached_property
    def probe_distance_m(self) -> float | None:
        """The range's length: as the project states it, or else as the calibration had it."""
        stated_m = self.project.settings.calibration.probe_distance_m
        if self.project.plane:
            return None
        if self.calibration is not None:
            return stated_m or self.calibration.probe_distance_m
        if stated_m and self.table.calibration:
            raise InputError(
                f"The range's length is stated, and readings at {stated_m:g} m are "
                "corrected to the far field with the table's calibration. Give it with "
                "--calibration."
            )
        return stated_m

    @cached_property
    def is_imported(self) -> bool:
        """Whether the model comes from another tool's file, on whose word nothing may pass."""
        return any(
            own and imported_sense(own) for own in (self.calibration, self.bench_calibration)
        )

    @cached_property
    def bench_calibration(self) -> Calibration | None:
        """That of the bench's temperature bank, if it has its own; else the one that was given."""
        return self._banks.calibration_at(bench_temperature_c(self.project))

    def require_verifiable(self) -> None:
        """Raise before any bench time is spent what a verdict would raise after it."""
        _ = self.probe_distance_m, self.beams

    def _require_edge_prom(self) -> None:
        """Rows that the project asks for and the table lacks would pass unmeasured."""
        wanted, prom = self.project.settings.edge_prom, self.table.edge_prom
        if wanted is None:
            return
        built_deg = {beam.steer_deg for beam in prom.beams} if prom else set()
        lacking = [f"a beam at {deg:g}°" for deg in wanted.steer_deg if deg not in built_deg]
        if prom and wanted.first_lobe < min((row.lobe for row in prom.rows), default=0):
            lacking.append(f"lobe {wanted.first_lobe}")
        if lacking:
            raise InputError(
                f"{self.project.source}: [edge_prom] has {lacking[0]}, and the table has no rows "
                "for it. Build the table again."
            )

    @cached_property
    def _banks(self) -> Banks:
        return Banks.of(self.project, self.calibration)


def built_beam(entry: Entry) -> Beam:
    """The beam that an entry was built for, under the entry's name, which may have been edited."""
    return entry.judged_beam.model_copy(update={"name": entry.name})


def require_matching(
    project: Project,
    table: Table | None,
    calibration: Calibration | None,
    table_file: PathLike | None = None,
    calibration_file: PathLike | None = None,
    *,
    exactly: bool = False,
) -> None:
    """Refuse a table or a calibration that was made for something else.

    With `exactly`, the table must have been built with this very calibration, or both have none.
    Without, it may also be the own calibration of the table's bank for the bench.
    """
    table_name = str(table_file or "The table")
    if table is not None:
        table.target.require(project.target, table_name)
    if calibration is not None:
        calibration.target.require(project.target, str(calibration_file or "The calibration"))
    if table is None or (
        calibration and not exactly and is_bench_banks(project, table, calibration)
    ):
        return
    if exactly or (table.calibration and calibration):
        require_calibration(table_name, table.calibration, calibration.id if calibration else None)
