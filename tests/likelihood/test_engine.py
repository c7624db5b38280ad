import itertools
import pickle
import pickletools
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import counts
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit

import agecr
from agecr.likelihood.engine import search

K = 6
KEYS = {
    "1": lambda i, previous: 0,
    "time": lambda i, previous: i,
    "previous": lambda i, previous: previous,
    "time * previous": lambda i, previous: (i, previous),
}


def rank_over_all_histories(phi_key, p_key):
    names = {}

    def chances(theta):
        def value(*key):
            return expit(theta[:, names.setdefault(key, len(names))])

        for y in itertools.product([0, 1], repeat=K):
            if any(y[:-1]):
                alive, total = 1, 0
                for i in range(y.index(1), K - 1):
                    phi, p = value("phi", phi_key(i, y[i])), value("p", p_key(i + 1, y[i]))
                    total = total + alive * (1 - phi) * (not any(y[i + 1 :]))
                    alive = alive * phi * (p if y[i + 1] else 1 - p)
                yield total + alive

    theta, steps = np.random.default_rng(1).normal(0, 0.7, 30), 1e-5 * np.eye(30)
    ahead, behind = (np.array(list(chances(theta + h))) for h in (steps, -steps))
    return np.linalg.matrix_rank((ahead - behind) / 2e-5, 1e-8)


@pytest.fixture(scope="module")
def large():
    return agecr.simulate(3000, occasions=K, survival=0.7, capture=0.45, seed=1).histories


@pytest.mark.parametrize(("survival", "capture"), list(itertools.product(KEYS, KEYS)))
def test_k_is_the_rank_over_all_histories(large, survival, capture):
    model = agecr.cjs(large, survival=survival, capture=capture)
    assert model.k == rank_over_all_histories(KEYS[survival], KEYS[capture])


def sparse(seed):
    draw = {"sex": lambda rng, size: rng.choice(["F", "M"], size)}
    return agecr.simulate(100, survival=0.85, capture=0.3, seed=seed, covariates=draw).histories


@pytest.mark.parametrize("seed", [6, 268, 360])
def test_studies_with_rival_peaks(seed):
    wide, narrow = (
        agecr.cjs(sparse(seed), survival=f"{x} + sex", capture="time") for x in ("time", "trend")
    )
    assert wide.llf > narrow.llf - 1e-4


def test_a_search_that_stops_short_voids_the_test(monkeypatch):
    narrow = agecr.cjs(sparse(360), survival="trend + sex", capture="time")
    monkeypatch.setattr(search, "_far_out", lambda *_: [])
    wide = agecr.cjs(sparse(360), survival="time + sex", capture="time")
    with pytest.warns(agecr.AgecrWarning, match="fits worse"):
        test = agecr.likelihood_ratio_test(narrow, wide)
    assert test["statistic"] < -1 and np.isnan(test["p_value"])


def test_the_search_reaches_the_peak_that_scipy_does(bears):
    model = agecr.cjs(bears, survival="sex + trend", capture="time")
    surface = model._optimum.surface
    other = minimize(lambda c: -surface.heights(c[None])[0], surface.start, jac="3-point", tol=1e-7)
    assert_allclose(model._optimum.peak.point, other.x, atol=1e-5)


def test_recruits_estimated_as_zero_keep_their_doubt(data):
    """The likelihood ratio is 2.75 at 50 recruits, and so near 3.84 at about 65."""
    model = agecr.open_population(agecr.read(data / "capsid.inp"), capture="~ time")
    row = model.recruits().loc[9]
    assert row["recruits"] < 0.01 and row["lower"] == 0 and 55 < row["upper"] < 75


@pytest.mark.parametrize("estimator", [partial(agecr.fit, "1"), agecr.open_population])
@pytest.mark.parametrize("shyness", [-0.2, -1.0])
def test_the_upper_limit_of_a_share_of_zero_is_that_of_the_likelihood_ratio(estimator, shyness):
    histories, _ = agecr.simulate(2000, trap_response=shyness, seed=0)
    model = estimator(histories, immigration="1")
    share = model.immigration().iloc[0]
    held = estimator(histories, immigration=share["upper"])
    assert share["m"] == 0 and 2 * (model.llf - held.llf) == pytest.approx(3.84, abs=0.2)


def test_a_variance_just_off_its_boundary_keeps_its_doubt():
    """This study's peak is too near 0 to have any curvature on the log scale."""
    histories, _ = agecr.simulate(150, occasions=5, capture=0.35, unaged=1.0, seed=673)
    equal, unequal = (
        agecr.open_population(histories, recruitment="1", heterogeneity=x) for x in (False, True)
    )
    assert 1e-4 < unequal._optimum.values["heterogeneity"].item() < 1e-3
    assert unequal.heterogeneity()["upper"] > 0.5
    assert (unequal.abundance()["se"] > 1.2 * equal.abundance()["se"]).all()


def test_transients_estimated_as_zero_widen_n_about_as_far_as_they_could_move_it(polar_bears):
    """The curvature alone gives an se of 339, along a direction that needs a negative share."""
    fitted = partial(agecr.open_population, polar_bears, survival="I(age <= 2)", heterogeneity=True)
    none, free, most = (fitted(transients=each) for each in (0, "~ 1", 0.22))
    assert 2 * (free.llf - most.llf) == pytest.approx(3.84, abs=0.2)
    none, free, most = (each.abundance().loc[2015] for each in (none, free, most))
    assert free["N"] == pytest.approx(none["N"], rel=1e-5)
    assert free["lower"] < most["N"] < none["lower"]
    assert free["se"] == pytest.approx(
        np.hypot(none["se"], (none["N"] - most["N"]) / 1.96), rel=0.15
    )


@pytest.mark.parametrize("unit", [1, 365])
def test_a_survival_of_zero_or_one_is_found_in_any_unit_of_time(unit):
    table = {"11100": 9, "10100": 6, "01100": 7, "00100": 5, "00011": 8, "00010": 6, "11000": 9}
    data = counts(table, times=unit * np.arange(5))
    survival = agecr.cjs(data, survival="C(time, Treatment(2))").survival()
    assert survival["phi"].loc[[1, 3]].tolist() == [1, 0]


def test_a_reference_level_on_the_boundary_is_explained():
    histories = counts(
        {"11010": 9, "11100": 12, "11111": 7, "10000": 15, "01101": 8, "01011": 6, "01000": 20}
    )
    with pytest.warns(agecr.AgecrWarning, match=r"from time 2.*C\(time, Treatment\(3\)\)"):
        model = agecr.cjs(histories, capture="~ time")
    assert model.params.filter(like="capture").isna().all() and "Treatment(3)" in str(model)
    other = agecr.cjs(histories, capture="~ C(time, Treatment(3))")
    assert other.params.filter(like="capture").count() == 3
    assert_allclose(other.capture()["p"], model.capture()["p"], atol=1e-5)


def test_cjs_counts_releases_before_the_last_occasion():
    histories = counts({"110": 5, "101": 3, "120": 2, "011": 4, "001": 7, "200": 1})
    assert agecr.cjs(histories).nobs == 2 * 5 + 3 + 2 + 4


def test_cjs_variance_leaves_out_the_young():
    """With time in both formulas, h is known in closed form, and A counts only animals of age."""
    histories, _ = agecr.simulate(3000, min_age=0, survival=0.6, capture=0.5, seed=0)
    table = histories.to_wide()
    model = agecr.cjs(agecr.Histories.from_wide(table, min_age=3))
    y = np.array([list(ch) for ch in table["ch"]]) == "1"
    first, last = y.argmax(axis=1), 5 - y[:, ::-1].argmax(axis=1)
    of_age = table["age"].to_numpy() + 3 - first >= 3

    def alive_unseen(beta):
        phi, p = expit(beta)
        never = [1.0]
        for _ in range(5):
            never.insert(0, 1 - phi + phi * (1 - p) * never[0])
        gone = last[of_age & (last < 3)]
        return ((phi * (1 - p)) ** (3 - gone) * never[3] / np.array(never)[gone]).sum()

    beta, cov = model.params.to_numpy(), model.cov_params().to_numpy()
    odds, caught = np.exp(-beta[1]), y[:, 3] & of_age
    h = np.array(
        [(alive_unseen(beta + e) - alive_unseen(beta - e)) / 2e-6 for e in 1e-6 * np.eye(2)]
    )
    h[1] += odds * (caught & (first < 3)).sum()
    g = np.array([0, odds * caught.sum()])
    variance = caught.sum() * odds * (1 + odds) + g @ cov @ g - 2 * g @ cov @ h
    assert model.abundance().loc[4, "se"] == pytest.approx(np.sqrt(variance), rel=1e-5)


def test_cjs_and_closed_treat_groups_sampled_apart_as_their_own_studies():
    visits = pd.DataFrame({"plot": list("aaaabbbb"), "occasion": [1, 2, 4, 6, 2, 3, 4, 5]})
    histories, _ = agecr.simulate(
        covariates={"plot": ["a", "b"]}, sampled=visits, losses=0.1, capture=0.5, seed=0
    )
    parts = [agecr.Histories.from_wide(histories.subset(f"plot == '{x}'").to_wide()) for x in "ab"]
    joint = agecr.cjs(histories, survival="plot", capture="plot * previous")
    assert joint.llf == pytest.approx(
        sum(agecr.cjs(each, capture="previous").llf for each in parts)
    )
    table = agecr.cjs(histories, survival="plot", capture="plot").abundance()
    assert_allclose(
        table.loc[3, ["N", "se"]].tolist(),
        agecr.cjs(parts[1]).abundance().loc[3, ["N", "se"]].tolist(),
        rtol=1e-5,
    )
    assert "Leaves out" in table.loc[3, "note"] and table.loc[4, "note"] == ""

    joint, apart = (
        agecr.closed("plot", histories).abundance(),
        [agecr.closed("1", x).abundance() for x in parts],
    )
    assert_allclose(
        [joint.N, joint.se**2], np.sum([[x.N, x.se**2] for x in apart], axis=0), rtol=1e-5
    )
    tests = agecr.goodness_of_fit(histories)[["statistic", "df"]]
    assert_allclose(tests, sum(agecr.goodness_of_fit(x)[["statistic", "df"]] for x in parts))
    with pytest.raises(agecr.ModelError, match="primary period c.*subset"):
        agecr.robust_design(
            agecr.simulate(
                covariates={"plot": ["a", "b"]},
                sampled=visits.assign(occasion=[1, 2, 3, 4, 3, 4, 5, 6]),
                seed=0,
            ).histories,
            list("ccddee"),
        )


def test_a_pickle_does_not_name_the_functions_of_scipy(bears):
    """They would be looked for in the user's script, if it imports them after multiprocessing."""
    models = agecr.cjs(bears), agecr.closed("1", bears), agecr.open_population(bears)
    for model in (*models, agecr.fit("1", bears, immigration="1")):
        words = {arg for _, arg, _ in pickletools.genops(pickle.dumps(model)) if type(arg) is str}
        assert not words & {"expit", "log_expit"}


def test_a_long_study_leaves_no_survival_stranded_on_its_boundary():
    """One of 600 predictors overshoots to 47 here. Every survival of 1 must fall on leaving it."""
    mass = {"mass": lambda rng, size: rng.normal(size=size)}
    histories, _ = agecr.simulate(157, occasions=300, immigrants=0.3, covariates=mass, seed=2700)
    histories = histories.subset(np.random.default_rng(0).permutation(histories.n_animals) < 2700)
    optimum = agecr.cjs(histories, survival="time", capture="time")._optimum
    axes, point = optimum.surface.axes["survival"], optimum.peak.point
    eta = axes.linear(point)
    for row in np.flatnonzero(eta > 8):
        lowered = point.copy()
        lowered[axes.where] = axes.nearest(np.where(np.arange(len(eta)) == row, 6, eta))
        assert optimum.surface.heights(lowered[None])[0] < optimum.llf + 1e-4
