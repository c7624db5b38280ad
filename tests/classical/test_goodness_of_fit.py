import pandas as pd
import pytest
from helpers import counts
from numpy.testing import assert_allclose
from scipy.stats import chi2_contingency

import agecr

# R2ucare 1.0.2, which rounds each occasion's statistic to three decimals before summing.
EXPECTED = {
    "male": [(6.778, 5), (0, 2), (4.284, 2), (0, 0)],
    "female": [(4.985, 5), (2.041, 3), (3.250, 4), (0, 0)],
    "cutthroat": [(22.902, 7), (13.331, 6), (4.251, 6), (0, 4)],
}


def test_against_r2ucare(data, dippers):
    table = agecr.goodness_of_fit(dippers, by="sex")
    found = {sex: table.loc[sex] for sex in ("male", "female")}
    found["cutthroat"] = agecr.goodness_of_fit(data / "cutthroat.csv")
    for name, expected in EXPECTED.items():
        assert_allclose(found[name][["statistic", "df"]][:4], expected, atol=1e-3)
    assert table.loc[("all", "total"), "c_hat"] == pytest.approx(21.338 / 21, abs=1e-3)
    assert "transients" in found["cutthroat"].loc["3.SR", "note"]


def test_the_table_serves_as_c_hat():
    histories, _ = agecr.simulate(3000, heterogeneity=1.5, seed=0)
    table = agecr.goodness_of_fit(histories)
    c_hat = table.loc["total", "c_hat"]
    assert c_hat > 2
    assert_allclose(agecr.cjs(histories, c_hat=table).bse, agecr.cjs(histories).bse * c_hat**0.5)
    ranking = agecr.compare({"survival": ["1", "trend"]}, histories, c_hat=table).table
    assert_allclose(ranking["qaic"], -2 * ranking["llf"] / c_hat + 2 * ranking["k"])


def test_animals_not_released_are_not_counted_as_never_seen_again():
    table = {"111": 30, "110": 20, "011": 25, "010": 40, "100": 30, "101": 12}
    plain = agecr.goodness_of_fit(counts(table))
    assert plain.loc["3.SR", "statistic"] == pytest.approx(
        chi2_contingency([[30, 20], [25, 40]], False)[0]
    )
    pd.testing.assert_frame_equal(
        agecr.goodness_of_fit(counts(table | {"120": 35, "020": 4})), plain
    )


@pytest.mark.parametrize(
    ("design", "named"),
    [({"heterogeneity": 1.2}, True), ({"trap_response": 1}, False), ({}, False)],
)
def test_the_pattern_of_unequal_capture_is_named(design, named):
    table = agecr.goodness_of_fit(agecr.simulate(5000, seed=0, **design).histories)
    assert ("heterogeneity=True" in table.loc["total", "note"]) == named


def test_several_covariates():
    histories, _ = agecr.simulate(3000, covariates={"sex": ["F", "M"], "site": [1, 2]}, seed=0)
    table = agecr.goodness_of_fit(histories, by=["sex", "site"])
    alone = agecr.goodness_of_fit(histories.subset("sex == 'M' and site == 1"))
    pd.testing.assert_frame_equal(table.xs(("M", 1), level=["sex", "site"]), alone)
    assert table.index[-1] == ("all", "all", "total")


@pytest.mark.parametrize(
    ("design", "test", "said", "unsaid"),
    [
        ({"transients": 0.25}, "3.SR", 'transients="~ 1"', "heterogeneity"),
        (
            {"survival": lambda each: 0.95 - 0.65 * (each["age"] > 2)},
            "3.SR",
            'survival="~ age"',
            "transients=",
        ),
        ({"next_response": 0.8}, "2.CT", 'capture="~ previous"', "trap-shy"),
        ({"next_response": -0.8}, "2.CT", 'capture="~ previous"', "trap-happy"),
    ],
)
def test_a_failure_names_what_to_try(design, test, said, unsaid):
    table = agecr.goodness_of_fit(agecr.simulate(10_000, capture=0.4, seed=0, **design).histories)
    assert said in table.loc[test, "note"] and unsaid not in table.loc[test, "note"]


def test_a_failure_with_no_direction_is_not_put_down_to_transients():
    table = {"1110": 80, "1100": 20, "0110": 20, "0100": 80, "0011": 96, "0010": 24}
    table = agecr.goodness_of_fit(counts(table | {"1111": 20, "0111": 5, "1000": 50}))
    assert table.loc["3.SR", "p_value"] < 1e-6
    assert "not in one direction" in table.loc["3.SR", "note"]


@pytest.mark.parametrize("by", [None, "sex"])
def test_p_values_and_advice_are_printed_in_a_narrow_terminal(by, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    design = {"next_response": 0.8, "covariates": {"sex": ["female", "male"]}}
    table = agecr.goodness_of_fit(agecr.simulate(2000, seed=0, **design).histories, by=by)
    with pd.option_context("display.max_columns", 0):
        text = str(table)
    assert max(map(len, text.splitlines())) <= 80 and "..." not in text
    assert text.split()[:5] == list(table) == ["statistic", "df", "p_value", "c_hat", "note"]
    assert f"{table['p_value'].iloc[0]:.3f}" in text
    assert 'capture="~ previous"' in text
