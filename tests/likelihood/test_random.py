"""Random terms and priors on the engine, held to direct calculation and to simulated truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit, logit

import agecr
from agecr.likelihood.engine.optimum import Optimum


def varying(rng, mean, sd, size):
    return expit(logit(mean) + sd * rng.normal(size=size)).tolist()


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    rates = {"survival": varying(rng, 0.75, 0.7, 7), "capture": varying(rng, 0.4, 0.5, 8)}
    return agecr.simulate(1500, occasions=8, covariates={"sex": ["F", "M"]}, seed=0, **rates)


def test_cjs_equals_laplaces_approximation_written_out(study):
    """The likelihood is that of the m-array, and its curvature is taken by differences."""
    caught = np.array([list(ch) for ch in study.histories.to_wide()["ch"]]) == "1"
    k, m = caught.shape[1], np.zeros((8, 9))
    for row in caught:
        seen = np.flatnonzero(row)
        np.add.at(m, (seen, [*seen[1:], k]), 1)

    def penalised(theta, sd):
        phi, p, u = expit(theta[0] + theta[2:]), expit(theta[1]), theta[2:]
        total = -u @ u / (2 * sd**2)
        for i in range(k - 1):
            chance = np.cumprod(phi[i:]) * (1 - p) ** np.arange(k - 1 - i) * p
            total += m[i, i + 1 :] @ np.log([*chance, 1 - chance.sum()])
        return total

    def laplace(sd):
        theta = minimize(lambda x: -penalised(x, sd), np.zeros(k + 1), jac="3-point", tol=1e-9).x
        h = 1e-3 * np.eye(k + 1)
        corners = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
        information = np.array(
            [
                [-sum(s * t * penalised(theta + s * a + t * b, sd) for s, t in corners) for a in h]
                for b in h
            ]
        ) / (4e-6)
        llf = penalised(theta, sd) - np.linalg.slogdet(sd**2 * information[2:, 2:])[1] / 2
        edf = k - 1 - np.trace(np.linalg.inv(information[2:, 2:])) / sd**2
        return llf, theta, np.sqrt(np.diag(np.linalg.inv(information))), edf

    model = agecr.cjs(study.histories, survival="~ random(time)")
    effects = model.random_effects()
    llf, theta, se, edf = laplace(effects["sd"].iloc[0])
    assert model.k == 3 and model.llf == pytest.approx(llf, abs=1e-3)
    assert_allclose([*model.params, *effects["effect"]], theta, atol=1e-4)
    assert_allclose([*model.bse, *effects["se"]], se, rtol=1e-3)
    assert effects["sd"].iloc[0] ** 2 == pytest.approx(theta[2:] @ theta[2:] / edf, rel=1e-3)
    assert agecr.cjs(study.histories, survival="~ (1 | time)").llf == pytest.approx(model.llf)


def test_cjs_recovers_a_simulated_sd_and_the_standard_errors_of_its_effects():
    rng, sds, errors = np.random.default_rng(0), [], []
    for _ in range(25):
        phi = varying(rng, 0.7, 0.5, 24)
        histories, _ = agecr.simulate(600, occasions=25, survival=phi, capture=0.5, seed=rng)
        model = agecr.cjs(histories, survival="random(time)")
        sds.append(model.random_effects()["sd"].iloc[0])
        errors.append((model.survival()["phi"] - phi) / model.survival()["se"])
    # As in lme4, the plain maximum leaves out the degree of freedom of the mean.
    assert abs(np.mean(sds) - 0.5 * np.sqrt(23 / 24)) < 3.5 * np.std(sds) / 5
    assert np.std(errors) == pytest.approx(1, abs=3.5 / np.sqrt(2 * 25 * 24))


FITS = {
    "cjs": lambda h, x: agecr.cjs(h, capture=x),
    "closed": lambda h, x: agecr.closed(x, h),
    "closed, heterogeneity": lambda h, x: agecr.closed(x, h, heterogeneity=True),
    "open": lambda h, x: agecr.open_population(h, capture=x, immigration=0),
    "growth": lambda h, x: agecr.open_population(h.without_ages(), capture=x, growth="1"),
}


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_an_sd_of_zero_is_no_term_and_a_huge_one_is_a_fixed_term(study, fit):
    def size(model):
        found = model.abundance()
        return found[["N", "se"]] if isinstance(found, pd.DataFrame) else [found.N, found.se]

    plain, none = (fit(study.histories, x) for x in ("1", "random(time, sd=0)"))
    assert (none.k, none.llf) == (plain.k, pytest.approx(plain.llf, abs=1e-3))
    assert_allclose(size(none), size(plain), rtol=1e-3)
    free, loose = (fit(study.histories, x) for x in ("sex", "random(sex, sd=20)"))
    assert_allclose(size(loose), size(free), rtol=1e-3)
    ranking = agecr.compare([plain, fit(study.histories, "random(time)")])
    assert "random(time)" in ranking.table["model"].iloc[0]


def test_an_sd_may_be_estimated_as_zero():
    histories, _ = agecr.simulate(1000, occasions=8, seed=1)
    fits = [agecr.cjs(histories, survival=x, capture=x) for x in ("1", "random(time)")]
    sd = fits[1].random_effects()["sd"]
    assert "allow for no such variation" in " ".join(str(fits[1].summary()).split())
    assert sd.min() == 0 and fits[1].k == 4 and fits[1].llf >= fits[0].llf - 1e-6


def test_a_year_with_no_data_has_an_effect_of_zero_and_the_sd_as_its_error():
    """Without ages, and with free recruitment, nothing bears on capture in the first year."""
    capture = [0.2, 0.2, 0.6, 0.25, 0.5, 0.3]
    histories, _ = agecr.simulate(2000, capture=capture, unaged=1.0, seed=0)
    model = agecr.open_population(histories, capture="random(time)")
    effect, se, sd = model.random_effects().loc[("capture:random(time)", 1)]
    assert effect == pytest.approx(0, abs=1e-4) and se == pytest.approx(sd, rel=1e-3)
    first, p = model.abundance().iloc[0], model.capture()["p"].iloc[0]
    assert first["se"] > first["N"] * (1 - p) * sd  # That is what the effect alone gives N = n / p.


@pytest.mark.parametrize(
    "design",
    [
        {"losses": 0.2},
        {"top_age": 3},
        {"unaged": 0.4},
        {"occasions": [1, 2, 4, 5, 8, 9]},
        {"sampled": [1, 2, 4, 5, 6]},
        {"visits": 2},
    ],
    ids=str,
)
def test_cohort_sizes_and_priors_recover_the_truth_with_each_feature(design):
    histories, truth = agecr.simulate(20_000, survival=0.75, capture=0.3, seed=0, **design)
    model = agecr.open_population(
        histories,
        capture="random(time)",
        survival="random(time)",
        recruitment="random(time)",
        immigration=0,
        top_age=3,
        age_structure="0 + age_class + I(1 * (age_class >= 3)) + random(time:C(age_class))",
        priors=True,
        primary="season" if "visits" in design else None,
    )
    table = model.abundance().dropna(subset="N")
    assert len(table) >= 5 and (table["se"] < table["N"] / 15).all()
    assert (np.abs(table["N"] - truth[table.index]) < 3.5 * table["se"]).all()
    assert model.k == 0
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(model)).abundance(), model.abundance())


def test_top_age_is_the_same_as_reading_the_ages_in_classes(study):
    table = study.histories.to_wide()
    read = agecr.Histories.from_wide(table.assign(age=np.minimum(table["age"], 4)), top_age=4)
    one, other = agecr.open_population(read), agecr.open_population(study.histories, top_age=4)
    assert one.llf == pytest.approx(other.llf)
    assert_allclose(one.abundance()[["N", "se"]], other.abundance()[["N", "se"]], rtol=1e-5)


def test_ages_from_dates_are_pooled_into_cohorts(study):
    table = study.histories.to_wide()
    blurred = table["age"] + np.random.default_rng(0).uniform(0, 0.9, len(table))
    whole, exact = (agecr.open_population(x, top_age=5) for x in (table, table.assign(age=blurred)))
    assert_allclose(exact.abundance()[["N", "se"]], whole.abundance()[["N", "se"]], rtol=1e-5)


@pytest.mark.parametrize("more", [{}, {"transients": "1", "heterogeneity": True}], ids=str)
def test_both_ways_to_the_gradient_of_n_agree(monkeypatch, study, more):
    def table():
        rates = {"capture": "random(time)", "survival": "random(time)", "priors": True}
        model = agecr.open_population(study.histories, **rates, **more)
        return np.column_stack([model.abundance(residents=True)["se"], model.abundance_cov()])

    quick = table()
    monkeypatch.setattr(Optimum, "is_regular", False)
    assert_allclose(quick, table(), rtol=1e-3, atol=0.05)


def test_refusals(study):
    histories = study.histories
    with pytest.raises(agecr.ModelError, match="no profile intervals with random terms"):
        agecr.cjs(histories, capture="random(time)").conf_int(method="profile")
    with pytest.raises(agecr.ModelError, match="under priors"):
        agecr.compare([agecr.open_population(histories, priors=x) for x in (False, True)])
    with pytest.raises(agecr.ModelError, match="top_age= needs ages"):
        agecr.open_population(histories.without_ages(), top_age=3)
    with pytest.raises(agecr.ModelError, match="above min_age"):
        agecr.open_population(histories, top_age=1)
    with pytest.warns(agecr.AgecrWarning, match="age_structure= is not used"):
        agecr.open_population(histories, age_structure="age_class")


@pytest.mark.parametrize(
    ("designs", "model"),
    [
        (
            [{"top_age": 3, "survival": x} for x in (0.9, 0.7, 0.5)],
            {"survival": "C(g)", "recruitment": "time * C(g)", "immigration": 0},
        ),
        ([{"losses": x} for x in (0, 0.1, 0.6)], {"transients": "1"}),
    ],
    ids=["age classes", "losses"],
)
def test_a_factor_is_the_same_model_whether_it_is_coded_by_numbers_or_by_words(designs, model):
    studies = [agecr.simulate(600, capture=0.4, seed=0, **each).histories for each in designs]
    table = pd.concat([x.to_wide().assign(g=i) for i, x in enumerate(studies)]).drop(columns="id")
    words, numbers = (
        agecr.open_population(table.reset_index(drop=True).assign(g=g), capture="C(g)", **model)
        for g in (np.array(list("abc"))[table["g"]], table["g"].to_numpy())
    )
    assert (words.k, words.llf) == (numbers.k, pytest.approx(numbers.llf))
    assert_allclose(words.abundance()["N"], numbers.abundance()["N"], rtol=1e-6)


def test_a_flat_slope_in_the_quadratic_cannot_drive_the_sds_past_their_prior(bears):
    model = agecr.open_population(bears, capture="~ random(time)", immigration=0, priors=True)
    penalty, quadratic, sd = (getattr(model._optimum, x) for x in ("penalty", "quadratic", "sd"))
    assert penalty.best_sd(quadratic, sd) == pytest.approx(sd, abs=0.05)
    sloping = quadratic._replace(
        gradient=np.full(len(quadratic.point), 3.0), information=0 * quadratic.information
    )
    assert penalty.best_sd(sloping, sd) == pytest.approx(2 * sd)
