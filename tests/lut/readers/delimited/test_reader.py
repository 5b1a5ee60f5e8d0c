import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from beamhil.lut.core.errors import InputError
from beamhil.lut.readers.delimited.blocks import parse_blocks
from beamhil.lut.readers.delimited.cells import number
from beamhil.lut.readers.delimited.reader import parse_table

SEEDED = settings(max_examples=150, deadline=None, derandomize=True, database=None)


@pytest.mark.parametrize(
    ("text", "titles"),
    [
        ("a,b\n1,-2.5\n2,3\n3,4", ["a", "b"]),
        ("1,-2.5\n2,3\n3,4", ["", ""]),
        ("sep=;\na;b\n1;-2,5\n2;3\n3;4", ["a", "b"]),
        ('"a","b"\n"1","-2,5"\n"2","3"\n"3","4"', ["a", "b"]),
        ("1,0 -2,5\n2,0 3,0\n3,0 4,0", ["", ""]),
        ('"Unit 7\nRange 2, 2024\n\na,b,,\n1,-2.5,,\n,,,\n2,3,,\n\n3,4,,\nEnd', ["a", "b"]),
        ("# a b\n1 -2.5\n# 9 9\n2\t3\n  3   4e0", ["a", "b"]),
        ("a\tb\ndeg\tdB\n1\t−2.5\n2\t+3\n3\t.4D1", ["a deg", "b dB"]),
        ("a (deg) b (dB)\n------\n1 -2.5\n2 3\n3 4", ["a (deg)", "b (dB)"]),
        ("Scan angle   Total gain\n1 -2.5\n2 3\n3 4", ["Scan angle", "Total gain"]),
        ("| a | b |\n|---|---|\n| 1 | -2.5 |\n| 2 | 3 |\n| 3 | 4 |", ["a", "b"]),
        ("a,b\n1°,-2.5 dB\n2°,3 dB\n3°,4 dB", ["a (°)", "b (db)"]),
        ("a,b\n1,-2.5\na,b\n2,3\n3,4\nMean,1.5", ["a", "b"]),
        ("3,2\na,b\n1,-2.5\n2,3\n3,4", ["a", "b"]),
        ("Angle,2.4\n1,-2.5\n2,3\n3,4", ["Angle", "2.4"]),
        ("5 GHz,b\n1,-2.5\n2,3\n3,4", ["5 GHz", "b"]),
        ("Dipole\n1,-2.5\n2,3\n3,4", ["", ""]),
    ],
)
def test_one_table_saved_in_many_ways(text, titles):
    table = parse_table(text, "f")
    assert [column.title for column in table.columns] == titles
    assert [column.values.tolist() for column in table.columns] == [[1, 2, 3], [-2.5, 3, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n2,x\n3,4\n4,5", "line 3 has 'x'"),
        ("a,b\nl,2\n2,3\n3,4", "line 2 has 'l'"),
        ("a,b\n1,2\n2,3\n3,4x", "line 4 has '4x'"),
        ("a,b\n1,2\n2,3\n3,4\nSecond cut\n1,2\n2,3", "line 5 has 'Second cut'"),
        ("a,b\n1,-2,5\n2,3,5\n3,4,5", "line 2 has more numbers.*decimal commas"),
        ("a,b\n1,2\n2,3,5\n3,4", "line 3 has more numbers"),
        ("a,b,c\n(2),1,1\n(1),1,1\n0,1,1\n1,1,1\n2,1,1", "line 3 has '\\(1"),
        ("a,b\n(2),1\n(1),1\n0,1\n1,1\n2,1", "line 3 has '\\(1"),
        ("% a,b\nabout 0,1\n1,1\n2,1\n3,1", "line 2 has 'about"),
        ("a,b,c\nabout 0,1,H\n1,1,H\n2,1,H\n3,1,H", "line 2 has 'about"),
        ("", "no rows"),
    ],
)
def test_a_damaged_row_is_never_skipped(text, message):
    with pytest.raises(InputError, match=message):
        parse_table(text, "f")


def test_blanks_and_names_keep_their_rows():
    table = parse_table('name,a,b\n#1,#DIV/0!,2\n#1,1,2\n"x\ny",2,n/a\n%,3,4\n', "f")
    assert table.columns[0].values.tolist() == ["#1", "#1", "x\ny", "%"]
    np.testing.assert_equal(table.columns[1].values, [np.nan, 1, 2, 3])
    assert table.lines.tolist() == [2, 3, 5, 6]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("10,300,000", 10.3e6),
        ("1.234,5", 1234.5),
        ("1\u00a0234", 1234),
        ("1,234", 1.234),
        ("10,5 GHz", 10.5e9),
        ("1.2.3", None),
    ],
)
def test_grouped_digits(cell, value):
    assert number(cell) == value


@SEEDED
@given(
    st.lists(st.tuples(*[st.floats(-1e12, 1e12)] * 3), min_size=1, max_size=8),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    st.sampled_from(["", "A title\n\n", "# made on 2024-01-02, by hand\n"]),
)
def test_numbers_come_back_exactly(rows, marks, preamble):
    separator, decimal = marks
    lines = [["a", "b", "c"], *([repr(v).replace(".", decimal) for v in row] for row in rows)]
    table = parse_table(preamble + "\n".join(map(separator.join, lines)), "f")
    assert [column.title for column in table.columns] == ["a", "b", "c"]
    assert list(zip(*(column.values for column in table.columns), strict=True)) == rows


@SEEDED
@given(st.lists(st.sampled_from([*'12.,,;\t \n\n"#-a|', "1,2\n", "3 4\n", "a,b\n"]), max_size=40))
def test_any_text_gives_a_table_or_a_message(pieces):
    try:
        table = parse_table("".join(pieces), "f")
    except InputError as error:
        assert str(error).startswith("f: ")
    else:
        assert {len(column.values) for column in table.columns} == {len(table.lines)}


def test_names_that_look_like_numbers_stay_text():
    table = parse_table("name,a,b\n01,1,2\n'-2,1,2\nspare,1,2\n", "f")
    assert table.columns[0].values.tolist() == ["01", "-2", "spare"]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ('a,b\n0.5,"2,532"\n1,"280"', [2532, 280]),
        ('a,b\n1,"2,532"\n2,280\n3,281\n4,282', [2532, 280, 281, 282]),
        ('a,b\n1,"2,532"\n2,"1,002,532"', [2532, 1002532]),
        ('a,b\n1,"2,532"\n2,"2,532.5"', [2532, 2532.5]),
        ("a;b\n1;2.532\n2;280\n3;281\n4;282", [2532, 280, 281, 282]),
        ("a;b\n0,5;2.532\n1;280", [2532, 280]),
        ("a;b\n0,5;2,532\n1;280\n2;281\n3;282", [2532, 280, 281, 282]),
        ("a;b\n0,5;2,532\n1;280", [2.532, 280]),
        ("a;b\n1;2,532\n2;3,125", [2.532, 3.125]),
        ("a;b (dB)\n0.5;2,532\n1;3,125", [2.532, 3.125]),
        ("a;b\n0.5;2,532\n1;0,125", [2.532, 0.125]),
        ("a b\n0.5 2.532\n1 280\n2 281\n3 282", [2.532, 280, 281, 282]),
    ],
)
def test_one_group_of_thousands_goes_by_the_rest_of_the_table(text, values):
    assert parse_table(text, "f").columns[1].values.tolist() == values


@settings(SEEDED, max_examples=40)
@given(
    st.lists(st.lists(st.floats(-99, 99), min_size=3, max_size=3), min_size=2, max_size=4),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(["Frequency: {} GHz", "# freq = {}e9", "{} GHz", "\nFreq (MHz) {}000\n"]),
    st.booleans(),
)
def test_blocks_keep_their_numbers_and_lines(blocks, separator, heading, titled_again):
    text = "A title\n"
    for k, block in enumerate(blocks):
        text += heading.format(k + 1) + "\n" + f"angle{separator}level\n" * (titled_again or not k)
        text += "".join(f"{angle}{separator}{level!r}\n" for angle, level in enumerate(block))
    table = parse_blocks(text, "f")
    assert {column.title: column.values.tolist() for column in table.columns} == {
        "angle": [0, 1, 2] * len(blocks),
        "level": np.ravel(blocks).tolist(),
        "frequency_hz": np.repeat(np.arange(1, len(blocks) + 1) * 1e9, 3).tolist(),
    }
    assert [text.split("\n")[line - 1][0] for line in table.lines] == [*"012"] * len(blocks)
