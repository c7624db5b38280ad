"""The record of which column plays which part."""

import pandas as pd
import pytest

import agecr

TRUTH = agecr.simulate(60, occasions=range(2011, 2015), capture=0.5, seed=1).histories
LOG, WIDE = TRUTH.to_long(), TRUTH.to_wide()
MARKS = pd.DataFrame(map(list, WIDE["ch"]), columns=[f"y{2011 + i}" for i in range(4)])
NIGHTS = LOG.rename(columns={"occasion": "year"}).assign(night=LOG.index % 2 + 1)
LATER = LOG[30:].rename(columns={"id": "ring", "occasion": "year", "age": "age_years"})


@pytest.mark.parametrize(
    ("tables", "given", "keywords"),
    [
        ([LOG], {}, {"id": "id", "occasion": "occasion", "age": "age"}),
        ([WIDE], {"age": False}, {"id": "id", "history": "ch", "age": False}),
        ([MARKS.iloc[:, ::-1]], {}, {"history": list(MARKS)}),
        ([NIGHTS], {"primary": "year"}, {"id": "id", "occasion": ["year", "night"], "age": "age"}),
        (
            [LOG[:30], LATER],
            {},
            {"id": ["id", "ring"], "occasion": ["occasion", "year"], "age": ["age", "age_years"]},
        ),
    ],
)
def test_the_keywords_reproduce_the_reading(tables, given, keywords, write):
    paths = [write(each.to_csv(index=False), f"{i}.csv") for i, each in enumerate(tables)]
    guessed = agecr.read(paths, **given)
    assert guessed.roles.keywords == keywords
    pinned = agecr.read(paths, **given | keywords)
    assert pinned.to_wide().equals(guessed.to_wide())
    assert "usual name" not in str(pinned.roles)


def test_it_prints_each_reason(write):
    roles = agecr.read(
        write("Ring,when,born,sex\na,1,0,F\na,2,0,F"), occasion="when", birth=False
    ).roles
    assert str(roles).splitlines()[1:] == [
        "id          'Ring', because it has a usual name for that part",
        "occasion    'when', because it was named with a keyword",
        "birth       no column, because it was set aside",
        "Covariates  'born', 'sex'",
        "Keywords    id='Ring', occasion='when', birth=False",
    ]


def test_a_file_that_describes_itself_needs_no_keywords(tmp_path):
    TRUTH.to_inp(tmp_path / "a.inp")
    roles = agecr.read(tmp_path / "a.inp").roles
    assert roles.keywords == {} and "the file says so" in str(roles)
