"""What the serial board does beyond the contract that all boards share."""

from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

import beamhil
from beamhil.drivers.boards.wiring import WiringSettings
from beamhil.drivers.emulators.serial_player import Player, serve
from beamhil.drivers.emulators.wire import Faults, Host
from beamhil.lut.core.errors import BenchError, InputError
from beamhil.lut.core.units import to_db
from beamhil.lut.exports.fixed_point import Hardware
from support.firmware import cancelled, model_of, open_board, random_table, world_of
from support.served import changed, open_and_close, serving


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def served(stack):
    world, faults = world_of(), Faults(delay_s=1.0)
    address = serve(world, WiringSettings(), Host(stack, faults))["address"]
    return SimpleNamespace(world=world, faults=faults, address=address)


@pytest.mark.slow
def test_an_upload_rides_out_lost_late_and_garbled_replies(served):
    table = random_table(edge_steer_deg=(0,))
    with closing(open_board(served.address, timeout_s=0.8)) as board:
        served.faults.queued += [None, "drop", None, None, "garbage", None, None, "delay"]
        board.upload(table)
        assert not served.faults.queued
        assert board.steer(11, frequency_hz=10.2e9, temperature_c=40) == 2
        assert served.world.codes == table.entries[2].codes
        board.steer(0, edge=True)
        board.cancel(-20)
        item = table.edge_prom.rows[0].cancellations[0]
        assert served.world.codes == board.read_codes() == cancelled(table, item)


def test_refusals_say_why_and_write_nothing(served):
    with closing(open_board(served.address)) as board:
        with pytest.raises(InputError, match="no table"):
            board.select(0)
        with pytest.raises(InputError, match=r"for 8 channels of adar1000 \(tx\)"):
            board.upload(random_table("tx"))
        board.upload(random_table())
        for call, value in [(board.select, 3), (board.select, -1), (board.steer, float("nan"))]:
            with pytest.raises(InputError, match="out of range"):
                call(value)
    assert served.world.codes == world_of().codes


@pytest.mark.parametrize(("part", "channels"), [("generic", 8), ("tx", 8), ("rx", 16)])
def test_firmware_for_other_hardware_is_refused(served, part, channels):
    with pytest.raises(InputError, match=r"built for 8 channels of adar1000 \(rx\)"):
        open_board(served.address, part, channels)
    open_board(served.address).close()


def test_there_is_no_default_address():
    with pytest.raises(InputError, match=r"board\.address is missing"):
        open_board(None)


def test_echoes_and_boot_messages_are_passed_over(stack):
    player = Player(Hardware.of(model_of().states), lambda codes: None, WiringSettings())

    def session(peer):
        while True:
            if sent := peer.read_until(b"\xc0"):
                peer.reply(b"booting\r\n\xc0" + sent + player.answer(sent))

    with closing(open_board(Host(stack).serve_serial(session))) as board:
        assert board.info().beams == 0


def test_a_device_that_is_not_the_player(stack):
    def session(peer):
        while True:
            peer.read(1)
            peer.reply(b"?\r\n")

    with pytest.raises(BenchError, match=r"runs the firmware, and board\.baud"):
        open_board(Host(stack).serve_serial(session), timeout_s=0.05)


RISING = {
    "sim": {"chip": "vector_modulator"},
    "receiver": {"driver": "vna"},
    "beam": [{"name": "b"}],
}
TRANSMITS = {"driver": "serial", "mode": "tx", "phase_bits": 6, "gain_steps": 64}


def strongest_db(world):
    return to_db(world.weights(world.codes) / world.channel_errors).max()


def test_a_scan_leaves_a_transmitter_at_its_least_gain_whatever_the_project_states():
    with serving(TRANSMITS | {"idle_gain_code": 63}, 4, **RISING) as served:
        project = served.project
        with pytest.warns(UserWarning) as told, beamhil.open_bench(project) as bench:
            beamhil.scan(project, bench, beamhil.build_table(project))
        assert any("idle_gain_code = 0" in str(warning.message) for warning in told)
        assert strongest_db(served.world) < -30


def test_a_transmitter_is_left_at_the_least_gain_that_was_learnt(tmp_path):
    with serving(TRANSMITS, 4, **RISING) as served:
        with pytest.warns(UserWarning, match="Write idle_gain_code = 0"):
            beamhil.run(served.project, tmp_path)
        assert strongest_db(served.world) < -30


def test_push_leaves_a_transmitter_at_the_idle_code_of_the_project():
    with serving(TRANSMITS | {"idle_gain_code": 0}, 4, **RISING) as served:
        table = beamhil.build_table(served.project)
        beamhil.push(served.project, table)
        assert strongest_db(served.world) < -30
        with pytest.raises(InputError, match="idle_gain_code is 64; use 0 to 63"):
            open_and_close(changed(served.project, board={"idle_gain_code": 64}))
