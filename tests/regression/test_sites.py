"""The regression on data with sites."""

import numpy as np
import pandas as pd
import pytest

import agecr
from agecr.histories.derived import with_records
from agecr.histories.read import records_of

VISITS = {"site": list("AAAAABBBB"), "occasion": [1, 2, 3, 4, 5, 1, 2, 4, 5]}


def study(n=4000, **options):
    return agecr.simulate(n, occasions=5, sites=["A", "B"], seed=0, **options)


def assert_near(table, truth):
    assert (np.abs(table["N"] - truth) < 3.5 * table["se"]).all()


def test_with_movement_there_is_only_the_total():
    histories, _ = study(movement=0.2)
    with pytest.warns(agecr.AgecrWarning, match="total over 2 sites.*movement="):
        model = agecr.fit("~ time", histories)
    merged = with_records(histories, records_of(histories).without_sites())
    pd.testing.assert_frame_equal(model.abundance(), agecr.fit("~ time", merged).abundance())
    assert "site" not in agecr.expand(histories)
    for use in (
        lambda: agecr.fit("~ site", histories),
        lambda: agecr.fit("~ random(site)", histories),
        lambda: model.abundance(by="site"),
        lambda: model.plot_capture("site"),
    ):
        with pytest.raises(agecr.ModelError, match=r"moved.*open_population\(movement=\)"):
            use()


@pytest.mark.filterwarnings("error")
def test_without_movement_site_is_a_covariate():
    histories, truth = study(capture=lambda a: np.where(a.site == "A", 0.5, 0.15), by="site")
    assert_near(agecr.fit("~ site", histories).abundance(by="site"), truth)


def test_an_unvisited_site_is_left_out_where_no_animal_moved():
    histories, truth = study(sampled=VISITS, by="site")
    model = agecr.fit("~ site", histories)
    assert_near(model.abundance(by="site").drop((3, "B")), truth.drop((3, "B")))
    assert "by='site'" in model.abundance().loc[3, "note"]


@pytest.mark.parametrize(
    ("movement", "carcasses"), [(0.2, None), (0.2, "all"), (0.2, "marked"), (0, "all")]
)
def test_an_occasion_with_an_unvisited_site_otherwise_has_no_total(movement, carcasses):
    histories, truth = study(sampled=VISITS, movement=movement, harvest=0.1)
    with pytest.warns(agecr.AgecrWarning, match="Not every site was visited on occasion 3"):
        table = agecr.fit("~ 1", histories, carcasses=carcasses).abundance()
    assert np.isnan(table.loc[3, "N"])
    assert "not every site was visited" in table.loc[3, "note"]
    assert_near(table.drop(3), truth.drop(3))


def test_sites_that_are_never_visited_together_are_refused():
    histories, _ = study(movement=0.2, sampled={"site": list("ABABA"), "occasion": range(1, 6)})
    with pytest.raises(agecr.ModelError, match="On no occasion was every site visited"):
        agecr.fit("~ 1", histories)


def test_an_unmarked_carcass_has_no_site():
    histories, truth = study(harvest=0.1, by="site")
    with pytest.raises(agecr.ModelError, match="'site' is not known for the carcasses"):
        agecr.fit("~ site", histories, carcasses="all")
    assert_near(agecr.fit("~ site", histories, carcasses="marked").abundance(by="site"), truth)
