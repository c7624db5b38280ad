"""Closed populations: the probability of a history when no animal enters or leaves."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import betaln, digamma, expit, gammaln, logit

from agecr.arrays import Array, ranges
from agecr.errors import ModelError
from agecr.formula.parse import Formula
from agecr.formula.variables import Variables
from agecr.likelihood.chain.arcs import ANY, ENTRY, Arc, Arcs, ArcTable
from agecr.likelihood.chain.chain import ChainWeights
from agecr.likelihood.chain.likelihood import ChainLikelihood
from agecr.likelihood.chain.memory import CAUGHT, NEW, MemoryStates, missed
from agecr.likelihood.chain.sample import Sample
from agecr.likelihood.chain.terms import covariate_keys, submodel_on
from agecr.likelihood.engine.derivatives import add_up, derived, joined, pick, safe_log, value_of
from agecr.likelihood.engine.heterogeneity import Mixture
from agecr.likelihood.engine.submodels import LOG, LOGIT, Submodel, Values
from agecr.records.captures import NOT_SEEN, SEEN, Records
from agecr.records.cells import Cells


def closed_arcs(entering: Any, first_p: Any, p: Any) -> list[Arc]:
    """The model's table. `entering` is 1 on the first occasion and 0 later, and no animal dies."""
    caught_at_once = entering * first_p
    return [
        Arc(ENTRY, CAUGHT, SEEN, caught_at_once),
        Arc(ENTRY, missed, NOT_SEEN, entering - caught_at_once),
        Arc(ANY, CAUGHT, SEEN, p),
        Arc(ANY, missed, NOT_SEEN, 1 - p),
    ]


class Huggins(ChainLikelihood):
    """Huggins' likelihood of the histories, given that each animal was caught at all.

    `caught` counts the animals of each covariate group.
    """

    def __init__(
        self,
        records: Records,
        formula: Formula,
        context: Mapping[str, Any] | None,
        heterogeneity: bool = False,
    ) -> None:
        self.records = records = records.without_sites()
        self.mixture = Mixture.of(heterogeneity)
        variables = Variables.of(formula, records, context, ("behavior", "age"))
        age = records.age(np.arange(len(records)), records.first)  # No one ages in a closed study.
        keys = covariate_keys(records, [variables])
        if variables.uses("age"):
            keys.append(age)
        if variables.uses("birth"):
            keys.append(records.exact_birth)
        start, end = np.zeros_like(records.first), np.full(len(records), records.n_occasions - 1)
        self.cells = cells = Cells.of(records, keys, start, end)
        self.states = states = MemoryStates(["behavior"] if variables.uses("behavior") else [])
        table = ArcTable(states, closed_arcs(entering=0, first_p=0, p=0))
        self.sample = Sample.of(records, cells, table, cells.find(*records.captures))[0]
        self.caught = np.bincount(self.sample.group, self.sample.count)

        # Each design row is weighted by the animals that were exposed to capture with its values.
        cell, final = np.arange(len(cells)), np.where(records.lost, records.last, end)
        unmarked = cells.count_between(start, records.first + 1, records.count) * cells.sampled
        marked = cells.count_between(records.first + 1, final + 1, records.count) * cells.sampled
        weight = states.placed(unmarked, states.index(cell, NEW))
        weight = weight + states.placed(marked, states.index(cell, CAUGHT))
        wanted = states.catchable(cells)
        animal, occasion = (states.repeated(x)[wanted] for x in (cells.animal, cells.occasion))
        behavior = states.field("behavior", cells)[wanted]
        values = variables.values(animal, occasion, behavior=behavior, age=age[animal])
        p = float(logit(np.clip((records.n_recaptures + 1) / (marked.sum() + 2), 0.05, 0.9)))
        capture, rows = submodel_on("capture", formula, values, weight, wanted, LOGIT, p, context)
        assert capture.design is not None
        self.design, self.rows = capture.design, {"capture": rows}
        # Every row counts, since p on each occasion is part of the chance of being caught at all.
        capture = replace(capture, labels=self.design.columns, weight=np.maximum(capture.weight, 1))
        self.submodels = [capture, *self.mixture.submodels]
        self._next_row = np.append(rows, len(capture.x))[states.arrivals(cells)]
        self._unmarked_row = rows[states.index(cell, NEW)]
        self._entering = 1.0 * (cells.occasion == 0)[None, None]

    def arcs(self, values: Values) -> Arcs:
        p = expit(self.mixture.logit_p(values))
        first_p, next_p = pick(p, self._unmarked_row, 0), pick(p, self._next_row, 0)
        return closed_arcs(self._entering, first_p, next_p)

    def _log_ever_and_never(self, weights: ChainWeights) -> tuple[Any, Any]:
        """Return the logs of the chances of being caught at all, D, and never, by group."""
        chain, log_mean = self.sample.chain, self.mixture.log_mean
        ever, never = chain.ever_seen(weights), chain.never_seen(weights)
        return log_mean(safe_log(ever)), log_mean(safe_log(never))

    def odds(self, values: Values) -> Array:
        """Return (1 - D) / D by group: the number never caught for each animal that was."""
        log_ever, log_never = self._log_ever_and_never(self.sample.chain.weights(self.arcs(values)))
        return np.asarray(np.exp(np.minimum(log_never - log_ever, 100)))

    def never_caught(self, values: Values) -> Array:
        """Return f0, the number of animals that were never caught."""
        return self.odds(values) @ self.caught

    def sampling_variance(self, values: Values) -> float:
        """Return the variance of N if the coefficients were known, the sum of (1 - D) / D^2."""
        odds = self.odds(values).ravel()
        return float(self.caught @ (odds * (1 + odds)))

    def mean_capture(self, values: Values) -> Array:
        """Return the population's mean chance of a first capture on each occasion."""
        cells, k = self.cells, self.records.n_occasions
        size = pick(self.caught * (1 + self.odds(values)), cells.group) * cells.sampled
        p = pick(expit(self.mixture.logit_p(values)), self._unmarked_row, 0)
        expected = size * self.mixture.mean(p)
        return np.asarray(add_up(expected, cells.occasion, k) / add_up(size, cells.occasion, k))

    def data_cells(self, name: str) -> Array:
        """List the state indices at which capture bears on each animal, animal by animal."""
        cells, fullest = self.cells, MemoryStates(["behavior"])
        own = ranges(cells.first[cells.group_of_animal], cells.last[cells.group_of_animal] + 1)[1]
        return self.states.indices(own, fullest)[fullest.catchable(cells)[fullest.indices(own)]]


class Full(Huggins):
    """The likelihood in which f0, the number of animals never caught, is a parameter.

    It is Huggins' times the binomial chance of catching n of N = n + f0, less the factorial of n,
    which no parameter touches. That factor is the last of the `log_probability`.
    """

    _whole_histories = True

    def __init__(
        self,
        records: Records,
        formula: Formula,
        context: Mapping[str, Any] | None,
        heterogeneity: bool = False,
    ) -> None:
        super().__init__(records, formula, context, heterogeneity)
        if len(self.caught) > 1:
            raise ModelError(
                "The full likelihood cannot use animal covariates, or groups sampled apart, since "
                "these are unknown for animals never caught. Use likelihood='huggins', or fit each "
                "group with subset()."
            )
        never = expit(-self.submodels[0].start) ** self.cells.sampled.sum()
        start = float(np.log1p(self.caught[0] * never / (1 - never)))
        self.submodels = [*self.submodels, Submodel.free("f0", ["log(f0)"], LOG, start)]

    @property
    def count(self) -> Array:
        return np.append(self.sample.count, 1)

    def log_probability(self, values: Values) -> Any:
        n, f0 = self.caught[0], self.never_caught(values)
        weights = self.sample.chain.weights(self.arcs(values))
        log_ever, log_never = self._log_ever_and_never(weights)
        histories = self.mixture.log_mean(self.sample.log_weight(weights)) - log_ever
        # Where D is small and f0 large, log(1 - D) has to keep every digit.
        log_never = -np.log1p(np.exp(np.minimum(log_ever - log_never, 700)))
        return joined([histories, _log_orders(n, f0) + n * log_ever + f0 * log_never])

    def never_caught(self, values: Values) -> Any:
        return np.exp(np.minimum(values["f0"], 100))

    def sampling_variance(self, values: Values) -> float:
        """N is a parameter, so its whole variance is in V."""
        return 0.0


def _log_orders(n: float, f0: Any) -> Any:
    """Return log(N! / f0!), where N = n + f0."""
    value = value_of(f0)
    # For large f0 the difference of digammas would be lost in rounding.
    slope = np.where(
        value < 1e5, digamma(n + value + 1) - digamma(value + 1), np.log1p(n / (value + 0.5))
    )
    return derived(gammaln(n) - betaln(value + 1, n), (f0, lambda gradient: gradient * slope))
