"""No output takes the place of a file that was read, that the project names, or of a record."""

import shutil
from pathlib import Path

import pytest

import beamhil
from support import cli, cli_json, example, write_project

BEAM = {"name": "b", "sidelobe_db": -8, "mainlobe_deg": 25}
BANK = {"temperatures": [{"temperature_c": 85, "calibration": "hot.json"}]}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    plain = write_project(folder, example(beam=[BEAM]), "plain.toml")
    cli_json("calibrate", plain, "-o", folder / "hot.json", "--patterns-csv", folder / "own.csv")
    data = example(beam=[BEAM], array={"patterns": "own.csv"}, table=BANK)
    cli_json("run", write_project(folder, data), "-o", folder / "run")
    return folder


@pytest.fixture(autouse=True)
def _in_a_copy(made, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(made, tmp_path / "copy"))


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_refused(*args):
    before, result = contents(), cli(*args)
    assert (result.exit_code, "would replace" in result.stderr) == (2, True), result.stderr
    assert contents() == before


@pytest.mark.parametrize("target", ["project.toml", "own.csv", "hot.json", "run/readings.sqlite"])
@pytest.mark.parametrize(
    "command",
    [
        "scan project.toml run/table.json -o",
        "lut build project.toml -o",
        "calibrate project.toml --patterns-csv",
        "trim project.toml run/table.json --calibration run/calibration.json -o",
    ],
)
def test_no_command_writes_over_the_projects_files_or_a_record(command, target):
    assert_refused(*command.split(), target)


@pytest.mark.parametrize("name", ["readings.sqlite", "result.json", "table.json"])
def test_an_export_replaces_none_of_the_runs_files(name):
    assert_refused("record", "export", "run", "-o", f"run/{name}")
    with pytest.raises(beamhil.InputError, match="would replace"):
        beamhil.export_readings("run", f"run/{name}")


@pytest.mark.parametrize("target", ["own.csv", "run/table.json", "run/readings.sqlite"])
def test_another_name_for_the_file_makes_no_difference(target):
    Path("soft").symlink_to(target)
    Path("hard").hardlink_to(target)
    Path("here").symlink_to(".")
    for name in ("soft", "hard", f"here/{target}", f"none/../{target}", Path(target).absolute()):
        assert_refused("scan", "project.toml", "run/table.json", "-o", name)


def test_two_outputs_are_not_one_file():
    result = cli("calibrate", "plain.toml", "-o", "new", "--patterns-csv", "./new")
    assert (result.exit_code, Path("new").exists()) == (2, False)


@pytest.mark.parametrize("given", [(), ("--calibration", "run/calibration.json")])
def test_verifying_in_place_keeps_the_table_and_its_calibration(given):
    kept = [Path("run/table.json"), Path("run/calibration.json")]
    before = [path.read_bytes() for path in kept]
    for flag in ("--overwrite", "--resume"):
        cli_json("verify", "project.toml", "run/table.json", *given, "-o", "run", flag)
        assert [path.read_bytes() for path in kept] == before


def test_a_run_does_not_discard_a_calibration_that_the_project_names():
    bank = {"temperatures": [{"temperature_c": 85, "calibration": "run/calibration.json"}]}
    project = write_project(".", example(beam=[BEAM], table=bank), "other.toml")
    assert_refused("run", project, "-o", "run", "--overwrite")


def test_a_trim_renews_its_own_table():
    shutil.copy("run/table.json", "mine.json")
    command = ("trim", "project.toml", "mine.json", "--calibration", "run/calibration.json", "-o")
    cli_json(*command, "mine.json")
    assert_refused(*command, "run/calibration.json")


@pytest.mark.parametrize("name", ["calibration.json", "table.json", "result.json", "report.html"])
@pytest.mark.parametrize("command", ["scan project.toml run/table.json", "record export run"])
def test_no_command_writes_over_another_runs_files(command, name):
    shutil.copytree("run", "other")
    Path("link").symlink_to(f"other/{name}")
    assert_refused(*command.split(), "-o", "link")
    Path("other/readings.sqlite").unlink()
    assert_refused(*command.split(), "-o", f"other/{name}")


def test_a_run_takes_new_files_and_a_trim_and_plain_files_are_still_replaced():
    for output in ("run/mine.json", "table.json") * 2:
        cli_json("lut", "build", "plain.toml", "-o", output)
    given = ("project.toml", "run/table.json", "--calibration", "run/calibration.json")
    cli_json("trim", *given, "-o", "run/table.json")


def test_a_runs_table_and_calibration_give_way_to_their_own_kind_only():
    assert_refused("lut", "build", "plain.toml", "-o", "run/calibration.json")
    assert_refused("calibrate", "plain.toml", "-o", "run/table.json")
    cli_json("lut", "build", "plain.toml", "-o", "run/table.json")
    cli_json("calibrate", "plain.toml", "-o", "run/calibration.json")


@pytest.mark.slow
def test_a_judgement_replaces_only_another():
    command = ("record", "judge", "run", "project.toml", "-o")
    shutil.copytree("run", "first verdict", ignore=shutil.ignore_patterns("*.sqlite"))
    Path("mine").mkdir()
    Path("mine/report.html").write_text("mine", encoding="utf-8")
    before = contents()
    for folder in ("mine", "first verdict"):
        assert "--overwrite" in cli_json(*command, folder, status=2)["error"]
    assert "holds a run" in cli_json(*command, "run", "--overwrite", status=2)["error"]
    assert contents() == before
    cli_json(*command, "mine", "--overwrite")
    cli_json(*command, "mine")
