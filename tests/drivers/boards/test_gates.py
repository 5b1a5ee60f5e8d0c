"""No state that a last user left, no lost write and no interruption may open a PA's gate."""

import itertools
import re
from contextlib import suppress
from functools import partial

import pytest

from beamhil.drivers.emulators.adar1000 import CHIPS, PA_OFF, PA_ON
from beamhil.drivers.emulators.front_end import FrontEnd
from beamhil.drivers.links.link import persistently
from beamhil.lut.core.errors import BenchError, TransientBenchError
from beamhil.lut.hardware.states import Codes
from support import ROOT
from support.chips import chips, damage
from support.served import changed, context_of, open_and_close, opened, serving

BEAM = Codes((200,), (1,))
BIAS = {"mode": "tx", "pa_bias_on_v": -1.06, "pa_bias_off_v": -2.5}
ON, OFF = 0x38, 0x85
LNA_ON, LNA_OFF = 0x20, 0x68


def leave(chip, on, off, control=0x40, switches=0x90, tr_pin=False, from_ram=False):
    """Give a chip ADTR1107s. They get their supply, and True is returned, if they survive it."""
    chip.front_end, chip.tr_pin = FrontEnd.adtr1107(), tr_pin
    chip.reset()
    if from_ram:
        # The third set, in the Linux driver's layout. The registers keep their 0 V.
        chip.registers[0x1FB0:0x1FBE] = [off, off, off, 0, on, on, on, 0, off, on, 0, 0, 0x2D, 6]
        chip.load({0x52: 0x0A})
    else:
        chip.load(dict.fromkeys(PA_ON, on) | dict.fromkeys(PA_OFF, off) | {0x38: 0x20})
    chip.load({0x30: control, 0x31: switches})
    chip.front_end.pa_supplied = all(chip.pa_gates)
    return chip.front_end.pa_supplied


def use(project, context=None):
    with opened(project, context=context) as board:
        persistently(lambda: board.apply(BEAM))


@pytest.fixture(autouse=True)
def _no_waits(monkeypatch):
    monkeypatch.setattr("beamhil.drivers.links.link._RETRY_WAIT_S", 0)


@pytest.mark.parametrize(
    ("registers", "pins", "expected"),
    [
        ({0x30: 0x00, 0x31: 0x00}, (0, 1), ON),
        ({0x31: 0x22}, (1, 1), OFF),
        ({0x31: 0x40}, (0, 0), ON),
        ({0x31: 0x44}, (0, 1), OFF),
        ({0x31: 0x04}, (1, 1), ON),
        ({0x31: 0x04}, (1, 0), OFF),
        ({0x38: 0x00}, (0, 1), 0),
    ],
)
def test_the_emulators_gates_follow_the_data_sheets_setup_examples(registers, pins, expected):
    with chips(1) as fixture:
        chip = fixture.chips[0]
        leave(chip, ON, OFF)
        chip.tr_pin, chip.pa_on_pin = pins
        chip.load(registers)
        assert chip.pa_gates == [expected] * 4
        assert bool(damage([chip])) == (expected == 0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The power amplifiers", "ignore:.*bias RAM")
@pytest.mark.parametrize("board", [{}, {"mode": "tx"}, BIAS], ids=["rx", "tx", "tx with bias"])
def test_every_state_that_the_amplifiers_survived_is_survived(board):
    modes = [(0x90, False), (0xD2, False), (0x94, False), (0x94, True), (0xD6, False)]
    states = itertools.product([(ON, OFF), (0, OFF), (ON, 0)], [0, 0x40], modes, [False, True])
    outcomes = set()
    with chips(1) as fixture:
        project, chip = changed(fixture.project, board=board), fixture.chips[0]
        for (on, off), control, mode, from_ram in states:
            if not leave(chip, on, off, control, *mode, from_ram):
                continue
            state = on, off, control, mode, from_ram
            try:
                use(project)
                outcomes.add("used")
            except BenchError as error:
                assert 0 in (on, off), state
                outcomes.add(re.search("could destroy", str(error))[0])
            assert damage([chip]) == [], state
            if board is BIAS:
                assert chip.pa_gates == [OFF] * 4, state
    assert outcomes == ({"used"} if board is BIAS else {"used", "could destroy"})


@pytest.mark.slow
@pytest.mark.parametrize("fault", [KeyboardInterrupt, OSError])
def test_a_fault_before_any_write_that_bears_on_a_gate_ends_pinched_off(fault):
    def log(device, direction, message):
        if not held and re.search(r"(pa_bias|bias_(mem|ctrl|en)|tx_en| tr_).* = ", message):
            writes.append(message)
            if len(writes) == point:
                raise fault

    with chips(1, **BIAS) as fixture:
        chip, context = fixture.chips[0], context_of(fixture.project, [])
        for point in itertools.count(1):
            writes, held, context.log = [], False, log
            leave(chip, ON, 0, switches=0xD2)
            with suppress(KeyboardInterrupt), opened(fixture.project, context=context) as board:
                persistently(partial(board.apply, BEAM))
                # A session holds signals back while it closes.
                held = fault is KeyboardInterrupt
            assert (damage([chip]), chip.pa_gates) == ([], [OFF] * 4), point
            if len(writes) < point:
                break
    assert point > 15


@pytest.mark.parametrize(
    ("stuck", "left"),
    [
        ("pa_bias_off", {"on": ON, "off": 0, "switches": 0xD2}),
        ("pa_bias_on", {"on": 0, "off": OFF}),
        ("pa_bias_off", {"on": ON, "off": OFF, "from_ram": True}),
        ("bias_mem_enable", {"on": 0, "off": OFF, "from_ram": True}),
        ("tx_en", {"on": 0, "off": OFF, "switches": 0xD6}),
    ],
)
def test_a_write_that_the_chip_lost_is_never_relied_on(stuck, left):
    with chips(1, **BIAS) as fixture:
        device = fixture.devices[0]
        attributes = device.scopes["OUTPUT", "voltage3"] | device.attributes
        attributes[stuck].write = lambda text: None
        assert leave(fixture.chips[0], **left)
        with pytest.raises(BenchError, match=f"does not keep what is written to it: {stuck}"):
            use(fixture.project)
        assert damage(fixture.chips) == []


def watch(chip):
    """The least negative codes that a PA's gate and the LNAs' gates have had from now on."""
    least, settle = {"pa": 0xFF, "lna": 0xFF}, chip.settle

    def watched():
        settle()
        least["pa"] = min(least["pa"], *chip.pa_gates)
        least["lna"] = min(least["lna"], 0xFF if chip.lna_gate is None else chip.lna_gate)

    chip.settle = watched
    watched()
    return least


def fetch_first_set(chip, control):
    """Bias both kinds of amplifier from the RAM, with every bias register at 0 V."""
    chip.reset()
    chip.registers[0x1F90:0x1F9E] = [OFF] * 3 + [0] + [ON] * 3 + [0, OFF, ON, 0, 0, 0x2D, 6]
    chip.registers[0x1790:0x1796] = [LNA_OFF, LNA_ON, 0, 0, 0x55, 8]
    chip.load({0x51: 0x08, 0x52: 0x08, 0x30: control, 0x31: 0x90})


AFTERWARDS = {
    "nothing": {},
    "the fetch bits cleared": {0x51: 0, 0x52: 0},
    "the sets overwritten": dict.fromkeys([*range(0x1790, 0x1792), *range(0x1F90, 0x1F9A)], 0),
}


@pytest.mark.filterwarnings("ignore:.*(bias RAM|debugfs)")
@pytest.mark.parametrize("board", [{}, {"mode": "tx"}, BIAS], ids=["rx", "tx", "tx with bias"])
@pytest.mark.parametrize("has_debugfs", [True, False])
def test_no_gate_leaves_the_bias_ram_for_a_code_that_nobody_chose(board, has_debugfs):
    alter = None if has_debugfs else lambda devices: devices[0].debug.clear()
    with chips(1, alter) as fixture:
        project, chip = changed(fixture.project, board=board), fixture.chips[0]
        for (name, writes), control in itertools.product(AFTERWARDS.items(), [0, 0x10, 0x40, 0x50]):
            fetch_first_set(chip, control)
            chip.load(writes)
            least, state = watch(chip), (name, control)
            try:
                use(project)
            except BenchError as error:
                assert "bias RAM" in str(error), state
                # Only a switch to codes that cannot be known is refused.
                assert control & 0x10 if board is BIAS else board and control & 0x40, state
            assert least["pa"] >= ON and least["lna"] >= LNA_ON, state
            del chip.settle


def test_a_chip_that_stays_on_its_bias_ram_is_named_and_works_by_its_set():
    with chips(1) as fixture:
        fetch_first_set(fixture.chips[0], 0x50)
        with pytest.warns(match="csb1_chip1 .*bias RAM.*currents.*has_amplifiers = false"):
            use(fixture.project)
        assert (fixture.world.codes, fixture.world.powered.all()) == (BEAM, True)


@pytest.mark.parametrize("board", [{"mode": "tx"}, BIAS], ids=["tx", "tx with bias"])
def test_an_lna_whose_off_code_was_never_set_is_not_switched_to_it(board):
    with chips(1, **board) as fixture:
        chip = fixture.chips[0]
        leave(chip, ON, OFF, control=0x50, switches=0xB0)
        chip.load({0x2D: LNA_ON})
        least = watch(chip)
        use(fixture.project)
        assert least["lna"] == LNA_ON


@pytest.mark.parametrize(("driver", "mode"), [("cn0566", "rx"), ("stingray", "tx")])
def test_a_kit_takes_its_lnas_from_the_bias_ram_without_passing_0_v(driver, mode):
    with serving({"driver": driver, "mode": mode}) as served:
        chip = CHIPS[served.world][0]
        fetch_first_set(chip, 0x50)
        chip.load({0x4A: LNA_OFF, 0x31: 0xB0})
        least = watch(chip)
        open_and_close(served.project)
        assert (least["lna"], chip.registers[0x38] & 0x20) == (LNA_ON, 0x20)


def test_codes_that_change_after_opening_are_seen_before_transmitting():
    with chips(1, mode="tx") as fixture:
        leave(fixture.chips[0], ON, OFF)
        with opened(fixture.project) as board:
            fixture.chips[0].load({0x2B: 0})
            with pytest.raises(BenchError, match=r"Channel 2 .* 0 V for on and -2\.50 V for off"):
                board.apply(BEAM)
        assert damage(fixture.chips) == []


def test_the_start_up_in_the_firmwares_port_receives_and_transmits_safely():
    text = (ROOT / "firmware_stubs/port.c").read_text(encoding="utf-8")
    start_up, transmit = (
        {
            register: int(value, 16)
            for first, last, value in re.findall(r"0x(\w\w)(?:\.\.0x(\w\w))? <- 0x(\w\w)", part)
            for register in range(int(first, 16), int(last or first, 16) + 1)
        }
        for part in text.split("switch the supply on")
    )
    with chips(1) as fixture:
        chip = fixture.chips[0]
        chip.front_end = FrontEnd.adtr1107()
        chip.reset()
        chip.load(start_up | {0x14: 0x3F, 0x15: 0x20, 0x20: 0x3F, 0x21: 0x20, 0x28: 3})
        chip.front_end.pa_supplied = True
        chip.settle()
        assert (fixture.world.powered.all(), chip.pa_gates) == (True, [OFF] * 4)
        chip.load(transmit)
        assert (fixture.world.powered.all(), chip.pa_gates) == (True, [ON] * 4)
        assert damage([chip]) == []


def sends(chip):
    return bool(chip.registers[0x2F] & 0x78 and chip.registers[0x31] & 0x44)


@pytest.mark.parametrize("board", [{}, {"mode": "tx"}], ids=["rx", "tx"])
@pytest.mark.parametrize("fault", [BenchError, KeyboardInterrupt])
def test_a_failed_opening_leaves_no_chip_transmitting_and_moves_no_gate(board, fault):
    def log(device, direction, message):
        if fault is KeyboardInterrupt and "bias_ctrl?" in message and not raised:
            raised.append(message)
            raise fault

    with chips(8, **board) as fixture:
        raised, context = [], context_of(fixture.project, [])
        context.log = log
        for chip in fixture.chips:
            leave(chip, ON, 0, switches=0xD2)
            chip.load({0x2F: 0x7F})
        with pytest.raises(fault):
            open_and_close(fixture.project, context=context)
        assert [(sends(chip), chip.pa_gates) for chip in fixture.chips] == [(False, [ON] * 4)] * 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", ["rx", "tx"])
@pytest.mark.parametrize(("on", "off"), [(ON, 0), (0, OFF), (OFF, OFF)])
def test_bare_chips_are_not_held_to_their_gate_codes(mode, on, off):
    with chips(1, mode=mode, has_amplifiers=False) as fixture:
        fixture.chips[0].load(dict.fromkeys(PA_ON, on) | dict.fromkeys(PA_OFF, off))
        fixture.chips[0].load({0x30: 0x50, 0x31: 0xD2})
        use(fixture.project)


def test_lnas_that_bias_themselves_never_get_their_unset_on_code():
    with chips(1, lna_self_bias=True) as fixture:
        chip = fixture.chips[0]
        chip.load({0x2D: 0, 0x31: 0x90})
        least = watch(chip)
        use(fixture.project)
        assert least["lna"] == LNA_OFF


def lose_link(fixture, board):
    fixture.faults.queued.append("drop")
    with pytest.raises(TransientBenchError):
        board.apply(Codes((201,), (2,)))


def test_a_chip_that_was_set_up_anew_on_its_bias_ram_is_not_taken_for_one_that_was_reset():
    with chips(1) as fixture, opened(fixture.project) as board:
        chip = fixture.chips[0]
        lose_link(fixture, board)
        fetch_first_set(chip, 0x40)
        least = watch(chip)
        with pytest.raises(BenchError, match="bias is unknown"):
            board.apply(BEAM)
        assert least["pa"] == OFF


@pytest.mark.parametrize("lost", ["bias_mem_enable = 0", "rx_en = 1"])
def test_a_receiver_that_was_reset_is_named_and_brought_all_the_way_up(lost):
    def log(device, direction, message):
        if pending and lost in message:
            raise pending.pop()

    with chips(1) as fixture:
        pending, context = [], context_of(fixture.project, [])
        context.log = log
        with opened(fixture.project, context=context) as board:
            lose_link(fixture, board)
            fixture.chips[0].reset()
            pending.append(OSError())
            with pytest.warns(match="csb1_chip1 was reset.*0 V"):
                persistently(partial(board.apply, BEAM))
        assert (pending, fixture.world.codes, fixture.world.powered.all()) == ([], BEAM, True)
