"""Touchstone files of a part's states."""

import numpy as np


def write_states(folder, states):
    """One file per label. A state is its S21, or a pair of them at 1 and 2 GHz."""
    folder.mkdir(exist_ok=True)
    for label, s21 in states.items():
        rows = [
            f"{ghz} 0 0 {value.real} {value.imag} 0 0 0 0\n"
            for ghz, value in zip((1, 2), np.broadcast_to(s21, 2).astype(complex), strict=True)
        ]
        (folder / f"{label}.s2p").write_text("# GHz S RI R 50\n" + "".join(rows), encoding="ascii")
    return folder
