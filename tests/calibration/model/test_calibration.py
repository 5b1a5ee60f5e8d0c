import json

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from beamhil.calibration.model.calibration import load_calibration
from beamhil.lut.core.errors import InputError
from beamhil.lut.hardware.states import Codes
from beamhil.project.project import parse_project
from support import ROOT
from support.benches import DRAWN, calibrated

SAMPLE = ROOT / "tests" / "samples" / "calibration-1.json"
SAMPLE_KEYS = {
    "frequency_hz": 10.3e9,
    "array": {"elements": 2, "spacing_mm": 14},
    "board": {"driver": "sim", "phase_bits": 2, "gain_step_db": 6, "gain_steps": 2},
}


def test_the_first_format_opens_whole():
    calibration = load_calibration(SAMPLE)
    assert calibration.to_json() == json.loads(SAMPLE.read_text(encoding="utf-8"))
    assert calibration.has_states
    assert calibration.has_patterns
    project = parse_project(SAMPLE_KEYS)
    calibration.target.require(project.target, "sample")
    # It was made with ideal states and elements, and with channels of 0 dB at 0° and -3 dB at 90°.
    model = calibration.model(project.array, project.states)
    [field] = model.field(Codes((0, 0), (0, 3)), np.zeros(1))
    assert field == pytest.approx(1 + 10 ** (-3 / 20), abs=0.005)


@pytest.mark.slow
@settings(max_examples=8, derandomize=True, deadline=None)
@given(seed=st.integers(0, 1000), deep=st.booleans(), power_only=st.booleans())
def test_a_calibration_survives_its_file(tmp_path_factory, seed, deep, power_only):
    calibration, _ = calibrated(
        array={"elements": 4},
        board={"phase_bits": 3, "gain_steps": 4},
        receiver={"power_only": power_only},
        sim=DRAWN | {"seed": seed},
        calibration={"states": deep, "patterns": deep, "frequencies_hz": [10e9]},
    )
    path = tmp_path_factory.mktemp("stored") / "calibration.json"
    calibration.save(path)
    again = load_calibration(path)
    assert again.id == calibration.id
    for stored, made in zip(again.frequencies, calibration.frequencies, strict=True):
        for key in ("channels", "gain_states", "phase_states", "patterns"):
            assert np.array_equal(getattr(stored, key), getattr(made, key))


def edited(tmp_path, edit):
    document = json.loads(SAMPLE.read_text(encoding="utf-8"))
    edit(document)
    (tmp_path / "edited.json").write_text(json.dumps(document), encoding="utf-8")
    return load_calibration(tmp_path / "edited.json")


def test_an_edit_changes_the_id(tmp_path):
    changed = edited(tmp_path, lambda d: d["channels"][0].update(gain_db=1))
    assert changed.id != load_calibration(SAMPLE).id


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d: d.update(format=6), "Upgrade"),
        (lambda d: d.update(kind="table"), "is a table file"),
        (lambda d: d["channels"].pop(), "does not fit 1 channels"),
        (lambda d: d.update(failed=[2]), "count from 0 to 1"),
        (lambda d: d["channels"][1].update(gain_db=float("nan")), r"channels\[1\].gain_db"),
        (lambda d: d["frequencies"].reverse(), "must ascend"),
        (lambda d: d["frequencies"][0].pop("patterns"), "does not fit"),
        (lambda d: d["frequencies"][0].pop("gain_states"), "does not fit"),
        (lambda d: d["frequencies"][0]["phase_states"][0].pop(), "equal rows"),
        (lambda d: d["frequencies"][0].update(channels="none"), "equal rows"),
        (lambda d: d["frequencies"][0].update(channels=[[1, 0], [1e999, 0]]), "finite"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, edit, message):
    with pytest.raises(InputError, match=f"edited.json.*{message}"):
        edited(tmp_path, edit)


def test_another_board_is_refused():
    project = parse_project(SAMPLE_KEYS | {"board": {"phase_bits": 3}})
    with pytest.raises(InputError, match="another part's states"):
        load_calibration(SAMPLE).model(project.array, project.states)


@pytest.mark.parametrize("deep", [False, True])
def test_a_copy_with_other_failed_channels_has_its_own_id_and_models(tmp_path, deep):
    calibration, project = load_calibration(SAMPLE), parse_project(SAMPLE_KEYS)
    first_id = calibration.id
    assert calibration.model(project.array, project.states).array.failed == ()
    changed = calibration.model_copy(update={"failed": (1, 1)}, deep=deep)
    changed.save(tmp_path / "changed.json")
    assert changed.id == load_calibration(tmp_path / "changed.json").id != first_id
    assert changed.model(project.array, project.states).array.failed == (1,)
    assert calibration.model(project.array, project.states).array.failed == ()
