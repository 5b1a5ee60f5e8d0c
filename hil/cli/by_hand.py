"""The options that give a beam on the command line, in place of a table."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

import beamhil
from beamhil.cli.inputs import load_inputs
from beamhil.cli.output import Output

F = TypeVar("F", bound=Callable[..., Any])
_KEYS = ("steer_deg", "steer_elevation_deg", "null_deg", "taper", "sidelobe_db")


def by_hand_options(body: F) -> F:
    for option in (
        click.option("--sidelobe-db", type=float, help="The taper's sidelobes, such as -25."),
        click.option("--taper", metavar="WINDOW", help="uniform, chebyshev, taylor, hann, …"),
        click.option("--null-deg", multiple=True, metavar="AZ[,EL]", help="A null. Repeatable."),
        click.option("--steer-elevation-deg", type=float),
        click.option("--steer-deg", type=float, help="Makes a beam, in place of a table."),
    ):
        body = option(body)
    return body


def is_by_hand(options: dict[str, Any]) -> bool:
    return any(options[key] not in (None, ()) for key in _KEYS)


def table_for(
    out: Output,
    project: Path,
    table: Path | None,
    calibration: Path | None,
    names: Sequence[str],
    options: dict[str, Any],
) -> tuple["beamhil.Project", "beamhil.Table", Any]:
    """The stored table, or a new one: of the options' beam, or of the project's named beams."""
    if is_by_hand(options) and (table or names):
        raise click.UsageError("--steer-deg and its kin make a beam. Give no table and no --beam.")
    loaded, stored, measured = load_inputs(out, project, table, calibration)
    if stored is not None:
        return loaded, stored, measured
    if is_by_hand(options):
        loaded = loaded.with_beam(_keys(options))
    elif not (loaded.beams or loaded.settings.edge_prom):
        raise click.UsageError(f"{project}: has no beam. Give a table, or --steer-deg.")
    named = tuple(beam for beam in loaded.beams if beam.name in names)
    only = loaded.only(named) if len(named) == len(set(names)) > 0 else loaded
    stored = beamhil.build_table(only, measured, out.progress)
    if measured is None:
        out.say("With no --calibration, the codes take every channel to be ideal.")
    for entry in [entry for entry in stored.entries if not entry.met][:5]:
        why = entry.unreachable or " ".join(entry.notes)
        out.say(f"Beam {entry.name!r} is predicted to miss. {why}")
    return loaded, stored, measured


def _keys(options: dict[str, Any]) -> dict[str, Any]:
    from beamhil.lut.beams.by_hand import HandBeam
    from beamhil.lut.core.schema import validate

    nulls = []
    for text in options["null_deg"]:
        try:
            angles = map(float, text.split(","))
            nulls.append(
                dict(zip(("angle_deg", "elevation_deg")[: 1 + ("," in text)], angles, strict=True))
            )
        except ValueError:
            raise click.UsageError(
                f"--null-deg {text}: give an angle, or two as in 30,-10."
            ) from None
    keys = {key: options[key] for key in _KEYS if key != "null_deg" and options[key] is not None}
    return validate(HandBeam, keys | {"nulls": nulls}, "The options").keys()
