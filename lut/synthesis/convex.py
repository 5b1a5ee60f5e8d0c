"""Convex masks: the weights that meet every limit, as a second-order cone program."""

import numpy as np

from beamhil.lut.array import Array
from beamhil.lut.beam import Beam
from beamhil.lut.limits import limit_frequencies_hz, lobe_width_deg, regions
from beamhil.lut.schema import Schema
from beamhil.lut.synthesis.method import Solution, options_of


def solve(array: Array, beam: Beam) -> Solution:
    import clarabel
    from scipy import sparse

    options_of(beam, Schema)
    n = array.elements
    look = array.response(beam.steer_deg + np.array([0, -0.01, 0.01]), beam.steer_elevation_deg)
    scale = np.abs(look[0]).mean()
    rows, free = [], []
    for hz in limit_frequencies_hz(array, beam, 3):
        for region in regions(array.at(hz), beam, lobe_width_deg(array) / 8):
            if region.kind == "floor":
                continue
            spare = 3 if region.kind == "sidelobe" else 14
            limit = region.limit_db or (0 if region.kind == "sidelobe" else -80)
            h = array.at(hz).response(region.angle_deg, region.elevation_deg)
            rows.append(h / scale / 10 ** ((limit - spare) / 20))
            free += [beam.sidelobe_db is not None or region.kind == "sidelobe"] * len(h)
    h = np.concatenate(rows)
    cones = np.zeros((len(h), 3, 2 * n + 1))
    cones[:, 0, -1] = free
    cones[:, 1, :-1] = np.hstack([h.real, -h.imag])
    cones[:, 2, :-1] = np.hstack([h.imag, h.real])
    offsets = np.zeros((len(h), 3))
    offsets[:, 0] = ~np.array(free)
    g, slope = look[0] / scale, (look[2] - look[1]) / scale * 100
    equal = np.array(
        [[*g.real, *-g.imag, 0], [*g.imag, *g.real, 0], [*slope.real, *-slope.imag, 0]]
    )
    equal = np.vstack([equal, *(np.eye(2 * n + 1)[[k, n + k]] for k in array.failed)])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    ridge = 0 if beam.sidelobe_db is None else 4 * n
    result = clarabel.DefaultSolver(
        sparse.diags([ridge] * 2 * n + [0.0], format="csc"),
        np.eye(2 * n + 1)[-1],
        sparse.csc_matrix(np.vstack([equal, -cones.reshape(-1, 2 * n + 1)])),
        np.concatenate([np.eye(len(equal))[0], offsets.ravel()]),
        [clarabel.ZeroConeT(len(equal))] + [clarabel.SecondOrderConeT(3)] * len(h),
        settings,
    ).solve()
    x = np.array(result.x)
    return Solution(x[:n] + 1j * x[n : 2 * n])
