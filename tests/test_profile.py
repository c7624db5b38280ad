"""Profile-likelihood intervals, held to likelihoods that are maximised in other ways."""

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import counts
from numpy.testing import assert_allclose
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit, log_expit
from scipy.stats import chi2

import agecr

# From Rcapture 1.4-4: the peak and the 95% limits, with N continuous.
HARES = {
    "1": [74.70222722, 69.47208631, 82.99023199],
    "time": [74.33790019, 69.28784349, 82.39570943],
}
CRITICAL = chi2.ppf(0.95, 1)


@pytest.mark.parametrize("terms", HARES)
def test_the_hares(data, terms):
    model = agecr.closed(terms, agecr.read(data / "hare.csv"), likelihood="full")
    size = model.abundance(method="profile")
    assert_allclose([size.N, size.lower, size.upper], HARES[terms], rtol=1e-5)


def test_c_hat_divides_the_likelihood_ratio():
    data = counts({"110": 9, "101": 6, "011": 7, "100": 15, "010": 18, "001": 16, "111": 2})
    level = chi2.cdf(2 * CRITICAL, 1)
    plain, wide = (agecr.closed("1", data, likelihood="full", c_hat=each) for each in (1, 2))
    assert wide.abundance(method="profile").upper == pytest.approx(
        plain.abundance(method="profile", level=level).upper, rel=1e-5
    )
    for estimator in agecr.fit, agecr.closed:
        assert_allclose(
            estimator("1", data, c_hat=2).conf_int(method="profile"),
            estimator("1", data).conf_int(level=level, method="profile"),
            atol=1e-5,
        )


def test_n_on_a_boundary_has_one_limit():
    all_caught = agecr.closed(
        "1", counts({"110": 6, "011": 5, "111": 9, "010": 1}), likelihood="full"
    )
    size = all_caught.abundance()
    assert size.N == size.lower == 21 and 21.2 < size.upper < 24
    no_recaptures = agecr.closed("1", counts({"10": 9, "01": 9}), likelihood="full")
    size = no_recaptures.abundance(method="profile")
    assert np.isnan(size.N) and 30 < size.lower < 100 and size.upper == np.inf
    with pytest.raises(agecr.ModelError, match="likelihood='full'"):
        agecr.closed("1", counts({"11": 9, "01": 9})).abundance(method="profile")
    with pytest.raises(agecr.ModelError, match="profile"):
        all_caught.conf_int(method="profil")


@pytest.fixture(scope="module")
def small():
    design = {"immigrants": 0.8, "losses": 0.1, "covariates": {"sex": ["F", "M"]}}
    return agecr.simulate(120, seed=0, **design).histories


def test_the_regression_against_statsmodels(small):
    model, rows = agecr.fit("sex + birth", small), agecr.expand(small)
    x = np.column_stack([np.ones(len(rows)), rows["sex"] == "M", rows["birth"]])
    for j, limits in enumerate(model.conf_int(method="profile").to_numpy()):
        for limit in limits:
            offset, others = rows["offset"] + limit * x[:, j], np.delete(x, j, axis=1)
            held = sm.GLM(rows["captured"], others, sm.families.Binomial(), offset=offset).fit()
            assert 2 * (model.llf - held.llf) == pytest.approx(CRITICAL, abs=1e-4)


def test_bias_reduction_profiles_the_penalised_likelihood(small):
    model, rows = agecr.fit("age", small, bias_reduction=True), agecr.expand(small)
    x = np.column_stack([np.ones(len(rows)), rows["age"]])

    def loss(b):
        eta = x @ b + rows["offset"].to_numpy()
        penalty = np.linalg.slogdet(x.T * expit(eta) * expit(-eta) @ x)[1] / 2
        return -log_expit(np.where(rows["captured"], eta, -eta)).sum() - penalty

    for limit in model.conf_int(method="profile").loc["age"]:
        held = minimize_scalar(lambda a, limit=limit: loss([a, limit]))
        assert 2 * (held.fun - loss(model.params.to_numpy())) == pytest.approx(CRITICAL, abs=1e-4)


def test_a_separated_coefficient_has_one_limit_and_an_aliased_one_none():
    data = counts({"1111": 4, "1110": 3, "1101": 2, "1100": 5})
    limits = agecr.fit("0 + time + trend", data).conf_int(method="profile").to_numpy()
    # All nine animals known alive on occasion 2 were caught.
    assert expit(limits[0, 0]) == pytest.approx(np.exp(-CRITICAL / 2 / 9), abs=1e-5)
    assert limits[0, 1] == np.inf and np.isfinite(limits[1]).all() and np.isnan(limits[2]).all()


@pytest.mark.parametrize("estimator", ["fit", "open_population"])
@pytest.mark.parametrize("immigrants", [1.0, 0.0])
def test_the_share_of_immigrants_against_fits_that_fix_it(estimator, immigrants):
    data, _ = agecr.simulate(600, immigrants=immigrants, trap_response=-0.2, seed=0)

    def fitted(share):
        if estimator == "fit":
            return agecr.fit("1", data, immigration=share)
        return agecr.open_population(data, immigration=share)

    model = fitted("1")
    limits = model.conf_int(method="profile").loc["immigration:Intercept"]
    assert np.isfinite(limits).tolist() == [immigrants > 0, True]
    for limit in limits[np.isfinite(limits)]:
        assert 2 * (model.llf - fitted(expit(limit)).llf) == pytest.approx(CRITICAL, abs=1e-4)


def test_cjs_against_its_likelihood_written_out():
    table = {"111": 9, "110": 7, "101": 6, "100": 8, "011": 10, "010": 12}
    model = agecr.cjs(counts(table))

    def loss(b):
        phi, p = expit(b)
        seen, missed = phi * p, phi * (1 - p)
        chances = [
            seen**2,
            seen * (1 - seen),
            missed * seen,
            1 - seen - missed * seen,
            seen,
            1 - seen,
        ]
        return -np.log(chances) @ list(table.values())

    for j, limits in enumerate(model.conf_int(method="profile").to_numpy()):
        for limit in limits[np.isfinite(limits)]:
            held = minimize(lambda other, j=j, limit=limit: loss(np.insert(other, j, limit)), [0.0])
            assert 2 * (model.llf + held.fun) == pytest.approx(CRITICAL, abs=1e-4)
    assert np.isfinite(model.conf_int(method="profile").loc["capture:Intercept"]).all()


def test_growth_against_fits_that_fix_it(dippers):
    model = agecr.open_population(dippers, growth="~ 1")
    for limit in model.conf_int(method="profile").loc["growth:Intercept"]:
        held = agecr.open_population(dippers, growth=np.exp(limit))
        assert 2 * (model.llf - held.llf) == pytest.approx(CRITICAL, abs=1e-3)


def test_a_contrast_with_a_level_that_may_be_one_has_no_lower_limit(polar_bears):
    limits = agecr.cjs(polar_bears, survival="time", capture="time").conf_int(method="profile")
    assert limits.loc["survival:Intercept", 1] == np.inf
    assert (limits.filter(like="survival:time", axis=0)[0] == -np.inf).all()
