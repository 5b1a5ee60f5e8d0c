"""`beamhil synth`: ideal weights, with their figures."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import beamhil
from beamhil.cli.export import sources_option
from beamhil.cli.framework import command
from beamhil.cli.inputs import PATH, require_tolerance, require_writable, trials_option
from beamhil.cli.output import Output
from beamhil.cli.synth_outputs import comparands, draw_comparison, weights_writer

if TYPE_CHECKING:
    from beamhil import Array, Beam, Design

_MOST_WEIGHTS_LISTED = 128


@click.command()
@click.argument("project", type=PATH)
@click.option("--beam", "names", multiple=True, metavar="NAME", help="Only this beam. Repeatable.")
@click.option("--plot", type=PATH, metavar="FILE", help="Draw the patterns: .png, .svg or .pdf.")
@click.option(
    "--compare",
    "others",
    multiple=True,
    type=PATH,
    metavar="PROJECT",
    help="Draw this project's array and beams on the same --plot. Repeatable.",
)
@click.option("--plot-roots", type=PATH, metavar="FILE", help="Draw the roots of a line's weights.")
@click.option("-o", "--output", type=PATH, metavar="FILE", help="The weights: .csv, .mat or .json.")
@click.option(
    "--format",
    "format_name",
    type=click.Choice(["weights", "hfss"], case_sensitive=False),
    default="weights",
    help="With hfss, -o writes one beam as HFSS's source list.",
)
@sources_option
@trials_option
@command
def synth(
    out: Output,
    project: Path,
    names: tuple[str, ...],
    plot: Path | None,
    others: tuple[Path, ...],
    plot_roots: Path | None,
    output: Path | None,
    format_name: str,
    sources: str | None,
    trials: int | None,
) -> dict[str, Any]:
    """Find ideal weights for every beam, and predict their figures.

    The exit status is 1 if a limit is out of reach. The notes then say what is reachable.

    With more than six beams, --plot draws an overview and the three with the least margin.
    --compare pairs beams by name, and does not change the exit status.

    JSON: beams[], each with name, method, outcome, basis, frequency_hz, weights ([re, im] pairs
    with a peak magnitude of 1), positions_wavelengths, mainlobe_deg, checks[], figures,
    yield_estimate, notes[] and the method's details. Its outcome says nothing about the limits in
    unjudged, which only the bench judges. A beam with no solution has empty weights and checks, and
    its reason in notes.
    """
    from beamhil.lut.beams.limits import unjudged_text, unpredicted_limits
    from beamhil.lut.beams.placement import misplaced, warn_of_misplaced_limits

    if others and not plot:
        raise click.UsageError("--compare needs --plot FILE. Add it.")
    for path in filter(None, (plot, plot_roots)):
        from beamhil.lut.plots.canvas import plot_format

        plot_format(path)
    from beamhil.lut.hardware.delay_line import steered_array

    loaded = beamhil.load_project(project, out.progress)
    beams = _chosen(loaded.require_beams(), names)
    compared = comparands(project, beams, others)
    write = weights_writer(loaded, beams, output, format_name, sources)
    require_writable(plot, plot_roots, output)
    require_tolerance(beams, trials)
    beams = [_with_trials(beam, trials) for beam in beams]
    warn_of_misplaced_limits(loaded.array, beams)
    list_weights = len(beams) * loaded.array.elements <= _MOST_WEIGHTS_LISTED
    designs, results = [], []
    for done, beam in enumerate(beams):
        out.progress("Synthesising", done, len(beams))
        try:
            array = steered_array(loaded.array, loaded.states, beam)
            designs.append(beamhil.synthesise(array, beam, out.progress))
            results.append(designs[-1].to_json())
        except beamhil.InputError as error:
            raise beamhil.InputError(f"{project}: {error}") from error
        except beamhil.UnreachableError as error:
            refusal = {"outcome": "fail", "weights": [], "checks": [], "notes": [str(error)]}
            results.append({"name": beam.name, **refusal})
        results[-1].setdefault("unjudged", list(unpredicted_limits(beam)))
        results[-1]["notes"] += filter(None, [misplaced(loaded.array, beam)])
    for design in designs:
        _print_design(out, design, loaded.array, list_weights)
    if designs and not list_weights:
        out.line("-o FILE or --json gives the weights.")
    failed = [result for result in results if result["outcome"] == "fail"]
    for result in failed:
        if not result["weights"]:
            out.say(f"No weights for {result['notes'][0]}")
        elif out.as_json:
            out.say(f"beam {result['name']!r}: {' '.join(result['notes'])}")
    more = {}
    if plot and designs:
        if compared:
            more["compared"] = draw_comparison(out, designs, compared, plot)
        else:
            beamhil.plot_designs(designs, plot)
        out.say(f"Wrote {plot}.")
    if failed:
        out.say(f"{len(failed)} of {len(results)} beams cannot meet their limits.")
    unjudged = {result["name"]: result["unjudged"] for result in results if result["unjudged"]}
    if unjudged:
        out.say(unjudged_text(unjudged))
    outcome = "fail" if failed else "pass"
    whole = {"outcome": outcome, "basis": "predicted", "beams": results, "unjudged": unjudged}
    if output and designs:
        write(designs, whole | more)
        out.say(f"Wrote {output}: the weights of {len(designs)} of {len(results)} beams.")
    if plot_roots and designs:
        beamhil.plot_roots(designs, plot_roots)
        out.say(f"Wrote {plot_roots}.")
    return whole | more


def _chosen(beams: tuple["Beam", ...], names: tuple[str, ...]) -> list["Beam"]:
    from beamhil.lut.core.schema import suggest

    known = [beam.name for beam in beams]
    for name in names:
        if name not in known:
            raise click.UsageError(
                f"--beam: no beam is named {name!r}. {suggest(name, known[:50])}"
            )
    return [beam for beam in beams if not names or beam.name in names]


def _with_trials(beam: "Beam", trials: int | None) -> "Beam":
    if not (trials and beam.tolerance):
        return beam
    tolerance = beam.tolerance.model_copy(update={"trials": trials})
    return beam.model_copy(update={"tolerance": tolerance})


def _print_design(out: Output, design: "Design", given: "Array", list_weights: bool) -> None:
    if out.as_json:
        return
    import numpy as np

    from beamhil.lut.core.units import to_db

    result = design.to_json()
    but = f"; not judged: {', '.join(design.unjudged)}" if design.unjudged else ""
    out.line(f"{design.beam.name}: {result['outcome']} (method {design.method}, predicted{but})")
    columns = ("name", "value", "limit", "margin", "unit", "outcome")
    out.table(("check", *columns[1:]), [[check[c] for c in columns] for check in result["checks"]])
    out.line()
    for line in _figure_lines(design):
        out.line(line)
    if list_weights:
        out.line()
        gains_db, phases_deg = to_db(design.weights), np.degrees(np.angle(design.weights))
        rows = zip(np.round(gains_db, 2) + 0.0, np.round(phases_deg, 2) + 0.0, strict=True)
        out.table(
            ("element", "gain dB", "phase °"),
            [(n, *row) if design.weights[n] else (n, "off", None) for n, row in enumerate(rows)],
        )
    if not np.array_equal(design.array.positions_m, given.positions_m):
        moved = design.array.at(given.frequency_hz).positions_wavelengths[:, 0]
        out.line(f"\npositions_wavelengths = {np.round(moved, 8).tolist()}")
    for note in design.notes:
        out.line(f"Note: {note}")
    out.line()


def _figure_lines(design: "Design") -> list[str]:
    figures, planar = design.figures, design.array.is_planar

    def at(angle_deg: float, elevation_deg: float) -> str:
        return f"{angle_deg:z.2f}°" + (f", elevation {elevation_deg:z.2f}°" if planar else "")

    def widths(*both_deg: float | None) -> str:
        return " × ".join(
            "beyond the data" if w is None else f"{w:.2f}°" for w in both_deg[: 1 + planar]
        )

    width = widths(figures.hpbw_deg, figures.hpbw_elevation_deg)
    nulls = widths(figures.null_to_null_deg, figures.null_to_null_elevation_deg)
    dbi = figures.directivity_dbi
    directivity = "" if dbi is None else f"; directivity {dbi:.2f} dBi"
    stated_deg = design.beam.stated_mainlobe_deg
    edge = f"{stated_deg:g}° off the beam" if stated_deg else "the first minimum"
    lines = [
        f"Peak at {at(figures.peak_deg, figures.peak_elevation_deg)}; half-power width {width}; "
        f"null to null {nulls}; sidelobes judged from {edge}.",
        f"Taper loss {figures.taper_loss_db:.2f} dB{directivity}.",
    ]
    for one in design.predictions:
        if one.off_beam_deg is not None:
            lines.append(
                f"The {one.name} has its least margin {one.off_beam_deg:.1f}° off the beam."
            )
    for lobe in figures.grating_lobes[:4]:
        lines.append(
            f"Grating lobe at {at(lobe.angle_deg, lobe.elevation_deg)}: {lobe.level_db:z.1f} dB."
        )
    if figures.error_floor_db is not None:
        expected = ", ".join(f"{p.name} {p.expected_db:.1f} dB" for p in figures.worst_points)
        lines.append(f"Mean levels against the peak, under the tolerance: {expected}.")
    if design.yield_estimate:
        lines.append(design.yield_estimate.text)
    return lines
