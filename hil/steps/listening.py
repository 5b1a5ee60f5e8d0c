"""What the steps that listen to sources share."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from functools import lru_cache
from numbers import Integral
from typing import Any, Generic, Protocol, TypeVar

from beamhil.calibration.model.calibration import Calibration
from beamhil.calibration.tracking.listener import Budget, Finished, Listener, Setting
from beamhil.drivers.bench import Bench
from beamhil.lut.adaptive.manifold import Manifold
from beamhil.lut.beams.beam import Beam
from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.threads import one_blas_thread
from beamhil.lut.core.units import Progress
from beamhil.lut.hardware.states import ASSUMED_STATE_ERROR
from beamhil.lut.tables.table import Entry, Table
from beamhil.project.models import Banks, bench_temperature_c, suits_bench
from beamhil.project.project import Project, error_context
from beamhil.project.unit import built_beam
from beamhil.station.session import Terminated

_KEPT_STEPS = 100_000
"""Of a run that has no end."""

Step = TypeVar("Step")
_manifold = lru_cache(maxsize=2)(Manifold)


def listener_of(
    project: Project, bench: Bench, calibration: Calibration | None, beam: Beam | None = None
) -> Listener:
    """At the beam's frequency or the project's. Sources are as far away as the range is long."""
    at = Beam(frequency_hz=beam and beam.frequency_hz, temperature_c=bench_temperature_c(project))
    model = Banks.of(project, calibration).model(at)
    if model.array.elements - len(model.array.failed) < 2 or not model.array.aperture_wavelengths:
        raise InputError(f"{project.source}: a direction needs two working elements or more.")
    probe_deg = calibration.probe_deg if calibration else (0.0, 0.0)
    manifold = _manifold(model.array, project.settings.range.length_m, probe_deg)
    if calibration is None:
        return Listener(bench, model, manifold, 0.0, ASSUMED_STATE_ERROR)
    noise_rms = calibration.nearest(model.array.frequency_hz).noise_rms
    return Listener(bench, model, manifold, noise_rms, calibration.state_error)


def first_beam(project: Project, table: Table | None = None) -> Beam:
    """The project's first for the bench's temperature, or else the table's, or a uniform one."""
    beams = (*project.beams, *map(built_beam, table.entries if table else ()))
    return next((beam for beam in beams if suits_bench(project, beam)), Beam(name="broadside"))


def entry_for(
    project: Project, calibration: Calibration | None, beam: Beam, table: Table | None = None
) -> Entry:
    """The table's entry of the beam's name, or with no table, new codes for it."""
    if table is not None:
        return table.entry(beam.name)
    with error_context(project.source):
        return Banks.of(project, calibration).compile(beam)


def step_fields(step: Any) -> dict[str, Any]:
    """A loop's step for JSON, which leaves its codes out."""
    return {own.name: getattr(step, own.name) for own in fields(step) if own.name != "codes"}


def require_phase(project: Project) -> None:
    if project.states.phase_steps < 2:
        raise InputError(f"{project.source}: this needs phase shifters, and the board has none.")


def where(angle_deg: float, elevation_deg: float | None) -> str:
    up = "" if elevation_deg is None else f", elevation {elevation_deg:z.1f}°"
    return f"{angle_deg:z.1f}°{up}"


class _Loop(Protocol):
    held: Setting

    def run(self) -> None: ...


class Run(Generic[Step]):
    """A loop of so many readings; or with `None`, until Ctrl-C or until `watch` returns true."""

    def __init__(
        self,
        listener: Listener,
        readings: int | None,
        watch: Callable[[Step], object] | None,
        label: str,
        progress: Progress,
    ) -> None:
        if readings is not None and not (isinstance(readings, Integral) and readings > 0):
            raise InputError(
                f"{spelt('readings')} is {readings!r}. Give a whole number, 1 or more."
            )
        self.budget = Budget(
            listener, readings, lambda done: progress(label, done, readings or done + 1)
        )
        self._watch = watch
        self._history: deque[Step] = deque(maxlen=_KEPT_STEPS)

    def tell(self, step: Step) -> None:
        self._history.append(step)
        if self._watch and self._watch(step):
            raise Finished

    def to_its_end(self, loop: _Loop) -> tuple[Step, ...]:
        """The board is left with what the loop held, and with no dither."""
        try:
            with one_blas_thread(), suppress(Finished):
                loop.run()
        except KeyboardInterrupt as interruption:
            if self.budget.most is not None or isinstance(interruption, Terminated):
                raise
        # As codes, since a search may have come between a player and its table.
        self.budget.listener.bench.apply(loop.held.codes)
        return tuple(self._history)
