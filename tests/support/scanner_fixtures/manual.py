import io
import re
from contextlib import redirect_stderr
from unittest import mock

from beamhil.drivers.protocols import CENTRE, Place
from beamhil.drivers.scanners.manual import ManualScanner
from support.emulated import make_world
from support.scanner_fixtures import ScannerFixture


def manual(stack, **keys):
    world, context = make_world()
    world.place = CENTRE
    screen = stack.enter_context(redirect_stderr(io.StringIO()))

    def move_and_press_enter():
        asked = re.findall(r"([xy]) = (\S+) mm", screen.getvalue().splitlines()[-1])
        world.place = Place(
            *(
                (float(text) - keys.get(f"{axis}_offset_mm", 0)) * keys.get(f"{axis}_direction", 1)
                for axis, text in asked
            )
        )
        return "\n"

    keyboard = mock.Mock(readline=move_and_press_enter, isatty=lambda: False)
    stack.enter_context(mock.patch("sys.stdin", keyboard))
    return ScannerFixture(ManualScanner, keys, context, world)


FIXTURES = {"manual": manual}
