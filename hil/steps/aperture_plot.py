"""The aperture of a scanner's calibration, as a plot."""

from matplotlib.figure import Figure

from beamhil.calibration.model.calibration import Calibration
from beamhil.calibration.model.scanned_aperture import scanned_aperture
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.storage import PathLike
from beamhil.lut.plots.near_field import plot_aperture_map
from beamhil.project.project import Project


def plot_aperture(
    project: Project, calibration: Calibration, path: PathLike | None = None
) -> Figure:
    """The back-projected field of all channels at full gain and in phase, with bad ones named."""
    calibration.target.require(project.target, "The calibration")
    if (aperture := scanned_aperture(calibration, project.array)) is None:
        raise InputError(
            "The calibration holds no near-field scan. Calibrate with a [scanner], and with "
            "calibration.patterns = true."
        )
    title = f"All channels at full gain and in phase ({calibration.basis})"
    return plot_aperture_map(path, title, aperture)
