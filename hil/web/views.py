"""What the page draws, as JSON. Patterns are in dB against their own highest level."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from beamhil.calibration.model.calibration import Calibration
from beamhil.lut.arrays.array import Array, uv_directions_deg
from beamhil.lut.beams.by_hand import TAPERS
from beamhil.lut.beams.regions import lobe_width_deg, within_span
from beamhil.lut.beams.zones import samples_deg
from beamhil.lut.core.units import ComplexArray, FloatArray, hz_text, to_db
from beamhil.lut.far_field.limit_levels import limit_levels_db
from beamhil.lut.quantisation.choice import predict_codes
from beamhil.lut.synthesis.design import default_method
from beamhil.steps.glance import Glance
from beamhil.steps.listening import step_fields
from beamhil.verification.result import Result
from beamhil.web.beams import Beams, Loaded

View = dict[str, Any]
_MOST_CUT_POINTS, _PIXELS = 2000, (61, 121)
_MOST_CELLS = 4_000_000
_WORST_CHECKS = 4


def _listed(values: FloatArray, digits: int = 1) -> list[Any]:
    return np.where(np.isfinite(values), values.round(digits), None).tolist()  # type: ignore[call-overload]


@lru_cache(maxsize=2)
def _map_manifold(array: Array) -> tuple[np.ndarray, ComplexArray]:
    """Which pixels of the u-v square are seen, and their steering vectors."""
    pixels = int(np.clip(8 * array.aperture_wavelengths, *_PIXELS))
    pixels = min(pixels, int((_MOST_CELLS / array.elements) ** 0.5)) | 1
    u, v = np.meshgrid(*[np.linspace(-1, 1, pixels)] * 2)
    where_deg = uv_directions_deg(u, v)
    seen = (np.hypot(u, v) <= 1) & within_span(array, *where_deg)
    return seen, array.response(*where_deg[:, seen])


class Drawing:
    """The directions in which one beam is drawn: its azimuth cut, and on a plane the u-v map."""

    def __init__(self, loaded: Loaded) -> None:
        self.loaded, array, beam = loaded, loaded.model.array, loaded.entry.beam
        step_deg = max(min(lobe_width_deg(array) / 8, 0.5), 180 / _MOST_CUT_POINTS)
        marks_deg = [beam.steer_deg, *(null.angle_deg for null in beam.nulls)]
        marks_deg += [end for notch in beam.notches for end in (notch.from_deg, notch.to_deg)]
        even_deg = samples_deg(*array.span_deg, step_deg)
        self._angles_deg = np.union1d(even_deg, np.clip(marks_deg, *array.span_deg))
        self._cut = array.response(self._angles_deg, beam.steer_elevation_deg)
        self._map = _map_manifold(array) if any(array.elevation_span_deg) else None

    def pattern(self, weights: ComplexArray) -> View:
        cut_db = to_db(self._cut @ weights)
        peak_db, levels_db = cut_db.max(), None
        if self._map:
            seen, vectors = self._map
            levels_db = np.full(seen.shape, np.nan)
            levels_db[seen] = to_db(vectors @ weights)
            peak_db = max(peak_db, np.nanmax(levels_db))
        return {
            "angle_deg": _listed(self._angles_deg, 2),
            "level_db": _listed(cut_db - peak_db),
            "map_db": None if levels_db is None else _listed(levels_db - peak_db),
            "peak_db": round(float(peak_db), 1),
        }

    def channels(self, weights: ComplexArray) -> View:
        sizes = np.abs(weights)
        return {
            "gain_db": _listed(to_db(sizes) - to_db(sizes.max())),
            "phase_deg": _listed(np.angle(weights, deg=True), 0),
        }

    def beam(self) -> View:
        loaded = self.loaded
        entry, model, weights = loaded.entry, loaded.model, loaded.weights
        elevations_deg = np.full(len(self._angles_deg), entry.beam.steer_elevation_deg)
        limits_db = limit_levels_db(
            model.array, entry.beam, weights, self._angles_deg, elevations_deg
        )
        is_changed = loaded.choice.off or entry.trim
        checks = predict_codes(model, entry.beam, loaded.codes) if is_changed else entry.chosen
        return {
            "serial": loaded.choice.serial,
            "entry": loaded.choice.entry,
            "hand": loaded.hand.model_dump(mode="json"),
            "off": loaded.choice.off,
            "text": loaded.text,
            "method": default_method(entry.beam) if loaded.choice.entry else None,
            "is_by_hand": loaded.is_by_hand,
            "predicted": self.pattern(weights),
            "channels": self.channels(weights),
            "ceiling_db": _listed(limits_db[0]),
            "floor_db": _listed(limits_db[1]),
            "checks": [
                own.model_dump(include={"name", "value", "limit", "unit"}) | {"met": own.met}
                for own in checks
            ],
            "trimmed_db": entry.last_read and entry.last_read.levels_db,
            "unreachable": entry.unreachable,
        }

    def scan(self, found: Glance, count: int) -> View:
        pattern = self.pattern(found.weights)
        return pattern | {
            "count": count,
            "serial": self.loaded.choice.serial,
            "floor_db": round(float(to_db(found.floor)) - pattern["peak_db"], 1),
            "seen_from_deg": found.seen_from_deg,
            "sources": found.location and found.location.model_dump(mode="json")["sources"],
            "readings": found.readings,
            "notes": found.notes,
        }

    def track(self, steps: Sequence[Any]) -> View:
        """Of `cancel` or `follow`: the last step, its codes' pattern, and the recent levels."""
        last, weights = steps[-1], self.loaded.model.states.weights(steps[-1].codes)
        levels_db = np.array([step.level_db for step in steps])
        return {
            "step": step_fields(last),
            "predicted": self.pattern(weights),
            "channels": self.channels(weights),
            "levels_db": _listed(levels_db),
            "median_db": round(float(np.median(levels_db)), 1),
        }


def setup(beams: Beams) -> View:
    project, array = beams.project, beams.project.array
    has_notches = sum(bool(beam.notches or beam.nulls) for beam in project.beams) > 1
    has_prom = project.settings.edge_prom or (beams.table and beams.table.edge_prom)
    return {
        "title": project.source,
        "facts": f"{array.elements} elements at {hz_text(array.frequency_hz)}",
        "basis": project.basis,
        "positions_mm": _listed(1e3 * array.positions_m[:, :2], 2),
        "is_planar": any(array.elevation_span_deg),
        "lobe_deg": lobe_width_deg(array),
        "tapers": TAPERS,
        "entries": beams.names,
        "methods": [
            "all",
            *["edge"] * bool(has_prom),
            *["table"] * bool(has_notches or beams.table),
        ],
        "probe_deg": project.settings.bench.probe,
        "calibration": _calibration(beams.calibration),
    }


def _calibration(calibration: Calibration | None) -> View | None:
    if calibration is None:
        return None
    gains_db = np.array([channel.gain_db for channel in calibration.channels])
    return {
        "id": calibration.id,
        "basis": calibration.basis,
        "status": [channel.status for channel in calibration.channels],
        "gain_db": _listed(gains_db - np.median(gains_db)),
        "phase_deg": [round(channel.phase_deg) for channel in calibration.channels],
    }


def verdict(result: Result, folder: str, loaded: Loaded) -> View:
    return {
        "text": loaded.text if loaded.is_by_hand else None,
        "outcome": result.outcome,
        "basis": result.basis,
        "count": len(result.judged),
        "messages": result.messages[:_WORST_CHECKS],
        "folder": folder,
    }
