"""The text that the page saves gives the beam that it showed."""

import tomllib

import pytest

import beamhil
from beamhil.web.beams import Beams
from beamhil.web.requests import Choice
from support import example

BEAMS = {
    "convex": example()["beam"][0],
    "difference": {"difference": "azimuth", "method": "taper", "sidelobe_db": -20},
    "null at 0": {"steer_deg": 35, "nulls": [{"angle_deg": 0}], "band_hz": [10.2e9, 10.4e9]},
    'given "\\\n\x7f': {"weights": {"gain_db": [-6, -3, -1, 0, 0, -1, -3, -6]}},
}


@pytest.mark.parametrize("name", BEAMS)
def test_a_named_beam_is_saved_whole(name):
    data = example(beam=[BEAMS[name] | {"name": name}])
    loaded = Beams(beamhil.parse_project(data), None, None).load(Choice(entry=name))
    pasted = data | {"beam": [*data["beam"], *tomllib.loads(loaded.text)["beam"]]}
    assert beamhil.build_table(beamhil.parse_project(pasted)).entries[1].codes == loaded.codes
