import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from helpers import with_columns
from numpy.testing import assert_allclose, assert_array_equal

import agecr
from agecr.formula.design import Design
from agecr.formula.parse import parse
from agecr.formula.transforms import is_unknown
from agecr.formula.variables import Variables, factor_columns
from agecr.histories.read import records_of

YEARS = np.array([2014, 2014, 2015, 2015, 2016, 2017])
VALUES = {
    "time": pd.Categorical(YEARS, [2013, 2014, 2015, 2016, 2017]),
    "occasion": YEARS,
    "sex": pd.Categorical(["F", "M", "F", "U", "M", None]),
    "age": np.array([1.0, 2, 4, np.nan, 3, 5]),
    "x": np.array([3.0, 1, 4, 1, 5, 9]),
    "big": np.array([True, False, True, False, False, True]),
}
WEIGHT = np.array([2.0, 1, 3, 1, 2, 0])


def design_of(text, **changes):
    formula = parse(text)
    values = {name: (VALUES | changes)[name] for name in formula.names if name in VALUES}
    return Design(formula, values, WEIGHT, None)


def term_of(text, **changes):
    (term,) = design_of(text, **changes).random
    return term


def test_fixed_and_random_terms_are_kept_apart():
    formula = parse("~ x + random(sex:time, sd=0.3) + random(log(age), sd=0) + (1 | time)")
    assert formula.terms == ((), ("x",))
    assert [(each.label, each.sd) for each in formula.random] == [
        ("random(sex:time)", 0.3),
        ("random(log(age))", 0),
        ("random(time)", None),
    ]
    assert formula.names == ("x", "sex", "time", "age") and formula.calls == ("log",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(x | time)", r"random\(g:x\)"),
        ("(1 + x | time)", r"random\(g:x\)"),
        ("(0 + x || time)", r"random\(g:x\)"),
        ("(1 | sex/time)", "nested"),
        ("sex * random(time)", r"\+ random\(sex:time\)"),
        ("sex:(1 | time)", r"\+ random\(sex:time\)"),
        ("random(id)", "heterogeneity=True"),
        ("random(sex * time)", "one term"),
        ("random()", "one term"),
        ("random(1)", "one term"),
        ("random(time, sd=-1)", "0 or more"),
        ("random(time, 0.3)", "sd="),
        ("I(2 * random(x))", "a term of its own"),
        ("0 + random(time)", "Keep the intercept"),
        ("random(time) + random(time, sd=1)", "twice"),
        ("random(x**2)", r"I\(x\*\*2\)"),
        ("random(log(x - 1))", "infinite"),
        ("random(I(x - x.mean()))", r"center\(\)"),
        ("random(walk(x, step=0))", "above 0"),
    ],
)
def test_errors_name_the_remedy(text, message):
    with pytest.raises(agecr.ModelError, match=message):
        design_of(text)


def test_a_logical_or_is_not_a_random_term():
    design = design_of("I(big | (x > 4)) + I((x < 2) | (x > 8))")
    assert design.random == [] and design.x[:, 1].tolist() == [1, 0, 1, 0, 1, 1]


@pytest.mark.parametrize("text", ["random(time)", "(1 | time)", "(1|occasion)"])
def test_every_level_that_occurs_has_a_column(text):
    design = design_of(text)
    assert design.columns == ["Intercept"] and not design.unseen.any()
    assert design.random[0].levels == [2014, 2015, 2016, 2017]
    assert_array_equal(design.random[0].z, pd.get_dummies(YEARS))


@pytest.mark.parametrize("text", ["random(known(sex):time)", "(1 | known(sex):time)"])
def test_an_interaction_has_the_combinations_that_occur(text):
    term = term_of(text)
    assert term.levels == ["F:2014", "F:2015", "M:2014", "M:2016"]
    assert_array_equal(term.z, np.eye(5)[[0, 2, 1, 4, 3, 4], :4])


def test_a_condition_has_one_column_and_a_boolean_variable_two():
    term = term_of("random(I(occasion == 2016), sd=1)")
    assert term.z.T.tolist() == [[0, 0, 0, 0, 1, 0]] and term.sd == 1
    assert term_of("random(I(sex != 'F'))").z.T.tolist() == [[0, 1, 0, 1, 1, 0]]
    assert term_of("random(big)").levels == [False, True]


def test_a_slope_is_standardised_over_the_weighted_rows():
    unpooled = VALUES["x"].repeat(WEIGHT.astype(int))
    expected = (VALUES["x"] - unpooled.mean()) / unpooled.std()
    for x in (VALUES["x"], 1e6 + 1000 * VALUES["x"]):
        assert_allclose(term_of("random(x)", x=x).z[:, 0], expected)
    by_level = term_of("random(big:x)")
    assert by_level.levels == ["False:x", "True:x"]
    assert_allclose(by_level.z, expected[:, None] * pd.get_dummies(VALUES["big"]).to_numpy())
    assert not term_of("random(x)", x=np.full(6, 0.1)).z.any()


def test_a_basis_is_centred_and_not_scaled():
    rows = np.arange(6).repeat(WEIGHT.astype(int))
    basis = np.asarray(patsy.dmatrix("0 + bs(x, df=4)", {"x": VALUES["x"][rows]}))
    assert_allclose(term_of("random(bs(x, df=4))").z[rows], basis - basis.mean(axis=0), atol=1e-12)


def test_a_walk_steps_over_all_rows_and_a_missing_value_has_the_average_effect():
    term, aged = term_of("random(walk(age))"), ~np.isnan(VALUES["age"])
    assert term.levels == [">= 2", ">= 3", ">= 4", ">= 5"]
    steps = VALUES["age"][aged, None] >= np.arange(2, 6)
    assert_allclose(term.z[aged], steps - np.average(steps, axis=0, weights=WEIGHT[aged]))
    assert not term.z[~aged].any()
    assert len(term_of("random(walk(x / 10, step=0.2))").levels) == 4


def test_new_rows_get_the_same_columns_and_new_levels_are_marked():
    design = design_of("x + random(time) + random(sex:x) + random(walk(age)) + random(I(x > 3))")
    design = pickle.loads(pickle.dumps(design))
    for own, again in zip(design.random, design.transform(design.values, 6).random, strict=True):
        assert_array_equal(own.z, again.z)
        assert not again.new_level.any()
    new = {
        "time": np.array([2015, 2030]),
        "sex": pd.Categorical(["other", None]),
        "x": np.array([9.0, 9.0]),
        "age": np.full(2, np.nan),
    }
    years, slopes, walk, _ = design.transform(new, 2).random
    assert years.z.tolist() == [[0, 1, 0, 0], [0, 0, 0, 0]] and years.new_level.tolist() == [0, 1]
    assert_allclose(slopes.new_level, [term_of("random(x)").z[-1, 0] ** 2, 0])
    assert not slopes.z.any() and not walk.z.any()


def test_codes_for_unknown():
    values = ["F", "U", " unk", "Unknown", "?", "F?", "unsexed", "", None, "M"]
    for each in (values, pd.Series(values), pd.Categorical(values)):
        assert is_unknown(each).tolist() == [False, *[True] * 8, False]
    assert is_unknown(np.array([0, 1, np.nan])).tolist() == [False, False, True]


def test_only_a_variable_of_random_terms_may_be_missing(bears):
    mass = np.where(np.arange(bears.n_animals) == 0, np.nan, 1.0)
    records, first = records_of(with_columns(bears, mass=mass)), np.zeros(1, dtype=int)
    values = Variables.of(parse("random(mass)"), records, None).values(first, first)
    assert np.isnan(values["mass"]).all()
    with pytest.raises(agecr.ModelError, match="'mass' is missing"):
        Variables.of(parse("mass + random(mass:time)"), records, None).values(first, first)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sex + plot + two + flag + age", ["sex", "two", "flag"]),
        ("C(plot, Sum):time", ["plot"]),
        ("factor(Q('plot'))", ["plot"]),
        ("random(C(known(plot)))", ["plot"]),
        ("(1 | plot)", ["plot"]),
        ("random(plot) + C(plot > 1)", []),
    ],
)
def test_which_columns_are_factors(bears, text, expected):
    number = np.arange(bears.n_animals)
    records = records_of(with_columns(bears, plot=number % 5, two=number % 2, flag=number < 9))
    formula = parse(text)
    assert factor_columns(formula, Variables.of(formula, records, None)) == expected
