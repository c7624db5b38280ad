"""Transients, responses, seasons, absence and varying survival, each held to its meaning."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import agecr
from agecr.histories.read import records_of


def study(n=40_000, **design):
    histories, truth = agecr.simulate(n, seed=0, **design)
    return records_of(histories), truth


def test_transients_are_a_share_of_those_present_and_never_return():
    design = {"occasions": 3, "survival": 1, "capture": 1.0, "transients": 0.25, "away": 0.0}
    records, truth = study(3000, **design)
    assert truth.tolist() == records.caught.sum(axis=0).tolist() == [4000] * 3
    assert np.bincount(records.caught.sum(axis=1)).tolist() == [0, 3000, 0, 3000]
    assert study(3000, residents=True, **design)[1].tolist() == [3000] * 3


def test_transients_are_like_the_residents_present():
    records, truth = study(
        20_000,
        occasions=2,
        survival=1,
        capture=1.0,
        transients=0.5,
        covariates={"sex": ["F", "M"]},
        away=lambda each: (each["sex"] == "M") | (each["age"] < 51),
        by="sex",
    )
    once = records.caught.sum(axis=1) == 1
    assert records.age(*records.captures).min() == 51
    assert records.birth[once].mean() == pytest.approx(records.birth[~once].mean(), abs=1)
    assert truth[:, "M"].tolist() == [0, 0]
    assert truth[:, "F"].tolist() == records.caught.sum(axis=0).tolist()


def test_transients_have_their_own_heterogeneity():
    # With this SD an animal is caught always or never, so a copied draw would catch all or none.
    records, truth = study(1, occasions=1, visits=2, heterogeneity=1e6, transients=0.999)
    assert truth.tolist() == [1000]
    assert len(records) == pytest.approx(500, abs=50)


def test_each_response_acts_when_it_should():
    effects = {"trap_response": 0.4, "next_response": -0.9, "season_response": 1.1}
    records, _ = study(100_000, occasions=2, visits=3, survival=1, capture=0.5, **effects)
    caught = records.caught
    for visit in range(1, 6):
        marked = caught[:, :visit].any(axis=1)
        recapture = caught[:, 3 * (visit // 3) : visit].any(axis=1)
        p = expit(0.4 - 0.9 * caught[:, visit - 1] + 1.1 * recapture)
        for value in np.unique(p[marked]):
            these = marked & (p == value)
            assert abs(caught[these, visit].mean() - value) < 2 / np.sqrt(these.sum())


@pytest.mark.parametrize("gap", [{"sampled": [1, 3], "capture": 0.5}, {"capture": [0.5, 0, 0.5]}])
def test_the_next_response_waits_for_the_next_sample(gap):
    caught = study(occasions=3, survival=1, next_response=1.0, **gap)[0].caught
    assert caught[caught[:, 0], 2].mean() == pytest.approx(expit(1), abs=0.01)


def test_a_season_is_closed_but_for_losses():
    design = {"occasions": [2001, 2002, 2004], "visits": [2, 1, 3], "capture": 1.0}
    records, truth = study(1000, losses=[0, 0, 0, 0.5, 0, 0], transients=0.2, away=0.3, **design)
    caught = records.caught
    assert records.labels.tolist() == [1, 2, 3, 4, 5, 6]
    assert records.occasion_covariates["season"].tolist() == [2001] * 2 + [2002] + [2004] * 3
    assert truth.index.name == "primary" and truth.index.tolist() == [2001, 2002, 2004]
    assert truth.tolist() == caught[:, [0, 2, 3]].sum(axis=0).tolist()
    assert (caught[:, 0] == caught[:, 1]).all()
    assert (caught[:, 4] == caught[:, 3] & ~records.lost).all()


def test_ages_are_in_years_on_any_visit():
    records, _ = study(500, occasions=[1, 4], visits=3, recruits=0, age_structure="young")
    ages = records.age(np.arange(len(records)), records.first)
    assert (ages == np.where(records.first < 3, 1, 4)).all()


def test_functions_are_given_the_visit_and_its_season():
    records, _ = study(
        50,
        occasions=[2001, 2002],
        visits=2,
        occasion_covariates={"effort": [1, 0, 1, 1]},
        capture=lambda each: each["effort"] * ((each["season"] == 2001) | (each["occasion"] == 4)),
    )
    assert records.caught.any(axis=0).tolist() == [True, False, False, True]


@pytest.mark.parametrize(
    ("away", "leaves", "stays"),
    [
        (0.3, 0.3, 0.3),
        ((0.2, 0.7), 0.2, 0.7),
        (lambda each: 0.1 + 0.5 * each["was_away"], 0.1, 0.6),
    ],
)
def test_absence(away, leaves, stays):
    records, truth = study(occasions=3, survival=1, capture=1.0, away=away)
    first, second, third = records.caught.T
    assert_allclose(truth / 40_000, 1 - leaves / (leaves + 1 - stays), atol=0.01)
    assert 1 - second[first].mean() == pytest.approx(leaves, abs=0.01)
    assert 1 - third[first & ~second].mean() == pytest.approx(stays, abs=0.03)


def test_recruits_may_be_away_and_the_absent_die_too():
    _, truth = study(0, occasions=3, survival=0.5, recruits=[40_000, 0], away=(0.4, 0.1))
    assert_allclose(truth / 40_000, [0, 0.6, 0.5 * (0.6 * 0.6 + 0.4 * 0.9)], atol=0.01)


def test_survival_and_recruits_by_year():
    _, truth = study(occasions=[1, 2, 4], survival=[0.9, 0.5, 0.8], recruits=[0, 10_000, 500])
    assert_allclose(truth, [40_000, 36_000, (18_000 + 10_000) * 0.8 + 500], rtol=0.012)


def test_survival_by_age_keeps_a_standing_population_steady():
    def survival(each):
        return np.where(each["age"] == 1, 0.4, 0.8)

    records, truth = study(occasions=4, survival=survival, capture=1.0)
    assert_allclose(truth, 40_000, rtol=0.012)
    founders = records.caught[:, 0]
    young = records.birth[founders] == 0
    assert young.mean() == pytest.approx(1 / (1 + 0.4 / 0.2), abs=0.01)
    survived = pd.Series(records.caught[founders, 1]).groupby(young).mean()
    assert_allclose(survived, [0.8, 0.4], atol=0.015)

    records, _ = study(occasions=2, survival=survival, capture=1.0, immigrants=1.0)
    assert (records.birth[records.first == 1] == 0).mean() == pytest.approx(0.2, abs=0.015)


def test_survival_is_given_the_year_that_begins():
    design = {"occasions": range(2000, 2004), "visits": 2, "recruits": 0}
    _, truth = study(100, survival=lambda each: each["occasion"] != 2001, **design)
    assert truth.tolist() == [100, 100, 0, 0]


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({"transients": 1}, "no residents"),
        ({"transients": "~ 1"}, "from 0 to 1"),
        ({"transients": 1 - 1e-12}, "limit"),
        ({"residents": 500}, "True or False"),
        ({"next_response": None}, "number"),
        ({"season_response": np.nan}, "number"),
        ({"visits": 0}, "whole numbers from 1"),
        ({"visits": 2.5}, "whole numbers from 1"),
        ({"visits": [2, 3]}, "each of 6 seasons"),
        ({"visits": 2, "capture": [0.2] * 6}, "each of 12 occasions"),
        ({"visits": 2, "occasion_covariates": {"season": range(12)}}, "Rename"),
        ({"visits": 2, "covariates": {"season": [1, 2]}}, "Rename"),
        ({"away": 1.2}, "pair"),
        ({"away": "0.3"}, "pair"),
        ({"away": [0.1] * 6}, "pair"),
        ({"away": lambda each: 2}, "function in away="),
        ({"survival": [0.9] * 6}, "each of 5 years"),
        ({"survival": "high"}, "probability"),
        ({"recruits": [10] * 6}, "5 years after"),
        ({"recruits": [10, 10, -1, 10, 10]}, "recruits"),
    ],
)
def test_mistakes_are_named(design, words):
    with pytest.raises(agecr.DataError, match=words):
        agecr.simulate(100, **design)
