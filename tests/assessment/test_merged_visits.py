"""Dates that reading merged unasked are taken apart again where they make seasons."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import agecr
from agecr.assessment.seasons import with_visits_apart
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


def test_animals_recorded_once_a_trip_are_not_taken_for_trap_shy():
    histories, truth = agecr.simulate(1000, occasions=YEARS, capture=0.5, top_age=3, seed=0)
    log = histories.to_long()
    days = np.random.default_rng(0).integers(1, 4, len(log))
    log["date"] = [f"{x}-05-0{day}" for x, day in zip(log.pop("occasion"), days, strict=True)]
    by_day, right = agecr.Histories.from_long(log, period="day"), agecr.assess(histories, **PLAIN)
    for primary in (None, "year"):
        result = agecr.assess(by_day, primary=primary, **PLAIN)
        assert result.design == "open" and "recorded twice" in str(result)
        assert_allclose(result.abundance()[["N", "se"]], right.abundance()[["N", "se"]], rtol=1e-4)
    assert "recorded twice" in agecr.report(by_day, primary="year", causes=False).html
    with pytest.warns(agecr.AgecrWarning, match="recorded twice.*N is too high"):
        model = agecr.open_population(by_day, primary="year")
    assert (model.abundance()["lower"] > truth.to_numpy())[1:].all()


def test_bunches_in_which_many_die_are_not_closed_seasons():
    months = [12 * year + month for year in range(3) for month in (3, 5, 7)]
    histories, truth = agecr.simulate(1000, occasions=months, survival=0.93, unaged=1.0, seed=0)
    log = histories.to_long()
    log["date"] = [f"{2011 + x // 12}-{1 + x % 12:02}-10" for x in log.pop("occasion")]
    result = agecr.assess(agecr.Histories.from_long(log, period="month"), **PLAIN)
    assert result.design == "open" and not result.doubts
    assert_allclose(result.abundance()["N"].mean(), truth.mean(), rtol=0.1)
    for estimator in (agecr.assess, agecr.open_population):
        with pytest.warns(agecr.AgecrWarning, match=r"about 2\d% of the animals would die"):
            estimator(log, primary="year", **PLAIN)

    log["age"] = log["date"].str[:4].astype(int)
    log["age"] -= log.groupby("id")["age"].transform("min") - 1
    with pytest.warns(agecr.AgecrWarning, match="too long to be closed seasons, and .* birthday"):
        agecr.assess(agecr.Histories.from_long(log, period="month"), **PLAIN)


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
