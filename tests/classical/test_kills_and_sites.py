"""The closed forms ignore sites and carcasses, and notice kills that were entered as losses."""

from dataclasses import replace
from functools import partial

import pytest

import agecr
from agecr.histories.derived import with_records
from agecr.histories.read import records_of

ESTIMATORS = [
    agecr.jolly_seber,
    agecr.manly_parr,
    agecr.minimum_known_alive,
    agecr.fisher_ford,
    agecr.jackson,
    agecr.schnabel,
    agecr.goodness_of_fit,
    agecr.side_by_side,
    partial(agecr.robust_design, primary=[1, 1, 2, 2, 3, 3]),
]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_sites_and_carcasses_change_nothing(estimator):
    histories, _ = agecr.simulate(500, harvest=0.1, sites=3, movement=0.2, seed=0)
    bare = replace(records_of(histories).without_sites(), carcasses=None)
    assert str(estimator(histories)) == str(estimator(with_records(histories, bare)))


@pytest.mark.parametrize("estimator", [*ESTIMATORS, partial(agecr.fit, "~ time")])
def test_kills_as_losses_are_warned_of_once(estimator):
    records = records_of(agecr.simulate(1000, harvest=0.15, seed=0)[0])
    caught, died = records.caught.copy(), records.death_occasion()
    caught[died >= 0, died[died >= 0]] = True
    histories = agecr.Histories.from_matrix(caught, lost=died >= 0)
    with pytest.warns(agecr.AgecrWarning) as heard:
        estimator(histories)
    assert sum("marked and unmarked" in str(each.message) for each in heard) == 1


def test_an_unvisited_site_is_warned_of():
    visits = {"site": [1, 1, 1, 2, 2], "occasion": [1, 2, 3, 1, 3]}
    histories, _ = agecr.simulate(occasions=3, sites=2, sampled=visits, seed=0)
    with pytest.warns(agecr.AgecrWarning, match="Not every site was visited on occasion 2"):
        agecr.triple_catch(histories)
