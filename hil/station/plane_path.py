"""The doctor's checks on a scanner: park and probe, and where each channel radiates from."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from beamhil.calibration.diagnostics.element_toggle import ElementToggler
from beamhil.calibration.near_field.parking import park_and_probe
from beamhil.calibration.near_field.reader import PlaneReader
from beamhil.calibration.near_field.wiring import find_wiring
from beamhil.drivers.bench import Bench
from beamhil.drivers.protocols import BenchProtocol, Position
from beamhil.lut.arrays.element_names import element_name
from beamhil.lut.core.units import Progress
from beamhil.project.project import Project
from beamhil.station import signal_path
from beamhil.station.signal_path import Finding


def check_on_plane(
    project: Project, bench: Bench, reader: BenchProtocol, progress: Progress
) -> Iterator[Finding]:
    """`reader` is the bench itself, or the bench through a time gate."""
    array, plane, middle = project.array, project.plane, Position(0.0)
    assert plane
    toggler = ElementToggler(reader, array.frequency_hz, progress)
    seen, noise_rms = toggler.contributions(middle), toggler.noise_rms(middle)
    if np.abs(seen.values).max() <= signal_path.DETECTION_RATIO * noise_rms:
        yield signal_path.no_signal_finding(project, bench)
        return
    yield signal_path.noise_floor_finding(noise_rms, float(np.abs(seen.values).sum()))
    most_jump_db = project.settings.verify.max_drift_db
    places = PlaneReader(reader, plane, [array.frequency_hz], most_jump_db, progress)
    (values,), (noise,) = park_and_probe(places, array)
    finding, usable = signal_path.channels_finding(project, np.abs(values), noise, middle)
    bad = [
        f"{n} is at {element_name(array, n)}"
        for key in ("dead", "weak")
        for n in finding.details[key]
    ]
    yield replace(finding, message=finding.message + f" Channel {'; '.join(bad)}." * bool(bad))
    yield signal_path.phase_sign_finding(project, bench, toggler, seen.mirrored)

    wiring = find_wiring(places, array, usable)
    details = {"offset_mm": wiring.offset_mm.round(1).tolist(), "match": round(wiring.match, 3)}
    if why := wiring.misplaced(plane, array.frequency_hz):
        yield Finding("plane", "fail", why, details)
        yield Finding("channel_map", "skipped", "Needs the array where [scanner] has it.")
        return
    (width, height), (columns, rows) = plane.span_mm, plane.points
    message = (
        f"The array is where [scanner] has it. A scan has {columns} × {rows} points over "
        f"{width:.0f} × {height:.0f} mm, and is valid {plane.text(array.frequency_hz)}."
    )
    yield Finding("plane", "pass", message, details)
    if wiring.moved:
        hint, rewired = signal_path.rewiring(project, wiring.feeds.tolist())
        yield Finding("channel_map", "fail", f"{wiring.swaps(array)} {hint}", rewired)
    else:
        yield Finding("channel_map", "pass", "Each channel feeds its own element.")
