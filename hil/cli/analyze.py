"""`beamhil analyze`: the figures of a cut in somebody else's file."""

from typing import Any

import click

import beamhil
from beamhil.cli.framework import command
from beamhil.cli.inputs import load_inputs
from beamhil.cli.output import Output
from beamhil.cli.verdict_view import show_file_checks


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--angle", metavar="COLUMN", help="The angle's column: its title, or number from 1.")
@click.option("--level", metavar="COLUMN", help="The level's column, or two as in 2+j3.")
@click.option("--angle-unit", type=click.Choice(["deg", "rad"], case_sensitive=False))
@click.option("--level-unit", type=click.Choice(["db", "voltage", "power"], case_sensitive=False))
@click.option(
    "--where",
    multiple=True,
    metavar="COLUMN=VALUE",
    help="Read only these rows, such as phi=90, plane=vertical or element=3. Repeatable.",
)
@click.option("--frequency-hz", type=float, metavar="HZ", help="Which of several frequencies.")
@click.option("--parameter", default="S21", show_default=True, help="For S-parameter files.")
@click.option("--steer-deg", type=float, metavar="DEG", help="Steer a sum of embedded patterns.")
@click.option("--spacing-mm", type=float, metavar="MM", help="The spacing of their elements.")
@click.option(
    "--position-phase/--no-position-phase", default=None, help="Whether they include that phase."
)
@click.option("--project", metavar="FILE", help="Judge by a beam's limits, and predict that beam.")
@click.option("--beam", metavar="NAME", help="Which of the project's beams.")
@click.option("--table", metavar="FILE", help="Predict from this table's codes.")
@click.option("--calibration", metavar="FILE", help="The calibration that the table was built on.")
@click.option("--plot", metavar="FILE", help="Draw the cut as PNG, SVG or PDF.")
@command
def analyze(
    out: Output,
    files: tuple[str, ...],
    where: tuple[str, ...],
    project: str | None,
    beam: str | None,
    table: str | None,
    calibration: str | None,
    plot: str | None,
    **choices: Any,
) -> dict[str, Any]:
    """Give the figures of a measured or simulated cut.

    FILE is a table (text, .xlsx or .mat), a range's or a solver's export, an MSI file, embedded
    patterns, or one S-parameter file per angle: a folder, a wildcard or several files.
    """
    from beamhil.analysis.cut import choose_beam
    from beamhil.lut.core.schema import validate

    if not all("=" in pair for pair in where):
        raise click.UsageError("--where takes COLUMN=VALUE, such as --where phi=90.")
    choices["where"] = dict(pair.split("=", 1) for pair in where)
    if len(choices["where"]) < len(set(where)):
        raise click.UsageError("--where names a column twice. Give it one value.")
    choice = validate(beamhil.CutChoice, choices, "Options")
    if project:
        loaded, codes, measured = load_inputs(out, project, table, calibration, exactly=True)
        array = loaded.array.at(choose_beam(loaded, beam).frequency_hz if beam else None)
    else:
        # `analyze` itself refuses these without a project.
        loaded, array, codes, measured = None, None, table, calibration
    cut = beamhil.read_cut(files, choice, array, name=beam)
    found = beamhil.analyze(cut, loaded, beam, codes, measured)
    if plot:
        found.plot(plot)
    _show(out, found)
    return found.to_json()


def _show(out: Output, found: "beamhil.Analysis") -> None:
    from beamhil.lut.core.units import hz_text

    frequency_hz = found.cut.frequency_hz
    out.line(found.cut.source + (f" at {hz_text(frequency_hz)}" if frequency_hz else ""))
    rows = []
    for cut in filter(None, (found.cut, found.prediction)):
        f = cut.figures
        figures = f.peak_deg, f.peak_db, f.hpbw_deg, f.sidelobe_db, f.sidelobe_deg
        rows.append([cut.basis, *("none" if figure is None else figure for figure in figures)])
    out.table(["basis", "peak °", "peak dB", "half-power width °", "sidelobe dB", "at °"], rows)
    show_file_checks(out, found.checks)
    if found.difference_db is not None:
        out.line(f"The cut is {found.difference_db:.2f} dB rms from the prediction's top 20 dB.")
    for note in found.notes:
        out.line(note)
