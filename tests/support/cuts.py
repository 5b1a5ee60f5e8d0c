"""A beam with known figures, and a user who does what each refusal of `analyze` says."""

import json
import re
import shlex

import numpy as np
import pytest

from support import cli
from support.far_fields import gaussian_db

ANGLES = np.arange(-60, 61, 2)
LEVELS = gaussian_db(ANGLES, 10)
"""The beam: its peak is at 10°, and it is 20° wide."""
OTHER = gaussian_db(ANGLES, -30, 12) - 5

_OPTION = re.compile(
    r"""(?:as in|one of:|Add|add|, or(?: give)?) (--[a-z-]+ (?:"[^"]*"|\S+?))[.,]?(?:\s|$)"""
)


def followed(*args):
    """The result once every refusal's first advice is taken, and the options that were added."""
    added = []
    while (result := cli("analyze", *args, *added, "--json")).exit_code:
        advice = _OPTION.search(result.stderr)
        assert advice, result.stderr
        assert len(added) < 8, result.stderr
        added += shlex.split(advice[1])
    return json.loads(result.stdout), " ".join(added)


def assert_the_beam(result, peak_db=None, tolerance=0.01):
    assert (result["peak_deg"], result["hpbw_deg"]) == pytest.approx((10, 20), abs=tolerance)
    if peak_db is not None:
        assert result["peak_db"] == pytest.approx(peak_db, abs=0.01)


def lines(*columns, between=","):
    """Rows of text, where a single value fills its column."""
    count = max(len(column) for column in columns if np.ndim(column))
    filled = [column if np.ndim(column) else [column] * count for column in columns]
    return "".join(between.join(map(str, row)) + "\n" for row in zip(*filled, strict=True))


def sphere_db(theta_deg, phi_deg):
    """The beam in the plane φ = 0, at any θ and φ that name a direction."""
    theta, phi, tilt = np.radians(theta_deg), np.radians(phi_deg), np.radians(10)
    cosine = np.sin(theta) * np.cos(phi) * np.sin(tilt) + np.cos(theta) * np.cos(tilt)
    return gaussian_db(np.degrees(np.arccos(cosine.clip(-1, 1))))


def raster(theta_deg, phi_deg):
    """θ, φ and the level, with θ running fastest."""
    theta, phi = (grid.ravel() for grid in np.meshgrid(theta_deg, phi_deg))
    return theta, phi, sphere_db(theta, phi).round(5)
