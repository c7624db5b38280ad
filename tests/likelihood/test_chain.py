"""The chain, held to a sum over lives, to the rank over all histories, and to large studies."""

import itertools

import numpy as np
import pandas as pd
import pytest
from likelihoods import checked_gradient
from lives import by_enumeration
from numpy.testing import assert_allclose
from scipy.special import expit

import agecr
from agecr.histories.read import records_of
from agecr.likelihood.engine.search import scattered
from agecr.likelihood.engine.surface import Surface
from agecr.likelihood.open.likelihood import OpenLikelihood
from agecr.likelihood.open.model import formulas_of
from agecr.records.seasons import in_seasons

MEANINGS = {
    "survival:Intercept": ("phi", expit),
    "capture:Intercept": ("p", float),
    "capture:age": ("age", float),
    **{f"capture:{x}[T.True]": (x, float) for x in ("previous", "behavior", "recapture")},
    "immigration:Intercept": ("m", expit),
    "transients:Intercept": ("transients", expit),
    "away:was_away[False]": ("leave", expit),
    "away:was_away[True]": ("stay", expit),
    "away_on_entry:first": ("first", expit),
    "away_on_entry:later": ("later", expit),
    "heterogeneity:log(sd)": ("sd", np.exp),
}
UNEVEN = {"occasions": [1, 2, 4, 5, 6], "immigrants": 0.7, "immigrant_ages": [2, 3]}
SEASONS = {"occasions": [1, 2, 4, 5], "visits": [2, 1, 2, 1]}
ENUMERATED = {
    "losses and immigration": (UNEVEN | {"losses": 0.2}, {"capture": "age"}),
    "transients, a response, unequal capture and an unsampled year": (
        {"occasions": [1, 2, 3, 4, 6, 7], "sampled": [1, 2, 4, 6, 7], "transients": 0.3}
        | {"next_response": 0.6, "heterogeneity": 0.8},
        {"capture": "previous", "transients": "1", "heterogeneity": True, "immigration": 0},
    ),
    "absence, transients and immigration": (
        SEASONS | {"away": (0.3, 0.6), "transients": 0.3, "immigrants": 0.7},
        {"capture": "recapture", "away": "0 + was_away", "transients": "1", "primary": "season"},
    ),
    "every response, absence and losses": (
        SEASONS | {"away": (0.3, 0.6), "losses": 0.1, "trap_response": 0.5},
        {"capture": "previous + behavior + recapture", "away": "0 + was_away"}
        | {"immigration": 0, "primary": "season"},
    ),
}


@pytest.mark.parametrize("name", ENUMERATED)
def test_counts_and_their_covariance_by_enumeration(name):
    design, keywords = ENUMERATED[name]
    histories, _ = agecr.simulate(
        30_000, survival=0.7, capture=0.4, age_structure="young", seed=0, **design
    )
    table = histories.to_wide().drop(columns="id")
    times = np.repeat(design["occasions"], design.get("visits", 1))
    first = times[[ch.replace("2", "1").index("1") for ch in table["ch"]]]
    table = table[first - table["age"] >= 0]  # Cohorts, so as to have few kinds of history.
    histories = histories.subset(np.isin(np.arange(histories.n_animals), table.index))
    model, k = agecr.open_population(histories, **keywords), len(design["occasions"])
    sampled = histories.summary()["n"].to_numpy() > 0

    def enumerated(beta):
        pairs = zip(map(MEANINGS.get, model.params.index), beta, strict=True)
        return by_enumeration(table, times, sampled, {key: f(b) for (key, f), b in pairs})

    beta = model.params.to_numpy()
    llf, total, cov = enumerated(beta)
    slopes = np.array([enumerated(beta + h)[1] - total for h in 1e-6 * np.eye(len(beta))]) / 1e-6
    cov += slopes.T @ model.cov_params().to_numpy() @ slopes
    assert model.llf == pytest.approx(llf, abs=2e-3)
    for residents, part in (False, slice(k)), (True, slice(k, 2 * k)):
        size = model.abundance(residents=residents).fillna(0)
        assert_allclose(size["N"], total[part], rtol=1e-4)
        assert_allclose(size["se"] ** 2, np.diag(cov)[part], rtol=1e-3)
        assert_allclose(model.abundance_cov(residents=residents).fillna(0), cov[part, part], 1e-3)
    recruits, whole, new = model.recruits().fillna(0), model.superpopulation(), slice(2 * k, None)
    assert_allclose(recruits["recruits"], total[new][1:], rtol=1e-4)
    assert_allclose(recruits["se"] ** 2, np.diag(cov)[new][1:], rtol=1e-3)
    assert_allclose([whole.N, whole.se**2], [total[new].sum(), cov[new, new].sum()], rtol=1e-3)


PRIMARY = [1, 1, 2, 4, 4, 5]


@pytest.mark.parametrize("ages", [[np.nan], [1, 2]], ids=["no ages", "classes"])
@pytest.mark.parametrize(
    ("primary", "capture", "more"),
    [
        (None, "behavior", {}),
        (None, "time * previous", {"transients": "time"}),
        (None, "time", {"growth": "time"}),
        (None, "1", {"away": "was_away"}),
        (PRIMARY, "time + behavior + recapture", {"away": "time * was_away"}),
        (PRIMARY, "time * previous", {"transients": "time", "away": "time"}),
        (PRIMARY, "primary", {"growth": "time", "away": "was_away", "heterogeneity": True}),
    ],
)
def test_probabilities_sum_to_one_and_k_is_their_rank(ages, primary, capture, more):
    rows = list(itertools.product(list(itertools.product([0, 1], repeat=6))[1:], ages))
    captures, age = zip(*rows, strict=True)
    records = records_of(agecr.Histories.from_matrix(captures, age=age, top_age=2))
    records = records if primary is None else in_seasons(records, primary)
    likelihood = OpenLikelihood(records, formulas_of("time", capture, **more), None)
    checked_gradient(likelihood, 0.1)  # Further out, growth can fall below survival.
    surface = Surface.of(likelihood)
    point = surface.start + scattered(surface, np.random.default_rng(0), 0.1)
    steps = 1e-5 * np.eye(len(point))

    def rank(each):
        ahead, behind = (surface.apply(each.log_probability, point + h) for h in (steps, -steps))
        return np.linalg.matrix_rank((ahead - behind) / 2e-5, 1e-7)

    whole = likelihood.of_histories(likelihood.sample)
    assert np.exp(surface.apply(whole.log_probability, point[None])).sum() == pytest.approx(1)
    assert rank(likelihood.possible()) == rank(whole)


VISITS = pd.DataFrame({"plot": [*"aaaaaabbbb"], "at": [0, 1, 2, 3, 4, 5, 0, 1, 4, 5]})
FEATURES = ["missed visits", "uneven gaps", "losses", "days"]


def large_study(features, ages):
    """Simulate, from the meaning of m, 40,000 animals whose survival is low in the third gap."""
    rng, m, born, unit = np.random.default_rng(0), 0.08, 8000, 365 if "days" in features else 1
    years = np.array([0, 1, 2, 5, 6, 8] if "uneven gaps" in features else range(6))
    phi = np.repeat([0.8, 0.8, 0.6, 0.8, 0.8], np.diff(years))
    birth = -rng.geometric(0.2, 40_000)
    plot, alive = rng.random(len(birth)) < 0.5, np.ones(len(birth), dtype=bool)
    caught, lost, truth = np.zeros((len(birth), 6), dtype=bool), ~alive, []
    for year in range(years[-1] + 1):
        if year:
            alive &= rng.random(len(alive)) < phi[year - 1]
            like = np.repeat(np.arange(len(alive)), rng.poisson(m / (1 - m), len(alive)) * alive)
            birth = np.r_[birth, birth[like], np.full(born, year - 1)]
            plot, new = np.r_[plot, plot[like], rng.random(born) < 0.5], len(like) + born
            alive, lost = np.r_[alive, np.ones(new, bool)], np.r_[lost, np.zeros(new, bool)]
            caught = np.r_[caught, np.zeros((new, 6), dtype=bool)]
        for i in np.flatnonzero(years == year):
            here = alive & (plot | ("missed visits" not in features) | (i not in (2, 3)))
            caught[:, i] = here & (rng.random(len(here)) < 0.35)
            lost |= caught[:, i] & (rng.random(len(here)) < 0.3 * ("losses" in features))
            alive &= ~lost
            truth.append(here.sum())
    seen = caught.any(axis=1)
    age = np.minimum(years[caught.argmax(axis=1)] - birth, 3 if ages == "classes" else np.inf)
    histories = agecr.Histories.from_matrix(
        caught[seen],
        age=None if ages == "none" else unit * age[seen],
        lost=lost[seen],
        covariates=pd.DataFrame({"plot": np.where(plot[seen], "a", "b")}),
        times=unit * years,
        min_age=unit,
        top_age=3 * unit if ages == "classes" else None,
        sampled="plot" if "missed visits" in features else None,
    )
    return histories, np.array(truth), phi[years[:-1]], unit


@pytest.mark.parametrize("ages", ["exact", "classes", "none"])
@pytest.mark.parametrize("features", list(itertools.combinations(FEATURES, 2)), ids=", ".join)
def test_pairs_of_features_recover_the_truth(features, ages):
    histories, truth, phi, unit = large_study(features, ages)
    model = agecr.open_population(histories, survival="time")
    size = model.abundance()
    assert (np.abs(size["N"] - truth) < 3.5 * size["se"]).all() and (size["se"] < truth / 30).all()
    survival, share = model.survival(level=0.9995), model.immigration(level=0.9995).iloc[0]
    assert ((survival["lower"] ** unit < phi) & (phi < survival["upper"] ** unit)).all()
    if ages != "none":
        assert (1 - share["upper"]) ** unit < 1 - 0.08 < (1 - share["lower"]) ** unit


@pytest.mark.parametrize("top", [None, 3])
@pytest.mark.parametrize("more", [{}, {"growth": "1", "transients": "1"}], ids=str)
def test_nothing_depends_on_the_unit_of_time(top, more):
    design = {"occasions": [1, 2, 3, 5, 6], "immigrants": 0.3, "transients": 0.1, "top_age": top}
    table = agecr.simulate(5000, unaged=0.3 * bool(more), seed=1, **design).histories.to_wide()
    age = table["age"].astype(str).str.rstrip("+").replace("None", "nan").astype(float)
    fits = {}
    for unit in (1, 12, 365):
        study = {"times": unit * np.array(design["occasions"]), "top_age": top and top * unit}
        histories = agecr.Histories.from_wide(table.assign(age=age * unit), min_age=unit, **study)
        fits[unit] = model = agecr.open_population(histories, **more)
        assert (model.k, model.llf) == (fits[1].k, pytest.approx(fits[1].llf, abs=1e-4))
        figures = ["N", "lower", "upper"]
        assert_allclose(model.abundance()[figures], fits[1].abundance()[figures], rtol=1e-4)
        shares = [each.immigration()[["m", "lower", "upper"]] for each in (model, fits[1])]
        assert_allclose(1 - (1 - shares[0]) ** unit, shares[1], atol=1e-5)
        if more:
            rates = [each.expected_growth()[["growth", "upper"]] for each in (model, fits[1])]
            assert_allclose(rates[0] ** unit, rates[1], rtol=1e-5)


@pytest.mark.parametrize("survival", [0.8, 0.5])
def test_recruits_die_within_a_long_gap(survival):
    design = {"occasions": [1, 2, 3, 6, 7, 10], "capture": 0.4, "unaged": 1.0}
    histories, truth = agecr.simulate(50_000, survival=survival, seed=1, **design)
    model = agecr.open_population(histories, recruitment="1")
    size = model.abundance()
    assert (np.abs(size["N"] - truth) < 3.5 * size["se"]).all()
    rate = model.params["recruitment:Intercept"] - np.log(1 - survival)
    assert abs(rate) < 3.5 * model.bse["recruitment:Intercept"]


def test_cjs_and_open_population_read_an_unsampled_year_alike():
    design = {"capture": 0.4, "sampled": [1, 2, 4, 5, 6], "unaged": 1.0}
    histories, _ = agecr.simulate(3000, seed=0, **design)
    one, other = (
        each(histories, survival="time", capture="time").survival()
        for each in (agecr.cjs, agecr.open_population)
    )
    assert one["phi"].isna().tolist() == [False, True, True, False, True]
    assert_allclose(one[["phi", "se"]], other[["phi", "se"]], rtol=1e-3)


def test_a_covariate_may_be_missing_where_nothing_was_sampled():
    table = agecr.simulate(sampled=[1, 2, 4, 5, 6], seed=0).histories.to_wide()
    gappy, filled = (
        agecr.Histories.from_wide(table, occasion_covariates={"rain": [1, 3, x, 2, 5, 4]})
        for x in (np.nan, 3)
    )
    with pytest.warns(agecr.AgecrWarning, match="rain is missing.*visit before"):
        model = agecr.open_population(gappy, survival="rain")
    assert model.llf == pytest.approx(agecr.open_population(filled, survival="rain").llf)
