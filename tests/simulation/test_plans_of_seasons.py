import numpy as np
import pytest

import agecr

DESIGN = {"survival": 0.8, "capture": 0.3, "replicates": 3}


def test_one_season_has_the_precision_of_a_closed_study():
    plan = agecr.plan_study(2000, occasions=1, visits=4, **DESIGN)
    # Darroch's variance of N for capture that varies by visit.
    variance = 2000 / (0.7**-4 + 3 - 4 / 0.7)
    assert plan.typical_cv.tolist() == pytest.approx([np.sqrt(variance) / 2000] * 2, rel=0.08)


def test_a_plan_by_season_gives_the_spread_of_the_estimates():
    design = {"occasions": [2001, 2002, 2003], "visits": [3, 2, 3], "survival": 0.8}
    plan = agecr.plan_study(1000, capture=0.3, replicates=3, **design)
    assert plan.table.index.names == ["method", "primary"]
    assert plan.typical_cv["with ages"] < plan.typical_cv["without ages"]
    assert "8 visits in 3 seasons" in str(plan)
    errors = []
    for seed in range(40):
        histories, truth = agecr.simulate(1000, capture=0.3, seed=seed, **design)
        model = agecr.open_population(
            histories.without_ages(), primary="season", survival="time", capture="time"
        )
        errors.append(model.abundance()["N"][2002] / truth[2002] - 1)
    assert plan.table.loc[("without ages", 2002), "cv"] == pytest.approx(np.std(errors), rel=0.3)


@pytest.mark.parametrize(
    ("cause", "term"),
    [
        ({"visits": 3, "away": (0.2, 0.6)}, "away='~ was_away'"),
        ({"visits": 3, "away": 0.3}, "away='~ 1'"),
        ({"visits": 3, "trap_response": 1, "season_response": -1}, "behavior + recapture"),
        ({"visits": 2, "sampled": [1, 2, 5, 6, 7, 8]}, "primary='season'"),
        ({"transients": 0.2, "residents": True}, "transients='~ 1'"),
        ({"next_response": 0.5}, "previous"),
    ],
)
def test_each_cause_has_its_term(cause, term):
    plan = agecr.plan_study(600, occasions=5, **DESIGN | {"replicates": 2}, **cause)
    assert term in plan.summary().facts["Model"]
    assert plan.typical_cv.between(0.01, 0.3).all()


def test_varying_survival_keeps_the_closed_forms():
    varying, steady = (
        agecr.plan_study(5000, survival=survival, capture=0.3, occasions=4, replicates=10)
        for survival in ([0.8, 0.8, 0.8], 0.8)
    )
    assert "varying survival" in str(varying)
    assert varying.typical_cv.tolist() == pytest.approx(steady.typical_cv.tolist(), rel=0.1)


@pytest.mark.parametrize("cause", [{"away": 0.2}, {"away": (0, 0.5)}, {"season_response": 1}])
def test_what_one_visit_cannot_estimate_is_refused(cause):
    with pytest.raises(agecr.DataError, match="visits=3"):
        agecr.plan_study(200, occasions=4, **DESIGN, **cause)
