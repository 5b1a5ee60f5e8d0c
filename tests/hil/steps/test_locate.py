"""Finding sources, on arrays whose coupling the controller does not know."""

import numpy as np
import pytest

import beamhil
from support import cli, cli_json, example, write_project
from support.sources import TILE, room

both = pytest.mark.parametrize("power_only", [False, True], ids=["complex", "power"])
IDEAL = {"patterns": None}


def angles_deg(found):
    return [source.angle_deg for source in found.sources]


@both
def test_one_source_is_found_within_a_degree_from_few_readings(power_only):
    with room(power_only) as own:
        for angle_deg in np.linspace(-50, 50, 11):
            own.place({"angle_deg": angle_deg, "level_db": 7})
            found = beamhil.locate(*own.inputs)
            (source,) = found.sources
            assert abs(source.angle_deg - angle_deg) < min(1, source.uncertainty_deg)
            assert source.uncertainty_deg < 2 and not source.ambiguous_deg
            assert source.level_db == pytest.approx(7, abs=source.uncertainty_db)
            assert found.readings == len(own.log) == (24 if power_only else 12)


@both
@pytest.mark.parametrize("phase_deg", [0, 90, 180])
def test_two_sources_a_beamwidth_apart_are_two_and_the_stronger_is_first(power_only, phase_deg):
    with room(power_only) as own:
        own.place({"angle_deg": -3.3, "level_db": -4, "phase_deg": phase_deg}, {"angle_deg": 10})
        assert angles_deg(beamhil.locate(*own.inputs)) == pytest.approx([10, -3.3], abs=1.5)


@pytest.mark.slow
@both
def test_two_free_running_sources_are_found_by_their_magnitudes(power_only):
    with room(power_only) as own:
        own.place(
            {"angle_deg": -20, "locked": False}, {"angle_deg": 15, "locked": False, "level_db": -2}
        )
        found = beamhil.locate(*own.inputs)
    for source, angle_deg in zip(found.sources, (-20, 15), strict=True):
        assert abs(source.angle_deg - angle_deg) < source.uncertainty_deg < 3
    assert any("magnitudes alone" in note for note in found.notes) != power_only


@both
def test_a_plane_gives_the_elevation_too(power_only):
    with room(power_only, **TILE) as own:
        own.place({"angle_deg": -25, "elevation_deg": 18})
        (source,) = beamhil.locate(*own.inputs).sources
    assert abs(source.angle_deg + 25) < source.uncertainty_deg < 5
    assert abs(source.elevation_deg - 18) < source.elevation_uncertainty_deg < 5


@both
def test_a_grating_lobe_is_named(power_only):
    with room(power_only, IDEAL, array={"spacing_mm": None, "spacing_wavelengths": 1}) as own:
        own.place({"angle_deg": 45})
        (source,) = beamhil.locate(*own.inputs).sources
    assert source.angle_deg == pytest.approx(np.degrees(np.arcsin(0.5**0.5 - 1)), abs=0.5)
    assert source.ambiguous_deg == ((pytest.approx(45, abs=0.7), 0),)


@both
@pytest.mark.parametrize("noise_db", [0, 40])
def test_noise_is_no_source_even_where_it_has_risen_since_the_calibration(power_only, noise_db):
    with room(power_only) as own:
        own.place()
        own.world.noise_rms *= 10 ** (noise_db / 20)
        found = beamhil.locate(*own.inputs)
    assert found.sources == () and found.weakest_db < noise_db - 45


@both
def test_a_source_a_little_above_the_stated_weakest_is_found(power_only):
    with room(power_only) as own:
        own.place({"angle_deg": 12})
        weakest_db = beamhil.locate(*own.inputs).weakest_db
        own.place({"angle_deg": 12}, {"angle_deg": -30, "level_db": weakest_db + 2})
        assert angles_deg(beamhil.locate(*own.inputs)) == pytest.approx([12, -30], abs=2)


@both
def test_another_boards_calibration_is_an_error_and_no_direction(power_only):
    with room(power_only, array={"elements": 16}, sim=IDEAL) as own:
        own.world.channel_errors *= np.exp(2j * np.pi * np.random.default_rng(1).random(16))
        with pytest.raises(beamhil.BenchError, match="fits no direction"):
            beamhil.locate(*own.inputs)


@both
def test_dead_and_stuck_channels_a_short_range_and_crosstalk_together(power_only):
    faults = {"dead_channels": [2], "stuck_channels": [9], "crosstalk_db": -35} | IDEAL
    with room(power_only, faults, array={"elements": 12}, range={"length_m": 0.6}) as own:
        own.place({"angle_deg": 33})
        assert angles_deg(beamhil.locate(*own.inputs)) == pytest.approx([33], abs=0.7)


def test_the_command_moves_nothing_and_says_when_there_is_no_source(tmp_path):
    calibration = tmp_path / "calibration.json"
    cli_json("calibrate", write_project(tmp_path, example()), "-o", calibration)
    # A positioner that cannot be opened shows that it is not.
    unopened = {"driver": "rotctld"}
    for sources, told in (([], "No source"), ([{"angle_deg": -41}], "1 source")):
        project = write_project(tmp_path, example(sim={"sources": sources}, positioner=unopened))
        found = cli_json("locate", project, "--calibration", calibration)
        assert [own["angle_deg"] for own in found["sources"]] == pytest.approx(
            [-41] * len(sources), abs=0.5
        )
        assert told in cli("locate", project, "--calibration", calibration).stdout


@pytest.mark.parametrize("angle_deg", [50, 55, 65])
def test_a_grating_lobe_is_named_where_larger_errors_are_expected(angle_deg):
    with room(sim=IDEAL, array={"spacing_mm": None, "spacing_wavelengths": 0.9}) as own:
        own.place({"angle_deg": angle_deg})
        (source,) = beamhil.locate(*own.inputs).sources
    assert source.ambiguous_deg == ((pytest.approx(angle_deg, abs=1.5), 0),)


@pytest.mark.slow
def test_a_pair_that_gaps_in_the_array_make_ambiguous_says_so():
    """With every third element dead, three directions 2/3 apart in u span only two dimensions."""
    with room(True, IDEAL | {"dead_channels": [2, 5]}) as own:
        for pair_deg in ((25, -13), (-29, 50)):
            for phase_deg in range(-180, 180, 60):
                weaker = {"angle_deg": pair_deg[1], "level_db": -3, "phase_deg": phase_deg}
                own.place({"angle_deg": pair_deg[0]}, weaker)
                found = beamhil.locate(*own.inputs)
                is_right = angles_deg(found) == pytest.approx(pair_deg, abs=3)
                assert is_right or any(source.ambiguous_deg for source in found.sources)


def test_a_pulsed_source_is_not_taken_for_none():
    with room() as own:
        own.place(*({"angle_deg": 22, "on_s": [0.11 * k, 0.11 * k + 0.04]} for k in range(20)))
        with pytest.raises(beamhil.BenchError, match="fits no direction"):
            beamhil.locate(*own.inputs)
