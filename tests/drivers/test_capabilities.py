import pytest

from beamhil.project.project import parse_project
from support import example


@pytest.mark.parametrize(
    ("receiver", "point_s"),
    [
        ({"driver": "vna"}, 1e-3),
        ({"driver": "vna", "if_bandwidth_hz": 1e4, "averages": 3}, 3e-4),
        ({"driver": "nanovna", "averages": 2}, 2e-3),
        ({"driver": "power_meter"}, None),
    ],
)
def test_the_time_of_a_point_follows_from_the_receivers_settings(receiver, point_s):
    project = parse_project(example() | {"receiver": receiver})
    assert project.capabilities("receiver").point_s == pytest.approx(point_s)
    assert project.capabilities("positioner").point_s is None
