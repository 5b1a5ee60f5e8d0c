"""Codes for the edge-element PROM, on nominal, calibrated or measured states.

On a uniform line the closed form gives each lobe's C and φ. The edge weights are then corrected
for what the interior's codes and the element patterns really do across the lobe, and the two
channels' codes are chosen together. So no code is ever derived from another by adding steps.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beamhil.lut.array import Array
from beamhil.lut.beam import Beam
from beamhil.lut.caps import MAX_BEAMS, check_cap
from beamhil.lut.edge_prom import Cancellation, EdgeBeam, EdgeProm, EdgePromSettings, EdgeRow
from beamhil.lut.errors import InputError
from beamhil.lut.model import Model, Target
from beamhil.lut.prediction import predict
from beamhil.lut.states import Codes, States
from beamhil.lut.synthesis.edge import edge_row, lobe_of
from beamhil.lut.table import Entry, Table
from beamhil.lut.units import ComplexArray, FloatArray, IntArray, to_db

_MOST_LOBES = 100_000
_SAMPLES = 33
"""Directions across one lobe. Its top is then within 0.01 dB of one."""
_SLIVER_DEG = 0.01
_COMMON_PHASES = 37
"""A prime, so that they fall between a shifter's steps as well as on them."""
_NEAR, _FAR = 9, 64
"""How many states of each edge are tried: at first, and if none of those pairs is good."""
_GOOD_DB = 3.0
_WEAK_DB = 6.0
_RIDGE = 0.02


@dataclass(frozen=True, eq=False)
class _Span:
    """The visible part of one lobe. `lobe` is signed, and 0 for a main or grating lobe."""

    lobe: int
    is_main: bool
    angle_deg: FloatArray
    centre: int | None
    """The sample at the centre of the lobe, if that is visible."""


class _Neighbours:
    """Finds each channel's states nearest to a value, as indices into its flattened states."""

    def __init__(self, states: States) -> None:
        from scipy.spatial import KDTree

        def tree(values: ComplexArray) -> KDTree:
            return KDTree(np.column_stack([values.real.ravel(), values.imag.ravel()]))

        self._count = states.gain_steps * states.phase_steps
        is_shared = states.values.strides[0] == 0
        self._trees = (
            [tree(states.values[0])] * states.channels
            if is_shared
            else [tree(own) for own in states.values]
        )

    def misses(self, channel: int, wanted: ComplexArray) -> tuple[FloatArray, IntArray]:
        """The distance from each wanted value to the nearest state, and that state."""
        return self._trees[channel].query(np.stack([wanted.real, wanted.imag], axis=-1))

    def around(self, channel: int, wanted: complex, count: int) -> IntArray:
        point = (wanted.real, wanted.imag)
        return np.atleast_1d(self._trees[channel].query(point, min(count, self._count))[1])


def compile_edge_prom(
    table: Table | None,
    settings: EdgePromSettings,
    model: Model,
    target: Target,
    calibration: str | None,
) -> Table:
    """`table`, or a new one, with the PROM and with its beams as the last entries."""
    states, earlier = model.states, table.entries if table else ()
    beams = [
        Beam(name=f"{settings.name}{steer_deg + 0:+g}", steer_deg=steer_deg, method="uniform")
        for steer_deg in settings.steer_deg
    ]
    _check_names(beams, earlier)
    compiler = _Compiler(model, settings.first_lobe, len(beams))
    entries = []
    found: dict[int, list[Cancellation]] = {}
    for beam in beams:
        entry, cancellations = compiler.compile(beam)
        entries.append(entry)
        for lobe, cancellation in cancellations:
            found.setdefault(abs(lobe), []).append(cancellation)
    if not found:
        raise InputError(
            f"edge_prom: no sidelobe from number {settings.first_lobe} on lies within view. Lower "
            "first_lobe, or remove the section."
        )
    _warn_of_weak_rows([item for items in found.values() for item in items])
    rows = []
    for lobe in sorted(found):
        c, phi_deg = edge_row(states.channels, lobe)
        rows.append(EdgeRow(lobe=lobe, c=c, phi_deg=phi_deg, cancellations=tuple(found[lobe])))
    prom = EdgeProm(
        edges=compiler.edges,
        headroom_db=float(to_db(states.full_scale.min() / compiler.level)),
        beams=tuple(
            EdgeBeam(
                name=entry.name,
                steer_deg=entry.beam.steer_deg,
                gain_codes=entry.gain_codes,
                phase_codes=entry.phase_codes,
            )
            for entry in entries
        ),
        rows=tuple(rows),
    )
    if table:
        return table.model_copy(update={"entries": (*earlier, *entries), "edge_prom": prom})
    return Table(
        target=target,
        calibration=calibration,
        part=states.part,
        channels=states.channels,
        gain_steps=states.gain_steps,
        phase_steps=states.phase_steps,
        entries=tuple(entries),
        edge_prom=prom,
    )


def _check_names(beams: list[Beam], earlier: tuple[Entry, ...]) -> None:
    check_cap(len(earlier) + len(beams), MAX_BEAMS, "entries", "List fewer edge_prom.steer_deg.")
    taken = {entry.name for entry in earlier}
    for beam in beams:
        if beam.name in taken:
            raise InputError(
                f"edge_prom: two entries would be named {beam.name!r}. List each steer_deg once, "
                "and give the section a `name` that no beam starts with."
            )
        taken.add(beam.name)


def _warn_of_weak_rows(items: list[Cancellation]) -> None:
    weak = [item for item in items if item.before_db - item.after_db < _WEAK_DB]
    if weak:
        worst = max(weak, key=lambda item: item.after_db)
        warnings.warn(
            f"edge_prom: {len(weak)} of {len(items)} lobes are predicted to fall by less than "
            f"{_WEAK_DB:g} dB. The highest is {worst.from_deg:.1f}° to {worst.to_deg:.1f}° of "
            f"{worst.beam!r}, from {worst.before_db:.1f} to {worst.after_db:.1f} dB. The edge "
            "channels need finer steps, and gain control as well as phase.",
            stacklevel=2,
        )


class _Compiler:
    """What all the beams of one PROM share."""

    def __init__(self, model: Model, first_lobe: int, beams: int) -> None:
        self._array, self._states, self._first_lobe = model.array, model.states, first_lobe
        self._spacing, self.edges = _uniform_line(self._array)
        count = self._array.elements
        lobes = range(first_lobe, (count - 1) // 2 + 1)
        if not lobes:
            raise InputError(
                f"edge_prom.first_lobe is {first_lobe}, and {count} elements have "
                f"{(count - 1) // 2} sidelobes on each side. Lower it."
            )
        in_view = beams * (2 * self._spacing * count + 1)
        check_cap(in_view, _MOST_LOBES, "lobes in the edge PROM", "List fewer edge_prom.steer_deg.")
        rows = {sign * lobe: edge_row(count, sign * lobe) for lobe in lobes for sign in (1, -1)}
        self._factors = {
            lobe: c * np.exp(1j * np.radians([-phi_deg, phi_deg]))
            for lobe, (c, phi_deg) in rows.items()
        }
        self.level = _interior_level(self._states, self.edges, rows[first_lobe][0])
        self._neighbours = _Neighbours(self._states)

    def compile(self, beam: Beam) -> tuple[Entry, list[tuple[int, Cancellation]]]:
        """The uniform beam, and the cancellation of each of its lobes with that lobe's number."""
        array, states = self._array, self._states
        spans = list(_spans(array, self._spacing, beam.steer_deg))
        rowed = [span for span in spans if span.lobe in self._factors]
        ideal, picks = self._uniform(beam.steer_deg, [span.lobe for span in rowed])
        codes = Codes.of(*np.divmod(picks, states.phase_steps))
        weights, full_scale = states.weights(codes), states.full_scale
        chosen = predict(array, beam, weights, full_scale)
        entry = Entry(
            name=beam.name,
            beam=beam,
            gain_codes=codes.gain,
            phase_codes=codes.phase,
            ideal=predict(array, beam, ideal, full_scale),
            rounded=chosen,
            chosen=chosen,
        )
        pattern = _Pattern(array, spans, weights, self.edges)
        found = []
        for k, span in enumerate(spans):
            if span.lobe in self._factors:
                wanted, goal = self._wanted(span, beam.steer_deg, ideal, weights)
                pair = self._choose_pair(pattern, k, wanted, goal, picks)
                found.append((span.lobe, self._describe(beam, pattern, k, pair)))
        return entry, found

    def _uniform(self, steer_deg: float, lobes: list[int]) -> tuple[ComplexArray, IntArray]:
        """Ideal weights and their states, at the common phase that the board reaches best."""
        aligned = self.level * np.exp(-1j * np.angle(self._array.response(steer_deg)[0]))
        turns = np.exp(2j * np.pi * np.arange(_COMMON_PHASES) / _COMMON_PHASES)
        tried = np.outer(aligned, turns * np.exp(-1j * np.angle(aligned[self.edges[0]])))
        found = [self._neighbours.misses(channel, own) for channel, own in enumerate(tried)]
        cost = sum(miss**2 for miss, _ in found) + np.zeros(_COMMON_PHASES)
        for side, channel in enumerate(self.edges if lobes else ()):
            wanted = np.outer([self._factors[lobe][side] for lobe in lobes], tried[channel])
            cost += (self._neighbours.misses(channel, wanted)[0] ** 2).mean(axis=0)
        # Rounding settles ties the same way on every machine.
        best = np.round(cost / self.level**2, 9).argmin()
        return tried[:, best], np.array([picks[best] for _, picks in found])

    def _wanted(
        self, span: _Span, steer_deg: float, ideal: ComplexArray, weights: ComplexArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """The edge weights that bring the real lobe nearest to the textbook one, and that one."""
        edges, response = list(self.edges), self._array.response(span.angle_deg)
        bare = self._array.position_phase(span.angle_deg) / self._array.position_phase(steer_deg)
        shape = np.ones(len(ideal), dtype=complex)
        shape[edges] = self._factors[span.lobe]
        goal = (bare @ shape) * (response * ideal / bare).mean(axis=1)
        start = weights.copy()
        start[edges] = (ideal * shape)[edges]
        # Where little of a lobe is in view the two columns are alike, and the ridge steadies them.
        columns = response[:, edges]
        gram = columns.conj().T @ columns
        gram += (_RIDGE * gram.trace().real / 2 + 1e-30) * np.eye(2)
        step = np.linalg.solve(gram, columns.conj().T @ (goal - response @ start))
        return start[edges] + step, goal

    def _choose_pair(
        self, pattern: "_Pattern", k: int, wanted: ComplexArray, goal: ComplexArray, own: IntArray
    ) -> IntArray:
        """The two states with the lowest lobe and the deepest centre."""
        centre, every_other = pattern.spans[k].centre, slice(None, None, 2)
        columns = pattern.columns[k][every_other]
        for count in (_NEAR, _FAR):
            # The uniform beam's own states are candidates, so a row never makes its lobe worse.
            picks = [
                np.append(self._neighbours.around(channel, value, count), own[channel])
                for channel, value in zip(self.edges, wanted, strict=True)
            ]
            first, last = (self._values(side, picks[side]) for side in (0, 1))
            first, last = first[:, None, None], last[None, :, None]
            lobe = np.abs(
                pattern.interior[k][every_other] + first * columns[:, 0] + last * columns[:, 1]
            )
            peak = pattern.main_peak(first, last)
            top = lobe.max(axis=2) / peak
            cost = top if centre is None else top + lobe[:, :, centre // 2] / peak
            cost = np.where(top <= top[-1, -1], np.round(cost, 9), np.inf)
            best = np.unravel_index(cost.argmin(), cost.shape)
            if to_db(lobe[best].max()) <= to_db(goal).max() + _GOOD_DB:
                break
        return np.array([picks[0][best[0]], picks[1][best[1]]])

    def _values(self, side: int, picks: IntArray) -> ComplexArray:
        return self._states.values[self.edges[side], *np.divmod(picks, self._states.phase_steps)]

    def _describe(self, beam: Beam, pattern: "_Pattern", k: int, pair: IntArray) -> Cancellation:
        span = pattern.spans[k]
        gain, phase = np.divmod(pair, self._states.phase_steps)
        before_db = pattern.before_db
        after_db = pattern.tops_db(np.array([self._values(side, pair[side]) for side in (0, 1)]))
        peak_before_db, peak_db = before_db[pattern.main].max(), after_db[pattern.main].max()
        return Cancellation(
            beam=beam.name,
            mirror=span.lobe < 0,
            from_deg=round(span.angle_deg[0], 4),
            to_deg=round(span.angle_deg[-1], 4),
            gain_codes=tuple(gain.tolist()),
            phase_codes=tuple(phase.tolist()),
            before_db=round(before_db[k] - peak_before_db, 3),
            after_db=round(after_db[k] - peak_db, 3),
            highest_sidelobe_db=round(after_db[~pattern.main].max() - peak_db, 3),
            gain_change_db=round(peak_db - peak_before_db, 3),
        )


class _Pattern:
    """One beam's field, spans × samples, split into the interior's and the two edges' columns."""

    def __init__(
        self, array: Array, spans: list[_Span], weights: ComplexArray, edges: tuple[int, int]
    ) -> None:
        inner = weights.copy()
        inner[list(edges)] = 0
        responses = (array.response(span.angle_deg) for span in spans)
        parts = [(response @ inner, response[:, list(edges)]) for response in responses]
        self.spans = spans
        self.interior = np.array([interior for interior, _ in parts])
        self.columns = np.array([columns for _, columns in parts])
        self.main = np.array([span.is_main for span in spans])
        self.before_db = self.tops_db(weights[list(edges)])
        main_field = np.abs(self.interior + self.columns @ weights[list(edges)])
        self._peak = np.unravel_index((main_field * self.main[:, None]).argmax(), main_field.shape)

    def tops_db(self, pair: ComplexArray) -> FloatArray:
        """The highest point of each span, under these edge weights."""
        return to_db(np.abs(self.interior + self.columns @ pair).max(axis=1))

    def main_peak(self, first: ComplexArray, last: ComplexArray) -> FloatArray:
        """The field where the uniform beam peaks, for a grid of edge weights."""
        columns = self.columns[self._peak]
        field = self.interior[self._peak] + first * columns[0] + last * columns[1]
        return np.maximum(np.abs(field[..., 0]), 1e-30)


def _uniform_line(array: Array) -> tuple[float, tuple[int, int]]:
    """The spacing in wavelengths, and the channels at the two ends."""
    positions = array.positions_wavelengths
    order = np.argsort(positions[:, 0])
    gaps = np.diff(positions[order, 0])
    cure = 'Remove the section, and ask for each beam with method = "edge" or "convex".'
    if array.elements < 3:
        raise InputError("edge_prom: needs at least 3 elements. Remove the section.")
    if array.failed:
        raise InputError(f"edge_prom: needs every element, and some have failed. {cure}")
    if max(np.ptp(gaps), np.ptp(positions[:, 1:], axis=0).max()) >= 0.02 * gaps.mean():
        raise InputError(f"edge_prom: needs evenly spaced elements on a line along x. {cure}")
    return float(gaps.mean()), (int(order[0]), int(order[-1]))


def _interior_level(states: States, edges: tuple[int, int], highest_c: float) -> float:
    """The highest size that every channel reaches, and that the edges reach `highest_c` times."""
    full_scale = states.full_scale
    most = min(full_scale.min(), full_scale[list(edges)].min() / highest_c)
    sizes = np.median(np.abs(states.values[full_scale.argmin()]), axis=1)
    below = sizes[sizes <= most * (1 + 1e-9)]
    level = float(below.max() if below.size else sizes.min())
    if not level > 0:
        raise InputError("edge_prom: a channel has no gain. Mend it, or remove the section.")
    return level


def _spans(array: Array, spacing_wavelengths: float, steer_deg: float) -> Iterator[_Span]:
    """The stretches between the uniform pattern's nulls, from left to right.

    Nulls are 1/(M·d) apart in u. The main lobe is two stretches, and the pattern repeats every M.
    """
    low_deg, high_deg = array.span_deg
    if not low_deg <= steer_deg <= high_deg:
        raise InputError(
            f"edge_prom.steer_deg: {steer_deg:g}° is outside the element patterns. Keep it within "
            f"{low_deg:g}° to {high_deg:g}°."
        )
    count, width_u = array.elements, 1 / (array.elements * spacing_wavelengths)
    low_u, steer_u, high_u = np.sin(np.radians([low_deg, steer_deg, high_deg]))
    low, high = (low_u - steer_u) / width_u, (high_u - steer_u) / width_u
    for k in range(int(np.floor(low)), int(np.ceil(high))):
        steps = np.linspace(max(k, low), min(k + 1, high), _SAMPLES)
        angle_deg = np.degrees(np.arcsin(np.clip(steer_u + steps * width_u, -1, 1)))
        if np.ptp(angle_deg) >= _SLIVER_DEG:
            in_view = low - 1e-9 <= k + 0.5 <= high + 1e-9
            centre = int(np.abs(steps - k - 0.5).argmin()) if in_view else None
            lobe = lobe_of(count, (2 * k + 1) / count)
            yield _Span(lobe, k in (-1, 0), np.clip(angle_deg, low_deg, high_deg), centre)
