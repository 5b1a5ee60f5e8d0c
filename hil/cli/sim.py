"""`beamhil sim`: the simulated bench as a set of servers."""

from pathlib import Path
from typing import Any

import click

import beamhil
from beamhil.cli.framework import command
from beamhil.cli.output import Output

_RATE = click.FloatRange(0, 1)


@click.group()
def sim() -> None:
    """Serve the simulated bench behind real wire protocols."""


@sim.command()
@click.argument("project", type=Path)
@click.option("-o", "--output", type=Path, required=True, help="The project to write.")
@click.option("--delay-rate", type=_RATE, default=0.0, help="Fraction of replies delayed.")
@click.option("--drop-rate", type=_RATE, default=0.0, help="Fraction of replies lost.")
@click.option("--garbage-rate", type=_RATE, default=0.0, help="Fraction of replies garbled.")
@click.option(
    "--delay-s", type=click.FloatRange(0, 600), default=1.0, show_default=True, help="How late."
)
@click.option("--fault-seed", type=int, default=0, help="Picks the replies that go wrong.")
@command
def serve(
    out: Output, project: Path, output: Path, fault_seed: int, **faults: Any
) -> dict[str, Any]:
    """Emulate the devices that PROJECT names, on loopback, until interrupted.

    Once all are ready, the output file is the same project with their addresses.

    The drivers sim and manual have no wire, so a standard protocol stands in: serial or adar1000
    for a board, vna for a receiver, rotctld for a positioner and grbl for a scanner. A driver of
    your own has no emulator. An analyser or a power meter gets a generator, unless it has an
    address and no generator_address.

    JSON, printed on stopping: project and addresses.
    """
    import time

    from beamhil.station.locks import addresses_in

    loaded = beamhil.load_project(project, out.progress)
    if not all(value >= 0 for value in faults.values()):
        raise click.UsageError("A rate or a delay is not a number. Give one from 0 up.")
    with beamhil.serve(loaded, beamhil.Faults(seed=fault_seed, **faults)) as served:
        drivers = served.project.drivers
        try:
            served.write(output)
            for role, keys in served.addresses.items():
                asked, name = loaded.drivers[role].name, drivers[role].name
                stand_in = f" (in place of {asked})" if asked != name else ""
                out.say(f"{role}: {name}{stand_in} at {', '.join(addresses_in(keys))}")
            out.say(f"Ready. Try `beamhil doctor {output}` in another terminal. Ctrl-C stops.")
            out.idle()
            while True:
                time.sleep(0.2)
        except KeyboardInterrupt:
            out.say("Stopped serving.")
    return {"outcome": "aborted", "project": str(output), "addresses": served.addresses}
