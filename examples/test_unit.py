"""A team's own hardware tests: pytest test_unit.py --beamhil-project PROJECT"""

import beamhil


def test_every_channel_works(beamhil_calibration):
    assert {channel.status for channel in beamhil_calibration.channels} == {"ok"}


def test_the_first_beam_rejects_the_neighbour(bench, beamhil_project, beamhil_table):
    codes, at_hz = beamhil_table.entries[0].codes, [beamhil_project.array.frequency_hz]
    wanted, neighbour = (bench.read(codes, at_hz, beamhil.Position(deg)) for deg in (0, 40))
    assert abs(neighbour.values[0] / wanted.values[0]) < 10 ** (-35 / 20)


def test_every_limit_is_met(bench, beamhil_project, beamhil_table, beamhil_calibration):
    result = beamhil.verify(beamhil_project, bench, beamhil_table, beamhil_calibration)
    assert result.passed, result.messages
