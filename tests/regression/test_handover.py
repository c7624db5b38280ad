import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula
from helpers import counts, plain_glm, with_columns
from numpy.testing import assert_allclose
from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper
from statsmodels.stats.sandwich_covariance import cov_white_simple

import agecr


@pytest.mark.parametrize("options", [{}, {"c_hat": 4}, {"bias_reduction": True}], ids=str)
@pytest.mark.parametrize("terms", ["1", "temp + age", "occasion + I(occasion**2)", "time + temp"])
def test_glm_reports_the_model(bears, terms, options):
    model = agecr.fit(terms, bears, **options)
    glm = model.glm
    assert isinstance(glm, GLMResultsWrapper) and isinstance(glm.params, np.ndarray)
    assert_allclose([glm.llf, glm.aic, glm.bic_llf], [model.llf, model.aic, model.bic])
    assert_allclose([glm.params, glm.bse], [model.params.dropna(), model.bse.dropna()], rtol=1e-6)
    assert glm.converged and glm.fit_history["iteration"] >= 1
    assert "Intercept" in str(glm.summary())
    assert pickle.loads(pickle.dumps(model)).glm.llf == glm.llf


def test_the_null_likelihood_is_of_the_same_rows(bears):
    assert agecr.fit("temp", bears).glm.llnull == pytest.approx(agecr.fit("1", bears).llf)


def test_glm_on_a_boundary():
    model = agecr.fit("time", counts({"10101": 10, "10111": 12, "01000": 20, "00010": 5}))
    assert_allclose([model.glm.llf, model.glm.aic], [model.llf, model.aic])
    assert agecr.fit("1", counts({"111": 5})).glm.llf == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "terms",
    [
        "time + sex",
        "poly(age, 2) + I(temp^2)",
        "bs(age, df=4) * C(sex, Sum)",
        "0 + factor(plot) + standardize(temp)",
        "Q('body mass') + I(age > adult)",
    ],
)
def test_to_statsmodels_is_the_same_fit_with_a_formula(bears, terms):
    number = np.arange(bears.n_animals)
    frame = bears.to_wide().assign(
        plot=number % 3, freq=1 + number % 2, **{"body mass": number % 7}
    )
    temp = agecr.expand(bears).groupby("occasion")["temp"].first().tolist()
    histories = agecr.Histories.from_wide(
        frame, occasions=bears.occasions, occasion_covariates={"temp": [*temp, 0]}
    )
    model = agecr.fit(terms, histories, context={"adult": 4})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = model.to_statsmodels()
    assert result.nobs == model.nobs and result.aic == pytest.approx(model.aic)
    pd.testing.assert_series_equal(result.params, model.params, rtol=1e-6)
    pd.testing.assert_series_equal(result.bse, model.bse, rtol=1e-5)
    new = pd.DataFrame(
        {
            "time": [2016, 2019],
            "sex": "M",
            "age": [2, 9],
            "temp": 0.5,
            "plot": [2, 1],
            "body mass": 3,
        }
    )
    assert_allclose(result.predict(new), model.predict(new)["p"], rtol=1e-6)


def test_to_statsmodels_has_the_offsets_and_predicts_without_them():
    design = {"covariates": {"sex": ["F", "M"]}, "losses": lambda each: 0.4 * (each["sex"] == "M")}
    model = agecr.fit("sex", agecr.simulate(seed=0, **design).histories)
    result, new = model.to_statsmodels(), pd.DataFrame({"sex": ["F", "M"]})
    assert result.llf == pytest.approx(model.llf)
    assert_allclose(result.predict(new), model.predict(new)["p"], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "words"), [({"c_hat": 2}, "c_hat=2"), ({"bias_reduction": True}, "bias reduction")]
)
def test_to_statsmodels_says_what_it_leaves_out(bears, options, words):
    with pytest.warns(agecr.AgecrWarning, match=f"leaves out {words}"):
        result = agecr.fit("temp", bears, **options).to_statsmodels()
    assert_allclose(result.bse, plain_glm("captured ~ temp", bears).bse, rtol=1e-6)


@pytest.mark.parametrize(
    ("spanning", "plain"),
    [
        ("cr(age, df=4)", "cr(age, df=3, constraints='center')"),
        ("cc(age, df=4)", "cc(age, df=3, constraints='center')"),
        ("bs(age, df=5, include_intercept=True)", "bs(age, df=4)"),
        ("sex * cr(age, df=4)", "sex * cr(age, df=3, constraints='center')"),
    ],
)
def test_a_basis_that_spans_the_intercept_has_the_wald_test_of_one_that_does_not(
    bears, spanning, plain
):
    model = agecr.fit(spanning, bears)
    expected = plain_glm(f"captured ~ {plain}", bears).wald_test_terms(scalar=True).table.iloc[-1]
    new = pd.DataFrame({"age": [2, 9], "sex": ["F", "M"]})
    for result in (model.to_statsmodels(), model.glm):
        found = result.wald_test_terms(scalar=True).table.iloc[-1]
        assert found["statistic"] == pytest.approx(expected["statistic"], rel=1e-5)
        assert found["df_constraint"] == expected["df_constraint"]
        assert_allclose(result.predict(new), model.predict(new)["p"], rtol=1e-6)


def test_statsmodels_may_be_set_to_formulaic(bears, monkeypatch):
    pytest.importorskip("formulaic")
    options = getattr(statsmodels.formula, "options", None)
    if options is None:
        pytest.skip("This statsmodels has only patsy.")
    monkeypatch.setattr(options, "formula_engine", "formulaic")
    histories = with_columns(bears, plot=np.arange(bears.n_animals) % 3)
    model = agecr.fit("center(age) + C(plot)", histories)
    new = pd.DataFrame({"age": [12.0, 15.0], "plot": [2, 1]})
    for result in (model.to_statsmodels(), model.glm):
        assert_allclose(result.predict(new), model.predict(new)["p"], rtol=1e-6)
        assert_allclose(result.get_prediction(new).predicted_mean, result.predict(new))
        tests = result.wald_test_terms(scalar=True).table
        assert tests["pvalue"]["center(age)"] == pytest.approx(model.pvalues["center(age)"], 1e-5)
        assert len(result.t_test_pairwise("C(plot)").result_frame) == 3
    assert options.formula_engine == "formulaic"


@pytest.fixture(scope="module")
def pair(bears):
    formula = "captured ~ temp + sex * center(age)"
    return agecr.fit(formula, bears).glm, plain_glm(formula, bears)


@pytest.mark.parametrize(
    "ask",
    [
        lambda r: r.predict(pd.DataFrame({"age": [2, 10], "sex": "M", "year": 1, "temp": [0, 1]})),
        lambda r: r.predict(pd.DataFrame({"age": [2, np.nan], "sex": "F", "temp": 0})),
        lambda r: r.get_prediction(pd.DataFrame({"age": [3], "sex": "F", "temp": 1})).conf_int(),
        lambda r: r.predict(),
        lambda r: r.get_margeff().summary_frame().iloc[:, :2],
        lambda r: r.get_margeff(at="mean", dummy=True).margeff_se,
        lambda r: r.wald_test_terms(scalar=True).table["statistic"].astype(float),
        lambda r: r.t_test("temp = 0.1").tvalue,
        lambda r: r.get_influence().cooks_distance[0],
        lambda r: r.get_hat_matrix_diag(),
        lambda r: r.model.fit(cov_type="HC0").bse,
        lambda r: (
            r.model.fit(cov_type="cluster", cov_kwds={"groups": r.model.data.frame["id"]}).bse
        ),
        lambda r: cov_white_simple(r),
        lambda r: [r.pseudo_rsquared(), r.pseudo_rsquared("mcf"), r.llnull, r.bic_llf],
        lambda r: [r.nobs, r.df_resid, r.df_model, r.deviance, r.null_deviance, r.pearson_chi2],
        lambda r: [r.resid_pearson, r.resid_deviance, r.fittedvalues],
        lambda r: [r.params["temp"], r.bse.iloc[1], r.conf_int().loc["temp", 1]],
    ],
)
def test_glm_answers_as_statsmodels_does_on_the_rows(pair, ask):
    assert_allclose(ask(pair[0]), ask(pair[1]), rtol=1e-5)


def test_glm_still_takes_positions_and_design_arrays(pair):
    glm, plain = pair
    assert glm.params[1] == pytest.approx(plain.params.iloc[1])
    assert_allclose(glm.conf_int()[1], plain.conf_int().iloc[1], rtol=1e-6)
    assert_allclose(glm.cov_params()[0, 1], plain.cov_params().iloc[0, 1], rtol=1e-6)
    x, expected = plain.model.exog[:3], plain.fittedvalues[:3]
    named = pd.DataFrame(x, columns=plain.params.index).iloc[:, ::-1]
    for given in (x, x.tolist(), pd.DataFrame(x), named):
        assert_allclose(glm.predict(given), expected)
        assert_allclose(glm.get_prediction(given).predicted_mean, expected)
    with pytest.raises(Exception, match="no column 'age'"):
        glm.predict(pd.DataFrame({"temp": [0], "sex": "F", "a": 1, "b": 1, "c": 1}))


def test_glm_builds_no_rows_until_they_are_needed():
    table = {"1101": 10**8, "1011": 10**8, "1001": 2 * 10**8, "1111": 10**8}
    glm = agecr.fit("time", counts(table)).glm
    assert glm.nobs == 10**9 and "No. Observations" in str(glm.summary())
    assert_allclose(glm.predict(pd.DataFrame({"time": [2, 3]})), 0.4)
    assert not hasattr(glm, "_repr_html_")
    with pytest.raises(agecr.AgecrError, match="rows"):
        glm.get_influence()


def test_glm_predicts_the_boundary_and_refuses_a_level_without_rows():
    model = agecr.fit("time", counts({"10101": 10, "10111": 12, "01000": 20, "00010": 5}))
    predicted = model.glm.predict(pd.DataFrame({"time": [2, 3, 4]}))
    assert_allclose(predicted, [0, 1, 12 / 22], atol=1e-6)
    with pytest.raises(Exception, match="does not match any of the expected levels"):
        model.glm.predict(pd.DataFrame({"time": [5]}))


def test_results_can_be_pickled_with_what_the_formula_learnt(bears):
    model = agecr.fit("poly(age, 2) + I(temp > warm)", bears, context={"warm": 0})
    new = pd.DataFrame({"age": [2, 9], "temp": [-1, 1]})
    for result in (model.glm, model.to_statsmodels()):
        copied = pickle.loads(pickle.dumps(result))
        assert_allclose(copied.predict(new), model.predict(new)["p"], rtol=1e-6)
