"""Weights out to files, and back in."""

import csv
import json

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import beamhil
from beamhil import InputError
from support import ROOT, cli, cli_json, example, write_project
from support.far_fields import huygens, write_set

NAMES = ["007", '=a,"b"', "-5 é"]
KEYS = {"frequency_hz": 10e9, "array": {"elements": 12, "spacing_wavelengths": 0.5}}
BEAMS = [
    {"name": name, "steer_deg": angle, "method": "taper", "sidelobe_db": -20}
    for name, angle in zip(NAMES, (20, -7, 41), strict=True)
]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def loaded(file, elements=12, **keys):
    array = KEYS["array"] | {"elements": elements}
    project = beamhil.parse_project(
        KEYS | {"array": array, "family": [{"weights_file": file, **keys}]}
    )
    return {b.name: beamhil.synthesise(project.array, b).weights for b in project.beams}


def read(text, elements=3, name="w.csv"):
    with open(name, "w", encoding="utf-8") as file:  # noqa: PTH123
        file.write(text)
    (weights,) = loaded(name, elements).values()
    return weights


def rows(path):
    with open(path, encoding="utf-8", newline="") as file:  # noqa: PTH123
        return list(csv.reader(file))


def complex_of(path):
    gain_db, phase_deg = np.array([row[2:] for row in rows(path)[1:]], dtype=float).T
    return 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))


@pytest.mark.parametrize("file", ["w.csv", "w.mat", "w.json"])
def test_what_synth_writes_comes_back(file):
    result = cli_json("synth", write_project(".", KEYS | {"beam": BEAMS}), "-o", file)
    found = loaded(file)
    assert list(found) == NAMES
    for beam in result["beams"]:
        assert found[beam["name"]] == pytest.approx(np.array(beam["weights"]) @ [1, 1j], abs=1e-5)


@pytest.mark.parametrize("sources", ["Port{n}:1", "feed{n}_T1"])
def test_hfss_gets_watts_for_a_mode_and_volts_for_a_terminal(sources):
    beam = {"weights": {"gain_db": [0, -6.0206, -300], "phase_deg": [0, 90, 0]}}
    project = write_project(".", KEYS | {"array": KEYS["array"] | {"elements": 3}, "beam": [beam]})
    cli_json("synth", project, "-o", "s.csv", "--format", "hfss", "--sources", sources)
    second = ["Port2:1", "0.25W", "90deg"] if ":" in sources else ["feed2_T1", "0.5V", "90deg"]
    assert rows("s.csv")[::2] == [["Source", "Magnitude", "Phase"], second]
    assert loaded("s.csv", 3)["1"] == pytest.approx([1, 0.5j, 0])


def test_a_source_list_is_for_one_beam_and_takes_its_names_from_hfss(tmp_path):
    project = write_project(".", KEYS | {"beam": BEAMS})
    args = "synth", project, "-o", "s.csv", "--format", "hfss"
    assert "--beam 007" in cli_json(*args, status=2)["error"]
    names = [f"A[1,{n}]patch:1" for n in range(1, 13)]
    index = "".join(f"{name} e_{n} 0 {n} 0\n" for n, name in enumerate(names))
    (tmp_path / "index.txt").write_text(f"Source Name  File Name X Y Z\n{index}")
    result = cli_json(*args, "--beam", "007", "--sources", "index.txt")
    assert [row[0] for row in rows("s.csv")[1:]] == names
    wanted = np.array(result["beams"][0]["weights"]) @ [1, 1j]
    assert loaded("s.csv")["1"] == pytest.approx(wanted, abs=1e-5)


def test_sources_sorted_as_text_are_taken_by_number():
    lines = sorted(f"P{n}:1,1W,{n}deg" for n in range(1, 13))
    with pytest.warns(UserWarning, match="taken by number"):
        weights = read("\n".join(["Source,Magnitude,Phase", *lines]), 12)
    assert np.angle(weights, deg=True) == pytest.approx(np.arange(1, 13))


@pytest.mark.parametrize(
    "text",
    [
        "Source,Magnitude,Phase\na:1,30dBm,0\nb:1,250mW,1.5707963rad\nc:1,0W,0deg",
        "Source,Magnitude,Phase,Terminated,Resistance,Reactance\n"
        "a,2V,0deg,0,,\nb,1000mV,90deg,0,,\nc,1V,0deg,1,50ohm,0ohm",
        "Element;Gain (dB);Phase (°)\n2;-6,0206;90\n1;0;0\n3;-inf;0",
        "real,imag\n2,0\n0,1\n0,0",
        "amplitude,phase_rad\n1,0\n0.5,1.5707963\n0,0",
        "attenuation_db,phase_deg\n0,0\n6.0206,90\n300,0",
    ],
)
def test_other_forms_are_read(text):
    assert read(text) == pytest.approx([1, 0.5j, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Source,Magnitude,Phase\na:1,1,0deg", "line 2 has the magnitude"),
        ("Source,Magnitude,Phase\na:1,1W,shift*2", "line 2 has the phase"),
        ("Source,Magnitude,Phase\na:1,1W,0deg\nb,1V,0deg", "powers and voltages"),
        ("element,gain_db,phase_deg\n0,0,0\n0,0,0\n1,0,0", "once each"),
        ("element,gain_db,phase_deg\n0,0,0\n1,,0\n2,0,0", "line 3 lacks"),
        ("element,gain_db,phase_deg\n0,0,0\n1,0,0", "2 weights"),
        ("name,element,gain_code,phase_code\na,0,1,2\na,1,1,2\na,2,1,2", "need gain_db"),
        ("gain_db,phase\n0,0\n0,1.2\n0,2.4", "degrees or radians"),
        ("magnitude,phase_deg\n0,0\n-3,0\n-6,0", "looks like dB"),
        ('{"kind": "table"}', "not the JSON"),
    ],
)
def test_a_doubtful_file_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.slow
def test_matlab_files_of_other_shapes(tmp_path, monkeypatch):
    # The trial in another process is slow, and has a test of its own.
    monkeypatch.setattr("beamhil.lut.readers.mat_file._require_no_crash", lambda data: None)
    savemat("column.mat", {"w": np.array([[2], [1j], [0]]), "f0": 1e9})
    assert loaded("column.mat", 3)["1"] == pytest.approx([1, 0.5j, 0])
    savemat("square.mat", {"w": np.eye(3)})
    savemat("grid.mat", {"w": np.ones((3, 4))})
    savemat("db.mat", {"taper": [-6.0, 0, -6]})
    savemat("halves.mat", {"weights": [0.5, 1, 0.5], "phase_deg": [0, 40, 80]})
    savemat("columns.mat", {"w": [[0.5, 0], [1, 40], [0.5, 80]]})
    (tmp_path / "cut.mat").write_bytes((tmp_path / "square.mat").read_bytes()[:150])
    for file, elements, message in [
        ("square.mat", 3, "rows or columns"),
        ("grid.mat", 12, "row by row"),
        ("db.mat", 3, "looks like dB"),
        ("halves.mat", 3, "`phase_deg` looks like"),
        ("columns.mat", 3, "dB or phases"),
        ("cut.mat", 3, "MAT-file"),
    ]:
        with pytest.raises(InputError, match=message):
            loaded(file, elements)


def test_a_table_is_whole_without_the_file_and_an_output_never_replaces_it(tmp_path):
    cli_json("synth", write_project(".", KEYS | {"beam": BEAMS}), "-o", "w.csv")
    beams = [{"name": "007", "weights_file": "w.csv"}]
    beams += [{"name": "b", "weights_file": "w.csv", "weights_name": "-5 é"}]
    project = write_project(".", KEYS | {"beam": beams})
    assert "replace an input" in cli_json("synth", project, "-o", "w.csv", status=2)["error"]
    cli_json("lut", "build", project, "-o", "t.json")
    (tmp_path / "w.csv").unlink()
    cli_json("lut", "check", "t.json")
    assert "w.csv" not in (tmp_path / "t.json").read_text()
    assert [e.beam.steer_deg for e in beamhil.load_table("t.json").entries] == [20, 41]


def test_exported_weights_are_what_the_codes_give():
    project = write_project(".", KEYS | {"beam": BEAMS})
    entries = cli_json("lut", "build", project, "-o", "t.json")["entries"]
    gain, phase = (np.array([e[key] for e in entries]) for key in ("gain_codes", "phase_codes"))
    wanted = 10 ** (-gain / 40) * np.exp(2j * np.pi * phase / 64)
    for file in ("w.csv", "w.mat"):
        cli_json("lut", "export", "t.json", "--format", "weights", "-o", file)
    assert rows("w.csv")[0] == ["name", "element", "gain_db", "phase_deg"]
    assert rows("w.csv")[13][:2] == ["'" + NAMES[1], "0"]
    assert complex_of("w.csv") == pytest.approx(wanted.ravel())
    assert loadmat("w.mat")["weights"] == pytest.approx(wanted)
    assert beamhil.load_table("t.json").weights == pytest.approx(wanted)
    cli_json("lut", "export", "t.json", "--format", "hfss", "--beam", "007", "-o", "s.csv")
    assert [float(row[1][:-1]) for row in rows("s.csv")[1:]] == pytest.approx(abs(wanted[0]) ** 2)


@pytest.mark.slow
def test_a_calibrated_table_gives_calibrated_weights_or_none(tmp_path):
    project = write_project(".", example(beam=[{"steer_deg": 0}]))
    cli_json("calibrate", project, "-o", "c.json")
    cli_json("lut", "build", project, "--calibration", "c.json", "-o", "t.json")
    args = "lut", "export", "t.json", "--format", "weights", "-o", "w.csv"
    cli_json(*args)
    weights = complex_of("w.csv")
    # The codes undo channel errors of up to 160°, so nominal values would be far from in phase.
    assert np.abs(np.angle(weights / weights.mean(), deg=True)).max() < 6

    table = json.loads((tmp_path / "t.json").read_text())
    table["entries"][0]["phase_codes"][0] ^= 32
    (tmp_path / "t.json").write_text(json.dumps(table))
    assert "--project with its calibration" in cli_json(*args, status=2)["error"]
    assert "calibration" in cli_json(*args, "--project", project, status=2)["error"]
    cli_json(*args, "--project", project, "--calibration", "c.json")
    assert complex_of("w.csv") / weights == pytest.approx([-1] + [1] * 7, abs=0.15)


@pytest.mark.parametrize("board", [{"phase_bits": 4, "gain_step_db": 0.25}, {"part": "adar1000"}])
def test_a_nominal_table_of_the_release_gives_its_weights(board):
    project = beamhil.parse_project(KEYS | {"board": board, "beam": BEAMS[:1]})
    table = beamhil.build_table(project)
    old = table.entries[0].model_copy(update={"stored_weights": None})
    wanted = project.states.weights(old.codes)
    assert table.model_copy(update={"entries": (old,)}).weights[0] == pytest.approx(wanted)


@pytest.mark.slow
def test_two_projects_share_a_plot(tmp_path):
    even = write_project(".", KEYS | {"beam": [{}]}, "even.toml")
    sparse = ROOT / "examples/sector.toml"
    result = cli_json(
        "synth", sparse, "--compare", even, "--plot", "a.svg", "--plot-roots", "r.png"
    )
    assert [len(own["weights"]) for own in result["compared"]["even"]] == [12, 12]
    drawn = (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert "even: 12 elements" in drawn and "sector: 10 elements" in drawn
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
    assert "no beam named" in cli("synth", even, "--compare", sparse, "--plot", "a.svg").stderr


def test_an_export_with_its_project_names_the_sources_of_the_hfss_set(tmp_path):
    index = write_set(
        tmp_path, [(0, 0, 0), (0.05, 0, 0)], lambda element, hz, theta, phi: huygens(theta, phi)
    )
    array = {"elements": 2, "spacing_mm": 50, "patterns": str(index)}
    project = write_project(".", {"frequency_hz": 3e9, "array": array, "beam": [{}]})
    cli_json("lut", "build", project, "-o", "t.json")
    cli_json("lut", "export", "t.json", "--format", "hfss", "--project", project, "-o", "s.csv")
    names = [" ".join(line.split()[:-4]) for line in index.read_text().splitlines()[1:]]
    assert [row[0] for row in rows("s.csv")[1:]] == names != ["1:1", "2:1"]


@pytest.mark.parametrize("args", [("w.xlsx",), ("w.mat", "--format", "hfss")])
def test_csv_is_not_written_under_another_kind_of_name(args):
    project = write_project(".", KEYS | {"beam": [{}]})
    assert "not written as" in cli_json("synth", project, "-o", *args, status=2)["error"]
