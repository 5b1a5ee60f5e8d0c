"""An electronic scan of an array whose elements differ."""

import beamhil
from support import example
from support.benches import dipoles


def test_it_follows_the_patterns_that_the_codes_were_chosen_for(tmp_path):
    data = example(array=dipoles(), sim=dipoles(), positioner=None)
    result = beamhil.run(beamhil.parse_project(data), tmp_path / "run")
    assert (result.scan, result.outcome) == ("electronic", "pass")
