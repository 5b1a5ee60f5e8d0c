"""The physics of the simulated antenna range. It repeats from its seed.

A reading at frequency f, time t and probe direction u is the voltage

    y = Σₙ bₙ(u, f)·wₙ(f, t) + x(f) + ν,    ν ~ CN(0, σ²),

where wₙ is element n's excitation (`weights`), bₙ its response at the probe through the room, and
x the crosstalk. With `sources`, bₙ is the sum of theirs. The noise is set against all channels in
phase at full gain, on boresight:

    σ = 10^(−snr_db/20) · Σₙ |aₙ(0, f₀)·eₙ|,

with the far-field response aₙ (`response`), the channel errors eₙ and the design frequency f₀.
Time goes as exp(+jωt), so a delay is a negative phase. The distributions and their constants are
assumptions of the model.
"""

from collections.abc import Sequence

import numpy as np

from beamhil.drivers.context import Clock
from beamhil.drivers.positioners.mounts import Mount
from beamhil.drivers.protocols import Place, Position
from beamhil.drivers.sim.antenna import SimulatedAntenna
from beamhil.drivers.sim.chip import VectorModulator
from beamhil.drivers.sim.dispersion import SimulatedDispersion
from beamhil.drivers.sim.gimbal import probe_direction
from beamhil.drivers.sim.room import SimulatedRoom
from beamhil.drivers.sim.settings import SimSettings
from beamhil.drivers.sim.sources import arrivals
from beamhil.lut.arrays.array import Array
from beamhil.lut.core.units import ComplexArray, FloatArray, from_db, to_db
from beamhil.lut.hardware.states import Codes, States

_SHIFTER_VARIANCE_FRACTION = 0.8
"""The phase shifter's part of a state's error variance. The gain stage has the rest."""
_CHANNEL_GAIN_RMS_DB = 1.0
"""Of eₙ where `[sim]` lists no gains. Where it lists no phases, they are uniform."""
_KEPT_PATHS = 32


class VirtualClock(Clock):
    def __init__(self) -> None:
        self._now_s = 0.0

    def now_s(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        self._now_s += duration_s


class SimulatedRange:
    """One board, array, chamber and positioner: the `world` of a simulated device or an emulator.

    Emulators set `codes` directly, and call `set_axes`.
    """

    def __init__(self, settings: SimSettings, array: Array, nominal: States) -> None:
        settings.check_channels(array.elements)
        self.settings = settings
        self.nominal = nominal
        self.clock = VirtualClock()
        self.position = Position(settings.probe_deg, settings.probe_elevation_deg)
        self._mount, self._axes_deg, self._co_polar = Mount(), self.position, 1.0
        self.place: Place | None = None
        """Where a scanner has the probe. Once it is set, `position` does not count."""
        self.sources = settings.sources
        self.codes = nominal.nearest(np.zeros(nominal.channels))
        self.powered = np.ones(nominal.channels, dtype=bool)

        # A stream for each effect, so that turning one on leaves the others as they were.
        *streams, self._beats = np.random.default_rng(settings.seed).spawn(9)
        channel, state, chamber, self._noise, self.chance, tuning, chip, delays = streams
        count = array.elements
        gain_db = channel.normal(0, _CHANNEL_GAIN_RMS_DB, count)
        phase_deg = channel.uniform(-180, 180, count)
        self.channel_errors = from_db(
            settings.channel_gain_db or gain_db, settings.channel_phase_deg or phase_deg
        )
        self._delay_s = channel.normal(0, settings.channel_delay_ps * 1e-12, count)
        self._drift_db = channel.normal(0, settings.channel_drift_db_per_hour, count)
        self._drift_deg = channel.normal(0, settings.channel_drift_deg_per_hour, count)
        changes = [settings.drift_db_per_hour, settings.drift_deg_per_hour]
        self._is_steady = not np.any([*changes, *self._drift_db, *self._drift_deg, *self._delay_s])
        self._chip = None if settings.chip == "stated" else VectorModulator(nominal.shape, chip)
        self._draw_states(state)
        self._dispersion = SimulatedDispersion(settings, nominal, array.frequency_hz, delays)
        self._antenna = SimulatedAntenna(settings, array, chamber, tuning)
        self.array = self._antenna.array
        self._room = SimulatedRoom(settings, self._antenna, chamber)
        self._kept: dict[object, ComplexArray] = {}

        beam = np.abs(self.response(np.zeros(1), 0.0, array.frequency_hz)[0] * self.channel_errors)
        self._beam = float(beam.sum())
        self.noise_rms = self._beam * 10 ** (-settings.snr_db / 20)
        self.channel_errors[list(settings.dead_channels)] = 0

    def weights(self, codes: Codes, frequency_hz: float | None = None) -> ComplexArray:
        """Each element's true excitation, now."""
        return self._weights(codes, (frequency_hz or self.array.frequency_hz,)).reshape(-1)

    def _weights(self, codes: Codes, frequencies_hz: Sequence[float]) -> ComplexArray:
        """At the clock's time t in hours, with a row for each frequency if they differ.

        Channel c, with gain code g and phase code p, feeds element n = wiring[c]:

            wₙ = (on_c·s_c(g, p)·γ_c(g)·η_c(p) + ℓ_c) · eₙ · dₙ
            dₙ = 10^((A + Aₙ)·t/20) · exp(j·((Φ + Φₙ)·t − 2π·(f − f₀)·τₙ))

        s is the nominal state or the chip's at f, conjugated if the phase is mirrored. γ and η are
        the state errors and ℓ the leakage (`_draw_states`). A in dB/h and Φ in rad/h are the common
        drift rates.
        The channel's own Aₙ and Φₙ, and its delay τₙ in seconds, are Gaussian with zero mean.
        """
        settings = self.settings
        channels = np.arange(self.nominal.channels)
        gain, phase = np.array(codes.gain), np.array(codes.phase)
        for stuck in settings.stuck_channels:
            gain[stuck], phase[stuck] = self._top_gain[stuck], 0
        if self._chip:
            detuning = np.asarray(frequencies_hz)[:, None] / self.array.frequency_hz
            values = self._chip.states(gain, phase, detuning)
        else:
            values = self._dispersion.stated(gain, phase, tuple(frequencies_hz))
        values = values * self._dispersion.unstated(phase, frequencies_hz)
        if settings.mirrored_phase:
            values = values.conj()
        values = values * self._gain_errors[channels, gain] * self._phase_errors[channels, phase]
        values = values * self.powered + self._leakage
        if settings.wiring is not None:
            values = values[..., np.argsort(settings.wiring)]
        if self._is_steady:
            return values * self.channel_errors
        hours = self.clock.now_s() / 3600
        offset_hz = np.asarray(frequencies_hz)[:, None] - self.array.frequency_hz
        drift = from_db(
            (settings.drift_db_per_hour + self._drift_db) * hours,
            (settings.drift_deg_per_hour + self._drift_deg) * hours
            - 360 * offset_hz * self._delay_s,
        )
        return values * self.channel_errors * drift

    def response(
        self, angle_deg: FloatArray, elevation_deg: FloatArray | float, frequency_hz: float
    ) -> ComplexArray:
        """The true manifold in free space, directions × elements."""
        return self._antenna.manifold(angle_deg, elevation_deg, np.array([frequency_hz]))[0]

    def pattern(
        self,
        codes: Codes,
        angle_deg: FloatArray,
        elevation_deg: FloatArray | float = 0.0,
        frequency_hz: float | None = None,
    ) -> ComplexArray:
        """The true pattern Σₙ aₙ·wₙ, by which tests and benchmarks judge the controller."""
        frequency_hz = frequency_hz or self.array.frequency_hz
        response = self.response(angle_deg, elevation_deg, frequency_hz)
        return response @ self.weights(codes, frequency_hz)

    def element_fields(self, frequency_hz: float) -> ComplexArray:
        """Each element's contribution bₙ·wₙ to the strongest tone, without noise."""
        tones = self._paths((frequency_hz,))[:, 0] * self.weights(self.codes, frequency_hz)
        return tones[np.abs(tones.sum(axis=1)).argmax()]

    def voltages(self, frequencies_hz: tuple[float, ...]) -> ComplexArray:
        """Without noise. Tones add in power, as a reading averages their beat, and the phase is
        the strongest one's."""
        tones = (self._paths(frequencies_hz) * self._weights(self.codes, frequencies_hz)).sum(
            axis=2
        )
        if len(tones) == 1:
            return tones[0]
        strongest = tones[np.abs(tones[:, 0]).argmax()]
        return np.linalg.norm(tones, axis=0) * np.exp(1j * np.angle(strongest))

    def noise(self, count: int) -> ComplexArray:
        """The noise of `count` readings: circular Gaussian, with σ²/2 in each of I and Q."""
        return self._noise.normal(0, self.noise_rms / np.sqrt(2), (count, 2)) @ np.array([1, 1j])

    def read(self, frequencies_hz: Sequence[float]) -> ComplexArray:
        """One noisy sweep, which takes virtual time."""
        settings, points_hz = self.settings, tuple(frequencies_hz)
        self.clock.sleep(settings.reading_s + settings.point_s * (len(points_hz) - 1))
        fields = self.voltages(points_hz) * self._co_polar
        if settings.crosstalk_db is not None:
            fields += self._beam * self._room.crosstalk(np.array(points_hz))
        return fields + self.noise(len(fields))

    def mount_on(self, mount: Mount) -> Position:
        """Gives the angles that the mount's axes have now."""
        self._mount, self._axes_deg = mount, Position(*mount.axes_deg(self.position)[0].tolist())
        return self._axes_deg

    def set_axes(self, axes_deg: Position) -> None:
        self._axes_deg, self.position = axes_deg, probe_direction(self._mount, *axes_deg)
        if self._mount.rolls and not self.settings.probe_rolls:
            self._co_polar = float(np.cos(np.radians(axes_deg[1])))

    def turn_to(self, axes_deg: Position) -> None:
        """Move both axes at once. It takes the longer travel over the speed, and then settles."""
        here_deg = self.position if self._mount.is_plain else self._axes_deg
        travel_deg = max(abs(a - b) for a, b in zip(axes_deg, here_deg, strict=True))
        if travel_deg:
            travel_s = travel_deg / self.settings.turntable_deg_per_s
            self.clock.sleep(travel_s + self.settings.turntable_settle_s)
        self.set_axes(axes_deg)

    def _paths(self, frequencies_hz: tuple[float, ...]) -> ComplexArray:
        """bₙ, tones × frequencies × elements."""
        if self.sources is None or self.place:
            return self._paths_to(self.place or self.position, frequencies_hz)[None]
        start = self.settings.probe_deg, self.settings.probe_elevation_deg
        turned_deg = np.subtract(self.position, start)
        tones = {0: np.zeros((len(frequencies_hz), self.array.elements), dtype=complex)}
        for tone, at, voltage in arrivals(self.sources, self.clock.now_s(), self._beats):
            paths = voltage * self._paths_to(Position(*(turned_deg + at)), frequencies_hz)
            tones[tone] = tones.get(tone, 0) + paths
        return np.array([*tones.values()])

    def _paths_to(self, at: Position | Place, frequencies_hz: tuple[float, ...]) -> ComplexArray:
        """They are kept, since most readings follow one like them."""
        key = type(at), at, frequencies_hz
        if key not in self._kept:
            if len(self._kept) == _KEPT_PATHS:
                self._kept.clear()
            self._kept[key] = self._room.at_probe(at, np.array(frequencies_hz))
        return self._kept[key]

    def _draw_states(self, random: np.random.Generator) -> None:
        """Draw η for each phase code, γ for each gain code and ℓ for each channel.

        η and γ are Gaussian in dB and in degrees, with variances that sum to the squares of
        `state_error_db` and `state_error_deg`. γ also shifts the phase by κ·(dB below full gain),
        where κ is `phase_per_gain_deg_per_db` with a spread of 30 % rms between channels. ℓ has
        the level `leakage_db` and a uniform phase. With no state errors, κ and ℓ are zero too.
        """
        settings, nominal = self.settings.state_errors(), self.nominal
        channels = np.arange(nominal.channels)

        def errors(steps: int, fraction: float) -> ComplexArray:
            draws = random.normal(0, np.sqrt(fraction), (2, nominal.channels, steps))
            return from_db(draws[0] * settings.state_error_db, draws[1] * settings.state_error_deg)

        self._top_gain = (self._chip or nominal).top_gain
        self._phase_errors = errors(nominal.phase_steps, _SHIFTER_VARIANCE_FRACTION)
        self._gain_errors = errors(nominal.gain_steps, 1 - _SHIFTER_VARIANCE_FRACTION)
        # Full gain is the state against which a gain stage's steps are defined.
        self._gain_errors[channels, self._top_gain] = 1
        self._leakage = np.zeros(nominal.channels, dtype=complex)
        if settings.state_error_db or settings.state_error_deg or self._chip:
            gain_db = to_db(nominal.values[:, :, 0])
            if self._chip:
                gains = np.arange(nominal.gain_steps)[:, None]
                gain_db = to_db(self._chip.states(gains, 0 * gains, np.ones(1))).T
            below_top_db = gain_db.max(axis=1, keepdims=True) - gain_db
            slope = settings.phase_per_gain_deg_per_db * random.normal(1, 0.3, (len(channels), 1))
            self._gain_errors *= from_db(0.0, slope * below_top_db)
            self._leakage = from_db(settings.leakage_db, random.uniform(-180, 180, len(channels)))
