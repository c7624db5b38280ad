"""Losses on capture that fall on unmarked animals, as where the untagged are killed."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import agecr
from agecr import AgecrWarning, DataError, Histories

pytestmark = pytest.mark.filterwarnings("error::agecr.AgecrWarning")


def study(seed, size, killed=(0.3,) * 6, accidents=0.0):
    """A log in which a share of the unmarked is killed each year, and the true N."""
    rng = np.random.default_rng(seed)
    ids, marked, age = np.arange(size), np.zeros(size, bool), rng.geometric(0.2, size)
    logs, truth = [], []
    for year, share in enumerate(killed):
        truth.append(len(ids))
        caught, luck, mishap, fate = rng.random((4, len(ids)))
        caught = caught < 0.35
        blank = caught & ~marked & (luck < share)
        lost = caught & ~blank & (mishap < accidents)
        tags = np.where(blank, "", ids.astype(str))
        logs.append(pd.DataFrame({"tag": tags, "year": year, "age": age, "lost": lost})[caught])
        stays, born = (fate < 0.8) & ~blank & ~lost, (year + 1) * size + np.arange(size // 5)
        ids, marked = np.append(ids[stays], born), np.append((marked | caught)[stays], born < 0)
        age = np.append(age[stays] + 1, np.ones_like(born))
    return pd.concat(logs, ignore_index=True), np.array(truth)


def errors(table, truth):
    """The errors of N between the first occasion and the last, in standard errors."""
    return ((table["N"] - truth) / table["se"]).to_numpy()[1:-1]


@pytest.fixture(scope="module")
def large():
    return study(0, 40_000, killed=(0.1, 0.5, 0.3, 1, 0.2, 0.4), accidents=0.05)


ESTIMATORS = {
    "fit ~ 1": lambda histories: agecr.fit("~ 1", histories).abundance(),
    "fit ~ time": lambda histories: agecr.fit("~ time", histories).abundance(),
    "manly_parr": agecr.manly_parr,
    "jolly_seber": agecr.jolly_seber,
    "cjs": lambda histories: agecr.cjs(histories).abundance(),
    "open_population": lambda h: agecr.open_population(h, progress=False).abundance(),
}


@pytest.mark.parametrize("ages", [False, "age"])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_each_estimator_finds_the_truth(name, ages, large):
    log, truth = large
    log = log if ages else log.drop(columns="age")
    table = ESTIMATORS[name](Histories.from_long(log, untagged="killed"))
    assert np.abs(errors(table, truth)).max() < 3.5
    assert (table["se"] / truth).max() < 0.025


@pytest.mark.parametrize("name", ["fit ~ time", "manly_parr"])
def test_the_standard_errors_match_the_errors(name):
    found = []
    for seed in range(60):
        log, truth = study(seed, 1500, accidents=0.1)
        histories = Histories.from_long(log.drop(columns="age"), untagged="killed")
        found.append(errors(ESTIMATORS[name](histories), truth))
    assert np.std(found) == pytest.approx(1, abs=0.15)


def test_without_ages_the_closed_form_is_the_regression(large):
    histories = Histories.from_long(large[0].drop(columns="age"), untagged="killed")
    closed, fitted = (ESTIMATORS[name](histories)[1:-1] for name in ("manly_parr", "fit ~ time"))
    assert closed["N"].to_numpy() == pytest.approx(fitted["N"].to_numpy(), rel=1e-6)
    assert closed["se"].to_numpy() == pytest.approx(fitted["se"].to_numpy(), rel=0.01)


def test_expand_has_the_offsets_of_the_fit():
    log = study(0, 1000, killed=(0.3, 0.5, 1, 0.3, 0.3))[0]
    histories = Histories.from_long(log, untagged="killed")
    rows = agecr.expand(histories)
    plain = sm.GLM(rows["captured"], np.ones(len(rows)), sm.families.Binomial(), rows["offset"])
    assert agecr.fit("~ 1", histories).params.item() == pytest.approx(plain.fit().params.item())


def aged_only_if_tagged(log):
    return log.assign(age=log["age"].where(log["tag"] != ""))


def test_killed_animals_without_ages_are_refused_and_the_remedy_works(large):
    log, truth = aged_only_if_tagged(large[0]), large[1]
    with pytest.raises(DataError, match="have no age.*too low.*age=False"):
        Histories.from_long(log, untagged="killed")
    histories = Histories.from_long(log, untagged="killed", age=False)
    assert np.abs(errors(agecr.fit("~ time", histories).abundance(), truth)).max() < 3.5


def test_a_last_sample_without_tags_or_ages_is_doubted_and_the_remedy_works():
    log, truth = study(0, 10_000, killed=(0, 0, 0, 0, 1))
    log = aged_only_if_tagged(log)
    with pytest.warns(AgecrWarning, match="have no age.*too low.*age=False"):
        histories = Histories.from_long(log)
    assert errors(agecr.manly_parr(histories), truth)[-1] < -5
    assert np.abs(errors(agecr.manly_parr(Histories.from_long(log, age=False)), truth)).max() < 3.5


@pytest.mark.parametrize("name", ["fit ~ time", "manly_parr"])
def test_losses_without_ages_in_a_table_are_doubted_and_the_remedy_works(name):
    log, truth = study(0, 10_000)
    wide = Histories.from_long(log, untagged="killed").to_wide()
    histories = Histories.from_wide(wide.assign(age=wide["age"].mask(wide["ch"].str.contains("2"))))
    with pytest.warns(AgecrWarning, match=r"too low.*without_ages\(\)"):
        assert errors(ESTIMATORS[name](histories), truth).mean() < -3
    assert np.abs(errors(ESTIMATORS[name](histories.without_ages()), truth)).max() < 3.5
