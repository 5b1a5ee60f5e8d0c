"""What a last user may have left in ADAR1000s that changes readings, but may also be meant."""

from collections.abc import Iterator
from typing import Any, Literal

from beamhil.drivers.boards.adar1000_chip import CURRENTS, Chip
from beamhil.drivers.boards.adar1000_gates import LEAVE_RAM, gate_code, gate_text
from beamhil.drivers.links.iio import IioLink, label_of

_PINCH_OFF_V = -1.75
"""Of the ADTR1107, the front end that Analog Devices pairs with the chip."""


def doubts(chips: list[Chip], mode: Literal["rx", "tx"], sets_gates: bool) -> Iterator[str]:
    """About chips that have been brought up."""

    def named(found: list[Chip]) -> str:
        return ", ".join(chip.label for chip in found)

    if altered := [chip for chip in chips if chip.has_other_phase_table()]:
        yield (
            f"The Linux driver of {named(altered)} has another phase table than the data sheet's, "
            "so its phase codes are not those of the exports. Restart the board to drop it."
        )
    if hidden := [chip for chip in chips if not chip.gates.shows_registers]:
        yield (
            f"The phase table of {named(hidden)} could not be checked without debugfs. Run iiod "
            "as root to have it checked."
        )
    if on_ram := [chip for chip in chips if chip.gates.follow_ram]:
        yield (
            f"{named(on_ram)} will go on following the bias RAM, since leaving it could put 0 V on "
            "a gate. The amplifier currents could not be set or checked, and after a reset they "
            f"may pass no signal. {LEAVE_RAM}"
        )
    # The rest is read from registers, which those chips ignore.
    chips = [chip for chip in chips if chip not in on_ram]
    if len({tuple(map(chip.number, CURRENTS[mode])) for chip in chips}) > 1:
        yield (
            f"The chips differ in {' or '.join(CURRENTS[mode])}, and so in gain. If that is not "
            "meant, go through the board's power-up sequence again."
        )
    chips = [chip for chip in chips if chip.gates.have_amplifiers]
    if mode == "rx" and (deaf := [chip for chip in chips if _has_lnas_pinched_off(chip)]):
        yield (
            f"The LNA gates of {named(deaf)} are at {gate_text(deaf[0].number('lna_bias_on'))}, "
            "which may pinch them off. If the LNAs bias themselves, add lna_self_bias = true to "
            "[board]."
        )
    if mode == "tx" and not sets_gates and (mute := list(filter(_has_pas_pinched_off, chips))):
        yield (
            f"The power amplifiers of {named(mute)} have their off voltage for on too, which may "
            "keep them pinched off. Give board.pa_bias_on_v and board.pa_bias_off_v."
        )


def doubts_of_others(link: IioLink, devices: list[Any], mode: Literal["rx", "tx"]) -> Iterator[str]:
    """About chips that the project does not use."""

    def is_on(device: Any) -> bool:
        ports = [port for port in device.channels if "powerdown" in port.attrs]
        enabled = any(int(link.read(device, name)) for name in (f"{mode}_en", "tr_source"))
        return enabled and any(
            port.output == (mode == "tx") and not int(link.read(device, "powerdown", port))
            for port in ports
        )

    if labels := [label_of(device) or device.id for device in devices if is_on(device)]:
        yield (
            f"{', '.join(labels)} at {link.uri} may add to the readings: the project does not use "
            "those chips, and they have channels on. List them last in board.chips to switch "
            "them off."
        )


def _has_lnas_pinched_off(chip: Chip) -> bool:
    least = max(chip.number("lna_bias_off"), gate_code(_PINCH_OFF_V))
    return bool(chip.number("lna_bias_out_enable")) and chip.number("lna_bias_on") >= least


def _has_pas_pinched_off(chip: Chip) -> bool:
    on, off = chip.gates.codes("pa_bias_on"), chip.gates.codes("pa_bias_off")
    return any(on[c] >= max(off[c], gate_code(_PINCH_OFF_V)) and off[c] for c in chip.used)
