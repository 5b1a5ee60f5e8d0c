"""Channels from networks: one for each channel or state, or one with a port for each."""

from collections.abc import Sequence

import numpy as np

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray, Progress
from beamhil.lut.readers.delimited.columns import listing
from beamhil.lut.readers.name_keys import keys_in_names
from beamhil.lut.readers.networks import Network, names_of, require_parameter
from beamhil.lut.readers.transmissions import (
    MOST_VALUES,
    Transmissions,
    at_frequencies,
    require_channel_count,
)

STANDS_OUT = 10 ** (10 / 20)
"""A path that is so much stronger than another is the one that was meant."""


def _around(known_hz: FloatArray, wanted_hz: Sequence[float]) -> IntArray:
    """The ends of a sweep, and its points on either side of each wanted frequency."""
    above, last = np.searchsorted(known_hz, wanted_hz), len(known_hz) - 1
    return np.unique(np.clip([0, last, *above, *(above - 1)], 0, last))


def read_channel_files(
    networks: Sequence[Network],
    wanted_hz: Sequence[float],
    channels: int,
    parameter: str | None,
    columns: str | None,
    progress: Progress,
) -> Transmissions:
    """One network for each channel, or for each channel and state, told apart by their names.

    Without `parameter`, each one's transmission is read, or the reverse if that is far stronger.
    """
    files = len({own.path for own in networks})
    source = str(networks[0].path) + f" and {files - 1} more" * (files > 1)
    require_parameter(parameter or "S21", networks[0].path)
    names = names_of(networks, with_folders=True)
    kept, keys, units, by_element, by_chip, named = keys_in_names(names, channels, columns)
    networks = [networks[k] for k in kept]
    require_channel_count(source, len(set(keys["channel"])), channels)
    check_size_limit(len(kept) * len(wanted_hz), MOST_VALUES, "values", "Use fewer frequencies.")
    sweeps, paths = [], []
    for network in map(Network.loaded, networks):
        forward = parameter or network.transmission()
        paths.append((forward, forward if parameter else network.reverse(forward)))
        (known_hz, ahead), (back_hz, back) = map(network.sweep, paths[-1])
        near = _around(known_hz, wanted_hz)
        back = back if np.array_equal(back_hz, known_hz) else ahead
        sweeps.append((known_hz[near], np.column_stack([ahead[near], back[near]])))
        progress("Reading files", len(sweeps), len(networks))
    file = np.repeat(np.arange(len(networks)), [len(known_hz) for known_hz, _ in sweeps])
    known_hz, values = (np.concatenate(own) for own in zip(*sweeps, strict=True))
    levels = np.abs([own[np.abs(hz - wanted_hz[0]).argmin()] for hz, own in sweeps])
    is_reversed = _is_reversed(levels, networks)
    parameter = listing([*dict.fromkeys(own[is_reversed].strip().upper() for own in paths)])
    values = values[:, int(is_reversed)]
    if not values.any():
        raise InputError(
            f"{source}: {parameter} is zero in every file. Name the path that was measured with "
            f"{spelt('parameter')}."
        )
    by_row = {key: numbers[file] for key, numbers in keys.items()}
    keys, values, notes = at_frequencies(
        by_row, known_hz, values, wanted_hz, lambda row: networks[file[row]].source
    )
    taken = " and the ".join(key.replace("_", " ") for key in keys)
    why = f", since it is far stronger than {paths[0][0]}" * is_reversed
    note = f"{parameter} was read{why}. The numbers in the names are the {taken}."
    notes = [note, *named, *notes]
    return Transmissions(
        source, keys, values, tuple(notes), by_element=by_element, by_chip=by_chip, units=units
    )


def _is_reversed(levels: FloatArray, networks: Sequence[Network]) -> bool:
    """From each file's |S21| and |S12|. A weak file may be a dead channel, and has no say."""
    forward, back = levels[:, 0], levels[:, -1]
    is_strong = STANDS_OUT * levels.max(axis=1) > levels.max()
    ahead, behind = (
        np.flatnonzero(is_strong & (own > STANDS_OUT * other))
        for own, other in ((forward, back), (back, forward))
    )
    if ahead.size and behind.size:
        other = networks[ahead[0]]
        raise InputError(
            f"{networks[behind[0]].source}: S12 is far stronger than S21, and in "
            f"{other.setting or other.path.name} it is far weaker. Measure every channel with "
            "the ports the same way round."
        )
    return bool(behind.size)


def read_multiport(
    network: Network,
    wanted_hz: Sequence[float],
    channels: int,
    probe_port: int | None,
    transmits: bool,
) -> Transmissions:
    """The paths between the probe's port, counted from 1, and the others, which are in order."""
    path, network = network.source, network.loaded()
    known_hz, matrices = network.matrices()
    ports = matrices.shape[1]
    if ports - 1 != channels:
        raise InputError(
            f"{path}: has {ports} port{'s' * (ports > 1)}, so {ports - 1} besides the probe's, and "
            f"the array has {channels} elements. Give a file of {channels + 1} ports, or one file "
            "for each channel."
        )
    kept = _around(known_hz, wanted_hz)
    known_hz, matrices = known_hz[kept], matrices[kept]
    levels = np.abs(matrices[np.abs(known_hz - wanted_hz[0]).argmin()])
    if probe_port is not None and not 1 <= probe_port <= ports:
        raise InputError(f"{path}: has ports 1 to {ports}. Give {spelt('probe_port')} one of them.")
    probe = _probes_port(levels, path, probe_port)
    others = np.delete(np.arange(ports), probe)
    out, back = np.median(levels[probe, others]), np.median(levels[others, probe])
    # An amplifier, or a one-path sweep, leaves only one direction to read.
    if max(out, back) > STANDS_OUT * min(out, back):
        transmits = bool(out > back)
    ends = [(probe + 1, k + 1) if transmits else (k + 1, probe + 1) for k in others.tolist()]
    network.require_paths(ends)
    paths: ComplexArray = matrices[:, probe, others] if transmits else matrices[:, others, probe]
    keys = {"channel": np.tile(np.arange(channels, dtype=float), len(known_hz))}
    keys, values, notes = at_frequencies(
        keys, np.repeat(known_hz, channels), paths.ravel(), wanted_hz, lambda _: path
    )
    note = (
        f"Port {probe + 1} was taken as the probe, and the others in order as the channels. The "
        f"paths {'to' if transmits else 'from'} the probe were read."
    )
    return Transmissions(path, keys, values, (note, *notes), is_numbered=False)


def _probes_port(levels: FloatArray, path: str, named: int | None) -> int:
    """The one port that reaches the others far better than any two of those reach each other."""
    both = np.maximum(levels, levels.T) * (1 - np.eye(len(levels)))
    reach = np.sort(both)[:, 1 + (len(levels) - 1) // 4]
    port = int(reach.argmax())
    is_plain = reach[port] > STANDS_OUT * np.delete(np.delete(both, port, 0), port, 1).max()
    if named is not None:
        if is_plain and named != port + 1 and len(levels) > 3:
            raise InputError(
                f"{path}: port {named} reaches the others far less well than port {port + 1} does, "
                "so it is not the probe's. Ports count from 1: give "
                f"{spelt(f'probe_port={port + 1}')}."
            )
        return named - 1
    if not is_plain:
        raise InputError(
            f"{path}: it is not plain which port is the probe's. Name it, as in "
            f"{spelt('probe_port=1')} or {spelt(f'probe_port={len(levels)}')}."
        )
    return port
