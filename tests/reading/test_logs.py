import pandas as pd
import pytest

import agecr
from agecr import AgecrWarning, DataError, Histories


def log(rows, columns="id year", **keywords):
    return Histories.from_long(pd.DataFrame(rows, columns=columns.split()), **keywords)


def test_repeats_are_merged_and_tags_trimmed():
    histories = log([("a", 2001), (" a ", 2001), ("a", 2003), ("b", 2003)])
    assert histories.to_wide().values.tolist() == [["a", "11"], ["b", "01"]]
    assert "Merged 1 repeat capture" in str(histories)


def test_blank_tags_are_reported():
    with pytest.warns(
        AgecrWarning, match="Left out 1 row with neither a tag nor an occasion: row 0"
    ):
        histories = log([(None, None), ("a", 2001), ("a", 2002)])
    assert histories.n_animals == 1


def test_frequencies_in_a_log_are_questioned():
    with pytest.warns(AgecrWarning, match="each row of a log is one capture"):
        assert log([("a", 2001, 5), ("a", 2002, 5)], "id year freq").n_animals == 1


def test_age_on_a_later_capture_is_used():
    assert log([("a", 2001, None), ("a", 2004, 5)], "id year age").to_wide()["age"].tolist() == [2]


def test_an_open_class_on_a_later_capture_proves_only_what_it_can():
    rows = [("a", 2002, None), ("a", 2003, "3+"), ("b", 2001, "1")]
    histories = log(rows, "id year age")
    assert agecr.expand(histories)["occasion"].tolist() == [2001, 2002]
    assert agecr.expand(Histories.from_long(histories.to_long())).equals(agecr.expand(histories))
    with pytest.warns(AgecrWarning, match="to_long"):
        histories.to_wide()


def test_the_earliest_exact_age_settles_disagreement():
    with pytest.warns(AgecrWarning, match="disagree.*animal a.*earliest"):
        histories = log([("a", 2003, 9), ("a", 2001, 1)], "id year age")
    assert histories.to_wide()["age"].tolist() == [1]


@pytest.mark.parametrize(
    ("rows", "columns", "keywords", "message"),
    [
        ([("a", 2001, None), ("a", 2005, 1)], "id year age", {}, "before its birth.*animal a"),
        ([("a", 2001, "yes"), ("a", 2002, "no")], "id year lost", {}, "after its loss.*animal a"),
        ([("a", 2011), ("a", 2012), ("b", 20120)], "id year", {}, "row 2 .animal b: '20120'"),
        ([("a", 2011), ("a", 2012), ("b", "2O12")], "id year", {}, "unlike the others"),
        ([("a", 2011), ("a", 2015)], "id year", {"occasions": [2011, 2012]}, "not in occasions"),
        ([("a", 2011), ("a", None)], "id year", {}, "blank: row 1"),
        ([("a", "spring"), ("a", "autumn")], "id season", {}, "List them in order"),
        ([("a", 2011, 1), ("a", 2012, 0)], "id year captured", {}, "says otherwise"),
        ([("9.85121E+14", 2011), ("a", 2012)], "id year", {}, "rounded"),
        ([("a", "01/02/2011"), ("a", "03/04/2012")], "id date", {}, "ambiguous.*dayfirst"),
        ([("a", "13/02/2011"), ("a", "03/14/2012")], "id date", {}, "ambiguous"),
        ([("a", "2011-02-30"), ("a", "2012-02-01")], "id date", {}, "needs a date: row 0"),
        ([("a", 15061), ("a", 15500)], "id date", {}, "needs a date"),
        (
            [("a", "2011-02-03"), ("a", "2020-02-01")],
            "id date",
            {"breaks": ["2011-01-01", "2012-01-01", "2013-01-01"]},
            "outside the breaks",
        ),
        ([(i, i) for i in range(6000)], "id occasion", {"times": range(6000)}, "limit"),
    ],
)
def test_errors(rows, columns, keywords, message):
    with pytest.raises(DataError, match=message):
        log(rows, columns, **keywords)


def test_covariates_of_the_animal_the_occasion_and_the_capture():
    rows = [
        ("a", 2001, "U", 30, 5),
        ("a", 2002, "F", 35, 7),
        ("b", 2001, "M", 31, 5),
        ("b", 2002, None, 31, 7),
        ("c", 2002, "U", 29, 7),
    ]
    histories = log([(*row, row[1] - 2000) for row in rows], "id year sex weight temp age")
    assert histories.to_wide()["sex"].tolist() == ["F", "M", "U"]
    assert set(agecr.expand(histories)["temp"]) == {5}
    assert histories.to_long()["weight"].tolist() == [30, 35, 31, 31, 29]
    assert "weight" not in agecr.expand(histories)
    with pytest.raises(agecr.ModelError, match="'weight' changes between"):
        agecr.fit("weight", histories)


@pytest.mark.parametrize(
    ("days", "keywords"),
    [
        (["2011-11-02", "2012-03-04", "2012-11-05"], {}),
        (["2011/11/2 10:30", "20120304", "2012-11-05T08:00:00"], {}),
        (["02/11/2011", "04/03/2012", "05/11/2012"], {"dayfirst": True}),
        (["11/2/11", "3/4/12", "11/5/12"], {"dayfirst": False}),
        (["22.11.2011", "04.03.2012", "05.11.2012"], {}),
        (["2 Nov 2011", "March 4, 2012", "05-Nov-12"], {}),
        (pd.to_datetime(["2011-11-02", "2012-03-04", "2012-11-05"]), {}),
    ],
)
def test_dates_are_grouped(days, keywords):
    rows = list(zip("abc", days, strict=True))

    def caught(**grouping):
        return log(rows, "id date", **keywords, **grouping).summary()["n"].to_dict()

    assert caught() == {2011: 1, 2012: 2}
    assert caught(season_start=7) == {2011: 2, 2012: 1}
    assert caught(breaks=["2011-06-01", "2012-06-01", "2013-06-01"]) == {
        "2011-06-01": 2,
        "2012-06-01": 1,
    }


def test_yearly_breaks_are_whole_years_apart():
    rows = [("a", "2011-07-01", 1), ("b", "2012-07-01", 2), ("c", "2013-07-01", 2)]
    histories = log(rows, "id date age", breaks=[f"{year}-06-01" for year in range(2011, 2015)])
    assert agecr.expand(histories)["age"].tolist() == [1, 1]
