"""The keywords of a log, alone and together."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import agecr
from agecr import DataError, Histories


def table(text):
    """Make a table from rows between bars."""
    return pd.read_csv(io.StringIO(text.replace("|", "\n")), dtype=str, skipinitialspace=True)


def log(text, **keywords):
    return Histories.from_long([table(part) for part in text.split("||")], **keywords)


def strings(histories):
    return dict(histories.to_wide()[["id", "ch"]].values)


TWO = "id,year|a,2001|a,2002|b,2002"
FATES = "id,year,fate|a,2001,ok|a,2002,D|b,2001,ok|b,2003,shot|c,2003,shot"
PAIRS = ["left", "right"]


@pytest.mark.parametrize(
    ("text", "keywords", "expected"),
    [
        (FATES, {"lost": {"fate": "d"}, "dead": {"fate": ["shot"]}}, {"a": "12", "b": "10"}),
        (FATES, {"where": {"year": range(2001, 2003)}}, {"a": "11", "b": "10"}),
        (FATES, {"where": {"Fate": {"ok", "D"}, "id": "a"}}, {"a": "11"}),
        (FATES, {"dead": {"fate": "shot"}, "occasions": [2001, 2002]}, {"a": "11", "b": "10"}),
        ("id,year,n|a,1,3|a,2,0|a,3,1|b,2,2|z,1,0", {"captured": "n"}, {"a": "101", "b": "010"}),
        ("id,year,s|a,1,seen|a,2,no|b,2,seen", {"captured": {"s": "seen"}}, {"a": "10", "b": "01"}),
        ("id,year,seen|a,1,0|a,2,1", {"captured": False}, {"a": "11"}),
        ("id,year|a,1||id,year,y|a,2,0|a,3,1", {"captured": "y"}, {"a": "101"}),
        ("id,year,dead|a,1,0|a,2,0|a,,1", {"dead": "dead"}, {"a": "11"}),
        ("id,year|a,1|a,2|x,1|X,2", {"no_tag": "X"}, {"a": "11"}),
        (
            "left,right,year|a,,1|,b,2|b,a,3|c,NA,1|d,NA,2",
            {"id": PAIRS},
            {"a": "111", "c": "100", "d": "010"},
        ),
        ("left,year|a,1||right,left,year|b,a,2||right,year|b,3", {"id": PAIRS}, {"a": "111"}),
        ("bird,yr|a,2001||tag,when|a,2002-05-01", {"id": "bird", "occasion": "when"}, {"a": "11"}),
        (
            "id,date|a,13/01/2001|a,01/02/2002||id,date|a,01/13/2003",
            {"period": "year"},
            {"a": "111"},
        ),
        ("id,date|a,41061|a,41500.5|b,2013-01-01", {}, {"a": "11", "b": "01"}),
    ],
)
def test_histories(text, keywords, expected):
    assert strings(log(text, **keywords)) == expected


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        (FATES, {"where": {"fate": "gone"}}, "never 'gone'.*'ok', 'D', 'shot'"),
        (FATES, {"where": {"fat": "ok"}}, "Did you mean 'fate'"),
        (FATES, {"where": "fate == 'ok'"}, "columns and the values"),
        (FATES, {"where": {"fate": "D", "id": "b"}}, "none meets all"),
        (FATES, {"lost": "fate"}, "lost={'fate': "),
        (FATES, {"dead": {"fate": "ok"}}, "after it was found dead: row 1"),
        (FATES, {"dead": {"fate": ["ok", "D", "shot"]}}, "No row is the capture"),
        (FATES, {"settle": {"fate": "mode"}}, "first, last, commonest, mean"),
        (FATES, {"settle": {"fate": "mean"}}, "labels such as"),
        (FATES, {"settle": {"year": "first"}}, "no free column"),
        (FATES, {"sampled": "fate"}, "settle={'fate'"),
        (FATES + "||" + TWO, {"where": {"fate": "ok"}}, "table 2 has no such column.*subset"),
        (TWO + "||id,mass|a,3", {}, "In table 2: No occasion column"),
        (TWO + "||id,year|a,", {}, "row 0 of table 2.*skip_undated"),
        ("id,date|a,13/01/2001||id,date|a,01/02/2002", {}, "ambiguous: row 0 of table 2"),
        (TWO, {"period": "day"}, "needs a date"),
        (TWO, {"period": "fortnight"}, "day, week, month, year"),
        (TWO, {"period": "day", "season_start": 3}, "two ways"),
        (TWO, {"animals": table("id,sex|a,F|a,M")}, "In animals=: An animal has several rows"),
        (TWO, {"animals": table("id,sex|A1,F")}, "No tag of the captures"),
        (TWO, {"animals": table("id,year,age|a,2000,1")}, "may not be that at the first"),
        (TWO, {"animals": "birds.csv"}, "takes a DataFrame"),
        ("tag,ring,year|a,b,1", {}, r"id=\['tag', 'ring'\]"),
    ],
)
def test_refusals(text, keywords, message):
    with pytest.raises(DataError, match=message):
        log(text, **keywords)


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        (FATES, {"lost": {"fate": "D"}}, "dead={'fate': ['shot']}"),
        (FATES, {"dead": {"fate": ["shot", "shto"]}}, "['shto'], which 'fate' never is"),
        ("id,year,sp|a,1,AA|a,2,|a,3,AA", {"where": {"sp": "AA"}}, "a cell is blank: row 1"),
        ("id,year,y|a,1,1|a,2,0|a,3,1", {"captured": "y"}, "Occasion 2 has only misses"),
        ("id,year,y|a,1,1|a,2,|b,2,1|b,1,0", {"captured": "y"}, "A blank in 'y'"),
        ("id,year,status|a,1,seen|a,2,not seen", {}, "captured={'status': ['seen']}"),
        (TWO + "||id,year|A01,2003", {}, "is in another table"),
        ("id,year|7,1|7.0,1||id,year|7.0,2", {}, "'7' on row 0 of table 1 and '7.0'"),
        (TWO, {"animals": table("id,sex|a,F")}, "no row for 1 animal: b"),
        (TWO, {"animals": table("id,year|a,2000|b,2000")}, "not counted as captures"),
        ("id,year,sex|a,1,F|a,2,M", {"animals": table("id,sex|a,F")}, "disagree with animals="),
        ("left,right,year|a,s,1|b,s,2|a,s,3", {"id": PAIRS}, "'s' ('a' and 'b' at the same time)"),
        ("left,right,year,sex|a,s,1,F|b,s,2,M", {"id": PAIRS}, "'s' ('sex' differs)"),
        ("left,right,year|a,0,1|b,0,2", {"id": PAIRS}, "no_tag=['0']"),
        (
            "id,year,band_age|a,1,2|a,2,2|a,3,2",
            {"age": "band_age", "where": {"year": [2, 3]}},
            "too young",
        ),
        ("id,date|a,2001|a,2002-09-01", {"season_start": 7}, "A year with no date"),
    ],
)
def test_doubts(heard, text, keywords, message):
    assert message in heard(log, text, **keywords)[1]


def test_a_replaced_tag_and_swapped_sides_are_not_doubted(heard):
    text = "left,right,year,sex|a,b,1,F|b,a,2,F|a,b,3,F|a,c,4,F|d,c,5,"
    histories, warned = heard(log, text, id=PAIRS)
    assert (strings(histories), warned) == ({"a": "11111"}, "")


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("first", [5, 2]), ("last", [7, 4]), ("commonest", [9, 2]), ("mean", [7.5, 3])],
)
def test_settling_goes_by_date_and_passes_over_blanks(rule, expected):
    text = (
        "id,date,mass|a,2002-06-01,9|a,2001-09-01,9|a,2001-03-01,5|a,2003-01-01,|a,2002-07-01,7"
        "|b,2002-01-01,4|b,2001-01-01,2"
    )
    assert log(text, settle={"mass": rule}).to_wide()["mass"].tolist() == expected


@pytest.mark.parametrize(
    ("period", "labels", "trend"),
    [
        ("day", ("2020-12-27", "2020-12-28", "2021-01-03", "2021-03-01"), [1, 7]),
        ("week", ("2020-12-21", "2020-12-28", "2021-03-01"), [1]),
        ("month", ("2020-12", "2021-01", "2021-03"), [1]),
    ],
)
def test_periods(period, labels, trend):
    histories = log("id,date|a,2021-01-03|a,2020-12-27|a,2020-12-28|a,2021-03-01", period=period)
    assert histories.occasions == labels
    assert agecr.expand(histories)["trend"].tolist() == trend


def test_with_ages_periods_are_timed_in_years():
    text = "id,date,born|a,2021-01-05,2020-03-09|a,2021-02-05,|a,2021-04-05,|a,2021-05-05,"
    rows = agecr.expand(log(text, period="month"))
    assert rows["occasion"].tolist() == ["2021-04"]
    assert rows["age"].tolist() == pytest.approx([1 + 31 / 365])


@pytest.mark.parametrize(
    "grouping", [{"season_start": 7}, {"breaks": [f"{y}-07-01" for y in range(2010, 2014)]}]
)
def test_birth_dates_are_grouped_as_captures_are(grouping):
    text = "id,date,born|a,2011-01-20,2011-01-10|a,2012-08-01,"
    text += "|b,2011-08-01,2008-11-01|c,2012-08-01,2011-06-30"
    assert log(text, **grouping).to_wide()["age"].tolist() == [0, 3, 2]


def test_breaks_that_drift_leave_whole_ages_whole(heard):
    histories, _ = agecr.simulate(300, occasions=range(2012, 2018), survival=0.6, seed=0)
    frame = histories.to_long()
    frame["occasion"] = frame["occasion"].astype(str) + "-06-15"
    breaks = [f"{year}-06-{year - 2011:02d}" for year in range(2012, 2019)]
    drifting, warned = heard(Histories.from_long, frame, breaks=breaks)
    assert not warned
    n = [agecr.fit("age", each).abundance()["N"] for each in (drifting, histories)]
    np.testing.assert_allclose(*n)


def test_one_late_age_does_not_silence_the_doubt_about_uneven_times(heard):
    text = "id,year,age|a,1,1|a,2,|b,1,|b,2,3"
    assert "whole numbers" in heard(log, text, times=[1, 1.9])[1]


def test_a_table_of_animals():
    animals = table("Tag,sex,age,sp|b,M,3,AA|z,F,1,AA|a,F,1,AA|c,F,2,BB")
    histories = log("id,year|a,2003|a,2001|b,2002|c,2002", animals=animals, where={"sp": "AA"})
    assert histories.to_wide()[["id", "ch", "age", "sex"]].values.tolist() == [
        ["a", "101", 1, "F"],
        ["b", "010", 3, "M"],
    ]
    assert "Left out 1 row of animals= with no capture" in str(histories)
    wide = Histories.from_wide(
        table("id,ch|a,101|c,010|b,010"), animals=animals.set_index("Tag"), where={"sp": "AA"}
    )
    assert_frame_equal(wide.to_wide(), histories.to_wide())


def test_things_are_said_once_and_doubts_first():
    frame = table("id,year|a,1|a,2|a,2|,1").assign(
        **{f"x{i}": [1.5, 2.5, 3.5, 4.5] for i in range(13)}
    )
    notices = Histories.from_long(frame).notices
    assert [notice.split()[0] for notice in notices] == ["Left", "Merged", "What"]
    assert all(f"'x{i}'" in notices[-1] for i in range(13))


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_a_study_disguised_in_every_way_at_once_is_the_same_study(seed):
    rng = np.random.default_rng(seed)
    sex = {"sex": lambda rng, size: rng.choice(["F", "M"], size)}
    years = range(2011, 2016)
    truth, _ = agecr.simulate(
        40, occasions=years, capture=0.6, losses=0.1, covariates=sex, seed=seed
    )
    clean = truth.to_long()
    lost = clean.get("lost", False)
    first, n = ~clean["id"].duplicated(), len(clean)
    days = pd.to_datetime(clean["occasion"].astype(str) + "-10-01")
    rows = pd.DataFrame(
        {
            "left": ("L" + clean["id"].astype(str)).where(first | (rng.random(n) < 0.5), "none"),
            "right": "R" + clean["id"].astype(str),
            "date": days + pd.to_timedelta(rng.integers(0, 200, n), "D"),
            "fate": np.where(lost, "removed", "ok"),
            "species": "AA",
            "seen": 1,
            "sex": clean["sex"].astype(object).where(first, rng.choice(["F", "M"], n)),
        }
    )
    decoys = [
        rows.sample(5, random_state=rng).assign(seen=0, fate="ok", date="2013-01-01"),
        rows[first].sample(5, random_state=rng).assign(fate="found", date="2019-01-01"),
        rows.sample(5, random_state=rng).assign(species="BB", right="R1", date="not a date"),
        rows.sample(2, random_state=rng).assign(date=None),
    ]
    later = pd.concat([rows[~first], *decoys]).sample(frac=1, random_state=rng)
    born = (clean["occasion"] - clean["age"]).astype(str) + "-08-15"
    animals = pd.DataFrame({"right": rows["right"], "born": born})[first]
    histories = Histories.from_long(
        [later.rename(columns={"date": "Capture date"}), rows[first].drop(columns="seen")],
        id=["right", "left"],
        no_tag="none",
        season_start=7,
        captured="seen",
        lost={"fate": "removed"},
        dead={"fate": "found"},
        where={"species": "AA"},
        settle={"sex": "first"},
        animals=animals,
        skip_undated=True,
        sampled=years,
    )
    again = histories.to_wide().assign(id=lambda each: each["id"].str[1:].astype(int))
    columns = ["id", "ch", "age", "sex"]
    assert (
        again.sort_values("id")[columns].values.tolist() == truth.to_wide()[columns].values.tolist()
    )


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=2, max_size=12))
def test_linking_equals_merging_sets_by_hand(pairs):
    animals = []
    for row, pair in enumerate(pairs):
        sharing = [each for each in animals if each[0] & set(pair)]
        animals = [each for each in animals if each not in sharing]
        animals.append(
            (set(pair).union(*(t for t, _ in sharing)), {row}.union(*(r for _, r in sharing)))
        )
    frame = pd.DataFrame(pairs, columns=PAIRS).assign(occasion=range(len(pairs)))
    rows = Histories.from_long(frame, id=PAIRS).to_long().groupby("id")["occasion"].agg(sorted)
    assert sorted(rows) == sorted(sorted(each) for _, each in animals)
