"""One contract for every method: plant channel errors, and demand them back."""

import numpy as np
import pytest

from beamhil.calibration.acquisition.sequences import hadamard
from beamhil.calibration.estimation.part_survey import SCREEN_READINGS
from beamhil.calibration.methods import METHODS
from beamhil.calibration.methods.phase_retrieval import retrieve
from beamhil.lut.core.errors import BenchError, InputError, UnreachableError
from beamhil.lut.core.units import from_db, to_db, wrap_deg
from beamhil.steps.calibration import calibrate
from support import EXAMPLE
from support.benches import (
    ADAR1000,
    DRAWN,
    IDEAL_STATES,
    calibrated,
    channel_values,
    rms_errors,
    simulated,
)

PLANTED = from_db(EXAMPLE["sim"]["channel_gain_db"], EXAMPLE["sim"]["channel_phase_deg"])
EXACT = IDEAL_STATES | {"snr_db": 200}
SNR_30_DB = {"snr_db": 30 + 20 * np.log10(8)}


@pytest.fixture(params=sorted(METHODS))
def measure(request):
    def run(calibration=None, **changes):
        receiver = {"power_only": not METHODS[request.param].needs_phase}
        keys = {"method": request.param} | (calibration or {})
        return calibrated(calibration=keys, receiver=receiver, **changes)

    return run


def as_reported(truth, calibration):
    """Without phase, channel 0 is the reference."""
    return truth * np.exp(-1j * np.angle(truth[0])) if calibration.power_only else truth


def test_a_perfect_bench_gives_back_the_planted_response(measure):
    calibration, _ = measure(sim=EXACT)
    assert channel_values(calibration) == pytest.approx(as_reported(PLANTED, calibration), abs=1e-4)
    assert calibration.residual_db < -80
    assert calibration.basis == "simulated"
    assert {channel.status for channel in calibration.channels} == {"ok"}


@pytest.mark.slow
def test_state_errors_are_averaged_and_the_intervals_hold_the_truth(measure):
    errors, inside = [], []
    for seed in range(25):
        calibration, world = measure(sim=DRAWN | SNR_30_DB | {"seed": seed})
        assert calibration.readings <= 12 * 8
        found, truth = channel_values(calibration), as_reported(world.channel_errors, calibration)
        errors.append(rms_errors(found, truth))
        for channel, ratio in zip(calibration.channels[1:], (found / truth)[1:], strict=True):
            inside.append(abs(to_db(ratio)) <= channel.gain_uncertainty_db)
            inside.append(abs(np.angle(ratio, deg=True)) <= channel.phase_uncertainty_deg)
    gain_db, phase_deg = np.median(errors, axis=0)
    assert gain_db < 0.2
    assert phase_deg < 1.2
    assert 0.90 <= np.mean(inside) <= 0.99


def test_several_frequencies_take_no_more_readings(measure):
    alone, _ = measure(sim=EXACT)
    calibration, world = measure(
        sim=EXACT | {"channel_delay_ps": 50}, frequencies_hz=[10.1e9, 10.5e9]
    )
    assert calibration.readings == alone.readings
    for at in calibration.frequencies:
        truth = world.weights(world.nominal.nearest(np.ones(8)), at.frequency_hz)
        found = channel_values(calibration) * at.channels
        assert found == pytest.approx(as_reported(truth, calibration), abs=1e-3)


def test_a_probe_off_axis_and_in_the_near_field_is_allowed_for(measure):
    near = {"probe_distance_m": 0.3}
    calibration, _ = measure(near | {"angle_deg": 20}, sim=EXACT | near)
    assert (rms_errors(channel_values(calibration), PLANTED) < (1e-3, 1e-2)).all()
    assert not calibration.power_only or calibration.channels[0].phase_deg == 0
    unaware, _ = measure({"angle_deg": 20}, sim=EXACT | near)
    assert rms_errors(channel_values(unaware), PLANTED)[1] > 10


def test_reference_readings_cancel_drift(measure):
    # Over the calibration, the receiver drifts by about 2.5 dB and 50°.
    drift = {"drift_db_per_hour": 100, "drift_deg_per_hour": 2000, "reading_s": 1}
    calibration, _ = measure(sim=IDEAL_STATES | drift | {"snr_db": 90})
    # The channels are as they were at the method's first reading, which follows the part's.
    hours = (SCREEN_READINGS + (not calibration.power_only)) / 3600
    planted = PLANTED * from_db(100 * hours, 2000 * hours)
    ratio = channel_values(calibration) / as_reported(planted, calibration)
    assert np.abs(to_db(ratio)).max() < 0.1
    assert np.abs(np.angle(ratio, deg=True)).max() < 1


@pytest.mark.parametrize(
    ("fault", "status", "failed"),
    [
        ({"dead_channels": [3]}, "dead", (3,)),
        ({"stuck_channels": [3]}, "stuck", (3,)),
        ({"channel_gain_db": [0, 0, 0, -8, 0, 0, 0, 0]}, "weak", ()),
        ({"channel_gain_db": [0, 0, 0, -16, 0, 0, 0, 0]}, "weak", (3,)),
    ],
)
def test_a_bad_channel_is_named(measure, fault, status, failed):
    calibration, _ = measure(sim=fault)
    assert [c.status for c in calibration.channels] == ["ok"] * 3 + [status] + ["ok"] * 4
    assert calibration.failed == failed
    assert f"Channel 3 is {status}" in calibration.notes[0]


def test_a_noisy_receiver_is_refused(measure):
    with pytest.raises(BenchError, match=r"refused.*noise"):
        measure(sim={"snr_db": 12})


def test_silence_is_refused(measure):
    with pytest.raises(BenchError, match="no channel stands out"):
        measure(sim={"dead_channels": list(range(8))})


def test_the_noise_of_one_reading_is_found(measure):
    found = [measure(sim={"seed": seed}) for seed in range(10)]
    ratios = [calibration.noise_rms / world.noise_rms for calibration, world in found]
    assert np.sqrt(np.mean(np.square(ratios))) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("board", [ADAR1000, {"gain_steps": 1}, {"phase_bits": 3}])
def test_other_parts(measure, board):
    calibration, _ = measure(board=board, sim=EXACT)
    assert (rms_errors(channel_values(calibration), PLANTED) < (0.01, 0.1)).all()


def test_too_few_readings_are_refused_before_any_is_taken(measure):
    with pytest.raises(InputError, match=r"calibration.readings is 10.*needs at least"):
        measure({"readings": 10})


@pytest.mark.parametrize(
    ("power_only", "readings", "gain_db", "phase_deg"), [(False, 16, 0.1, 0.6), (True, 40, 0.15, 1)]
)
def test_ideal_states_need_few_readings(power_only, readings, gain_db, phase_deg):
    errors = []
    for seed in range(20):
        calibration, world = calibrated(
            calibration={"readings": readings},
            receiver={"power_only": power_only},
            sim=DRAWN | IDEAL_STATES | SNR_30_DB | {"seed": seed},
        )
        assert calibration.readings <= readings
        assert calibration.method == ("coded" if power_only else "orthogonal")
        errors.append(rms_errors(channel_values(calibration), world.channel_errors))
    assert (np.percentile(errors, 90, axis=0) < (gain_db, phase_deg)).all()


@pytest.mark.parametrize("power_only", [False, True])
@pytest.mark.parametrize("channels", [1, 2, 3, 64])
def test_any_number_of_channels(channels, power_only):
    calibration, world = calibrated(
        array={"elements": channels}, receiver={"power_only": power_only}, sim=DRAWN, beam=None
    )
    ratio = channel_values(calibration) / as_reported(world.channel_errors, calibration)
    assert np.abs(to_db(ratio)).max() < 0.5
    assert np.abs(np.angle(ratio, deg=True)).max() < 5


def test_a_board_without_a_phase_shifter_is_calibrated_by_its_gain():
    calibration, _ = calibrated(board={"phase_bits": 0}, sim=EXACT)
    assert channel_values(calibration) == pytest.approx(PLANTED, abs=1e-4)


def test_power_alone_is_refused_where_it_cannot_tell_the_conjugate():
    with pytest.raises(InputError, match="phase from its negative"):
        calibrated(board={"phase_bits": 1}, receiver={"power_only": True})


@pytest.mark.parametrize(
    ("method", "message"), [("orthogonal", "needs phase"), ("codde", "Did you mean 'coded'")]
)
def test_an_unusable_method_is_refused(method, message):
    with pytest.raises(InputError, match=message):
        calibrated(calibration={"method": method}, receiver={"power_only": True})


def test_backward_phase_codes_are_named_on_a_part_whose_sense_is_known():
    with pytest.raises(BenchError, match="run backwards"):
        calibrated(board=ADAR1000, sim={"mirrored_phase": True})


def test_a_part_that_ignores_its_data_sheet_is_the_units_fault():
    with pytest.raises(UnreachableError, match="do not follow the codes"):
        calibrated(sim={"state_error_deg": 60})


def test_a_receiver_without_a_phase_reference_is_named(monkeypatch):
    with simulated() as (project, bench, world):
        read, random = world.read, np.random.default_rng(0)
        monkeypatch.setattr(world, "read", lambda f: read(f) * from_db(0, random.uniform(0, 360)))
        with pytest.raises(BenchError, match="keep their magnitude but not their phase"):
            calibrate(project, bench)


@pytest.mark.parametrize("least", [1, 9, 17, 33, 65, 257])
def test_hadamard_columns_are_orthogonal(least):
    matrix = hadamard(least)
    assert least <= len(matrix) <= least + 7
    assert (matrix.T @ matrix == len(matrix) * np.eye(len(matrix))).all()
    assert (matrix[:, 0] == 1).all()


def test_retrieval_finds_the_phases_and_not_their_negatives():
    matrix = from_db(0, np.random.default_rng(0).uniform(0, 360, (32, 8)))
    found = retrieve(matrix, np.abs(matrix @ PLANTED))
    assert wrap_deg(np.angle(found / found[0], deg=True) + 10) == pytest.approx(
        EXAMPLE["sim"]["channel_phase_deg"], abs=1e-6
    )


def test_a_second_look_at_the_part_comes_out_of_the_stated_readings(monkeypatch):
    with simulated(calibration={"readings": 96}) as (project, bench, world):
        read = world.read
        monkeypatch.setattr(world, "read", lambda hz: read(hz) * (10 if bench.readings == 2 else 1))
        calibration = calibrate(project, bench)
    assert calibration.part is None
    assert calibration.readings <= 96


@pytest.mark.parametrize("seed", [157, 456])
def test_rev_does_not_start_where_the_channels_cancel(seed):
    keys = {"calibration": {"method": "rotating"}, "receiver": {"power_only": True}}
    sim = DRAWN | SNR_30_DB | {"seed": seed}
    calibration, world = calibrated(sim=sim, board={"phase_bits": 7}, **keys)
    assert rms_errors(channel_values(calibration), world.channel_errors)[1] < 2
