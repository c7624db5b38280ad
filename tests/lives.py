"""The open model by brute force: a sum over every life that an animal can lead.

Nothing here is shared with the chain. A life is a season of entry, a last season, and the seasons
spent away; a transient's is one season. Ages are exact, and `true` has the model's values.
"""

import functools
import itertools

import numpy as np
from scipy.special import expit

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(30)
NONE = {"m": 0, "transients": 0, "leave": 0, "stay": 0, "first": 0, "later": 0, "sd": 0}
NONE |= {"age": 0, "previous": 0, "behavior": 0, "recapture": 0}


def lives(times, start, true, removed):
    """List a cohort's lives: weight, chance of ending, last season, residence and presence."""
    k, gaps = len(times), np.diff(times)
    phi = true["phi"] ** gaps
    residents, found = 1.0, []
    for entry in range(start, k):
        entering = 1.0
        if entry > start:
            survivors = residents * (1 - removed[entry - 1]) * phi[entry - 1]
            residents = survivors / (1 - true["m"]) ** gaps[entry - 1]
            entering = residents - survivors
        for end in range(entry, k):
            for away in itertools.product([False, True], repeat=end + 1 - entry):
                chances = [true["later" if entry else "first"]]
                chances += [true["stay" if each else "leave"] for each in away[:-1]]
                weight = np.where(away, chances, 1 - np.array(chances)).prod()
                present = np.zeros(k, dtype=bool)
                present[entry : end + 1] = np.logical_not(away)
                found.append((entering * weight * phi[entry:end].prod(), end, True, present))
    dies = np.append(1 - phi, 1)
    here = sum(weight * dies[end] * present for weight, end, _, present in found)
    share = true["transients"]
    found += [(here[i] * share / (1 - share), i, False, np.arange(k) == i) for i in range(start, k)]
    weight, end, resident, present = map(np.array, zip(*(x for x in found if x[0]), strict=True))
    return weight, np.where(resident, dies[end], 1), end, resident, present


def chance_of(y, present, ages, season, sampled, true):
    """Give the chance of the captures y for each life, averaged over the animal's own effect."""
    chance, previous = np.ones((len(present), len(NODES))), False
    for i in np.flatnonzero(sampled[: len(y)]):
        eta = true["p"] + true["age"] * ages[season[i]] + true["sd"] * NODES
        eta += true["previous"] * previous + true["behavior"] * y[:i].any()
        eta += true["recapture"] * (y[:i] & (season[:i] == season[i])).any()
        p, previous = present[:, season[i], None] * expit(eta), y[i]
        chance *= p if y[i] else 1 - p
    return chance @ WEIGHTS / WEIGHTS.sum()


def by_enumeration(table, season_times, sampled, true):
    """Give the log-likelihood, the counts, and their covariance given the coefficients.

    The counts are N, the residents, and those present for the first time, each by season.
    """
    true, (times, season) = NONE | true, np.unique(season_times, return_inverse=True)
    watched, k = np.bincount(season, sampled) > 0, len(times)
    marks = np.array([list(ch) for ch in table["ch"]])
    lost_share = (marks == "2").sum(axis=0) / np.maximum((marks != "0").sum(axis=0), 1)
    llf, total, cov = 0.0, np.zeros(3 * k), np.zeros((3 * k, 3 * k))

    @functools.cache
    def cohort(birth):
        ages = times - birth
        # Right for one visit a season and equal capture; otherwise nothing may depend on it.
        removed = np.bincount(season, lost_share * expit(true["p"] + true["age"] * ages[season]))
        weight, dies, end, resident, present = lives(times, (ages >= 1).argmax(), true, removed)
        missed = chance_of(season < 0, present, ages, season, sampled, true)
        return ages, weight, dies, end, resident, present, missed

    for (ch, age), count in table.groupby(["ch", "age"]).size().items():
        y, lost = np.array([c != "0" for c in ch]), "2" in ch
        first, last = np.flatnonzero(y)[[0, -1]]
        ages, weight, dies, end, resident, present, missed = cohort(times[season[first]] - age)
        known = y[: last + 1] if lost else y
        seen = weight * chance_of(known, present, ages, season, sampled, true)
        seen *= (end == season[last]) if lost else dies
        caught = (weight * dies) @ (1 - missed)

        there = present & watched
        x = np.hstack([there, there & resident[:, None], there & (there.cumsum(axis=1) == 1)]) * 1.0
        posterior, unseen = seen / seen.sum(), weight * dies * missed / caught
        w, u = posterior @ x, unseen @ x
        llf, total = llf + count * np.log(seen.sum() / caught), total + count * (w + u)
        cov += count * ((x.T * (posterior + unseen)) @ x - np.outer(w, w) + np.outer(u, u))
    return llf, total, cov
