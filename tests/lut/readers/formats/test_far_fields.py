import re
import tracemalloc
from functools import partial

import numpy as np
import pytest

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import from_db
from beamhil.lut.readers.formats import read_table
from support import cli, cli_json, shared_data
from support.far_fields import huygens, write_set
from support.solver_files import ffe_block, write_cut, write_ffe, write_ffe_blocks, write_ffs

REFLECTOR = "formats/example_GRASP_10-0-1_spherical_polar_linear_farfield.cut"
ELEMENT = "formats/center_element_rhcp_excited.cut"
SMALL = {"theta_deg": np.arange(0, 91, 30), "phi_deg": np.array([0, 180])}


def plain(frequency_hz, theta, phi):
    return huygens(theta, phi)


def write_ffd(path, field, frequencies_hz, theta_deg, phi_deg):
    theta, phi = ((axis[0], axis[-1], len(axis)) for axis in (theta_deg, phi_deg))
    write_set(path.parent, [(0, 0, 0)], lambda n, *at: field(*at), frequencies_hz, theta, phi)
    return path.with_name("e_1.ffd")


WRITERS = {"a.ffe": write_ffe, "a.ffs": write_ffs, "a.ffd": write_ffd} | {
    f"{icomp}-{icut}.cut": partial(write_cut, icomp=icomp, icut=icut)
    for icomp in (1, 2, 3)
    for icut in (1, 2)
}


def figures(*args):
    cut = cli_json("analyze", *args)
    assert cut["basis"] == "simulated"
    return [cut[key] for key in ("peak_db", "peak_deg", "hpbw_deg", "sidelobe_db")]


@pytest.mark.parametrize("name", WRITERS)
def test_any_field_comes_back_from_any_format(tmp_path, name):
    rng = np.random.default_rng(list(WRITERS).index(name))
    for _ in range(4):
        right, left, slope = rng.normal(size=3) + 1j * rng.normal(size=3)
        frequencies_hz = np.sort(rng.choice(np.arange(1, 40), rng.integers(1, 4), False)) * 1e9

        def common(frequency_hz, theta, phi, slope=slope):
            return frequency_hz / 1e9 * np.exp(slope * np.sin(theta) * np.cos(phi - 1))

        def field(*at, along=(right + left, 1j * (left - right)), common=common):
            return [common(*at) * part / 2**0.5 for part in huygens(*at[1:], along)]

        theta_deg = rng.choice([-60, 0]) + 7.5 * np.arange(rng.integers(2, 17))
        phi_deg = rng.choice([-180, 0]) + 40.0 * np.arange(rng.integers(2, 6))
        grid = {"theta_deg": theta_deg, "phi_deg": phi_deg}
        table = read_table(WRITERS[name](tmp_path / name, field, frequencies_hz, **grid))
        own = {column.title: column.values for column in table.columns}
        sets = own.get("set", np.ones(1)).astype(int) - 1
        hz = own.get("frequency_hz", frequencies_hz[sets] + 0 * own["phi_deg"])
        places = set(zip(hz, own["theta_deg"], own["phi_deg"], strict=True))
        assert places == {(f, t, p) for f in frequencies_hz for t in theta_deg for p in phi_deg}
        assert (table.basis, len(table.lines)) == ("simulated", len(places))
        at = hz, np.radians(own["theta_deg"]), np.radians(own["phi_deg"])
        for axis, expected in zip(("theta", "phi"), field(*at), strict=True):
            found = from_db(own[f"e_{axis}_db"], own[f"e_{axis}_phase_deg"])
            np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)
        level = abs(common(*at)) * (1 + np.cos(at[1])) / 2
        total_db = own["total_dbi"] - 3 if name == "a.ffe" else own["total_db"]
        found = from_db([own["rhcp_db"], own["lhcp_db"], total_db]).real
        shares = np.array([abs(right), abs(left), np.hypot(abs(right), abs(left))])
        np.testing.assert_allclose(found, np.outer(shares, level), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "where", "expected"),
    [
        (REFLECTOR, "set=1 phi=0", (39.28, 0, 2.04, -26.65)),
        (REFLECTOR, "set=1 phi=90", (39.28, 0, 2.07, -28.68)),
        (REFLECTOR, "set=2 phi=0", (40.86, 0, 1.70, -26.68)),
        (REFLECTOR, "set=3 phi=0", (42.20, 0, 1.46, -26.73)),
        (ELEMENT, "phi=0", (11.19, -6, 45.26, -16.11)),
        (ELEMENT, "phi=90", (11.15, 6, 56.10, -8.44)),
    ],
)
def test_real_grasp_files(name, where, expected):
    options = [f"--where={choice}" for choice in where.split()]
    assert figures(shared_data(name), *options) == pytest.approx(expected, abs=6e-3)


def test_a_real_right_hand_element_is_right_handed():
    table = read_table(shared_data(ELEMENT))
    right_db, left_db = (table.column(hand, "").values[0] for hand in ("rhcp", "lhcp"))
    assert right_db == pytest.approx(20 * np.log10(abs(-3.34217 + 1.24939j)))
    assert left_db < right_db - 40


def test_fekos_blocks_are_told_apart_and_the_advice_reaches_one(tmp_path):
    def scaled(volts):
        return lambda *at: [volts * part for part in plain(*at)]

    blocks = [
        ffe_block(
            scaled(volts * f / 1e9), f, keys={"Request Name": name, "Configuration Name": "C"}
        )
        for f in (1e9, 2e9)
        for name, volts in (("Front", 10), ("Other", 100))
    ]
    command = [write_ffe_blocks(tmp_path / "a.ffe", blocks)]
    for _ in range(3):
        advice = re.search(r"as in (--\S+) (\S+)\.", cli("analyze", *command).stderr)
        command += advice.groups()
    # A Huygens source falls to half power between these two samples.
    levels_db = 20 * np.log10((1 + np.cos(np.radians([70, 60]))) / 2)
    width_deg = 2 * np.interp(-10 * np.log10(2), levels_db, [70, 60])
    assert figures(*command)[:3] == pytest.approx([23, 0, width_deg], abs=1e-3)
    assert figures(*command, "--level", "e_theta")[0] == pytest.approx(20)


def test_unnamed_blocks_are_sets_and_a_cross_section_is_no_gain(tmp_path):
    blocks = [ffe_block(plain, 1e9, kind="RCS", **SMALL)] * 2
    table = read_table(write_ffe_blocks(tmp_path / "a.txt", blocks))
    assert table.find("set").distinct().tolist() == [1, 2]
    assert table.find("total").title == "total_db"


def test_a_grasp_near_field_counts_its_radial_part(tmp_path):
    (tmp_path / "a.cut").write_text("\n0 1 2 0 1 1 3\n1 0 0 2 2 0\n0.6D+01 0 0 0 0 8\n")
    table = read_table(tmp_path / "a.cut")
    assert from_db(table.find("total").values).real == pytest.approx([3, 10])
    assert "near field" in table.notes[0]


def test_a_turned_frame_is_noted(tmp_path):
    table = read_table(write_ffs(tmp_path / "a.ffs", plain, [1e9], x="0 1 0", **SMALL))
    assert "own axes" in table.notes[-1]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("a.ffe", "Theta Samples: 4", "Theta Samples: 4000000000", "has 8 rows"),
        ("a.ffe", "#Frequency:   1", "#Frequency:   x", "no `#Frequency:`"),
        ("a.ffe", '"Theta"  "Phi"', '"U"  "V"', "spherical coordinates"),
        ("a.ffe", "  3.000000000E+01", "  NaN", "line 13, 'NaN"),
        ("a.ffs", "\n2 4\n", "\n2000000 4000000\n", "lacks some of its 8,000,000,000,000 rows"),
        ("a.ffs", "\n2 4\n", "\n1 4\n", "past the samples"),
        ("a.ffs", "Frequencies\n1", "Frequencies\n1e15", "lacks some of its frequencies"),
        ("a.ffs", "\nFarfield", "\nMultipoles", "'Multipoles' where"),
        ("a.ffs", "\n1 0 0\n", "\n0 0 1\n", "parallel"),
        ("1-1.cut", "3.0000000000E+01 4 0.000", "1E-9 4000000000 0.000", "of its 4,000,000,000"),
        ("1-1.cut", " 4 0.000", " 3 0.000", "line 6, .* does not start a cut"),
        ("1-1.cut", " 4 0.000", " 5 0.000", "line 7, 'Field data in cuts', is not 4"),
        ("1-1.cut", " 1 1 2", " 5 1 2", "ICOMP 5, which is ratios"),
        ("1-1.cut", " 1 1 2", " -3 1 2", "ICOMP -3, which is components in other axes"),
        ("1-1.cut", " 1 1 2", " 1 3 2", "neither θ nor φ"),
    ],
)
def test_damage_is_named_and_no_count_is_allocated(tmp_path, name, old, new, message):
    path = WRITERS[name](tmp_path / name, plain, [1e9], **SMALL)
    read_table(path)
    path.write_text(path.read_text("utf-8").replace(old, new, 1), "utf-8")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read_table(path)
        assert tracemalloc.get_traced_memory()[1] < 2**27
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["a.ffe", "a.ffs", "a.ffd", "3-1.cut"])
def test_no_lost_or_doubled_line_changes_a_value_in_silence(tmp_path, name):
    path = WRITERS[name](tmp_path / name, plain, [1e9], **SMALL)
    lines = path.read_text("utf-8").splitlines()

    def read():
        table = read_table(path)
        return [table.find(word).values.tolist() for word in ("theta", "phi", "total")]

    whole, refused = read(), 0
    for k in range(len(lines)):
        for changed in (lines[:k] + lines[k + 1 :], lines[: k + 1] + lines[k:]):
            path.write_text("\n".join(changed), "utf-8")
            try:
                assert read() == whole, k
            except InputError:
                refused += 1
    assert refused >= 16
