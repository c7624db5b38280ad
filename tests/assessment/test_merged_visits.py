"""Dates that reading merged unasked are taken apart again where they make seasons."""

import pickle

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import agecr
from agecr.assessment.design import with_visits_apart
from agecr.cli import main

PLAIN = {"capture": "1", "survival": "1"}
YEARS = range(2011, 2015)


def dated_log(n=200, days_apart=1, plots=1, **design):
    """Four visits each May. With several `plots`, each has its four in turn."""
    histories, truth = agecr.simulate(n, occasions=YEARS, visits=4, capture=0.25, seed=0, **design)
    log = histories.to_long()
    year, visit = divmod(log.pop("occasion") - 1, 4)
    days = days_apart * (visit + 4 * (pd.factorize(log["id"])[0] % plots))
    start = pd.to_datetime((2011 + year).astype(str) + "-05-01")
    return log.assign(date=start + pd.to_timedelta(days, "D")), histories, truth


def test_one_call_on_a_dated_log_finds_the_animals_that_are_away(tmp_path, capsys):
    log, _, truth = dated_log(600, away=0.4)
    log.to_csv(path := tmp_path / "log.csv", index=False)
    result = agecr.assess(agecr.read(path), **PLAIN)
    assert result.design == "seasons" and "another period=" in str(result).replace("\n  ", "")
    assert_allclose(result.abundance()["N"], truth, rtol=0.1)

    with pytest.warns(agecr.AgecrWarning, match="Visits were merged.*primary='year' to assess"):
        merged = agecr.assess(agecr.read(path, period="year"), **PLAIN)
    assert merged.design == "open" and (merged.abundance()["N"] > 1.3 * truth.to_numpy()).all()

    main(["assess", str(path), "--capture", "1", "--survival", "1"])
    out, err = capsys.readouterr()
    assert f"{result.abundance()['N'].iloc[0]:.2f}" in out and "Merged" not in err
    (refit,) = [line for line in out.splitlines() if line.startswith("To refit")]
    assert refit.endswith("--primary gaps")


def test_the_report_takes_them_apart_too_and_keeps_a_yearly_covariate(tmp_path):
    log = dated_log()[0]
    log.assign(rain=log["date"].dt.year % 3).to_csv(path := tmp_path / "log.csv", index=False)
    page = agecr.report(path, "~ rain", survival="1").html
    assert "tight bunches" in page and "log.csv" in page and "Visits were merged" not in page
    assert "as captured ~ rain" in page


@pytest.mark.parametrize("design", [{}, {"top_age": 3, "losses": 0.1}, {"unaged": 0.5}])
def test_a_model_reaches_the_visits_after_a_plain_read(design):
    log, histories, _ = dated_log(**design)
    read = agecr.Histories.from_long(log)
    log["date"] = log["date"].min()  # The histories have a copy of their own.
    ours = agecr.open_population(pickle.loads(pickle.dumps(read)), primary="year")
    theirs = agecr.open_population(histories, primary="season")
    assert_frame_equal(ours.abundance(), theirs.abundance(), rtol=1e-5, check_index_type=False)


@pytest.mark.parametrize(
    ("study", "keywords"),
    [
        ({"days_apart": 25}, {}),
        ({"plots": 2}, {}),
        ({}, {"season_start": 3}),
        ({}, {"occasion_covariates": {"rain": [1, 2, 3, 5]}}),
    ],
)
def test_dates_stay_merged_if_asked_or_if_the_seasons_are_long_or_not_closed(study, keywords):
    histories = agecr.Histories.from_long(dated_log(**study)[0], **keywords)
    assert with_visits_apart(histories) is histories


def test_two_seasons_a_year_are_taken_apart_unless_whole_ages_do_not_fit_them():
    log = dated_log()[0]
    log["date"] += pd.to_timedelta(150 * (log["date"].dt.day > 2), "D")
    aged, unaged = (agecr.Histories.from_long(x) for x in (log, log.drop(columns="age")))
    assert with_visits_apart(aged) is aged and len(with_visits_apart(unaged).occasions) == 16


def test_animals_and_ages_that_were_set_aside_do_not_come_back():
    histories = agecr.Histories.from_long(dated_log()[0])
    assert len(with_visits_apart(histories).occasions) == 16
    for part in (histories.subset("age > 2"), histories.without_ages()):
        assert with_visits_apart(part) is part


def test_a_table_gives_an_animal_one_age_in_a_season():
    log = pd.DataFrame({"tag": list("aabbaa"), "born": [2009] * 2 + [2010] * 2 + [2009] * 2})
    log["date"] = pd.to_datetime([f"{2011 + i // 2}-05-0{1 + i % 2}" for i in range(6)])
    histories = agecr.Histories.from_long(log, primary="year")
    assert histories.to_long()["age"].tolist() == [2, 2, 4, 4, 2, 2]
    assert histories.to_wide()["age"].tolist() == [2, 2]
    assert histories.subset("age == 2").n_animals == 2
