"""A calibration and a table outlast a small move of the frequency. A verdict does not."""

import pytest

import beamhil
from support import example
from support.benches import true_margins_db

MOVED_HZ = 10.3e9 * 1.0002
ARRAYS = [{"spacing_mm": 14}, {"spacing_mm": None, "spacing_wavelengths": 0.48}]


@pytest.mark.slow
@pytest.mark.parametrize("array", ARRAYS)
@pytest.mark.parametrize("moved_hz", [MOVED_HZ, 10.3e9 * 0.9998])
def test_every_step_takes_them_and_reads_at_the_new_frequency(tmp_path, array, moved_hz):
    first = beamhil.parse_project(example(array=array))
    with beamhil.open_bench(first) as bench:
        calibration = beamhil.calibrate(first, bench, for_beams=True)
    table = beamhil.build_table(first, calibration)
    moved = beamhil.parse_project(example(array=array, frequency_hz=moved_hz))
    assert beamhil.build_table(moved, calibration).met
    with beamhil.open_bench(moved) as bench:
        assert beamhil.check_calibration(moved, bench, calibration).holds
        table = beamhil.trim(moved, bench, table, calibration)
        assert min(true_margins_db(moved, bench.board.world, table.entries[0]).values()) > 0
    result = beamhil.run(moved, tmp_path, table=table, calibration=calibration)
    assert result.passed
    assert result.target.frequency_hz == result.beams[0].figures[0].frequency_hz == moved_hz
    with pytest.raises(beamhil.InputError, match="was read at another frequency"):
        beamhil.judge_record(first, tmp_path)


def target(**changes):
    return beamhil.parse_project(example(**changes)).target


def test_a_larger_move_or_another_array_is_refused():
    with pytest.raises(beamhil.InputError, match="another frequency"):
        target().require(target(frequency_hz=10.3e9 * 1.0006), "file")
    with pytest.raises(beamhil.InputError, match="another array"):
        target().require(target(frequency_hz=MOVED_HZ, array={"spacing_mm": 14.01}), "file")


def test_a_long_array_allows_less():
    array = {"elements": 128}  # 61 wavelengths, whose beam would squint by 1.2 % of its width.
    with pytest.raises(beamhil.InputError, match="another frequency"):
        target(array=array).require(target(array=array, frequency_hz=MOVED_HZ), "file")
