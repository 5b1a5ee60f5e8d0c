"""The calibration files of Analog Devices' CN0566 scripts. They are pickles, so they stay shut.

In pyadi-iio (`adi/cn0566.py` and `examples/phaser/phaser_functions.py`) each holds a list:

- `gcal`: the weakest element's voltage over each one's own, all read at full gain.
- `pcal`: the degrees to add to each element's phase setting.
- `ccal`: the dB to add to the Pluto's two receivers. `gcal` is measured with the whole dB of that
  applied, and elements 1 to 4 are on the second receiver. beamhil gives both the same gain, so
  the sheet takes `ccal` into its gains.
"""

from collections.abc import Sequence
from pathlib import Path

from beamhil.lut.core.errors import InputError

_WITHOUT = {"gain": "[1] * 8", "phase": "[0] * 8", "channel": "[0, 0]"}
"""What pyadi-iio takes where a file is absent."""


def is_pickle(path: Path) -> bool:
    return path.suffix.lower() in (".pkl", ".pickle")


def refuse_pickles(paths: Sequence[Path]) -> None:
    """If there are any, raise with the line of Python that makes a sheet of them."""
    pickles = [path for path in paths if is_pickle(path)]
    if not pickles:
        return
    files = {}
    for kind in _WITHOUT:
        usual = pickles[0].with_name(f"{kind}_cal_val.pkl")
        given = [path for path in pickles if kind in path.name.lower()]
        if given or usual.exists():
            files[kind] = given[0] if given else usual
    absent = [f"{kind}_cal_val.pkl" for kind in _WITHOUT if kind not in files]
    if not files.keys() & {"gain", "phase"}:
        files = {kind: pickles[0].with_name(f"{kind}_cal_val.pkl") for kind in ("gain", "phase")}
        absent = ["channel_cal_val.pkl"]
    lists = ", ".join(
        f"pickle.loads(pathlib.Path({str(files[kind])!a}).read_bytes())" if kind in files else other
        for kind, other in _WITHOUT.items()
    )
    sheet = pickles[0].with_name("adi_cal.csv")
    without = f", without {' or '.join(absent)}" * bool(absent)
    raise InputError(
        f"{pickles[0]}: is a pickle, which can run any code as it is opened, so beamhil opens "
        "none. If it is your own, from ADI's CN0566 scripts, this line of Python writes a sheet of "
        f"corrections to give in its place{without}:\n"
        f"import pathlib, pickle; g, p, c = {lists}; sheet = open({str(sheet)!a}, 'x'); "
        "print('channel,gcal,pcal', *map('{},{},{}'.format, range(1, len(g) + 1), "
        "[x * 10 ** (k // 1 / 20) for x, k in zip(g, [c[1]] * 4 + [c[0]] * len(g))], p), "
        "sep=chr(10), file=sheet); sheet.close()"
    )
