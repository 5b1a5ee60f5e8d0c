"""The trim of a table. Its beams share the error models, so only uncertain ones are read."""

import numpy as np

from beamhil.calibration.acquisition.sampler import CodeSequence
from beamhil.calibration.settings import TrimSettings
from beamhil.calibration.trimming.acquisition import TrimSampler
from beamhil.calibration.trimming.loop import BeamTrim
from beamhil.calibration.trimming.objective import TrimObjective
from beamhil.lut.beams.regions import limit_frequencies_hz
from beamhil.lut.core.threads import one_blas_thread
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.far_field.monopulse import null_offset_deg
from beamhil.lut.quantisation.choice import predict_codes
from beamhil.lut.tables.check import stored_phase_deg
from beamhil.lut.tables.table import Entry

_REPREDICTED = ("gain", "pointing", "beamwidth", "phase")
_WIDE = ("sidelobe", "mask", "floor", "envelope")
_CLEAR = 3.0
"""Standard deviations of the states' error field, in its strongest direction."""
_TRUSTED_AFTER = 2
"""Beams in a row with no reading outside the innovation gate, after which the error models may
replace readings. Empirical."""


class Trimmer:
    def __init__(self, sampler: TrimSampler, settings: TrimSettings) -> None:
        self._sampler, self._settings = sampler, settings
        self._consistent = 0

    def trimmed(self, entry: Entry) -> Entry:
        beam, sampler = entry.judged_beam, self._sampler
        has_levels = beam.notches or beam.all_nulls or beam.masks or beam.sidelobe_db
        if self._settings.readings == 0 or not (has_levels or beam.envelope):
            return entry
        if self._is_clear(entry):
            return entry
        with one_blas_thread():
            models, margin_db = sampler.error_models(beam, entry.codes), self._settings.margin_db
            objective = TrimObjective(models, beam, entry.codes, margin_db, sampler.bench.fixed_at)
            trim = BeamTrim(sampler, objective, self._settings.readings)
            if self._consistent < _TRUSTED_AFTER or not trim.infer():
                readings, outliers = sampler.bench.readings, sampler.outliers
                trim.run()
                if sampler.bench.readings > readings:
                    self._consistent = self._consistent + 1 if sampler.outliers == outliers else 0
        stated = len(limit_frequencies_hz(models[0].model.array, beam))
        if trim.steps and len(models) < stated:
            note = f"{trim.steps[-1].note} Worked at {len(models)} of its {stated} frequencies."
            trim.steps[-1] = trim.steps[-1].model_copy(update={"note": note.strip()})
        codes = {"gain_codes": trim.best.gain, "phase_codes": trim.best.phase}
        trimmed = entry.model_copy(update={**codes, "trim": (*entry.trim, *trim.steps)})
        if trimmed.codes != entry.codes:
            trimmed = _with_new_figures(trimmed, objective)
        return _with_null_as_read(trimmed, objective) if trim.steps else trimmed

    def _is_clear(self, entry: Entry) -> bool:
        """With the whole aperture's patterns known, a wide limit needs only room for the states."""
        beam, calibration = entry.judged_beam, self._sampler.calibration
        levels = [one for one in entry.chosen if one.limit is not None and one.kind != "gain"]
        knows_aperture = calibration.pattern_margin_wavelengths or calibration.has_near_fields
        if beam.notches or beam.all_nulls or not knows_aperture:
            return False
        if entry.trim or not all(
            one.met and one.kind in _WIDE for one in levels if one.unit == "dB"
        ):
            return False
        model = self._sampler.model(beam)
        weights = model.states.weights(entry.codes)
        aim_deg = (beam.steer_deg, beam.steer_elevation_deg)
        looks = np.abs(
            model.array.response(*np.transpose([aim_deg, calibration.probe_deg])) * weights
        )
        # A magnitude shows half of an error's power.
        error = (
            calibration.state_error * np.linalg.norm(looks, axis=1).max() / looks[0].sum() / 2**0.5
        )
        return all(
            abs(10 ** ((one.limit or 0) / 20) - 10 ** (one.value / 20)) > _CLEAR * error
            for one in levels
            if one.unit == "dB"
        )


def _with_new_figures(entry: Entry, objective: TrimObjective) -> Entry:
    """The calibration lacks the errors that the trim cancelled, so it predicts no level again."""
    model, beam, phase = objective.model, objective.beam, objective.phase
    new = {p.name: p for p in predict_codes(model, beam, entry.codes) if p.kind in _REPREDICTED}
    phase_deg, notes = stored_phase_deg(model, beam, entry.codes), entry.notes
    if abs(phase.error_deg(entry.codes)) > max(
        phase.hold_deg, abs(phase.error_deg(objective.start))
    ):
        notes += (
            f"The trim let the phase go to {phase_deg:+.1f}°, beyond its hold of "
            f"{phase.hold_deg:.1f}°, for a limit that it missed with the phase held. State "
            "max_phase_error_deg to keep it.",
        )
    chosen = tuple(new.get(figure.name, figure) for figure in entry.chosen)
    return entry.model_copy(update={"chosen": chosen, "phase_error_deg": phase_deg, "notes": notes})


def _with_null_as_read(entry: Entry, objective: TrimObjective) -> Entry:
    """A difference beam's null is where the error model has it, now that it has the readings."""
    if entry.monopulse is None:
        return entry
    gp, codes = objective.error_models[0], CodeSequence.of(entry.codes)

    def field(angle_deg: FloatArray, elevation_deg: FloatArray) -> ComplexArray:
        return gp.fields(gp.manifold(angle_deg, elevation_deg), codes).ravel()

    offset = {"null_offset_deg": null_offset_deg(gp.model.array, objective.beam, field)}
    return entry.model_copy(update={"monopulse": entry.monopulse.model_copy(update=offset)})
