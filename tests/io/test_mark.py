from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_read_or_refused
from hypothesis import given, settings
from hypothesis import strategies as st

import agecr
from agecr import DataError
from agecr.histories.read import records_of

SAMPLE = (
    "/* a; title\n over lines */\n/* 1 */ 0110 2 0 1.5;\n"
    "1010 /* within */ -1 3\n 2.5 ; 1100 0 1 -0.5;\n"
)
FORMAT_1 = Path(__file__).with_name("format_1.inp")
FORMAT_3 = FORMAT_1.with_name("format_3.inp")
FORMAT_2 = FORMAT_1.with_name("format_2.inp")


def test_comments_groups_losses_and_covariates(write):
    table = agecr.read(write(SAMPLE, "a.inp"), groups=["m", "f"], covariates=["mass"]).to_wide()
    assert table[["ch", "freq", "group", "mass"]].values.tolist() == [
        ["0110", 2, "m", 1.5],
        ["1020", 1, "m", 2.5],
        ["1010", 3, "f", 2.5],
        ["1100", 1, "f", -0.5],
    ]


def test_a_covariate_named_age_is_the_age(write):
    assert "2 aged exactly" in str(
        agecr.read(write("011 1 1;\n110 1 4;", "a.inp"), covariates=["age"])
    )


def test_a_dot_for_every_animal_is_an_occasion_not_sampled(write):
    assert agecr.expand(agecr.read(write("1.01 1;\n1.11 1;", "a.inp")))["occasion"].tolist() == [
        3,
        3,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("011 1 4;\n110 1 2;", "groups=.*covariates="),
        ("011 1;\n110 1\n101 1;\n111 1;", "Row 2.*semicolon"),
        ("011 1;\n110 1", "Row 2.*semicolon"),
        ("011 1; /* open\n110 1;", "Row 1.*not closed"),
        ("011 1;\n1.0 1;", "not sampled.*row 2"),
        ("A0B 1;", "sites=True"),
        ("102 1;", "sites=True"),
        ("101000 9; 100100 4; 001011 3; 000010 8;", "live-dead"),
        ("011 1e12;", "limit"),
        ("011 x;", "needs a number: row 1"),
        ("/* a 011 1;\n/* b */ 110 1;", "Row 1.*not closed"),
        ("Nest Survival Group=1;\n/* 1 */ 1 9 9 0 1;", "nest survival file"),
        ("/* ducks */\nrecovery matrix group=1;\n10 13;\n58;\n231 649;", "recovery matrix file"),
        ("/* nothing */", "empty"),
        ("/* agecr format 4 {} */ 11 1;", "Upgrade"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(DataError, match=message):
        agecr.read(write(text, "a.inp"))


def test_format_1_opens_whole():
    """The file was written by version 0.1.0, and must never be written again."""
    histories = agecr.read(FORMAT_1)
    assert histories.occasions == ("early", "mid", "late")
    assert histories.to_wide().astype(object).fillna("").values.tolist() == [
        ["007", "101", "2", 3, "a", "x */ ;", 1.5, True],
        ["Åsa */", "012", "3+", 1, "b", "", "", False],
        ["c", "111", "", 2, "a", "y", -2.0, True],
    ]
    rows = agecr.expand(histories).query("id == '007'")
    assert rows[["age", "trend", "temp", "effort"]].values.tolist() == [[3, 1, 1.5, 2]]
    assert "min_age 2" in str(histories)


def test_format_2_opens_whole(tmp_path):
    """The file must never be written again."""
    histories = agecr.read(FORMAT_2)
    assert histories.to_wide().astype(object).fillna("").values.tolist() == [
        ["007", "1001", "2", 3, "east */", 1.5],
        ["b", "0102", "3+", 1, "west", ""],
        ["pup", "0011", "0", 2, "west", -2.0],
    ]
    assert "east */ on 2011, 2013, 2015; west on 2012, 2015" in str(histories)
    rows = agecr.expand(histories).query("captured == 0")
    assert rows[["id", "occasion", "temp", "effort"]].values.tolist() == [["007", 2013, 2.5, 3]]
    histories.to_inp(tmp_path / "again.inp", group="plot")
    assert (tmp_path / "again.inp").read_text().split() == FORMAT_2.read_text().split()


def test_format_3_opens_whole(tmp_path):
    """The file must never be written again."""
    histories = agecr.read(FORMAT_3)
    assert histories.sites == ("north", "south */")
    assert histories.to_wide().astype(object).fillna("").values.tolist() == [
        ["007", "A0B0", False, "1", "F"],
        ["b", "B?00", False, "", "M"],
        ["c", "0AAB", True, "3+", "F"],
    ]
    assert histories.carcasses.astype(object).fillna("").values.tolist() == [
        ["007", True, 2013, 2015, "3+", 1, "F"],
        ["b", True, 2012, 2013, "2", 1, "M"],
        ["(carcass 1)", False, 2015, "", "3+", 4, "M"],
        ["K9", False, 2011, 2012, "", 1, ""],
    ]
    assert records_of(histories).sites.visited.tolist() == [[1, 1, 1, 0], [1, 1, 1, 1]]
    histories.to_inp(tmp_path / "again.inp")
    assert (tmp_path / "again.inp").read_text().split() == FORMAT_3.read_text().split()


FOUR = "/* from data/*.xls */\n110 5 6 7 8;\n011 4 3 2 1;\n"
FACTORS = {"sex": ["M", "M", "F", "F"], "site": ["a", "b", "a", "b"]}


@pytest.mark.parametrize("groups", [FACTORS, pd.DataFrame(FACTORS)])
def test_groups_of_two_factors(write, groups):
    table = agecr.read(write(FOUR, "a.inp"), groups=groups).to_wide().query("ch == '110'")
    assert table[["sex", "site", "freq"]].values.tolist() == [
        ["M", "a", 5],
        ["M", "b", 6],
        ["F", "a", 7],
        ["F", "b", 8],
    ]


def test_no_way_of_giving_groups_drops_animals_in_silence(write):
    path = write(FOUR, "a.inp")
    for groups in (np.int64(4), np.array(list("abcd")), pd.Series(list("abcd"))):
        assert agecr.read(path, groups=groups).n_animals == 36
    with pytest.warns(agecr.AgecrWarning, match="list every group"):
        agecr.read(path, groups=["M", "F"])
    for groups in (
        set("abcd"),
        2.5,
        0,
        {"sex": ["M", "F"], "site": ["a"]},
        {"sex": FACTORS["sex"]},
    ):
        with pytest.raises(DataError, match="groups="):
            agecr.read(path, groups=groups)


def test_wide_long_and_inp_give_one_fit(tmp_path):
    sex = {"sex": lambda rng, size: rng.choice(["F", "M"], size)}
    histories, _ = agecr.simulate(300, losses=0.1, covariates=sex, seed=0)
    histories.to_wide().to_csv(tmp_path / "wide.csv", index=False)
    histories.to_long().sample(frac=1, random_state=0).to_csv(tmp_path / "long.csv", index=False)
    histories.to_inp(tmp_path / "mark.inp")
    fits = {path.name: agecr.fit("sex + age", path) for path in tmp_path.iterdir()}
    for model in fits.values():
        pd.testing.assert_frame_equal(
            model.abundance(), agecr.fit("sex + age", histories).abundance()
        )
    assert agecr.compare(fits).table["delta"].max() < 1e-8


def test_to_inp_never_replaces_the_source(write):
    path = write("011 1;", "a.inp")
    with pytest.raises(DataError, match="came from"):
        agecr.read(path).to_inp(path)
    assert path.read_text() == "011 1;"


@settings(max_examples=300)
@given(
    st.sampled_from(
        [
            SAMPLE,
            "011 1;\n110 -2;\n",
            FORMAT_1.read_text(),
            FORMAT_2.read_text(),
            FORMAT_3.read_text(),
        ]
    ),
    st.lists(
        st.tuples(
            st.integers(0, 1500),
            st.integers(0, 8),
            st.text('019;/*\n .-e"[{,²', max_size=3) | st.sampled_from(["null", "[]", "1e999"]),
        ),
        max_size=3,
    ),
)
def test_damaged_text_raises_only_data_errors(tmp_path_factory, text, edits):
    for start, length, new in edits:
        at = start % (len(text) + 1)
        text = text[:at] + new + text[at + length :]
    assert_read_or_refused(tmp_path_factory.mktemp("inp") / "study.inp", text)


def test_only_what_has_no_name_is_asked_for(write):
    path = write("110 3 0 1.5;\n011 0 2 2.5;\n", "study.inp")
    assert "name them with groups= and covariates=." in agecr.read(path).notices[0]
    assert "name them with covariates=." in agecr.read(path, groups=["a", "b"]).notices[0]
    assert "name them" not in agecr.read(path, groups=["a", "b"], covariates=["mass"]).notices[0]


@pytest.mark.parametrize("name", ["a.inp", "a.txt"])
def test_group_labels(write, name):
    path = write("glabel(1)=Adult males;\nGLABEL (2) = Females;\n11 3 1;\n01 0 2;\n", name)
    sizes = agecr.read(path).to_wide().groupby("group", observed=True)["freq"].sum()
    assert sizes.to_dict() == {"Adult males": 3, "Females": 3}
    assert set(agecr.read(path, groups=["M", "F"]).to_wide()["group"]) == {"M", "F"}


def test_group_labels_with_a_gap(write):
    path = write("glabel(2)=Females;\n11 3 1;\n01 0 2;\n", "a.inp")
    with pytest.raises(agecr.DataError, match="glabel.*groups="):
        agecr.read(path)
    assert agecr.read(path, groups=["M", "F"]).n_animals == 6


def test_lines_keep_to_the_limit_of_mark(tmp_path):
    table = pd.DataFrame({"ch": ["11", "01"]} | {f"x, {i}": [i / 7, 1 / 3] for i in range(40)})
    histories = agecr.Histories.from_wide(table)
    histories.to_inp(tmp_path / "a.inp")
    assert max(map(len, (tmp_path / "a.inp").read_text().splitlines())) <= 240
    assert agecr.read(tmp_path / "a.inp").to_wide().equals(histories.to_wide())
    with pytest.warns(agecr.AgecrWarning, match="240 characters"):
        agecr.Histories.from_matrix([[1] * 241] * 2).to_inp(tmp_path / "b.inp")
