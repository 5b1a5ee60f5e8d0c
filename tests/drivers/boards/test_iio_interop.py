"""Analog Devices' own programs against the emulators, and against what the drivers leave there."""

import gc
import subprocess

import adi
import iio
import numpy as np
import pytest

from beamhil.drivers.emulators.adar1000 import CHIPS
from beamhil.drivers.emulators.cn0566 import KITS
from beamhil.lut.hardware.states import Codes
from beamhil.steps.table import build_table
from support import program
from support.served import IDEAL, context_of, open_and_close, opened, serving

BEAM = Codes((255, 254, 200, 130, 127, 64, 10, 0), (0, 1, 32, 33, 64, 65, 97, 127))


@pytest.fixture
def kit():
    with serving({"driver": "cn0566"}, receiver={"driver": "cn0566"}, sim=IDEAL) as served:
        yield served
        gc.collect()


@pytest.fixture
def phaser(kit, monkeypatch):
    monkeypatch.setattr("adi.cn0566.sleep", lambda duration_s: None)
    return adi.CN0566(kit.addresses["board"]["address"])


@pytest.mark.parametrize(
    ("role", "expected"),
    [
        ("board", ["adar1000_0 (label: BEAM0)", "adf4159", "phase value: 272.812500"]),
        ("receiver", ["ad9361-phy", "cf-ad9361-lpc (buffer capable)", "format: le:S12/16>>0"]),
    ],
)
def test_iio_info_lists_the_kit(kit, role, expected):
    with opened(kit.project) as board:
        board.apply(BEAM)
    command = [program("iio_info"), "-u", kit.addresses[role]["address"]]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
    assert [text for text in expected if text not in done.stdout] == []


def test_adis_class_finds_each_code_on_the_element_that_it_should(kit, phaser):
    with opened(kit.project) as board:
        board.apply(BEAM)
    elements = [phaser.elements[number] for number in range(1, 9)]
    assert [element.rx_phase for element in elements] == [2.8125 * code for code in BEAM.phase]
    assert [element.rx_attenuator for element in elements] == [code < 128 for code in BEAM.gain]


def test_adis_helpers_set_the_same_beam_in_56_round_trips(kit, phaser, monkeypatch):
    phaser.configure("rx")
    writes = []
    for name in ("_c_write_attr", "_d_write_attr"):
        real = getattr(iio, name)
        monkeypatch.setattr(iio, name, lambda *args, real=real: writes.append(real(*args)))
    for n, phase in enumerate(BEAM.phase):
        phaser.set_chan_gain(n, 100 + n, apply_cal=False)
        phaser.set_chan_phase(n, 2.8125 * phase, apply_cal=False)
    assert len(writes) == 56
    assert kit.world.codes == Codes(tuple(range(228, 236)), BEAM.phase)
    assert kit.world.powered.all()


def test_the_driver_brings_the_chips_up_as_adis_class_does(kit, phaser):
    def control_registers():
        chips = KITS[kit.world].chips
        return [
            [chip.registers[at] for at in (0x2E, 0x30, 0x31, 0x34, 0x35, 0x38)] for chip in chips
        ]

    with opened(kit.project):
        ours = control_registers()
    for chip in KITS[kit.world].chips:
        chip.reset()
    phaser.configure("rx")
    assert ours == control_registers()


def test_nothing_changes_before_the_latch_or_while_the_ram_is_selected(kit, phaser):
    with opened(kit.project) as board:
        board.apply(BEAM)
    chip, element = phaser.devices[2], phaser.elements[1]
    element.rx_phase = 90
    chip.latch_tx_settings()
    assert kit.world.codes == BEAM
    chip.latch_rx_settings()
    assert kit.world.codes.phase[0] == 32

    chip.beam_mem_enable = True
    for channel in chip.channels:
        channel.save_rx_beam(7, False, 5, "45.000000")
    chip.common_rx_beam_state = 7
    chip.latch_rx_settings()
    assert not kit.world.powered[:4].any(), "no clocks have fetched the position"
    chip.generate_clocks()
    chip.latch_rx_settings()
    assert (kit.world.codes.gain[:4], kit.world.codes.phase[:4]) == ((133,) * 4, (16,) * 4)
    with pytest.raises(OSError, match="Invalid argument"):
        element.save_rx_beam(121, False, 5, "45.000000")


def test_adis_way_of_capturing_sees_a_mirrored_spectrum_and_stale_buffers(kit, phaser):
    phaser.configure("rx")
    phaser.set_beam_phase_diff(0)
    address = kit.addresses["receiver"]["address"]
    sdr, tdd, pins = adi.ad9361(address), adi.tddn(address), adi.one_bit_adc_dac(address)
    with pytest.raises(TimeoutError):
        sdr.rx()
    sdr.rx_destroy_buffer()
    # The last lines of the kit's radar labs.
    tdd.enable = pins.gpio_phaser_enable = False
    tdd.channel[1].polarity, tdd.channel[2].polarity = True, False
    tdd.enable = True
    tdd.enable = False
    assert abs(sdr.rx()[0]).size == 1024
    sdr.rx_destroy_buffer()
    context = context_of(kit.project, [])
    with opened(kit.project, "board", context):
        open_and_close(kit.project, "receiver", context)
    sdr._rxadc.set_kernel_buffers_count(4)
    sdr.rx_lo, sdr.sample_rate = 2_200_000_000, 30_000_000
    sdr.gain_control_mode_chan0 = sdr.gain_control_mode_chan1 = "manual"
    sdr.rx_hardwaregain_chan0 = sdr.rx_hardwaregain_chan1 = 30

    def tones_mhz(lo_offset_hz):
        phaser.lo = KITS[kit.world].source_hz + 2.2e9 + lo_offset_hz
        spectra = [abs(np.fft.fft(sdr.rx()[0])) for _ in range(5)]
        return [round(np.fft.fftfreq(1024, 1 / 30)[spectrum.argmax()]) for spectrum in spectra]

    assert tones_mhz(-1e6) == [-1] * 5
    assert tones_mhz(4e6) == [-1, -1, -1, -1, 4]
    sdr.rx_destroy_buffer()


def test_adis_array_class_drives_a_larger_board():
    with serving({"driver": "adar1000", "mode": "tx"}, 16) as served:
        array = adi.adar1000_array(
            served.addresses["board"]["address"],
            [f"csb1_chip{n}" for n in range(1, 5)],
            [[1, 2, 3, 4]],
            [list(range(1, 17))],
            {n + 1: list(range(4 * n + 1, 4 * n + 5)) for n in range(4)},
        )
        array.initialize_devices()
        for chip in array.devices.values():
            chip.mode = "tx"
        array.elements[11].tx_enable = True
        array.all_tx_phases = [[2.8125 * n for n in range(16)]]
        array.latch_tx_settings()
        assert served.world.codes == Codes((255,) * 16, tuple(range(16)))
        assert np.flatnonzero(served.world.powered).tolist() == [10]


def stingray_class(served):
    """With the maps that Analog Devices' X-band examples give it, which count down each column."""
    labels = [f"adar1000_csb_{select}_{chip}" for select in (1, 2) for chip in (1, 2, 3, 4)]
    firsts = (1, 3, 9, 11, 17, 19, 25, 27)
    return adi.adar1000_array(
        served.addresses["board"]["address"],
        labels,
        [[1, 3, 5, 7], [2, 4, 6, 8]],
        [list(range(row, 33, 4)) for row in (1, 2, 3, 4)],
        {n: [first + 1, first + 5, first + 4, first] for n, first in enumerate(firsts, 1)},
    )


@pytest.mark.parametrize("mode", ["rx", "tx"])
def test_adis_array_class_finds_the_stingrays_beam_and_state(mode):
    with serving({"driver": "stingray", "mode": mode}, 32) as served, opened(served.project) as own:
        own.apply(Codes((255,) * 32, tuple(range(32))))
        array = stingray_class(served)
        rows = [[2.8125 * (8 * row + column) for column in range(8)] for row in range(4)]
        assert getattr(array, f"all_{mode}_phases") == rows
        assert {chip.mode for chip in array.devices.values()} == {mode}
        gates_v = [element.pa_bias_on for element in array.elements.values()]
        assert gates_v == pytest.approx([-1.06 if mode == "tx" else -2.5] * 32, abs=0.01)


def test_adis_initialisation_resets_a_powered_stingray_and_the_emulator_shows_the_damage():
    with serving({"driver": "stingray"}, 32) as served:
        stingray_class(served).devices[1].initialize()
        assert [len(chip.front_end.damage) for chip in CHIPS[served.world]] == [4] + [0] * 7


def test_adis_plus_30_degrees_is_our_minus_30():
    sections = {"array": {"elements": 32, "rows": 4, "spacing_mm": 15}, "frequency_hz": 10e9}
    beam = {"steer_deg": -30, "method": "uniform"}
    with serving({"driver": "stingray"}, beam=[beam], **sections) as served:
        ours = np.array(build_table(served.project).entries[0].phase_codes)
        open_and_close(served.project)
        stingray_class(served).steer_rx(30, 0)
        theirs = np.array(served.world.codes.phase)
    assert np.diff(theirs[:8]) % 128 == pytest.approx([32] * 7, abs=1)
    assert abs((theirs - ours + ours[0] + 64) % 128 - 64).max() <= 1


def test_adis_attenuator_class_reads_what_the_driver_set():
    board = {"driver": "iio_attenuator", "gain_step_db": 2, "gain_steps": 16}
    with serving(board, 1) as served:
        with opened(served.project, context=context_of(served.project, [])) as attenuator:
            attenuator.apply(Codes((7,), (0,)))
        theirs = adi.adrf5720(served.addresses["board"]["address"], "hmc425a")
        assert theirs.attenuation == 14
        theirs.attenuation = 6.3
        assert (theirs.attenuation, served.world.codes.gain) == (6, (3,))
        with pytest.raises(OSError, match="Invalid argument"):
            theirs.attenuation = 32
