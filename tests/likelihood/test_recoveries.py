"""`cjs` with dead recoveries: the models of Burnham and of Seber."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from multistate import assert_is_the_peak_of, forward_llf, simulated, states_file, study_of
from numpy.testing import assert_allclose
from scipy.special import expit, softmax
from scipy.stats import chi2

import agecr
from agecr.errors import held_warnings
from agecr.histories.derived import with_records
from agecr.histories.read import records_of
from agecr.records.captures import SITE_UNKNOWN

ONE_SITE = np.ones((1, 1))


@pytest.fixture(scope="module")
def lives():
    return simulated(np.random.default_rng(0), 1500, 6, ONE_SITE, r=0.4, fidelity=0.85)


@pytest.fixture(scope="module")
def study(lives):
    return study_of(lives[0], death=lives[1])


def only_marked(events):
    return 1 * (np.cumsum(events > 0, axis=1) == 1) * (events > 0)


@pytest.mark.parametrize("name", ["with fidelity", "fidelity of 1"])
def test_the_live_dead_example_equals_its_reference(data, name):
    groups = {"marked_as": ["young", "adult"]}
    histories = agecr.read(states_file(data, "live_dead.inp"), live_dead=True, groups=groups)
    by_age = "~ I((marked_as == 'young') & (since_marking == 0))"
    fidelity = by_age if name == "with fidelity" else 1
    model = agecr.cjs(histories, survival=by_age, recovery="~ 1", fidelity=fidelity)
    found = {}
    for term in ("survival", "capture", "recovery", "fidelity"):
        table = getattr(model, term)()
        if "marked_as" in table:
            young = (table["marked_as"] == "young") & (table["since_marking"] == 0)
            found |= {f"{term}_young": table[young], f"{term}_adult": table[~young]}
        found[term] = table
    reference = pd.read_csv(data.parent / "reference" / "live_dead.csv").query("model == @name")
    assert model.k == len(reference)
    assert -2 * model.llf == pytest.approx(reference["minus2logL"].iloc[0], abs=1e-3)
    for each in reference.itertuples():
        estimate, se = found[each.parameter].iloc[0, -5:-3]
        assert estimate == pytest.approx(each.estimate, abs=2e-6)
        assert se == pytest.approx(each.se, rel=1e-3)


@pytest.mark.parametrize("n_sites", [1, 2])
def test_an_awkward_study_equals_a_pass_over_each_animal(n_sites):
    """It has losses, age classes, uneven gaps, unsampled occasions, and perhaps unknown sites."""
    rng, psi = np.random.default_rng(1), softmax(np.eye(n_sites), axis=1)
    events, death = simulated(rng, 2500, 7, psi, phi=0.8, p=0.6, r=0.5, fidelity=0.8)
    events[:, [3, 6]] = 0
    death, events = death[events.any(axis=1)], events[events.any(axis=1)]
    if n_sites > 1:
        events[(events > 0) & (rng.random(events.shape) < 0.15)] = SITE_UNKNOWN
    n, times = len(events), np.array([0, 1, 3, 4, 4.5, 6, 7])
    first, age = (events > 0).argmax(axis=1), rng.integers(0, 3, n)
    histories = study_of(
        events,
        sites="AB" if n_sites > 1 else None,
        death=death,
        times=times,
        sampled=[1, 2, 3, 5, 6],
        lost=(rng.random(n) < 0.1) & (death < 0),
        age=age,
        min_age=0,
        top_age=2,
    )
    by_site = "0 + site" if n_sites > 1 else "1"
    model = agecr.cjs(
        histories,
        survival=f"{by_site} + age_class",
        capture="I(1.0 * previous)",
        recovery=f"{by_site} + I(1.0 * previous)",
        fidelity="trend",
        movement="1" if n_sites > 1 else None,
    )

    def llf(b):
        names = ("survival", "capture", "recovery", "fidelity", "movement")
        phi, p, r, stays, move = (b.filter(like=name).to_numpy() for name in names)

        def rates(animal, i, previous):
            age_class = min(age[animal] + times[i] - times[first[animal]], 2)
            return (
                expit(phi[:-1] + phi[-1] * age_class),
                expit(p[0] + p[1] * previous),
                expit(r[:-1] + r[-1] * previous),
                expit(stays[0] + stays[1] * times[i]),
                softmax(move.sum() * (1 - np.eye(n_sites)), axis=1),
            )

        return forward_llf(histories, rates, recoveries=True)

    assert_is_the_peak_of(llf, model)


def test_fixed_values_are_used_and_listed(study):
    model = agecr.cjs(study, recovery=0.4, fidelity=0.85)

    def llf(b):
        rates = *expit(b.to_numpy()), 0.4, 0.85, ONE_SITE
        return forward_llf(study, lambda *_: rates, recoveries=True)

    assert_is_the_peak_of(llf, model)
    assert model.recovery()["r"].to_dict() == dict.fromkeys(range(1, 7), 0.4)
    assert model.fidelity()["F"].to_dict() == dict.fromkeys(range(1, 6), 0.85)
    assert "recovery 0.4, fidelity 0.85" in repr(model)


def test_recoveries_alone_equal_brownies_closed_form():
    """The study is large, since in a small one the closed form can put survival above 1."""
    events, death = simulated(np.random.default_rng(0), 30_000, 6, ONE_SITE, r=0.4)
    first, histories = events.argmax(axis=1), study_of(only_marked(events), death=death)
    model = agecr.cjs(histories, survival="time", recovery="time")
    released, found = np.bincount(first), np.bincount(first, death >= 0)
    by_year = np.bincount(death[death >= 0])[:5]
    at_large = np.cumsum(found) - np.cumsum(by_year) + by_year
    rate = found / released
    phi = rate[:-1] * (1 - by_year / at_large)[:-1] / rate[1:]
    assert_allclose(model.survival()["phi"][:4], phi, rtol=1e-4)
    assert_allclose(
        model.recovery()["r"][:4], (rate * by_year / at_large)[:4] / (1 - phi), rtol=1e-3
    )
    assert model.k == 10 and model.survival()["phi"][4:].isna().all()
    assert "Seber" in str(model.summary())
    with pytest.raises(agecr.ModelError, match="no p"):
        model.capture()


def test_marking_only_the_young_cannot_separate_survival_and_recovery_by_age(lives):
    histories = study_of(only_marked(lives[0]), death=lives[1])
    young = "I(since_marking == 0)"
    model = agecr.cjs(histories, survival=young, recovery=young)
    assert model.k == 3
    survival = model.survival()
    assert (survival["phi"].isna() == (survival["since_marking"] == 0)).all()


def test_random_years_run_from_a_constant_to_free_years(study):
    def fit(formula):
        return agecr.cjs(study, survival=formula, recovery="1", fidelity="1")

    for random, fixed in ("random(time, sd=0.0001)", "1"), ("random(time, sd=100)", "time"):
        tables = [fit(each).survival()[["phi", "se"]] for each in (random, fixed)]
        assert_allclose(*tables, atol=1e-4)
    model = agecr.cjs(study, survival="random(time)", recovery="random(time)", fidelity="1")
    assert model.k == 6 and model.llf >= fit("1").llf - 1e-3
    assert_allclose(model.recovery()["r"], 0.4, atol=0.08)


def test_without_recovery_the_carcasses_are_ignored_aloud(lives, study):
    model = agecr.cjs(study)
    assert model.llf == agecr.cjs(study_of(lives[0])).llf
    assert "Give recovery=" in " ".join(str(model.summary()).split())
    with pytest.raises(agecr.ModelError, match="no fidelity"):
        model.fidelity()


def test_unmarked_carcasses_play_no_part(study):
    records = records_of(study)
    dead = records.carcasses
    marked = np.arange(len(dead.animal)) % 2 == 0
    fits = [
        agecr.cjs(with_records(study, replace(records, carcasses=each)), recovery="1")
        for each in (dead.take(marked), dead._replace(animal=np.where(marked, dead.animal, -1)))
    ]
    assert fits[0].llf == fits[1].llf
    assert "unmarked animals play no part" in " ".join(str(fits[1].summary()).split())


def test_an_interval_in_which_no_carcass_was_collected_is_doubted(lives, study):
    events, death = lives
    histories = study_of(events, death=np.where(death == 5, -1, death))
    with pytest.warns(agecr.AgecrWarning, match=r"after 6.*'~ I\(occasion == 6\)'"):
        agecr.cjs(histories, recovery="1", fidelity="1")
    with held_warnings() as doubts:
        mended = agecr.cjs(histories, recovery="~ I(occasion == 6)", fidelity="1")
        agecr.cjs(study, recovery="1", fidelity="1")
    assert doubts == []
    assert mended.recovery()["r"][6] == 0
    assert mended.recovery()["lower"][1] < 0.4 < mended.recovery()["upper"][1]


def test_bad_models_and_data_are_refused(lives, study):
    events, death = lives
    marked = study_of(only_marked(events), death=death)
    for histories, keywords, message in [
        (study, {"fidelity": "1"}, "fidelity= needs recovery="),
        (study, {"recovery": 1.5}, "probability above 0"),
        (study_of(events), {"recovery": "1"}, "these data have none"),
        (marked, {}, "Give recovery="),
        (marked, {"recovery": "1", "fidelity": "1"}, "Leave out fidelity="),
        (study_of(events, death=np.minimum(death, 0)), {"recovery": "1"}, "after its death"),
    ]:
        with pytest.raises(agecr.ModelError, match=message):
            agecr.cjs(histories, **keywords)


def test_models_are_ranked_and_tested_only_on_the_same_data(lives, study):
    ranking = agecr.compare({"recovery": ["1", "time"], "fidelity": [1, "1"]}, study)
    assert sorted(ranking.table["k"]) == [3, 4, 8, 9]
    faithful, free = (ranking.models[f"recovery ~ 1, fidelity {x}"] for x in ("1", "~ 1"))
    test = agecr.likelihood_ratio_test(faithful, free)
    assert np.log(test["p_value"]) == pytest.approx(np.log(chi2.sf(test["statistic"], 1) / 2))
    by_year = ranking.models["recovery ~ time, fidelity ~ 1"]
    assert agecr.likelihood_ratio_test(free, by_year)["df"] == 5

    events, death = lives
    other = death.copy()
    other[death.argmax()] = -1
    for rival in agecr.cjs(study), agecr.cjs(study_of(events, death=other), recovery="1"):
        with pytest.raises(agecr.ModelError, match="cannot be compared"):
            agecr.compare([free, rival])
