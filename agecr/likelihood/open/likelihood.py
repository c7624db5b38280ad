"""Jolly-Seber by maximum likelihood, with ages: the probability of a history, given capture."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import expit

from agecr.arrays import Array, ranges
from agecr.errors import ModelError
from agecr.formula.parse import Formula
from agecr.likelihood.chain.chain import Chances, Weights
from agecr.likelihood.chain.sample import Sample
from agecr.likelihood.chain.states import MEMORY, NEW, States
from agecr.likelihood.chain.terms import rough_estimates
from agecr.likelihood.engine.derivatives import joined, pick, safe_log
from agecr.likelihood.engine.heterogeneity import Mixture
from agecr.likelihood.engine.submodels import ODDS, SURVIVAL_LINKS, Submodel, Values, share_link
from agecr.likelihood.open.entry import Entry, Numbers, share_lost
from agecr.likelihood.open.model import Formulas, Terms
from agecr.records.captures import Records

AWAY_ON_ENTRY = "away_on_entry"


class OpenLikelihood:
    """The likelihood of the captures of age.

    An animal is in one *layer* for life: a value of its own effect on capture, as a resident or as
    a transient. The chain is run for each layer, and its weights are added up.
    """

    def __init__(
        self, records: Records, model: Formulas, context: Mapping[str, Any] | None
    ) -> None:
        if records.left_out.all() or not (records := records.of_age()).has_recaptures:
            raise ModelError(
                "There are no recaptures of animals of min_age or more, so N cannot be estimated."
            )
        self.terms = terms = Terms(records, model, context)
        self.layout, self.records = terms.layout, records
        self.cells = cells = terms.layout.cells
        self.mixture, self.rows = Mixture.of(model.heterogeneity), terms.rows
        memory = [name for name in MEMORY if terms.uses("capture", name)]
        self.states = states = States(memory + ["away"] * bool(terms.given["away"]))
        self._gaps, cell = cells.gaps(records.times), np.arange(len(cells))
        self._within_season = states.by_node(cells.goes_on & (self._gaps == 0))

        phi, p = rough_estimates(self.layout.seasonal, model.survival_link)
        if records.seasons is not None:
            p = rough_estimates(records, model.survival_link)[1]
        terms.add("survival", self._gaps > 0, SURVIVAL_LINKS[model.survival_link], phi, np.log)
        terms.add(
            "capture",
            states.catchable(cells),
            ODDS,
            p,
            lambda p: (1 - p) / p,
            cell=cell.repeat(len(states)),
            **{name: states.field(name, cells) for name in memory},
        )
        p_row = np.append(self.rows["capture"], terms.no_row("capture"))
        self._p_rows = p_row[states.arrives(cells)], p_row[states.node(cell, NEW)]
        self.entry = Entry(terms)
        if terms.given["transients"]:
            terms.add("transients", cells.opens, share_link(), -2.0, float)
        if terms.given["away"]:
            self._add_absence()
        self._removed = share_lost(terms) if records.lost.any() else np.zeros(len(cells))
        self.sample, self.animal = Sample.of(
            records, cells, states, self.layout.capture_cell, self._alike()
        )
        self.submodels = [*terms.submodels, *self.mixture.submodels]
        # With one layer a history's stretches are independent, and are counted in its place.
        self._by_stretch = len(self.resident) == 1
        self.count = self.sample.stretch_count if self._by_stretch else self.sample.count
        if not self.submodels:
            raise ModelError("Every parameter is fixed, so nothing is left to fit. Give a formula.")

    def _add_absence(self) -> None:
        """An animal's chance of being away has the values of the season that it comes to.

        Those that are away when they enter are simply later recruits, if recruitment is free. Where
        ages or a formula say how many should come, their share has to be estimated.
        """
        terms, cells, layout = self.terms, self.cells, self.layout
        between, was_away = (self._gaps > 0).repeat(2), np.tile([False, True], len(cells))
        next_cell = cells.following.repeat(2)
        terms.add("away", between, share_link(), -1.5, float, cell=next_cell, was_away=was_away)
        self._away_row = 2 * np.arange(len(cells)).repeat(len(self.states))
        self._away_row += self.states.field("away", cells)

        modelled = layout.at_outset & (not terms.free_recruitment)
        wanted = cells.opens & (layout.aged[layout.animal] | modelled)
        if not isinstance(terms.given["away"], Formula):
            terms.fix(AWAY_ON_ENTRY, terms.given["away"], wanted)
        elif wanted.any():
            later, row = np.unique(~layout.at_outset[wanted], return_inverse=True)
            labels = [f"{AWAY_ON_ENTRY}:{'later' if each else 'first'}" for each in later]
            terms.add_free(Submodel.free(AWAY_ON_ENTRY, labels, share_link(), -1.5), row, wanted)

    def _alike(self) -> Array:
        """Once it is marked, an animal's chances depend on these rows alone."""
        rows = [self._p_rows[0], *(self.rows[x] for x in ("survival", "away") if x in self.rows)]
        columns = np.vstack([each.reshape(len(self.cells), -1).T for each in rows])
        return self.cells.alike([self.cells.sampled, *columns])

    @property
    def size(self) -> int:
        return max(self.sample.chain.size, len(self.count)) * len(self.resident)

    @property
    def resident(self) -> Array:
        """Whether each layer is of residents."""
        kinds = [True, False] if "transients" in self.rows else [True]
        return np.repeat(kinds, len(self.mixture.nodes))[:, None]

    @property
    def layers(self) -> Mixture:
        if "transients" not in self.rows:
            return self.mixture
        return Mixture(*(np.vstack([each, each]) for each in self.mixture))

    def chances(self, values: Values) -> Chances:
        return self.course(values)[0]

    def course(self, values: Values) -> tuple[Chances, Numbers]:
        """Give the chain's chances, and the expected numbers behind those of entering."""
        terms, states = self.terms, self.states
        logit = -safe_log((terms.fixed | values)["capture"])
        p = expit(self.layers.logit_p(values | {"capture": logit}))
        p, entering_p = (pick(p, rows, 0) for rows in self._p_rows)
        log_phi = terms.at(values, "survival") * self._gaps
        phi = np.exp(log_phi) * self.cells.goes_on
        numbers = self.entry.numbers(values, log_phi, phi)
        chances = self._chances(values, states.by_node(phi), p, numbers.entering, entering_p)

        # Those removed, and those away, are not among the animals that others are in proportion to.
        present = numbers.residents
        if present is not None and (self._removed.any() or "away" in self.rows):
            census = self.sample.chain.census(chances, 1 - self._removed)
            alive, here, caught = (self.layers.log_mean(safe_log(each)) for each in census)
            kept = 1 - self._removed * np.exp(caught - alive)
            numbers = self.entry.numbers(values, log_phi, phi, kept)
            chances = self._chances(values, states.by_node(phi), p, numbers.entering, entering_p)
            present = numbers.residents * np.exp(here - alive)
        if "transients" in self.rows:
            chances = self._with_transients(values, chances, present)
        return chances, numbers

    def _chances(self, values: Values, phi: Any, p: Any, entering: Any, entering_p: Any) -> Chances:
        """A resident that survives is away with chance gamma. Within a season it does not move."""
        if "away" not in self.states.fields:
            return Chances(phi, p, 1 - phi, None, entering, entering_p)
        gamma = self._within_season & (self._away_row % 2 == 1)
        if "away" in self.rows:
            gamma = gamma + pick(self.terms.at(values, "away"), self._away_row)
        away, elsewhere = phi * gamma, entering * self.terms.at(values, AWAY_ON_ENTRY)
        return Chances(phi - away, p, 1 - phi, away, entering - elsewhere, entering_p, elsewhere)

    def _with_transients(self, values: Values, chances: Chances, present: Any) -> Chances:
        """T = n t / (1 - t) of them enter each season, and leave at its end."""
        share, resident = np.minimum(self.terms.at(values, "transients"), 1 - 1e-9), self.resident
        stays = resident | self._within_season
        chances = chances._replace(
            present=chances.present * stays,
            ends=chances.ends * stays + ~stays,
            entering=chances.entering * resident + present * (share / (1 - share)) * ~resident,
        )
        if chances.away is None:
            return chances
        return chances._replace(
            away=chances.away * stays, entering_away=chances.entering_away * resident
        )

    def log_probability(self, values: Values) -> Any:
        return self.log_probability_of(self.chances(values))

    def log_probability_of(self, chances: Chances) -> Any:
        """Give log(H / D), each summed over the layers."""
        sample, layers = self.sample, self.layers
        if self._by_stretch:
            weights = sample.chain.weights(chances)
            return safe_log(joined([weights.stretches, self._ever_caught(weights)]))
        log_h, ever = sample.log_weight_and(chances, lambda _, each: [self._ever_caught(each)])
        return layers.log_mean(log_h) - pick(layers.log_mean(safe_log(ever)), sample.kind)

    def _ever_caught(self, weights: Weights) -> Any:
        """Give D. A search with growth= may pass through negative recruits, but D must not."""
        chain = self.sample.chain
        if "growth" not in self.rows:
            return chain.ever_caught(weights)
        positive = weights._replace(first_caught=np.maximum(weights.first_caught, 0))
        return np.maximum(chain.ever_caught(weights), chain.ever_caught(positive) / 2)

    def of_histories(self, sample: Sample) -> OpenLikelihood:
        """Give the same model on a sample, with a probability for each of its histories."""
        other = copy.copy(self)
        other.sample, other.count, other._by_stretch = sample, sample.count, False
        return other

    def possible(self) -> OpenLikelihood:
        return self.of_histories(self.sample.telling(mixed=len(self.resident) > 1))

    def data_cells(self, name: str) -> Array:
        """List where a submodel has a row for each animal, in an order that no formula changes."""
        cells, kind = self.cells, self.layout.kind
        where = ranges(cells.first[kind], cells.last[kind] + 1)[1]
        if name == "capture":
            fullest = States(MEMORY)
            return self.states.nodes(where, fullest)[fullest.catchable(cells)[fullest.nodes(where)]]
        if name == "away":
            where = (2 * where[:, None] + [0, 1]).ravel()
        return where[self.rows[name][where] < self.terms.no_row(name)]
