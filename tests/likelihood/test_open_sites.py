"""Sites in `open_population`, held to a sum over lives and to simulated truth."""

import itertools
import pickle
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import assert_calibrated, assert_unbiased, replicate
from numpy.testing import assert_allclose
from scipy.special import expit

import agecr
from agecr.histories.derived import with_records
from agecr.histories.read import records_of
from agecr.records.captures import SITE_UNKNOWN

SOURCE_AND_SINK = {
    "occasions": 5,
    "sites": ["A", "B"],
    "movement": [[0.8, 0.2], [0.1, 0.9]],
    "survival": lambda x: np.where(x["site"] == "A", 0.9, 0.7),
    "capture": lambda x: np.where(x["site"] == "A", 0.45, 0.25),
    "by": "site",
}
BY_SITE = {"survival": "site", "capture": "site", "movement": "site:to"}


def test_the_likelihood_n_by_site_and_its_covariance_equal_a_sum_over_lives():
    k = 4
    histories, _ = agecr.simulate(3000, unaged=1.0, seed=0, **SOURCE_AND_SINK | {"occasions": k})
    data = Counter(map(tuple, records_of(histories).events.tolist()))

    def enumerated(beta):
        phi, p = expit(beta[0] + [0, beta[1]]), expit(beta[2] + [0, beta[3]])
        leaves, at_b = expit(beta[5:7]), expit([beta[7], beta[7] + beta[8]])
        lives = []
        for entry, last in itertools.combinations_with_replacement(range(k), 2):
            for path in itertools.product([0, 1], repeat=last + 1 - entry):
                share = at_b[int(entry == 0)]
                weight = np.exp(beta[4] * (entry > 0)) * (share if path[0] else 1 - share)
                for a, b in itertools.pairwise(path):
                    weight *= phi[a] * (leaves[a] if a != b else 1 - leaves[a])
                weight *= 1 if last == k - 1 else 1 - phi[path[-1]]
                there = np.zeros((k, 2))
                there[np.arange(entry, last + 1), path] = 1
                for seen in itertools.product([0, 1], repeat=len(path)):
                    chance = np.prod(np.where(seen, p[list(path)], 1 - p[list(path)]))
                    events = (*[0] * entry, *(np.add(path, 1) * seen), *[0] * (k - 1 - last))
                    lives.append((events, there.ravel(), weight * chance))
        keys, x, weight = zip(*lives, strict=True)
        x, weight = np.array(x), np.array(weight)
        never = weight * [not any(key) for key in keys]
        ever = weight.sum() - never.sum()
        u, llf, size, cov = never @ x / ever, 0, 0, 0
        for record, count in data.items():
            own = weight * [key == record for key in keys]
            w, both = own @ x / own.sum(), own / own.sum() + never / ever
            llf, size = llf + count * np.log(own.sum() / ever), size + count * (w + u)
            cov = cov + count * ((x.T * both) @ x - np.outer(w, w) + np.outer(u, u))
        return llf, size, cov

    model = agecr.open_population(histories, recruitment="1", **BY_SITE)
    beta = model.params.to_numpy()
    llf, size, cov = enumerated(beta)
    slopes = np.array([enumerated(beta + h)[1] - size for h in 1e-6 * np.eye(9)]) / 1e-6
    cov += slopes.T @ model.cov_params().to_numpy() @ slopes
    table = model.abundance(by="site")
    assert model.k == 9 and model.llf == pytest.approx(llf)
    assert_allclose(table["N"], size, rtol=1e-6)
    assert_allclose(table["se"] ** 2, np.diag(cov), rtol=1e-3)
    assert_allclose(model.abundance_cov(by="site"), cov, rtol=2e-3, atol=0.5)
    together = np.kron(np.eye(k), [1, 1])
    assert_allclose(model.abundance()["N"], together @ size)
    assert_allclose(model.abundance_cov(), together @ cov @ together.T, rtol=2e-3)
    events = records_of(histories).events
    assert table["n"].tolist() == [(events[:, i] == s).sum() for i in range(k) for s in (1, 2)]


def not_visited(x):
    return SOURCE_AND_SINK["capture"](x) * ((x["site"] == "A") | (x["occasion"] != 3))


FEATURES = {
    "exact ages": ({}, {}),
    "age classes": ({"top_age": 3}, {}),
    "some unaged": ({"unaged": 0.4}, {}),
    "losses": ({"losses": 0.15}, {}),
    "uneven gaps": ({"occasions": [1, 2, 4, 5, 6]}, {"movement": "site:to:time"}),
    "a site not visited": ({"capture": not_visited}, {}),
    "seasons": ({"visits": 2, "away": 0.2}, {"primary": "season", "away": "1"}),
    "transients": ({"transients": 0.2, "unaged": 1.0}, {"transients": "site"}),
    "immigrants": ({"immigrants": 0.5, "top_age": 2}, {"immigration": "1"}),
    "heterogeneity": ({"heterogeneity": 0.6, "unaged": 1.0}, {"heterogeneity": True}),
    "a response": ({"next_response": 0.6}, {"capture": "site + previous"}),
    "carcasses": ({"harvest": 0.1}, {"harvest": "1"}),
    "marked carcasses": ({"harvest": 0.1}, {"recovery": "site", "carcasses": "marked"}),
    "random years": ({}, {"capture": "site + random(time)", "movement": "random(site:to)"}),
    "unequal settlement": ({"settlement": [0.8, 0.2]}, {}),
}


@pytest.mark.parametrize(("design", "model"), FEATURES.values(), ids=FEATURES)
def test_a_large_study_recovers_each_site_with_each_feature(design, model):
    histories, truth = agecr.simulate(15_000, seed=0, **SOURCE_AND_SINK | design)
    fit = agecr.open_population(histories, **{"immigration": 0} | BY_SITE | model)
    table = fit.abundance(by="site")
    assert (table["se"] < table["N"] / 10).all()
    assert (np.abs(table["N"] - truth.to_numpy()) < 3.5 * table["se"]).all()
    assert_allclose(table["N"].groupby(level=0).sum(), fit.abundance()["N"])
    psi = fit.movement().iloc[1]
    assert abs(psi["psi"] - 0.2) < 3.5 * psi["se"]


def test_the_standard_errors_of_each_site():
    def estimate(histories, truth):
        table = agecr.open_population(histories, immigration=0, **BY_SITE).abundance(by="site")
        return (table["N"] - truth.to_numpy())[-2:], table["se"][-2:]

    errors, se = np.moveaxis(replicate(estimate, 60, n=1500, **SOURCE_AND_SINK), 1, 0)
    assert_unbiased(errors)
    assert_calibrated(errors, se)


@pytest.fixture(scope="module")
def study():
    return agecr.simulate(4000, covariates={"sex": ["F", "M"]}, seed=0, **SOURCE_AND_SINK)


def test_captures_whose_site_is_unknown_are_used(study):
    records = records_of(study.histories)
    hidden = records.caught & (np.random.default_rng(0).random(records.events.shape) < 0.25)
    events = np.where(hidden, SITE_UNKNOWN, records.events).astype(np.uint8)
    blurred = with_records(study.histories, replace(records, events=events))
    whole, part = (agecr.open_population(x, **BY_SITE) for x in (study.histories, blurred))
    assert part.abundance()["n"].equals(whole.abundance()["n"])
    whole, part = whole.abundance(by="site"), part.abundance(by="site")
    assert (np.abs(part["N"] - study.N.to_numpy()) < 3.5 * part["se"]).all()
    assert (part["se"] > whole["se"]).all() and (part["n"] < whole["n"]).all()


def test_site_crosses_with_the_other_parts_and_the_other_counts_work(study):
    model = pickle.loads(pickle.dumps(agecr.open_population(study.histories, **BY_SITE)))
    parts = model.abundance(by=["site", "sex", "age"])["N"]
    assert_allclose(
        parts.groupby(["occasion", "site"], observed=True).sum(), model.abundance(by="site")["N"]
    )
    new = model.recruits()["recruits"].sum() + model.abundance()["N"].iloc[0]
    assert new == pytest.approx(model.superpopulation().N)
    assert "By site" in str(model.summary()) and "Movement" in str(model.summary())
    plain = agecr.open_population(study.histories, **BY_SITE | {"movement": "1"})
    assert agecr.likelihood_ratio_test(plain, model)["df"] == 1
    mean_p = agecr.compare([model]).average_capture()["p"]
    assert_allclose(mean_p, model.abundance()["n"] / model.abundance()["N"], rtol=0.06)


def test_with_one_site_the_model_is_the_plain_one():
    histories, _ = agecr.simulate(800, sites=1, top_age=3, losses=0.1, transients=0.2, seed=0)
    plain, sited = (
        agecr.open_population(histories, transients="1", movement=x) for x in (None, "1")
    )
    assert (sited.k, sited.llf) == (plain.k, pytest.approx(plain.llf))
    pd.testing.assert_frame_equal(sited.abundance(), plain.abundance(), rtol=1e-6)


def test_what_is_ignored_or_refused_is_said(study):
    histories = study.histories
    with pytest.warns(agecr.AgecrWarning, match="sites are ignored.*movement="):
        plain = agecr.open_population(histories)
    with pytest.raises(agecr.ModelError, match="needs a model of movement"):
        plain.abundance(by="site")
    with pytest.raises(agecr.ModelError, match="movement="):
        agecr.open_population(histories, capture="site")
    with pytest.raises(agecr.ModelError, match="different likelihoods"):
        agecr.compare([plain, agecr.open_population(histories, movement="1")])
    with pytest.raises(agecr.ModelError, match="growth= cannot go with movement="):
        agecr.open_population(histories, movement="1", growth="1")
    with pytest.raises(agecr.ModelError, match="shared among the sites by settlement="):
        agecr.open_population(histories, movement="1", immigration="site")
    with pytest.raises(agecr.ModelError, match="need movement="):
        agecr.open_population(histories, settlement="site")
