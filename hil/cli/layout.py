"""`beamhil layout`: a sparse line layout, with its co-array and holes."""

from typing import Any

import click

from beamhil.cli.framework import command
from beamhil.cli.output import Output

_MOST_SHOWN = 120


def _listed(numbers: list[int]) -> str:
    more = f" … ({len(numbers)} in all)" if len(numbers) > _MOST_SHOWN else ""
    return " ".join(map(str, numbers[:_MOST_SHOWN])) + more or "none"


def _parse_gaps(text: str) -> list[int]:
    try:
        return [int(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise click.UsageError(
            f"--gaps takes whole numbers, such as 1,3,2, not {text!r}."
        ) from None


@click.command()
@click.argument("elements", type=int, required=False)
@click.option("--layout", "name", metavar="NAME", help="mrla (default), non-redundant or wichmann.")
@click.option("--gaps", "gaps_text", metavar="LIST", help="Your own gaps instead, such as 1,3,2.")
@click.option("--plot", metavar="FILE", help="Draw the layout and co-array: PNG, SVG or PDF.")
@command
def layout(
    out: Output, elements: int | None, name: str | None, gaps_text: str | None, plot: str | None
) -> dict[str, Any]:
    """Show a sparse layout with its co-array and holes.

    Give the number of ELEMENTS, or --gaps. Lengths are in steps of the grid.

    JSON: layout, elements, aperture, gaps, positions, coarray (the pairs at each lag from 0), holes
    and redundant_pairs.
    """
    from beamhil.lut.arrays.sparse import Coarray, layout_gaps

    if elements is not None and gaps_text is None:
        name = name or "mrla"
        gaps = list(layout_gaps(name, elements))
    elif gaps_text is not None and elements is None and name is None:
        gaps = _parse_gaps(gaps_text)
    else:
        raise click.UsageError("Give a number of elements, as in `beamhil layout 10`, or --gaps.")
    coarray = Coarray.of_gaps(gaps)
    if plot:
        from beamhil.lut.plots.panels import plot_coarray

        plot_coarray(coarray, plot)

    marks, counts = coarray.marks.tolist(), coarray.counts.tolist()
    out.line(f"{len(marks)} elements over {coarray.aperture} steps")
    out.line(f"gaps             {_listed(gaps)}")
    out.line(f"positions        {_listed(marks)}")
    out.line(f"co-array from 0  {_listed(counts)}")
    out.line(f"holes            {_listed(coarray.holes)}")
    out.line(f"redundant pairs  {coarray.redundant_pairs}")
    out.line(f"\n[array]\ngaps = {gaps}\nspacing_wavelengths = 0.5")
    return {
        "layout": name,
        "elements": len(marks),
        "aperture": coarray.aperture,
        "gaps": gaps,
        "positions": marks,
        "coarray": counts,
        "holes": coarray.holes,
        "redundant_pairs": coarray.redundant_pairs,
    }
