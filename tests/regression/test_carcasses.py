"""Rows that carcasses prove, held to brute force, to closed forms and to simulated truth."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import assert_calibrated, assert_unbiased

import agecr
from agecr.formula.parse import parse
from agecr.histories.derived import with_records
from agecr.histories.read import records_of
from agecr.regression.checks.carcasses import carcass_contrast

RULES = ["all", "marked", "only"]
SEX = {"sex": ["F", "M"]}


def hunted(n=600, seed=0, **options):
    return agecr.simulate(n, seed=seed, **({"harvest": 0.15, "covariates": SEX} | options))[0]


def with_carcasses(histories, change):
    records = records_of(histories)
    return with_records(histories, replace(records, carcasses=change(records.carcasses)))


def brute_force_rows(records, rule):
    """Ask of every animal and occasion what its other observations prove."""
    dead, times, rows = records.carcasses, records.times, []
    death = records.death_occasion()
    animals = list(zip(records.ids, records.caught, records.birth, death, strict=True))
    for j in np.flatnonzero(~dead.marked):
        animals.append((dead.ids[j], times < 0, dead.birth[j], dead.occasion[j]))
    for tag, caught, birth, died in animals:
        for i, time in enumerate(times):
            earlier, later = caught[:i].any(), caught[i + 1 :].any()

            def of_age(seen, birth=birth, time=time):
                return max(birth, times[seen] - records.top) + records.min_age <= time

            by_capture = later and (earlier or of_age(i + 1 + caught[i + 1 :].argmax()))
            by_carcass = died >= i and (of_age(died) or (np.isnan(birth) and died == i))
            is_row = {
                "only": by_carcass,
                "all": by_capture or by_carcass or (died >= i and earlier),
                "marked": by_capture or (by_carcass and later) or (died >= i and earlier),
            }[rule]
            if is_row:
                rows.append((tag, records.labels[i], int(caught[i])))
    return sorted(rows)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    "options",
    [{}, {"top_age": 3}, {"unaged": 1.0}, {"occasions": [1, 2, 4, 7, 8]}, {"losses": 0.2}],
)
def test_rows_are_those_that_other_observations_prove(rule, options):
    histories = hunted(200, capture=0.35, **options)
    rows = agecr.expand(histories, carcasses=rule)
    found = sorted(rows[["id", "occasion", "captured"]].itertuples(index=False, name=None))
    assert found == brute_force_rows(records_of(histories), rule)
    assert agecr.fit("~ time", histories, carcasses=rule).nobs == len(rows)


def plain_fit(formula, histories, rule):
    rows = agecr.expand(histories, carcasses=rule)
    options = {"offset": rows.get("offset"), "var_weights": rows.get("row_weight")}
    return rows, smf.glm(formula, rows, family=sm.families.Binomial(), **options).fit(tol=1e-12)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"losses": 0.15},
        {"unaged": 0.3},
        {"top_age": 3},
        {"sampled": {"sex": list("FFFFFFMMM"), "occasion": [1, 2, 3, 4, 5, 6, 1, 3, 5]}},
    ],
)
def test_the_pooled_fit_is_that_of_the_rows(rule, options):
    histories = hunted(**options)
    model = agecr.fit("~ sex + trend", histories, carcasses=rule)
    _, plain = plain_fit("captured ~ sex + trend", histories, rule)
    np.testing.assert_allclose(model.params, plain.params, rtol=1e-6)
    np.testing.assert_allclose(model.to_statsmodels().params, plain.params, rtol=1e-6)
    np.testing.assert_allclose(model.glm.fittedvalues, plain.fittedvalues, rtol=1e-6)
    np.testing.assert_allclose(model.glm.bse, model.bse)
    assert model.llf == pytest.approx(plain.llf)
    assert len(model.predict()) == model.abundance()["n"].sum()
    assert model.check()["p_value"].dropna().between(0, 1).all()


@pytest.mark.parametrize("rule", RULES)
def test_n_by_group_has_the_variance_of_manly_and_parr(rule):
    histories = hunted(2000)
    table = agecr.fit("~ sex * time", histories, carcasses=rule).abundance(by="sex")
    rows = agecr.expand(histories, carcasses=rule).groupby(["occasion", "sex"], observed=True)
    known, c, n = rows.size().to_numpy(), rows["captured"].sum().to_numpy(), table["n"].to_numpy()
    size = n * known / c
    np.testing.assert_allclose(table["N"], size, rtol=1e-6)
    np.testing.assert_allclose(table["se"] ** 2, size * (known - c) * (n - c) / c**2, rtol=1e-5)


def test_captures_that_prove_each_other_add_to_the_variance():
    histories = hunted()
    rows, plain = plain_fit("captured ~ sex", histories, "marked")
    records = records_of(histories)
    twice = records.ids[(records.caught.sum(axis=1) == 2) & (records.death_occasion() >= 0)]
    pairs = (rows["id"].isin(twice) & (rows["captured"] == 1)).to_numpy()
    scores = (plain.model.exog * (1 - plain.mu)[:, None])[pairs]
    products, cov = scores[::2].T @ scores[1::2], plain.cov_params().to_numpy()
    expected = cov + cov @ (products + products.T) @ cov
    model = agecr.fit("~ sex", histories, carcasses="marked")
    np.testing.assert_allclose(model.cov_params(), expected, rtol=1e-5)


def test_unaged_carcasses_of_animals_that_were_all_aged_alive_do_not_bias_n():
    errors, se = [], []
    for seed in range(40):
        histories, truth = agecr.simulate(4000, capture=0.15, harvest=0.25, seed=seed)

        def lose_ages(dead, seed=seed):
            lost = np.random.default_rng(seed).random(len(dead.ids)) < 0.4
            lost = ~dead.marked & (lost | (dead.occasion == 5))
            return dead._replace(birth=np.where(lost, np.nan, dead.birth))

        table = agecr.fit("~ 1", with_carcasses(histories, lose_ages), carcasses="all").abundance()
        errors.append(table["N"] / truth - 1)
        se.append(table["se"] / truth)
    assert_unbiased(np.array(errors))
    assert_calibrated(np.array(errors), np.array(se))


def test_the_contrast_is_the_score_test_of_statsmodels():
    histories = hunted(heterogeneity=0.8, losses=0.1)
    rows, null = plain_fit("captured ~ sex + time", histories, "all")
    dead = rows["id"].isin(records_of(histories).carcasses.ids).to_numpy(float)
    statistic, p_value, *_ = null.score_test(exog_extra=dead[:, None])
    found = carcass_contrast(parse("~ sex"), records_of(histories))
    assert (found.statistic, found.p_value) == pytest.approx((statistic[0], p_value[0]), rel=1e-5)
    assert np.sign(found.effect) == np.sign(dead @ null.resid_response)
    for rule in (None, "all", "only"):
        check = agecr.fit("~ sex", histories, carcasses=rule).check().loc["carcasses"]
        assert check["statistic"] == pytest.approx(found.statistic)


def test_carcasses_alone_withstand_unequal_capture_and_the_check_says_what_each_n_assumes():
    histories, truth = agecr.simulate(20_000, harvest=0.15, heterogeneity=0.8, seed=0)
    model = agecr.fit("~ time", histories, carcasses="only")
    table = model.abundance()
    assert (np.abs(table["N"] - truth) < 3.5 * table["se"]).all()
    assert (agecr.fit("~ time", histories).abundance()["upper"] < truth)[:-1].all()
    check = model.check().loc["carcasses"]
    assert check["failed"]
    assert "carcasses raise N" in check["note"]
    assert "killed and reported alike" in check["note"]


def test_the_default_ignores_carcasses_and_says_so():
    histories = hunted()
    bare = with_carcasses(histories, lambda dead: None)
    model, plain = agecr.fit("~ sex", histories), agecr.fit("~ sex", bare)
    pd.testing.assert_frame_equal(model.abundance(), plain.abundance())
    pd.testing.assert_frame_equal(model.check().drop("carcasses"), plain.check())
    assert "carcasses='all' would add" in model.summary().facts["Carcasses"]
    assert "catch alone" in model.abundance()["note"].iloc[-1]
    assert agecr.fit("~ sex", histories, carcasses="all").abundance()["note"].iloc[-1] == ""


def test_only_fits_to_the_same_rows_are_ranked():
    histories = hunted()
    fits = [agecr.fit("~ 1", histories, carcasses=rule) for rule in (None, *RULES)]
    for other in (fits[0], fits[2], fits[3]):
        with pytest.raises(agecr.ModelError, match="different rows"):
            agecr.compare([fits[1], other])
    larger = agecr.fit("~ age", histories, carcasses="all")
    test = agecr.likelihood_ratio_test(fits[1], larger)
    assert test["statistic"] == pytest.approx(2 * (larger.llf - fits[1].llf))
    grid = {"formula": ["~ 1", "~ age"], "carcasses": ["all"]}
    assert agecr.compare(grid, histories).average()["N"].notna().all()


@pytest.mark.parametrize("rule", RULES)
def test_shrunken_fits_and_outputs_take_carcasses(rule):
    histories = hunted(5000, capture=[0.15, 0.3, 0.2, 0.4, 0.25, 0.35])
    free = agecr.fit("~ time", histories, carcasses=rule).abundance()
    firth = agecr.fit("~ time", histories, carcasses=rule, bias_reduction=True)
    mixed = agecr.fit("~ random(time)", histories, carcasses=rule)
    for model in (firth, mixed, pickle.loads(pickle.dumps(mixed))):
        assert (np.abs(model.abundance()["N"] - free["N"]) < free["se"]).all()
        np.testing.assert_allclose(model.abundance()["se"], free["se"], rtol=0.15)
        assert np.isfinite(model.check().loc["carcasses", "p_value"])
    assert firth.plot_capture("age").lines
    assert firth.plot_residuals().lines


def test_counts_stand_for_repeated_carcasses():
    histories = hunted()

    def repeated(dead):
        index = np.append(np.arange(len(dead.ids)), np.flatnonzero(~dead.marked))
        return type(dead)(*(x[index] for x in dead[:-1]), dead.covariates.iloc[index])

    doubled = with_carcasses(histories, lambda dead: dead._replace(count=2 - dead.marked))
    one, other = (
        agecr.fit("~ sex", each, carcasses="all").abundance()
        for each in (doubled, with_carcasses(histories, repeated))
    )
    pd.testing.assert_frame_equal(one, other)


def no_sex(dead):
    return dead._replace(covariates=dead.covariates.where(dead.marked[:, None]))


@pytest.mark.parametrize(
    ("change", "formula", "options", "message"),
    [
        (lambda dead: None, "~ 1", {}, "have none"),
        (lambda dead: dead, "~ 1", {"carcasses": True}, "all, marked, only"),
        (lambda dead: dead, "~ 1", {"immigration": "~ 1"}, r"open_population\(recovery="),
        (lambda dead: dead.take(dead.marked), "~ 1", {}, "every carcass here is marked"),
        (lambda dead: dead.take(~dead.marked), "~ 1", {}, "No carcass is of a marked"),
        (no_sex, "~ sex", {}, "'sex' is not known for the carcasses"),
        (no_sex, "~ random(sex)", {}, "'sex' is not known for the carcasses"),
    ],
)
def test_what_cannot_work_is_refused(change, formula, options, message):
    with pytest.raises(agecr.ModelError, match=message):
        agecr.fit(formula, with_carcasses(hunted(), change), **({"carcasses": "all"} | options))


@pytest.mark.parametrize("change", [no_sex, lambda dead: dead.take(dead.marked)])
def test_the_contrast_falls_back_on_marked_carcasses(change):
    records = records_of(with_carcasses(hunted(), change))
    assert carcass_contrast(parse("~ sex"), records).rule == "marked"
