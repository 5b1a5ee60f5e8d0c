import numpy as np
import pytest

from beamhil.lut.core.errors import InputError
from beamhil.lut.readers.delimited import workbook
from beamhil.lut.readers.transmission_sheet import read_sheet

EXPECTED = np.array([1, 0.5j, -2, -0.1j])
DB = ["0", "-6.0206", "6.0206", "-20"]
DEG = ["0", "90", "180", "-90"]
LINEAR, RAD = ["1", "0.5", "2", "0.1"], ["0", "1.570796", "3.141593", "-1.570796"]
FROM_0, FROM_1, NAMES = list("0123"), list("1234"), ["Ch1", "ch 2", "CH3", "Ch4"]


def rows(header, *columns, separator=","):
    return "\n".join([header, *map(separator.join, zip(*columns, strict=True))]).strip()


@pytest.fixture
def read(tmp_path):
    def call(text, hz=(1e9,), channels=4, **choices):
        (tmp_path / "s.csv").write_text(text, encoding="utf-8")
        return read_sheet(tmp_path / "s.csv", hz, channels, **choices)

    return call


@pytest.mark.parametrize(
    "text",
    [
        rows("channel,gain_db,phase_deg", FROM_0, DB, DEG),
        rows("Phase (°),Element,Gain [dB]", DEG[::-1], FROM_1[::-1], DB[::-1]),
        "\ufeff" + rows("Kanal;Gain;Phase", NAMES, DB, DEG, separator=";").replace(".", ","),
        rows("ch\tmagnitude\tphase (rad)", FROM_1, LINEAR, RAD, separator="\t"),
        rows("port,power_mw,angle", FROM_1, ["1", "0.25", "4", "0.01"], DEG),
        rows(
            "rx,loss dB,phase lag deg",
            FROM_1,
            ["0", "6.0206", "-6.0206", "20"],
            ["0", "270", "180", "90"],
        ),
        rows("name,Re(S21),Im(S21)", NAMES, ["1", "0", "-2", "0"], ["0", "0.5", "0", "-0.1"]),
        rows("#,S21 (dB),S21 (deg),phase std", FROM_1, DB, DEG, LINEAR),
        rows(",channel,gain_db,phase_deg", FROM_0, FROM_1, DB, DEG),
        rows("", FROM_1, DB, DEG, separator=" "),
        rows("", DB, DEG),
        rows("name, gain dB, phase", [f"Ch {n}" for n in FROM_1], DB, DEG, separator=", "),
        rows("gain_db,phase_deg", DB, DEG),
        rows("name,gain_db,phase_deg", NAMES, DB, DEG) + "\nMean,-5,45",
        "\n".join(map(",".join, [["", *NAMES], ["Gain (dB)", *DB], ["Phase (deg)", *DEG]])),
        "\n".join(map(" ".join, [FROM_1[::-1], ["gain", *DB[::-1]], ["phase", *DEG[::-1]]])),
        "\n".join(map(",".join, [DB, DEG])),
        rows("freq,ch,gain_db,phase_deg", ["1000"] * 4, FROM_0, DB, DEG),
    ],
)
def test_a_sheet_as_people_save_it(read, text):
    found = read(text)
    assert found.values[0] == pytest.approx(EXPECTED, abs=1e-5)
    assert found.sense is None


@pytest.mark.parametrize(
    ("text", "problem", "columns"),
    [
        (
            rows("ch,gain,phase", FROM_0, LINEAR, DEG),
            "dB or voltage ratios",
            "ch,gain_linear,phase",
        ),
        (rows("ch,gain,phase", FROM_0, DB, RAD), "degrees or radians", "ch,gain,phase_rad"),
        (rows("", FROM_0, DEG, DB), "look like phases", "channel,phase_deg,gain_db"),
        (rows("ch,gain,x", FROM_0, DB, DEG), "titled as the phase", "ch,gain,phase"),
        (rows("ch,gain a,gain b,phase", FROM_0, DEG, DB, DEG), "several", "ch,skip,gain,phase"),
    ],
)
def test_two_readings_are_never_chosen_between_in_silence(read, text, problem, columns):
    with pytest.raises(InputError, match=f"{problem}.*`columns="):
        read(text)
    assert read(text, columns=columns).values[0] == pytest.approx(EXPECTED, abs=1e-5)


def test_what_was_taken_is_stated(read):
    notes = " ".join(read(rows("", DB, DEG)).notes)
    assert all(word in notes for word in ("no titles", "as dB", "as degrees", "in its order"))


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (rows("ch,gain_db,phase_deg", list("0113"), DB, DEG), "line 4: has channel 1 a second"),
        (rows("ch,gain_db,phase_deg", FROM_0, DB, ["0", "", "1", "2"]), "line 3 has no number"),
        (rows("ch,gain_db,phase_deg", FROM_0, DB, ["0", "inf", "1", "2"]), "line 3 has no number"),
        (rows("ch,gain_db,phase_deg", ["A1", "A2", "B1", "B2"], DB, DEG), "no order"),
        (rows("ch,gain_db,phase_correction", FROM_0, DB, DEG), "one not"),
        (rows("ch,GHz,gain_db,phase_deg", FROM_0, ["2"] * 4, DB, DEG), "2 GHz, not at 1 GHz"),
        (rows("ch,gain_db,phase_deg", FROM_0, DB, [""] * 4), "titled as the phase"),
        ("", "channel,gain_db,phase_deg"),
    ],
)
def test_mistakes_are_named(read, text, problem):
    with pytest.raises(InputError, match=problem):
        read(text)


def test_responses_beside_corrections(read):
    text = rows("ch,gain,phase,gain correction dB,phase correction", FROM_0, DB, DEG, FROM_0, DEG)
    assert read(text).values[0] == pytest.approx(EXPECTED, abs=1e-5)
    chosen = read(text, sense="corrections")
    assert 20 * np.log10(abs(chosen.values[0])) == pytest.approx([0, 1, 2, 3])
    assert chosen.sense == "corrections"


def test_a_long_cable_does_not_spoil_the_interpolation(read):
    def sheet(delays_ns):
        lines = [
            f"{ghz},{n},0,{(10 * n - 360 * ghz * delay + 180) % 360 - 180}"
            for ghz in (0.9, 1.1)
            for n, delay in enumerate(delays_ns)
        ]
        return "\n".join(["GHz,ch,gain_db,phase_deg", *lines])

    # The channels turn by 173° to 194° between the points.
    delays_ns = np.array([2.4, 2.5, 2.6, 2.7])
    found = read(sheet(delays_ns)).values[0]
    expected = np.exp(1j * np.radians(10 * np.arange(4) - 360 * delays_ns))
    assert found / found[0] == pytest.approx(expected / expected[0])
    assert abs(found) == pytest.approx(1)
    with pytest.raises(InputError, match="too far"):
        read(sheet([0, 0, 0, 2]))


def test_a_sheet_past_the_size_limit_is_not_read(tmp_path):
    with (tmp_path / "s.csv").open("wb") as file:
        file.truncate(workbook.MAX_SHEET_BYTES + 1)
    with pytest.raises(InputError, match="more than the limit"):
        read_sheet(tmp_path / "s.csv", [1e9], 4)
