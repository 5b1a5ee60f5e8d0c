import numpy as np
import pytest
import skrf
from hypothesis import given, settings, strategies as st

from beamhil import InputError, read_states
from beamhil.lut.readers.formats import read_table
from beamhil.lut.readers.networks import parameter_at, read_networks, read_parameter
from support import shared_data
from support.imports import offers
from support.network_files import SWEPT, pair, write_citi, write_keysight, write_mdif

SEEDED = settings(max_examples=20, deadline=None, derandomize=True, database=None)
SEEDS, FORMS = st.integers(0, 2**32), st.sampled_from(["RI", "MA", "DB"])
NAMES = st.lists(st.sampled_from(["S11", "S21", "S12", "S43"]), min_size=1, unique=True)
HZ = [5.7e9, 5.8e9, 5.9e9]
S21 = 10 ** (-3 / 20) * np.exp(1j * np.pi / 4)


def random_values(seed, names, shape):
    rng = np.random.default_rng(seed)
    return {name: rng.normal(size=(*shape, 2)) @ [1, 1j] for name in names}


@pytest.mark.parametrize("name", SWEPT)
@SEEDED
@given(SEEDS, FORMS, NAMES, st.lists(st.integers(1, 3), max_size=2), st.integers(1, 9))
def test_a_sweep_comes_back_as_written(tmp_path_factory, name, seed, form, names, counts, wrap):
    variables = {f"v{k}": [2.5 * n - 1 for n in range(count)] for k, count in enumerate(counts)}
    truth = random_values(seed, names, (*counts, 3))
    more = {"wrap": wrap} if name == "a.mdf" else {}
    path = SWEPT[name](tmp_path_factory.getbasetemp() / name, variables, HZ, truth, form, **more)
    columns = {column.title: column.values for column in read_table(path).columns}
    grids = np.meshgrid(*variables.values(), HZ, indexing="ij")
    for title, grid in zip([*variables, "frequency_hz"], grids, strict=True):
        assert columns[title] == pytest.approx(grid.ravel())
    for own, values in truth.items():
        size, phase_rad = (
            10 ** (columns[f"{own} (dB)"] / 20),
            np.radians(columns[f"{own} phase (deg)"]),
        )
        assert size * np.exp(1j * phase_rad) == pytest.approx(values.ravel())


@SEEDED
@given(SEEDS, FORMS, NAMES, st.integers(1, 3), st.booleans())
def test_an_analysers_csv_comes_back(tmp_path_factory, seed, form, names, points, resaved):
    truth = random_values(seed, names, (points,))
    path = write_keysight(tmp_path_factory.getbasetemp() / "a.csv", HZ[:points], truth, form)
    if resaved:
        text = path.read_text("ascii").translate(str.maketrans(",.", ";,"))
        path.write_text(text.replace("_DATA", "_DATA;;").replace("END", "END;;"), "ascii")
    for name, values in truth.items():
        assert parameter_at(path, HZ[:points], name) == pytest.approx(values)


@SEEDED
@given(SEEDS, FORMS, st.permutations(range(4)), st.permutations(range(3)), st.booleans())
def test_touchstone_in_any_order(tmp_path_factory, seed, form, options, rows, has_commas):
    truth = random_values(seed, ["S11", "S21", "S12", "S22"], (3,))
    lines = ["# " + " ".join(["MHz", "S", form, "R 50.0"][k] for k in options)]
    for k in rows:
        lines.append(
            " ".join([str(HZ[k] / 1e6), *(" ".join(pair(v[k], form)) for v in truth.values())])
        )
    path = tmp_path_factory.getbasetemp() / "a.s2p"
    text = "\n".join([*lines, "5700 1.5 0.3 20 0.2 ! noise"])
    path.write_text(text.replace(".", ",") if has_commas else text, "ascii")
    for name in ("S21", "S12"):
        assert parameter_at(path, HZ, name) == pytest.approx(truth[name])


@pytest.mark.parametrize("name", [*SWEPT, "a.csv"])
@SEEDED
@given(st.floats(0, 1))
def test_a_file_that_is_cut_short_gives_no_wrong_value(tmp_path_factory, name, share):
    truth, path = random_values(0, ["S11", "S21"], (3,)), tmp_path_factory.getbasetemp() / name
    SWEPT[name](path, {}, HZ, truth) if name in SWEPT else write_keysight(path, HZ, truth)
    text = path.read_text("ascii").rstrip()
    path.write_text(text[: int(share * (len(text) - 1))], "ascii")
    with pytest.raises(InputError):
        read_parameter(path)


@pytest.mark.parametrize("name", ["test_2p_gmdif.mdf", "test_2p_citi.cti"])
def test_real_files_give_their_reference_values_and_scikit_rfs(name):
    path = shared_data(f"formats/{name}")
    states = read_states(path, 710e6).states
    assert [s.value for s in states] == [7e-16, 8e-16, 9e-16, 1e-15]
    assert [s.gain_db for s in states] == pytest.approx(
        [-70.109, -68.949, -67.926, -67.011], abs=6e-4
    )
    assert [s.phase_deg for s in states] == pytest.approx(
        [89.982, 89.980, 89.977, 89.974], abs=6e-4
    )
    theirs = (skrf.io.Mdif if name.endswith("mdf") else skrf.io.Citi)(str(path)).networks
    for own, other in zip(read_networks([path]), theirs, strict=True):
        assert own.matrices()[0] == pytest.approx(other.f)
        assert own.matrices()[1] == pytest.approx(other.s)


ROW = "0.1 0 0.707945784 45 0.01 0 0.1 0"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.s2p", "# GHz DB\n5.8 -20 0 -3 45 -40 0 -20 0"),
        ("a.s2p", f"#\n5.8 {ROW}"),
        ("a.s2p", "# GHz S DB R50\n5.8,-20,0,-3,45,-40,0,-20,0"),
        ("a.s2p", "# GHz S DB R 50\n5,8;-20;0;−3,0;45;-40;0;-20;0"),
        (
            "a.mdf",
            f"BEGIN ACDATA\n# AC ( GHZ S MA R 50 FC 1 0 )\n%F S11 S21 S12 S22\n5.8 {ROW}\nEND",
        ),
        (
            "a.mdf",
            "BEGIN B\n%freq(real) s21_db(real) s21_deg(real) nf_db(real)\n5.8e9 -3 45 7\nEND",
        ),
        (
            "a.txt",
            "BEGIN ACDATA\n# GHz S DB\n% F n21x n21y\n5.8 -3 45\nEND\n"
            "BEGIN NDATA\n% F nfmin\n1 2\nEND",
        ),
        (
            "a.d1",
            "CITIFILE A.01.00\n#NA VERSION 1\nNAME DATA\nVAR FREQ MAG 3\nDATA S[2,1] DBANGLE\n"
            "SEG_LIST_BEGIN\nSEG 5.6e9 5.8e9 3\nSEG_LIST_END\nBEGIN\n0,0\n0,0\n-3,45\nEND",
        ),
        (
            "a.csv",
            "BEGIN CH1_DATA\nFreq(Hz),S11(DB),S11(DEG)\n1e9,0,0\nEND\n\n"
            "BEGIN CH2_DATA\nFreq(Hz),S21 Log Mag(dB),S21 Phase(°)\n5.8e9,-3,45\nEND",
        ),
    ],
)
def test_other_ways_to_write_one_value(tmp_path, name, text):
    (tmp_path / name).write_text(text, encoding="utf-8")
    assert read_states(tmp_path / name, 5.8e9).values[0] == pytest.approx([S21], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.s2p", "# GHz\n5.8 -20 0 -3 45 -3 45 -20 0", "Put DB or RI"),
        ("a.s2p", f"# Saved by hand\n5.8 {ROW}", "start comments with `!`"),
        ("a.s2p", f"#\n5.8 {ROW}\n5.8 {ROW.replace('45', '90')}", "more than once at 5.8 GHz"),
        ("a.csv", "BEGIN CH1_DATA\nFreq(Hz),S21(DB)\n5.8e9,-3\nEND", "no phase of S21"),
        ("a.mdf", "BEGIN A\n% F n21x n21y\n5.8 -3 45\nEND", "Add an option line"),
        ("a.mdf", f"BEGIN A\n# GHz\n5.8 {ROW}\nEND", "has no titles"),
        ("a.mdf", "BEGIN A\n% freq(real) S[2,1](complex)\n5,8 0,5 0,5\nEND", "decimal points"),
        ("a.mdf", "BEGIN A\n# GHz Z RI\n% F n21x n21y\n5.8 1 1\nEND", "no S-parameters"),
        (
            "a.cti",
            "CITIFILE A.01.00\nNAME FORMATTED\nVAR FREQ MAG 1\nDATA S[2,1] RI\nVAR_LIST_BEGIN\n"
            "5.8e9\nVAR_LIST_END\nBEGIN\n-3,0\nEND",
            "as the screen showed it",
        ),
        ("a.cti", "CITIFILE A.01.00\nSEG_LIST_BEGIN\nSEG 1 2 1e12\nSEG_LIST_END", "limit"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        read_states(tmp_path / name, 5.8e9)


def test_other_ports_than_1_and_2(tmp_path):
    path = write_keysight(tmp_path / "a.csv", [1e9], {"S33": [0.1], "S34": [0.2], "S43": [S21]})
    with pytest.warns(UserWarning, match="their S43 was read"):
        part = read_states(path, 1e9)
    assert (part.parameter, part.values[0, 0]) == ("S43", pytest.approx(S21))
    with pytest.raises(InputError, match="no S21") as refusal:
        read_parameter(path)
    assert read_parameter(path, **offers(refusal)[0])[1] == pytest.approx([S21])


def test_frequency_need_not_be_the_inner_sweep(tmp_path):
    rows = "% state(real) S[2,1](complex)\n0 1 0\n1 0 1\nEND\n"
    path = tmp_path / "a.mdf"
    path.write_text("".join(f"VAR freq = {k} GHz\nBEGIN A\n{rows}" for k in (1, 2)), "ascii")
    assert read_states(path, 2e9).values[0] == pytest.approx([1, 1j])
    values = np.array([[1, 1j, -1], [1, -1j, -1]])
    path = write_citi(tmp_path / "a.cti", {"freq": [1e9, 2e9]}, [0, 1, 2], {"S21": values})
    path.write_text(path.read_text("ascii").replace("FREQ", "state"), "ascii")
    assert read_states(path, [1e9, 2e9]).values == pytest.approx(values)


def test_a_variable_with_a_unit_has_it_in_its_title(tmp_path):
    path = write_mdif(tmp_path / "a.mdf", {"x": ["1mm", "2 mm"]}, [1e9], {"S21": np.ones((2, 1))})
    column = read_table(path).columns[0]
    assert (column.title, column.values.tolist()) == ("x (mm)", [1, 2])
