"""The command line. It only parses and prints; a command is one line in `COMMANDS`.

Command modules import nothing heavy at the top, so that `--help` starts at once.
"""

import click

from beamhil import __version__
from beamhil.cli.framework import LazyGroup

COMMANDS = {
    "demo": "run:demo",
    "init": "setup:init",
    "doctor": "setup:doctor",
    "synth": "synth:synth",
    "lens": "lens:lens",
    "layout": "layout:layout",
    "states": "states:states",
    "lut": "lut:lut",
    "firmware": "firmware:firmware",
    "calibrate": "calibrate:calibrate",
    "push": "bench:push",
    "read": "bench:read",
    "scan": "bench:scan",
    "locate": "sources:locate",
    "cancel": "sources:cancel",
    "follow": "sources:follow",
    "live": "live:live",
    "trim": "calibrate:trim",
    "verify": "run:verify",
    "run": "run:run",
    "record": "record:record",
    "analyze": "analyze:analyze",
    "nearfield": "near_field:nearfield",
    "sim": "sim:sim",
}


@click.group(cls=LazyGroup, references=COMMANDS)
@click.version_option(__version__, prog_name="beamhil")
def main() -> None:
    """State a beam once, and get a measured, passing table for your beamformer board.

    Start with `beamhil demo`. Exit status: 0 pass, 1 fail, 2 bad input, 3 bench fault.
    """
