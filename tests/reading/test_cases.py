"""Invented files in the shapes of field data: read in Python, and again on the command line."""

import io
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import agecr
from agecr import DataError
from agecr.cli import main
from agecr.errors import held_warnings

CASES = Path(__file__).with_name("cases")
NONE = np.nan
SLIPS = {
    "occasion": "period",
    "settle": {"species": "commonest", "sex": "commonest"},
    "lost": {"note5": ["D", "R"]},
}
# The keywords, the same as flags, and the animals, captures and occasions.
READ = {
    "01": ({"age_classes": "euring"}, "--age-classes euring", (11, 22, 4)),
    "02": ({"age_classes": {1: 0, 2: "1+"}}, "--age-classes 1=0,2=1+", (277, 350, 6)),
    "03": ({"sampled": "plot"}, "--sampled plot", (10, 24, 6)),
    "04": ({"sampled": [1, 2, 4, 5]}, "--sampled 1,2,4,5", (30, 70, 5)),
    "05": ({"sampled": [1, 2, 3]}, "--sampled 1:3", (60, 60, 3)),
    "06": ({"captured": "detect"}, "--captured detect", (6, 15, 4)),
    "07": (
        {"age_classes": "bbl", "season_start": 7},
        "--age-classes bbl --season-start 7",
        (7, 12, 3),
    ),
    "08": ({"dead": {"fate": "dead"}}, "--dead fate=dead", (5, 10, 4)),
    "09": (
        {"id": ["right_tag", "left_tag"], "no_tag": "X"},
        "--id right_tag,left_tag --no-tag X",
        (5, 10, 4),
    ),
    "10": (
        SLIPS,
        "--occasion period --settle species=commonest --settle sex=commonest --lost note5=D,R",
        (4, 12, 4),
    ),
    "11": ({"birth": "HatchDate"}, "--birth HatchDate", (5, 10, 4)),
    "12": ({}, "", (3, 5, 3)),
    "13": ({"skip_undated": True}, "--skip-undated", (3, 5, 3)),
    "14a": (
        {"header": False, "id": 0, "occasion": 1, "period": "day"},
        "--no-header --id 0 --occasion 1 --period day",
        (3, 5, 3),
    ),
    "14b": ({"header": False}, "--no-header", (3, 7, 4)),
    "15": ({"birth": "animal_yob"}, "--birth animal_yob", (5, 8, 3)),
    "16": (
        {"age": "band_age", "age_classes": {"HY": 0, "AHY": "1+"}},
        "--age band_age --age-classes HY=0,AHY=1+",
        (2, 6, 4),
    ),
    "17": ({}, "", (6, 18, 4)),
    "18": (
        {"varying_covariates": {"cls": ["cls1", "cls2", "cls3", "cls4"]}},
        "--varying-covariates cls=cls1,cls2,cls3,cls4",
        (6, 14, 4),
    ),
    "19": ({}, "", (2, 4, 3)),
}
# These are rightly doubted even so: no recaptures, two like tags, and only the young aged.
STILL_DOUBTED = {"05": "no recaptures", "11": "juvenile/adult"}


def files(case):
    return sorted(CASES.glob(f"{case}*"))


def read(case, **keywords):
    return agecr.read(files(case), **keywords)


def totals(histories):
    return histories.n_animals, histories.summary()["n"].sum(), len(histories.occasions)


def command(capsys, name, case, flags):
    status = main([name, *map(str, files(case)), *shlex.split(flags)])
    return status, *capsys.readouterr()


def test_every_file_is_a_case():
    assert {path for case in READ for path in files(case)} == set(CASES.glob("[0-9]*"))


@pytest.mark.parametrize("case", READ)
def test_totals_in_python_and_by_flags(case, heard, capsys):
    keywords, flags, expected = READ[case]
    histories, warned = heard(read, case, **keywords)
    assert totals(histories) == expected
    assert re.search(STILL_DOUBTED.get(case, "^$"), warned)
    status, out, _ = command(capsys, "summary", case, flags)
    assert status == 0
    assert out.startswith(str(histories).partition("\n\n")[0])


@pytest.mark.parametrize(
    ("case", "formula", "expected"),
    [
        ("01", "1", [2.67, 6.67, 6.67, 6.67]),
        ("02", "time", [NONE, 17.29, 22.80, 32.27, 47.14, NONE]),
        ("04", "1", [8.44, 13.72, NONE, 17.94, 16.89]),
        ("06", "1", [8, 8, 6, 8]),
        ("07", "1", [3, 3, 4.5]),
        ("08", "1", [3.6, 3.6, 2.4, 2.4]),
        ("15", "1", [4.67, 7, 7]),
    ],
)
def test_n_is_right_with_the_keyword(case, formula, expected, capsys):
    keywords, flags, _ = READ[case]
    _, out, _ = command(capsys, "fit", case, f"{flags} --formula {formula} --format csv")
    for table in (
        agecr.fit(formula, read(case, **keywords)).abundance(),
        pd.read_csv(io.StringIO(out)),
    ):
        np.testing.assert_allclose(table["N"], expected, atol=0.005)


@pytest.mark.parametrize(
    ("case", "keywords", "remedy", "flag"),
    [
        ("01", {}, "age_classes='euring'", "--age-classes 'euring'"),
        ("02", {}, "age_classes={1: 0, 2: '1+'}", "--age-classes 1=0,2=1+"),
        ("03", {}, "sampled='plot'", "--sampled 'plot'"),
        ("04", {}, "sampled=[1, 2, 4, 5]", "--sampled 1,2,4,5"),
        ("06", {}, "captured='detect'", "--captured 'detect'"),
        ("07", {}, "age_classes='bbl'", "--age-classes 'bbl'"),
        ("08", {}, "dead={'fate': ['dead']}", "--dead fate=dead"),
        ("09", {}, "id=['right_tag', 'left_tag']", "--id right_tag,left_tag"),
        ("09", {"id": "right_tag"}, "no_tag=['X']", "--no-tag X"),
        ("09", {"id": "right_tag"}, "id=['right_tag', 'left_tag']", "--id right_tag,left_tag"),
        ("11", {}, "birth='HatchDate'", "--birth 'HatchDate'"),
        ("13", {}, "skip_undated=True", "--skip-undated"),
        ("14a", {}, "header=False", "--no-header"),
        ("14b", {}, "header=False", "--no-header"),
        ("15", {}, "birth='animal_yob'", "--birth 'animal_yob'"),
        ("16", {}, "age='band_age'", "--age 'band_age'"),
    ],
)
def test_without_the_keyword_a_warning_or_refusal_names_it(case, keywords, remedy, flag, capsys):
    with held_warnings() as said:
        try:
            read(case, **keywords)
        except DataError as error:
            said.append(str(error))
    assert remedy in " ".join(said)
    assert "min_age=3" not in " ".join(said)
    flags = " ".join(f"--{name} {value}" for name, value in keywords.items())
    assert flag in command(capsys, "summary", case, f"{flags} --format csv")[2]


def test_a_code_left_out_of_the_classes_is_announced(heard):
    assert "Age 4 is not in age_classes=" in heard(read, "01", age_classes={3: 0})[1]


def test_plots_in_rotation():
    histories = read("03", sampled="plot")
    table = agecr.fit("plot", histories).abundance(by="plot")["N"].dropna()
    assert len(table) == 6
    np.testing.assert_allclose(table, 16 / 3)
    assert "east on 2001, 2003, 2005; west on 2002, 2004, 2006" in str(histories)


def test_newborns_of_an_unsampled_year_keep_their_ages():
    histories = read("04", sampled=[1, 2, 4, 5])
    rows = agecr.expand(histories)
    assert (rows["count"].sum(), rows["count"] @ rows["captured"]) == (38, 36)
    assert "30 aged exactly" in str(histories)


def test_a_pass_that_caught_nothing():
    with pytest.warns(agecr.AgecrWarning, match="sampled="):
        agecr.closed("1", read("05"))
    estimate = agecr.closed("1", read("05", sampled=[1, 2, 3])).abundance()
    np.testing.assert_allclose(estimate.N, 61.50, atol=0.005)


def test_codes_that_turn_over_inside_the_season(heard):
    assert "5 captures, left out" in str(read("07", **READ["07"][0]))
    classes = {"HY": 0, "SY": 1, "AHY": "1+", "ASY": "1+"}
    assert "age_classes='bbl'" in heard(read, "07", age_classes=classes, season_start=7)[1]
    assert "season_start=11" in heard(read, "07", age_classes="bbl")[1]


def test_one_slip():
    chosen = read("10", **SLIPS).subset("species == 'AA'")
    assert totals(chosen) == (3, 9, 4)
    assert "2 animals not released" in str(chosen)
    with pytest.raises(DataError, match="settle={'species'"):
        read("10", occasion="period").subset("species == 'AA'")


def test_births_from_dates_in_the_other_table():
    rows = agecr.expand(read("11", birth="HatchDate")).dropna(subset="age")
    births = (rows["occasion"] - rows["age"]).groupby(rows["id"], observed=True).first()
    assert births.to_dict() == {"R01": 2010, "R02": 2010, "R03": 2011}


def test_what_is_left_out_is_counted():
    assert "Left out 1 capture with no occasion: row 5" in str(read("13", skip_undated=True))
    assert "Left out 9 rows for a miss" in str(read("06", captured="detect"))
    assert len(read("08", dead={"fate": "dead"}).carcasses) == 3
    assert "Linked 2 records of 2 animals" in str(read("09", **READ["09"][0]))


def test_age_at_marking_repeated(heard):
    keywords = READ["16"][0]
    renamed = pd.read_csv(files("16")[0]).rename(columns={"band_age": "age"})
    plain, warned = heard(agecr.Histories.from_long, renamed, age_classes=keywords["age_classes"])
    assert not warned
    for histories in (read("16", **keywords), plain):
        assert histories.to_wide()["age"].tolist() == ["0", "1+"]


def test_a_name_with_a_micro_sign(capsys):
    renamed = pd.read_csv(files("17")[0], dtype={"ch": str}).set_axis(["ch", "x"], axis=1)
    for formula in ("\u00b5g", "log(\u00b5g)"):
        expected = agecr.fit(formula.replace("\u00b5g", "x"), renamed).params.to_numpy()
        np.testing.assert_allclose(agecr.fit(formula, read("17")).params, expected)
    assert command(capsys, "fit", "17", "--formula \u00b5g")[0] == 0


def test_a_varying_covariate_from_columns():
    frame = pd.read_csv(files("18")[0], dtype={"ch": str})
    array = {"cls": frame.drop(columns="ch").to_numpy()}
    by_array = agecr.Histories.from_wide(frame[["ch"]], varying_covariates=array)
    model = agecr.cjs(read("18", **READ["18"][0]), survival="~ cls")
    assert model.llf == pytest.approx(agecr.cjs(by_array, survival="~ cls").llf)
    assert model.llf > agecr.cjs(by_array).llf + 0.1
