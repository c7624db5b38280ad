"""Tags that differ only in zeros, case, spaces or ".0"."""

import pandas as pd
import pytest

from agecr import Histories


def log(text, columns="tag year"):
    return pd.DataFrame([row.split(",") for row in text.split("|")], columns=columns.split())


def animals(histories):
    return dict(histories.to_wide()[["id", "ch"]].values)


@pytest.mark.parametrize(
    ("kept", "other"),
    [("0512", "512"), ("AB12", "ab12"), ("AB 12", "AB12"), ("012", "12.0"), ("Bertha", "BERTHA")],
)
def test_spellings_are_joined_within_a_table_and_across_tables(kept, other, heard):
    first, second = log(f"{kept},1|9,1"), log(f"{other},2|9,2")
    for tables in ([first, second], pd.concat([first, second])):
        histories, said = heard(Histories.from_long, tables)
        assert animals(histories) == {kept: "11", "9": "11"} and said == ""
        assert "pass join_tags=False" in " ".join(histories.notices)
        apart, said = heard(Histories.from_long, tables, join_tags=False)
        assert apart.n_animals == 3 and said == ""


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        (log("012,1|12,1|12,2"), "on one occasion"),
        (log("RBy,1|RbY,2"), "colour bands"),
        (log("1 23,1|12 3,2"), "toe clips"),
        (log("012,1,F|12,2,M", "tag year sex"), "differ in 'sex'"),
    ],
)
def test_where_it_is_ambiguous_the_message_gives_the_keyword(table, reason, heard):
    histories, said = heard(Histories.from_long, table)
    assert histories.n_animals == 2 and reason in said and "join_tags=True" in said
    assert list(animals(Histories.from_long(table, join_tags=True)).values()) == ["11"]
    assert "join_tags" not in heard(Histories.from_long, table, join_tags=False)[1]


def test_a_table_of_animals_is_matched_by_near_spellings(heard):
    captures = log("012,1|12,2|007,1|007,2")
    table = pd.DataFrame({"tag": [12, 7], "sex": ["F", "M"]})
    histories, said = heard(Histories.from_long, captures, animals=table)
    assert histories.to_wide()[["id", "sex"]].values.tolist() == [["012", "F"], ["007", "M"]]
    assert said == ""
