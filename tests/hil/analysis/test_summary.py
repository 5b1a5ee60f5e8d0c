"""`record summary` never overstates a yield or a capability, and names what it leaves out."""

import csv
import json
import shutil
import statistics
from pathlib import Path

import numpy as np
import pytest

import beamhil
from beamhil import summarise_runs
from beamhil.analysis.summary_channels import describe_channels
from beamhil.analysis.summary_runs import Run
from beamhil.analysis.summary_units import Unit
from beamhil.lut.core.units import wrap_deg
from beamhil.records.store import open_record
from support import cli, cli_json, write_project
from support.lots import check, stamp, with_channels

GOOD, BAD = [check(-12.0)], [check(-9.0)]


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def add(name, serial, hours, checks=GOOD, **more):
    return stamp(Path("lot", name), serial, hours, checks, **more)


def lot(checks):
    """A unit a day. The folders' order is not the order in time."""
    for k, own in enumerate(checks):
        add(f"run-{(7 * k) % 11}-{k}", f"SN-{k}", 24 * k, own)
    return summarise_runs("lot")


def rewrite(run, change):
    result = json.loads((run / "result.json").read_text(encoding="utf-8"))
    change(result)
    (run / "result.json").write_text(json.dumps(result), encoding="utf-8")


def outcomes(summary):
    return {unit["unit"]: unit["outcome"] for unit in summary["by_unit"]}


def notes(summary):
    return "\n".join(summary["notes"])


def rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def unfinished(facts):
    facts["finished"] = False


def test_a_run_counts_once_however_it_is_given():
    first = add("a", "A", 0, None)
    add("week 2/[b]", "B", 1, None)
    shutil.copytree(first, "lot/copy")
    Path("lot/empty").mkdir()
    for given in (["lot"], ["lot/*"], ["lot/week 2/[b]", "lot/?", "lot/a/result.json", "lot"]):
        found = cli_json("record", "summary", *given)
        assert (found["units"], found["passed"], found["runs"]) == (2, 2, 2)
        assert len(found["repeats"]) == 1
        assert f"No run is in: {Path('lot/empty')}" in notes(found)
    for given in ("lot/empty", "lot/z*", "nowhere"):
        assert given in cli_json("record", "summary", "lot/empty", given, status=2)["error"]


def test_a_retested_unit_is_one_unit_and_gives_its_first_value():
    add("z", "A", 0, BAD), add("a", " A", 1)
    add("b1", "B", 0), add("b2", "B", 1, BAD)
    add("c", "C", 2), add("d", None, 3), add("e", None, 4, BAD)
    add("f1", "F", 5, BAD), add("f2", "F", 5)
    found = cli_json("record", "summary", "lot", status=1)
    assert (found["runs"], found["units"], found["passed"], found["passed_first"]) == (9, 6, 3, 2)
    assert (found["first_pass_yield"], found["final_yield"]) == (2 / 6, 3 / 6)
    assert [outcomes(found)[name] for name in "ABCF"] == ["pass", "fail", "pass", "fail"]
    assert found["checks"][0]["units"] == 6
    assert found["checks"][0]["failed"] >= 2
    assert "no serial number" in notes(found)


def test_a_retest_clears_a_failure_only_under_a_limit_as_tight():
    retests = {"looser": check(-9.0, -8), "other": check(-12.0, name="x"), "tight": check(-14, -13)}
    for serial, retest in retests.items():
        add(f"{serial}-1", serial, 0, BAD), add(f"{serial}-2", serial, 1, [retest])
    assert outcomes(summarise_runs("lot")) == {"looser": "fail", "other": "fail", "tight": "pass"}


def test_what_was_not_judged_is_neither_a_pass_nor_a_failure():
    add("a", "A", 0), add("b", "B", 1, [check(None)])
    add("c", "C", 2, None, outcome="error", beams=[], edit=unfinished)
    add("d", "D", 3, None, outcome="aborted", beams=[], edit=unfinished)
    (add("e", "E", 4, edit=unfinished) / "result.json").unlink()
    add("f", "F", 5, edit=unfinished)
    found = cli_json("record", "summary", "lot", status=3)
    expected = ["pass", "not verified", "error", "aborted", "unfinished", "unfinished"]
    assert list(outcomes(found).values()) == expected
    assert (found["passed"], found["outcomes"]["fail"], found["final_yield"]) == (1, 0, 1 / 6)


def cut_short(name):
    return lambda run: (run / name).write_bytes((run / name).read_bytes()[:300])


def called_a_pass(result):
    result["outcome"] = result["beams"][0]["outcome"] = "pass"
    result["beams"][0]["checks"][0]["outcome"] = "pass"


DAMAGE = {
    "short result": cut_short("result.json"),
    "short record": cut_short("readings.sqlite"),
    "no result": lambda run: (run / "result.json").unlink(),
    "another's result": lambda run: shutil.copy("lot/a/result.json", run),
    "outcome": lambda run: rewrite(run, lambda result: result.update(outcome="pass")),
    "every outcome": lambda run: rewrite(run, called_a_pass),
    "no beams": lambda run: rewrite(run, lambda result: result.update(outcome="pass", beams=[])),
    "basis": lambda run: rewrite(run, lambda result: result.update(basis="measured")),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_failure_is_named_and_does_not_raise_the_yield_in_silence(damage):
    add("a", "A", 0)
    DAMAGE[damage](add("broken", "B", 1, BAD))
    shown = cli("record", "summary", "lot", "-o", "checks.csv", "--json")
    found = json.loads(shown.stdout)
    assert (shown.exit_code, found["units"], found["worst_case_yield"]) == (3, 1, 0.5)
    assert [(run["folder"], run["serial"]) for run in found["left_out"]] == [
        (str(Path("lot/broken")), "B")
    ]
    assert "broken" in shown.stderr and "as low as 50.0 %" in shown.stderr
    assert cli("record", "summary", "lot/broken").exit_code == 2


def test_a_damaged_run_puts_its_own_unit_in_doubt():
    add("a1", "A", 0), cut_short("result.json")(add("a2", "A", 1, BAD))
    cut_short("readings.sqlite")(add("b1", "B", 0, BAD)), add("b2", "B", 1)
    add("c", "C", 2)
    lost = add("d", "C", 3, BAD)
    cut_short("result.json")(lost), cut_short("readings.sqlite")(lost)
    found = summarise_runs("lot")
    assert outcomes(found) == {"A": "unknown", "B": "pass", "C": "pass"}
    assert (found["passed_first"], found["worst_case_yield"]) == (1, 1 / 3)


def test_a_later_judgement_does_not_replace_the_runs_own_and_the_advice_restores_it():
    run = add("a", "SN-1", 0, None)
    with open_record(run) as record:
        data = record.project
    project = write_project(".", data)
    data["beam"][0]["sidelobe_db"] = -30
    beamhil.judge_record(beamhil.parse_project(data), run, "lot/tighter")
    both, alone = summarise_runs("lot"), summarise_runs("lot/tighter")
    assert (both["units"], both["passed"], alone["units"], alone["passed"]) == (1, 1, 1, 0)
    assert "Later judgements" in notes(both) and "Judged again" in notes(alone)
    shutil.copy("lot/tighter/result.json", run)
    with pytest.raises(beamhil.InputError, match=r"limits\. Delete it.*--resume"):
        summarise_runs(run)
    (run / "result.json").unlink()
    assert cli("run", project, "-o", run, "--resume").exit_code == 0
    assert summarise_runs(run)["outcome"] == "pass"


def test_simulated_runs_are_not_mixed_with_measured_ones():
    add("a", "A", 0, BAD, basis="measured"), add("b", "A", 1), add("c", "C", 2)
    found = summarise_runs("lot")
    assert (found["basis"], found["units"], found["passed"]) == ("measured", 1, 0)
    assert ["simulated" in run["reason"] for run in found["left_out"]] == [True, True]


def test_other_limits_or_beams_under_one_name_have_rows_of_their_own():
    add("a", "A", 0), add("b", "B", 1, [check(-12.0, -11)])
    add("c", "C", 2, edit=lambda facts: facts["project"]["beam"][0].update(steer_deg=33))
    found = summarise_runs("lot")
    assert [(c["variant"], c["limit"]) for c in found["checks"]] == [(1, -10), (2, -11), (3, -10)]
    assert "different limits" in notes(found)


def test_a_result_with_no_record_joins_the_others_and_is_named():
    add("a", "A", 0), (add("b", "B", 1) / "readings.sqlite").unlink()
    found = summarise_runs("lot")
    assert [c["units"] for c in found["checks"]] == [2]
    assert f"no record to check the verdict against: {Path('lot/b')}" in notes(found)


def test_each_kind_of_limit_has_its_cpk():
    values = [17.0, 17.4, 16.8, 17.1, 17.6, 16.9, 17.3]
    width = {"kind": "beamwidth", "unit": "deg"}
    found = lot(
        [
            check(x, 19, "greatest beamwidth", **width),
            check(x, 16, "least beamwidth", is_floor=True, **width),
            check(-x, -20, "gain", "gain", is_floor=True),
            check(-x, -15),
            check(-x - k, -15 - k, "envelope", "envelope"),
        ]
        for k, x in enumerate(values)
    )
    mean, within = statistics.mean(values), (0.4 + 0.6 + 0.3 + 0.5 + 0.7 + 0.4) / 6 / 1.1284
    rooms = {"gain": 20 - mean, "sidelobe": mean - 15, "envelope": mean - 15}
    assert len(found["checks"]) == 5
    for own in found["checks"]:
        room = rooms.get(own["kind"], mean - 16)
        assert own["cpk"] == pytest.approx(room / (3 * within), rel=1e-4)
        assert own["ppk"] == pytest.approx(room / (3 * statistics.stdev(values)))


def test_no_cpk_is_made_of_bounds_or_without_the_worst_unit():
    found = lot(
        [
            check(-50 + k % 3, -45, "floor", "null", is_bound=k > 1),
            check(-14 + k % 3, name="lost", **{"outcome": "fail"} if k == 2 else {}),
            check(-14.0, name="same"),
            check(-14 + k % 3, name="model", inferred=True),
        ]
        for k in range(6)
    )
    assert {c["name"]: (c["cpk"] is None, c["remarks"]) for c in found["checks"]} == {
        "floor": (True, ["4 at the noise floor", "no Cpk: bounds hide the spread"]),
        "lost": (True, ["1 with no value", "no Cpk: the worst may be missing"]),
        "same": (True, ["no Cpk: no spread"]),
        "model": (False, ["6 inferred"]),
    }


def test_a_drift_and_an_outlier_within_the_limit_are_found():
    noise = np.random.default_rng(3).normal(0, 0.1, (24, 3))
    found = lot(
        [
            check(-15 + 0.1 * k + own[0], name="drifts"),
            check(-5 + 0.1 * k + own[1] - 2 * (k == 20), -9, "gain", "gain", is_floor=True),
            check(-15 + own[2] + 3 * (k == 7), name="steady"),
        ]
        for k, own in enumerate(noise)
    )
    checks = {c["name"]: c for c in found["checks"]}
    trends = {name: c["trend"] for name, c in checks.items()}
    assert trends == {"drifts": "worsening", "gain": "improving", "steady": "none"}
    assert checks["drifts"]["trend_per_day"] == pytest.approx(0.1, abs=0.01)
    assert checks["drifts"]["ppk"] < checks["drifts"]["cpk"] / 3
    outliers = {(c["name"], o["unit"]) for c in checks.values() for o in c["outliers"]}
    assert outliers == {("steady", "SN-7"), ("gain", "SN-20")}
    assert found["outcome"] == "pass"


def boards(seed, count, channels):
    """Each with any common gain and phase, and with a design whose phases lie about ±180°."""
    random = np.random.default_rng(seed)
    gain_db = random.normal(0, 0.3, (count, channels)) + random.normal(0, 10, (count, 1))
    phase_deg = random.normal(0, 4, (count, channels)) + random.uniform(-180, 180, (count, 1))
    return gain_db, phase_deg + 180 * (np.arange(channels) % 2)


def channels_of(gain_db, phase_deg):
    runs = [
        Run(str(k), channels=np.array([gain, wrap_deg(phase)]), statuses=("ok",) * len(gain))
        for k, (gain, phase) in enumerate(zip(gain_db, phase_deg, strict=True))
    ]
    return describe_channels([Unit([run], []) for run in runs])


def test_outlying_channels_are_found_across_the_wrap_and_a_recurring_one_is_named():
    gain_db, phase_deg = boards(1, 30, 16)
    gain_db[[3, 9, 20, 25], 5] -= 4
    gain_db[:, 12] -= 2
    phase_deg[11, 2] += 180
    phase_deg[14, 7] -= 40
    channels, faults = channels_of(gain_db, phase_deg)
    assert {(int(f["unit"]), f["channel"], f["fault"]) for f in faults} == {
        *((k, 5, "gain") for k in (3, 9, 20, 25)),
        *[(11, 2, "phase"), (14, 7, "phase")],
    }
    assert next(f["phase_deg"] for f in faults if f["unit"] == "14") == pytest.approx(-40, abs=12)
    assert [c["channel"] for c in channels if c["recurring"]] == [5]
    assert [c["channel"] for c in channels if c["offset"]] == [12]
    assert np.median([c["sigma_deg"] for c in channels]) == pytest.approx(4, rel=0.2)


@pytest.mark.parametrize("shape", [(5, 4), (8, 16), (60, 8)])
def test_sound_boards_seldom_have_an_outlying_channel(shape):
    assert sum(bool(channels_of(*boards(seed, *shape))[1]) for seed in range(25)) <= 1


def test_a_dead_channel_is_named_even_on_a_unit_that_passes():
    for k in range(2):
        add(f"{k}", f"SN-{k}", k, edit=with_channels([k, 0, 0, -70], [0, 9, 0, 5], dead=[3] * k))
    found = summarise_runs("lot")
    assert [(f["unit"], f["channel"], f["fault"]) for f in found["channel_faults"]] == [
        ("SN-1", 3, "dead")
    ]
    assert "Passed with a dead or stuck channel: SN-1" in notes(found)


def test_the_terminal_and_the_csv_keep_users_text_as_text():
    serial = '=HYPERLINK("x"),[red]\x1b[2J'
    add("a", serial, 0, {"b": GOOD, "@beam": BAD}), add("b", "B", 1), add("c", "C", 2)
    cut_short("result.json")(add("d", "D", 3))
    shown = cli("record", "summary", "lot", "-o", "lot/summary")
    assert "66.6 % final" in shown.stdout and "[red]\\x1b" in shown.stdout
    assert [(r["serial"], r["outcome"]) for r in rows("lot/summary/units.csv")] == [
        *[(f"'{serial}", "fail"), ("B", "pass"), ("C", "pass"), ("D", "left out")]
    ]
    first = rows("lot/summary/checks.csv")[0]
    assert [first[k] for k in ("beam", "mean", "cpk", "basis")] == [
        "'@beam",
        "-9.0",
        "",
        "simulated",
    ]
    assert "No run" not in notes(summarise_runs("lot"))


def test_no_output_replaces_a_runs_file():
    run = add("a", "A", 0)
    Path("link.csv").symlink_to(run / "result.json")
    before = {path: path.read_bytes() for path in run.iterdir()}
    for output in ("link.csv", run / "report.html", run / "result.json", run / "readings.sqlite"):
        with pytest.raises(beamhil.InputError):
            summarise_runs("lot", output)
    assert {path: path.read_bytes() for path in run.iterdir()} == before


def hot(facts):
    facts["project"]["verify"] = {"temperature_c": 85}


def transmitting(facts):
    facts["project"]["board"]["mode"] = "tx"


def test_a_pass_under_other_conditions_clears_nothing():
    add("a1", "A", 0, BAD, edit=hot), add("a2", "A", 1)
    add("b1", "B", 0, BAD, edit=transmitting), add("b2", "B", 1)
    add("c1", "C", 0, BAD, edit=hot), add("c2", "C", 1, edit=hot), add("c3", "C", 2)
    add("d1", "D", 0, None, outcome="error", beams=[], edit=lambda f: (hot(f), unfinished(f)))
    add("d2", "D", 1), add("e", "E", 0)
    target = json.loads(Path("lot/e/result.json").read_text(encoding="utf-8"))["target"]
    target["board"] = "another part"
    add("f1", "F", 0, BAD, target=target, edit=lambda facts: facts.update(target=target))
    add("f2", "F", 1)
    found = summarise_runs("lot")
    expected = ["fail", "fail", "pass", "error", "pass", "fail"]
    assert [outcomes(found)[name] for name in "ABCDEF"] == expected
    assert "Passed with no run in rx at 85 °C: E." in notes(found)
    (row,) = (check for check in found["checks"] if "rx at 85 °C" in check["remarks"])
    assert (row["units"], row["failed"], row["mean"]) == (2, 2, -9)


def test_serial_numbers_that_may_be_one_unit_are_named():
    for k, serial in enumerate(["SN-010", "sn10", "SN-100", "SN-1"]):
        add(str(k), serial, k)
    assert "look alike: SN-010 and sn10." in notes(summarise_runs("lot"))
