"""The modes in which other programs leave a Pluto, and that would change or stop its captures."""

from typing import Any

from beamhil.drivers.links.iio import IioLink
from beamhil.drivers.links.iio_settings import FoundSettings, ensure, output_pins

_TEST_MODES = {"loopback": "0", "bist_prbs": "0", "bist_tone": "0 0 0 0"}
"""Debug attributes that put other samples in place of the antenna's, and what turns each off."""
_IDLE_POLARITIES = {"channel1": 1, "channel2": 0}
"""Of the TDD engine's outputs. The first holds the receive DMA's trigger high."""


def stop_tdd(link: IioLink, iio_context: Any) -> None:
    """Let captures run with no trigger, by the steps that end Analog Devices' radar labs.

    It is not put back, since it pulses the transmitter. Firmware before 0.38 has no such engine.
    """
    engine = iio_context.find_device("iio-axi-tdd-0")
    if engine is None:
        return
    link.write(engine, "enable", 0)
    if (gpio := iio_context.find_device("one-bit-adc-dac")) is not None:
        pin = output_pins(link, gpio).get("PHASER_ENABLE")
        if pin is not None:
            link.write(gpio, "raw", 0, pin)
    for output in engine.channels:
        if output.id in _IDLE_POLARITIES:
            link.write(engine, "polarity", _IDLE_POLARITIES[output.id], output)
    # The outputs take their polarities only as the engine starts.
    for level in (1, 0):
        link.write(engine, "enable", level)


def set_plain_modes(link: IioLink, iio_context: Any, found: FoundSettings, rate_hz: int) -> None:
    """Receive from the antenna ports, with nothing between the converters and the samples.

    Whatever this firmware lacks cannot have been left set, and is passed over.
    """
    phy, receive, transmit = (
        iio_context.find_device(name)
        for name in ("ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc")
    )
    for name, off in _TEST_MODES.items():
        if name in phy.debug_attrs and phy.debug_attrs[name].value.split()[:1] != ["0"]:
            link.set(phy.debug_attrs[name], f"ad9361-phy {name}", "value", off)

    def plain(device: Any, port: Any, restores: bool, **wanted: float | str) -> None:
        for attribute in [name for name in wanted if name in port.attrs]:
            if restores:
                found.note(device, attribute, port)
            ensure(link, device, attribute, wanted[attribute], port)

    # Putting these back would restart the receiver, and so move the phase between its channels.
    for name in ("altvoltage0", "altvoltage1"):
        plain(phy, phy.find_channel(name, True), False, powerdown=0)
    if "ensm_mode" in phy.attrs and link.read(phy, "ensm_mode") not in ("fdd", "rx"):
        link.write(phy, "ensm_mode", "fdd")
    plain(phy, phy.find_channel("voltage0", False), False, rf_port_select="A_BALANCED")
    plain(phy, phy.find_channel("voltage0", True), False, rf_port_select="A")
    # The FPGA can decimate and interpolate by 8.
    plain(receive, receive.find_channel("voltage0", False), False, sampling_frequency=rate_hz)
    plain(transmit, transmit.find_channel("voltage0", True), False, sampling_frequency=rate_hz)
    tracking = {f"{name}_tracking_en": 1 for name in ("quadrature", "rf_dc_offset", "bb_dc_offset")}
    plain(phy, phy.find_channel("voltage0", False), True, **tracking)
    for n in range(4):
        plain(receive, receive.find_channel(f"voltage{n}", False), True, calibscale=1, calibphase=0)
