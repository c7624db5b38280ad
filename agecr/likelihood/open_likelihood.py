"""Jolly-Seber by maximum likelihood, with ages: the probability of a history, given capture."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from agecr.arrays import Array, ranges
from agecr.errors import ModelError
from agecr.formula.parse import Formula
from agecr.formula.variables import Variables
from agecr.likelihood.cells import Sample, design_on_cells, telling_histories
from agecr.likelihood.cohorts import Cohorts
from agecr.likelihood.engine.blocks import LOGIT, SURVIVAL_LINKS, Block, Values, share_link
from agecr.likelihood.engine.derivatives import add_up, pick, safe_log
from agecr.likelihood.engine.heterogeneity import Mixture
from agecr.likelihood.recruitment import Recruitment
from agecr.likelihood.survival import Fates, rough_estimates
from agecr.records.captures import Records


class Formulas(NamedTuple):
    """A model. `immigration` is a formula, or the share itself."""

    survival: Formula
    capture: Formula
    recruitment: Formula
    immigration: Formula | float
    heterogeneity: bool = False
    survival_link: str = "logit"


class Flows(NamedTuple):
    """The expected course of the cohorts, by quadrature node and cell.

    `entering` is e, and `unmarked` is a: the number present and not caught before. `stays_unmarked`
    is (1 - p) phi. `read` is a summed by reading, and `caught` is D, by pool, over all nodes.
    `log_weight` is log H, by node and history.
    """

    entering: Any
    unmarked: Any
    p: Any
    stays_unmarked: Any
    fates: Fates
    read: Any
    caught: Any
    log_weight: Any


class OpenLikelihood:
    """The likelihood of the captures of age. `history` is each animal's place in the `sample`."""

    def __init__(
        self, records: Records, model: Formulas, context: Mapping[str, Any] | None
    ) -> None:
        if records.left_out.all() or not (records := records.of_age()).has_recaptures:
            raise ModelError(
                "There are no recaptures of animals of min_age or more, so N cannot be estimated."
            )
        self.records, self.mixture = records, Mixture.of(model.heterogeneity)
        formulas = {"survival": model.survival, "capture": model.capture}
        if isinstance(model.immigration, Formula):
            formulas["immigration"] = model.immigration
        variables = {
            k: Variables.of(f, records, context, ("age_class",)) for k, f in formulas.items()
        }
        of_recruits = Variables.of(model.recruitment, records, context)

        self.cohorts = cohorts = Cohorts(records, [*variables.values(), of_recruits])
        self.cells = cells = cohorts.cells
        self.sample, self.history = Sample.of(records, cells, cohorts.track)
        self.gaps = cells.gaps(records.times)
        weight = np.bincount(cohorts.pool, records.count)[cohorts.cell_pool]
        self.can_immigrate = cells.has_previous & cohorts.aged[cohorts.animal]
        self.fixed_share = model.immigration if isinstance(model.immigration, float) else 0.0

        phi, p = rough_estimates(records, model.survival_link)
        m = float(np.log(0.06 / self.gaps[cells.goes_on].mean()))
        self.blocks: list[Block] = []
        self.rows: dict[str, Array] = {}
        for name, wanted, link, start in (
            ("survival", cells.goes_on, SURVIVAL_LINKS[model.survival_link], phi),
            ("capture", np.ones(len(cells), dtype=bool), LOGIT, p),
            ("immigration", self.can_immigrate, share_link(), m),
        ):
            if name in formulas and wanted.any():
                values = variables[name].values(
                    cohorts.animal[wanted],
                    cells.occasion[wanted],
                    age_class=cohorts.age_class[wanted],
                )
                design, self.rows[name] = design_on_cells(
                    formulas[name], values, weight, wanted, context
                )
                self.blocks.append(Block.of(name, design, link, start))
        self.recruitment = Recruitment(cohorts, model.recruitment, of_recruits, weight, context)
        self.rows |= self.recruitment.rows
        self.blocks += [*self.recruitment.blocks, *self.mixture.blocks]

    @property
    def count(self) -> Array:
        return self.sample.count

    @property
    def size(self) -> int:
        return max(len(self.cells), self.sample.size) * len(self.mixture.nodes)

    def flows(self, values: Values) -> Flows:
        cells, sample, cohorts, p_row = self.cells, self.sample, self.cohorts, self.rows["capture"]
        logit_p = self.mixture.logit_p(values)
        p, log_missed = pick(expit(logit_p), p_row), pick(log_expit(-logit_p), p_row)
        log_phi = pick(values["survival"], self.rows["survival"], 0) * self.gaps

        entering = self._entering(values, np.exp(log_phi))
        stays_unmarked = np.exp(log_missed + log_phi)
        unmarked = cells.forward(entering, stays_unmarked)  # a_i = e_i + a_(i-1) (1 - p) phi
        fates = Fates.of(cells, log_phi, pick(log_missed, cells.following, 0))

        read = add_up(unmarked, cohorts.reading, cohorts.n_readings)
        first_caught = pick(read, cohorts.reading[sample.first]) * pick(p, sample.first)
        log_weight = safe_log(first_caught) + fates.log_after_first(sample, logit_p, p_row)
        caught = add_up(unmarked * p, cohorts.cell_pool, cohorts.n_pools)  # D = sum a_i p_i
        caught = np.exp(self.mixture.log_mean(safe_log(caught)))
        return Flows(entering, unmarked, p, stays_unmarked, fates, read, caught, log_weight)

    def _entering(self, values: Values, phi: Any) -> Any:
        """Give e_i = B_i + n_(i-1) phi_(i-1) (1 - s_i) / s_i, with s = (1 - m)^(time between)."""
        cells, born = self.cells, self.recruitment.sizes(values)
        if "immigration" in values:
            m = pick(values["immigration"], self.rows["immigration"], 0)
        elif self.fixed_share:
            m = (self.fixed_share * self.can_immigrate)[None, None]
        else:
            return born
        log_s_next = pick(np.log1p(-np.minimum(m, 1 - 1e-12)), cells.following, 0) * self.gaps
        arrivals_each = phi * np.expm1(np.minimum(-log_s_next, 30))
        present = cells.forward(born, phi + arrivals_each)  # n_i = n_(i-1) phi_(i-1) + e_i
        return born + pick(present * arrivals_each, cells.preceding, 0)

    def log_probability(self, values: Values) -> Any:
        """Give log(sum of B H over the cohorts that the age allows / sum of B D over all)."""
        flows, pool = self.flows(values), self.cohorts.cell_pool[self.sample.first]
        return self.mixture.log_mean(flows.log_weight) - pick(np.log(flows.caught), pool)

    def possible(self) -> OpenLikelihood:
        other = copy.copy(self)
        other.sample = telling_histories(self.cells, unequal=bool(self.mixture.blocks))
        return other

    def data_cells(self, name: str) -> Array:
        """List the cells of each animal's pool in which a block has a row, animal by animal."""
        cohorts = self.cohorts
        edges = np.searchsorted(cohorts.cell_pool, np.arange(cohorts.n_pools + 1))
        cells = ranges(edges[cohorts.pool], edges[cohorts.pool + 1])[1]
        block = next(each for each in self.blocks if each.name == name)
        return cells[self.rows[name][cells] < len(block.x)]
