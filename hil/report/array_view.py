"""The array as the report draws it: its channels, and the field that a scanner found on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from beamhil.calibration.model.calibration import Calibration
from beamhil.lut.arrays.element_names import element_name, row_and_column
from beamhil.lut.near_field.aperture_map import FLOOR_DB, ApertureMap
from beamhil.project.project import Project
from beamhil.report.rounding import numbers
from beamhil.verification.channels import chip_names, statuses
from beamhil.verification.result import BadChannel


def array_data(
    project: Project, calibration: Calibration | None, bad: Sequence[BadChannel]
) -> dict[str, Any]:
    """Gains and phases are against the median channel. A dead channel has none."""
    from scipy.spatial import KDTree

    array, positions_mm = project.array, 1e3 * project.array.positions_m
    # A bent row is seen from above.
    up = 2 if not array.is_planar and np.ptp(positions_mm[:, 2]) > 1e-6 else 1
    at_mm = positions_mm[:, [0, up]]
    gaps_mm = KDTree(at_mm).query(at_mm, 2, p=np.inf)[0][:, 1]
    gaps_mm = gaps_mm[np.isfinite(gaps_mm) & (gaps_mm > 1e-6)]
    channels = [
        {"at_mm": at, "status": status, "chip": chip}
        | dict(zip(("row", "column"), row_and_column(array, n), strict=True))
        for n, (at, status, chip) in enumerate(
            zip(numbers(at_mm), statuses(project, calibration), chip_names(project), strict=True)
        )
    ]
    for n, errors in _errors(calibration).items() if calibration else ():
        channels[n] |= errors
    for own in bad:
        if channels[own.channel]["status"] != own.status:
            # It failed after the calibration, whose gain and phase say nothing of that.
            place = {key: channels[own.channel][key] for key in ("at_mm", "chip", "row", "column")}
            channels[own.channel] = place | {"status": own.status}
    pitch_mm = float(gaps_mm.min()) if len(gaps_mm) else 1.0
    return {"up": "xyz"[up], "pitch_mm": pitch_mm, "channels": channels}


def _errors(calibration: Calibration) -> dict[int, dict[str, float]]:
    live = {n: own for n, own in enumerate(calibration.channels) if own.status != "dead"}
    if not live:
        return {}
    gains_db, phases_deg = np.transpose([(own.gain_db, own.phase_deg) for own in live.values()])
    # Phases wrap, so their median is taken about their mean direction.
    phasors = np.exp(1j * np.radians(phases_deg))
    about_mean_deg = np.angle(phasors * phasors.sum().conj(), deg=True)
    phases_deg = (about_mean_deg - np.median(about_mean_deg) + 180) % 360 - 180
    gains_db -= np.median(gains_db)
    return {
        n: {
            "gain_db": round(float(gain_db), 2),
            "phase_deg": round(float(phase_deg), 1),
            "gain_uncertainty_db": round(own.gain_uncertainty_db, 2),
            "phase_uncertainty_deg": round(own.phase_uncertainty_deg, 1),
        }
        for (n, own), gain_db, phase_deg in zip(live.items(), gains_db, phases_deg, strict=True)
    }


def aperture_data(aperture: ApertureMap | None) -> dict[str, Any] | None:
    if aperture is None or (array := aperture.array) is None:
        return None
    return {
        "x_mm": numbers(aperture.x_mm),
        "y_mm": numbers(aperture.y_mm),
        "level_db": numbers(aperture.level_db, 1),
        "floor_db": FLOOR_DB,
        "phase_deg": numbers(aperture.phase_deg, 0),
        "elements": [
            {"at_mm": at_mm, "name": element_name(array, n), "fault": aperture.faults.get(n)}
            for n, at_mm in enumerate(numbers(1e3 * array.positions_m[:, :2]))
        ],
        "faults": aperture.fault_texts,
    }
