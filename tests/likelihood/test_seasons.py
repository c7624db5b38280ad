"""The joint robust design: `open_population(primary=, away=)`."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_calibrated, assert_unbiased, awkward_studies, replicate
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import agecr

FIGURES = ["n", "N", "se", "lower", "upper"]
POSSUMS = np.repeat(np.arange(1980, 1989), [10, 8, 6, 4, 4, 4, 5, 5, 6])


def test_the_possums_against_opencr_and_kendalls_model(data):
    reference = pd.read_csv(data.parent / "reference" / "possum_robust_design.csv")
    histories, offsets = agecr.read(data / "possums.csv"), []
    for name, away in {"none": 0, "random": "1", "Markovian": "was_away"}.items():
        rows = reference[reference["model"].str.contains(f"emigration({name})", regex=False)]
        expected = {key: part[["estimate", "se"]] for key, part in rows.groupby("parameter")}
        model = agecr.open_population(histories, primary=POSSUMS, capture="primary", away=away)
        offsets.append(-2 * model.llf - rows["minus2logL"].iloc[0])
        assert_allclose(model.survival()[["phi", "se"]][:1], expected["S"], atol=1e-5)
        assert_allclose(model.abundance()["N"], expected["N"]["estimate"], rtol=0.06)
        gammas = [expected[key] for key in sorted(expected) if key.startswith("gamma")]
        if away:
            assert_allclose(
                model.away()[["gamma", "se"]][: len(gammas)], pd.concat(gammas), atol=1e-5
            )
        else:
            peer = reference[reference["program"].str.contains("openCR")]
            assert (model.k, -2 * model.llf) == pytest.approx(
                tuple(peer.iloc[0][["k", "minus2logL"]])
            )
            p = model.capture().drop_duplicates("primary")[["p", "se"]]
            assert_allclose(p, peer.query("parameter == 'p'")[["estimate", "se"]], rtol=1e-3)
    assert np.ptp(offsets) < 1e-4


@pytest.mark.parametrize("ages", [{}, {"top_age": 3}, {"unaged": 0.5}], ids=str)
def test_seasons_of_one_visit_are_occasions(ages):
    years = [1, 2, 4, 5, 6]
    histories, _ = agecr.simulate(occasions=years, transients=0.2, losses=0.1, seed=0, **ages)
    keywords = {"capture": "previous", "transients": "1", "survival": "time"}
    plain, seasonal = (
        agecr.open_population(histories, primary=x, **keywords) for x in (None, years)
    )
    assert_allclose(seasonal.abundance()[FIGURES], plain.abundance()[FIGURES])


def test_equal_capture_within_seasons_adds_a_binomial_to_the_merged_model():
    """With p free by season, the merged histories say nothing more of p than the visits do."""
    design = {"occasions": 2, "visits": 4, "unaged": 1.0}
    histories, _ = agecr.simulate(seed=0, **design)
    joint = agecr.open_population(histories, primary="season", capture="time").abundance()
    apart = agecr.robust_design(histories, "season", formula="time")
    assert_allclose(joint[FIGURES], apart[FIGURES], rtol=1e-4)


YOUNG_AWAY = {"away": lambda x: np.where(x["age"] < 3, 0.6, 0.1)}
TRUTHS = {
    "the young stay away": (YOUNG_AWAY, {"away": "I(age_class < 3)"}),
    "absence and transients": (
        {"away": (0.2, 0.6), "transients": 0.2, "losses": 0.05},
        {"away": "was_away", "transients": "1"},
    ),
    "responses and unequal capture": (
        {"trap_response": 0.4, "season_response": -0.5, "next_response": 0.5, "heterogeneity": 0.5},
        {"capture": "behavior + recapture + previous", "heterogeneity": True},
    ),
    "effort, and missed visits": (
        {
            "occasion_covariates": {"effort": [1, 2, 3] * 5},
            "sampled": [1, 3, 4, 5, 6, 10, 11, 13, 15],
        }
        | {"capture": lambda x: 1 / (1 + np.exp(2 - x["effort"] / 2)), "away": 0.3},
        {"capture": "effort", "away": "1"},
    ),
}


@pytest.mark.parametrize("ages", [{}, {"top_age": 4}], ids=str)
@pytest.mark.parametrize("name", TRUTHS)
def test_large_studies_recover_the_truth(name, ages):
    design, keywords = TRUTHS[name]
    design = {"occasions": [1, 2, 3, 5, 6], "visits": 3, "survival": 0.85} | design | ages
    histories, truth = agecr.simulate(15_000, seed=0, **design)
    size = agecr.open_population(histories, primary="season", immigration=0, **keywords).abundance()
    assert size["N"].isna().tolist() == [False, False, "sampled" in design, False, False]
    size = size.dropna(subset="N")
    assert (np.abs(size["N"] - truth[size.index]) < 3.5 * size["se"]).all()
    assert (size["se"] < size["N"] / 25).all()


def test_standard_errors_with_absence():
    def estimate(histories, truth):
        model = agecr.open_population(histories, primary="season", away="1", immigration=0)
        size, gamma = model.abundance().loc[2], model.away().iloc[0]
        return size["N"] - truth[2], size["se"], gamma["gamma"] - 0.3, gamma["se"]

    results = replicate(estimate, 50, n=600, occasions=4, visits=3, away=0.3)
    assert_unbiased(results[:, ::2])
    assert_calibrated(results[:, ::2], results[:, 1::2])


def test_growth_is_not_misled_by_those_away_at_the_start():
    design = {"visits": 3, "away": (0.3, 0.7), "unaged": 1.0, "survival": 0.8}
    histories, _ = agecr.simulate(30_000, seed=0, **design)
    model = agecr.open_population(histories, primary="season", away="was_away", growth="1")
    rate = model.expected_growth().iloc[0]
    assert abs(rate["growth"] - 1) < 3.5 * rate["se"] < 0.03


def test_a_season_of_one_visit_leaves_its_n_confounded_with_absence():
    histories, _ = agecr.simulate(
        2000, occasions=4, visits=[3, 1, 3, 3], away=0.3, unaged=1.0, seed=0
    )
    model = agecr.open_population(histories, primary="season", capture="primary", away="time")
    size = model.abundance()
    assert size["N"].isna().tolist() == [False, True, False, False]
    assert "confounds" in size.loc[2, "note"] and "Confounded" in model.away().loc[2, "note"]


def test_every_table_is_by_season():
    design = {"occasions": range(2001, 2005), "visits": 3, "covariates": {"sex": ["F", "M"]}}
    histories, _ = agecr.simulate(away=0.2, transients=0.2, top_age=3, seed=0, **design)
    model = agecr.open_population(
        histories, primary="season", survival="primary", away="1", transients="1"
    )
    seasons = pd.Index(range(2001, 2005), name="primary")
    for names, index in {
        ("abundance", "transients", "abundance_cov"): seasons,
        ("survival", "growth"): seasons[:-1],
        ("recruits", "away", "immigration"): seasons[1:],
    }.items():
        for name in names:
            pd.testing.assert_index_equal(getattr(model, name)().index, index, exact=False)
    assert len(model.capture()) == 12 and "12 occasions in 4 seasons" in str(model)
    parts = model.abundance(by=["sex", "age"]).groupby("primary")[["n", "N"]].sum()
    assert_allclose(parts, model.abundance()[["n", "N"]])
    for plot in model.plot, model.plot_survival, model.plot_age_structure:
        assert plot(ax=Figure().subplots()).has_data()

    simpler = agecr.open_population(histories, primary="season")
    comparison = agecr.compare([simpler, model])
    assert comparison.best.k == model.k and comparison.average().index.equals(seasons)
    assert "Model-averaged capture" in str(comparison)
    assert agecr.likelihood_ratio_test(simpler, model)["p_value"] < 1e-3
    with pytest.raises(agecr.ModelError, match="in seasons"):
        agecr.compare([simpler, agecr.open_population(histories)])


def test_plots_visited_in_different_seasons():
    visits = pd.DataFrame({"plot": [*"a" * 8, *"b" * 5], "occasion": [*range(1, 9), 1, 2, 6, 7, 8]})
    design = {"covariates": {"plot": ["a", "b"]}, "sampled": visits, "by": "plot", "away": 0.2}
    histories, truth = agecr.simulate(20_000, occasions=4, visits=2, seed=0, **design)
    model = agecr.open_population(histories, primary="season", away="1", immigration=0)
    assert model.abundance()["note"].str.contains("Leaves out").tolist() == [
        False,
        True,
        False,
        False,
    ]
    size = model.abundance(by="plot").dropna(subset="N")
    assert len(size) == 7 and (np.abs(size["N"] - truth[size.index]) < 3.5 * size["se"]).all()


def test_seasons_that_are_not_closed_are_named():
    histories, _ = agecr.simulate(2000, occasions=8, survival=0.6, capture=0.5, unaged=1.0, seed=0)
    with pytest.warns(agecr.AgecrWarning, match="come or go"):
        model = agecr.open_population(histories, primary=[1] * 4 + [2] * 4)
    assert "come or go" in " ".join(str(model).split())


def test_only_capture_can_use_a_covariate_of_the_visit():
    covariates = {"effort": [1, 2] * 3, "rain": [1, 1, 5, 5, 2, 2]}
    histories, _ = agecr.simulate(occasions=3, visits=2, occasion_covariates=covariates, seed=0)
    with pytest.raises(agecr.ModelError, match="'effort' changes between the visits"):
        agecr.open_population(histories, primary="season", survival="effort")
    one, other = (
        agecr.open_population(histories, primary="season", survival=x) for x in ("rain", "time")
    )
    assert one.llf == pytest.approx(other.llf)


@settings(max_examples=15)
@given(
    awkward_studies(),
    st.lists(st.booleans(), min_size=7, max_size=7),
    st.sampled_from([{}, {"capture": "recapture", "transients": "1"}, {"away": "was_away"}]),
)
def test_tiny_studies_give_numbers_or_a_reason(study, opens, keywords):
    primary = 2000 + np.cumsum(opens[: len(study["occasions"])])
    try:
        model = agecr.open_population(
            agecr.Histories.from_matrix(**study), primary=primary, **keywords
        )
    except agecr.ModelError as error:
        assert "no recaptures" in str(error) or "two seasons" in str(error)
        return
    table = model.abundance()
    assert (table.loc[table["N"].isna() | (table["N"] > 1e4), "note"] != "").all()
    known = table.dropna(subset="N")
    assert ((known["n"] <= known["lower"] + 1e-9) & (known["lower"] <= known["upper"])).all()
    assert "Population size" in str(model) and len(model.recruits()) == len(table) - 1
