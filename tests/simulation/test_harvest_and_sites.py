"""Simulated kills and movement have the rates that were asked for."""

import numpy as np
import pandas as pd
import pytest

import agecr
from agecr.histories.read import records_of
from agecr.records.kills import doubt_of_kills_as_losses


def study(n=20_000, seed=0, **options):
    histories, truth = agecr.simulate(n, seed=seed, **options)
    return records_of(histories), truth


def assert_binomial(successes, trials, p):
    assert np.all(np.abs(successes - trials * p) <= 4 * np.sqrt(trials * p * (1 - p)))


def test_the_harvest_of_each_year_is_reported_and_comes_before_natural_death():
    harvest = np.array([0.1, 0.3, 0.0, 0.2])
    records, truth = study(occasions=4, survival=0.8, harvest=harvest, reporting=0.5, recruits=0)
    size = truth.to_numpy()
    assert_binomial(np.bincount(records.carcasses.occasion), size, harvest * 0.5)
    assert_binomial(size[1:], size[:-1], 0.8 * (1 - harvest[:-1]))


@pytest.mark.parametrize("harvest", [0.2, [0.2] * 6, lambda a: np.where(a.age < 3, 0.3, 0.1)])
def test_default_recruits_replace_the_killed(harvest):
    assert study(harvest=harvest)[1].to_numpy() == pytest.approx(20_000, rel=0.02)


def test_a_carcass_is_of_its_animal_and_ends_its_history():
    records, _ = study(2000, harvest=0.2, losses=0.1, top_age=3, covariates={"sex": ["F", "M"]})
    dead = records.carcasses.take(records.carcasses.marked)
    assert len(set(dead.animal)) == len(dead.animal) > 100
    assert (dead.occasion >= records.last[dead.animal]).all()
    assert not records.lost[dead.animal].any()
    assert (dead.birth == records.birth[dead.animal]).all()
    assert (dead.ids == records.ids[dead.animal]).all()
    own = records.covariates.iloc[dead.animal].reset_index(drop=True)
    pd.testing.assert_frame_equal(dead.covariates, own)
    unmarked = records.carcasses.take(~records.carcasses.marked)
    age = records.times[unmarked.occasion] - unmarked.birth
    assert set(age) == {1, 2, 3}
    assert (unmarked.open_ended == (age == 3)).all()
    assert not set(unmarked.ids) & set(records.ids)


def test_carcasses_have_true_ages_or_none():
    records, _ = study(
        occasions=[1, 3, 5], harvest=0.1, recruits=0, age_structure="young", unaged=0.3
    )
    birth = records.carcasses.birth[~records.carcasses.marked]
    assert set(birth[~np.isnan(birth)]) == {0}
    assert_binomial(np.isnan(birth).sum(), len(birth), 0.3)


@pytest.mark.parametrize("survival", [0.8, [0.8] * 4])
def test_every_interval_of_two_years_has_two_harvests(survival):
    records, truth = study(occasions=[1, 3, 5], survival=survival, harvest=0.1)
    assert_binomial(np.bincount(records.carcasses.occasion), truth.to_numpy(), 0.1 + 0.072)


def test_reporting_may_depend_on_the_mark():
    assert study(500, harvest=0.2, reporting=lambda a: a.marked)[0].carcasses.marked.all()


def test_kills_follow_the_last_visit_of_a_season():
    records, _ = study(500, occasions=3, visits=[2, 3, 2], harvest=0.2, sites=2, movement=0.5)
    assert set(records.carcasses.occasion) == {1, 4, 6}
    both = records.caught[:, :2].all(axis=1)
    assert (records.events[both, 0] == records.events[both, 1]).all()


def test_animals_settle_survive_and_move_at_their_rates():
    psi = np.array([[0.7, 0.2, 0.1], [0, 1, 0], [0.3, 0.3, 0.4]])
    records, truth = study(
        occasions=2,
        capture=1.0,
        survival=lambda a: np.where(a.site == "A", 0.5, 0.9),
        sites=list("ABC"),
        movement=psi,
        settlement={"C": 0.2, "A": 0.5, "B": 0.3},
        by="site",
    )
    moves = pd.crosstab(*records.events.T).to_numpy()
    assert list(truth[1]) == list(moves.sum(axis=1)[1:])
    assert list(truth[2]) == list(moves.sum(axis=0)[1:])
    assert_binomial(truth[1].to_numpy(), 20_000, np.array([0.5, 0.3, 0.2]))
    assert_binomial(moves[1:, 1:], truth[1].to_numpy()[:, None], psi * [[0.5], [0.9], [0.9]])


@pytest.mark.parametrize(
    "options",
    [
        {"sampled": pd.DataFrame({"site": [1, 1, 1, 2, 2], "occasion": [1, 2, 3, 1, 3]})},
        {"capture": lambda a: 0.3 * ((a.site == 1) | (a.occasion != 2))},
    ],
)
def test_a_site_may_go_unvisited(options):
    records, _ = study(500, occasions=3, sites=2, movement=0.2, transients=0.1, **options)
    assert records.sites.visited.tolist() == [[True] * 3, [True, False, True]]
    assert set(records.events[:, 1]) == {0, 1}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"harvest": 1.5}, "from 0 to 1"),
        ({"harvest": [0.1] * 5}, "each of 6 years"),
        ({"reporting": 0.5}, "needs a harvest"),
        ({"harvest": 0.1, "reporting": "half"}, "reporting= must be a probability"),
        ({"movement": 0.1}, "need sites"),
        ({"sites": "AB"}, "different labels"),
        ({"sites": 0}, "different labels"),
        ({"sites": 1, "movement": 0.1}, "nowhere to move"),
        ({"sites": 2, "movement": [[0, 0.1], [0.1, 0]]}, "sum to 1"),
        ({"sites": 2, "settlement": [1, 2]}, "sum to 1"),
        ({"sites": 2, "covariates": {"site": [1]}}, "Rename"),
        ({"sites": 2, "sampled": {"site": [3], "occasion": [1]}}, "the sites are 1, 2"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(agecr.DataError, match=message):
        agecr.simulate(100, **options)


def test_ordinary_losses_raise_no_doubt():
    studies = (study(300, seed, losses=0.1)[0] for seed in range(20))
    assert not any(map(doubt_of_kills_as_losses, studies))


def test_tagged_kills_entered_as_losses_raise_a_doubt():
    records, _ = study(800, capture=0.1, harvest=0.12, occasions=10)
    caught, died = records.caught.copy(), records.death_occasion()
    caught[died >= 0, died[died >= 0]] = True
    histories = agecr.Histories.from_matrix(caught, lost=died >= 0)
    assert "N is far too low" in doubt_of_kills_as_losses(records_of(histories))
