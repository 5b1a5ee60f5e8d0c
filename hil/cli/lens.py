"""`beamhil lens`: the delay table of the three-lens beam, and its simulation."""

from typing import Any

import click

from beamhil.cli.framework import command
from beamhil.cli.inputs import require_writable
from beamhil.cli.output import Output

_SHOWN_BEAMWIDTHS = (0, 0.25, 0.5, 1, 1.5, 2, 3)


@click.command()
@click.option("-o", "--output", metavar="FILE", help="Write the delay table here, as CSV.")
@click.option("--plot", metavar="FILE", help="Draw the pattern and delays: PNG, SVG or PDF.")
@click.option("--hpbw-deg", type=float, help="Half-power width.  [default: 10]")
@click.option("--steer-deg", type=float, help="Beam direction.  [default: 0]")
@click.option(
    "--spacings-m",
    type=(float, float),
    metavar="A B",
    help="Lens 1 to 2, and lens 2 to 3.  [default: 100 170]",
)
@click.option(
    "--subband-hz",
    "subbands_hz",
    type=float,
    multiple=True,
    help="A sub-band's centre; repeat for more.  [default: 0.3e6, 1e6, 3e6]",
)
@click.option("--directions", type=int, help="Ports of each lens.  [default: 91]")
@click.option("--span-deg", type=float, help="The ports look this far each way.  [default: 45]")
@click.option("--delay-step-s", type=float, help="Round every delay to this resolution.")
@click.option(
    "--tone-hz",
    "tones_hz",
    type=float,
    multiple=True,
    help="A sine to simulate; repeat for more.  [default: each sub-band's centre]",
)
@click.option("--sample-rate-hz", type=float, help="Of the simulation.  [default: 200e6 or more]")
@command
def lens(
    out: Output,
    output: str | None,
    plot: str | None,
    tones_hz: tuple[float, ...],
    sample_rate_hz: float | None,
    **keys: Any,
) -> dict[str, Any]:
    """Design a beam without sidelobes from three lenses.

    Works out the delay for each direction, lens and sub-band, and checks the table by sending
    sines through it in the time domain.

    JSON: the settings, compression (b), angle_deg, delay_s (directions × lenses × sub-bands),
    predicted_db, notes, and tones[] with frequency_hz, basis and level_db.
    """
    from beamhil.lut.arrays.luneburg import NOT_FOR_BOARDS, LensBeam, delay_table, simulate
    from beamhil.lut.core.schema import validate
    from beamhil.lut.core.units import hz_text

    given = {key: value for key, value in keys.items() if value not in (None, ())}
    beam = validate(LensBeam, given, "lens")
    table = delay_table(beam)
    predicted_db = beam.level_db(table.angle_deg)
    simulated = {f: simulate(table, f, sample_rate_hz) for f in tones_hz or beam.subbands_hz}
    require_writable(output, plot)
    if plot:
        from beamhil.lut.plots.lens import plot_lens

        plot_lens(table, simulated, plot)
    if output:
        table.save(output)

    offsets_deg = table.angle_deg - beam.steer_deg
    ports = sorted({abs(offsets_deg - k * beam.hpbw_deg).argmin() for k in _SHOWN_BEAMWIDTHS})
    columns = [table.angle_deg, predicted_db, *simulated.values()]
    out.table(
        ["angle °", "predicted dB", *(f"simulated dB, {hz_text(f)}" for f in simulated)],
        ([round(column[port], 2) + 0.0 for column in columns] for port in ports),
    )
    out.line(f"b = {beam.compression:.5f}. The longest delay is {table.delay_s.max():.4g} s.")
    out.say(f"Wrote {output}." if output else "Add -o FILE to write the delay table.")
    out.say(NOT_FOR_BOARDS)
    return {
        **beam.model_dump(),
        "compression": beam.compression,
        "angle_deg": table.angle_deg.tolist(),
        "delay_s": table.delay_s.tolist(),
        "predicted_db": predicted_db.tolist(),
        "tones": [
            {"frequency_hz": f, "basis": "simulated", "level_db": levels.tolist()}
            for f, levels in simulated.items()
        ],
        "notes": [NOT_FOR_BOARDS],
    }
