"""No damaged value of a record gives a verdict, and a run's own files come back from it."""

import json
import shutil
import sqlite3
import struct
import subprocess
import sys
from contextlib import closing

import pytest

import beamhil
from support import cli, cli_json, example, write_project

# Faults leave events.
DATA = example(
    sim={"fault_rate": 0.02},
    beam=[{"name": "b", "sidelobe_db": -8, "mainlobe_deg": 25}],
)
NAN, INFINITY = struct.pack("<d", float("nan")), struct.pack("<d", float("inf"))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    cli_json("run", write_project(folder, DATA), "-o", folder / "run")
    # As a scan method with an error of its own would leave it.
    with closing(sqlite3.connect(folder / "run/readings.sqlite")) as db, db:
        db.execute(
            "INSERT OR IGNORE INTO uncertainties "
            "SELECT name, zeroblob(length(volts) / 2) FROM patterns WHERE calibrated"
        )
    return folder / "run"


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def wrong_values(value):
    if isinstance(value, bytes):
        return ["text", 7, b"", value[:-1], value[:-16], value * 2, NAN + value[8:], b"\xff" * 8]
    return [b"\x00", *{int: [7], float: ["x", float("inf")], str: []}[type(value)]]


def accepted(finished, run, changes):
    """The changes after which the record is still judged or exported."""
    found, project = [], beamhil.parse_project(DATA)
    for query, *values in changes:
        shutil.copy(finished / "readings.sqlite", run)
        with closing(sqlite3.connect(run / "readings.sqlite")) as db, db:
            db.execute("PRAGMA synchronous = OFF")
            assert db.execute(query, values).rowcount
        for use in (
            lambda: beamhil.judge_record(project, run),
            lambda: beamhil.export_readings(run, run / "all.csv"),
        ):
            try:
                use()
                found.append((query, values))
            except beamhil.InputError as error:
                assert str(error).startswith(f"{run / 'readings.sqlite'}: ")
    return found


@pytest.mark.slow
@pytest.mark.parametrize("table", ["facts", "events", "readings", "patterns", "uncertainties"])
def test_a_wrong_value_in_any_column_is_refused(finished, run, table):
    with closing(sqlite3.connect(run / "readings.sqlite")) as db:
        cursor = db.execute(f"SELECT * FROM {table} WHERE rowid = 1")
        row = dict(zip([own[0] for own in cursor.description], cursor.fetchone(), strict=True))
    row.pop("id", None)
    changes = [
        (f"UPDATE {table} SET {column} = ? WHERE rowid = 1", wrong)
        for column, value in row.items()
        for wrong in wrong_values(value)
        if wrong != value
    ]
    assert accepted(finished, run, changes) == []


@pytest.mark.slow
def test_a_wrong_fact_is_refused(finished, run):
    with closing(sqlite3.connect(run / "readings.sqlite")) as db:
        facts = dict(db.execute("SELECT key, json FROM facts"))
    survey, query = json.loads(facts["survey"]), "UPDATE facts SET json = ? WHERE key = ?"
    changes = [
        (query, wrong, key)
        for key, text in facts.items()
        for wrong in (text[:-1], "NaN", '"x"', "[]", '{"board": 1}', "[" * 10**5)
    ]
    changes += [(query, "null", key) for key in ("project", "basis", "measured", "survey")]
    noises = [[], [[10.3e9, -1]], [[10.3e9, float("nan")]], [[9e9, 1e-3]]]
    changes += [(query, json.dumps(survey | {"noise": noise}), "survey") for noise in noises]
    changes += [
        ("UPDATE facts SET key = 'kalibration' WHERE key = 'calibration'",),
        ("UPDATE patterns SET name = 'c'",),
        ("UPDATE patterns SET calibrated = 0",),
        ("UPDATE uncertainties SET name = 'c'",),
        ("DELETE FROM patterns",),
        ("DELETE FROM readings WHERE id = 5",),
    ]
    assert accepted(finished, run, changes) == []


def test_a_damaged_reading_is_not_resumed_but_can_be_overwritten(run, tmp_path):
    with closing(sqlite3.connect(run / "readings.sqlite")) as db, db:
        db.execute("UPDATE readings SET volts = ? WHERE id = 3", (INFINITY * 2,))
    project = write_project(tmp_path, DATA)
    refused = cli("run", project, "-o", run, "--resume")
    assert (refused.exit_code, "readings.sqlite: is damaged" in refused.stderr) == (2, True)
    cli_json("run", project, "-o", run, "--overwrite")


@pytest.mark.parametrize("damage", ["", "{", '{"kind": "result", "format": 1}'])
def test_resuming_rewrites_a_damaged_result(run, tmp_path, damage):
    before = (run / "result.json").read_bytes()
    (run / "result.json").write_text(damage)
    cli_json("run", write_project(tmp_path, DATA), "-o", run, "--resume")
    assert (run / "result.json").read_bytes() == before


def test_resuming_removes_what_a_kill_left_of_the_report(run, tmp_path):
    before = sorted(run.iterdir())
    code = "import os, sys\nfrom beamhil.lut.core.storage import replacing\n"
    code += "with replacing(sys.argv[1]): os._exit(1)"
    subprocess.run([sys.executable, "-c", code, run / "report.html"])
    assert len(list(run.glob(".report.html.*.tmp"))) == 1
    cli_json("run", write_project(tmp_path, DATA), "-o", run, "--resume")
    assert sorted(run.iterdir()) == before
