"""Codes for the edge-element PROM, on nominal, calibrated or measured states.

On a uniform line the closed form gives each lobe's C and φ. The edge weights are then corrected
for what the interior's codes and the element patterns really do across the lobe, and the two
channels' codes are chosen together. So no code is ever derived from another by adding steps.

A lobe and its mirror image share a row, with φ negated, so M elements have ⌊(M − 1)/2⌋ rows. The
rows hold only for the interior's own codes, so an edge beam is never trimmed.
"""

import warnings
from dataclasses import replace

import numpy as np

from beamhil.lut.beams.beam import Beam
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import MAX_BEAMS, check_size_limit
from beamhil.lut.core.units import ComplexArray, IntArray, from_db, to_db
from beamhil.lut.far_field.prediction import predict
from beamhil.lut.hardware.delay_line import DelayPlan
from beamhil.lut.hardware.model import Model
from beamhil.lut.hardware.states import Codes, States
from beamhil.lut.quantisation.constellation import Constellation
from beamhil.lut.quantisation.phase_hold import phase_step_deg
from beamhil.lut.synthesis.methods.edge import edge_row
from beamhil.lut.synthesis.methods.uniform import steering_weights
from beamhil.lut.tables.check import stored_phase_deg
from beamhil.lut.tables.edge_prom.lobes import Span, SplitPattern, spans_of, uniform_line
from beamhil.lut.tables.edge_prom.schema import (
    Cancellation,
    EdgeBeam,
    EdgeProm,
    EdgePromSettings,
    EdgeRow,
)
from beamhil.lut.tables.table import Entry

_MAX_LOBES = 100_000
_COMMON_PHASES = 37
_FEW_STATES, _MANY_STATES = 9, 64
"""How many states of each edge are tried: at first, and if none of those pairs is good."""
_GOOD_DB = 3.0
"""A pair is good if its lobe is within this of the ideal one. The constants here are empirical."""
_WEAK_DB, _LOW_DB = 6.0, -30.0
"""A row is weak if its lobe falls by less than the first, and stays above the second."""
_RIDGE = 0.02
_FEWER_BEAMS = "List fewer edge_prom.steer_deg."


def compile_edge_prom(
    settings: EdgePromSettings, model: Model, earlier: tuple[Entry, ...]
) -> tuple[tuple[Entry, ...], EdgeProm]:
    """The entries of the PROM's beams, to follow `earlier` in a table, and the PROM."""
    beams = [
        Beam(name=f"{settings.name}{steer_deg + 0:+g}", steer_deg=steer_deg, method="uniform")
        for steer_deg in settings.steer_deg
    ]
    _check_names(beams, earlier)
    compiler = _Compiler(model, settings.first_lobe, len(beams))
    entries, edge_beams = [], []
    found: dict[int, list[Cancellation]] = {}
    for beam in beams:
        entry, cancellations = _compiled(compiler, model, beam, settings.first_lobe)
        entries.append(entry)
        codes = entry.model_dump(include={"name", "gain_codes", "phase_codes"})
        edge_beams.append(EdgeBeam(steer_deg=beam.steer_deg, **codes))
        for lobe, cancellation in cancellations:
            found.setdefault(abs(lobe), []).append(cancellation)
    if not found:
        raise InputError(
            f"edge_prom: no sidelobe from number {settings.first_lobe} on lies within view. Lower "
            "first_lobe, or remove the section."
        )
    _warn_of_weak_rows([item for items in found.values() for item in items], settings.depth_db)
    rows = []
    for lobe in sorted(found):
        c, phi_deg = edge_row(model.states.channels, lobe)
        rows.append(EdgeRow(lobe=lobe, c=c, phi_deg=phi_deg, cancellations=tuple(found[lobe])))
    return tuple(entries), EdgeProm(
        edges=compiler.edges,
        headroom_db=float(to_db(model.states.full_scale.min() / compiler.level)),
        beams=tuple(edge_beams),
        rows=tuple(rows),
    )


def _compiled(
    compiler: "_Compiler", model: Model, beam: Beam, first_lobe: int
) -> tuple[Entry, list[tuple[int, Cancellation]]]:
    """On a delay line, within the one cycle about each channel's own delay."""
    plan = DelayPlan.of(model, beam, steering_weights(model.array, beam), room=0.5)
    if plan is None:
        return compiler.compile(beam)
    plan = replace(plan, slides=True)
    entry, items = _Compiler(Model(model.array, plan.states), first_lobe, 1).compile(beam)
    own = {"phase_codes": plan.codes(entry.codes).phase, "notes": (plan.note(),) * bool(plan.wraps)}
    for k, (lobe, item) in enumerate(items):
        phase = tuple(plan.phase_codes(compiler.edges, item.phase_codes).tolist())
        items[k] = lobe, item.model_copy(update={"phase_codes": phase})
    return entry.model_copy(update=own), items


def _check_names(beams: list[Beam], earlier: tuple[Entry, ...]) -> None:
    check_size_limit(len(earlier) + len(beams), MAX_BEAMS, "entries", _FEWER_BEAMS)
    taken = {entry.name for entry in earlier}
    for beam in beams:
        if beam.name in taken:
            raise InputError(
                f"edge_prom: two entries would be named {beam.name!r}. List each steer_deg once, "
                "and give the section a `name` that no beam starts with."
            )
        taken.add(beam.name)


def _warn_of_weak_rows(items: list[Cancellation], depth_db: float | None) -> None:
    if depth_db is not None and (high := [i.after_db for i in items if i.after_db > depth_db]):
        warnings.warn(
            f"edge_prom: {len(high)} of {len(items)} lobes are predicted to miss depth_db of "
            f"{depth_db:g} dB. The highest stays at {max(high):.1f} dB. Raise depth_db or "
            "first_lobe.",
            stacklevel=2,
        )
    if weak := [i for i in items if i.after_db > max(i.before_db - _WEAK_DB, _LOW_DB)]:
        worst = max(weak, key=lambda item: item.after_db)
        warnings.warn(
            f"edge_prom: {len(weak)} of {len(items)} lobes are predicted to fall by less than "
            f"{_WEAK_DB:g} dB. The highest is {worst.from_deg:.1f}° to {worst.to_deg:.1f}° of "
            f"{worst.beam!r}, from {worst.before_db:.1f} to {worst.after_db:.1f} dB. Deep rows "
            "need 5 or more elements, 360° of phase in fine steps, and gain control.",
            stacklevel=2,
        )


class _Compiler:
    """What all the beams of one PROM share."""

    def __init__(self, model: Model, first_lobe: int, beams: int) -> None:
        self._array, self._states = model.array, model.states
        self._spacing, self.edges = uniform_line(self._array)
        count = self._array.elements
        lobes = range(first_lobe, (count - 1) // 2 + 1)
        if not lobes:
            raise InputError(
                f"edge_prom.first_lobe is {first_lobe}, and {count} elements have "
                f"{(count - 1) // 2} sidelobes on each side. Lower it."
            )
        in_view = beams * (2 * self._spacing * count + 1)
        check_size_limit(in_view, _MAX_LOBES, "lobes in the edge PROM", _FEWER_BEAMS)
        rows = {sign * lobe: edge_row(count, sign * lobe) for lobe in lobes for sign in (1, -1)}
        self._factors = {
            lobe: c * np.exp(1j * np.radians([-phi_deg, phi_deg]))
            for lobe, (c, phi_deg) in rows.items()
        }
        self._full_scale = self._states.full_scale
        self.level = _interior_level(self._states, self.edges, rows[first_lobe][0])
        self._channels = Constellation.of(self._states).channels

    def compile(self, beam: Beam) -> tuple[Entry, list[tuple[int, Cancellation]]]:
        """The uniform beam, and the cancellation of each of its lobes with that lobe's number."""
        array, states = self._array, self._states
        spans = list(spans_of(array, self._spacing, beam.steer_deg))
        lobes = [span.lobe for span in spans if span.lobe in self._factors]
        ideal, picks = self._uniform(beam.steer_deg, lobes)
        codes = Codes.of(*np.divmod(picks, states.phase_steps))
        weights = states.weights(codes)
        chosen = predict(array, beam, weights, self._full_scale)
        entry = Entry(
            name=beam.name,
            beam=beam,
            gain_codes=codes.gain,
            phase_codes=codes.phase,
            ideal=predict(array, beam, ideal, self._full_scale),
            rounded=chosen,
            chosen=chosen,
            phase_error_deg=stored_phase_deg(Model(array, states), beam, codes),
        )
        pattern = SplitPattern(array, spans, weights, self.edges)
        items = []
        for k, span in enumerate(spans):
            if span.lobe in self._factors:
                desired, target = self._edge_weights(span, beam.steer_deg, ideal, weights)
                pair = self._choose_pair(pattern, k, desired, target, picks)
                items.append((span.lobe, self._describe(beam, pattern, k, pair)))
        return entry, items

    def _uniform(self, steer_deg: float, lobes: list[int]) -> tuple[ComplexArray, IntArray]:
        """Ideal weights and their states, at the best common phase within half a step of 0."""
        aligned = self.level * np.exp(-1j * np.angle(self._array.response(steer_deg)[0]))
        turns_deg = np.linspace(-0.5, 0.5, _COMMON_PHASES) * phase_step_deg(self._states)
        tried = np.outer(aligned, from_db(0, turns_deg[np.argsort(abs(turns_deg), kind="stable")]))
        cost = np.sum(
            [own.distance(row) ** 2 for own, row in zip(self._channels, tried, strict=True)], 0
        )
        for side, channel in enumerate(self.edges if lobes else ()):
            desired = np.outer([self._factors[lobe][side] for lobe in lobes], tried[channel])
            cost += (self._channels[channel].distance(desired) ** 2).mean(axis=0)
        # Rounding settles ties the same way on every machine.
        best = np.round(cost / self.level**2, 9).argmin()
        ideal = tried[:, best]
        picks = [own.around(value, 1) for own, value in zip(self._channels, ideal, strict=True)]
        return ideal, np.concatenate(picks)

    def _edge_weights(
        self, span: Span, steer_deg: float, ideal: ComplexArray, weights: ComplexArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """The edge weights that bring the real lobe nearest to the closed form's field t, and t.

        With E the edges' columns of the manifold, the correction is (EᴴE + ρI)⁻¹Eᴴ(t − F). Where
        little of a lobe is visible the columns are nearly parallel, so ρ is `_RIDGE` of the mean
        diagonal.
        """
        array, edges = self._array, list(self.edges)
        manifold = array.response(span.angle_deg)
        geometric = array.position_phase(span.angle_deg) / array.position_phase(steer_deg)
        shape = np.ones(len(ideal), dtype=complex)
        shape[edges] = self._factors[span.lobe]
        target = (geometric @ shape) * (manifold * ideal / geometric).mean(axis=1)
        start = weights.copy()
        start[edges] = (ideal * shape)[edges]
        columns = manifold[:, edges]
        gram = columns.conj().T @ columns
        gram += (_RIDGE * gram.trace().real / 2 + 1e-30) * np.eye(2)
        step = np.linalg.solve(gram, columns.conj().T @ (target - manifold @ start))
        return start[edges] + step, target

    def _choose_pair(
        self, pattern: SplitPattern, k: int, ideal: ComplexArray, field: ComplexArray, own: IntArray
    ) -> IntArray:
        """The states near the `ideal` edge weights with the lowest lobe and the deepest centre."""
        centre, every_other = pattern.spans[k].centre, slice(None, None, 2)
        interior, columns = pattern.interior[k][every_other], pattern.columns[k][every_other]
        for count in (_FEW_STATES, _MANY_STATES):
            # The uniform beam's own states are candidates, so a row never makes its lobe worse.
            picks = [
                np.append(self._channels[channel].around(value, count), own[channel])
                for channel, value in zip(self.edges, ideal, strict=True)
            ]
            first, last = (self._values(side, picks[side]) for side in (0, 1))
            first, last = first[:, None, None], last[None, :, None]
            lobe = np.abs(interior + first * columns[:, 0] + last * columns[:, 1])
            peak = pattern.main_peak(first, last)
            level = lobe.max(axis=2) / peak
            cost = level if centre is None else level + lobe[:, :, centre // 2] / peak
            cost = np.where(level <= level[-1, -1], np.round(cost, 9), np.inf)
            best = np.unravel_index(cost.argmin(), cost.shape)
            if to_db(lobe[best].max()) <= to_db(field).max() + _GOOD_DB:
                break
        return np.array([picks[0][best[0]], picks[1][best[1]]])

    def _values(self, side: int, picks: IntArray) -> ComplexArray:
        return self._states.at(self.edges[side], *np.divmod(picks, self._states.phase_steps))

    def _describe(self, beam: Beam, pattern: SplitPattern, k: int, pair: IntArray) -> Cancellation:
        span = pattern.spans[k]
        gain, phase = np.divmod(pair, self._states.phase_steps)
        before_db = pattern.before_db
        after_db = pattern.peaks_db(np.array([self._values(side, pair[side]) for side in (0, 1)]))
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


def _interior_level(states: States, edges: tuple[int, int], highest_c: float) -> float:
    """The highest magnitude that all channels reach, and the edges `highest_c` times over."""
    full_scale = states.full_scale
    ceiling = min(full_scale.min(), full_scale[list(edges)].min() / highest_c)
    magnitudes = np.median(np.abs(states.of_channel(int(full_scale.argmin()))), axis=1)
    below = magnitudes[magnitudes <= ceiling * (1 + 1e-9)]
    level = float(below.max() if below.size else magnitudes.min())
    if not level > 0:
        raise InputError("edge_prom: a channel has no gain. Repair it, or remove the section.")
    return level
