"""A solver's set of embedded patterns, with a far field for each port, as an array's patterns."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beamhil.lut.arrays.array import Array
from beamhil.lut.arrays.element_patterns import SpherePatterns
from beamhil.lut.arrays.position_phase import position_phase, without_position_phase
from beamhil.lut.arrays.solver_axes import axes_from_phases, axes_from_positions, misplacement_m
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import MAX_MATRIX_CELLS, check_size_limit
from beamhil.lut.core.storage import PathLike, read_text
from beamhil.lut.core.units import LIGHT_M_PER_S, ComplexArray, FloatArray
from beamhil.lut.readers import hfss
from beamhil.lut.readers.delimited.columns import listing
from beamhil.lut.readers.far_field_grid import frequencies_of
from beamhil.lut.readers.formats._far_field import FarField
from beamhil.lut.readers.pattern_ports import (
    Port,
    folder_ports,
    indexed_ports,
    port_files,
    require_alike,
)

_DOMINANT_FRACTION = 0.7
"""Empirical: well above the 0.5 that a linear polarisation has in either circular one."""
_MISPLACED_WAVELENGTHS = 0.25
"""Coupling moves an element's phase centre by less, and a wrong order of ports by more."""


class SetChoice(NamedTuple):
    """The project's `patterns_…` keys."""

    include_position_phase: bool | None = None
    polarisation: str = "auto"
    port: int | None = None


def is_pattern_set(path: Path) -> bool:
    """True for the index of a set of embedded patterns, and for a folder that holds a set."""
    if path.is_dir():
        return any(path.glob("*.ffd")) or bool(port_files(path))
    return path.suffix.lower() in (".txt", ".json") and hfss.is_index(read_text(path))


def located(path: Path) -> Path:
    """The set's index, or its folder if it is of a kind that has none."""
    is_indexed = path.is_dir() and (any(path.glob("*.ffd")) or not port_files(path))
    return hfss.find_index(path) if is_indexed else path


def read_set(path: Path, array: Array, choice: SetChoice) -> SpherePatterns:
    """The elements of the set with this index or folder, rotated to the array's axes."""
    path = located(path)
    ports = (folder_ports if path.is_dir() else indexed_ports)(path, array.elements)
    return set_patterns(ports, str(path), array, choice)


def set_patterns(
    elements: list[list[Port]], source: str, array: Array, choice: SetChoice
) -> SpherePatterns:
    """`elements` holds the ports of each."""
    listed = [own[0].position_m for own in elements if own[0].position_m is not None]
    axes = axes_from_positions(np.array(listed), array, source) if listed else np.eye(2)
    ports = _chosen_ports(elements, source, array.frequency_hz, choice, axes)
    first, fields, origins_m = _stacked(ports, source, array.frequency_hz)
    frequencies_hz, directions = frequencies_of(first, array.frequency_hz), directions_of(first)
    stated, positions_m = choice.include_position_phase, np.array(listed)
    if not listed:
        if stated is not True and np.ptp(origins_m, axis=0).max() > 1e-9:
            # Each file states the point to which it refers its phases. Refer them all to one.
            origins_m -= origins_m.mean(axis=0)
            fields *= position_phase(frequencies_hz, directions, origins_m)[..., None]
            stated = None
        if stated is not False:
            axes = axes_from_phases(fields[-1], frequencies_hz[-1], directions, array.positions_m)
        positions_m = np.column_stack([array.positions_m[:, :2] @ axes, array.positions_m[:, 2]])
    name, vector = component(choice.polarisation, axes, fields, directions, source)
    values = without_position_phase(
        fields @ vector,
        frequencies_hz,
        directions,
        positions_m,
        stated=stated,
        usual=not listed,
        source=source,
    )
    names = tuple(port.name for port in ports if port.is_hfss_source)
    grid = frequencies_hz, first.theta_deg, first.phi_deg
    patterns = SpherePatterns(*grid, values, axes, source, name, names)
    if not listed and stated is not False:
        if not any(patterns.span_deg):
            raise InputError(
                f"{source}: no plane of φ in it runs along the array, going by the ports' phases. "
                "Export that plane, or set `patterns_include_position_phase = false` if each "
                "port's phases are referred to its own element."
            )
        off_m = misplacement_m(fields[-1], frequencies_hz[-1], directions, positions_m)
        _check_placement(off_m, axes, ports, source, array, is_stated=bool(stated))
    return patterns


def directions_of(far: FarField) -> FloatArray:
    """θ × φ unit vectors, in the solver's axes."""
    theta, phi = np.meshgrid(np.radians(far.theta_deg), np.radians(far.phi_deg), indexing="ij")
    return np.stack(
        [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1
    )


def require_sweep(far: FarField) -> None:
    if len(far.theta_deg) < 2:
        raise InputError(f"{far.source}: has a single θ. Export a sweep of θ through boresight.")


def _stacked(
    ports: list[Port], source: str, frequency_hz: float
) -> tuple[FarField, ComplexArray, FloatArray]:
    """The first far field, frequencies × θ × φ × ports × (Ex, Ey), and each port's phase origin."""
    first = ports[0].read(frequency_hz)
    check_size_limit(
        first.fields.size * len(ports), MAX_MATRIX_CELLS, f"values in {source}", "Export fewer."
    )
    require_sweep(first)
    fields = np.empty((*first.fields.shape[:3], len(ports), 2), dtype=complex)
    origins_m = np.empty((len(ports), 3))
    for element, port in enumerate(ports):
        far = port.read(frequency_hz) if element else first
        require_alike(far, first, "frequencies_hz", "theta_deg", "phi_deg")
        if not np.allclose(far.frame[1:], first.frame[1:], atol=1e-5):
            raise InputError(
                f"{far.source}: the far field of {port.name} has other axes than that of "
                f"{ports[0].name}. Export every port in the same axes."
            )
        fields[..., element, :], origins_m[element] = far.ludwig(), far.frame[1:] @ far.frame[0]
    return first, fields, origins_m


def _chosen_ports(
    elements: list[list[Port]],
    source: str,
    frequency_hz: float,
    choice: SetChoice,
    axes: FloatArray,
) -> list[Port]:
    """The port that the project names, or else the one that carries its polarisation."""
    fewest, most = min(map(len, elements)), max(map(len, elements))
    if choice.port is not None and choice.port > fewest:
        raise InputError(
            f"{source}: has {fewest} port{'s' * (fewest > 1)} for an element, not {choice.port}. "
            "Change `patterns_port`."
        )
    if choice.port is not None or most == 1:
        return [own[(choice.port or 1) - 1] for own in elements]
    if choice.polarisation != "auto" and fewest == most:
        vector = _components(axes)[choice.polarisation]
        power = np.array(
            [[_front_power(port.read(frequency_hz), vector) for port in own] for own in elements]
        )
        carries = (power > _DOMINANT_FRACTION * power.sum(axis=1, keepdims=True)).all(axis=0)
        if carries.any():
            k = int(carries.argmax())
            warnings.warn(
                f"{source}: each element has {most} ports. Port {k + 1}, as in "
                f"{elements[0][k].name}, carries the {choice.polarisation} polarisation and was "
                f"taken. Write `patterns_port = {k + 1}` to say so.",
                stacklevel=1,
            )
            return [own[k] for own in elements]
    ports = max(elements, key=len)
    options = listing([f"`patterns_port = {k}` for {p.name}" for k, p in enumerate(ports, 1)])
    raise InputError(
        f"{source}: has {most} ports at one position. Name the set in the project's `patterns`, "
        f"and choose one for all elements: {options}."
    )


def _front(directions: FloatArray) -> np.ndarray:
    """The samples within 60° of boresight, or else those nearest to it."""
    return directions[..., 2] >= min(0.5, directions[..., 2].max())


def _front_power(far: FarField, vector: ComplexArray) -> float:
    return float(np.sum(np.abs(far.ludwig()[:, _front(directions_of(far))] @ vector) ** 2))


def _check_placement(
    off_m: FloatArray,
    axes: FloatArray,
    ports: list[Port],
    source: str,
    array: Array,
    is_stated: bool,
) -> None:
    worst = int(off_m.argmax())
    if off_m[worst] > _MISPLACED_WAVELENGTHS * LIGHT_M_PER_S / array.frequency_hz:
        message = (
            f"{source}: by its phases, {ports[worst].name} lies {1e3 * off_m[worst]:.1f} mm from "
            f"where the project puts element {worst}. Give [array] the spacing, rows and order of "
            "the ports, or export them all with one phase origin."
        )
        if not is_stated:
            raise InputError(message)
        warnings.warn(message, stacklevel=1)
    if not np.array_equal(axes, np.eye(2)):
        x, y = ("+−"[bool(axis.sum() < 0)] + "xy"[int(np.abs(axis).argmax())] for axis in axes)
        warnings.warn(
            f"{source}: by the ports' phases, azimuth grows towards the solver's {x} and elevation "
            f"towards its {y}.",
            stacklevel=1,
        )


def _components(axes: FloatArray) -> dict[str, ComplexArray]:
    """Each vector p that gives a component E·p of Ludwig's (Ex, Ey).

    Circular senses are IEEE's, with exp(+jωt).
    """
    (along_x, along_y), half = axes[0], np.sqrt(0.5)
    return {
        "x": np.array([1, 0j]),
        "y": np.array([0j, 1]),
        "rhcp": half * np.array([1, 1j]),
        "lhcp": half * np.array([1, -1j]),
        "theta": np.array([along_x, along_y], dtype=complex),
        "phi": np.array([-along_y, along_x], dtype=complex),
    }


def component(
    polarisation: str,
    axes: FloatArray,
    fields: ComplexArray,
    directions: FloatArray,
    source: PathLike,
) -> tuple[str, ComplexArray]:
    """A component's name and vector p. `auto` goes by Σ|E·p|² / Σ‖E‖² in front of the array."""
    choices = _components(axes)
    if polarisation != "auto":
        if polarisation not in choices:
            raise InputError(f"{polarisation!r} is not one of auto, {', '.join(choices)}.")
        return polarisation, choices[polarisation]
    front = fields[:, _front(directions)].reshape(-1, 2)
    power = front.conj().T @ front
    fractions = {
        name: float((vector.conj() @ power @ vector).real / max(power.trace().real, 1e-300))
        for name, vector in choices.items()
    }
    best = max(("theta", "phi", "rhcp", "lhcp"), key=lambda name: fractions[name])
    if fractions[best] < _DOMINANT_FRACTION:
        found = ", ".join(f"{name} {fraction:.0%}" for name, fraction in fractions.items())
        raise InputError(
            f"{source}: no one polarisation carries most of the power ({found}). "
            "Choose one with `patterns_polarisation`."
        )
    return best, choices[best]
