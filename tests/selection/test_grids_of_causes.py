import pytest

import agecr

SEASONS = [1, 1, 2, 2, 3, 3]


@pytest.fixture(scope="module")
def study():
    histories, _ = agecr.simulate(200, occasions=3, visits=2, capture=0.4, away=0.2, seed=0)
    return histories.without_ages()


@pytest.mark.parametrize("primary", [SEASONS, tuple(SEASONS), [SEASONS], "season", ["season"]])
def test_the_seasons_are_one_value(study, primary):
    ranking = agecr.compare({"primary": primary, "away": [0, "~ 1"]}, study)
    assert sorted(ranking.models) == ["away ~ 1", "none away"]
    alone = agecr.open_population(study, primary=SEASONS, away="~ 1")
    assert ranking.models["away ~ 1"].llf == pytest.approx(alone.llf)


@pytest.mark.parametrize(
    ("grid", "names"),
    [
        ({"primary": SEASONS}, ["seasons"]),
        ({"primary": "season", "capture": "~ recapture"}, ["capture ~ recapture"]),
        ({"transients": 0.1, "capture": "~ 1"}, ["transients 0.1, capture ~ 1"]),
        ({"transients": [0, "~ 1"]}, ["no transients", "transients ~ 1"]),
        ({"growth": [None, 1, "~ 1"]}, ["growth 1", "growth not modelled", "growth ~ 1"]),
        ({"survival": [1, "~ 1"]}, ["survival 1", "survival ~ 1"]),
        ({"recruitment": [0, "~ 1"]}, ["no recruitment", "recruitment ~ 1"]),
    ],
)
def test_names(study, grid, names):
    ranking = agecr.compare(grid, study)
    assert sorted(ranking.models) == names
    assert isinstance(ranking.best, agecr.OpenPopulationFit)


def test_formulas_may_still_be_named_for_a_keyword(study):
    ranking = agecr.compare({"primary": "~ time", "growth": "~ trend"}, study)
    assert isinstance(ranking.best, agecr.Fit)
