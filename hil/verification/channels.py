"""Each channel's health, and where to find it: on the array, and on the board."""

from collections.abc import Iterator, Sequence
from importlib import import_module

from beamhil.calibration.model.calibration import Calibration
from beamhil.lut.arrays.element_names import row_and_column
from beamhil.lut.hardware.chips.program import placed
from beamhil.lut.hardware.identity import Wiring
from beamhil.lut.hardware.parts.described import chips_of
from beamhil.project.project import Project
from beamhil.project.unit import UnitUnderTest
from beamhil.verification.result import BadChannel


def statuses(project: Project, calibration: Calibration | None) -> list[str | None]:
    """By element. `unused` is for `array.failed_elements`, and `None` if it was not measured."""
    found: list[str | None] = [None] * project.array.elements
    for n, channel in enumerate(calibration.channels if calibration else ()):
        found[n] = channel.status
    for n in project.array.failed:
        found[n] = "unused" if found[n] in (None, "ok") else found[n]
    return found


def bad_channels(
    project: Project, calibration: Calibration | None, latest: Sequence[str] = ()
) -> tuple[BadChannel, ...]:
    """`latest` are the statuses that verification measured. A fault found at either time counts."""
    chips, found = chip_names(project), []
    for n, status in enumerate(statuses(project, calibration)):
        if latest and latest[n] != "ok" and status in (None, "ok", "weak"):
            status = latest[n]
        if status not in (None, "ok"):
            row, column = row_and_column(project.array, n)
            keys = {"channel": n, "status": status, "row": row, "column": column, "chip": chips[n]}
            found.append(BadChannel.model_validate(keys))
    return tuple(found)


def lacks_calibration(unit: UnitUnderTest) -> bool:
    """Whether the codes correct errors, and avoid channels, that this verdict knows nothing of."""
    built_with = (own.calibration for own in unit.entries if own.name in unit.beams)
    return unit.bench_calibration is None and bool(unit.table.calibration or any(built_with))


def about_the_unchecked(unit: UnitUnderTest) -> Iterator[str]:
    if lacks_calibration(unit):
        yield (
            "The table's calibration was not given, so any dead channels that it found are not "
            "listed. Give it with --calibration."
        )


def chip_names(project: Project) -> list[str | None]:
    """By element, its chip and that chip's channel, as far as the board tells. All count from 0."""
    wiring, chips = project.target.wiring or Wiring(), chips_of(project.part)
    places = wiring.channel_map or range(project.array.elements)
    board = project.drivers.get("board")
    labels = getattr(board and board.settings, "chips", None)
    if wiring.layout:
        kit = import_module(f"beamhil.drivers.boards.{wiring.layout}").LAYOUT
        if max(places) >= len(kit.chip_channels):
            return [None] * len(places)
        places, labels = tuple(kit.chip_channels[n] for n in places), kit.chips
    halves = [own or Wiring() for own in (wiring.shifter, wiring.attenuator)]
    # A half with a layout or labels of its own does not number its chips by the board's channels.
    is_plain = not any(own.layout or own.chips or own.devices for own in halves)
    if not chips or not is_plain or (len(chips) < 2 and halves != [Wiring()] * 2):
        return [f"board channel {n}" if wiring.channel_map else None for n in places]

    def name(part: str, channels: int, place: int) -> str:
        number, channel = divmod(place, channels)
        chip = labels[number] if labels and number < len(labels) else f"{part}chip {number}"
        return chip + f", channel {channel}" * (channels > 1)

    kinds = placed(chips, places, False, [(own.channel_map, False) for own in halves])
    return [
        " and ".join(
            name(f"{own.chip.name} " * (len(kinds) > 1), own.chip.channels, own.places[n])
            for own in kinds
        )
        for n in range(len(places))
    ]
