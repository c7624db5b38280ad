"""Totals of the real files, against counts made with the standard library alone."""

import csv
import re

import pytest

import agecr


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def totals(histories):
    table = histories.summary()
    return histories.n_animals, table["n"].tolist(), (table["n"] - table["R"]).sum()


@pytest.mark.parametrize("name", ["capsid.inp", "chase.inp", "dipper.inp"])
def test_mark_files(data, name):
    text = re.sub(r"/\*.*?\*/", "", (data / name).read_text())
    pairs = [(line.split()[0], int(n)) for line in text.split(";") for n in line.split()[1:]]
    caught = [sum(abs(n) for ch, n in pairs if ch[i] == "1") for i in range(len(pairs[0][0]))]
    expected = sum(abs(n) for _, n in pairs), caught, -sum(n for _, n in pairs if n < 0)
    assert totals(agecr.read(data / name)) == expected


@pytest.mark.parametrize("name", ["cutthroat.csv", "hare.csv", "polar_bears.csv"])
def test_wide_files(data, name):
    marks = [
        row.get("ch") or [v for k, v in row.items() if k != "id"] for row in rows_of(data / name)
    ]
    caught = [column.count("1") for column in zip(*marks, strict=True)]
    assert totals(agecr.read(data / name)) == (len(marks), caught, 0)


def test_plovers(data):
    rows = [row for row in rows_of(data / "plovers.csv") if row["ring"]]
    captures = {(row["ring"], int(row["year"]), row["age"]) for row in rows}
    with pytest.warns(agecr.AgecrWarning, match="1 capture with no tag: row 2530"):
        histories = agecr.read(data / "plovers.csv", age_classes={"J": 0, "A": "1+"})
    years = range(2006, 2017)
    caught = [sum(year == each for _, each, _ in captures) for year in years]
    assert totals(histories) == (len({row["ring"] for row in rows}), caught, 0)
    assert f"Merged {len(rows) - len(captures)} repeat captures" in str(histories)
    table = agecr.fit("time", histories).abundance()
    assert table["n"].tolist() == [sum(c[1:] == (year, "A") for c in captures) for year in years]
    assert table["N"][1:-1].between(50, 300).all()
