"""Models that the package does not have, each defined by a table of arcs alone."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from likelihoods import checked_gradient
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import agecr
from agecr.histories.read import records_of
from agecr.likelihood.chain.arcs import ENTRY, GONE, Arc, ArcTable, States
from agecr.likelihood.chain.counts import Tally, TrueCounts
from agecr.likelihood.chain.likelihood import ChainLikelihood
from agecr.likelihood.chain.sample import Sample
from agecr.likelihood.engine.derivatives import pick
from agecr.likelihood.engine.fitting import maximise
from agecr.likelihood.engine.submodels import LOGIT, Submodel, multinomial
from agecr.records.cells import Cells

K = 5


class Tabled(ChainLikelihood):
    """A model with one coefficient for each argument of a function that gives its arcs."""

    def __init__(self, table, states, names, events, count=None):
        histories = agecr.Histories.from_matrix(events > 0, count=count, sampled=range(1, K + 1))
        records = replace(records_of(histories), events=events.astype(np.uint8))
        start = np.zeros(len(records), dtype=int)
        self.cells, self.table = Cells.of(records, [], start, start + K - 1), table
        self.submodels = [Submodel.free(name, [name], LOGIT, 0.0) for name in names]
        structure = ArcTable(States(states), self.arcs({x: np.zeros((1, 1, 1)) for x in names}))
        captures = self.cells.find(*records.captures)
        self.sample, self.animal = Sample.of(records, self.cells, structure, captures)

    def arcs(self, values):
        return self.table(**{name: x + np.zeros(K) for name, x in values.items()})


def tag_loss(phi, p, loss):
    """An animal has two tags or one. The event is the number that it is seen with."""
    phi, p, loss = expit(phi), expit(p), expit(loss)
    kept = {(2, 2): (1 - loss) * (1 - loss), (2, 1): 2 * loss * (1 - loss), (1, 1): 1 - loss}
    return [
        *(Arc(a, b, b, phi * chance * p) for (a, b), chance in kept.items()),
        *(Arc(a, b, 0, phi * chance * (1 - p)) for (a, b), chance in kept.items()),
        Arc(2, GONE, 0, 1 - phi * (1 - loss * loss)),
        Arc(1, GONE, 0, 1 - phi * (1 - loss)),
    ]


def double_tagged(rng, n, phi, p, loss):
    release, tags, events = rng.integers(0, K - 1, n), np.zeros(n, int), np.zeros((n, K), int)
    for i in range(K):
        tags = rng.binomial(tags, 1 - loss) * (rng.random(n) < phi)
        tags[release == i] = 2
        events[:, i] = tags * ((rng.random(n) < p) | (release == i))
    return events


def test_the_loss_of_one_of_two_tags_is_recovered_with_its_standard_errors():
    truth, rng, fits = {"phi": 0.8, "p": 0.4, "loss": 0.15}, np.random.default_rng(0), []
    for _ in range(60):
        optimum = maximise(Tabled(tag_loss, [2, 1], truth, double_tagged(rng, 2000, **truth)))
        assert optimum.rank == 3
        _, estimate, cov, _ = optimum.coefficients[:4]
        fits.append([estimate - logit(list(truth.values())), np.sqrt(np.diag(cov))])
    errors, se = np.moveaxis(fits, 1, 0)
    assert (np.abs(errors.mean(axis=0)) < 3.5 * se.mean(axis=0) / np.sqrt(60)).all()
    assert_allclose(se.mean(axis=0) / errors.std(axis=0), 1, atol=3.5 / np.sqrt(120))


def sites_and_carcasses(phi, p, r, move, recruits):
    """Three sites, whose events are 1 to 3. A carcass, marked or not, is event 4."""
    phi, p, r, sites = expit(phi), expit(p), expit(r), (1, 2, 3)
    entering = np.where(np.arange(K) == 0, 1.0, 0) + np.exp(recruits) * (np.arange(K) > 0)
    arcs = [Arc("dead", GONE, 0, 1 + 0 * phi)]
    for site in sites:
        distance = np.tile(np.abs(np.array(sites) - site), K)
        psi = multinomial(pick(move, np.arange(K).repeat(3)) * distance, np.arange(K).repeat(3))
        for to in sites:
            there = phi * pick(psi, 3 * np.arange(K) + to - 1)
            arcs += [Arc(site, to, to, there * p / to), Arc(site, to, 0, there * (1 - p / to))]
        arcs += [Arc(site, "dead", 4, (1 - phi) * r), Arc(site, GONE, 0, (1 - phi) * (1 - r))]
        arcs += [Arc(ENTRY, site, site, entering * p / site)]
        arcs += [Arc(ENTRY, site, 0, entering * (1 - p / site))]
    return arcs


def every_life(phi, p, r, move, recruits):
    """List each life's events, its site on each occasion (0 if none), and its weight."""
    odds = np.exp(move * np.abs(np.subtract.outer([1, 2, 3], [1, 2, 3])))
    psi = odds / odds.sum(axis=1, keepdims=True)
    for entry, last in itertools.combinations_with_replacement(range(K), 2):
        for path in itertools.product([1, 2, 3], repeat=last + 1 - entry):
            weight = np.exp(recruits * (entry > 0))
            weight *= np.prod([phi * psi[a - 1, b - 1] for a, b in itertools.pairwise(path)])
            ends = [(0, 1)] if last == K - 1 else [(0, (1 - phi) * (1 - r)), (4, (1 - phi) * r)]
            for seen, (end, of_end) in itertools.product(np.ndindex((2,) * len(path)), ends):
                chance = np.prod(
                    [p / s if y else 1 - p / s for s, y in zip(path, seen, strict=True)]
                )
                events = (*[0] * entry, *np.multiply(path, seen), end, *[0] * K)[:K]
                yield events, (*[0] * entry, *path, *[0] * K)[:K], weight * chance * of_end


def test_sites_and_carcasses_equal_a_sum_over_lives():
    true = {"phi": 0.7, "p": 0.5, "r": 0.3, "move": -1.2, "recruits": -1.0}
    events, site, weight = map(np.array, zip(*every_life(**true), strict=True))
    histories, which = np.unique(events, axis=0, return_inverse=True)
    total = np.bincount(which.ravel(), weight)  # The first history is of no encounter at all.
    count = np.random.default_rng(0).integers(1, 4, len(histories) - 1)
    model = Tabled(sites_and_carcasses, [1, 2, 3, "dead"], true, histories[1:], count)
    values = {x: np.full((1, 1, 1), logit(v) if 0 < v < 1 else v) for x, v in true.items()}
    checked_gradient(model, 0.3)

    chance = np.exp(model.of_histories(model.sample).log_probability(values)).ravel()
    assert_allclose(chance, (total[1:] / total[1:].sum())[model.animal])
    assert chance.sum() == pytest.approx(1)

    # N at each site on each occasion, and its covariance.
    there = (site[:, :, None] == [1, 2, 3]).reshape(len(site), -1) * 1.0
    animals = np.append(count.sum() * total[0] / total[1:].sum(), count)
    lives = weight * (animals / total)[which.ravel()]
    mean = np.array(
        [weight[which.ravel() == h] @ there[which.ravel() == h] for h in range(len(total))]
    )
    w, u = mean[1:] / total[1:, None], mean[0] / total[1:].sum()
    cov = (there.T * lives) @ there - (w.T * count) @ w + count.sum() * np.outer(u, u)

    column = np.column_stack([np.arange(3 * K).reshape(K, 3), np.full(K, 3 * K)]).ravel()
    tally = Tally.by_target(model.sample.chain, column, 3 * K, np.ones((1, 1)))
    counts, arcs = TrueCounts(model.sample, np.ones((1, 1))), model.arcs(values)
    assert_allclose(counts.totals(arcs, tally)[0], lives @ there)
    assert_allclose(counts.covariance(arcs, tally), cov, rtol=1e-3, atol=1e-2)
    own, stood_for = counts.each_history(arcs, tally)
    assert_allclose(own, w[model.animal], atol=1e-9)
    assert_allclose(stood_for[0], u)


def test_an_event_that_does_not_show_the_state_is_refused():
    with pytest.raises(ValueError, match="Event 1 must show the state"):
        ArcTable(States("ab"), [Arc("a", "a", 1), Arc("a", "b", 1)])
