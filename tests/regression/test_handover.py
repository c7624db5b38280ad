import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula
from helpers import counts, plain_glm, with_columns
from numpy.testing import assert_allclose
from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper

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
    for result in [model.to_statsmodels()]:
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
    for result in [model.to_statsmodels()]:
        assert_allclose(result.predict(new), model.predict(new)["p"], rtol=1e-6)
        assert_allclose(result.get_prediction(new).predicted_mean, result.predict(new))
        tests = result.wald_test_terms(scalar=True).table
        assert tests["pvalue"]["center(age)"] == pytest.approx(model.pvalues["center(age)"], 1e-5)
        assert len(result.t_test_pairwise("C(plot)").result_frame) == 3
    assert options.formula_engine == "formulaic"
