"""What every motorised scanner shares."""

import warnings

from beamhil.drivers.context import Context
from beamhil.drivers.links.link import Link, require_address
from beamhil.drivers.links.serial_port import SerialLink
from beamhil.drivers.positioners.drive import Drive, Point, distances
from beamhil.drivers.protocols import CENTRE, Place
from beamhil.drivers.scanners.settings import ScannerSettings
from beamhil.lut.core.errors import BenchError, TransientBenchError

HOME_IT = "Home it, or set its zero again"


def serial_link(name: str, settings: ScannerSettings, context: Context) -> Link:
    address = require_address(settings.address, "scanner.address", "/dev/ttyUSB0")
    return SerialLink(name, address, context.log, settings.timeout_s, baud=settings.baud)


class Stage(Drive):
    """A drive whose readings are the frame's millimetres.

    Steppers have no encoders, so after a failure that another try would not clear, the count is
    in doubt and every later move is refused.
    """

    Settings = ScannerSettings
    _unit = " mm"
    _moving = "moving"
    _runaway = "is moving away. Check that nothing else drives it"
    _tolerance_key = "tolerance_mm"

    def __init__(self, settings: ScannerSettings, link: Link) -> None:
        self._settings = settings
        self._failure: str | None = None
        super().__init__(link, settings.axes, settings, settings.tolerance_mm, settings.backlash_mm)

    def move(self, target: Place) -> Place:
        self._settings.check(target)
        if self._failure:
            raise BenchError(self._failure)
        try:
            return Place(*self._approach(self._quantised(target)))
        except BenchError as error:
            if not isinstance(error, TransientBenchError):
                self._failure = str(error)
            raise

    def _check_start(self, here: Point, approached: Point | None) -> None:
        # This shows a restart that nothing else did.
        if approached is not None and max(distances(here, approached)) > self._tolerance:
            raise self._link.failure(
                f"reads {self._text(here)} but was left at {self._text(approached)}, so it has "
                f"lost its position or something else drives it. {HOME_IT}"
            )

    def _accept_fresh_count(self) -> None:
        """For a board that restarted on opening: it can only have been left at the centre."""
        restarted = "restarted when its port was opened, so it counts from where it stands now"
        if max(distances(here := self._read(), CENTRE)) > self._tolerance:
            raise self._link.failure(
                f"{restarted}, which would put the probe at {self._text(here)}. Set scanner.home "
                "= true, or start in front of the array's centre with no offsets"
            )
        warnings.warn(
            f"{self._link.name} {restarted}. Start each run with the probe in front of the "
            "array's centre, or set scanner.home = true.",
            stacklevel=1,
        )
