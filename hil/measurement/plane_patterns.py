"""Far-field patterns of some codes from a scanner: by the whole plane, or by a part of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from beamhil.calibration.gating.bench import GatedBench
from beamhil.calibration.near_field.reader import PlaneReader
from beamhil.drivers.protocols import BenchProtocol
from beamhil.lut.arrays.array import unit_vectors
from beamhil.lut.core.schema import Schema
from beamhil.lut.core.size_limits import MAX_MATRIX_CELLS, check_size_limit
from beamhil.lut.core.units import ComplexArray, FloatArray, Progress, to_db
from beamhil.lut.near_field.plane import Plane
from beamhil.lut.near_field.regridding import LEFT_OVER, regridded
from beamhil.lut.near_field.transform import Transform
from beamhil.lut.near_field.uncertainty import budget_of, noise_gain
from beamhil.measurement.interpolation import COVERAGE
from beamhil.measurement.plane_fill import Filled, PlaneFill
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
    errors: dict[ScanList, dict[tuple[str, float], float]] = field(default_factory=dict)
    """The largest of each part of its uncertainty at each frequency."""
    improvable: dict[ScanList, NDArray[np.bool_]] = field(default_factory=dict)
    """The rows whose uncertainty the whole plane would lower."""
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
        for (name, _), part in (x for own in judged for x in self.errors.get(own, {}).items()):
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
            for row, own in self._at_frequency(lists, k):
                moved, at_deg = fields[row] - values[k, row], own.pattern.directions_deg
                most = (
                    np.abs(self.transform(hz).far_field(moved, at_deg)).max() if moved.any() else 0
                )
                self._store(own, k, fields[row], "position", np.full(len(at_deg), LEFT_OVER * most))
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
            fill_error = _FillError(self.transform(hz), fill)
            for row, own in self._at_frequency(lists, k):
                found = fill.filled(values[k, row], self._point_noise[k])
                refuted.update([row] * found.is_refuted)
                worst = max(worst, found.residual_rms / max(np.abs(found.field).max(), 1e-300))
                error = fill_error.of(found, own.pattern.directions_deg)
                matters = error > _MATTERS * self._store(own, k, found.field, "model", error)
                self.improvable[own] = self.improvable.get(own, False) | matters
                own.pattern.inferred[:] = True
        return len(fills[0].places), worst, sorted(refuted)

    @property
    def _point_noise(self) -> FloatArray:
        return self.reader.noise_rms / self.project.settings.verify.averages**0.5

    def _at_frequency(self, lists: Sequence[ScanList], k: int) -> Iterator[tuple[int, ScanList]]:
        frequencies_hz = self.reader.frequencies_hz
        for row, own in enumerate(lists):
            if frequencies_hz[k] in own.pattern.frequencies_hz and len(own.pattern.values):
                yield row, own
            self.progress(
                "Transforming", k * len(lists) + row + 1, len(frequencies_hz) * len(lists)
            )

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
            self.errors.setdefault(own, {})[key, hz] = float(np.max(part) / max(peak, 1e-300))
        pattern.values[:, column], pattern.uncertainty[:, column] = far, total
        return total


class _FillError:
    """What a fill adds to a far field. Its gain of noise is smooth, so a coarse raster serves."""

    def __init__(self, transform: Transform, fill: PlaneFill) -> None:
        from scipy.interpolate import RegularGridInterpolator

        self._transform, axis_deg = transform, np.linspace(-90, 90, 47)
        raster_deg = np.stack(np.meshgrid(axis_deg, axis_deg, indexing="ij"), -1).reshape(-1, 2)
        gains = np.linalg.norm(transform.far_field(fill.cardinal_fields, raster_deg), axis=0)
        self._gain = RegularGridInterpolator((axis_deg, axis_deg), gains.reshape(len(axis_deg), -1))

    def of(self, found: Filled, directions_deg: FloatArray) -> FloatArray:
        u, v, _ = unit_vectors(*directions_deg.T).T
        random = COVERAGE / np.sqrt(2) * found.residual_rms * self._gain(directions_deg)
        return random + found.unseen * np.abs(self._transform.factor(u, v))
