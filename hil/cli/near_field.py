"""`beamhil nearfield`: the far field and the aperture of a planar scan in a file."""

from pathlib import Path
from typing import Any

import click

import beamhil
from beamhil.cli.framework import command
from beamhil.cli.inputs import load_inputs, require_writable
from beamhil.cli.output import Output
from beamhil.cli.verdict_view import show_assumptions, show_file_checks

_PAIR: dict[str, Any] = {"type": float, "nargs": 2}
_READER_KEYS = ("length_unit", "phase_unit", "columns", "conjugate")


@click.command()
@click.argument("file")
@click.option("--frequency-hz", type=float, metavar="HZ", help="Which of several, or the file's.")
@click.option("--distance-mm", type=float, metavar="MM", help="From the antenna to the plane.")
@click.option("--aperture-mm", **_PAIR, metavar="W H", help="The antenna's width and height.")
@click.option("--polarisation", type=click.Choice(["x", "y"]), help="The probe's. [default: y]")
@click.option(
    "--waveguide-mm", **_PAIR, metavar="A B", help="An open-ended waveguide as the probe."
)
@click.option("--probe-pattern", metavar="FILE", help="The probe's own far field.")
@click.option(
    "--accuracy-mm", type=float, metavar="MM", help="Of the probe's place. [default: 0.03]"
)
@click.option("--length-unit", metavar="UNIT", help="Of x and y: mm, cm, m, in, mil, wavelengths.")
@click.option("--phase-unit", type=click.Choice(["deg", "rad"]))
@click.option("--columns", metavar="NAMES", help="Each column, as in x,y,db,deg or x,y,z,re,im.")
@click.option("--conjugate", is_flag=True, help="The file's phase rises with distance.")
@click.option("--project", metavar="FILE", help="Judge by a beam's limits, and name bad elements.")
@click.option("--beam", metavar="NAME", help="Which of the project's beams.")
@click.option("--table", metavar="FILE", help="The table whose codes were scanned.")
@click.option("--calibration", metavar="FILE", help="The calibration that the table was built on.")
@click.option("--plot", metavar="FILE", help="Draw it all as PNG, SVG or PDF.")
@click.option("-o", "--output", type=Path, metavar="DIR", help="Write it all as three CSV files.")
@command
def nearfield(
    out: Output,
    file: str,
    project: str | None,
    beam: str | None,
    table: str | None,
    calibration: str | None,
    plot: str | None,
    output: Path | None,
    **keys: Any,
) -> dict[str, Any]:
    """Give the far field and the aperture of a planar scan.

    FILE has x, y and a complex value, or a level and a phase, for each point of an even grid.
    """
    from beamhil.analysis.near_field import FILE_NAMES

    reading = {key: keys.pop(key) for key in _READER_KEYS}
    # `analyze_near_field` itself refuses the last two without a project.
    inputs: tuple[Any, Any, Any] = None, table, calibration
    if project:
        inputs = load_inputs(out, project, table, calibration, exactly=True)
    loaded, codes, measured = inputs
    scan = _read(file, keys["frequency_hz"], loaded, reading)
    require_writable(plot)
    found = beamhil.analyze_near_field(scan, loaded, beam, codes, measured, **keys)
    if plot:
        found.plot(plot)
    if output:
        found.save(output)
    figures = found.to_json()
    _show(out, found, figures)
    if output:
        out.line(f"Wrote {', '.join(FILE_NAMES)} in {output}")
    return figures


def _read(file: str, frequency_hz: float | None, project: Any, reading: dict[str, Any]) -> Any:
    """A project may need several of the file's frequencies, or give it its only one."""
    if project is None:
        return beamhil.read_near_field(file, frequency_hz, **reading)
    try:
        return beamhil.read_near_field(file, None, **reading)
    except beamhil.InputError:
        if frequency_hz is None:
            raise
        return beamhil.read_near_field(file, frequency_hz, **reading)


def _show(out: Output, found: "beamhil.NearFieldAnalysis", figures: dict[str, Any]) -> None:
    from beamhil.lut.core.units import hz_text

    def within(name: str, unit: str) -> str:
        value, error = figures[f"{name}_{unit}"], figures.get(f"{name}_uncertainty_{unit}")
        return "none" if value is None else f"{value:z.2f}" + (f" ± {error:.2f}" if error else "")

    (columns, rows), (across_mm, up_mm) = figures["points"], figures["step_mm"]
    out.line(
        f"{found.source} at {hz_text(figures['frequency_hz'])}: {columns} × {rows} points, "
        f"{across_mm:.4g} × {up_mm:.4g} mm apart. The peak is {within('peak', 'db')} dB."
    )
    out.table(
        ["cut", "peak °", "half-power width °", "valid sidelobe dB"],
        [
            [
                name,
                within(f"peak{x}", "deg"),
                within(f"hpbw{x}", "deg"),
                within(f"sidelobe{x}", "db"),
            ]
            for name, x in (("azimuth", ""), ("elevation", "_elevation"))
        ],
    )
    show_file_checks(out, found.checks)
    for note in found.notes:
        out.line(note)
    show_assumptions(out, found.assumptions, "The verdict assumes:")
