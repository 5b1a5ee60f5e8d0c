from contextlib import contextmanager
from types import SimpleNamespace

import iio
import pytest

from beamhil.drivers.emulators.stingray import STINGRAYS
from beamhil.drivers.emulators.wire import Faults
from beamhil.lut.core.errors import BenchError, InputError, TransientBenchError
from beamhil.project.project import load_project
from support import cli, cli_json
from support.chips import damage
from support.served import changed, context_of, open_and_close, opened, serving, some_codes

GRID = {"elements": 32, "rows": 4, "spacing_mm": 15}
# From the user guide: the four "on" gates, the LNAs' gate, and registers 0x30 and 0x31.
IDLE = (*[0x85] * 4, 0x68, 0x50, 0x90)
RECEIVE = (*[0x85] * 4, 0x68, 0x40, 0xB0)


@contextmanager
def stingray(array=GRID, **board):
    faults = Faults()
    with serving({"driver": "stingray", **board}, faults=faults, array=array) as served:
        board = STINGRAYS[served.world]
        yield SimpleNamespace(
            project=served.project,
            world=served.world,
            board=board,
            faults=faults,
            beam=some_codes(served.project.states),
            states=lambda: [
                tuple(chip.registers[at] for at in (*range(0x29, 0x2E), 0x30, 0x31))
                for chip in board.chips
            ],
        )


def test_a_plain_project_receives_and_keeps_its_beam():
    wire = []
    with stingray() as fixture:
        with opened(fixture.project, context=context_of(fixture.project, wire)) as board:
            board.apply(fixture.beam)
        assert fixture.states() == [RECEIVE] * 8
        assert (fixture.world.codes, fixture.world.powered.all()) == (fixture.beam, True)
        assert (fixture.board.pulses, damage(fixture.board.chips)) == ([], [])
    assert not [entry for entry in wire if "reset" in entry[2] or "stingray_control" in entry[2]]


@pytest.mark.parametrize(("keys", "code"), [({}, 0x38), ({"pa_bias_on_v": -1.25}, 0x42)])
def test_it_transmits_from_the_first_beam_and_is_idle_before_and_after(keys, code):
    with stingray(mode="tx", **keys) as fixture:
        with opened(fixture.project) as board:
            assert fixture.states() == [IDLE] * 8
            board.apply(fixture.beam)
            assert fixture.states() == [(*[code] * 4, 0x68, 0x50, 0xD2)] * 8
            fixture.faults.queued += [None, "drop", "garbage"]
        assert fixture.states() == [IDLE] * 8
        assert (fixture.board.pulses, damage(fixture.board.chips)) == ([], [])


def test_chips_that_a_smaller_array_does_not_use_are_idle():
    with stingray({"elements": 2, "spacing_mm": 15}, mode="tx") as fixture:
        with opened(fixture.project) as board:
            board.apply(fixture.beam)
            states = fixture.states()
        assert states == [(0x85, 0x85, 0x38, 0x38, 0x68, 0x50, 0xD2)] + [IDLE] * 7


@pytest.mark.parametrize("pulses", [1, 2], ids=["no power", "first rails only"])
def test_a_board_that_was_not_powered_up_is_refused_every_time(pulses, monkeypatch):
    monkeypatch.setattr("beamhil.drivers.links.link._TRIES", 1)
    with stingray() as fixture:
        for _ in range(pulses):
            fixture.board.pulse("PWR_UP_DOWN")
        for _ in range(2):
            with pytest.raises(BenchError, match=r"has not been powered up.*stingray_power\.py"):
                open_and_close(fixture.project)
        assert len(fixture.board.pulses) == pulses
        if pulses == 2:
            assert [chip.pa_gates for chip in fixture.board.chips] == [[0x85] * 4] * 8


def test_a_chip_that_is_reset_in_a_run_ends_it_and_is_pinched_off():
    with stingray() as fixture:
        with opened(fixture.project) as board:
            fixture.board.chips[5].reset()
            fixture.faults.queued.append("drop")
            with pytest.raises(TransientBenchError):
                board.apply(fixture.beam)
            with pytest.raises(BenchError, match="adar1000_csb_2_2 has been reset"):
                board.apply(fixture.beam)
        assert [chip.pa_gates for chip in fixture.board.chips] == [[0x85] * 4] * 8


def test_the_emulators_rails_toggle_and_the_wrong_order_destroys_the_amplifiers():
    with stingray() as fixture:
        context = iio.Context(fixture.project.data["board"]["address"])
        control = context.find_device("stingray_control")
        for name, destroyed in (("voltage5", 0), ("voltage5", 0), ("voltage4", 32)):
            for level in "10":
                control.find_channel(name, True).attrs["raw"].value = level
            assert len(damage(fixture.board.chips)) == destroyed
        assert fixture.board.pulses == ["PWR_UP_DOWN", "PWR_UP_DOWN", "5V_CTRL"]


def test_what_the_board_cannot_be_is_explained():
    with stingray() as fixture, serving({"driver": "adar1000"}) as other:
        for changes, error, message in (
            ({"array": {"rows": 8}}, InputError, "rows of 8 elements, and the project's have 4"),
            ({"array": {"elements": 40, "rows": 5}}, InputError, "has 32 elements"),
            ({"board": {"pa_bias_on_v": -0.5}}, InputError, r"pa_bias_on_v.*-1\.05"),
            ({"board": other.addresses["board"]}, BenchError, "no adar1000_csb_1_1, .*powered up"),
        ):
            with pytest.raises(error, match=message):
                open_and_close(changed(fixture.project, **changes))


def test_init_writes_the_boards_own_grid(tmp_path):
    path = tmp_path / "project.toml"
    cli_json("init", "--board", "stingray", "-o", path)
    assert load_project(path).data["array"] == GRID
    refused = cli("init", "--board", "stingray", "--elements", 12, "-o", tmp_path / "other.toml")
    assert "rows of 8" in refused.output
