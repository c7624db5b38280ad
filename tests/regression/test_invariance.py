"""What must not change a result, and what must change it in a known way."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.special import expit

import agecr
from agecr.estimates.model import contract_of
from agecr.linear import RowSpace, standardising

KINDS = {"plain": {}, "reduced": {"bias_reduction": True}, "immigration": {"immigration": "x"}}
kinds = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
# Origin and unit: a northing, a latitude, a year, a timestamp, and grams as tonnes.
RULERS = [(6.5e6, 500), (58.7, 0.005), (2018, -2), (1.6e9, 3e6), (0, 1e-6)]


def frame_of(seed, n=500):
    covariates = {"x": [-1.5, -0.5, 0.0, 1.0, 2.0], "sex": ["F", "M"]}
    design = {
        "capture": lambda each: expit(0.3 * each["x"] - 0.8),
        "losses": 0.1,
        "immigrants": 1.0,
    }
    return agecr.simulate(n, covariates=covariates, seed=seed, **design).histories.to_wide()


def everything(model, x):
    """Give every number that should not depend on a covariate's ruler; `x` is where to predict."""
    curve = model.plot_capture("x", ax=Figure().subplots())
    band = np.sort(curve.collections[1].get_paths()[0].vertices[1:81, 1])
    tables = [
        model.abundance(),
        model.abundance(by="sex", variance="huggins"),
        model.growth(),
        model.check()[["statistic", "df"]],
        model.predict({"x": x, "sex": "F", "age": 2}),
        contract_of(model).capture(),
    ]
    numbers = [table.select_dtypes("number").to_numpy().ravel() for table in tables]
    return np.concatenate([[model.llf, model.k, model.nobs], band, *numbers])


@kinds
@pytest.mark.parametrize(("origin", "unit"), RULERS)
def test_the_origin_and_units_of_a_covariate_do_not_matter(kind, origin, unit):
    frame, formula, x = frame_of(0), "sex * x + I(x**2)", np.array([-1.0, 3.0])
    moved = agecr.fit(formula, frame.assign(x=origin + unit * frame["x"]), **kind)
    expected = everything(agecr.fit(formula, frame, **kind), x)
    assert_allclose(everything(moved, origin + unit * x), expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(("origin", "unit"), RULERS)
def test_nor_do_they_on_a_boundary_or_with_aliased_terms(origin, unit):
    frame = frame_of(1)
    frame["site"] = np.where((frame["ch"].str.count("0") == 5) & (frame.index % 4 == 0), "a", "b")
    formula = "site * x + I(x**2) + I(2 * x + 1)"
    moved, model = (
        agecr.fit(formula, frame.assign(x=a + b * frame["x"])) for a, b in [(origin, unit), (0, 1)]
    )
    assert moved.k == model.k == 5
    tables = [each.abundance(by="site") for each in (moved, model)]
    assert tables[0]["note"].equals(tables[1]["note"]) and tables[0]["N"].count() == 6
    assert_allclose(tables[0][["N", "se"]], tables[1][["N", "se"]], rtol=1e-5)


@pytest.mark.parametrize(("origin", "unit"), [*RULERS, (58.7, 0.0005)])
@pytest.mark.parametrize("size", [200, 40_000])
def test_standardised_columns_are_orthonormal_whatever_the_weights(origin, unit, size):
    rng = np.random.default_rng(0)
    x, weight = origin + unit * rng.normal(size=size), rng.integers(0, 1000, size) ** 2.0
    design = np.column_stack([x**0, x, x**2, 3 * x - 7])
    space = standardising(design, weight)
    assert space.keep.tolist() == RowSpace.of(design).keep.tolist() == [True, True, True, False]
    z = design @ space.basis
    assert_allclose(z.T * weight @ z / weight.sum(), np.eye(3), atol=1e-4)
    assert space.contains(design).all()


@kinds
def test_shuffling_animals_and_pooling_them_into_frequencies_change_nothing(kind):
    frame = frame_of(2, 1000).drop(columns="id")
    frame["age"] = frame["age"].clip(upper=4)
    pooled = frame.value_counts().rename("freq").reset_index()
    assert pooled["freq"].max() > 3
    results = [
        everything(agecr.fit("sex + x", each, **kind), [1.0])
        for each in (frame, frame.sample(frac=1, random_state=0), pooled)
    ]
    assert_allclose(results[1:], [results[0]] * 2, rtol=1e-5, atol=1e-7)
    tables = [agecr.manly_parr(each).drop(columns="note") for each in (frame, frame[::-1], pooled)]
    assert_allclose(tables[1:], [tables[0]] * 2)


@kinds
def test_c_hat_scales_every_variance(kind):
    def errors(model):
        tables = [
            *(model.abundance(variance=each) for each in ("full", "huggins", "mcdonald-amstrup")),
            model.abundance(by="sex"),
            model.growth(),
            model.mean_growth(),
            model.predict(),
            model.predict({"x": 1, "sex": "F"}),
            model.immigration(),
            contract_of(model).capture(),
        ]
        spread = [model.bse, model.glm.bse, np.diag(model.abundance_cov()) ** 0.5]
        return np.hstack([*spread, *(table["se"] for table in tables)])

    one, four = (agecr.fit("sex + x", frame_of(3), c_hat=each, **kind) for each in (1, 4))
    assert_allclose(errors(four), 2 * errors(one))
    assert (four.abundance()["upper"] > one.abundance()["upper"]).all()


@pytest.mark.parametrize("seed", range(4))
def test_a_model_fits_no_worse_than_one_nested_in_it(seed):
    frame = frame_of(seed, 120)
    capture = ["1", "trend", "time", "time + sex", "time * sex", "time * sex + x"]
    llf = [
        [agecr.fit(f, frame, immigration=m).llf for f in capture]
        for m in (0, "1", "sex", "sex + age")
    ]
    assert np.diff(llf, axis=0).min() > -1e-5 and np.diff(llf, axis=1).min() > -1e-5


@kinds
def test_a_long_table_gives_what_the_plain_path_gives(kind, monkeypatch):
    covariates = {"x": lambda rng, size: rng.normal(size=size), "sex": ["F", "M"]}
    design = {"occasions": 12, "immigrants": 0.5, "losses": 0.05, "covariates": covariates}
    histories, _ = agecr.simulate(2500, seed=0, **design)
    fast = agecr.fit("age + x + sex", histories, **kind)
    assert fast.glm.nobs > agecr.arrays.CHUNK
    expected = everything(fast, [0.5]), fast.summary().notes
    for module in ("arrays", "linear", "regression.glm"):
        monkeypatch.setattr(f"agecr.{module}.CHUNK", 10**9)
    monkeypatch.setattr("agecr.regression.rows._SAMPLE", 10**9)
    plain = agecr.fit("age + x + sex", histories, **kind)
    assert_allclose(everything(plain, [0.5]), expected[0], rtol=1e-5, atol=1e-7)
    assert (plain.summary().notes, plain.glm.nobs) == (expected[1], fast.glm.nobs)
