"""The CN0566 kit's own receiver: its LO, its two mixers and a two-channel Pluto.

The LO lies above the signal, so a source at `f` appears at `LO - f - IF` in the Pluto's samples.
A spur of the Pluto's own stays where it is when the LO moves, which tells the two apart.
"""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from beamhil.drivers.boards.cn0566 import SHARED_HALVES, SHARED_URI
from beamhil.drivers.context import Context
from beamhil.drivers.links.iio import IIOD_PORT, TimeoutS, iio_uri
from beamhil.drivers.links.link import or_close, persistently
from beamhil.drivers.links.tcp import split_address
from beamhil.drivers.receivers.cn0566_lo import MOST_LO_HZ, PhaserLo
from beamhil.drivers.receivers.pluto import OWN_TONE_HZ, TONE_HZ, Pluto
from beamhil.drivers.receivers.pluto_spectrum import Spectrum
from beamhil.lut.core.errors import InputError, TransientBenchError
from beamhil.lut.core.schema import Schema
from beamhil.lut.core.units import ComplexArray, hz_text

BAND_HZ = (9.9e9, 10.8e9)
"""The kit is made for 10.0 to 10.5 GHz, and its HB100 source may be as high as 10.7 GHz."""
IF_HZ = 2_200_000_000
"""As in the kit's examples. Retuning moves the offset between the halves, so it is avoided."""
LOW_IF_HZ = 1_890_000_000
"""For the top of the band, where the LO cannot reach `IF_HZ`. The production test uses 1.9 GHz."""
_PLUTO_PORT = 50901
_FOLLOW_HZ = 1e6
"""How far the source may drift before the LO follows it."""
_FARTHEST_HZ = 30e6
"""A tone farther than this from the nominal frequency is another source. Empirical."""
_DRIFT_HZ = 100e3
"""How far a source may move between captures and still be taken for the same tone. Empirical."""
_OWN_TONE_ERROR_HZ = 5e3
"""The Pluto's two synthesisers may each be a millionth off."""
_SPUR_GROWTH = 4.0
_NUDGE_HZ = 1.7e6
"""The move of the LO that shows whether a tone is a source."""
_MIDDLE_HZ = 4.5e6
"""Half way from DC to the edge of the samples' band."""
_SHIFTS_HZ = (0.0, 0.5e6, -0.5e6, 1e6, -1e6)
"""From `TONE_HZ`, the places for a source. It takes the first that is clear of spurs."""
_SEARCH_STEP_HZ = 7e6
_DROPOUT_READINGS = 50
"""Readings with no tone at all before the user is told."""


class PhaserReceiverSettings(Schema):
    address: str | None = None
    """The Pluto. Absent: port 50901 of the board's address, where the kit forwards it."""
    timeout_s: TimeoutS = 5.0
    gain_db: Annotated[int, Field(ge=-3, le=71)] = 10
    """Stored calibrations and gain standards hold levels at this gain, so its default is fixed."""
    samples: Annotated[int, Field(ge=256, le=2**20)] = 1024
    source: Literal["external", "out1", "out2"] = "external"
    """A free-running source such as the kit's HB100, or an antenna on one of its outputs."""
    source_gain_db: Annotated[float, Field(ge=-88, le=0)] = -10.0
    """The Pluto's transmit gain, for `out1` and `out2`."""

    @property
    def radiates(self) -> bool:
        return self.source != "external"


def pluto_uri(address: str | None, kit_uri: str) -> str:
    """Where the Pluto is, given the receiver's `address` and the board's."""
    if address is not None and (uri := iio_uri(address, "receiver.address")) != kit_uri:
        return uri
    peer = kit_uri.startswith("ip:") and split_address(kit_uri.removeprefix("ip:"), IIOD_PORT)
    if not peer:
        raise InputError(
            f"receiver.address is missing, and the board's ({kit_uri}) is not on a network. "
            "Add the Pluto's own address."
        )
    return f"ip:[{peer[0]}]:{_PLUTO_PORT}" if ":" in peer[0] else f"ip:{peer[0]}:{_PLUTO_PORT}"


class PhaserReceiver:
    """A reading is the magnitude of the tone in the sum of the two halves, where 1 is full scale.

    Each capture starts at a phase of its own, so readings have none. The offset between the two
    halves is part of what calibration measures.
    """

    Settings = PhaserReceiverSettings
    power_only = True
    needs_board = True

    def __init__(self, settings: PhaserReceiverSettings, context: Context) -> None:
        kit_uri: str = context.shared(SHARED_URI, _no_kit)
        self._settings = settings
        self.halves: tuple[int, ...] = context.shared(SHARED_HALVES, tuple)
        self._lo = PhaserLo(kit_uri, context, settings.timeout_s, settings.source == "out1")
        uri = pluto_uri(settings.address, kit_uri)
        self._pluto = Pluto(
            uri, context.log, settings.timeout_s, settings.gain_db, settings.samples
        )
        self._source_hz: dict[float, float] = {}
        self._readings_without_tone = 0
        self._spurs: list[tuple[float, float]] = []
        """Each one's frequency in the samples, and its power."""
        self._own_tone_hz = OWN_TONE_HZ
        self._zero_hz = self._clear_hz = 0.0
        """The frequency that the LO puts at DC, and the distance from a spur that is clear."""
        self._if_hz, self._reached_hz = IF_HZ, MOST_LO_HZ
        with or_close(self.close):
            persistently(self._lo.open)
            self.identity = f"Analog Devices,CN0566 Pluto,{persistently(self._pluto.open)}"
            # One IF serves the whole project, whichever of its frequencies this session reads.
            named_hz = (context.array.frequency_hz, *context.frequencies_hz)
            top_hz = max((hz for hz in named_hz if hz <= BAND_HZ[1]), default=0.0)
            persistently(lambda: self._choose_if(top_hz + self._headroom_hz))

    def read(self, frequencies_hz: Sequence[float]) -> ComplexArray:
        return np.array([abs(own.sum()) for own in self._halves(frequencies_hz)], dtype=complex)

    def read_halves(self, frequency_hz: float) -> ComplexArray:
        """The voltages at the Pluto's two inputs, from one capture."""
        return self._halves([frequency_hz])[0]

    def _halves(self, frequencies_hz: Sequence[float]) -> list[ComplexArray]:
        """The LO lies above the signal, so the mixers conjugate it."""
        for frequency_hz in frequencies_hz:
            if not BAND_HZ[0] <= frequency_hz <= BAND_HZ[1]:
                raise InputError(
                    f"The CN0566 cannot receive {hz_text(frequency_hz)}. Keep frequencies between "
                    f"{hz_text(BAND_HZ[0])} and {hz_text(BAND_HZ[1])}."
                )
        self._require_reach(max(frequencies_hz, default=0.0) + self._headroom_hz)
        if self._settings.source == "external":
            return [self._tone(f).conj() for f in frequencies_hz]
        self._pluto.transmit(self._settings.source_gain_db)
        return [self._own_tone(f).conj() for f in frequencies_hz]

    def find_source(self) -> float | None:
        """The frequency of the strongest external source in the kit's band, if there is one.

        The part that needs a retuning is searched only if the rest has none.
        """
        if self._settings.source != "external":
            return None

        def search(zero_hz: float) -> tuple[float, float] | None:
            self._require_reach(zero_hz + _NUDGE_HZ)
            if not self._lo.tune(zero_hz + self._if_hz):
                return None
            spectrum = self._capture(zero_hz)
            tone_hz = self._moving_tone(spectrum)
            return None if tone_hz is None else (spectrum.power(tone_hz), zero_hz - tone_hz)

        detected: list[tuple[float, float]] = []
        for zero_hz in (np.arange(*BAND_HZ, _SEARCH_STEP_HZ) + TONE_HZ).tolist():
            if detected and not persistently(partial(self._reaches, zero_hz + _NUDGE_HZ)):
                break
            if found := persistently(partial(search, zero_hz)):
                detected.append(found)
        return max(detected)[1] if detected else None

    def close(self) -> None:
        try:
            self._pluto.close()
        finally:
            self._lo.close()

    @property
    def _headroom_hz(self) -> float:
        """How far above a source the LO may be asked to put DC."""
        is_external = self._settings.source == "external"
        return TONE_HZ + is_external * (max(_SHIFTS_HZ) + _NUDGE_HZ)

    def _reaches(self, zero_hz: float) -> bool:
        """Whether the present IF can stay. Beyond the LO's specified range, its lock decides."""
        lo_hz = zero_hz + self._if_hz
        if self._if_hz == LOW_IF_HZ or lo_hz <= self._reached_hz:
            return True
        if self._lo.tune(lo_hz):
            self._reached_hz = lo_hz
        return lo_hz <= self._reached_hz

    def _require_reach(self, zero_hz: float) -> None:
        if not self._reaches(zero_hz):
            self._choose_if(zero_hz)

    def _choose_if(self, zero_hz: float) -> None:
        if_hz = self._if_hz if self._reaches(zero_hz) else LOW_IF_HZ
        found_hz = self._pluto.tuned_hz()
        # Any other tuning is that of a restart or another program, which ended the calibration.
        was_low = abs(found_hz - LOW_IF_HZ) < _OWN_TONE_ERROR_HZ
        if was_low != (if_hz == LOW_IF_HZ):
            why = "reaches this project's frequencies"
            why = why if was_low else f"does not reach {hz_text(zero_hz + IF_HZ)}"
            warnings.warn(
                f"The CN0566's LO {why}, so its IF is retuned from {hz_text(found_hz)} to "
                f"{hz_text(if_hz)}. That moves the offset between the array's halves: earlier "
                "calibrations and readings no longer hold. Calibrate again.",
                stacklevel=1,
            )
        self._if_hz, self._spurs = if_hz, []
        self._pluto.tune(if_hz)

    def _own_tone(self, frequency_hz: float) -> ComplexArray:
        """The kit's own source comes from the same LO, so it is only where the LO puts it."""
        spectrum = self._capture(frequency_hz + TONE_HZ)
        near_hz = [hz for hz in spectrum.tones_hz if abs(hz - OWN_TONE_HZ) < _OWN_TONE_ERROR_HZ]
        self._own_tone_hz = near_hz[0] if near_hz else self._own_tone_hz
        return spectrum.phasors(self._own_tone_hz)

    def _tone(self, frequency_hz: float) -> ComplexArray:
        spectrum, tone_hz = self._follow(frequency_hz)
        if not self._is_clear(tone_hz):
            spectrum, tone_hz = self._follow(frequency_hz)
        if frequency_hz not in self._source_hz:
            self._note_dropout(frequency_hz)
        return spectrum.phasors(tone_hz)

    def _follow(self, frequency_hz: float) -> tuple[Spectrum, float]:
        """A capture, and where the source is in it."""
        known_hz = self._source_hz.get(frequency_hz)
        zero_hz = self._zero_for(known_hz or frequency_hz)
        self._require_reach(zero_hz + _NUDGE_HZ)
        spectrum = self._capture(zero_hz)
        strongest_hz = self._without_spurs(spectrum)[:1]
        stays = known_hz and _is_among(zero_hz - known_hz, strongest_hz, spectrum, _DRIFT_HZ)
        tone_hz = strongest_hz[0] if stays else self._moving_tone(spectrum)
        if tone_hz is not None and abs(zero_hz - tone_hz - frequency_hz) < _FARTHEST_HZ:
            self._source_hz[frequency_hz] = zero_hz - tone_hz
        # In a null, the largest bin would be noise. The tone is where it was last detected.
        return spectrum, zero_hz - self._source_hz.get(frequency_hz, frequency_hz)

    def _moving_tone(self, spectrum: Spectrum) -> float | None:
        """The strongest tone of the last capture that moves with the LO. Spurs are noted."""
        if not (tones_hz := self._without_spurs(spectrum)):
            return None
        # Away from DC and from the band's edges, so that the strongest stays in sight.
        outwards = abs(tones_hz[0]) < _MIDDLE_HZ
        nudge_hz = _NUDGE_HZ if outwards == (tones_hz[0] > 0) else -_NUDGE_HZ
        after = self._capture(self._zero_hz + nudge_hz)
        stayed_hz = [hz for hz in after.tones_hz if _is_among(hz, tones_hz, after)]
        self._spurs += [(hz, after.power(hz)) for hz in stayed_hz]
        others_hz = self._without_spurs(after)
        moved = (hz for hz in tones_hz if _is_among(hz + nudge_hz, others_hz, after, _DRIFT_HZ))
        return next(moved, None)

    def _without_spurs(self, spectrum: Spectrum) -> list[float]:
        """A tone that is much stronger than the spur in its place may be the source too."""
        return [
            hz
            for hz in spectrum.tones_hz
            if not any(
                _is_among(hz, [spur_hz], spectrum) and spectrum.power(hz) < _SPUR_GROWTH * power
                for spur_hz, power in self._spurs
            )
        ]

    def _is_clear(self, tone_hz: float) -> bool:
        return all(abs(tone_hz - spur_hz) > self._clear_hz for spur_hz, _ in self._spurs)

    def _zero_for(self, source_hz: float) -> float:
        """A tuning with this source near `TONE_HZ` and clear of spurs. The present one is kept.

        At the end of the LO's reach the source goes to the other side of DC, to spare a retuning.
        """
        is_at_end = (
            self._if_hz == IF_HZ and source_hz + self._headroom_hz + IF_HZ > self._reached_hz
        )
        present_hz = self._zero_hz - source_hz
        off_hz = (abs(present_hz) if is_at_end else present_hz) - TONE_HZ
        if abs(off_hz) <= _FOLLOW_HZ and self._is_clear(present_hz):
            return self._zero_hz
        usual_hz, other_hz = (source_hz + self._clear_place(side) for side in (1, -1))
        if not self._reaches(usual_hz + _NUDGE_HZ) and self._reaches(other_hz + _NUDGE_HZ):
            return other_hz
        return min(usual_hz, MOST_LO_HZ - LOW_IF_HZ - _NUDGE_HZ)

    def _clear_place(self, side: int) -> float:
        places_hz = [side * (TONE_HZ + shift_hz) for shift_hz in _SHIFTS_HZ]
        return next(filter(self._is_clear, places_hz), places_hz[0])

    def _note_dropout(self, frequency_hz: float) -> None:
        self._readings_without_tone += 1
        if self._readings_without_tone == _DROPOUT_READINGS:
            warnings.warn(
                f"The CN0566 hears no source near {hz_text(frequency_hz)}. `beamhil doctor` "
                "searches for it.",
                stacklevel=1,
            )

    def _capture(self, zero_hz: float) -> Spectrum:
        """Samples in which a source at `f` is at `zero_hz - f`."""
        self._zero_hz = zero_hz
        lo_hz = zero_hz + self._if_hz
        if not self._lo.tune(lo_hz):
            raise TransientBenchError(
                f"The CN0566's LO does not lock at {hz_text(lo_hz)}: its tuning voltage "
                "is at an end of its range. Check the kit's 5 V supply, or use a lower frequency."
            )
        spectrum = self._pluto.capture()
        self._clear_hz = spectrum.lobe_hz + _DRIFT_HZ
        return spectrum


def _is_among(
    tone_hz: float, others_hz: list[float], spectrum: Spectrum, drift_hz: float = 0.0
) -> bool:
    return any(abs(tone_hz - other_hz) < spectrum.lobe_hz / 2 + drift_hz for other_hz in others_hz)


def _no_kit() -> str:
    raise InputError(
        'receiver.driver = "cn0566" finds the kit at the board\'s address. Set board.driver = '
        '"cn0566" too.'
    )
