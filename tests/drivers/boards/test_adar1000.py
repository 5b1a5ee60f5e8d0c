import csv
import re
import subprocess
import sys
from dataclasses import replace

import pytest

from beamhil.drivers.emulators.iiod import Attribute
from beamhil.drivers.links.iio import iio_uri
from beamhil.lut.core.errors import BenchError, InputError, TransientBenchError
from beamhil.lut.hardware.states import Codes
from beamhil.project.project import parse_project
from support import shared_data, write_project
from support.chips import chips
from support.served import changed, context_of, keys, open_and_close, opened, some_codes

PA_GATES = (*range(0x29, 0x2D), *range(0x46, 0x4A))
BEAM = Codes((200, 201, 202, 203, 204, 205, 206, 207), (1, 2, 3, 4, 5, 6, 7, 8))
OTHER = Codes((10, 11, 12, 13, 14, 15, 16, 17), (101, 102, 103, 104, 105, 106, 107, 108))


def round_trips(fixture, step, *args):
    before = fixture.server.requests
    step(*args)
    return fixture.server.requests - before


def test_only_what_changed_is_written():
    with chips() as fixture, opened(fixture.project) as board:
        assert round_trips(fixture, board.apply, BEAM) == 26
        assert round_trips(fixture, board.apply, OTHER) == 26
        assert round_trips(fixture, board.apply, OTHER) == 0
        assert round_trips(fixture, board.apply, replace(OTHER, phase=BEAM.phase)) == 10
        one_more = replace(OTHER, phase=(0, *BEAM.phase[1:]))
        assert round_trips(fixture, board.apply, one_more) == 2


def test_chips_are_latched_once_each_and_after_every_write():
    wire = []
    with (
        chips() as fixture,
        opened(fixture.project, context=context_of(fixture.project, wire)) as board,
    ):
        wire.clear()
        board.apply(BEAM)
    assert ["latch" in message for _, _, message in wire] == [False] * 24 + [True] * 2


@pytest.mark.parametrize(("mode", "gain_at", "i_at"), [("rx", 0x10, 0x14), ("tx", 0x1C, 0x20)])
def test_registers_hold_the_makers_phase_table(mode, gain_at, i_at):
    with shared_data("adar1000-phase-table.csv").open(encoding="utf-8") as file:
        table = [(int(row["i_reg"], 0), int(row["q_reg"], 0)) for row in csv.DictReader(file)]
    with chips(4, mode=mode) as fixture, opened(fixture.project) as board:
        for first in range(0, 128, 4):
            codes = Codes((2 * first, 127, 128, 255), tuple(range(first, first + 4)))
            board.apply(codes)
            registers = fixture.chips[0].registers
            assert tuple(registers[gain_at : gain_at + 4]) == codes.gain
            assert tuple(registers[i_at : i_at + 8]) == sum(table[first : first + 4], ())


def test_a_channel_map_and_a_mirror_move_the_registers():
    with (
        chips(2, channel_map=[6, 1], mirror_phase=True) as fixture,
        opened(fixture.project) as board,
    ):
        board.apply(Codes((77, 88), (32, 0)))
        first, second = (chip.registers for chip in fixture.chips)
        assert (second[0x12], first[0x11]) == (77, 88)
        assert tuple(second[0x18:0x1A]) == (0x01, 0x1D), "270°"
        assert (first[0x2E], second[0x2E]) == (0x27, 0x17), "spare channels are off"
        assert board.read_back() == Codes((77, 88), (32, 0))


def test_a_stored_beam_is_recalled_in_six_round_trips():
    with chips() as fixture, opened(fixture.project) as board:
        assert round_trips(fixture, board.store_beams, [BEAM, OTHER]) == 16
        assert fixture.chips[1].registers[0x1000 + 16 + 4] == OTHER.gain[5]
        board.apply(BEAM)
        assert round_trips(fixture, board.apply, OTHER) == 6
        assert fixture.world.codes == board.read_back() == OTHER
        unstored = some_codes(fixture.project.states)
        for codes in (unstored, OTHER, unstored):
            board.apply(codes)
            assert fixture.world.codes == codes
        with pytest.raises(InputError, match="holds 121 beams"):
            board.store_beams([BEAM] * 122)


def test_beam_ram_reuses_its_oldest_position():
    with chips(1, beam_ram=True) as fixture, opened(fixture.project) as board:
        for phase in (*range(123), 0, 122, 1):
            board.apply(Codes((255,), (phase,)))
            assert fixture.world.codes.phase == (phase,)


@pytest.mark.parametrize("beam_ram", [False, True])
def test_a_later_program_reads_back_what_an_earlier_one_left(beam_ram):
    with chips(beam_ram=beam_ram) as fixture:
        with opened(fixture.project) as board:
            board.apply(OTHER)
            board.apply(BEAM)
        with opened(fixture.project) as board:
            assert board.read_back() == fixture.world.codes == BEAM
            assert fixture.world.powered.all()


def test_read_back_catches_a_write_that_the_chip_lost():
    def deafen(devices):
        devices[1].channels[2].attributes["hardwaregain"].write = lambda text: None

    lost = pytest.raises(TransientBenchError, match="Element 5 was sent gain code 205")
    with chips(alter=deafen, read_back=True) as fixture, opened(fixture.project) as board, lost:
        board.apply(BEAM)


@pytest.mark.parametrize("mode", ["rx", "tx"])
def test_the_boards_own_bias_is_never_touched_nor_a_chip_reset_even_on_reconnecting(mode):
    wire = []
    with chips(mode=mode) as fixture:
        registers = fixture.chips[0].registers
        for chip in fixture.chips:
            chip.load(dict.fromkeys((*PA_GATES, 0x2D, 0x4A, 0x30, 0x35, 0x36), 0x45))
        with opened(fixture.project, context=context_of(fixture.project, wire)) as board:
            fixture.faults.queued.append("drop")
            with pytest.raises(TransientBenchError):
                board.apply(BEAM)
            board.apply(BEAM)
        assert {registers[at] for at in (*PA_GATES, 0x2D, 0x4A, 0x30, 0x35, 0x36)} == {0x45}
    assert not [entry for entry in wire if re.search(r"reset|pa_bias_\w+ =", entry[2])]


def test_asked_for_bias_is_on_only_while_transmitting():
    with chips(3, mode="tx", pa_bias_on_v=-1.1, pa_bias_off_v=-2.5) as fixture:
        registers = fixture.chips[0].registers
        with opened(fixture.project) as board:
            assert {registers[at] for at in PA_GATES} == {0x85}
            assert not fixture.world.powered.any()
            board.apply(some_codes(fixture.project.states))
            assert list(registers[0x29:0x2D]) == [58, 58, 58, 0x85]
            assert registers[0x31] & 0x62 == 0x42
        assert {registers[at] for at in PA_GATES} == {0x85}
        assert (registers[0x2F] & 0x78, registers[0x31] & 0x42) == (0, 0)


def test_transmitting_ends_though_the_link_fails_during_close():
    with chips(mode="tx") as fixture, opened(fixture.project) as board:
        board.apply(BEAM)
        fixture.faults.queued += ["drop", "garbage", None, "drop"]
        board.close()
        assert not fixture.world.powered.any()


def test_a_transmitter_that_cannot_be_switched_off_is_named():
    with chips(4, mode="tx") as fixture, opened(fixture.project) as board:
        board.apply(some_codes(fixture.project.states))
        fixture.faults.drop_rate = 1
        with pytest.raises(BenchError, match="csb1_chip1 MAY STILL BE TRANSMITTING"):
            board.close()


@pytest.mark.parametrize("mode", ["rx", "tx"])
def test_after_a_power_cut_a_receiver_is_brought_up_and_a_transmitter_is_not(mode):
    with chips(mode=mode) as fixture, opened(fixture.project) as board:
        board.apply(BEAM)
        fixture.chips[0].reset()
        fixture.faults.queued.append("drop")
        with pytest.raises(TransientBenchError):
            board.apply(OTHER)
        if mode == "tx":
            with pytest.raises(BenchError, match="bias is unknown"):
                board.apply(OTHER)
            board.close()
        else:
            with pytest.warns(match="was reset"):
                board.apply(OTHER)
            assert fixture.world.codes == OTHER
        assert list(fixture.world.powered) == [mode == "rx"] * 8


@pytest.mark.parametrize(("mode", "switches"), [("rx", 0xB0), ("tx", 0xD2)])
def test_a_booted_chip_is_left_with_the_makers_control_registers(mode, switches):
    with chips(4, mode=mode, has_amplifiers=False) as fixture:
        fixture.chips[0].reset()
        with opened(fixture.project) as board:
            board.apply(some_codes(fixture.project.states))
            assert [fixture.chips[0].registers[at] for at in (0x31, 0x38)] == [switches, 0x60]


def test_a_receive_beam_is_back_after_transmitting():
    with chips() as fixture:
        with opened(fixture.project) as board:
            board.apply(BEAM)
        with opened(changed(fixture.project, board={"mode": "tx"})) as board:
            board.apply(OTHER)
        assert (fixture.world.codes, fixture.world.powered.all()) == (BEAM, True)
        assert fixture.chips[0].registers[0x36] == 0


def shift_phase_table(chip):
    chip.phase_table.append(chip.phase_table.pop(0))


@pytest.mark.parametrize(
    ("mode", "leave", "message"),
    [
        ("rx", shift_phase_table, "csb1_chip2 has another phase table"),
        ("rx", {0x35: 0x16}, "differ in bias_current_rx_lna or bias_current_rx"),
        ("rx", {0x2D: 0x68, 0x4A: 0x68, 0x30: 0x50}, r"csb1_chip2 are at -1\.96 V.*lna_self_bias"),
        ("tx", dict.fromkeys(PA_GATES, 0x85), "csb1_chip2 have their off voltage for on too"),
    ],
)
def test_what_may_be_meant_but_changes_readings_is_named(mode, leave, message):
    with chips(mode=mode) as fixture:
        leave(fixture.chips[1]) if callable(leave) else fixture.chips[1].load(leave)
        with pytest.warns(UserWarning, match=message) as caught:
            open_and_close(fixture.project)
        assert len(caught) == 1


def test_an_unused_chip_that_is_on_is_named_and_off_once_it_is_listed():
    with chips() as fixture:
        with opened(fixture.project) as board:
            board.apply(BEAM)
        half = changed(fixture.project, array={"elements": 4})
        with pytest.warns(UserWarning, match="csb1_chip2 at .* may add to the readings"):
            open_and_close(half)
        open_and_close(changed(half, board={"chips": ["csb1_chip1", "csb1_chip2"]}))
        assert list(fixture.world.powered) == [True] * 4 + [False] * 4


def test_a_board_with_no_debugfs_works_and_says_what_went_unchecked():
    with chips(alter=lambda devices: devices[0].debug.clear()) as fixture:
        unchecked = pytest.warns(match="phase table of csb1_chip1 could not be checked")
        with unchecked, opened(fixture.project) as board:
            board.apply(BEAM)
        assert (fixture.world.codes, fixture.world.powered.all()) == (BEAM, True)


def unfit(devices):
    devices[1].attributes["rx_vga_enable"] = Attribute(lambda: 0, lambda text: None)


@pytest.mark.parametrize(
    ("alter", "message"),
    [
        (unfit, "csb1_chip2 .* does not keep what is written"),
        (lambda devices: devices[0].channels[1].attributes.pop("attenuation"), "early Linux"),
        (lambda devices: devices[0].attributes.pop("tr_spi"), "no attribute 'tr_spi'"),
        (lambda devices: setattr(devices[0], "label", None), "has no label"),
    ],
)
def test_hardware_that_cannot_work_is_refused(alter, message):
    with chips(alter=alter) as fixture, pytest.raises(BenchError, match=message):
        open_and_close(fixture.project)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"board": {"chips": ["csb1_chip1", "BEAM0"]}}, "no 'beam0'.*csb1_chip1, csb1_chip2"),
        ({"board": {"chips": ["csb1_chip1", "CSB1_chip1"]}}, "twice"),
        ({"board": {"chips": ["csb1_chip1"]}}, "lists 1, and the array needs 2"),
        ({"array": {"elements": 12}}, "has 2 ADAR1000 chips.*needs 3"),
        ({"board": {"channel_map": [0, 1]}}, "one channel per element"),
        ({"board": {"channel_map": [0] * 8}}, "names a channel twice"),
        ({"board": {"part": "generic"}}, "Remove board.part"),
        ({"board": {"pa_bias_on_v": -1}}, "both"),
        ({"board": {"pa_bias_on_v": -2.5, "pa_bias_off_v": -1.1}}, "swapped"),
        ({"board": {"pa_bias_on_v": -1, "pa_bias_off_v": -2}}, "for transmitting"),
    ],
)
def test_mistakes_in_the_project_are_explained(changes, message):
    with chips() as fixture, pytest.raises(InputError, match=message):
        open_and_close(changed(fixture.project, **changes))


def test_chips_count_in_the_natural_order_of_their_labels():
    with chips(12, chips=["u10", "u9", "u1"]) as fixture:
        board = {"driver": "adar1000", "address": fixture.project.data["board"]["address"]}
        with opened(parse_project(keys(board, 12))) as found:
            assert found.identity == "Analog Devices,ADAR1000,u1 u9 u10"


@pytest.mark.parametrize("address", ["", " ", "ip:", "usb:", "xml:a.xml", "ip:a b", "ip:é"])
def test_an_address_that_names_no_one_device_is_refused(address):
    with pytest.raises(InputError, match=r"board\.address"):
        iio_uri(address, "board.address")


def test_a_bare_host_is_a_network_address():
    assert iio_uri("bench.example:1234", "key") == "ip:bench.example:1234"
    assert iio_uri("usb:1.4.5", "key") == "usb:1.4.5"


@pytest.mark.slow
def test_without_libiio_the_error_says_what_to_install_and_the_rest_works(tmp_path):
    script = """if True:
        import ctypes.util, sys
        ctypes.util.find_library = lambda name: None
        from beamhil.station.session import open_devices
        from beamhil.lut.core.errors import BenchError
        from beamhil.project.project import load_project
        project = load_project(sys.argv[1])
        print(project.states.part)
        try:
            with open_devices(project, ("board",)):
                pass
        except BenchError as error:
            print(error)
    """
    with chips() as fixture:
        path = write_project(tmp_path, fixture.project.data)
        done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert done.stdout.startswith("adar1000 (rx)\n"), done.stderr
    assert "apt install libiio0" in done.stdout
