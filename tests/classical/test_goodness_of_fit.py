import pytest
from numpy.testing import assert_allclose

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
