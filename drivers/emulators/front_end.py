"""The amplifiers and switches between one emulated ADAR1000 and its four elements."""

import logging
from dataclasses import dataclass, field

_VOLTS_PER_CODE = -4.8 / 255
# The ADTR1107's gates work from −1.75 V to −0.25 V. That more destroys it is this model's rule.
_PINCH_OFF_V, _MOST_V = -1.75, -0.25


@dataclass
class FrontEnd:
    """By default there is none, and the chip's own ports feed the elements."""

    has_switch: bool = False
    """A T/R switch, which passes nothing unless the chip drives it."""
    has_lnas: bool = False
    """LNAs that bias themselves while their gates float."""
    pa_window_v: tuple[float, float] | None = None
    """The power amplifiers are pinched off below the first gate voltage, and destroyed above
    the second."""
    pa_supplied: bool = False
    damage: dict[int, str] = field(default_factory=dict)
    """What destroyed each channel. It passes nothing from then on."""

    @classmethod
    def adtr1107(cls) -> "FrontEnd":
        return cls(has_switch=True, has_lnas=True, pa_window_v=(_PINCH_OFF_V, _MOST_V))

    def made_for(self, on_v: float, off_v: float) -> None:
        """Fit power amplifiers that suit these gate voltages, to within a code."""
        slack_v = -_VOLTS_PER_CODE
        self.pa_window_v = min((on_v + off_v) / 2, on_v - slack_v), max(on_v + slack_v, _MOST_V)

    def bias(self, label: str, pa_gates: list[int]) -> None:
        if self.pa_window_v is None or not self.pa_supplied:
            return
        for c, code in enumerate(pa_gates):
            if code * _VOLTS_PER_CODE > self.pa_window_v[1] and c not in self.damage:
                self.damage[c] = f"{label} channel {c}: {0 + code * _VOLTS_PER_CODE:.2f} V"
                logging.getLogger(__name__).error("A gate destroyed its PA: %s", self.damage[c])

    def sends(self, c: int, gate: int) -> bool:
        if self.pa_window_v is None:
            return True
        conducts = self.pa_supplied and gate * _VOLTS_PER_CODE > self.pa_window_v[0]
        return conducts and c not in self.damage

    def hears(self, c: int, gate: int | None) -> bool:
        conducts = not self.has_lnas or gate is None or gate * _VOLTS_PER_CODE > _PINCH_OFF_V
        return conducts and c not in self.damage
