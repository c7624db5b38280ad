import io

import numpy as np
import pandas as pd
import pytest
from helpers import counts
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import agecr

VISITS = {"east": [1, 3, 4, 6, 7], "west": [1, 2, 5, 7]}
TABLE = pd.DataFrame(
    [(plot, i) for plot, days in VISITS.items() for i in days], columns=["plot", "occasion"]
)
FIGURES = ["n", "N", "se", "lower", "upper"]


@pytest.fixture(scope="module")
def plots():
    covariates = {"plot": ["east", "west"], "sex": ["F", "M"]}
    return agecr.simulate(
        2000, occasions=7, covariates=covariates, sampled=TABLE, immigrants=0.5, seed=0
    ).histories


def alone(plots, plot):
    """Give one plot as a study that never had the other occasions."""
    frame = plots.to_wide().query("plot == @plot")
    frame["ch"] = ["".join(ch[i - 1] for i in VISITS[plot]) for ch in frame["ch"]]
    return agecr.Histories.from_wide(frame, occasions=VISITS[plot])


@pytest.mark.parametrize("immigration", [0, "plot"])
@pytest.mark.parametrize("plot", VISITS)
def test_a_plot_is_fitted_as_if_it_were_a_study_of_its_own(plots, plot, immigration):
    table = (
        agecr.fit("plot * sex", plots, immigration=immigration)
        .abundance(by="plot")
        .xs(plot, level="plot")
    )
    own = agecr.fit("sex", alone(plots, plot), immigration=immigration and "1")
    assert_allclose(table.loc[VISITS[plot], FIGURES], own.abundance()[FIGURES], rtol=1e-4)
    missed = table.drop(VISITS[plot])
    assert missed["N"].isna().all() and missed["note"].str.startswith("Not sampled").all()


def test_rows_and_checks_pass_over_what_was_not_sampled(plots):
    rows = agecr.expand(plots).query("plot == 'west'")
    assert rows["occasion"].tolist() == agecr.expand(alone(plots, "west"))["occasion"].tolist()
    west = agecr.fit("1", plots.subset("plot == 'west'")).check()[:5]
    assert_allclose(
        west["statistic"], agecr.fit("1", alone(plots, "west")).check()["statistic"][:5]
    )


def test_a_total_says_that_it_leaves_some_plots_out(plots):
    model = agecr.fit("1", plots)
    partial = [False, True, True, True, True, True, False]
    assert model.abundance()["note"].str.contains("not sampled.*by='plot'").tolist() == partial
    females = model.abundance(by="sex").xs("F", level="sex")
    assert females["note"].str.contains("not sampled.*by='plot'").tolist() == partial
    assert not model.abundance(by="plot")["note"].str.contains("Leaves out").any()


def test_growth_is_between_totals_of_the_same_plots(plots):
    model = agecr.fit("1", plots)
    size, growth = model.abundance()["N"], model.growth()
    assert growth.loc[2, "growth"] == pytest.approx((size[5] / size[2]) ** (1 / 3))
    assert "Leaves out" in growth.loc[2, "note"] and np.isnan(growth.loc[5, "growth"])
    assert model.mean_growth()["growth"] == pytest.approx((size[7] / size[1]) ** (1 / 6))


def test_plots_are_drawn_apart(plots):
    ax = agecr.fit("1", plots).plot(ax=Figure().subplots())
    assert ax.get_legend_handles_labels()[1] == ["plot east", "plot west"]
    many = pd.DataFrame(
        [(p, i) for p in range(8) for i in range(1, 5) if p or i != 2], columns=["plot", "occasion"]
    )
    histories, _ = agecr.simulate(occasions=4, covariates={"plot": range(8)}, sampled=many, seed=0)
    ax = agecr.fit("1", histories).plot(ax=Figure().subplots())
    ax.figure.savefig(io.BytesIO())
    assert np.isfinite(ax.lines[0].get_ydata()).tolist() == [True, False, True, False]
    assert ax.lines[1].get_xdata().tolist() == [2, 4]  # The last is an untested end.


def test_other_visits_are_other_data(plots):
    unaware = agecr.Histories.from_wide(plots.to_wide())
    with pytest.raises(agecr.ModelError, match="cannot be compared"):
        agecr.compare({"with": agecr.fit("1", plots), "without": agecr.fit("1", unaware)})


def test_the_closed_form_needs_a_subset(plots):
    with pytest.raises(agecr.ModelError, match="subset"):
        agecr.manly_parr(plots)
    east = plots.subset("plot == 'east'")
    assert_allclose(agecr.manly_parr(east)[FIGURES], agecr.fit("time", east).abundance()[FIGURES])


def test_a_year_in_which_only_newborns_were_handled():
    frame = pd.DataFrame(
        {
            "ch": ["11011", "10011", "11001", "01011", "01010", "00100", "00111"],
            "age": [1, 1, 1, 1, 1, 0, 0],
            "freq": [6, 1, 1, 4, 2, 12, 4],
        }
    )
    model = agecr.fit("1", agecr.Histories.from_wide(frame, sampled=[1, 2, 4, 5]))
    assert model.nobs == 38
    assert_allclose(model.abundance()["N"], np.array([8, 13, np.nan, 17, 16]) * 38 / 36)


def test_a_visit_that_caught_nothing_is_a_miss():
    histories = counts({"1011": 10, "1001": 10}, sampled=[1, 2, 3, 4])
    assert agecr.fit("1", histories).predict()["p"].iloc[0] == pytest.approx(10 / 40)
