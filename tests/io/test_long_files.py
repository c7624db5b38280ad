"""A long file is split all at once, to the same cells and messages as a short one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agecr
from agecr import limits
from agecr.io import delimited
from agecr.io.regular import regular_columns
from agecr.reading import values
from agecr.reading.fields import capture_codes

LOG = (
    "Bears\n\ntag,date,age,site,mass,note\n007,2001-05-14,1,Río,1.5,\n"
    '"A 1234567890123",2001-06-01,,"x, y",2,\n'
    f'007,2002-05-14,2, Río ,1.5,{"long " * 20}\n,,,,,\n7,2002-07-01,3+,"",,\n'
)
WIDE = "id;ch;freq;mass\na;0110;2;1,5\nb;1012;1;2,25\nc;1100;3;\n"


def outcome(path, **keywords):
    try:
        histories = agecr.read(path, **keywords)
    except agecr.DataError as error:
        return str(error)
    return str(histories), histories.to_long().to_csv(), list(map(str, histories.to_wide().dtypes))


@settings(max_examples=150)
@given(
    st.sampled_from(
        [
            (LOG, {}),
            (LOG, {"where": {"age": [2, "3+", None]}}),
            (WIDE, {}),
            (WIDE[16:], {"header": False}),
        ]
    ),
    st.lists(
        st.tuples(st.integers(0, 300), st.integers(0, 3), st.text('01,;"\n é.', max_size=2)),
        max_size=2,
    ),
)
def test_every_shortcut_gives_what_the_plain_way_does(tmp_path_factory, sample, edits):
    text, keywords = sample
    for start, length, new in edits:
        text = text[: start % len(text)] + new + text[start % len(text) + length :]
    path = tmp_path_factory.mktemp("csv") / "study.csv"
    path.write_bytes(text.encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "LONG_FILE", 0)
        fast = outcome(path, **keywords)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(capture_codes, "_regular", lambda *_: None)
        patch.setattr(values, "with_points", lambda x: np.array([*map(values.number, x)], float))
        assert outcome(path, **keywords) == fast


def test_ordinary_files_take_the_shortcut_and_ragged_ones_do_not():
    columns = regular_columns(LOG, ",", 3, 6)
    assert list(columns[0]) == ["007", "A 1234567890123", "007", "", "7"]
    assert list(columns[3]) == ["Río", "x, y", "Río ", "", ""]
    for body in ("1\n2,3\n", "1,2,3,4\n5,6\n", '1,"2\n",3\n', '1,2"x",3\n'):
        assert regular_columns("a,b,c\n" + body, ",", 1, 3) is None


@given(st.lists(st.lists(st.integers(-1, 3), min_size=3, max_size=3), min_size=1, max_size=3))
def test_a_matrix_of_integers_reads_as_one_of_floats(rows):
    def read(kind):
        try:
            return agecr.Histories.from_matrix(np.array(rows, dtype=kind)).to_wide().to_csv()
        except agecr.DataError as error:
            return str(error).replace(".0'", "'")

    assert read(int) == read(float)


def test_rows_of_a_long_file_keep_their_numbers(write):
    rows = [f"a{i},011" for i in range(3000)]
    rows[2500] = "b,000"
    with pytest.raises(agecr.DataError, match=r"row 2502 \(animal b\)"):
        agecr.read(write("\n".join(["id,ch", *rows])))


def test_too_little_memory_is_said_plainly(write, monkeypatch):
    path = write("ch" + ",x" * 3999 + "\n" + "11\n" * 4000)
    monkeypatch.setattr(limits, "_free_memory", lambda: 2e8)
    with pytest.raises(agecr.DataError, match="not enough memory for reading.*0.2 GB are free"):
        agecr.read(path, header=False)

    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(capture_codes, "from_strings", exhausted)
    with pytest.raises(agecr.DataError, match=r"not enough memory for read\(\)"):
        agecr.read(write("ch\n11\n"))
