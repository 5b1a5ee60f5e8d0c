"""A cut saved as one S-parameter file for each angle, with the angle in the file's name."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.units import FloatArray, hz_text, to_db
from beamhil.lut.far_field.cut import Cut, CutChoice
from beamhil.lut.readers.cuts.frequencies import frequency_option
from beamhil.lut.readers.cuts.scales import in_degrees
from beamhil.lut.readers.delimited.columns import Column
from beamhil.lut.readers.file_names import number_of, split_at_numbers, varying_places
from beamhil.lut.readers.networks import parameter_at, read_parameter

_MINUS = re.compile(r"(?i)(?:-|−|(?:minus|neg)[ _]?|(?<![a-z])[mn]|(?<=az|el)[mn])$")
_SIGN = re.compile(r"(?i)[-−+ _]|minus|neg|plus|pos|[mnp]+$")
_COUNTED = re.compile(
    r"\b(run|meas\w*|state|code|ch|channel|element|file|trace|sweep|step|point|index|no|data) *0"
    r"(?! *(deg|rad))"
)
_OTHER_UNIT = re.compile(r"0 *([kmg]hz|[cm]m|db|m?v)\b")
_FIXED = re.compile(r"(?i)(?<![a-z])(az|el|phi)(?:imuth|ev|evation)?[ _=]?(-?\d+(?:[.p]\d+)?)")
_RENAME = "Name the files like az_-30.s2p, az_0.s2p and az_7.5.s2p."


def turntable_cut(paths: list[Path], choice: CutChoice, default_hz: float | None) -> Cut:
    """`default_hz` serves where `choice` names no frequency and the files hold a sweep."""
    source = str(paths[0].parent / f"*{paths[0].suffix}")
    if len(paths) < 3:
        raise InputError(
            f"{paths[0]}: an S-parameter file holds one angle. Give the folder, a wildcard, or all "
            "the files of the cut."
        )
    swept_hz, _ = read_parameter(paths[0], choice.parameter)
    frequency_hz = choice.frequency_hz or (float(swept_hz[0]) if len(swept_hz) == 1 else default_hz)
    if frequency_hz is None:
        raise InputError(
            f"{source}: the files sweep from {hz_text(swept_hz[0])} to {hz_text(swept_hz[-1])}. "
            f"Choose a frequency, as in {frequency_option(float(np.median(swept_hz)))}."
        )
    angles, around = _angles_in_names(paths, source)
    is_count = _COUNTED.search(around) and (np.diff(np.sort(angles)) == 1).all()
    if choice.angle_unit is None and (is_count or _OTHER_UNIT.search(around)):
        raise InputError(
            f"{source}: the number that differs between the names, as in {paths[0].name}, does not "
            f"look like an angle. {_RENAME} If it is one, give {spelt('angle_unit')}."
        )
    notes = [
        f"The level is {choice.parameter.upper()}. The angles come from the file names: "
        f"{paths[int(angles.argmin())].name} is {angles.min():g}."
    ]
    units = " ".join(re.findall(r"(?i)(?<=\d)[ _]?(deg|rad|°)", paths[0].stem))
    angles_deg = in_degrees(Column(0, f"file name {units}", angles), choice.angle_unit, source, [])
    values = np.ravel([parameter_at(path, [frequency_hz], choice.parameter) for path in paths])
    if not values.any():
        raise InputError(
            f"{source}: {choice.parameter} is zero in every file. Choose another with "
            f"{spelt('parameter')}."
        )
    cut = Cut(angles_deg, to_db(values), source, frequency_hz=frequency_hz, notes=tuple(notes))
    # The name's other numbers are fixed angles, as in phi90_theta-30.
    stem = re.sub(r"(?i)(?<![a-z])(az|el)m(?=\d)", r"\1-", paths[0].stem)
    fixed = {word.lower(): number_of(text) for word, text in _FIXED.findall(stem)}
    if re.search(r"\bel(ev|evation)? *(m|n|p|minus|neg|plus|pos)? *0", around):
        return replace(cut, along="elevation", other_deg=fixed.get("az", 0.0))
    is_phi = re.search(r"\bphi *[a-z]{0,5} *0", around)
    return replace(
        cut, other_deg=fixed.get("el", 0.0), phi_deg=None if is_phi else fixed.get("phi")
    )


def _angles_in_names(paths: list[Path], source: str) -> tuple[FloatArray, str]:
    """The one number that differs between the names, and the words around it, with 0 for it."""
    names = [split_at_numbers(path.stem) for path in paths]
    ((usual, _),) = Counter(map(_wording, names)).most_common(1)
    for path, name in zip(paths, names, strict=True):
        if len(name) == 1 or _wording(name) != usual:
            raise InputError(
                f"{path}: is not named like the other files, with an angle. Leave it out. {_RENAME}"
            )
    varying = varying_places(names)
    if len(varying) != 1:
        raise InputError(
            f"{source}: {len(varying)} numbers differ between the names, so it is not plain which "
            f"is the angle. Choose one cut's files with a wildcard. {_RENAME}"
        )
    befores = [name[varying[0] - 1] for name in names]
    follows_word = any(re.search(r"[^\W_]-$", "0" * (varying[0] > 1) + b) for b in befores)
    if follows_word and all(before.endswith("-") for before in befores):
        # Where every name has the hyphen, as in az-0 and az-90, it joins words.
        befores = [before[:-1] for before in befores]
    signs = [-1 if _MINUS.search(before) else 1 for before in befores]
    numbers = np.array(signs) * [number_of(name[varying[0]]) for name in names]
    around = f"{befores[0]}0{names[0][varying[0] + 1]}"
    return numbers, re.sub(r"[\W_]", " ", around.replace("°", "deg")).lower()


def _wording(name: list[str]) -> tuple[str, ...]:
    """A name without its numbers and their signs."""
    return tuple(_SIGN.sub("", words).lower() for words in name[::2])
