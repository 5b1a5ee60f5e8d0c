"""Keysight CSV, MDIF and CITI, written by their published layouts."""

import itertools

import numpy as np


def pair(value, form):
    value = complex(value)
    if form == "RI":
        return repr(value.real), repr(value.imag)
    size = 20 * np.log10(abs(value)) if form == "DB" else abs(value)
    return repr(float(size)), repr(float(np.angle(value, deg=True)))


def write_keysight(path, frequencies_hz, parameters, form="DB"):
    """`parameters` are by name, each with a value for each frequency."""
    parts = {"DB": ("DB", "DEG"), "MA": ("MAG", "DEG"), "RI": ("REAL", "IMAG")}[form]
    titles = ["Freq(Hz)", *(f"{name}({part})" for name in parameters for part in parts)]
    rows = [
        [f"{hz:.0f}", *(cell for own in parameters.values() for cell in pair(own[k], form))]
        for k, hz in enumerate(frequencies_hz)
    ]
    lines = ["!CSV A.01.01", "", "BEGIN CH1_DATA", *map(",".join, [titles, *rows]), "END", ""]
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(lines), encoding="ascii")
    return path


def write_mdif(path, variables, frequencies_hz, parameters, form="RI", wrap=99):
    """Each parameter has an axis for each variable, and then one for frequency."""
    lines = ["! A sweep"]
    for place in np.ndindex(*map(len, variables.values())):
        named = zip(variables.items(), place, strict=True)
        lines += [f"VAR {name}(real) = {values[k]}" for (name, values), k in named]
        lines.append("BEGIN ACDATA")
        if form == "RI":
            titles = ["freq(real)", *(f"S[{n[1]},{n[2]}](complex)" for n in parameters)]
        else:
            lines.append(f"# MHz S {form} R 50")
            titles = ["F", *(f"n{n[1:]}{part}" for n in parameters for part in "xy")]
        lines += ["% " + " ".join(titles[k : k + 4]) for k in range(0, len(titles), 4)]
        for k, hz in enumerate(frequencies_hz):
            row = [repr(float(hz if form == "RI" else hz / 1e6))]
            row += [cell for own in parameters.values() for cell in pair(own[place][k], form)]
            lines += [" ".join(row[n : n + wrap]) for n in range(0, len(row), wrap)]
        lines += ["END", ""]
    path.write_text("\n".join(lines), encoding="ascii")
    return path


def write_citi(path, variables, frequencies_hz, parameters, form="RI"):
    """As for `write_mdif`."""
    lists = variables | {"FREQ": frequencies_hz}
    name = {"RI": "RI", "MA": "MAGANGLE", "DB": "DBANGLE"}[form]
    lines = ["CITIFILE A.01.00", "NAME DATA"]
    lines += [f"VAR {own} MAG {len(values)}" for own, values in lists.items()]
    lines += [f"DATA S[{n[1]},{n[2]}] {name}" for n in parameters]
    for values in lists.values():
        lines += ["VAR_LIST_BEGIN", *map(str, values), "VAR_LIST_END"]
    for own in parameters.values():
        places = itertools.product(*(range(len(values)) for values in lists.values()))
        lines += ["BEGIN", *(",".join(pair(own[place], form)) for place in places), "END"]
    path.write_text("\n".join(lines) + "\n", encoding="ascii")
    return path


SWEPT = {"a.mdf": write_mdif, "a.cti": write_citi}
