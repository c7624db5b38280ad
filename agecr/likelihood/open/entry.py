"""How many animals enter each cell. The names are those of "Entry" in docs/likelihoods.md."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agecr.arrays import Array, group_rows
from agecr.errors import ModelError
from agecr.likelihood.engine.derivatives import add_up, pick
from agecr.likelihood.engine.routes import Routes
from agecr.likelihood.engine.submodels import (
    LOG,
    Submodel,
    Values,
    growth_link,
    multinomial,
    rate_link,
    share_link,
)
from agecr.likelihood.open.layout import ages_show_recruits
from agecr.likelihood.open.model import SHARES, Terms
from agecr.records.captures import FOUND_DEAD


class ExpectedNumbers(NamedTuple):
    """e, the number `entering`, and n, the `residents`, by cell.

    `born` are those of e that come of age. `parents` are the residents that were not removed.
    Under ``growth=``, `young` is the number that come of age for them.
    """

    entering: Any
    born: Any
    residents: Any = None
    parents: Any = None
    young: Any = None


class Entry:
    """Animals enter by coming of age, B, or by immigrating.

    B is 1 for a cohort of exactly known age, since it cancels. Otherwise the classes of a group's
    first occasion add up to 1, and later recruits are relative to that. Classes that enter together
    divide their total by free shares. Beside age classes, the unaged have recruitment of their
    own, since theirs includes immigrants.
    """

    def __init__(self, terms: Terms) -> None:
        self._terms, layout = terms, terms.layout
        cells, step = layout.cells, layout.records.step
        self._steps = cells.gaps / step
        # The cells of one group on one occasion are `together`, from the oldest to the youngest.
        leads = (np.diff(cells.occasion, prepend=-1) != 0) | (np.diff(cells.group, prepend=-1) != 0)
        self.together, self._before = np.cumsum(leads) - 1, np.flatnonzero(leads) - 1
        aged, later = layout.aged[layout.cells.animal], layout.born & ~layout.at_outset

        follows = np.bincount(cells.following, minlength=len(cells) + 1)[:-1] > 0
        self.can_immigrate = aged & cells.opens & follows
        if terms.given.get("recruitment") == 0:
            self._require_no_recruits()
        elif terms.given["immigration"]:
            terms.add(
                "immigration",
                self.can_immigrate,
                share_link(step),
                np.log(0.06 / step),
                lambda m: 1 - (1 - m) ** step,
            )
        self.grows, self._to = np.zeros(len(cells), dtype=bool), [cells.following]
        self._size = 1.0 * layout.born[None, None]
        if "growth" in terms.given:
            self._add_growth((self._steps > 0) & (~aged | layout.in_classes))
        else:
            parts = {"recruitment": later & ~aged}
            if layout.in_classes:
                parts = {"recruitment": later & aged, "recruitment_unaged": later & ~aged}
            for name, wanted in parts.items():
                terms.add(name, wanted, rate_link(step), np.log(0.25 / step), lambda r: r * step)
            self._recruited = np.logical_or.reduce(list(parts.values()))
        if layout.in_classes:
            self._add_shares()
        self._routes = Routes(self._to)
        # Recruits are taken to survive as the youngest animals of the occasion before did.
        self._youngest = self._before[self.together] % len(cells)
        self._waits = np.where(self._recruited, self._steps[self._youngest], 1)
        self._even = np.abs(self._waits - 1).max() < 1e-9

    def _require_no_recruits(self) -> None:
        if ages_show_recruits(self._terms.layout.records):
            raise ModelError(
                "recruitment=0 allows no recruits, but by their ages some animals came of age "
                "during the study. If no time passed to speak of, fit histories.without_ages()."
            )

    def _add_growth(self, grows: Array) -> None:
        """Each cell has a route to each class in which the young can next appear."""
        terms, cells = self._terms, self._terms.layout.cells
        born = np.flatnonzero(terms.layout.born)
        first, stop = (np.searchsorted(self.together[born], self.together + k) for k in (1, 2))
        if not self._steps.any():
            raise ModelError("growth= needs two seasons or more. Leave it out.")
        if not grows.any() or (stop == first)[grows].any():
            why = "the young do not come of age on every occasion" if grows.any() else ""
            raise ModelError(
                f"growth= cannot apply here: {why or 'exact ages leave each cohort its own size'}. "
                "Leave it out and read the trend from mean_growth(), or fit "
                "histories.without_ages() to model it."
            )
        step = terms.layout.records.step
        terms.add("growth", grows, growth_link(step), 0.05, lambda rate: step * np.log(rate))
        if "growth" not in terms.fixed:  # The predictor is over a step, and its coefficients not.
            terms.submodels[-1] = replace(terms.submodels[-1], x=step * terms.submodels[-1].x)
        for k in range((stop - first)[grows].max()):
            exists = grows & (first + k < stop)
            self._to.append(np.where(exists, born[(first + k) * exists], len(cells)))
        self.grows, self._recruited = grows, np.zeros(len(cells), dtype=bool)
        self._size = self._size * ~np.isin(self.together, self.together[grows] + 1)

    def _add_shares(self) -> None:
        """Add a parameter for each class but the oldest of those that enter together.

        The proportions differ between the levels of the formula's factors, and by sampling group.
        A formula for the age structure takes the place of those parameters.
        """
        terms, layout = self._terms, self._terms.layout
        records, younger = layout.records, layout.born.copy()
        younger[layout.born] = np.diff(self.together[layout.born], prepend=-1) == 0
        if not younger.any():
            return
        if "age_structure" in terms.given:
            in_company = np.bincount(self.together, younger)[self.together] > 0
            terms.add(SHARES, layout.born & in_company, LOG, 0.0, float)
            return
        by = (records.visits.by if records.visits else None) or ""
        keys = {
            "occasion": layout.seasonal.labels[layout.season[younger]],
            "age": layout.age_class[younger],
        }
        for name in [*terms.factors("recruitment", "growth"), by]:
            if name in records.covariates:
                keys[name] = records.covariates[name].to_numpy()[layout.cells.animal[younger]]
        table = pd.DataFrame(keys)
        row = table.groupby(list(table), sort=True, dropna=False).ngroup().to_numpy()
        labels = [
            f"{SHARES}:"
            + ", ".join(
                f"{name} {value:g}" if name == "age" else f"{name} {value}"
                for name, value in each.items()
            )
            for each in table.iloc[np.unique(row, return_index=True)[1]].to_dict("records")
        ]
        terms.add_free(Submodel.free(SHARES, labels, LOG, -1.0), row, younger)

    def totals(self, x: Any) -> Any:
        """Add up the age classes of each covariate group on each occasion."""
        return add_up(x, self.together, len(self._before))

    def _shares(self, values: Values) -> Any:
        """Return each class's proportion of the animals that come of age together."""
        born = self._terms.layout.born
        if SHARES not in self._terms.rows:
            return 1.0 * born[None, None]
        return multinomial(self._terms.at(values, SHARES), self.together, possible=born)

    def _born(self, values: Values, log_phi: Any) -> Any:
        """Return B, the recruits of a usual step, times (1 - phi^gap) / (1 - phi^step)."""
        terms, size = self._terms, self._size
        for name in ("recruitment", "recruitment_unaged"):
            if name in terms.rows:
                size = size * terms.at(values, name, 1)
        if not self._even:
            per_step = np.minimum(pick(log_phi, self._youngest) / self._waits, -1e-9)
            size = size * np.expm1(per_step * self._waits) / np.expm1(per_step)
        return size

    def numbers(self, values: Values, log_phi: Any, phi: Any, kept: Any = None) -> ExpectedNumbers:
        """Solve n_i = n_(i-1) k_(i-1) phi_(i-1) + e_i, where k is the share not removed."""
        terms, routes, shares = self._terms, self._routes, self._shares(values)
        born = self._born(values, log_phi) * shares
        if not {"immigration", "growth", "transients"} & set(terms.rows):
            return ExpectedNumbers(born, born)

        # For each animal now there are phi (1 - s) / s immigrants next time, with s = (1 - m)^gap.
        each, young = [np.zeros((1, 1, routes.size))], None
        if "immigration" in terms.rows:
            m = (terms.fixed | values)["immigration"]
            log_s = pick(np.log1p(-np.minimum(m, 1 - 1e-12)), terms.rows["immigration"], 0)
            each = [phi * np.expm1(np.minimum(routes.pulled(log_s) * -self._steps, 30))]
        if "growth" in terms.rows:  # The young make up the rest of the growth.
            growth = np.exp(np.minimum(terms.at(values, "growth") * self._steps, 30))
            young = (growth - phi - each[0]) * self.grows
            each += [young * routes.pulled(shares, way) for way in range(1, len(routes.to))]

        ways = [phi + each[0], *each[1:]]
        residents = routes.forward(born, ways if kept is None else [kept * x for x in ways])
        parents, entering = residents if kept is None else residents * kept, born
        for way, x in enumerate(each):
            entering = entering + routes.pushed(parents * x, way)
        return ExpectedNumbers(
            entering, born, residents, parents, None if young is None else parents * young
        )


def share_lost(terms: Terms) -> Array:
    """Return, by cell, the proportion of the animals caught that were not released.

    It is that of the occasion, within each sampling group and level of the formulas' factors.
    """
    layout = terms.layout
    records, k = layout.records, layout.records.n_occasions
    factors = [records.covariates[name] for name in terms.factors(*terms.variables)]
    group = group_rows([records.sampling_group, *factors], len(records))[0]
    (animal, occasion), size = records.captures, (group.max() + 1) * k
    alive = records.events[animal, occasion] != FOUND_DEAD
    caught = np.bincount(group[animal] * k + occasion, records.count[animal] * alive, size)
    lost = np.bincount(group * k + records.last, records.count * records.lost, size)
    return (lost / np.maximum(caught, 1))[group[layout.cells.animal] * k + layout.cells.occasion]
