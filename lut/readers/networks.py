"""Networks from files of any S-parameter format: one in a file, or one for each swept value."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType

import numpy as np

from beamhil.lut.arrays.element_patterns import frequency_weights
from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.storage import PathLike
from beamhil.lut.core.units import ComplexArray, FloatArray, hz_text
from beamhil.lut.readers.delimited.columns import listing
from beamhil.lut.readers.formats import citi, keysight_csv, mdif, touchstone
from beamhil.lut.readers.formats._file import SourceFile
from beamhil.lut.readers.formats._network import Block, parameter_name, ports_of, quantity, s_name
from beamhil.lut.readers.name_numbers import is_reference

_FORMATS = (touchstone, citi, keysight_csv, mdif)
_SUFFIXES = (".csv", ".cti", ".citi", ".cit", ".mdf", ".mdif")
"""Of the files in a folder that may be networks, besides Touchstone's."""
_REPEATS_AGREE, _NOISE = 0.05, 1e-3
"""Repeats of a frequency are one value within this share of it, plus an analyser's noise."""
_UNIT_IN_NAME = re.compile(r"(?i)(.+?)[ _(\[]+(deg|db)[)\]]?")


@dataclass(frozen=True, eq=False)
class Network:
    """What one file holds, or holds for one value of each swept variable."""

    path: Path
    swept: Mapping[str, str]
    """The variables that tell it from the file's other networks."""
    blocks: tuple[Block, ...] = ()
    """None until `loaded`, so that thousands of files are never in memory together."""

    @property
    def setting(self) -> str:
        """Such as `ch=1, phase=45deg`."""
        return ", ".join(_assignment(*item) for item in self.swept.items())

    @property
    def source(self) -> str:
        return str(self.path) + f" ({self.setting})" * bool(self.swept)

    @property
    def parameters(self) -> list[str]:
        return [*dict.fromkeys(name for block in self.blocks for name in block.parameters)]

    def loaded(self) -> "Network":
        return self if self.blocks else replace(self, blocks=(*_blocks(SourceFile(self.path)),))

    def transmission(self) -> str:
        """S21, or else the file's only path, such as S43 from an analyser's ports 3 and 4."""
        paths = {ports: name for name in self.parameters if (ports := ports_of(name))}
        paths = {ports: name for ports, name in paths.items() if ports[0] != ports[1]}
        return paths[max(paths)] if len({*map(frozenset, paths)}) == 1 else "S21"

    def reverse(self, parameter: str) -> str:
        """The same path the other way, if the file has it with its phase. Else the path itself."""
        name = s_name(*ports[::-1]) if (ports := ports_of(parameter)) else ""
        is_whole = any(name in b.parameters and name not in b.phaseless for b in self.blocks)
        return name if is_whole else parameter

    def require_paths(self, ends: Iterable[tuple[int, int]]) -> None:
        """A path that was not saved must not pass for a dead one."""
        held = set(self.parameters)
        if absent := [name for ports in ends if (name := s_name(*ports)) not in held]:
            raise InputError(f"{self.source}: has no {listing(absent)}. Save every channel's path.")

    def sweep(self, parameter: str, needs_phase: bool = True) -> tuple[FloatArray, ComplexArray]:
        """Ascending frequencies in hertz, and the parameter at each."""
        name = parameter_name(parameter)
        if not (blocks := [block for block in self.blocks if name in block.parameters]):
            raise self._lacks(parameter)
        if needs_phase and any(name in block.phaseless for block in blocks):
            raise InputError(
                f"{self.source}: has no phase of {name}. Save it as dB and degrees, or as real and "
                "imaginary parts."
            )
        hz = np.concatenate([block.frequencies_hz for block in blocks])
        values = np.concatenate([block.parameters[name] for block in blocks])
        if not (np.isfinite(values).all() and np.isfinite(hz).all()):
            raise InputError(
                f"{self.source}: {parameter} is not finite at every point. Measure it again."
            )
        known_hz, first, place = np.unique(hz, return_index=True, return_inverse=True)
        # The segments of one sweep share only their ends.
        differ = np.abs(values - values[first][place]) > _REPEATS_AGREE * np.abs(values) + _NOISE
        if 2 * differ.sum() >= len(known_hz):
            raise InputError(
                f"{self.source}: has {name} more than once at {hz_text(hz[differ][0])}, with "
                "different values, and nothing tells the sweeps apart. Save one in a file."
            )
        return known_hz, values[first]

    def at(
        self, frequencies_hz: Sequence[float], parameter: str, needs_phase: bool = True
    ) -> list[complex]:
        """The parameter at frequencies within the data, linear in its real and imaginary parts."""
        known_hz, values = self.sweep(parameter, needs_phase)
        each = (frequency_weights(known_hz, hz, self.source) for hz in frequencies_hz)
        return [complex(sum(weight * values[k] for k, weight in own)) for own in each]

    def matrices(self) -> tuple[FloatArray, ComplexArray]:
        """Ascending frequencies in hertz, and the S-matrix at each, with 0 for what is absent."""
        named = {name: ports for name in self.parameters if (ports := ports_of(name))}
        count = max(map(max, named.values()), default=0)
        hint = "Is it the right file?"
        check_size_limit(count, touchstone.MOST_PORTS, f"ports in {self.source}", hint)
        known_hz = self.sweep(next(iter(named), "S21"))[0]
        matrices = np.zeros((len(known_hz), count, count), complex)
        for name, (to_port, from_port) in named.items():
            own_hz, values = self.sweep(name)
            if not np.array_equal(own_hz, known_hz):
                raise InputError(
                    f"{self.source}: has {name} at other frequencies than the rest. Measure every "
                    "path in one sweep."
                )
            matrices[:, to_port - 1, from_port - 1] = values
        return known_hz, matrices

    def _lacks(self, parameter: str) -> InputError:
        held = self.parameters
        best = self.transmission() if self.transmission() in held else held[0]
        problem = f"has {listing(held)}, and no {parameter}"
        if touchstone.is_touchstone(self.path):
            count = round(len(held) ** 0.5)
            problem = f"has {count} port{'s' * (count > 1)}, so no {parameter}"
        return InputError(
            f"{self.source}: {problem}. Choose one that it has, as in {spelt('parameter', best)}."
        )


def _assignment(name: str, text: str) -> str:
    """With the unit after the number, where a file's name has it."""
    if not (found := quantity(text)):
        return f"{name}={text}"
    number, unit = found
    if not unit and (titled := _UNIT_IN_NAME.fullmatch(name)):
        name, unit = titled.groups()
    return f"{name}={number + 0.0:.12g}{unit}"


def _format(file: SourceFile) -> ModuleType | None:
    return next((format for format in _FORMATS if format.matches(file)), None)


def network_blocks(file: SourceFile) -> list[Block] | None:
    """`None` for a file of another kind."""
    return module.blocks(file) if (module := _format(file)) else None


def _blocks(file: SourceFile) -> list[Block]:
    if (blocks := network_blocks(file)) is None:
        raise InputError(
            f"{file.source}: is not named as a Touchstone file, and is not Keysight CSV, MDIF or "
            "CITI. Check that it is whole, or leave it out."
        )
    return blocks


def is_network(path: PathLike) -> bool:
    """True for Touchstone, Keysight CSV, MDIF and CITI."""
    try:
        return _format(SourceFile(path)) is not None
    except InputError:
        # It is no text, and whichever reader it goes to will say so.
        return False


def networks_among(paths: list[Path]) -> list[Path]:
    """Of a folder's files. Touchstone comes first, since the same data are often saved twice."""
    found = [*filter(touchstone.is_touchstone, paths)]
    # A `thru.s2p` must not stand for a series in another format.
    if not all(is_reference(path.stem) for path in found):
        return found
    paths = [path for path in paths if path.suffix.lower() in _SUFFIXES and path.is_file()]
    # An empty or damaged file of the series must be refused, and not passed over.
    wordings = {re.sub(r"\d+", "0", path.name) for path in paths if is_network(path)}
    others = [path for path in paths if re.sub(r"\d+", "0", path.name) in wordings]
    return found if found and all(is_reference(path.stem) for path in others) else others


def read_networks(paths: Iterable[Path], where: Mapping[str, str] | None = None) -> list[Network]:
    """Each file's, or those whose variables have the values in `where`."""
    networks = []
    for path in paths:
        file = SourceFile(path)
        if not where and _format(file) in (touchstone, keysight_csv):
            networks.append(Network(path, {}))
            continue
        blocks = _blocks(file)
        for name, value in (where or {}).items():
            blocks = _where(blocks, name.strip(), value.strip(), file.source)
        names = dict.fromkeys(name for block in blocks for name in block.variables)
        swept = [name for name in names if len({b.variables.get(name) for b in blocks}) > 1]
        grouped: dict[tuple[str, ...], list[Block]] = {}
        for block in blocks:
            grouped.setdefault(tuple(block.variables.get(n, "") for n in swept), []).append(block)
        networks += [
            Network(path, dict(zip(swept, values, strict=True)), tuple(own))
            for values, own in grouped.items()
        ]
    return networks


def names_of(networks: Sequence[Network], with_folders: bool = False) -> list[str]:
    """What tells each from the others: its file's name, as in `ch3/ph12`, and its `setting`."""
    stems = [own.path.stem for own in networks]
    if with_folders:
        whole = [os.path.abspath(own.path.with_suffix("")) for own in networks]  # noqa: PTH100
        start = os.path.commonprefix(whole).rfind(os.sep) + 1  # noqa: RUF071
        stems = [name[start:] for name in whole]
    if len(networks) > 1 and len({own.path for own in networks}) == 1:
        return [own.setting for own in networks]
    return [", ".join(filter(None, (s, n.setting))) for s, n in zip(stems, networks, strict=True)]


def _where(blocks: list[Block], name: str, value: str, source: str) -> list[Block]:
    names = dict.fromkeys(own for block in blocks for own in block.variables)
    if not (key := next((own for own in names if own.casefold() == name.casefold()), None)):
        fix = f"Give {spelt('where')} one of {listing([*names])}"
        fix = fix if names else f"Leave out {spelt('where')}"
        raise InputError(f"{source}: has no variable {name!r}. {fix}.")
    texts = [block.variables.get(key, "") for block in blocks]
    wanted = quantity(value)
    same = {
        t
        for t in texts
        if t == value or (wanted and (q := quantity(t)) and wanted in (q, (q[0], "")))
    }
    if not same:
        raise InputError(
            f"{source}: has no {key} = {value}. Choose from {listing([*dict.fromkeys(texts)])}."
        )
    return [block for block, text in zip(blocks, texts, strict=True) if text in same]


def is_one_network(path: PathLike) -> bool:
    """True for a network file that sweeps nothing but frequency."""
    return bool(networks_among([Path(path)])) and len(read_networks([Path(path)])) == 1


def read_parameter(path: PathLike, parameter: str = "S21") -> tuple[FloatArray, ComplexArray]:
    """Ascending frequencies in hertz, and the parameter at each. Write `S10,2` past nine ports.

    One that was saved with no phase has phase 0.
    """
    return _only(path, parameter).sweep(parameter, needs_phase=False)


def parameter_at(path: PathLike, frequencies_hz: list[float], parameter: str) -> list[complex]:
    """`read_parameter` at frequencies within the data."""
    return _only(path, parameter).at(frequencies_hz, parameter, needs_phase=False)


def require_parameter(parameter: str, path: Path) -> None:
    """Only an analyser's CSV may hold other traces, such as `B/R1`."""
    if not ports_of(parameter) and path.suffix.lower() != ".csv":
        raise InputError(f"{parameter!r} is not an S-parameter. Write it like S21 or S10,2.")


def _only(path: PathLike, parameter: str) -> Network:
    require_parameter(parameter, Path(path))
    first, *others = read_networks([Path(path)])
    if others:
        raise InputError(
            f"{path}: sweeps {listing([*first.swept])}, so it is several networks. Give it alone."
        )
    return first.loaded()
