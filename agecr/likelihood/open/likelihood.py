"""Jolly-Seber by maximum likelihood, with ages: the probability of a history, given capture."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from itertools import compress
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from agecr.arrays import Array, ranges
from agecr.errors import ModelError
from agecr.formula.parse import Formula
from agecr.likelihood.chain.arcs import ANY, ENTRY, GONE, Arc, Arcs, ArcTable
from agecr.likelihood.chain.chain import ChainWeights
from agecr.likelihood.chain.likelihood import ChainLikelihood
from agecr.likelihood.chain.memory import CAUGHT, NEW, RESPONSES, MemoryStates, absent, missed
from agecr.likelihood.chain.sample import Sample
from agecr.likelihood.chain.terms import rough_estimates
from agecr.likelihood.engine.derivatives import pick, safe_log
from agecr.likelihood.engine.heterogeneity import Mixture
from agecr.likelihood.engine.submodels import ODDS, SURVIVAL_LINKS, Submodel, Values, share_link
from agecr.likelihood.open.carcasses import Deaths, competing_risks, seber, with_deaths
from agecr.likelihood.open.cohorts import in_age_classes
from agecr.likelihood.open.entry import Entry, ExpectedNumbers, share_lost
from agecr.likelihood.open.layout import by_season
from agecr.likelihood.open.model import Formulas, Terms
from agecr.records.captures import FOUND_DEAD, NOT_SEEN, SEEN, Records

AWAY_ON_ENTRY = "away_on_entry"
# Marginal likelihoods can be compared only if they share one quadrature.
_NODES_UNDER_PRIORS = 7
# Under priors=True, the SD of each linear predictor about the value from which its search starts.
# Those of the sources of bias say that a source is of a size that matters, if it is there at all.
_VAGUE = 2.5
_PRIOR_SD = {
    "immigration": 0.8,
    "transients": 0.9,
    "heterogeneity": 1.0,
    "away": 1.0,
    AWAY_ON_ENTRY: 1.0,
}


class Rates(NamedTuple):
    """What the model's table is made from.

    From each state index, an animal survives with chance `phi`. It is then away with chance
    `gamma`, and is otherwise caught with chance `p`. In each cell, `entering` animals enter. They
    are away with chance `entering_gamma`, and are otherwise caught with chance `entering_p`. Both
    gammas are None in a model without temporary emigration. `found` is the chance of dying and
    being reported, or None if carcasses are not data.
    """

    phi: Any
    p: Any
    entering: Any
    entering_p: Any
    gamma: Any = None
    entering_gamma: Any = None
    found: Any = None


def open_arcs(rates: Rates) -> list[Arc]:
    """The model's table, as it stands under "The chain" in docs/likelihoods.md."""
    present, entering_present, emigration = rates.phi, rates.entering, []
    if rates.gamma is not None:
        away, entering_away = rates.phi * rates.gamma, rates.entering * rates.entering_gamma
        present, entering_present = rates.phi - away, rates.entering - entering_away
        emigration = [Arc(ENTRY, absent, NOT_SEEN, entering_away), Arc(ANY, absent, NOT_SEEN, away)]
    leaving = [Arc(ANY, GONE, NOT_SEEN, 1 - rates.phi)]
    if rates.found is not None:
        unreported = leaving[0].probability - rates.found
        leaving = [Arc(ANY, GONE, FOUND_DEAD, rates.found), Arc(ANY, GONE, NOT_SEEN, unreported)]
    caught, caught_at_once = present * rates.p, entering_present * rates.entering_p
    return [
        Arc(ENTRY, CAUGHT, SEEN, caught_at_once),
        Arc(ENTRY, missed, NOT_SEEN, entering_present - caught_at_once),
        Arc(ANY, CAUGHT, SEEN, caught),
        Arc(ANY, missed, NOT_SEEN, present - caught),
        *emigration,
        *leaving,
    ]


def _deaths(records: Records, model: Formulas) -> Deaths | None:
    """Return the deaths that are data for a model, if it has a formula for them."""
    if not model.uses_carcasses:
        return None
    if records.carcasses is None:
        raise ModelError(
            "recovery= and harvest= need carcasses, and these data have none. Read them with "
            "dead=, carcasses= or live_dead=True."
        )
    formulas = [each for each in model.terms.values() if isinstance(each, Formula)]
    return with_deaths(records, model.carcasses, {name for each in formulas for name in each.names})


class OpenLikelihood(ChainLikelihood):
    """The likelihood of the captures of animals that are of age.

    An animal is in one mixture component for life: a value of its own effect on capture, as a
    resident or as a transient. `animal` has one animal with each history of the `sample`.
    """

    def __init__(
        self, records: Records, model: Formulas, context: Mapping[str, Any] | None
    ) -> None:
        if (
            records.left_out.all()
            or not (records := records.without_sites().of_age()).has_recaptures
        ):
            raise ModelError(
                "There are no recaptures of animals of min_age or more, so N cannot be estimated."
            )
        live, self.deaths = records, _deaths(records, model)
        if self.deaths is not None:
            records = self.deaths.records
        if model.top_age is not None:
            records = in_age_classes(records, model.top_age)
        self.terms = terms = Terms(records, model, context)
        self.layout, self.records = terms.layout, records
        self.cells = cells = terms.layout.cells
        self.mixture, self.rows = Mixture.of(model.heterogeneity), terms.rows
        if model.priors:
            self.mixture = Mixture.of(model.heterogeneity, _NODES_UNDER_PRIORS)
        responses = [name for name in RESPONSES if terms.uses("capture", name)]
        can_be_away = bool(terms.given["away"])
        fields = [*responses, "away"] if can_be_away else [*responses]
        if self.deaths is not None and not self.deaths.unmarked:
            fields.append("behavior")  # Only an animal that has been caught is reported.
        self.states = states = MemoryStates(fields)
        self._within_period = states.repeated(cells.goes_on & (cells.gaps == 0))

        phi_start, p_start = rough_estimates(by_season(live), model.survival_link)
        if records.seasons is not None:
            p_start = rough_estimates(live, model.survival_link)[1]
        link = SURVIVAL_LINKS[model.survival_link]
        self._gaps = cells.gaps
        if self.deaths is not None:  # Deaths may be reported for one more step after the study.
            self._gaps = self._gaps + ~cells.goes_on * self.deaths.reported[-1] * records.step
        terms.add("survival", self._gaps > 0, link, phi_start, np.log)
        if self.deaths is not None:
            self._add_deaths(self.deaths)
        self._add_capture(responses, p_start)
        self.entry = Entry(terms)
        if terms.given["transients"]:
            terms.add("transients", cells.opens, share_link(), -2.0, float)
        if can_be_away:
            self._add_temporary_emigration()
        self._removed = share_lost(terms) if records.lost.any() else np.zeros(len(cells))

        gamma, found = 0 if can_be_away else None, None if self.deaths is None else 0
        table = ArcTable(states, open_arcs(Rates(0, 0, 0, 0, gamma, 0, found)))
        self.sample, self.animal = Sample.of(
            records, cells, table, self.layout.capture_cell, self._equal_futures()
        )
        self.submodels = [*terms.submodels, *self.mixture.submodels]
        if model.priors:
            self.submodels = [
                replace(x, prior_sd=_PRIOR_SD.get(x.name, _VAGUE)) for x in self.submodels
            ]
        if not self.submodels:
            raise ModelError("Every parameter is fixed, so nothing is left to fit. Give a formula.")

    def _add_capture(self, responses: list[str], start: float) -> None:
        """Capture depends on the state in which an animal comes to an occasion."""
        terms, cells, states = self.terms, self.cells, self.states
        cell = np.arange(len(cells))
        terms.add(
            "capture",
            states.catchable(cells),
            ODDS,
            start,
            lambda p: (1 - p) / p,
            cell=states.repeated(cell),
            **{name: states.field(name, cells) for name in responses},
        )
        row = np.append(self.rows["capture"], terms.no_row("capture"))
        self._next_p_row = row[states.arrivals(cells)]
        self._entering_p_row = row[states.index(cell, NEW)]

    def _add_deaths(self, deaths: Deaths) -> None:
        terms, cells, step = self.terms, self.cells, self.records.step
        wanted = (self._gaps > 0) & deaths.reported[cells.occasion]
        if "recovery" in terms.given:
            terms.add("recovery", wanted, share_link(), -1.0, float)
        else:
            terms.add("harvest", wanted, share_link(step), np.log(0.08 / step), float)
        self._is_reported = 1.0 if deaths.unmarked else self.states.field("behavior", cells)

    def survival_and_death(self, values: Values) -> tuple[Any, Any]:
        """Return by cell the log of survival, and the chance of a death that would be reported."""
        terms = self.terms
        log_phi = terms.at(values, "survival") * self._gaps
        if "recovery" in self.rows:
            return seber(log_phi, terms.at(values, "recovery"))
        if "harvest" in self.rows:
            log_escape = np.log1p(-np.minimum(terms.at(values, "harvest"), 1 - 1e-12))
            return competing_risks(log_phi, log_escape * (self._gaps / self.records.step))
        return log_phi, None

    def _add_temporary_emigration(self) -> None:
        """An animal's chance of being away has the values of the primary period that it comes to.

        Those that are away when they enter are simply later recruits, if recruitment is free. Where
        ages or a formula say how many should come, their proportion has to be estimated.
        """
        terms, cells, layout = self.terms, self.cells, self.layout
        between, was_away = (cells.gaps > 0).repeat(2), np.tile([False, True], len(cells))
        next_cell = cells.following.repeat(2)
        terms.add("away", between, share_link(), -1.5, float, cell=next_cell, was_away=was_away)
        self._away_place = 2 * self.states.repeated(np.arange(len(cells)))
        self._away_place += self.states.field("away", cells)
        self._stays_away = self._within_period & self.states.field("away", cells)

        modelled = layout.at_outset & (not terms.free_recruitment)
        wanted = cells.opens & (layout.aged[cells.animal] | modelled)
        if not isinstance(terms.given["away"], Formula):
            terms.fix(AWAY_ON_ENTRY, terms.given["away"], wanted)
        elif wanted.any():
            later, row = np.unique(~layout.at_outset[wanted], return_inverse=True)
            labels = [f"{AWAY_ON_ENTRY}:{'later' if each else 'first'}" for each in later]
            terms.add_free(Submodel.free(AWAY_ON_ENTRY, labels, share_link(), -1.5), row, wanted)

    def _equal_futures(self) -> Array:
        """Once an animal is marked, its chances depend on these design rows alone."""
        names = ("survival", "away", "recovery", "harvest")
        rows = [self._next_p_row, *(self.rows[name] for name in names if name in self.rows)]
        columns = np.vstack([each.reshape(len(self.cells), -1).T for each in rows])
        return self.cells.merge_equal_futures([self.cells.sampled, *columns])

    @property
    def resident(self) -> Array:
        """Whether each mixture component is of residents, as a column."""
        residence = [True, False] if "transients" in self.rows else [True]
        return np.repeat(residence, len(self.mixture.nodes))[:, None]

    @property
    def components(self) -> Mixture:
        if "transients" not in self.rows:
            return self.mixture
        return Mixture(*(np.concatenate([each, each]) for each in self.mixture))

    def arcs(self, values: Values) -> Arcs:
        return open_arcs(self.transitions_and_entries(values)[0])

    def transitions_and_entries(self, values: Values) -> tuple[Rates, ExpectedNumbers]:
        """Return the rates of the chain, and the expected numbers behind those that enter."""
        terms = self.terms
        logit_p = -safe_log((terms.fixed | values)["capture"])
        p = expit(self.components.logit_p(values | {"capture": logit_p}))
        log_phi, found = self.survival_and_death(values)
        phi = np.exp(log_phi)
        numbers = self.entry.numbers(values, log_phi, phi)
        rates = Rates(
            self.states.repeated(phi),
            pick(p, self._next_p_row, 0),
            numbers.entering,
            pick(p, self._entering_p_row, 0),
            *self._gammas(values),
            None if found is None else self.states.repeated(found) * self._is_reported,
        )

        # Immigrants and transients are in proportion to the residents, but not to those of them
        # that were removed or are away. A first pass with no removals finds how many those are.
        present = numbers.residents
        if present is not None and (self._removed.any() or "away" in self.rows):
            share_present, share_caught = self._shares_of_the_living(rates)
            numbers = self.entry.numbers(values, log_phi, phi, 1 - self._removed * share_caught)
            rates = rates._replace(entering=numbers.entering)
            present = numbers.residents * share_present
        if "transients" in self.rows:
            rates = self._with_transients(values, rates, present)
        return rates, numbers

    def _gammas(self, values: Values) -> tuple[Any, Any]:
        """Return the chances of being away. Within a primary period, no animal comes or goes."""
        if "away" not in self.states.fields:
            return None, None
        gamma = self._stays_away
        if "away" in self.rows:
            gamma = gamma + pick(self.terms.at(values, "away"), self._away_place)
        return gamma, self.terms.at(values, AWAY_ON_ENTRY)

    def _shares_of_the_living(self, rates: Rates) -> tuple[Any, Any]:
        """Return, by cell, the proportions of the living residents that are present and caught."""
        chain = self.sample.chain
        flows = chain.expected_flows(open_arcs(rates), released=1 - self._removed)
        targets = [chain.table.arcs[row].target for row in chain.table.moving]

        def reaching(wanted: Any) -> Any:
            return reduce(add, compress(flows, [target == wanted for target in targets]))

        caught = reaching(CAUGHT)
        present = caught + reaching(missed)
        alive = present if rates.gamma is None else present + reaching(absent)
        log_alive, log_present, log_caught = (
            self.components.log_mean(safe_log(each)) for each in (alive, present, caught)
        )
        return np.exp(log_present - log_alive), np.exp(log_caught - log_alive)

    def _with_transients(self, values: Values, rates: Rates, present: Any) -> Rates:
        """T = n t / (1 - t) transients enter each primary period, and leave at its end."""
        share, resident = np.minimum(self.terms.at(values, "transients"), 1 - 1e-9), self.resident
        transients = present * (share / (1 - share))
        return rates._replace(
            phi=rates.phi * (resident | self._within_period),
            entering=rates.entering * resident + transients * ~resident,
            found=None if rates.found is None else rates.found * resident,
            entering_gamma=None if rates.gamma is None else rates.entering_gamma * resident,
        )

    def _conditions(self, weights: ChainWeights) -> list[Any]:
        """Return D. A search with growth= may pass through negative recruits, but D must not."""
        chain = self.sample.chain
        if "growth" not in self.rows:
            return [chain.ever_seen(weights)]
        positive = weights._replace(first_seen=np.maximum(weights.first_seen, 0))
        return [np.maximum(chain.ever_seen(weights), chain.ever_seen(positive) / 2)]

    def data_cells(self, name: str) -> Array:
        """List where a submodel has a row for each animal, in an order that no formula changes."""
        cells, group = self.cells, self.layout.group
        where = ranges(cells.first[group], cells.last[group] + 1)[1]
        if name == "capture":
            fullest = MemoryStates(RESPONSES)
            catchable = fullest.catchable(cells)[fullest.indices(where)]
            return self.states.indices(where, fullest)[catchable]
        if name == "away":
            where = (2 * where[:, None] + [0, 1]).ravel()
        return where[self.rows[name][where] < self.terms.no_row(name)]
