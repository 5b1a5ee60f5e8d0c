"""The sources that best explain some readings.

They are added one at a time, from the peaks of the residual's correlation with the manifold, and
all are then refined by Levenberg-Marquardt. The count with the best score is kept.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from beamhil.lut.adaptive.likelihood import SOURCE_COST, Kind, Likelihood, SourceFit, centred
from beamhil.lut.core.units import ComplexArray, FloatArray, unit_phasors

_MOST_SOURCES = 4
_ALIAS_COST = 5.0
"""Another lobe is as likely, if its log likelihood is no lower than by this."""
_OVER_ERROR = 3.2
"""A source must be this far above the sidelobes that the errors of the others' elements raise,
and a little farther by magnitudes."""
_POOR_FIT = 0.1
"""`SourceFit.unexplained` that no errors of the elements account for."""
_CANDIDATES, _REFINED = 4, 3


class SourceProblem(Likelihood):
    def solve(self) -> SourceFit:
        """The likeliest number of sources, strongest first. It may be none."""
        kinds: tuple[Kind, ...] = ("complex",) if self.has_phase else ("coherent", "incoherent")
        none = SourceFit(kinds[0], np.zeros((0, self.manifold.axes)), np.zeros(0, complex))
        best = self._scored(none)
        first = self._with_one_more(none)
        most = min(_MOST_SOURCES, (self._freedom - 1) // self._freedom_of_source)
        for kind in kinds:
            fit = first and replace(first, kind=kind)
            while fit:
                is_needed = best.unexplained > _POOR_FIT
                is_better = fit.score > best.score and (is_needed or self._is_apart(fit))
                best = fit if is_better else best
                # Two strong sources can each hide the other's gain in likelihood.
                is_worth_more = (is_better or len(fit) == 1) or fit.unexplained > _POOR_FIT
                fit = self._with_one_more(fit) if is_worth_more and len(fit) < most else None
        order = np.argsort(-np.abs(best.voltages), kind="stable")
        return replace(
            best, directions_deg=best.directions_deg[order], voltages=best.voltages[order]
        )

    def likely_deg(self, count: int) -> FloatArray:
        """The directions whose beams' power goes best with the readings', for more readings."""
        match = _correlation(self._centred_powers, centred(np.abs(self._readings) ** 2)).real
        return self.manifold.grid_deg[np.resize(self.manifold.peaks(match, count), count)]

    def aliases(self, fit: SourceFit, source: int) -> list[SourceFit]:
        """Fits that are as likely, with this source in another lobe.

        Beside grating lobes: with gaps in an array, any two of some three directions give the same.
        """
        manifold, parts = self.manifold, self._parts(fit)
        matches = [self._match_beside(np.delete(parts, source, axis=1), parts[:, source])]
        if not self.has_phase:
            matches.append(
                _correlation(self._centred_powers, centred(np.abs(parts[:, source]) ** 2)).real
            )
        places = {int(k) for own in matches for k in manifold.peaks(own, 16) if own[k] > 0.8}
        found: list[SourceFit] = []
        for place in sorted(places):
            if manifold.lobes_apart(manifold.grid_deg[place], fit.directions_deg).min() < 1:
                continue
            directions_deg = fit.directions_deg.copy()
            directions_deg[source] = manifold.grid_deg[place]
            other = self._settled(self._start(fit, [*directions_deg]))
            others_deg = np.array([own.directions_deg[source] for own in (fit, *found)])
            is_new = manifold.lobes_apart(others_deg, other.directions_deg[source]).min() > 0.5
            # Not by their scores, which favour the lobe where smaller errors are expected.
            ratio = (self._square(other) + 1e-6) / (self._square(fit) + 1e-6)
            if is_new and self._freedom / 2 * math.log(ratio) < _ALIAS_COST:
                found.append(other)
        return found

    def weakest(self, fit: SourceFit) -> float:
        """About the least |c| at which one more source would have been found."""
        cost = (SOURCE_COST + math.log(self.manifold.lobes)) * (1.5 if self.has_phase else 3)
        per_reading = np.median(np.mean(np.abs(self._beams) ** 2, axis=0))
        errors = self.manifold.errors(fit.directions_deg)
        error = max(fit.error, 1) * np.linalg.norm(errors * fit.voltages)
        white = 2 * (fit.white / self._scale) ** 2 / per_reading
        return float(
            np.sqrt(cost * (error**2 / self.manifold.independent + white / len(self._weights)))
        )

    @cached_property
    def _beams(self) -> ComplexArray:
        """Readings × directions: what a unit source gives."""
        return self._weights @ self.manifold.vectors.T

    @cached_property
    def _centred_powers(self) -> FloatArray:
        return centred(np.abs(self._beams) ** 2)

    def _with_one_more(self, fit: SourceFit) -> SourceFit | None:
        starts = sorted([*self._added(fit), *self._split(fit)], key=self._square)
        starts = starts[: _REFINED + len(self._offsets)]
        refined = [*map(self._refined, (*starts, *self._offset_as_source(fit)))]
        apart = [own for own in refined if self._is_resolved(own)]
        found = self._settled(min(apart, key=self._square)) if apart else None
        return found if found and self._is_resolved(found) else None

    def _added(self, fit: SourceFit) -> list[SourceFit]:
        """Starts with a new source at each peak of the residual's correlation."""
        parts, beams, data = self._parts(fit), self._beams, self._data
        if self.has_phase:
            matches = [self._match_beside(parts, self._readings)]
        else:
            fitted = self._model(fit)[0] if len(fit) else 0 * data
            matches = [_correlation(self._centred_powers, centred(data**2 - fitted**2)).real]
            if not len(fit):
                matches.append(_correlation(np.abs(beams), data).real)
            elif fit.kind == "coherent":
                residual = (data - fitted) * unit_phasors(parts.sum(axis=1))
                matches.append(np.abs(_correlation(beams, residual)))
        places = {int(k) for match in matches for k in self.manifold.peaks(match, _CANDIDATES)}
        if len(self._offsets):
            places.add(int(np.abs(beams.mean(axis=0)).argmax()))
        grid_deg = self.manifold.grid_deg
        return [self._start(fit, [*fit.directions_deg, grid_deg[k]]) for k in sorted(places)]

    def _match_beside(self, others: ComplexArray, values: ComplexArray) -> FloatArray:
        """The size of each direction's correlation with some values, once other sources have had
        their part of both."""
        basis = np.linalg.qr(others)[0]
        beams, values = (own - basis @ (basis.conj().T @ own) for own in (self._beams, values))
        return np.abs(_correlation(beams, values))

    def _offset_as_source(self, fit: SourceFit) -> list[SourceFit]:
        """Dithers hardly change what a source in the main lobe gives, so it is like an offset."""
        if not len(fit.offsets):
            return []
        beam = self._beams.mean(axis=0)
        peak = np.abs(beam).argmax()
        directions_deg = np.vstack([fit.directions_deg, self.manifold.grid_deg[peak]])
        voltages = np.append(fit.voltages, fit.offsets[0] / beam[peak] + 1e-150)
        return [SourceFit(fit.kind, directions_deg, voltages, fit.offsets * (0, 1))]

    def _split(self, fit: SourceFit) -> list[SourceFit]:
        """Starts with one source as two: a pair in phase has a single peak."""
        starts = []
        for k, own_deg in enumerate(fit.directions_deg):
            others_deg = np.delete(fit.directions_deg, k, axis=0)
            for step_deg in self.manifold.lobe_deg / 2 * np.eye(self.manifold.axes):
                starts.append(
                    self._start(fit, [*others_deg, own_deg - step_deg, own_deg + step_deg])
                )
        return starts

    def _start(self, fit: SourceFit, directions_deg: list[FloatArray]) -> SourceFit:
        """Voltages by linear least squares. Power is linear in the products cₖ·cₗ*."""
        rows_deg = np.array(directions_deg)
        beams, power = self._weights @ self.manifold.at(rows_deg).T, self._data**2
        if self.has_phase:
            voltages = np.linalg.lstsq(beams, self._readings)[0]
        elif fit.kind == "incoherent":
            found = np.linalg.lstsq(np.abs(beams) ** 2, power)[0]
            voltages = np.sqrt(np.maximum(found, 1e-3 * np.abs(found).max())) + 0j
        else:
            products = (beams[:, :, None] * beams.conj()[:, None]).reshape(len(power), -1)
            outer = np.linalg.lstsq(products, power)[0].reshape(len(rows_deg), -1)
            values, vectors = np.linalg.eigh(outer)
            voltages = np.sqrt(abs(values[-1])) * vectors[:, -1]
        offsets = np.zeros(len(self._offsets), dtype=complex)
        return SourceFit(fit.kind, rows_deg, np.where(voltages == 0, 1e-150, voltages), offsets)

    def _is_apart(self, fit: SourceFit) -> bool:
        """False if two sources are within two standard deviations: they are one, and its errors."""
        if len(fit) < 2:
            return True
        rows_deg, manifold = fit.directions_deg, self.manifold
        cosines = np.cos(np.radians(rows_deg))
        spreads = (self.deviations(fit)[0] * cosines).max(axis=1) / manifold.lobe_deg
        apart = manifold.lobes_apart(rows_deg[:, None], rows_deg) + np.diag([np.inf] * len(fit))
        return bool((apart > 2 * np.hypot(spreads[:, None], spreads)).all())

    def _is_resolved(self, fit: SourceFit) -> bool:
        vectors = self.manifold.at(fit.directions_deg)
        sizes = np.abs(fit.voltages) * np.linalg.norm(vectors, axis=1)
        least = _OVER_ERROR * np.linalg.norm(sizes * self.manifold.errors(fit.directions_deg))
        least *= 1 if self.has_phase or len(self._offsets) else 1.3
        is_strong = sizes.min() * self.manifold.independent**0.5 > least
        return len(fit) == 1 or (is_strong and not self._are_merged(fit))


def _correlation(columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The cosine between each column and the values. A column of next to nothing gives about 0."""
    norms = np.linalg.norm(columns, axis=0)
    least = 1e-3 * norms.max(initial=0) + 1e-150
    return values.conj() @ columns / (np.maximum(norms, least) * (np.linalg.norm(values) + 1e-150))
