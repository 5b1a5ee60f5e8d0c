"""A signal generator, and what a scalar receiver gets from it through the array."""

import numpy as np

from beamhil.drivers.emulators.scpi import ScpiDevice, clamped, one_of, ranged, switch
from beamhil.drivers.emulators.vna.channel import top_hz
from beamhil.drivers.sim.world import SimulatedRange

_OWN_SOURCE_DBM = -20.0
_LOSS_DB = 20.0
_MODULATION_DB = 3.0
_MODULATIONS = ("AM", "FM", "PM", "PULM", "IQ")
# What the user's list, sweep and references hold.
_LISTED_HZ, _LISTED_DBM = 1e9, -50.0
_REFERENCE_HZ, _REFERENCE_DBM = 5e6, -7.0
DBUV_OF_0_DBM = 106.99


class GeneratorEmulator(ScpiDevice):
    """A Keysight has one switch for all its modulations, and references. An R&S has neither."""

    def __init__(self, world: SimulatedRange, dialect: str = "keysight") -> None:
        is_rohde = dialect == "rs"
        maker = "Rohde&Schwarz,SMW200A" if is_rohde else "Keysight Technologies,N5183B"
        super().__init__(f"{maker},EMULATED,B.01.86")
        frequency, power = "[SOURce:]FREQuency", "[SOURce:]POWer"
        self.setting(f"{frequency}[:CW]", "frequency_hz", 1e9, ranged(9e3, top_hz(world)))
        self.setting(power, "level", -110.0, clamped(-130.0, 18.0))
        self.setting("OUTPut[:STATe]", "output", False, switch)
        self.leftover(f"{frequency}:MODE", "frequency_mode", "LIST", "CW", one_of("CW", "LIST"))
        self.leftover(f"{power}:MODE", "power_mode", "LIST", "FIX", one_of("FIXed", "LIST"))
        self.leftover(f"{frequency}:OFFSet", "offset_hz", 7e6, 0.0, ranged(-1e11, 1e11))
        self.leftover(f"{frequency}:MULTiplier", "multiplier", 2.0, 1.0, ranged(1e-3, 1e3))
        self.leftover(f"{power}:OFFSet", "offset_db", -6.0, 0.0, ranged(-200, 200))
        self.leftover("UNIT:POWer", "unit", "DBUV", "DBM", one_of("DBM", "DBUV"))
        switches = {"OUTPut:MODulation[:STATe]": "modulation"}
        switches[f"{frequency}:REFerence:STATe"] = "frequency_reference"
        switches[f"{power}:REFerence:STATe"] = "power_reference"
        if is_rohde:
            switches = {f"[SOURce:]{kind}:STATe": kind for kind in _MODULATIONS}
        for header, name in switches.items():
            self.leftover(header, name, True, False, switch)

    @property
    def radiating(self) -> bool:
        return bool(self.state["output"])

    def tone(self) -> tuple[float, float]:
        """What really comes out: the frequency, and the carrier's level in dBm."""
        state, is_left = self.state, self.is_left
        frequency_hz = (state["frequency_hz"] - state["offset_hz"]) / state["multiplier"]
        frequency_hz += _REFERENCE_HZ * is_left("frequency_reference")
        level_dbm = state["level"] - state["offset_db"] - DBUV_OF_0_DBM * is_left("unit")
        level_dbm += _REFERENCE_DBM * is_left("power_reference")
        level_dbm = _LISTED_DBM if is_left("power_mode") else level_dbm
        level_dbm -= _MODULATION_DB * sum(map(is_left, ("modulation", *_MODULATIONS)))
        return (
            _LISTED_HZ if is_left("frequency_mode") else frequency_hz,
            level_dbm if state["output"] else -np.inf,
        )


Source = GeneratorEmulator | None
"""`None` is the user's own source, which is always on, `source_error_hz` off frequency."""


class ScalarEmulator(ScpiDevice):
    def __init__(self, identity: str, world: SimulatedRange, generator: Source) -> None:
        super().__init__(identity)
        self.world = world
        self.generator = generator
        self.source_error_hz = 0.0
        self.setting("INITiate#:CONTinuous", "continuous", True, switch)

    def tone(self, tuned_hz: float) -> tuple[float, float]:
        """The source's frequency, and its level in dBm."""
        if self.generator is None:
            return tuned_hz + self.source_error_hz, _OWN_SOURCE_DBM
        return self.generator.tone()

    def received_mw(self, frequency_hz: float, source_dbm: float) -> float:
        """`sim.snr_db` holds with the source at the user's own level."""
        world = self.world
        world.clock.sleep(world.settings.reading_s)
        field = world.voltages((frequency_hz,))[0]
        voltage = field * 10 ** ((source_dbm - _OWN_SOURCE_DBM) / 20) + world.noise(1)[0]
        scale_mw = 10 ** ((_OWN_SOURCE_DBM - _LOSS_DB) / 10) / world.array.elements**2
        return max(float(abs(voltage) ** 2 * scale_mw), 1e-30)
