"""One or more ADAR1000 beamformer chips behind one iiod, receiving or transmitting."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from beamhil.drivers.boards.adar1000_checks import doubts, doubts_of_others
from beamhil.drivers.boards.adar1000_chip import Chip, State
from beamhil.drivers.boards.adar1000_settings import (
    Adar1000Settings,
    BeamformerSettings,
    require_adar1000_states,
)
from beamhil.drivers.context import Context
from beamhil.drivers.links.iio import IioLink, iio_uri, label_of, pick_devices
from beamhil.drivers.links.iio_settings import FoundSettings
from beamhil.drivers.links.link import or_close, persistently
from beamhil.lut.core.errors import BenchError, InputError, TransientBenchError
from beamhil.lut.hardware.parts.adar1000 import BEAM_POSITIONS, CHANNELS_PER_CHIP, PHASE_STEPS
from beamhil.lut.hardware.states import Codes

_GATES_AFTER_RESET = (
    " A reset puts 0 V on its amplifiers' gates: switch their supply off, then go through the "
    "board's power-up sequence."
)


class Adar1000Board:
    """Writes only what changed, and latches each changed chip once.

    A receive beam stays loaded after `close`. Transmit channels come on with the first beam and
    go off in `close`. The chips are never reset: with the amplifiers powered, the 0 V that a
    reset puts on their gates could destroy them.
    """

    Settings: type[BeamformerSettings] = Adar1000Settings
    beam_positions = BEAM_POSITIONS
    writes_per_channel = 143 / 64
    _title = "ADAR1000"

    @staticmethod
    def default_part(settings: BeamformerSettings) -> dict[str, Any]:
        return {"part": "adar1000"}

    def __init__(self, settings: Adar1000Settings, context: Context) -> None:
        require_adar1000_states(context.states)
        self._settings, self._states, self._mode = settings, context.states, context.mode
        self._check_mode()
        self._channels = settings.board_channels(context.states.channels)
        uri = iio_uri(settings.address, "board.address")
        self._link = IioLink("board", uri, context.log, settings.timeout_s, self._forget)
        self._found = FoundSettings(self._link)
        self._labels: list[str] = []
        self._brought_up: set[int] = set()
        self._lapsed: set[int] = set()
        """Chips that lost their set-up during the run, until they have all of it again."""
        self._may_radiate: set[int] = set()
        self._chips: list[Chip] = []
        self._stored: dict[Codes, int] = {}
        self._next_position = 0
        self._transmitting = False
        with or_close(self.close), or_close(lambda: persistently(self._mute_the_rest)):
            for doubt in persistently(self._open):
                warnings.warn(doubt, stacklevel=1)

    @property
    def identity(self) -> str:
        return f"Analog Devices,{self._title},{' '.join(self._labels)}"

    def apply(self, codes: Codes) -> None:
        by_chip = self._by_chip(codes)
        with self._connected() as chips:
            if self._settings.beam_ram and codes not in self._stored:
                self._store(codes, self._next_position)
            for chip, states in zip(chips, by_chip, strict=True):
                if codes in self._stored:
                    chip.recall(self._stored[codes])
                else:
                    chip.write(states)
            # Latching last keeps the time for which the chips disagree short.
            for chip in chips:
                chip.latch()
            if self._settings.read_back and (held := self.read_back()) != codes:
                raise TransientBenchError(_mismatch(codes, held))
            if self._mode == "tx" and not self._transmitting:
                self._may_radiate = set(range(len(chips)))
                for chip in chips:
                    chip.start_transmitting()
                self._transmitting = True

    def store_beams(self, beams: Sequence[Codes]) -> None:
        """Load beam RAM from position 0. `apply` then recalls these beams from there."""
        if len(beams) > BEAM_POSITIONS:
            raise InputError(
                f"The ADAR1000's RAM holds {BEAM_POSITIONS} beams, not {len(beams)}. Store fewer."
            )
        for codes in beams:
            self._states.check(codes)
        with self._connected():
            for position, codes in enumerate(beams):
                self._store(codes, position)

    def read_back(self) -> Codes:
        """The codes in the chips' registers or RAM. That they were latched cannot be read."""
        with self._connected() as chips:
            places = (divmod(channel, CHANNELS_PER_CHIP) for channel in self._channels)
            held = [chips[k].read_back(c) for k, c in places]
        phases = [self._settings.mirrored(phase, PHASE_STEPS) for _, phase in held]
        return Codes.of([gain for gain, _ in held], phases)

    def close(self) -> None:
        may_radiate, self._may_radiate = self._may_radiate, set()
        try:
            with ExitStack() as stack:
                for k in sorted(may_radiate):
                    stack.callback(self._stop_transmitting, k)
            self._found.put_back()
        finally:
            self._link.close()

    def _check_mode(self) -> None:
        if self._settings.bias_v and self._mode != "tx":
            raise InputError('board.pa_bias_on_v is for transmitting. Add mode = "tx" to [board].')

    def _prepare(self, iio_context: Any, chip: Chip) -> None:
        """Ready a chip that is met for the first time."""
        if self._settings.lna_self_bias and self._mode == "rx":
            chip.configure(lna_bias_out_enable=0)
        chip.bring_up(self._found)

    def _forget(self) -> None:
        self._chips, self._stored, self._next_position, self._transmitting = [], {}, 0, False

    def _open(self) -> list[str]:
        with self._connected() as chips, self._link.exchange() as iio_context:
            others = [one for one in _adar1000s(iio_context) if label_of(one) not in self._labels]
            return [
                *doubts(chips, self._mode, sets_gates=self._settings.bias_v is not None),
                *doubts_of_others(self._link, others, self._mode),
            ]

    @contextmanager
    def _connected(self) -> Iterator[list[Chip]]:
        with self._link.exchange() as iio_context:
            if not self._chips:
                self._chips = self._find_chips(iio_context)
                self._labels = [chip.label for chip in self._chips]
                if self._settings.bias_v:
                    # However this ends, the gates end pinched off.
                    self._may_radiate = set(range(len(self._chips)))
                for k, chip in enumerate(self._chips):
                    self._ensure_up(iio_context, k, chip)
                    chip.use_ram(self._settings.beam_ram)
            yield self._chips

    def _find_chips(self, iio_context: Any) -> list[Chip]:
        found = _adar1000s(iio_context)
        needed = max(self._channels) // CHANNELS_PER_CHIP + 1
        wanted = self._settings.chips
        devices = pick_devices(self._link, found, wanted, needed, "board.chips", "ADAR1000 chips")
        if self._labels and self._labels != [label_of(device) for device in devices]:
            raise BenchError(f"Another board has taken the address {self._link.uri}.")
        places = [divmod(channel, CHANNELS_PER_CHIP) for channel in self._channels]
        bias_v = self._settings.bias_v
        chips = [
            Chip(self._link, device, self._mode, [c for on, c in places if on == k], bias_v)
            for k, device in enumerate(devices)
        ]
        for chip in chips:
            chip.gates.have_amplifiers = self._settings.has_amplifiers
            chip.gates.trusts_registers = not self._settings.has_amplifiers
        return chips

    def _ensure_up(self, iio_context: Any, k: int, chip: Chip) -> None:
        gates = chip.gates
        if k in self._brought_up and k not in self._lapsed:
            if chip.is_up():
                return
            if self._mode == "tx" or (
                gates.follow_ram and not (gates.trusts_registers or gates.are_as_reset)
            ):
                raise BenchError(
                    f"{chip.label} has been reset or has lost power, so its amplifiers' bias is "
                    "unknown. Go through the board's power-up sequence, then start again."
                )
            self._lapsed.add(k)
        # If such a chip follows its bias RAM, a reset has put 0 V on its gates already.
        gates.trusts_registers |= k in self._lapsed
        self._prepare(iio_context, chip)
        if not chip.is_up():
            raise BenchError(
                f"{chip.label} at {self._link.uri} does not keep what is written to it. Check "
                "that the chip has power, and check its SPI cable and address pins."
            )
        self._brought_up.add(k)
        if k in self._lapsed:
            self._lapsed.remove(k)
            warnings.warn(
                f"{chip.label} was reset or lost power, and has been set up again. Its gain may "
                "have changed." + _GATES_AFTER_RESET * gates.have_amplifiers,
                stacklevel=1,
            )

    def _mute_the_rest(self) -> None:
        """After a failed opening, silence what a last user left sending and `close` would not."""
        if rest := set(range(len(self._labels))) - self._brought_up - self._may_radiate:
            with self._link.exchange() as iio_context:
                chips = self._chips or self._find_chips(iio_context)
                for k in sorted(rest):
                    chips[k].mute()

    def _stop_transmitting(self, k: int) -> None:
        def switch_off() -> None:
            # No check of any chip's health may stand between here and switching off.
            with self._link.exchange() as iio_context:
                (self._chips or self._find_chips(iio_context))[k].stop_transmitting()

        try:
            persistently(switch_off)
        except BenchError as error:
            raise BenchError(
                f"{self._labels[k]} MAY STILL BE TRANSMITTING: switch it off by hand. {error}"
            ) from error

    def _by_chip(self, codes: Codes) -> list[dict[int, State]]:
        """Each chip's part of a beam, by its own channel numbers."""
        by_chip: list[dict[int, State]] = [{} for _ in self._labels]
        for channel, state in self._settings.by_channel(codes, self._states).items():
            k, c = divmod(channel, CHANNELS_PER_CHIP)
            by_chip[k][c] = state
        return by_chip

    def _store(self, codes: Codes, position: int) -> None:
        self._stored = {beam: at for beam, at in self._stored.items() if at != position}
        for chip, states in zip(self._chips, self._by_chip(codes), strict=True):
            chip.store(position, states)
        self._stored[codes] = position
        self._next_position = (position + 1) % BEAM_POSITIONS


def _adar1000s(iio_context: Any) -> list[Any]:
    return [device for device in iio_context.devices if "rx_load_spi" in device.attrs]


def _mismatch(sent: Codes, held: Codes) -> str:
    states = zip(sent.gain, sent.phase, held.gain, held.phase, strict=True)
    element, state = next((n, s) for n, s in enumerate(states) if s[:2] != s[2:])
    return (
        "Element {} was sent gain code {} and phase code {}, but its chip holds {} and {}. "
        "Check the SPI wiring and clock rate."
    ).format(element, *state)
