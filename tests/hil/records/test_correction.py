"""A run says whether its readings went through the VNA's own calibration."""

import sqlite3
from contextlib import closing

import pytest

import beamhil
from beamhil.drivers.sim.devices import SimReceiver
from beamhil.records.store import open_record
from support.served import keys

pytestmark = pytest.mark.slow

SMALL = keys(
    {"driver": "sim"},
    elements=4,
    receiver={"driver": "sim"},
    beam=[{"name": "ahead"}],
    calibration={"states": False},
    verify={"before_calibration": 0},
)
BY_VXI11 = {"driver": "vna", "dialect": "fieldfox", "address": "TCPIP0::192.0.2.7::inst0::INSTR"}


def tell(monkeypatch, *states):
    """The receiver has each of these for one reading, and then keeps the last."""
    left = list(states)

    def corrected(self):
        if isinstance(state := left.pop(0) if len(left) > 1 else left[0], BaseException):
            raise state
        return state

    monkeypatch.setattr(SimReceiver, "corrected", property(corrected), raising=False)


def test_it_comes_from_the_vna_and_reaches_every_file(tmp_path):
    with beamhil.serve(beamhil.parse_project(SMALL | {"receiver": BY_VXI11})) as served:
        assert served.addresses["receiver"]["address"].startswith("TCPIP0::127.0.0.1,")
        assert beamhil.run(served.project, tmp_path).correction == "on"
    with open_record(tmp_path) as record:
        assert record.correction == "on"
    assert "<dt>VNA correction</dt><dd>on<" in (tmp_path / "report.html").read_text("utf-8")
    assert 'name="correction" value="on"' in (tmp_path / "junit.xml").read_text("utf-8")


@pytest.mark.parametrize(
    ("states", "expected"), [([False], "off"), ([True, False, True], "mixed"), (["yes"], None)]
)
def test_it_holds_for_every_reading_or_says_so(tmp_path, monkeypatch, states, expected):
    tell(monkeypatch, *states)
    result = beamhil.run(beamhil.parse_project(SMALL), tmp_path)
    assert result.correction == expected
    assert len(result.events) == (expected == "mixed")


@pytest.mark.parametrize(("is_released", "expected"), [(True, None), (False, "mixed")])
def test_a_resumed_run_answers_for_its_earlier_readings(
    tmp_path, monkeypatch, is_released, expected
):
    project = beamhil.parse_project(SMALL)
    tell(monkeypatch, *[True] * 5, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        beamhil.run(project, tmp_path)
    with closing(sqlite3.connect(tmp_path / "readings.sqlite")) as db, db:
        db.execute("DELETE FROM facts WHERE key = 'correction' AND ?", (is_released,))
    tell(monkeypatch, False)
    result = beamhil.run(project, tmp_path, resume=True)
    assert (result.outcome, result.correction) == ("pass", expected)
