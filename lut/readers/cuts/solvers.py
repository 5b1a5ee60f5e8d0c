"""Solvers' far fields as tables: HFSS `.ffd` files."""

import numpy as np

from beamhil.lut.core.storage import PathLike
from beamhil.lut.core.units import to_db
from beamhil.lut.readers.delimited.columns import TextTable
from beamhil.lut.readers.hfss import read_ffd


def ffd_table(path: PathLike) -> TextTable:
    """The total field and each component, as 20·log10 of r·E in volts.

    The circular components are (Ex ± j·Ey)/√2 of the Ludwig-3 ones, with + for the right hand.
    """
    far = read_ffd(path)
    frequencies_hz = far.frequencies_hz if far.frequencies_hz.size else 0
    grid = np.meshgrid(frequencies_hz, far.theta_deg, far.phi_deg, indexing="ij")
    columns = dict(zip(("frequency_hz", "theta_deg", "phi_deg"), grid, strict=True))
    if not far.frequencies_hz.size:
        del columns["frequency_hz"]
    x, y = np.moveaxis(far.ludwig(), -1, 0)
    fields = {
        "total": np.linalg.norm(far.fields, axis=-1),
        "e_theta": far.fields[..., 0],
        "e_phi": far.fields[..., 1],
        "rhcp": (x + 1j * y) / np.sqrt(2),
        "lhcp": (x - 1j * y) / np.sqrt(2),
    }
    columns |= {f"{name}_db": to_db(field) for name, field in fields.items()}
    return TextTable.of(str(path), {title: values.ravel() for title, values in columns.items()})
