"""What the report and the terminal say of channels, and which beams and frequencies get plots."""

import json
import re

import numpy as np
import pytest

import beamhil
from beamhil.report import curves
from beamhil.verification.channels import bad_channels, chip_names
from support import cli, example
from support.ranges import perfect


def page_of(folder):
    """The report's text, and the numbers of its plots."""
    page = (folder / "report.html").read_text(encoding="utf-8")
    found = re.search(r'id="data">(.*?)</script>', page)
    return page, found and json.loads(found[1])


@pytest.mark.parametrize(
    ("board", "element", "name"),
    [
        ({}, 5, None),
        ({"channel_map": [7, 6, 5, 4, 3, 2, 1, 0]}, 5, "board channel 2"),
        ({"part": "adar1000"}, 6, "chip 1, channel 2"),
        ({"part": "adar1000", "channel_map": [2, 3, 4, 5, 6, 7, 0, 1]}, 6, "chip 0, channel 0"),
        ({"part": "pe44820+pe43711"}, 3, "pe44820 chip 3 and pe43711 chip 3"),
        # The kit's first element is on the third channel of BEAM1.
        ({"driver": "cn0566", "address": "ip:127.0.0.1"}, 0, "BEAM1, channel 2"),
    ],
)
def test_a_channel_is_named_as_far_as_the_board_tells(board, element, name):
    keys = example() | {"board": {"driver": "sim"} | board}
    assert chip_names(beamhil.parse_project(keys))[element] == name


def test_an_element_that_the_project_gives_up_is_not_called_sound():
    project = beamhil.parse_project(example(array={"rows": 2, "failed_elements": [5]}))
    (found,) = bad_channels(project, None)
    assert (found.channel, found.status, found.place) == (5, "unused", "row 1, column 1")


def test_the_terminal_says_where_and_names_a_dead_channel_beside_a_pass(tmp_path):
    import tomli_w

    beam = {"name": "right", "steer_deg": 20, "method": "uniform", "pointing_deg": 2}
    keys = example(beam=[beam], sim={"dead_channels": [0]}, calibration={"patterns": False})
    (tmp_path / "p.toml").write_text(tomli_w.dumps(keys), encoding="utf-8")
    done = cli("run", tmp_path / "p.toml", "-o", tmp_path / "run")
    where = re.search(r"pointing +(\S+)° at 10.3 GHz", done.stdout)
    assert float(where[1]) == pytest.approx(20, abs=1)
    assert "0: dead, at row 0, column 0" in done.stdout
    assert re.search(r"^PASS: .* The unit has 1 dead channel\.$", done.stdout, re.M)
    page, data = page_of(tmp_path / "run")
    assert "<title>PASS, with 1 dead channel" in page and "channels not checked" not in page
    assert max(data["beams"][0]["cuts"][0]["predicted_db"]) == 0

    # The same codes, with no word of the calibration that they correct for.
    verify = "verify", tmp_path / "p.toml", tmp_path / "run/table.json", "-o"
    assert "calibration was not given" in cli(*verify, tmp_path / "bare").stderr
    page, data = page_of(tmp_path / "bare")
    assert "<title>PASS, channels not checked" in page
    assert set(data["beams"][0]["cuts"][0]["predicted_db"]) == {None}
    done = cli(*verify, tmp_path / "told", "--calibration", tmp_path / "run/calibration.json")
    assert "The unit has 1 dead channel." in done.stdout and "not given" not in done.stderr


@pytest.mark.parametrize("has_patterns", [False, True])
def test_a_channel_that_died_after_its_calibration_is_named(tmp_path, has_patterns):
    beam = {"steer_deg": 20, "method": "uniform", "pointing_deg": 3}
    keys = example(beam=[beam], verify={"method": "model"}, calibration={"patterns": has_patterns})
    project = beamhil.parse_project(keys)
    with beamhil.open_bench(project) as bench:
        calibration = beamhil.calibrate(project, bench)
    table = beamhil.build_table(project, calibration)
    project = beamhil.parse_project(keys | {"sim": keys["sim"] | {"dead_channels": [1]}})
    beamhil.run(project, tmp_path, table=table, calibration=calibration)
    page, data = page_of(tmp_path)
    assert "<title>PASS, with 1 dead channel" in page
    assert [own["status"] for own in data["array"]["channels"]][:3] == ["ok", "dead", "ok"]
    assert beamhil.judge_record(project, tmp_path).channels_text == "1 dead channel"


def test_a_cut_reaches_a_null_beyond_the_span_and_invents_no_levels(tmp_path):
    beam = {"method": "uniform", "steer_deg": 20}
    spans = {"span_deg": [-20, 40], "elevation_span_deg": [0, 30]}
    keys = perfect([beam], 4, array={"rows": 2}, verify=spans)
    table = beamhil.build_table(beamhil.parse_project(keys))
    beam = beam | {"nulls": [{"angle_deg": -60, "elevation_deg": -40, "depth_db": -30}]}
    project = beamhil.parse_project(keys | {"beam": [beam]})
    beamhil.run(project, tmp_path, table=table)
    az, el = np.radians([-60, -40])
    u_v = np.array([[np.sin(az) * np.cos(el), np.sin(el)]]).T
    phases = 2 * np.pi * project.array.positions_wavelengths[:, :2] @ u_v
    (weights,) = table.weights
    true_db = 20 * np.log10(abs(weights @ np.exp(1j * phases[:, 0])) / abs(weights).sum())
    (null,) = page_of(tmp_path)[1]["beams"][0]["cuts"][0]["checks"]
    for line, at_deg in zip(null["cuts"], (-60, -40), strict=True):
        drawn = zip(line["measured"]["angle_deg"], line["measured"]["level_db"], strict=True)
        assert line["span_deg"][0] == at_deg
        assert [own for own in drawn if own[1] is not None] == [
            (at_deg, pytest.approx(true_db, abs=0.1))
        ]


def test_a_fault_in_drawing_leaves_the_verdict_and_the_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(curves, "band_data", lambda *_: float("nan"))
    beam = {"name": "b", "method": "uniform", "pointing_deg": 2}
    project = beamhil.parse_project(perfect([beam], array={"failed_elements": [0]}))
    with pytest.warns(UserWarning, match="The report has no plots"):
        beamhil.run(project, tmp_path, table=beamhil.build_table(project))
    page, data = page_of(tmp_path)
    assert beamhil.load_result(tmp_path / "result.json").passed and data is None
    assert "<title>PASS, with 1 unused channel" in page and "<td>pointing</td>" in page
    assert "The report has no plots" in page


def test_when_room_runs_out_the_worst_beams_keep_their_worst_frequencies(tmp_path, monkeypatch):
    """Squint grows with the steering angle, and is greatest at the band's lower end."""
    monkeypatch.setattr(curves, "_MOST_CUTS", 6)
    monkeypatch.setattr("beamhil.report._MOST_ROWS", 5)
    beams = [
        {"name": str(deg), "steer_deg": deg, "method": "uniform", "pointing_deg": 1}
        for deg in (0, 20, 40)
    ]
    band_hz = [1e8 * n for n in (100, 101, 102, 95, 104, 105, 106)]
    project = beamhil.parse_project(perfect(beams, frequencies_hz=band_hz))
    beamhil.run(project, tmp_path, table=beamhil.build_table(project))
    page, data = page_of(tmp_path)
    assert [(beam["name"], beam["rank"]) for beam in data["beams"]] == [("20", 2), ("40", 1)]
    for beam in data["beams"]:
        assert [cut["frequency_hz"] for cut in beam["cuts"]][:2] == [9.5e9, 10.3e9]
        assert (len(beam["cuts"]), beam["unplotted"]) == (3, 5)
        assert len(beam["band"]["frequencies_hz"]) == 8
    assert "The 5 worst of 24 checks" in page
    assert "for the 2 beams with the worst margins, of 3" in page
