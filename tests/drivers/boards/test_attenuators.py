from urllib.request import ProxyHandler, build_opener

import pytest

from beamhil.drivers.emulators.minicircuits import _Unit
from beamhil.lut.core.errors import BenchError, InputError
from beamhil.lut.hardware.states import Codes
from beamhil.project.project import parse_project
from support.served import changed, context_of, keys, open_and_close, opened, serving, some_codes


def sent(project, *beams):
    """The requests that the last of some beams takes."""
    wire = []
    with opened(project, context=context_of(project, wire)) as board:
        for gain in beams:
            wire.clear()
            board.apply(Codes(gain, (0,) * len(gain)))
    return [message for _, direction, message in wire if direction == ">"]


def test_iio_attenuators_take_negative_decibels_and_only_changes():
    with serving({"driver": "iio_attenuator", "devices": ["b", "a", "c"]}, 3) as served:
        assert sent(served.project, (1, 2, 3), (0, 63, 3)) == [
            "b out voltage0 hardwaregain = 0.000000",
            "a out voltage0 hardwaregain = -31.500000",
        ]


def test_mini_circuits_channels_with_one_value_share_a_command():
    with serving({"driver": "minicircuits", "gain_step_db": 0.25}, 4) as served:
        commands = [":CHAN:1:4:SETATT:12.75", ":CHAN:3:SETATT:0"]
        assert sent(served.project, (9, 9, 9, 9), (51, 9, 0, 51)) == commands
    with serving({"driver": "minicircuits"}, 1) as served:
        assert sent(served.project, (21,)) == [":SETATT=10.5"]


def test_the_emulator_answers_a_plain_web_client_as_the_makers_example_expects():
    with serving({"driver": "minicircuits"}, 4) as served:

        def get(command):
            url = f"{served.addresses['board']['address']}/:{command}"
            with build_opener(ProxyHandler({})).open(url, timeout=0.4) as reply:
                return reply.read().decode()

        assert get("ATT?") != get("ATT?"), "it was left hopping"
        assert (get("HOP:MODE:OFF"), get("CHAN:4:SETATT:95")) == ("1", "1")
        commands = ("CHAN:2:3:SETATT:10.25", "CHAN:1:SETATT:200", "CHAN:5:SETATT:1", "SETATT=1")
        assert [get(command) for command in commands] == ["1", "2", "0", "0"]
        assert (get("MN?"), get("ATT?")) == ("MN=RC4DAT-8G-95", "95.0 10.25 10.25 95.0")
        with pytest.raises(TimeoutError):
            get("NONSENSE?")


@pytest.mark.parametrize("driver", ["iio_attenuator", "minicircuits"])
def test_a_spare_channel_that_passes_rf_is_named_and_left_alone(driver):
    with serving({"driver": driver}, 4) as served:
        sent(served.project, (0, 5, 0, 0))
        fewer = changed(served.project, array={"elements": 3}, board={"channel_map": [0, 2, 3]})
        with pytest.warns(UserWarning, match=r"does not use attenuator channels \[1\]"):
            sent(fewer, (1, 2, 3))
        assert served.world.codes.gain == (1, 5, 2, 3)


def test_a_sequence_that_will_not_stop_is_refused(monkeypatch):
    answer = _Unit.answer
    monkeypatch.setattr(_Unit, "answer", lambda u, text: "?" if "MODE" in text else answer(u, text))
    changing = pytest.raises(BenchError, match="keeps changing its attenuation")
    with serving({"driver": "minicircuits"}, 4) as served, changing:
        open_and_close(served.project)


def test_a_clamped_setting_is_an_error(monkeypatch):
    with serving({"driver": "minicircuits"}, 1) as served, opened(served.project) as board:
        monkeypatch.setattr("beamhil.drivers.emulators.minicircuits._MAX_DB", 30.0)
        with pytest.raises(BenchError, match="only to its maximum"):
            board.apply(Codes((63,), (0,)))


@pytest.mark.parametrize(
    ("driver", "changes", "message"),
    [
        (
            "iio_attenuator",
            {"board": {"gain_step_db": 0.25}},
            "gain_step_db = 0.5 and gain_steps = 64",
        ),
        ("iio_attenuator", {"board": {"gain_steps": 65}}, "hmc425a has steps of 0.5 dB up to 31.5"),
        ("iio_attenuator", {"board": {"part": "adar1000"}}, "no phase codes"),
        ("iio_attenuator", {"array": {"elements": 5}}, "has 4 step attenuators"),
        (
            "minicircuits",
            {"board": {"gain_step_db": 2}},
            "gain_step_db = 0.25 and gain_steps = 381",
        ),
        ("minicircuits", {"array": {"elements": 5}}, "have 4 channels"),
        ("minicircuits", {"board": {"address": "ftp://x/y"}}, "not of the form"),
        ("minicircuits", {"board": {"address": []}}, "address is missing"),
    ],
)
def test_a_project_that_the_attenuators_cannot_serve_is_explained(driver, changes, message):
    with serving({"driver": driver}, 4) as served, pytest.raises(InputError, match=message):
        open_and_close(changed(served.project, **changes))


def paired(shifter="adar1000", attenuator="iio_attenuator", **board):
    halves = {"shifter": {"driver": shifter}, "attenuator": {"driver": attenuator}}
    return {"driver": "paired", **halves, **board}


def test_a_pair_has_the_shifters_phases_and_the_attenuators_gains():
    with serving(paired(gain_step_db=1, gain_steps=20, mode="tx"), 4) as served:
        states, wire = served.project.states, []
        assert (states.gain_steps, states.phase_steps) == (20, 128)
        with opened(served.project, context=context_of(served.project, wire)) as board:
            board.apply(Codes((0, 1, 2, 19), (5, 6, 7, 8)))
            assert served.world.powered.all()
        messages = [message for _, _, message in wire]
        assert "csb1_chip1 channel 3 tx_gain = 127" in messages
        assert "attenuator3 out voltage0 hardwaregain = -19.000000" in messages
        assert not served.world.powered.any()


def test_a_serial_player_can_be_the_shifter():
    with serving(paired("serial", phase_bits=4), 4) as served, opened(served.project) as board:
        board.apply(codes := some_codes(served.project.states))
        assert served.world.codes == codes


@pytest.mark.parametrize(
    ("board", "message"),
    [
        (paired("minicircuits", "adar1000"), "wrong way round"),
        (paired("sim"), "board.shifter: must be a table"),
        (paired("adar100"), "Did you mean 'adar1000'"),
        (paired() | {"shifter": {"driver": "adar1000", "adress": "x"}}, "Did you mean 'address'"),
        ({"driver": "paired"}, "board.shifter is missing"),
    ],
)
def test_a_bad_pair_is_explained(board, message):
    with pytest.raises(InputError, match=message):
        parse_project(keys(board))
