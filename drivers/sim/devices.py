"""The simulated bench as one more board, receiver and positioner."""

import math
from collections.abc import Sequence

from beamhil.drivers.boards.wiring import PairWiringSettings
from beamhil.drivers.context import Context
from beamhil.drivers.positioners.settings import MotorSettings, RotationDeg
from beamhil.drivers.protocols import CENTRE, Place, Position
from beamhil.drivers.scanners.settings import ScannerSettings
from beamhil.drivers.sim.harness import Harness
from beamhil.drivers.sim.settings import SimSettings, SimSource
from beamhil.drivers.sim.world import SimulatedRange
from beamhil.lut.core.errors import TransientBenchError
from beamhil.lut.core.schema import Schema
from beamhil.lut.core.units import ComplexArray
from beamhil.lut.hardware.states import Codes


def world_of(context: Context) -> SimulatedRange:
    """The one range that a bench's simulated devices share."""
    return context.shared(
        "sim", lambda: SimulatedRange(context.sim or SimSettings(), context.array, context.states)
    )


class _SimDevice:
    simulated = True

    class Settings(Schema):
        address: str | None = None
        """Ignored, so that going back to the simulator changes only the `driver` line."""

    def __init__(self, settings: Settings, context: Context) -> None:
        self.world = world_of(context)
        """The truth, for tests and benchmarks."""

    @property
    def identity(self) -> str:
        return f"beamhil,{type(self).__name__},seed {self.world.settings.seed}"

    def close(self) -> None:
        """Nothing radiates or moves between calls."""


class SimBoard(_SimDevice):
    class Settings(PairWiringSettings, _SimDevice.Settings):
        """A real board's wiring. As behind `sim serve`, a pair's halves are wired as stated."""

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        self._wiring, self._harness = settings, Harness(self.world, settings)

    def apply(self, codes: Codes) -> None:
        self.world.clock.sleep(self.world.settings.load_s)
        if self._wiring.channel_map or self._wiring.mirror_phase:
            self._harness.drive_all(self._wiring.by_channel(codes, self.world.nominal))
        else:
            self.world.nominal.check(codes)
            self.world.codes = codes


class SimReceiver(_SimDevice):
    power_only = False
    radiates = False

    def __init__(self, settings: _SimDevice.Settings, context: Context) -> None:
        super().__init__(settings, context)
        context.clock = self.world.clock

    def read(self, frequencies_hz: Sequence[float]) -> ComplexArray:
        world = self.world
        if world.settings.fault_rate and world.chance.random() < world.settings.fault_rate:
            raise TransientBenchError("The simulated receiver timed out.")
        return world.read(frequencies_hz)

    def place_sources(self, sources: Sequence[SimSource]) -> None:
        """As a person carries them about a real room."""
        self.world.sources = tuple(sources)


class SimPositioner(_SimDevice):
    class Settings(MotorSettings, _SimDevice.Settings):
        """A motor's keys, of which the mount, the soft limits and the speed count.

        Unstated limits are open. The simulated axes turn exactly, so the rest changes nothing.
        """

        min_deg: RotationDeg = -math.inf
        max_deg: RotationDeg = math.inf
        min_elevation_deg: RotationDeg = -math.inf
        max_elevation_deg: RotationDeg = math.inf

    def __init__(self, settings: _SimDevice.Settings, context: Context) -> None:
        super().__init__(settings, context)
        self._motion = settings if isinstance(settings, self.Settings) else self.Settings()
        speed, sim = self._motion.speed_deg_per_s, self.world.settings
        self.world.mount_on(self._motion.mounting)
        # `[sim]` states the truth, so its own speed comes first, as in a dry run.
        if speed and "turntable_deg_per_s" not in sim.model_fields_set:
            self.world.settings = sim.model_copy(update={"turntable_deg_per_s": speed})

    def move(self, target: Position) -> Position:
        self.world.turn_to(Position(*self._motion.check(target)))
        return target

    def stop(self) -> None:
        """A simulated move is over when `move` returns."""


class SimScanner(_SimDevice):
    class Settings(ScannerSettings, _SimDevice.Settings):
        """A motor's keys, of which the soft limits, the speed and the time to settle count."""

    def __init__(self, settings: _SimDevice.Settings, context: Context) -> None:
        super().__init__(settings, context)
        self._motion = settings if isinstance(settings, self.Settings) else self.Settings()
        self.world.place = self.world.place or CENTRE

    def move(self, target: Place) -> Place:
        self._motion.check(target)
        if travel_mm := math.dist(target, self.world.place or CENTRE):
            self.world.clock.sleep(travel_mm / self._motion.speed_mm_per_s + self._motion.settle_s)
        self.world.place = Place(*target)
        return self.world.place

    def stop(self) -> None:
        """A simulated move is over when `move` returns."""
