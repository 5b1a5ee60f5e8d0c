"""Which column of a sheet is taken for what, and in which unit."""

import numpy as np
import pytest

from beamhil.lut.core.errors import InputError
from beamhil.lut.readers.transmission_sheet import read_sheet
from support.imports import offers

TRUTH = np.array([1, 0.5j, -2, -0.1j])
LINEAR, DEG = abs(TRUTH), np.array([0, 90, 180, -90])
DB, RAD = 20 * np.log10(LINEAR), np.radians(DEG)
N, ZEROS, SHUFFLED = np.arange(4), np.zeros(4), np.array([2, 0, 3, 1])
NAMES = [f"Ch{n}" for n in N]


@pytest.fixture
def read(tmp_path):
    def call(header, *columns, footer="", channels=4, **choices):
        rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
        (tmp_path / "s.csv").write_text("\n".join([header, *rows, footer]), encoding="utf-8")
        return read_sheet(tmp_path / "s.csv", [1e9], channels, **choices)

    return call


def is_truth(found, truth=TRUTH):
    return found.values[0] == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize(
    "sheet",
    [
        ("ch,Input power (dBm),Phase shift (deg),S21 (dB),S21 (deg)", N, N - 9, ZEROS, DB, DEG),
        ("ch,Input power,Phase shift,S21 dB,S21 angle", N, ZEROS - 10, ZEROS, DB, DEG),
        ("ch,Gain (dB),Phase (deg),S21 (dB),S21 (deg)", N, ZEROS, ZEROS, DB, DEG),
        ("ch,Power (dBm),Phase shift (deg),dB,deg", N, ZEROS - 10, ZEROS, DB, DEG),
        ("ch,Atten (dB),Phase shift (deg),Re,Im", N, ZEROS, ZEROS, TRUTH.real, TRUTH.imag),
        ("ch,S11 (dB),S11 (deg),S21 (dB),S21 (deg)", N, N - 20, 20 * N, DB, DEG),
    ],
)
def test_settings_do_not_beat_the_readings(read, sheet):
    assert is_truth(read(*sheet))


def test_a_level_is_no_gain_where_the_drive_differs(read):
    header = "ch,Input power (dBm),Output power (dBm),Phase (deg)"
    assert is_truth(read(header, N, ZEROS, DB, DEG))
    with pytest.raises(InputError, match="output over the input"):
        read(header, N, N, DB + N, DEG)


@pytest.mark.parametrize("words", ["before correction", "w/o correction", "correction off"])
def test_values_before_correction_are_responses(read, words):
    found = read(f"ch,Gain {words} (dB),Phase {words} (deg)", N, DB, DEG)
    assert is_truth(found)
    assert found.sense is None


@pytest.mark.parametrize("words", ["after correction", "with correction", "post-cal", "corrected"])
def test_values_after_correction_are_neither(read, words):
    after = f"Gain {words} (dB),Phase {words} (deg)"
    assert is_truth(read(f"ch,{after},gain_db,phase_deg", N, N / 9, N, DB, DEG))
    with pytest.raises(InputError, match="left over"):
        read(f"ch,{after}", N, N / 9, N)


@pytest.mark.parametrize(
    "sheet",
    [
        ("ch,Gain correction (dB),Phase correction (deg),Gain (dB),Phase (deg)", DB, DEG),
        ("ch,Gain offset (dB),Phase offset (deg),Meas gain (dB),Meas phase (deg)", DB, DEG),
        ("ch,Gain weight (dB),Phase weight (deg),Re,Im", TRUTH.real, TRUTH.imag),
    ],
)
def test_the_users_choice_picks_the_columns(read, sheet):
    for sense, truth in ((None, TRUTH), ("responses", TRUTH), ("corrections", 1 / TRUTH)):
        assert is_truth(read(sheet[0], N, -DB, -DEG, *sheet[1:], sense=sense), truth)


def test_the_two_kinds_are_never_mixed(read):
    for sense in ("responses", "corrections"):
        with pytest.raises(InputError, match="one not"):
            read("ch,Gain (dB),Phase correction (deg)", N, DB, -DEG, sense=sense)
    sheet = "ch,Gain (dB),Phase (deg),Phase correction (deg)", N, DB, DEG, -DEG
    with pytest.raises(InputError, match="no gain among its corrections") as refusal:
        read(*sheet, sense="corrections")
    assert is_truth(read(*sheet, sense=offers(refusal)[0]["values"]))


def test_an_unknown_word_is_not_dropped_from_a_correction(read):
    sheet = "ch,Gain sans correction (dB),Phase (deg) sans correction", N, DB, DEG
    with pytest.raises(InputError, match="'sans'") as refusal:
        read(*sheet)
    with pytest.raises(InputError, match="what the channels do, or what to apply"):
        read(*sheet, **offers(refusal)[0])
    assert is_truth(read(*sheet, **offers(refusal)[0], sense="responses"))


@pytest.mark.parametrize(
    ("titles", "other"),
    [("Freq,Lane", ZEROS + 1), ("Index,Channel", N), ("Serial,Lane", N + 1), ("Tx,Rx", ZEROS + 1)],
)
def test_the_channels_column_is_found(read, titles, other):
    assert is_truth(read(f"{titles},gain_db,phase_deg", other, SHUFFLED, *_shuffled()))


def _shuffled():
    return DB[SHUFFLED], DEG[SHUFFLED]


def test_a_row_counter_does_not_beat_the_channel(read):
    header = "No.,Module,gain_db,phase_deg"
    assert is_truth(read(header, N + 1, N + 1, DB, DEG))
    with pytest.raises(InputError, match=r"'No\.', 'Module'") as refusal:
        read(header, N + 1, SHUFFLED + 1, *_shuffled())
    assert is_truth(read(header, N + 1, SHUFFLED + 1, *_shuffled(), **offers(refusal)[0]))


@pytest.mark.parametrize(
    "sheet",
    [
        ("ch,gain_db,phase (mrad)", N, DB, 1000 * RAD),
        ("ch,gain,phase\n,dB,mrad", N, DB, 1000 * RAD),
        ("ch,loss,phase,T\n,dB,mrad,°C", N, 20 - DB, 1000 * RAD, N + 25),
        ("ch,Amplitude (%),phase_deg", N, 100 * LINEAR, DEG),
        ("ch,Vpp,phase_deg", N, 10 * LINEAR, DEG),
        ("ch,Level (mVrms),phase_deg", N, 10 * LINEAR, DEG),
        ("ch,Temp deg C,gain_db,angle", N, N + 25, DB, DEG),
        ("ch,Temp (F),gain_db,phase_deg", N, N + 70, DB, DEG),
        ("ch,gain_db,phase_deg,Delay (ps)", N, DB, DEG, 7 * N),
    ],
)
def test_units_are_converted(read, sheet):
    found = read(*sheet).values[0]
    assert found / abs(found[0]) == pytest.approx(TRUTH, abs=1e-6)


@pytest.mark.parametrize(
    "titles",
    [
        *(f"gain_db,phase ({unit})" for unit in ("LSB", "ps", "%", "mdeg", "0.1 deg", "π rad")),
        *(f"gain ({unit}),phase_deg" for unit in ("LSB", "Np", "mdB", "0.1 dB")),
        "gain_db,Delay (ps)",
        "gain,phase\n,dB,LSB",
    ],
)
def test_other_units_are_refused_with_no_way_round(read, titles):
    with pytest.raises(InputError, match="Convert it") as refusal:
        read(f"ch,{titles}", N, DB, DEG)
    assert not offers(refusal)


def test_a_row_of_units_does_not_hide_a_loss(read):
    sheet = "ch,loss,phase,load\n,dB,deg,ohm", N, 20 - DB, DEG, ZEROS + 50
    with pytest.raises(InputError, match="'loss' above the titles") as refusal:
        read(*sheet)
    assert is_truth(read(*sheet, **offers(refusal)[0]), TRUTH / 10)


@pytest.mark.parametrize("channels", [N, NAMES])
def test_summary_rows_are_left_out(read, channels):
    footer = "Mean,-5,45\nStd dev,11,116\nPk-pk,26,270"
    assert is_truth(read("ch,gain_db,phase_deg", channels, DB, DEG, footer=footer))


@pytest.mark.parametrize(
    "titles",
    ["ch{0}_gain_db,ch{0}_phase_deg", "RX{0} (dB),RX{0} (deg)", "Gain {0} (dB),phase{0}_deg"],
)
def test_columns_for_each_channel(read, titles):
    header = ",".join(["Freq (GHz)", *(titles.format(n + 1) for n in SHUFFLED)])
    columns = [[own[n]] * 2 for n in SHUFFLED for own in (DB, DEG)]
    assert is_truth(read(header, [1, 2], *columns))


def test_codes_need_what_they_set(read):
    with pytest.raises(InputError, match="has phase codes, and no phases"):
        read("gain_code,phase_code,gain_db,phase_deg", N // 2, N % 2, DB, [""] * 4, channels=None)
    assert is_truth(read("gain_code,phase_code,gain_db", N, ZEROS, DB, channels=None), LINEAR)


def test_a_parts_advice_names_its_codes(read):
    sheet = "a,b,gain,phase", N // 2, N % 2, DB, DEG
    with pytest.raises(InputError, match="gain code or a phase code") as refusal:
        read(*sheet, channels=None)
    found = read(*sheet, channels=None, **offers(refusal)[0])
    assert is_truth(found)
    assert found.keys["gain_code"].tolist() == [0, 0, 1, 1]


def under(remark, is_turned):
    columns = [["ch", *N], ["gain_db", *DB], ["phase_deg", *DEG]]
    return remark, *(zip(*columns, strict=True) if is_turned else columns)


@pytest.mark.parametrize("is_turned", [False, True])
@pytest.mark.parametrize(
    ("remark", "cause"),
    [
        ("Cal at 2.4 GHz", "is for 2.4 GHz"),
        ("Frequency (GHz),2.4", "is for 2.4 GHz"),
        ("# freq_hz=2.4e9", "is for 2.4 GHz"),
        ("Test frequency: 2400 MHz, LO 900 MHz", "is for 2.4 GHz"),
        ("After calibration", "no correction applied"),
        ("Calibration coefficients", "speaks of corrections"),
    ],
)
def test_the_text_above_the_table_is_heeded(read, remark, cause, is_turned):
    with pytest.raises(InputError, match=cause):
        read(*under(remark, is_turned))


@pytest.mark.parametrize("is_turned", [False, True])
@pytest.mark.parametrize(
    "remark", ["IF bandwidth: 1 kHz", "LO: 3 GHz", "0.5-2 GHz", "f = 1000 MHz; PNA 26.5 GHz"]
)
def test_other_frequencies_above_the_table_do_no_harm(read, remark, is_turned):
    assert is_truth(read(*under(remark, is_turned)))


def test_attenuations_may_be_what_to_apply(read):
    sheet = "ch,Atten (dB),Phase shift (deg)", N, DB + 20, -DEG
    with pytest.raises(InputError, match='`values="corrections"`'):
        read(*sheet)
    assert is_truth(read(*sheet, sense="corrections"), 0.1 / TRUTH)


def test_registers_are_not_decibels_and_degrees(read):
    with pytest.raises(InputError, match="may be the board's codes"):
        read("Channel,Gain,Phase", N, [40, 44, 38, 50], [3, 61, 17, 30])


def test_a_title_on_two_lines_leaves_the_numbering_open(read):
    assert read("Element,Gain,Phase\nNo.,dB,deg", N, DB, DEG).by_element is None


@pytest.mark.parametrize(
    "titles",
    [
        '"dB(S(2,1)) []","ang_deg(S(2,1)) [deg]"',
        "Amplitude imbalance (dB),Phase imbalance (deg)",
        "ΔGain (dB),ΔPhase (deg)",
        "RSSI (dBm),Phase (deg)",
    ],
)
def test_titles_of_solvers_and_data_sheets(read, titles):
    assert is_truth(read(f"Channel,{titles}", N, DB, DEG))


def test_untitled_real_and_imaginary_parts_are_offered(read):
    with pytest.raises(InputError) as refusal:
        read("", TRUTH.real, TRUTH.imag)
    assert is_truth(read("", TRUTH.real, TRUTH.imag, **offers(refusal)[1]))
