"""A Pluto's TDD engine, as far as it can hold captures back."""

from beamhil.drivers.emulators.iiod import Attribute, Channel, Device, Stored, constant, within

_flag = within(int, 0, 1)


class TddEngine:
    """Its output 1 triggers the receive DMA. Disabled, it rests at its last polarity."""

    def __init__(self) -> None:
        self._polarities = [Stored(level, _flag) for level in (0, 1, 0)]
        self._phaser_enable = Stored(0, _flag)
        self._enabled, self._rests_high = False, True

    @property
    def blocks_captures(self) -> bool:
        """No trigger ever comes here."""
        return self._enabled or not self._rests_high or bool(self._phaser_enable.value)

    def await_triggers(self) -> None:
        self._polarities[1].value, self._phaser_enable.value = 0, 1
        self._enable("1")

    def devices(self) -> list[Device]:
        outputs = [
            Channel(f"channel{n}", True, {"polarity": polarity})
            for n, polarity in enumerate(self._polarities)
        ]
        enable = Attribute(lambda: int(self._enabled), self._enable)
        pin = {"label": constant("PHASER_ENABLE"), "raw": self._phaser_enable}
        return [
            Device("iio-axi-tdd-0", None, {"enable": enable}, outputs),
            Device("one-bit-adc-dac", channels=[Channel("voltage0", True, pin)]),
        ]

    def _enable(self, text: str) -> None:
        if _flag(text) and not self._enabled:
            self._rests_high = bool(self._polarities[1].value)
        self._enabled = bool(_flag(text))
