"""What the solvers' far fields share: their rows of numbers, their components and their table."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray, to_db
from beamhil.lut.readers.delimited.cells import number
from beamhil.lut.readers.delimited.columns import Column, TextTable

Line = tuple[int, str]
"""A line's number in the file, and its text."""

GLOBAL_FRAME = np.vstack([np.zeros(3), np.eye(3)])
"""A frame's rows are the origin of the phases, in metres, and its x, y and z axes."""

_LARGEST = 1e100


@dataclass(frozen=True, eq=False)
class FarField:
    """`fields` is frequencies × θ × φ × (Eθ, Eφ), and every axis ascends."""

    source: str
    frequencies_hz: FloatArray
    """Empty if the file names no frequency; `fields` then has one."""
    theta_deg: FloatArray
    phi_deg: FloatArray
    fields: ComplexArray
    frame: FloatArray = field(default_factory=GLOBAL_FRAME.copy)
    quantity: str = ""
    """What CST's text export calls its levels, which sets their scale."""

    def ludwig(self) -> ComplexArray:
        return ludwig(self.fields, self.phi_deg)


@dataclass(frozen=True, eq=False)
class FarFieldTable(TextTable):
    frames: tuple[tuple[int, FloatArray], ...] = ((0, GLOBAL_FRAME),)
    """Each frame, with the line from which it holds."""

    def column(self, name: str, option: str) -> Column:
        """A component's bare name means its level, and not its phase."""
        is_bare = any(column.title == f"{name.lower()}_db" for column in self.columns)
        return super().column(f"{name}_db" if is_bare else name, option)

    def own_frames(self) -> FloatArray:
        """The frames of the rows that are left."""
        starts = [line for line, _ in self.frames]
        used = np.unique(np.searchsorted(starts, self.lines, side="right") - 1)
        return np.array([self.frames[k][1] for k in used])


def filled_lines(text: str) -> list[Line]:
    return [(k, line) for k, line in enumerate(map(str.strip, text.split("\n")), 1) if line]


def numbers_of(rows: Sequence[Line], width: int, source: str, fix: str) -> FloatArray:
    """Rows × `width` finite numbers, with blanks between them."""
    with suppress(ValueError):
        values = np.loadtxt([text for _, text in rows], ndmin=2, comments=None)
        if values.shape[1] == width and (np.abs(values) < _LARGEST).all():
            return values
    # The slow way reads decimal commas and Fortran's exponents, and finds the line at fault.
    parsed = []
    for line, text in rows:
        row = [number(cell) for cell in text.split()]
        if len(row) != width or not all(x is not None and abs(x) < _LARGEST for x in row):
            raise InputError(
                f"{source}: line {line}, {text[:80]!r}, is not {width} finite numbers. {fix}"
            )
        parsed.append(row)
    return np.array(parsed, dtype=float)


def complex_pairs(numbers: FloatArray) -> ComplexArray:
    return numbers[:, ::2] + 1j * numbers[:, 1::2]


def frame_of(origin_m: FloatArray, x: FloatArray, z: FloatArray, source: str) -> FloatArray:
    """A right-handed frame with this z axis, and its x axis as near to `x` as it can be."""
    y = np.cross(z, x)
    if not np.linalg.norm(y) > 1e-9:
        raise InputError(f"{source}: its axes are zero or parallel. Export the far field again.")
    axes = np.array([np.cross(y, z), y, z])
    return np.vstack([origin_m, axes / np.linalg.norm(axes, axis=1, keepdims=True)])


def ludwig(fields: ComplexArray, phi_deg: FloatArray) -> ComplexArray:
    """(Eθ, Eφ) along x and y by Ludwig's third definition, which is smooth at the pole:

        Ex = Eθ·cos φ − Eφ·sin φ,    Ey = Eθ·sin φ + Eφ·cos φ.

    With −φ it is its own inverse. See "Far Fields" in the Feko User Guide, where they are
    Ludwig III (Co) and (Cross):
    https://2022.help.altair.com/2022.1.2/feko/topics/feko/user_guide/postfeko/farfield_feko_c-postfeko.htm
    """
    phi = np.radians(phi_deg)
    e_theta, e_phi = np.moveaxis(fields, -1, 0)
    x = e_theta * np.cos(phi) - e_phi * np.sin(phi)
    return np.stack([x, e_theta * np.sin(phi) + e_phi * np.cos(phi)], axis=-1)


def field_columns(fields: ComplexArray, phi_deg: FloatArray) -> dict[str, FloatArray]:
    """The total and each component of rows × (Eθ, Eφ), as 20·log10 of the field.

    The circular components are (Ex ± j·Ey)/√2 of the Ludwig-3 ones, with + for the right hand.
    """
    x, y = ludwig(fields, phi_deg).T
    return {
        "total_db": to_db(np.linalg.norm(fields, axis=-1)),
        "e_theta_db": to_db(fields[:, 0]),
        "e_phi_db": to_db(fields[:, 1]),
        "rhcp_db": to_db((x + 1j * y) / np.sqrt(2)),
        "lhcp_db": to_db((x - 1j * y) / np.sqrt(2)),
        "ludwig_x_db": to_db(x),
        "ludwig_y_db": to_db(y),
        "e_theta_phase_deg": np.angle(fields[:, 0], deg=True),
        "e_phi_phase_deg": np.angle(fields[:, 1], deg=True),
    }


def far_field_table(
    source: str,
    columns: Mapping[str, NDArray[Any]],
    lines: IntArray,
    notes: Sequence[str] = (),
    frames: Sequence[tuple[int, FloatArray]] = ((0, GLOBAL_FRAME),),
) -> FarFieldTable:
    if any(not np.allclose(frame[1:], np.eye(3), atol=1e-6) for _, frame in frames):
        notes = [*notes, "The angles are in the far field's own axes, which are not the model's."]
    made = tuple(Column(k, *item) for k, item in enumerate(columns.items(), 1))
    return FarFieldTable(
        source, made, lines, notes=tuple(notes), basis="simulated", frames=tuple(frames)
    )
