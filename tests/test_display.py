import pickle

import pandas as pd

from agecr.display import NotedTable, Summary

YOUNG = "Leaves out {} under min_age."


def shown(*notes):
    summary = Summary("Title", {}, {"Table": pd.DataFrame({"note": notes})})
    return str(summary).splitlines()[4:], summary._repr_html_()


def test_a_sentence_is_said_once_and_advice_comes_first():
    lines, _ = shown(
        "Not estimable. " + YOUNG.format("1,153 captures"),
        YOUNG.format("1 capture"),
        "",
        "Few recaptures. Try bias_reduction=True. " + YOUNG.format("52 captures"),
        "Few recaptures. Try bias_reduction=True.",
    )
    assert [line.split()[1:] for line in lines[:5]] == [["[2,3]"], ["[3]"], [], ["[1,3]"], ["[1]"]]
    assert lines[5:] == [
        "[1] Few recaptures. Try bias_reduction=True.",
        "[2] Not estimable.",
        "[3] Leaves out 1 to 1,153 captures under min_age.",
    ]


def test_numbers_that_are_not_counts_stay_apart():
    assert shown("Confounded with occasion 3.", "Confounded with occasion 5.")[0][2:] == [
        "[1] Confounded with occasion 3.",
        "[2] Confounded with occasion 5.",
    ]


def test_notes_stay_text_in_html_and_are_not_repeated():
    assert "&lt;b&gt;" in shown("<b>bold</b>")[1]
    assert str(Summary("Title", {}, {}, ["Once.", "Once."])).count("Once.") == 1


def test_a_noted_table_is_a_data_frame_in_all_else():
    plain = pd.DataFrame({"p": [0.12345, 0.5], "note": ["<b>" + "long " * 30, ""]})
    table = NotedTable(plain)
    assert str(table).count("long") == table._repr_html_().count("long") == 30
    assert "<b>" not in table._repr_html_()
    assert table.to_csv() == plain.to_csv()
    assert pickle.loads(pickle.dumps(table)).equals(plain)
    assert str(table.iloc[:0]).startswith("Empty")
    for change in (
        lambda x: x.T,
        lambda x: x.isna(),
        lambda x: x[["p"]],
        lambda x: pd.concat([x, x], axis=1),
        lambda x: pd.concat({"a": x, "b": x}, axis=1),
    ):
        assert str(change(table)) == str(change(plain))
