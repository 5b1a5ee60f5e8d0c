"""Many runs at little cost: copies of one, each with its own serial number, time and figures."""

import json
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

SAMPLES = Path(__file__).resolve().parents[1] / "samples"
START = datetime(2026, 3, 2, 8, tzinfo=UTC)


def check(value, limit=-10.0, name="sidelobes", kind="sidelobe", unit="db", **fields):
    """One check of a result. Its outcome follows from its numbers."""
    margin = None if value is None else (limit - value) * (-1 if fields.get("is_floor") else 1)
    numbers = {"limit": limit, "measured": value, "margin": margin, "uncertainty": 0.05}
    outcome = "error" if margin is None else "pass" if margin >= 0 else "fail"
    named = {"name": name, "kind": kind, "outcome": outcome, "frequency_hz": 10.3e9}
    return named | {f"{key}_{unit}": number for key, number in numbers.items()} | fields


def _combined(parts):
    found = {part["outcome"] for part in parts}
    return "fail" if "fail" in found else "pass" if found == {"pass"} else "error"


def stamp(folder, serial, hours, checks=None, *, source=None, edit=None, **fields):
    """A copy of the run in `source`, or of the stored sample.

    `checks` are the first beam's, or a dict of them by beam. `edit` may change the record's facts,
    and `fields` replace the result's.
    """
    names = ("result.json", "readings.sqlite") if source else ("result-1.json", "readings-1.sqlite")
    result = json.loads(Path(source or SAMPLES, names[0]).read_text(encoding="utf-8"))
    folder.mkdir(parents=True)
    shutil.copyfile(Path(source or SAMPLES, names[1]), folder / "readings.sqlite")
    time = (START + timedelta(seconds=round(3600 * hours))).isoformat()
    if checks is not None:
        beams = checks if isinstance(checks, dict) else {result["beams"][0]["name"]: checks}
        result["beams"] = [
            {"name": name, "outcome": _combined(own), "checks": own} for name, own in beams.items()
        ]
        result["outcome"] = _combined(result["beams"])
    result |= {"serial": serial, "started": time, "finished": time} | fields
    (folder / "result.json").write_text(json.dumps(result), encoding="utf-8")
    with closing(sqlite3.connect(folder / "readings.sqlite")) as db, db:
        db.execute("PRAGMA synchronous = OFF")
        facts = {key: json.loads(text) for key, text in db.execute("SELECT * FROM facts")}
        facts["project"]["board"]["serial"] = serial
        facts |= {"started": time, "measured": time, "basis": result["basis"]}
        if edit:
            edit(facts)
        db.executemany(
            "UPDATE facts SET json = ? WHERE key = ?",
            [(json.dumps(value), key) for key, value in facts.items()],
        )
    return folder


def with_channels(gain_db, phase_deg, dead=()):
    """An `edit` that sets the calibration's channels."""

    def edit(facts):
        for k, channel in enumerate(facts["calibration"]["channels"]):
            channel |= {"gain_db": float(gain_db[k]), "phase_deg": float(phase_deg[k])}
            channel["status"] = "dead" if k in dead else "ok"

    return edit
