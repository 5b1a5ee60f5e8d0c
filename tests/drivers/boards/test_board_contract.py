"""What every board driver must do. The simulated range shows what went over the wire."""

import gc
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from beamhil.drivers.emulators.adar1000 import CHIPS
from beamhil.drivers.emulators.wire import Faults
from beamhil.drivers.registry import DRIVERS
from beamhil.drivers.sim.devices import world_of
from beamhil.lut.core.errors import InputError, TransientBenchError
from beamhil.lut.hardware.states import Codes
from beamhil.project.project import parse_project
from beamhil.station.emulation import serve
from support.chips import damage
from support.emulated import PATIENT_S, TIMEOUT_S, discover_fixtures, eventually
from support.served import context_of, keys, open_files, opened, some_codes

FIXTURES = discover_fixtures("support.board_fixtures")
every_board = pytest.mark.parametrize("name", FIXTURES)
wired_boards = pytest.mark.parametrize("name", [name for name in FIXTURES if FIXTURES[name].wired])


def with_timeout(section, timeout_s):
    inner = {key: with_timeout(v, timeout_s) for key, v in section.items() if isinstance(v, dict)}
    return section | inner | ({"timeout_s": timeout_s} if "timeout_s" in section else {})


def project_of(name, timeout_s=PATIENT_S):
    return parse_project(
        keys(with_timeout(FIXTURES[name].board, timeout_s), FIXTURES[name].elements)
    )


@contextmanager
def fixture_of(name, timeout_s=PATIENT_S):
    project, faults, wire = project_of(name, timeout_s), Faults(delay_s=1.25 * TIMEOUT_S), []
    with ExitStack() as stack:
        served = stack.enter_context(serve(project, faults)) if FIXTURES[name].wired else None
        project = served.project if served else project
        context = context_of(project, wire)
        files = open_files()
        chips = CHIPS.get(served.world, []) if served else []
        yield SimpleNamespace(
            board=stack.enter_context(opened(project, context=context)),
            world=served.world if served else world_of(context),
            project=project,
            codes=[some_codes(project.states, seed) for seed in range(3)],
            faults=faults,
            wire=wire,
            files_before=files,
        )
    assert damage(chips) == []


def test_every_built_in_board_has_a_fixture():
    assert {fixture.board["driver"] for fixture in FIXTURES.values()} == set(DRIVERS["board"])


@every_board
def test_each_code_reaches_its_own_channel(name):
    with fixture_of(name) as fixture:
        states = fixture.project.states
        ends = [
            replace(
                fixture.codes[0], gain=(gain,) * states.channels, phase=(phase,) * states.channels
            )
            for gain, phase in ((0, 0), (states.gain_steps - 1, states.phase_steps - 1))
        ]
        for codes in (*fixture.codes, *ends, fixture.codes[0], fixture.codes[0]):
            fixture.board.apply(codes)
            assert fixture.world.codes == codes
            assert fixture.world.powered.all()
        assert bool(fixture.wire) == FIXTURES[name].wired


@every_board
def test_bad_codes_write_nothing(name):
    with fixture_of(name) as fixture:
        held, other = fixture.codes[:2]
        fixture.board.apply(held)
        fixture.wire.clear()
        states = fixture.project.states
        for bad in (
            replace(other, gain=(*other.gain[:-1], states.gain_steps)),
            replace(other, phase=(*other.phase[:-1], states.phase_steps)),
            replace(other, phase=(*other.phase[:-1], -1)),
            replace(other, gain=(*other.gain[:-1], 0.5)),
            replace(other, gain=other.gain[:-1]),
        ):
            with pytest.raises(InputError):
                fixture.board.apply(bad)
        assert fixture.wire == []
        assert fixture.world.codes == held


@every_board
def test_closing_keeps_a_receive_beam_and_ends_a_transmit_beam(name):
    with fixture_of(name) as fixture:
        fixture.board.apply(fixture.codes[0])
        fixture.board.close()
        fixture.board.close()
        world = fixture.world
        if fixture.project.part.mode == "rx":
            assert world.codes == fixture.codes[0]
            assert world.powered.all()
        else:
            least = abs(world.nominal.values).min()
            assert (abs(world.nominal.weights(world.codes)) * world.powered <= 1.001 * least).all()


@pytest.mark.slow
@every_board
def test_identity_is_the_same_at_another_address(name):
    with fixture_of(name) as one, fixture_of(name) as other:
        assert one.board.identity == other.board.identity != ""
        assert "127.0.0.1" not in one.board.identity


@wired_boards
def test_a_project_loads_without_an_address_but_does_not_open(name):
    with pytest.raises(InputError, match=r"board\.\S*address"), opened(project_of(name)):
        pass


@pytest.mark.slow
@wired_boards
@pytest.mark.parametrize("fault", ["drop", "garbage", "delay"])
def test_a_fault_is_transient_and_leaves_nothing_stale(name, fault):
    with fixture_of(name, TIMEOUT_S) as fixture:
        before, interrupted, after = fixture.codes
        fixture.board.apply(before)
        fixture.faults.queued.append(fault)
        # A driver may also ride the fault out, so long as the codes arrive.
        with suppress(TransientBenchError):
            fixture.board.apply(interrupted)
            assert fixture.world.codes == interrupted
        assert not fixture.faults.queued
        for codes in (before, after):
            fixture.board.apply(codes)
            assert fixture.world.codes == codes
            assert fixture.world.powered.all()


@pytest.mark.slow
@wired_boards
def test_no_connection_outlives_close_even_after_a_fault(name):
    gc.collect()
    gc.disable()
    try:
        with fixture_of(name, TIMEOUT_S) as fixture:
            fixture.faults.queued.append("garbage")
            with suppress(TransientBenchError):
                fixture.board.apply(fixture.codes[0])
            fixture.board.apply(fixture.codes[1])
            fixture.board.close()
            assert eventually(lambda: open_files() <= fixture.files_before)
    finally:
        gc.enable()


@every_board
def test_codes_may_be_numpy_arrays(name):
    with fixture_of(name) as own:
        codes = some_codes(project_of(name).states)
        own.board.apply(Codes(np.array(codes.gain, np.uint16), np.array(codes.phase)))
        assert eventually(lambda: own.world.codes == codes)
