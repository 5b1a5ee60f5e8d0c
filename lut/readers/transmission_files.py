"""Channels from Touchstone files: one for each channel or state, or one with a port for each."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray, Progress
from beamhil.lut.readers.delimited.columns import listing
from beamhil.lut.readers.file_names import varying_places
from beamhil.lut.readers.touchstone import read_matrices, read_parameter
from beamhil.lut.readers.transmission_titles import CHANNEL, ELEMENT
from beamhil.lut.readers.transmissions import (
    KEYS,
    MOST_VALUES,
    Transmissions,
    at_frequencies,
    require_channel_count,
)

_WORDS = {
    "channel": rf"{CHANNEL}|c|e",
    "gain_code": r"g|gain|att\w*|vga",
    "phase_code": r"p|ph|ps|phase|shift\w*",
}
_STANDS_OUT = 10 ** (10 / 20)


def _numbers_in_names(paths: Sequence[Path]) -> list[tuple[str, str, FloatArray]] | None:
    """Each number that differs between the names, with the word before it and the text after it.

    Folders count, as in `ch3/ph12.s2p`. `None` if the names are not of one pattern.
    """
    whole = [os.path.abspath(path.with_suffix("")) for path in paths]  # noqa: PTH100
    start = os.path.commonprefix(whole).rfind(os.sep) + 1  # noqa: RUF071
    pieces = [re.split(r"(\d+(?:[.,]\d+)?)", name[start:].casefold()) for name in whole]
    if len({tuple(own[::2]) for own in pieces}) > 1:
        return None
    found = []
    for k in varying_places(pieces):
        words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])[\W_]*(code|state)", "", pieces[0][k - 1]))
        numbers = np.array([own[k].replace(",", ".") for own in pieces], dtype=float)
        found.append((words[-1] if words else "", pieces[0][k + 1], numbers))
    return found


def _key_of(word: str, after: str) -> str:
    if re.match("deg|°", after):
        return "phase_code"
    return next((key for key, words in _WORDS.items() if re.fullmatch(words, word)), "code")


def channels_with_states(paths: Sequence[Path]) -> int:
    """How many channels the names tell apart, if they tell states apart too. Otherwise 0."""
    found = _numbers_in_names(paths) or []
    counts = [len(set(numbers)) for word, _, numbers in found if re.fullmatch(CHANNEL, word)]
    return counts[0] if counts and counts[0] < len(paths) else 0


def _keys_in_names(
    paths: Sequence[Path], columns: str | None
) -> tuple[dict[str, FloatArray], bool]:
    """The keys of each file, and whether its name speaks of an element."""
    names, found = listing([path.name for path in paths]), _numbers_in_names(paths)
    if found is None or (len(paths) > 1 and not found):
        raise InputError(
            f"{names}: the names differ in more than their numbers. Name the files alike, such as "
            "ch3.s2p, or ch3_gain0_phase12.s2p for a state."
        )
    if not found:
        return {"channel": np.zeros(1)}, False
    keys = [_key_of(word, after) for word, after, _ in found]
    if columns is not None:
        keys = [key.strip() for key in columns.split(",")]
    elif keys == ["code"] or (keys == ["phase_code"] and found[0][0] == "p"):
        keys = ["channel"]
    elif keys.count("channel") == 1 and len(set(found[keys.index("channel")][2])) == len(paths):
        # What else differs may be a date.
        keys = ["skip" if key == "code" else key for key in keys]
    used = [key for key in keys if key != "skip"]
    if (
        len(keys) != len(found)
        or "channel" not in used
        or len({*used} & {*KEYS}) < len(used)
        or ("code" in used and len(used) > 2)
    ):
        offer = ",".join(["channel", "gain_code", "phase_code"][:: 1 if len(found) > 2 else 2])
        raise InputError(
            f"{names}: it is not plain what the {len(found)} number{'s' * (len(found) > 1)} that "
            "differ between the names stand for. Name each in turn as channel, gain_code, "
            f"phase_code or skip: {spelt('columns', offer if len(found) > 1 else 'channel')}."
        )
    named = {key: own for key, own in zip(keys, found, strict=True) if key != "skip"}
    if any(re.match(r"[\W_]?(db|m?v)(?![a-z])", after) for _, after, _ in named.values()):
        raise InputError(f"{names}: the names give dB or volts. Name each state by its code.")
    by_element = re.fullmatch(ELEMENT, named["channel"][0]) is not None
    return {key: named[key][2] for key in KEYS if key in named}, by_element


def _around(known_hz: FloatArray, wanted_hz: Sequence[float]) -> IntArray:
    """The ends of a sweep, and its points on either side of each wanted frequency."""
    above, last = np.searchsorted(known_hz, wanted_hz), len(known_hz) - 1
    return np.unique(np.clip([0, last, *above, *(above - 1)], 0, last))


def read_channel_files(
    paths: Sequence[Path],
    wanted_hz: Sequence[float],
    channels: int,
    parameter: str,
    columns: str | None,
    progress: Progress,
) -> Transmissions:
    """One file for each channel, or for each channel and state, told apart by their names."""
    source = str(paths[0]) + f" and {len(paths) - 1} more" * (len(paths) > 1)
    keys, by_element = _keys_in_names(paths, columns)
    require_channel_count(source, len(set(keys["channel"])), channels)
    check_size_limit(len(paths) * len(wanted_hz), MOST_VALUES, "values", "Use fewer frequencies.")
    sweeps = []
    for path in paths:
        known_hz, values = read_parameter(path, parameter)
        kept = _around(known_hz, wanted_hz)
        sweeps.append((known_hz[kept], values[kept]))
        progress("Reading files", len(sweeps), len(paths))
    file = np.repeat(np.arange(len(paths)), [len(known_hz) for known_hz, _ in sweeps])
    known_hz, values = (np.concatenate(own) for own in zip(*sweeps, strict=True))
    if not values.any():
        raise InputError(
            f"{source}: {parameter} is zero in every file. Name the path that was measured with "
            f"{spelt('parameter')}."
        )
    by_row = {key: numbers[file] for key, numbers in keys.items()}
    keys, values, notes = at_frequencies(
        by_row, known_hz, values, wanted_hz, lambda row: str(paths[file[row]])
    )
    taken = " and the ".join(key.replace("_", " ") for key in keys)
    note = f"{parameter.strip().upper()} was read. The numbers in the names are the {taken}."
    return Transmissions(source, keys, values, (note, *notes), by_element=by_element)


def read_multiport(
    path: Path, wanted_hz: Sequence[float], channels: int, probe_port: int | None, transmits: bool
) -> Transmissions:
    """The paths between the probe's port, counted from 1, and the others, which are in order."""
    known_hz, matrices = read_matrices(path)
    ports = matrices.shape[1]
    if ports - 1 != channels:
        raise InputError(
            f"{path}: has {ports} port{'s' * (ports > 1)}, so {ports - 1} besides the probe's, and "
            f"the array has {channels} elements. Give a file of {channels + 1} ports, or one file "
            "for each channel."
        )
    kept = _around(known_hz, wanted_hz)
    known_hz, matrices = known_hz[kept], matrices[kept]
    if not np.isfinite(matrices).all():
        raise InputError(f"{path}: is not finite at every point. Measure it again.")
    levels = np.abs(matrices[np.abs(known_hz - wanted_hz[0]).argmin()])
    if probe_port is not None and not 1 <= probe_port <= ports:
        raise InputError(f"{path}: has ports 1 to {ports}. Give {spelt('probe_port')} one of them.")
    probe = _common_port(levels, path) if probe_port is None else probe_port - 1
    others = np.delete(np.arange(ports), probe)
    out, back = np.median(levels[probe, others]), np.median(levels[others, probe])
    # An amplifier, or a one-path sweep, leaves only one direction to read.
    if max(out, back) > _STANDS_OUT * min(out, back):
        transmits = bool(out > back)
    paths: ComplexArray = matrices[:, probe, others] if transmits else matrices[:, others, probe]
    keys = {"channel": np.tile(np.arange(channels, dtype=float), len(known_hz))}
    keys, values, notes = at_frequencies(
        keys, np.repeat(known_hz, channels), paths.ravel(), wanted_hz, lambda _: str(path)
    )
    note = (
        f"Port {probe + 1} was taken as the probe, and the others in order as the channels. The "
        f"paths {'to' if transmits else 'from'} the probe were read."
    )
    return Transmissions(str(path), keys, values, (note, *notes), is_numbered=False)


def _common_port(levels: FloatArray, path: Path) -> int:
    """The one port that reaches the others far better than any two of those reach each other."""
    both = np.maximum(levels, levels.T) * (1 - np.eye(len(levels)))
    reach = np.sort(both)[:, 1 + (len(levels) - 1) // 4]
    port = int(reach.argmax())
    if reach[port] <= _STANDS_OUT * np.delete(np.delete(both, port, 0), port, 1).max():
        raise InputError(
            f"{path}: it is not plain which port is the probe's. Name it, as in "
            f"{spelt('probe_port=1')} or {spelt(f'probe_port={len(levels)}')}."
        )
    return port
