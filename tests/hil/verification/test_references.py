"""What gains are measured against, judged by closed forms and by the simulator's truth."""

import numpy as np
import pytest

import beamhil
from beamhil.verification.references import why_no_scan_loss
from support.ranges import checks_of, generic_weights, perfect, verified

TAPER = {"method": "taper", "sidelobe_db": -25}
WIDE = TAPER | {"name": "w", "steer_deg": 50, "scan_loss_db": 0.5}
BROADSIDE = {"name": "zero", "method": "uniform"}


def foreseen(data):
    project = beamhil.parse_project(data)
    return why_no_scan_loss(project, project.beams[0], project.beams)


@pytest.mark.parametrize(
    "other",
    [
        {"steer_deg": -55},
        {"steer_deg": 30},
        {"frequency_hz": 9e9},
        {"method": "taper", "options": {"window": "bayliss"}, "sidelobe_db": -20},
    ],
    ids=["further out", "far out", "another bank", "difference beam"],
)
def test_scan_loss_needs_a_sum_beam_near_broadside_at_its_frequency(other):
    data = perfect([WIDE, BROADSIDE | other])
    check = checks_of(verified(data))["scan loss"]
    assert (check.outcome, check.note) == ("error", foreseen(data))


def test_a_beam_raised_in_elevation_is_not_near_broadside():
    plane = {"elements": None, "spacing_wavelengths": None}
    plane["positions_wavelengths"] = [[x / 2, y / 2] for x in range(4) for y in range(2)]
    assert foreseen(perfect([WIDE, BROADSIDE | {"steer_elevation_deg": 40}], array=plane))
    assert not foreseen(perfect([WIDE, BROADSIDE], array=plane))


def test_of_two_beams_at_broadside_the_weaker_hides_no_loss():
    data = perfect([WIDE, TAPER | {"name": "low", "sidelobe_db": -35}, BROADSIDE])
    entry = beamhil.build_table(beamhil.parse_project(data)).entries[0]
    peak = np.abs(generic_weights(entry.gain_codes, entry.phase_codes)).sum()
    check = checks_of(verified(data))["scan loss"]
    assert check.measured_db == pytest.approx(20 * np.log10(8 / peak), abs=0.05)
    assert (check.outcome, check.note, foreseen(data)) == ("fail", "Against beam 'zero'.", None)


def test_a_family_is_compared_with_its_own_beam_at_broadside():
    result = verified(perfect([WIDE, WIDE | {"name": "middle", "steer_deg": 0}, BROADSIDE]))
    assert [checks_of(result, k)["scan loss"].outcome for k in (0, 1)] == ["pass"] * 2
