"""Carcasses in `open_population`, held to a sum over lives and to simulated truth."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_calibrated, assert_unbiased, replicate
from numpy.testing import assert_allclose
from scipy.special import expit

import agecr
from agecr.histories.derived import with_records
from agecr.histories.read import records_of

HUNTED = {"occasions": 5, "survival": 0.85, "capture": 0.25, "harvest": 0.15}


def every_life(k, phi, p, r, recruits, marked_only):
    """Yield each life's record (its captures and any reported death), presence and weight."""
    for entry, last in itertools.combinations_with_replacement(range(k), 2):
        for seen in itertools.product([0, 1], repeat=last + 1 - entry):
            weight = (recruits if entry else 1) * phi ** (last - entry)
            weight *= np.prod(np.where(seen, p, 1 - p))
            captures = (*[0] * entry, *seen, *[0] * (k - 1 - last))
            found = (1 - phi) * r * (any(seen) or not marked_only)
            ends = 1 if last == k - 1 else 1 - phi
            present = (np.arange(k) >= entry) & (np.arange(k) <= last)
            yield (captures, last), present, weight * found
            yield (captures, -1), present, weight * (ends - found)


@pytest.mark.parametrize("carcasses", ["all", "marked"])
def test_the_likelihood_n_and_its_variance_equal_a_sum_over_lives(carcasses):
    histories, _ = agecr.simulate(1500, unaged=1.0, reporting=0.7, seed=0, **HUNTED)
    records, k = records_of(histories), 5
    data = Counter(zip(map(tuple, 1 * records.caught), records.death_occasion(), strict=True))
    if carcasses == "all":
        dead = records.carcasses
        data.update(((0,) * k, each) for each in dead.occasion[~dead.marked])

    def enumerated(beta):
        lives = every_life(k, *expit(beta[:3]), np.exp(beta[3]), carcasses == "marked")
        keys, present, weight = zip(*lives, strict=True)
        present, weight = 1.0 * np.array(present), np.array(weight)
        never = weight * [key == ((0,) * k, -1) for key in keys]
        ever = weight.sum() - never.sum()
        u, llf, size, variance = never @ present / ever, 0, 0, 0
        for record, count in data.items():
            own = weight * [key == record for key in keys]
            w = own @ present / own.sum()
            llf += count * np.log(own.sum() / ever)
            size, variance = size + count * (w + u), variance + count * (w * (1 - w) + u * (1 + u))
        return llf, size, variance

    model = agecr.open_population(histories, recruitment="1", recovery="1", carcasses=carcasses)
    order = [f"{x}:Intercept" for x in ("survival", "capture", "recovery", "recruitment")]
    beta, cov = model.params[order].to_numpy(), model.cov_params().loc[order, order].to_numpy()
    llf, size, variance = enumerated(beta)
    slopes = np.array([enumerated(beta + h)[1] - size for h in 1e-6 * np.eye(4)]) / 1e-6
    table = model.abundance()
    assert model.k == 4 and model.llf == pytest.approx(llf)
    assert_allclose(table["N"], size, rtol=1e-6)
    assert_allclose(table["se"] ** 2, variance + np.diag(slopes.T @ cov @ slopes), rtol=1e-3)
    assert table["n"].tolist() == histories.summary()["n"].tolist()
    rate = (1 - expit(beta[0])) * expit(beta[2])
    assert_allclose(model.harvest_rate()["rate"], rate)
    assert model.harvest_rate()["carcasses"].sum() == sum(n for (_, d), n in data.items() if d >= 0)


FEATURES = {
    "exact ages": ({}, {}),
    "age classes": ({"top_age": 3}, {}),
    "no ages": ({"unaged": 1.0}, {}),
    "some unaged": ({"unaged": 0.4}, {}),
    "losses": ({"losses": 0.15}, {}),
    "uneven gaps": ({"occasions": [1, 2, 4, 5, 8]}, {}),
    "an unsampled year": ({"sampled": [1, 2, 4, 5]}, {}),
    "transients": ({"transients": 0.2}, {"transients": "1"}),
    "immigrants": ({"immigrants": 0.5, "top_age": 3}, {"immigration": "1"}),
    "heterogeneity": ({"heterogeneity": 0.7}, {"heterogeneity": True}),
    "a response": ({"next_response": 0.6}, {"capture": "previous"}),
    "random years": ({"capture": [0.2, 0.35, 0.2, 0.3, 0.25]}, {"capture": "random(time)"}),
    "cohort sizes": ({}, {"top_age": 4}),
}


@pytest.mark.parametrize(
    "deaths", [{"recovery": "1"}, {"harvest": "1", "carcasses": "marked"}], ids=str
)
@pytest.mark.parametrize(("design", "model"), FEATURES.values(), ids=FEATURES)
def test_a_large_study_recovers_the_truth_with_each_feature(design, model, deaths):
    histories, truth = agecr.simulate(20_000, seed=0, **HUNTED | design)
    if "occasions" in design:  # In a long gap, Seber's r is not the same as in a short one.
        deaths = deaths | {name: "time" for name in ("recovery", "harvest") if name in deaths}
    fit = agecr.open_population(histories, **{"immigration": 0} | model | deaths)
    table, rate = fit.abundance().dropna(subset="N"), fit.harvest_rate().iloc[0]
    assert len(table) >= 4 and (table["se"] < table["N"] / 15).all()
    assert (np.abs(table["N"] - truth[table.index]) < 3.5 * table["se"]).all()
    assert abs(rate["rate"] - 0.15) < 3.5 * rate["se"] < 0.04


@pytest.mark.parametrize(
    "deaths", [{"recovery": "1"}, {"harvest": "1", "carcasses": "marked"}], ids=str
)
def test_in_seasons_the_errors_are_as_large_as_the_standard_errors_say(deaths):
    errors = []
    for seed in range(20):
        histories, truth = agecr.simulate(3000, seed=seed, visits=2, **HUNTED)
        fit = agecr.open_population(histories, primary="season", immigration=0, **deaths)
        table, rate = fit.abundance(), fit.harvest_rate().iloc[0]
        errors.append([*((table["N"] - truth) / table["se"]), (rate["rate"] - 0.15) / rate["se"]])
    assert np.abs(np.mean(errors, axis=0)).max() < 3.5 / np.sqrt(20)
    assert 0.7 < np.std(errors) < 1.3


def test_the_standard_errors_of_n_and_the_harvest_rate():
    def estimate(histories, truth):
        model = agecr.open_population(histories, recovery="1", immigration=0)
        size, rate = model.abundance().iloc[-1], model.harvest_rate().iloc[-1]
        return [size["N"] - truth.iloc[-1], rate["rate"] - 0.15], [size["se"], rate["se"]]

    errors, se = np.moveaxis(replicate(estimate, 100, n=1000, **HUNTED), 1, 0)
    assert_unbiased(errors)
    assert_calibrated(errors, se)


@pytest.fixture(scope="module")
def hunted():
    return agecr.simulate(1000, covariates={"sex": ["F", "M"]}, seed=0, **HUNTED).histories


def changed(histories, change):
    records = records_of(histories)
    return with_records(histories, replace(records, carcasses=change(records.carcasses)))


def test_carcasses_are_ignored_unless_asked_for_and_then_narrow_the_interval(hunted):
    ignored, bare = (
        agecr.open_population(hunted),
        agecr.open_population(changed(hunted, lambda _: None)),
    )
    assert ignored.llf == bare.llf and "The carcasses are ignored" in str(ignored.summary())
    marked, both = (
        agecr.open_population(hunted, recovery="1", carcasses=x) for x in ("marked", None)
    )
    last = [each.abundance()["se"].iloc[-1] for each in (both, marked, ignored)]
    assert last == sorted(last)
    with pytest.raises(agecr.ModelError, match="different likelihoods"):
        agecr.compare([marked, both])


def test_years_without_a_register_are_not_taken_for_years_without_a_kill(hunted):
    gappy = changed(hunted, lambda dead: dead.take(~np.isin(dead.occasion, [1, 4])))
    with pytest.warns(agecr.AgecrWarning, match="No carcass follows occasion 2, 5"):
        rates = agecr.open_population(gappy, recovery="1").harvest_rate(level=0.999)
    assert rates["rate"].isna().tolist() == [False, True, False, False, True]
    assert rates["lower"].iloc[0] < 0.15 < rates["upper"].iloc[0]


def test_a_value_that_is_missing_only_for_carcasses_is_refused(hunted):
    unaged = changed(hunted, lambda dead: dead._replace(birth=dead.birth * np.nan))
    with pytest.raises(agecr.ModelError, match="'age' is not known as often.*carcasses='marked'"):
        agecr.open_population(unaged, recovery="1")
    for remedy in (
        agecr.open_population(unaged, recovery="1", carcasses="marked"),
        agecr.open_population(unaged.without_ages(), recovery="1"),
    ):
        assert remedy.abundance()["N"].iloc[2] == pytest.approx(1000, rel=0.2)
    unsexed = changed(
        hunted, lambda dead: dead._replace(covariates=dead.covariates.assign(sex=None))
    )
    with pytest.raises(agecr.ModelError, match="'sex' is not known as often"):
        agecr.open_population(unsexed, capture="random(sex)", recovery="1")


def test_n_by_sex_adds_up(hunted):
    model = agecr.open_population(hunted, recovery="sex", capture="sex")
    assert_allclose(
        model.abundance(by="sex")["N"].groupby("occasion").sum(), model.abundance()["N"]
    )


def test_refusals(hunted, bears):
    with pytest.raises(agecr.ModelError, match="need carcasses.*dead="):
        agecr.open_population(bears, recovery="1")
    with pytest.raises(agecr.ModelError, match="Give one or the other"):
        agecr.open_population(hunted, recovery="1", harvest="1")
    with pytest.raises(agecr.ModelError, match="needs a model for the deaths"):
        agecr.open_population(hunted, carcasses="all")
    with pytest.raises(agecr.ModelError, match="does not use carcasses"):
        agecr.open_population(hunted).harvest_rate()


@pytest.mark.parametrize("sites", [{}, {"sites": 2, "movement": 0.1}], ids=["one site", "two"])
def test_the_kill_may_differ_between_marked_and_unmarked_animals(sites):
    def spared(animals):
        return np.where(animals["marked"], 0.05, 0.15)

    histories, truth = agecr.simulate(20_000, seed=0, **HUNTED | sites | {"harvest": spared})
    terms = {"immigration": 0} | ({"movement": "site:to"} if sites else {})
    alike, fit = (agecr.open_population(histories, harvest=x, **terms) for x in ("1", "behavior"))
    assert (alike.abundance()["N"] > 1.05 * truth).any()
    table, rate = fit.abundance(), fit.harvest_rate()
    assert (np.abs(table["N"] - truth) < 3.5 * table["se"]).all()
    assert (np.abs(rate["rate"] - rate["carcasses"] / truth) < 3.5 * rate["se"]).all()
    with pytest.raises(agecr.ModelError, match="needs the unmarked carcasses"):
        agecr.open_population(histories, harvest="behavior", carcasses="marked", **terms)
