"""Sites in logs and in histories."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

import agecr
from agecr import DataError, Histories
from agecr.histories.read import records_of
from agecr.records.captures import SITE_UNKNOWN


def table(text):
    return pd.read_csv(io.StringIO(text.replace("|", "\n")), dtype=str, keep_default_na=False)


def log(text, **keywords):
    tables = [table(part) for part in text.split("||")]
    return Histories.from_long(tables, **({"sites": "area"} | keywords))


def wide(text, **keywords):
    return Histories.from_wide(table(text), **({"sites": True} | keywords))


def events(histories):
    return records_of(histories).events.tolist()


LOG = "id,year,area|a,1,A|a,3,B|b,1,B|b,2,|c,2,A|c,3,A"
EVENTS = [[1, 0, 2], [2, SITE_UNKNOWN, 0], [0, 1, 1]]


@pytest.mark.parametrize(
    "read",
    [
        lambda: log(LOG),
        lambda: log(LOG.replace("2,|", "2,unknown|")),
        lambda: log(LOG.replace("2,|", "2,X|"), site_unknown="X"),
        lambda: log("id,year,area|a,1,A|a,3,B|b,1,B||id,year|b,2||id,year,Area|c,2,A|c,3,A"),
        lambda: wide("ch|A0B|B?0|0AA"),
        lambda: wide("ch|A0B|BU0|0AA", sites=["A", "B"], site_unknown="U"),
        lambda: wide("ch|102|2?0|011", sites={1: "A", 2: "B"}),
        lambda: wide("y1,y2,y3|A,0,B|B,?,0|0,A,A"),
        lambda: wide("y1,y2,y3|A,,B|B,?,|,A,A"),
        lambda: wide("ch|A000B0|B0?100|00A0A0", live_dead=True),
        lambda: wide("ch|A0B|B?D|0AA", dead="D"),
        lambda: Histories.from_matrix(
            [[1, 0, 2], [2, 9, 0], [0, 1, 1]], sites={1: "A", 2: "B"}, site_unknown=9
        ),
        lambda: Histories.from_wide(log(LOG).to_wide(), sites=True),
        lambda: Histories.from_long(log(LOG).to_long(), sites="site"),
        lambda: pickle.loads(pickle.dumps(log(LOG).without_ages())),
    ],
)
def test_every_form_gives_the_same_events(read):
    histories = read()
    assert (events(histories), histories.sites) == (EVENTS, ("A", "B"))
    assert records_of(histories).sites.visited.tolist() == [[1, 1, 1], [1, 0, 1]]


def test_mark_files(write, tmp_path):
    histories = agecr.read(write("102 3;\n220 -2;\n011 1;\n", "a.inp"), sites=True)
    histories.to_inp(tmp_path / "b.inp")
    again = Histories.from_wide(histories.to_wide(), sites=True)
    for each in (histories, agecr.read(tmp_path / "b.inp"), again):
        assert events(each) == [[1, 0, 2], [2, 2, 0], [0, 1, 1]]
        assert records_of(each).lost.tolist() == [False, True, False]
        assert "3 of 6 recaptures at another site" in str(each)


def test_names_stay_text_and_keep_their_order(heard):
    assert log("id,year,area|a,1,010|a,2,02|b,1,0").sites == ("0", "02", "010")
    assert wide("ch|0E0|1E5", sites=["E", 5, 1]).sites == ("E", "5", "1")
    assert log("id,year,area|a,1,North|a,2,north |b,1,North|b,2,south").sites == ("North", "south")
    assert "differ only in case" in heard(wide, "ch|Aa|aA")[1]
    assert log(LOG, sites=False).sites == ()


def test_the_later_of_two_sites_on_an_occasion_stands():
    dated = "id,date,area|a,2001-06-09,A|a,2001-06-01,B|a,2001-07-01,|a,2002-06-01,B"
    assert events(log(dated)) == [[1, 2]]
    histories = log("id,year,area|a,1,A|a,1,B|a,2,A")
    assert events(histories) == [[2, 1]]
    assert "row 0 (animal a: 'A')" in " ".join(histories.notices)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (None, [[1, 1, 1], [1, 0, 1]]),
        (True, [[1, 1, 1], [1, 1, 1]]),
        ({"B": [1, 2, 3]}, [[1, 1, 1], [1, 1, 1]]),
        (table("area,year|B,1|B,2|B,3"), [[1, 1, 1], [1, 1, 1]]),
    ],
)
def test_visits(given, expected, tmp_path):
    histories = log(LOG, sites_visited=given)
    assert ("'B' on 2" in " ".join(histories.notices)) == (given is None)
    histories.to_inp(tmp_path / "a.inp")
    for each in (histories, agecr.read(tmp_path / "a.inp"), histories.subset("id != 'b'")):
        assert records_of(each).sites.visited.tolist() == expected


def test_occasions_with_no_captures():
    records = records_of(log(LOG, sampled=[0, 1, 2, 3]))
    assert records.events.tolist() == [[0, *row] for row in EVENTS]
    assert records.sites.visited[:, 0].all()
    assert not records_of(log(LOG, occasions=[0, 1, 2, 3])).sites.visited[:, 0].any()


def test_no_covariate_keeps_the_name_of_a_variable_of_the_models(heard):
    frame = table(LOG).assign(site=list("xxyyzz"), to=list("xxyyzz"))
    histories, said = heard(Histories.from_long, frame, sites="area")
    assert records_of(histories).covariate_names == ["site_", "to_"] and "'site' clashes" in said


def test_sites_are_offered(heard):
    assert "sites='area'" in " ".join(log(LOG, sites=None).notices)
    said = heard(log, LOG, sites=None, settle={"area": "first"})[1]
    assert "where they were first caught" in said and "sites='area'" in said
    assert heard(log, LOG.replace("area", "sex"), sites=None, settle={"sex": "first"})[1] == ""


@pytest.mark.parametrize(
    ("read", "message"),
    [
        (lambda: log(LOG, sites=True), "names the column"),
        (lambda: log(LOG, sites="aera"), "Did you mean 'area'"),
        (lambda: log("id,year,area|a,1,|a,2,"), "No capture has a known site"),
        (lambda: log("id,year,area" + "".join(f"|a,{i},{i}" for i in range(254))), "limit is 253"),
        (lambda: log(LOG, sampled="area"), "sites_visited="),
        (lambda: log(LOG, sites_visited={"B": [1]}), "with captures: 'B' on 3"),
        (lambda: log(LOG, sites_visited={"C": [1]}), "the sites are 'A', 'B'"),
        (lambda: log(LOG, sites_visited={"B": [1, 3, 4]}), "has 4, but"),
        (lambda: log(LOG, sites=None, sites_visited=True), "needs sites"),
        (lambda: log(LOG).subset("site == 'A'"), "site can change"),
        (lambda: wide("ch|A0B|C00", sites=["A", "B"]), "'C', which is not in sites=: row 1"),
        (lambda: wide("ch|A0B|A-B"), "neither letters nor digits"),
        (lambda: wide("ch|A0B|A0"), "unequal length"),
        (lambda: wide("ch|A0B|000"), "all zeros"),
        (lambda: wide("ch|A0B|B0A", sites="area"), "sites=True"),
        (lambda: wide("y1,y2|A,0|B,|B,B"), "mark is missing: row 1"),
    ],
)
def test_refusals(read, message):
    with pytest.raises(DataError, match=message):
        read()


def test_sites_change_no_capture():
    truth, _ = agecr.simulate(200, seed=0)
    rows = truth.to_long()
    rows["area"] = np.random.default_rng(0).choice(["east", "west"], len(rows))
    histories = Histories.from_long(rows, sites="area")
    assert histories.summary().equals(truth.summary())
    assert histories.to_long()["site"].tolist() == rows["area"].tolist()
    labels = [line.get_label() for line in histories.plot().lines]
    assert labels == ["Caught at east", "Caught at west"]


def test_codes_as_spreadsheets_and_typists_alter_them(heard):
    full_width_one = "\N{FULLWIDTH DIGIT ONE}"
    assert wide(f"y1,y2|1E+00,0E+00|2.0,{full_width_one}|1,2").sites == ("1", "2")
    names = "id,year,area|a,1,Süd|a,2,Su\N{COMBINING DIAERESIS}d|b,1,Süd.|b,2,Süd|c,1,#REF!"
    assert log(names).sites == ("Süd",)
    said = heard(wide, "id,y1,y2" + "".join(f"|{i},1,2" for i in range(20)) + "|z,0,1|Total,20,41")[
        1
    ]
    assert "Only one animal was caught at site '20' (animal Total), '41'" in said
