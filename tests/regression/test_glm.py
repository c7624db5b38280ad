import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import assert_ordered_or_noted, awkward_studies, counts, plain_glm, with_columns
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit
from statsmodels.genmod.generalized_linear_model import GLM

import agecr
from agecr.regression.glm import fit_logistic

FORMULAS = ["1", "temp + sex", "center(mass) + trend", "effort * sex", "standardize(temp)"]


@given(awkward_studies(animals=(80, 150)), st.sampled_from(FORMULAS))
def test_pooled_fit_is_the_glm_on_the_rows(study, terms):
    histories = agecr.Histories.from_matrix(**study)
    # On one occasion alone temp and trend are constant, and statsmodels is no reference.
    assume(agecr.expand(histories)["occasion"].nunique() > 1)
    model, plain = agecr.fit(terms, histories), plain_glm(f"captured ~ {terms}", histories)
    assert model.nobs == plain.nobs
    # Where losses differ between groups, the fit has finer offsets than expand() gives.
    assume(model.summary().facts.get("Losses", "occasion").endswith("occasion"))
    assert_allclose(model.llf, plain.llf)
    if model.params.notna().all():
        assert_allclose(model.aic, plain.aic)
        assert list(model.params.index) == list(plain.params.index)
        assert_allclose(model.params, plain.params, rtol=1e-5, atol=1e-7)
        assert_allclose(model.cov_params(), plain.cov_params(), rtol=1e-4, atol=1e-8)


@given(awkward_studies(), st.sampled_from([*FORMULAS, "time", "time * sex"]), st.booleans())
def test_tiny_studies_give_sane_numbers_or_a_reason(study, terms, reduced):
    try:
        model = agecr.fit(terms, agecr.Histories.from_matrix(**study), bias_reduction=reduced)
    except agecr.ModelError as error:
        assert "no recaptures" in str(error) or "undefined" in str(error)
        return
    assert_ordered_or_noted(model.abundance())
    assert "prior_capture" in model.check().index


@pytest.mark.parametrize("job", ["likelihood", "firth", "profile"])
def test_statsmodels_fits_the_pooled_rows(bears, job, monkeypatch):
    model, sizes, plain_fit = agecr.fit("sex", bears), [], GLM.fit

    def counting(glm, *arguments, **keywords):
        sizes.append(len(glm.endog))
        return plain_fit(glm, *arguments, **keywords)

    monkeypatch.setattr(GLM, "fit", counting)
    if job == "profile":
        model.conf_int(method="profile")
    else:
        agecr.fit("sex", bears, bias_reduction=job == "firth")
    assert set(sizes) == {2}


@pytest.mark.parametrize("offset", [-25, 6, 25])
def test_a_start_from_which_newtons_method_diverges(offset):
    fitted = fit_logistic(np.ones((1, 1)), np.array([3.0]), np.array([10.0]), np.full(1, offset))
    assert_allclose(fitted.beta + offset, np.log(3 / 7))
    assert_allclose(fitted.cov, 1 / 3 + 1 / 7)


@pytest.mark.parametrize("seed", range(30))
def test_rows_of_a_sparse_study_are_on_the_boundary_where_a_plain_glm_runs_there(seed):
    covariates = {"sex": ["F", "M"], "mass": lambda rng, size: rng.normal(size=size)}
    histories, _ = agecr.simulate(25, capture=0.3, covariates=covariates, seed=seed)
    model, rows = agecr.fit("time + C(age) + sex", histories), agecr.expand(histories)
    x = pd.get_dummies(rows[["time", "age", "sex"]].astype(str)).to_numpy(float)
    y = rows["captured"].to_numpy()

    def loss(b):
        return np.logaddexp(0, x @ b).sum() - y @ x @ b, (expit(x @ b) - y) @ x

    best = minimize(loss, np.zeros(x.shape[1]), jac=True, options={"gtol": 1e-8})
    assert_allclose(model.predict(rows)["p"], expit(x @ best.x), atol=1e-5)


def test_a_profile_limit_is_infinite_where_the_likelihood_never_falls():
    """Each sex is always caught on one occasion and never on the other, so nothing is finite."""
    table = pd.DataFrame({"ch": ["1101", "1011"], "sex": ["F", "M"], "freq": 6})
    limits = agecr.fit("time * sex", table).conf_int(method="profile")
    assert limits.loc["Intercept", 1] == limits.iloc[-1, 1] == np.inf
    # The intercept is the logit of 6 captures in 6 trials.
    assert expit(limits.loc["Intercept", 0]) == pytest.approx(np.exp(-3.841459 / 12), rel=1e-5)


def test_statsmodels_names(bears):
    model, plain = agecr.fit("temp + age", bears), plain_glm("captured ~ temp + age", bears)
    assert_allclose(model.pvalues, plain.pvalues, rtol=1e-4)
    assert_allclose(model.conf_int(0.2), plain.conf_int(0.2), rtol=1e-6)
    assert_allclose(model.conf_int(level=0.8), plain.conf_int(0.2), rtol=1e-6)
    assert_allclose(model.bic, plain.bic_llf)
    assert_allclose(model.aicc, plain.aic + 24 / (plain.nobs - 4))
    assert model.glm.model.exog_names == ["Intercept", "temp", "age"]


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_large_table_in_any_units(unit):
    mass = {"mass": lambda rng, size: rng.normal(5, 1, size)}
    histories, _ = agecr.simulate(3000, covariates=mass, seed=1)
    model = agecr.fit(f"I(mass * {unit}) + age", histories)
    plain = plain_glm("captured ~ mass + age", histories)
    assert model.glm.nobs > 5000
    assert_allclose(model.params * [1, unit, 1], plain.params, rtol=1e-6)
    assert_allclose(model.bse * [1, unit, 1], plain.bse, rtol=1e-5)


@pytest.mark.parametrize(
    ("terms", "aliased", "equivalent"),
    [
        ("age + birth + trend", "trend", "age + birth"),
        ("time + temp", "temp", "time"),
        ("cr(age, df=3)", "cr", "0 + cr(age, df=3)"),
    ],
)
def test_aliased_terms_are_named_and_not_counted(bears, terms, aliased, equivalent):
    with pytest.warns(agecr.AgecrWarning, match=f"Aliased.*{aliased}"):
        model = agecr.fit(terms, bears)
    same = agecr.fit(equivalent, bears)
    assert model.k == same.k == model.params.count()
    assert_allclose(model.abundance()[["N", "se"]], same.abundance()[["N", "se"]], rtol=1e-6)


@pytest.mark.parametrize("scale", [1, 1_000_000])
def test_boundaries(scale):
    table = {"10101": 10, "10111": 12, "01000": 20, "00100": 9, "00010": 5, "00001": 5}
    with pytest.warns(agecr.AgecrWarning, match="boundary"):
        model = agecr.fit("time", counts({ch: n * scale for ch, n in table.items()}))
    result = model.abundance()
    assert np.isnan(result.loc[2, "N"]) and "no recaptures" in result.loc[2, "note"]
    assert result.loc[3, "N"] == result.loc[3, "n"] and "p = 1" in result.loc[3, "note"]
    assert_allclose(result.loc[4, "N"], scale * 17 * 22 / 12)
    assert_allclose(model.llf, scale * (12 * np.log(12 / 22) + 10 * np.log(10 / 22)))
    assert model.k == 3 and not (model.params.abs() > 10).any()


def test_a_group_with_no_recaptures_spoils_only_its_own_estimates(bears):
    once = bears.to_wide()["ch"].str.count("1") == 1
    site = np.where(once & (np.arange(len(once)) % 3 == 0), "a", "b")
    model = agecr.fit("site + age", with_columns(bears, site=site))
    table = model.abundance(by="site")
    assert model.abundance()["N"].isna().all()
    assert table.xs("a", level="site")["N"].isna().all()
    alone = agecr.fit("age", bears.subset(site == "b")).abundance()
    assert_allclose(table.xs("b", level="site")[["N", "se"]], alone[["N", "se"]], rtol=1e-6)


def test_complete_separation_on_a_covariate():
    frame = pd.DataFrame({"ch": ["111"] * 5 + ["101"] * 5, "mass": np.arange(10.0)})
    table = agecr.fit("mass", frame).abundance()
    assert table["N"].isna().all() and table["note"].str.contains("boundary").all()


def test_firth_maximises_the_penalised_likelihood():
    histories, _ = agecr.simulate(60, seed=3)
    rows = agecr.expand(histories)
    x, y = np.column_stack([np.ones(len(rows)), rows["age"], rows["trend"]]), rows["captured"]

    def loss(beta):
        p = expit(x @ beta)
        penalty = np.linalg.slogdet(x.T * (p * (1 - p)) @ x)[1] / 2
        return -(y @ np.log(p) + (1 - y) @ np.log(1 - p) + penalty)

    best = minimize(
        loss, np.zeros(3), method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12}
    )
    assert_allclose(
        agecr.fit("age + trend", histories, bias_reduction=True).params, best.x, atol=1e-6
    )


def test_few_recaptures_point_to_bias_reduction():
    histories = counts({"111": 4, "101": 12, "010": 30})
    with pytest.warns(agecr.AgecrWarning, match="bias_reduction"):
        model = agecr.fit("time", histories)
    assert "bias_reduction" in model.abundance().loc[2, "note"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        agecr.fit("time", counts({"111": 10, "101": 12, "010": 30}))


def test_no_recaptures():
    with pytest.raises(agecr.ModelError, match="no recaptures"):
        agecr.fit("1", counts({"100": 5, "010": 5, "001": 5}))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_fits_can_be_copied(bears, clone):
    model = agecr.fit(
        "bs(age, df=4) + center(temp) + C(sex, Sum) + I(age > k)", bears, context={"k": 4}
    )
    frame = pd.DataFrame({"age": [2, 9], "temp": [0, 1], "sex": ["F", "M"]})
    pd.testing.assert_frame_equal(clone(model).predict(frame), model.predict(frame))
    pd.testing.assert_frame_equal(clone(model).abundance(by="sex"), model.abundance(by="sex"))
    assert clone(agecr.cjs(bears)).llf == agecr.cjs(bears).llf
