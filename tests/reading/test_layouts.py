import numpy as np
import pandas as pd
import pytest
from helpers import awkward_studies, counts
from hypothesis import given
from pandas.testing import assert_frame_equal

import agecr
from agecr import AgecrWarning, DataError, Histories


def wide(**columns):
    keywords = columns.pop("keywords", {})
    return Histories.from_wide(pd.DataFrame(columns), **keywords)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wide(ch=["11", "00"]), "all zeros: row 1"),
        (lambda: wide(ch=["110", "011", "01"]), "unequal length.*row 2"),
        (lambda: wide(id=["a", "b", " a"], ch=["11", "01", "10"]), "Duplicate ids: row 0.*row 2"),
        (lambda: wide(ch=["1", "1"]), "1 occasion.*at least two"),
        (lambda: wide(ch=[]), "empty"),
        (lambda: wide(ch=["1.1", "111"]), "not sampled"),
        (lambda: wide(ch=["1A1", "111"]), "sites=True"),
        (lambda: wide(ch=["121", "111"]), "after its loss"),
        (lambda: wide(ch=["1.1E+15", "111"]), "scientific notation"),
        (lambda: wide(ch=[1.1e15, 111.0]), "scientific notation"),
        (lambda: wide(ch=[11, 1001]), "leading zeros"),
        (lambda: wide(ch=["011", "110"], keywords={"occasions": range(4)}), "length of occasions"),
        (lambda: wide(ch=["11"], freq=[1e12]), "limit"),
        (lambda: wide(ch=["11"], freq=[1.5]), "whole number"),
        (lambda: wide(ch=["11"], age=[-1]), "negative"),
        (lambda: wide(ch=["11"], age=["J"]), "age_classes"),
        (lambda: wide(ch=["11"], birth=[2005]), "before its birth"),
        (lambda: wide(y2001=[1], y2002=[1], age=[1998]), "years old"),
        (lambda: wide(ch=["11", "11"], age=["2+", "3+"]), "top_age=2"),
        (lambda: wide(ch=["11"], age=["1+"], keywords={"min_age": 2}), "below min_age"),
        (lambda: wide(ch=["11"], id=[1], tag=[2]), "'id' and 'tag'"),
        (lambda: wide(ch=["11"], keywords={"age": "years"}), "no free column 'years'"),
        (lambda: wide(ch=["11"], keywords={"minage": 2}), "Did you mean 'min_age'"),
        (lambda: wide(ch=["11"], keywords={"occasions": [2002, 2001]}), "increase"),
        (lambda: wide(ch=["11"], keywords={"occasions": range(10**12)}), "limit"),
        (lambda: wide(ch=["11"], keywords={"occasions": [2011, 20120]}), "20120"),
        (lambda: wide(ch=["11"], keywords={"occasion_covariates": {"x": [1]}}), "each of the 2"),
        (lambda: wide(ch=["11"], keywords={"varying_covariates": {"x": [[1]]}}), "shape"),
        (lambda: wide(y98=[1], y99=[1], y00=[1]), "out of order"),
        (lambda: wide(y2001=[1], y2002=[1], keywords={"occasions": [2002, 2003]}), "agree"),
        (lambda: wide(a1=[1], a2=[1], b1=[1], b2=[0]), "history="),
        (lambda: wide(c1=[1, 0, 1], c2=[1, 1, None]), "missing capture mark: row 2"),
        (lambda: Histories.from_matrix([[1, 1], [1]]), "unequal length"),
        (lambda: Histories.from_matrix([[1, 1], [1, np.nan]]), "missing"),
        (lambda: Histories.from_matrix([[1, 1], [1, 0.5]]), "needs 0, 1 or 2"),
        (lambda: Histories.from_matrix([[1, 1]], age=[1, 2]), "'age' needs one value"),
    ],
)
def test_errors_name_their_cause(make, message):
    with pytest.raises(DataError, match=message):
        make()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wide(ch=["10", "01"]), "no recaptures"),
        (lambda: wide(ch=["11", "01"], age=[1, 99]), "code for unknown"),
        (lambda: wide(ch=["11", "01"], dead=[0, 1]), "lost='dead'"),
        (lambda: wide(ch=["11", "01"], age=[1, None]), "juvenile/adult.*top_age"),
        (lambda: wide(ch=["11", "01"], age=[5, 9]), "near min_age.*min_age=5"),
        (lambda: wide(ch=["11", "01"], id=["a", "A"]), "differ only in case"),
        (lambda: wide(ch=["11", "01"], id=["a", ""]), "blank id"),
        (lambda: wide(ch=["11"] * 3, mass=["1", "2", "3g"]), "mostly numbers"),
        (lambda: wide(ch=["11"] * 2, mass=[1, -999]), "code for missing"),
        (lambda: wide(y2001=[1], y2OO2=[1], y2003=[1]), "looks like an occasion"),
        (lambda: wide(ch=["11"], age=[1], keywords={"occasions": [1, 1.5]}), "whole numbers"),
    ],
)
def test_doubts_are_warned_of_and_kept(make, message):
    with pytest.warns(AgecrWarning, match=message) as caught:
        histories = make()
    assert str(caught[0].message) in histories.notices
    assert caught[0].filename == __file__


def test_short_numeric_histories_are_padded_only_to_known_occasions():
    with pytest.warns(AgecrWarning, match="Padded 1"):
        histories = wide(ch=[11, 1101], keywords={"occasions": range(4)})
    assert histories.to_wide()["ch"].tolist() == ["0011", "1101"]


def test_occasion_columns_are_placed_by_their_labels():
    histories = wide(Y2004=[1, 0], y2001=[1, 1], keywords={"occasions": range(2001, 2005)})
    assert histories.to_wide()["ch"].tolist() == ["1001", "1000"]
    assert wide(**{"2012": [1], "2014": [1]}).occasions == (2012, 2014)


def test_a_named_index_is_a_column():
    frame = pd.DataFrame({"ch": ["11", "01"]}, index=pd.Index(["x", "y"], name="tag"))
    assert Histories.from_wide(frame).to_wide()["id"].tolist() == ["x", "y"]


def test_birth_years_and_ages_agree():
    by_age, by_birth = (
        wide(y2001=[0, 1], y2002=[1, 1], age=[3, 1]),
        wide(y2001=[0, 1], y2002=[1, 1], birth=[1999, 2000]),
    )
    assert_frame_equal(agecr.expand(by_age), agecr.expand(by_birth))


def test_covariates_are_matched_by_label():
    tables = [
        pd.DataFrame({"temp": [2, 9, 1]}, index=[2002, 2000, 2001]),
        pd.DataFrame({"occasion": ["2002", "2001"], "temp": [2, 1]}),
        {"temp": {2002: 2, 2001: 1}},
    ]
    effort = pd.DataFrame({2002: [4, 2], 2001: [3, 1]}, index=["b", "a"])
    for table in tables:
        keywords = {"occasion_covariates": table, "varying_covariates": {"effort": effort}}
        rows = agecr.expand(
            wide(id=["a", "b"], y2001=[1, 1], y2002=[1, 1], age=[1, 1], keywords=keywords)
        )
        assert rows[["temp", "effort"]].values.tolist() == [[1, 1], [1, 3]]


def test_histories_hold_copies():
    captures, age, mass = (
        np.array([[1, 1], [0, 1]]),
        np.array([1.0, 2.0]),
        pd.DataFrame({"mass": [1.5, 2.5]}),
    )
    effort = np.full((2, 2), 0.5)
    histories = Histories.from_matrix(
        captures, age=age, covariates=mass, varying_covariates={"effort": effort}
    )
    before = agecr.expand(histories)
    captures[:], age[:], mass.iloc[:], effort[:] = 0, 9, 9.0, 9
    exported = histories.to_wide()
    exported.loc[:, "mass"] = 0.0
    assert_frame_equal(agecr.expand(histories), before)
    with pytest.raises(AttributeError):
        histories.n_animals = 3


def test_summary_and_m_array_by_hand():
    histories = counts({"110": 2, "101": 3, "111": 1, "020": 4, "011": 5})
    assert histories.summary().values.tolist() == [
        [6, 0, 6, 6, 6, 0],
        [12, 3, 9, 8, 6, 3],
        [9, 9, 0, 9, 0, 0],
    ]
    assert histories.m_array().values.tolist() == [[6, 3, 3, 0], [8, 0, 6, 2]]


def test_subset(bears):
    frame = bears.to_wide()
    mask = (frame["sex"] == "F") & (frame["age"] > 3)
    assert (
        bears.subset("sex == 'F' and age > 3").n_animals
        == bears.subset(mask).n_animals
        == mask.sum()
    )
    for bad, message in [
        ("colour == 1", "columns are"),
        ("age < 0", "no animals"),
        ([True], "True or False"),
    ]:
        with pytest.raises(DataError, match=message):
            bears.subset(bad)


@given(awkward_studies())
def test_every_export_reads_back(tmp_path_factory, study):
    histories = Histories.from_matrix(**study)
    path = tmp_path_factory.mktemp("inp") / "study.inp"
    histories.to_inp(path, group="sex")
    rows = agecr.expand(histories)
    assert_frame_equal(agecr.expand(agecr.read(path)), rows, check_like=True)

    keywords = {key: study[key] for key in ("occasions", "min_age", "top_age")}
    for again in (
        Histories.from_wide(histories.to_wide(), **keywords),
        Histories.from_long(histories.to_long(), **keywords),
    ):
        assert_frame_equal(again.summary(), histories.summary())
        totals = [
            each.groupby(["occasion", "captured", "sex"], observed=True)["count"].sum()
            for each in (agecr.expand(again), rows)
        ]
        assert totals[0].to_dict() == totals[1].to_dict()
