"""Far-field patterns of some codes from a scanner: by the whole plane, or by a part of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from pydantic import Field

from beamhil.calibration.gating.bench import GatedBench
from beamhil.calibration.near_field.reader import PlaneReader
from beamhil.drivers.protocols import BenchProtocol
from beamhil.lut.core.schema import Schema
from beamhil.lut.core.size_limits import MAX_MATRIX_CELLS, check_size_limit
from beamhil.lut.core.units import ComplexArray, FloatArray, Progress, to_db
from beamhil.lut.near_field.plane import Plane
from beamhil.lut.near_field.regridding import LEFT_OVER, regridded
from beamhil.lut.near_field.transform import Transform
from beamhil.lut.near_field.uncertainty import budget_of, noise_gain
from beamhil.measurement.interpolation import COVERAGE
from beamhil.measurement.plane_fill import PlaneFill
from beamhil.measurement.sweep import ScanList
from beamhil.project.project import Project
from beamhil.project.scanner import require_fine_step

_MATTERS = 0.25
"""The part of a direction's uncertainty above which the whole plane would help there."""


class PlaneFacts(Schema):
    """What a near-field verdict was measured on."""

    plane: Plane
    probe: str
    accuracy_mm: float
    errors_db: dict[str, Annotated[float, Field(ge=-600, le=600)]]
    """The largest of each part of the uncertainty, over its beam's peak."""


@dataclass(eq=False)
class PlaneScan:
    project: Project
    reader: PlaneReader
    progress: Progress
    errors: dict[int, dict[tuple[str, float], float]] = field(default_factory=dict)
    """By a list's `id`, the largest of each part of its uncertainty at each frequency."""
    improvable: dict[int, np.ndarray] = field(default_factory=dict)
    """By a list's `id`, the rows whose uncertainty the whole plane would lower."""
    _channel_change: FloatArray = field(default_factory=lambda: np.zeros(0))
    _transforms: dict[float, Transform] = field(default_factory=dict)

    @classmethod
    def of(
        cls, project: Project, bench: BenchProtocol, frequencies_hz: list[float], progress: Progress
    ) -> "PlaneScan":
        plane, most_jump_db = project.plane, project.settings.verify.max_drift_db
        assert plane
        require_fine_step(max(plane.step_mm), max(frequencies_hz))
        return cls(
            project, PlaneReader(bench, plane, frequencies_hz, most_jump_db, progress), progress
        )

    @property
    def noise_rms(self) -> dict[float, float]:
        """Of the far field (V), in the noisiest valid direction along the axes."""
        found = {}
        for hz, noise in zip(self.reader.frequencies_hz, self._point_noise, strict=True):
            directions_deg = np.vstack([np.diag(own) for own in self.reader.plane.valid_deg(hz).T])
            gains = noise_gain(self.transform(hz), np.vstack([directions_deg, [0, 0]]))
            found[hz] = float(noise * gains.max())
        return found

    def facts(self, judged: Sequence[ScanList]) -> PlaneFacts:
        worst: dict[str, float] = {}
        for (name, _), part in (x for own in judged for x in self.errors.get(id(own), {}).items()):
            worst[name] = max(worst.get(name, 0.0), part)
        return PlaneFacts(
            plane=self.reader.plane,
            probe=self.project.probe.text,
            accuracy_mm=self.project.probe.settings.accuracy_mm,
            errors_db={key: round(float(to_db(own)), 1) for key, own in worst.items() if own},
        )

    def transform(self, frequency_hz: float) -> Transform:
        """Only the last is kept, since its continuation is large."""
        if frequency_hz not in self._transforms:
            own = Transform(self.reader.plane, frequency_hz, self.project.probe)
            self._transforms = {frequency_hz: own}
        return self._transforms[frequency_hz]

    def read_whole(self, lists: Sequence[ScanList]) -> None:
        if not lists:
            return
        plane = self.reader.plane
        values, places_mm = self._read(lists, plane.places_mm.reshape(-1, 2))
        values = values.reshape(*values.shape[:2], *plane.points[::-1])
        places_mm = places_mm.reshape(plane.places_mm.shape)
        for k, hz in enumerate(self.reader.frequencies_hz):
            fields = regridded(plane, places_mm, values[k])
            for row, own in enumerate(lists):
                if self._has(own, hz):
                    moved, at_deg = fields[row] - values[k, row], own.pattern.directions_deg
                    error = np.zeros(len(at_deg))
                    if moved.any():
                        error += (
                            LEFT_OVER * np.abs(self.transform(hz).far_field(moved, at_deg)).max()
                        )
                    self._store(own, k, fields[row], "position", error)
                self.progress("Transforming", k * len(lists) + row + 1, values[..., 0, 0].size)
        for own in lists:
            own.pattern.inferred[:] = False

    def read_part(
        self, lists: Sequence[ScanList], fields: list[ComplexArray]
    ) -> tuple[int, float, list[int]]:
        """`fields` are the elements', by frequency. Gives the number of places, the worst residual
        over the readings' peak, and the lists that refute those fields."""
        plane, refuted, worst = self.reader.plane, set[int](), 0.0
        fills = PlaneFill.for_each(plane, fields, self.reader.seed)
        values, _ = self._read(lists, plane.places_mm.reshape(-1, 2)[fills[0].places])
        for k, (hz, fill) in enumerate(zip(self.reader.frequencies_hz, fills, strict=True)):
            gain = _NoiseGain(self.transform(hz), fill)
            for row, own in enumerate(lists):
                if self._has(own, hz):
                    found, at_deg = (
                        fill.filled(values[k, row], self._point_noise[k]),
                        own.pattern.directions_deg,
                    )
                    refuted.update([row] * found.is_refuted)
                    worst = max(worst, found.residual_rms / max(np.abs(found.field).max(), 1e-300))
                    error = COVERAGE / np.sqrt(2) * found.residual_rms * gain.at(at_deg)
                    error += (
                        found.unseen
                        * noise_gain(gain.transform, at_deg)
                        / fill.modes.shape[1] ** 0.5
                    )
                    total = self._store(own, k, found.field, "model", error)
                    self.improvable[id(own)] = self.improvable.get(id(own), False) | (
                        error > _MATTERS * total
                    )
                    own.pattern.inferred[:] = True
                self.progress("Transforming", k * len(lists) + row + 1, values[..., 0].size)
        return len(fills[0].places), worst, sorted(refuted)

    @property
    def _point_noise(self) -> FloatArray:
        return self.reader.noise_rms / self.project.settings.verify.averages**0.5

    @staticmethod
    def _has(own: ScanList, frequency_hz: float) -> bool:
        return frequency_hz in own.pattern.frequencies_hz and len(own.pattern.values) > 0

    def _read(
        self, lists: Sequence[ScanList], places_mm: FloatArray
    ) -> tuple[ComplexArray, FloatArray]:
        cells = len(lists) * len(places_mm) * len(self.reader.frequencies_hz)
        check_size_limit(cells, MAX_MATRIX_CELLS, "readings", "Use fewer beams or frequencies.")
        averages = self.project.settings.verify.averages
        read = self.reader.read(places_mm, [own.codes for own in lists], "Scanning", averages)
        self._channel_change = self.reader.channel_change()
        return read

    def _store(
        self, own: ScanList, k: int, near: ComplexArray, name: str, error: FloatArray
    ) -> FloatArray:
        """Put one frequency's far field in its pattern, with `error` and the rest of the budget."""
        pattern, hz, bench = own.pattern, self.reader.frequencies_hz[k], self.reader.bench
        transform, column = self.transform(hz), pattern.frequencies_hz.index(hz)
        far = transform.far_field(near, pattern.directions_deg)
        budget, peak = budget_of(transform, near, pattern.directions_deg, far), np.abs(far).max()
        # An error of each row is like a ripple of the probe's place. The pattern is that of the
        # middle of the scan, so half of the channels' change counts, and it adds at random.
        sizes = np.abs(bench.states.weights(own.codes))
        apart = COVERAGE / 2 * self._channel_change[k] * np.linalg.norm(sizes) / sizes.sum()
        parts = {"drift": (self.reader.drift_error[k] + apart) * peak}
        if isinstance(bench, GatedBench):
            # What a gate leaves of an echo shows as stray field.
            parts["gate"] = bench.gate.floor(hz) * peak
        total = budget.total + error + sum(parts.values())
        each = budget._asdict() | parts | {"model": 0.0}
        each[name] = each[name] + error
        for key, part in each.items():
            self.errors.setdefault(id(own), {})[key, hz] = float(np.max(part) / max(peak, 1e-300))
        pattern.values[:, column], pattern.uncertainty[:, column] = far, total
        return total


class _NoiseGain:
    """Of a fill's far field. It is smooth, so it is found once, on a coarse raster."""

    def __init__(self, transform: Transform, fill: PlaneFill) -> None:
        from scipy.interpolate import RegularGridInterpolator

        self.transform, axis_deg = transform, np.linspace(-88, 88, 45)
        raster_deg = np.stack(np.meshgrid(axis_deg, axis_deg, indexing="ij"), -1).reshape(-1, 2)
        gains = np.linalg.norm(transform.far_field(fill.cardinal_fields, raster_deg), axis=0)
        self.at = RegularGridInterpolator(
            (axis_deg, axis_deg), gains.reshape(45, 45), bounds_error=False, fill_value=None
        )
