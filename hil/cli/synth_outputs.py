"""What `beamhil synth` also makes: a file of weights, and a plot of several arrays."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import beamhil
from beamhil.cli.output import Output

if TYPE_CHECKING:
    from beamhil import Array, Beam, Design, Project

Writer = Callable[[Sequence["Design"], dict[str, Any]], None]
Comparands = dict[str, dict[str, tuple["Array", "Beam"]]]
"""By a project's label, and then by the name of the first project's beam. The first has none."""


def weights_writer(
    project: "Project",
    beams: Sequence["Beam"],
    path: Path | None,
    format_name: str,
    sources: str | None,
) -> Writer:
    """What cannot be written is refused here, before any beam is designed."""
    import numpy as np

    from beamhil.lut.core.storage import write_document, write_file
    from beamhil.lut.exports.weights import require_writable_as, source_list, weights_file
    from beamhil.lut.readers.hfss_sources import sources_of_patterns

    is_hfss, elements = format_name == "hfss", project.array.elements
    if is_hfss and not path:
        raise click.UsageError("--format needs -o FILE. Add it.")
    if sources and not is_hfss:
        raise click.UsageError("--sources needs --format hfss. Add it.")
    suffix = path.suffix.lower() if path else ""
    if is_hfss or suffix != ".json":
        require_writable_as(format_name, suffix)
    names: str | Sequence[str] | None = sources
    if is_hfss:
        names = sources or sources_of_patterns(project.array) or None
        source_list({beam.name: np.ones(elements, complex) for beam in beams}, names)

    def write(designs: Sequence["Design"], result: dict[str, Any]) -> None:
        assert path
        named = {design.beam.name: design.weights for design in designs}
        if is_hfss:
            write_file(path, source_list(named, names))
        elif suffix == ".json":
            write_document(path, result)
        else:
            write_file(path, weights_file(named, suffix))

    return write


def comparands(first: Path, beams: Sequence["Beam"], others: Sequence[Path]) -> Comparands:
    """Beams are paired by name. A project with a single beam sets that beside each."""
    if not others:
        return {}
    from beamhil.lut.core.size_limits import check_size_limit
    from beamhil.lut.plots.comparison import MAX_COMPARED_ARRAYS, MAX_COMPARED_BEAMS

    paths = [first, *others]
    check_size_limit(len(beams), MAX_COMPARED_BEAMS, "beams to compare", "Choose with --beam.")
    check_size_limit(len(paths), MAX_COMPARED_ARRAYS, "projects on a plot", "Give fewer.")
    labels = [path.stem for path in paths]
    labels = labels if len(set(labels)) == len(paths) else list(map(str, paths))
    if len(set(labels)) < len(paths):
        raise click.UsageError("--compare: a project is given twice. Give each once.")
    found: Comparands = {labels[0]: {}}
    for label, path in zip(labels[1:], others, strict=True):
        project = beamhil.load_project(path)
        own = {beam.name: beam for beam in project.require_beams()}
        if len(own) == 1:
            own = dict.fromkeys((beam.name for beam in beams), project.beams[0])
        found[label] = {b.name: (project.array, own[b.name]) for b in beams if b.name in own}
        if not found[label]:
            raise click.UsageError(
                f"--compare: {path} has no beam named {beams[0].name!r}. Give the beams that are "
                "to be compared the same names."
            )
    return found


def draw_comparison(
    out: Output, designs: Sequence["Design"], compared: Comparands, path: Path
) -> dict[str, list[dict[str, Any]]]:
    """Gives the other projects' designs as JSON, by label."""
    from beamhil.lut.plots.comparison import plot_comparisons

    first, *labels = compared
    rows = {design.beam.name: {first: design} for design in designs}
    for done, label in enumerate(labels):
        out.progress("Comparing", done, len(labels))
        for name in rows.keys() & compared[label].keys():
            try:
                rows[name][label] = beamhil.synthesise(*compared[label][name])
            except beamhil.BeamhilError as error:
                raise type(error)(f"{label}: {error}") from error
    plot_comparisons(list(rows.values()), path)
    return {own: [row[own].to_json() for row in rows.values() if own in row] for own in labels}
