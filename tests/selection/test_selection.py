import numpy as np
import pytest
from helpers import counts, plain_glm, with_columns
from numpy.testing import assert_allclose

import agecr
from agecr import ModelError


def test_polar_bear_ranking(polar_bears):
    table = agecr.compare(["1", "age", "time"], polar_bears, criterion="aic").table
    assert table[["model", "k"]].values.tolist() == [["age", 2], ["1", 1], ["time", 6]]
    assert_allclose(table["aic"], [763.506, 764.134, 764.550], atol=5e-4)


@pytest.mark.parametrize("c_hat", [1, 2.5])
@pytest.mark.parametrize("criterion", ["aic", "aicc", "bic"])
def test_weights_and_average_by_hand(bears, criterion, c_hat):
    formulas = ["temp + age", "temp + age + sex", "time + age"]
    fits = [agecr.fit(formula, bears) for formula in formulas]
    k, n = np.array([3, 4, 8]), fits[0].nobs
    penalty = {"aic": 2 * k, "aicc": 2 * k * n / (n - k - 1), "bic": k * np.log(n)}[criterion]
    score = -2 * np.array([each.llf for each in fits]) / c_hat + penalty
    weight = np.exp((score.min() - score) / 2) / np.exp((score.min() - score) / 2).sum()
    ranking = agecr.compare(formulas, bears, criterion=criterion, c_hat=c_hat)
    assert_allclose(ranking.table.set_index("model").loc[formulas, "weight"], weight)

    average = ranking.average()
    assert list(average) == list(fits[0].abundance())
    for year, able in ((2016, 3), (2022, 2)):
        size, se = np.array(
            [each.abundance().loc[year, ["N", "se"]] for each in fits[:able]], float
        ).T
        w = weight[:able] / weight[:able].sum()
        assert_allclose(average.loc[year, "N"], w @ size)
        assert_allclose(average.loc[year, "se"] ** 2, w @ (c_hat * se**2 + (size - w @ size) ** 2))
    assert f"{weight[:2].sum():.1%}" in average.loc[2022, "note"]


def test_a_model_that_fails_stays_in_the_table(bears):
    with pytest.warns(agecr.AgecrWarning, match="Could not fit 'typo'"):
        ranking = agecr.compare({"typo": "tmep", "good": "temp"}, bears)
    assert ranking.table["model"].tolist() == ["good", "typo"]
    assert "Did you mean 'temp'" in ranking.table["note"][1]
    assert_allclose(ranking.average()["N"], ranking.best.abundance()["N"])
    assert "typo" in str(ranking)


def test_what_cannot_be_compared(bears):
    model, frame = agecr.fit("1", bears), bears.to_wide()
    frame.loc[frame["ch"].eq("10100000").idxmax(), "ch"] = "01100000"
    for other, message in [
        (agecr.fit("1", bears.without_ages()), "different rows"),
        (
            agecr.fit("1", agecr.Histories.from_wide(frame, occasions=bears.occasions)),
            "different rows",
        ),
        (agecr.fit("temp", bears, bias_reduction=True), "different likelihoods"),
        (agecr.cjs(bears), "different likelihoods"),
        (agecr.fit("temp", bears, c_hat=2), "different c_hat"),
        (model, "listed twice"),
        ("temp", "need data"),
    ]:
        with pytest.raises(ModelError, match=message):
            agecr.compare([model, other])
    assert (
        len(agecr.compare([model, agecr.fit("x", with_columns(bears, x=frame["sex"]))]).table) == 2
    )


def test_models_that_count_different_animals_are_not_averaged(bears):
    adults = agecr.Histories.from_wide(bears.to_wide(), occasions=bears.occasions, min_age=3)
    with pytest.raises(ModelError, match="different animals"):
        agecr.compare({"all": agecr.cjs(bears), "adults": agecr.cjs(adults)}).average()


def test_closed_models_average_to_one_number(bears):
    ranking = agecr.compare([agecr.closed(terms, bears) for terms in ("1", "sex")])
    sizes = [model.abundance().N for model in ranking.models.values()]
    assert pytest.approx(ranking.table["weight"] @ sizes) == ranking.average().N


def test_dredge_respects_marginality_and_its_limit(bears):
    models = {
        name.removeprefix("captured ~ ")
        for name in agecr.dredge("temp * sex", bears).table["model"]
    }
    assert models == {"1", "temp", "sex", "temp + sex", "temp + sex + temp:sex"}
    assert len(agecr.dredge("temp * sex * age", bears).table) == 19
    with pytest.raises(ModelError, match="more than 512"):
        agecr.dredge(" + ".join(f"I(age > {i})" for i in range(40)), bears)


def test_long_runs_show_progress(bears, monkeypatch, capsys):
    monkeypatch.setattr("agecr.progress.DELAY_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    agecr.compare(["1"], bears, progress=False)
    assert capsys.readouterr().err == ""
    agecr.compare(["1"], bears)
    assert "Fitting models" in capsys.readouterr().err


def test_likelihood_ratio(bears):
    test = agecr.likelihood_ratio_test(agecr.fit("time", bears), agecr.fit("temp", bears))
    gain = plain_glm("captured ~ time", bears).llf - plain_glm("captured ~ temp", bears).llf
    assert (test["statistic"], test["df"]) == (pytest.approx(2 * gain), 5)
    assert agecr.likelihood_ratio_test(agecr.cjs(bears), agecr.cjs(bears, capture="sex"))["df"] == 1
    assert (
        agecr.likelihood_ratio_test(agecr.closed("1", bears), agecr.closed("sex", bears))["df"] == 1
    )
    with pytest.raises(ModelError, match="not nested"):
        agecr.likelihood_ratio_test(agecr.fit("age", bears), agecr.fit("time", bears))


def test_side_by_side(bears):
    model = agecr.fit("temp + age", bears)
    table = agecr.side_by_side(bears, models={"Regression": model}).table
    assert_allclose(table["Jolly-Seber"], agecr.jolly_seber(bears)[["N", "se"]])
    assert_allclose(table["Regression"], model.abundance()[["N", "se"]])
    assert (table["Manly-Parr with age", "se"] < table["Manly-Parr", "se"])[1:-1].all()


ESTIMATORS = {
    "fit": lambda data: agecr.fit("1", data),
    "reduced": lambda data: agecr.fit("time", data, bias_reduction=True),
    "cjs": agecr.cjs,
    "open": lambda data: agecr.open_population(data, immigration=0),
    "huggins": lambda data: agecr.closed("1", data),
    "full": lambda data: agecr.closed("1", data, likelihood="full"),
}


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_average_of_one_model_is_that_model(bears, estimator):
    none_missed = counts({"111": 6, "011": 4, "110": 5, "010": 7, "100": 9, "001": 8})
    for data in bears, none_missed, counts({"1111": 9, "1110": 2, "0111": 3, "1011": 1}):
        model = ESTIMATORS[estimator](data)
        own = model.abundance(level=0.9)
        average = agecr.compare([model]).average(level=0.9)
        for column in "n", "N", "se", "lower", "upper":
            assert_allclose(getattr(average, column), getattr(own, column), rtol=1e-9)


def test_an_average_keeps_the_exact_upper_limits_of_its_models():
    data = counts({"1111": 6, "0111": 4, "1110": 5, "0100": 7, "1000": 9, "0010": 3, "0001": 8})
    ranking = agecr.compare(["1", "trend"], data)
    uppers = np.array([model.abundance()["upper"] for model in ranking.models.values()])
    assert (uppers[:, 1:3] > 1.1 * ranking.average()["N"].to_numpy()[1:3]).all()
    assert_allclose(ranking.average()["upper"][1:3], (ranking.table["weight"] @ uppers)[1:3])
