"""Models that take each visit of a season for an occasion warn when that biases N."""

import numpy as np
import pandas as pd
import pytest

import agecr
from agecr.cli.spelling import for_the_shell
from agecr.errors import held_warnings
from agecr.histories.read import records_of

SEASON, NIGHT = np.divmod(np.arange(24), 4)
COLUMN = {"occasion_covariates": {"season": SEASON + 1}}
TIMES = {"times": 2001.4 + SEASON + NIGHT / 365}
HISTORIES, TRUTH = agecr.simulate(2000, occasions=6, visits=4, survival=0.6, seed=1)
RECORDS = records_of(HISTORIES)
AGE = RECORDS.times[RECORDS.first] - RECORDS.birth
BIRTH = SEASON[RECORDS.first] - AGE


def study(**keywords):
    return agecr.Histories.from_matrix(RECORDS.caught, **keywords)


def fit(histories):
    return agecr.fit("~ 1", histories)


def said(model, histories, **keywords):
    with held_warnings() as messages:
        model(histories, **keywords)
    return " ".join(each for each in messages if "an occasion of its own" in each)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        (COLUMN | {"age": AGE}, "older on each visit"),
        (COLUMN | {"age": AGE, "top_age": 2}, "older on each visit"),
        (COLUMN | {"birth": BIRTH + 1}, "older on each visit"),
        (COLUMN | {"age": AGE, "primary": "season"}, "birthday"),
        (TIMES | {"age": AGE}, "birthday"),
        (COLUMN, ""),
        (COLUMN | {"age": AGE, "top_age": 1}, ""),
        (TIMES, ""),
        (TIMES | {"birth": BIRTH + 2001}, ""),
    ],
)
def test_the_regression_warns_exactly_when_it_is_biased(keywords, cause):
    histories = study(**keywords)
    error = fit(histories).abundance()["N"].mean() / TRUTH.mean() - 1
    assert (abs(error) > 0.04) == bool(cause)
    for model in (fit, agecr.manly_parr):
        message = said(model, histories)
        assert cause in message and bool(message) == bool(cause)


def test_the_warning_names_a_remedy_that_works():
    remedy = r"Use assess\(\), or open_population\(\) with primary='season'"
    with pytest.warns(agecr.AgecrWarning, match=remedy):
        model = fit(HISTORIES)
    note = model.summary().notes[0]
    assert "`agecr assess`, or `agecr open-population` with --primary 'season'" in for_the_shell(
        note
    )
    assert "primary='gaps'" in said(fit, study(age=AGE, **TIMES))
    for histories, primary in (HISTORIES, "season"), (study(age=AGE, **TIMES), "gaps"):
        sizes = agecr.open_population(histories, primary=primary).abundance()["N"]
        assert sizes.mean() == pytest.approx(TRUTH.mean(), rel=0.04)


def test_cjs_warns_of_survival_and_of_ages_apart():
    timed, young = study(age=AGE, **TIMES), study(age=AGE - 1, **TIMES)
    assert "die between" in said(agecr.cjs, HISTORIES.without_ages())
    assert "die between" in said(agecr.cjs, HISTORIES, survival="~ season")
    assert "die between" in agecr.cjs(HISTORIES).summary().notes[0]
    assert "older" not in said(agecr.cjs, HISTORIES)
    assert "older" in said(agecr.cjs, HISTORIES, capture="~ age")
    assert "birthday" in said(agecr.cjs, young)
    assert not said(agecr.cjs, HISTORIES, survival="~ time")
    assert not said(agecr.cjs, timed)


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"occasions": [1, 2, 3, 11, 12, 13]},
        {"occasions": 12, "sampled": [1, 2, 3, 10, 11, 12]},
        {"occasions": range(2001, 2007), "occasion_covariates": {"season": [1, 1, 1, 2, 2, 2]}},
        {"occasion_covariates": {"season": ["wet"] * 3 + ["dry"] * 3}},
        {"occasion_covariates": {"season": [1, 2] * 3}},
        {"occasion_covariates": {"flood": [0, 0, 0, 1, 1, 1]}},
    ],
)
def test_ordinary_studies_raise_no_alarm(design):
    histories = agecr.simulate(300, seed=1, **design).histories
    assert not said(fit, histories) + said(agecr.cjs, histories)


def test_ages_that_rise_on_every_occasion_show_that_there_are_no_seasons():
    log = agecr.simulate(300, seed=1).histories.to_long()
    seasons = {"season": [1, 1, 1, 2, 2, 2]}
    assert not said(fit, agecr.Histories.from_long(log, occasion_covariates=seasons))


def test_dated_visits_with_ages_and_with_dates_of_birth():
    animal, visit = RECORDS.captures
    dates = pd.to_datetime({"year": 2001 + SEASON, "month": 6, "day": 10 + NIGHT}).to_numpy()
    log = pd.DataFrame({"id": animal, "date": dates[visit]})
    aged = log.assign(age=SEASON[visit] - BIRTH[animal])
    born = pd.to_datetime({"year": 2001 + BIRTH[animal], "month": 6, "day": 1 + animal % 20})
    assert "birthday" in said(fit, agecr.Histories.from_long(aged, period="day"))
    assert not said(fit, agecr.Histories.from_long(log.assign(born=born), period="day"))
    assert not said(fit, agecr.Histories.from_long(aged))


def test_assess_merges_the_visits_for_its_regression():
    histories = agecr.simulate(100, occasions=3, visits=2, capture=0.4, seed=1).histories
    result = agecr.assess(histories, "~ 1", survival="~ 1", progress=False)
    assert "an occasion of its own" not in " ".join(result.regression.summary().notes)


def test_real_data_raise_no_alarm(data, polar_bears):
    plovers = agecr.read(data / "plovers.csv", age_classes={"J": 0, "A": "1+"})
    others = [path for path in data.iterdir() if path.name != "plovers.csv"]
    groups = {".inp": {"covariates": []}, ".csv": {}}
    for histories in [polar_bears, plovers, *(agecr.read(x, **groups[x.suffix]) for x in others)]:
        assert not said(fit, histories) + said(agecr.cjs, histories)
