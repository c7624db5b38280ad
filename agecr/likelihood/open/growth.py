"""What ``growth=`` implies of recruits: that there are never fewer than none, and how many."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array, group_rows
from agecr.errors import ModelError
from agecr.estimates.intervals import first_reason, root_interval
from agecr.likelihood.engine.derivatives import joined
from agecr.likelihood.engine.fitting import maximise, maximise_again
from agecr.likelihood.engine.heterogeneity import Mixture
from agecr.likelihood.engine.optimum import Optimum
from agecr.likelihood.engine.submodels import Submodel, Values
from agecr.likelihood.open.entry import ExpectedNumbers
from agecr.likelihood.open.likelihood import OpenLikelihood, open_arcs

_MET = 1e-6
_IMPOSSIBLE = (
    "Growth cannot be below survival, which would take negative recruits. Free one of the two, or "
    "fit recruitment= in place of growth=."
)


@dataclass
class _Constrained:
    """A likelihood less sum nu exp(-k x) / k, where x is the young per head after each occasion.

    This is the exponential method of multipliers. Each round multiplies nu by exp(-k x). In the end
    nu x is 0, and x is nowhere negative.
    """

    likelihood: OpenLikelihood
    mixture: Mixture
    nu: Array
    k: float = 50

    @property
    def plain(self) -> OpenLikelihood:
        plain = copy.copy(self.likelihood)
        plain.mixture = self.mixture
        return plain

    @property
    def submodels(self) -> Sequence[Submodel]:
        return self.likelihood.submodels

    @property
    def count(self) -> Array:
        return np.append(self.likelihood.count, -self.nu / self.k)

    @property
    def size(self) -> int:
        return self.plain.size

    def young(self, numbers: ExpectedNumbers) -> Any:
        young, parents = map(self.likelihood.entry.totals, (numbers.young, numbers.parents))
        return young / np.maximum(parents, 1e-100)

    def log_probability(self, values: Values) -> Any:
        plain = self.plain
        rates, numbers = plain.transitions_and_entries(values)
        push = np.exp(np.minimum(-self.k * self.young(numbers), 200))
        return joined([plain.log_probability_of(open_arcs(rates)), push])

    def possible(self) -> OpenLikelihood:
        return self.plain.possible()


def maximise_growth(likelihood: OpenLikelihood) -> Optimum:
    """Fit a model with ``growth=``, among the populations that need no negative recruits."""
    layout, entry, fixed = likelihood.layout, likelihood.entry, likelihood.terms.fixed
    if {"growth", "survival"} <= set(fixed) and fixed["growth"] < fixed[
        "survival"
    ] * layout.records.step:
        raise ModelError(_IMPOSSIBLE)
    animals = np.bincount(layout.group, layout.records.count)[layout.cells.group]
    optimum = maximise(
        _Constrained(likelihood, likelihood.mixture, entry.totals(entry.grows * animals / 10))
    )
    for _ in range(50):
        constrained: Any = optimum.surface.likelihood
        x = constrained.young(constrained.plain.transitions_and_entries(optimum.values)[1]).ravel()
        nu = constrained.nu * np.exp(np.minimum(-constrained.k * x, 20))
        if x.min() > -_MET and nu @ np.abs(x) < _MET:
            return _without_constraint(optimum, constrained.plain)
        # No nu falls so far in one round that its constraint could not bind again.
        nu, k = np.maximum(nu, constrained.nu / 1000), min(3 * constrained.k, 3000)
        optimum = maximise_again(replace(constrained, nu=nu, k=k), optimum)
    raise ModelError(_IMPOSSIBLE)


def _without_constraint(optimum: Optimum, plain: OpenLikelihood) -> Optimum:
    """Take the curvature of the likelihood alone, so that the data may still allow recruits."""
    surface = replace(optimum.surface, likelihood=plain)
    llf, _, information = surface.shape_at(optimum.peak.point)
    if np.linalg.eigvalsh(information).min() < -1e-4:
        information = optimum.peak.information
    peak = optimum.peak._replace(llf=llf, information=information)
    return replace(optimum, surface=surface, peak=peak)


def per_head_table(
    likelihood: OpenLikelihood, optimum: Optimum, c_hat: float, level: float
) -> pd.DataFrame:
    """Return f by occasion, and by the animals' covariates in growth and survival."""
    layout, entry, variables = likelihood.layout, likelihood.entry, likelihood.terms.variables
    records, cell = layout.seasonal, np.flatnonzero(entry.grows)
    shown = {
        name: records.covariates[name].values[layout.cells.animal[cell]]
        for keyword in sorted({"growth", "survival"} & set(variables))
        for name in variables[keyword].columns.values()
        if name in records.covariates
    }
    one = group_rows([layout.season[cell], *shown.values()], len(cell))[1]
    now = entry.together[cell[one]]

    def per_head(values: Values) -> Array:
        numbers = likelihood.transitions_and_entries(values)[1]
        entering, parents = entry.totals(numbers.entering), entry.totals(numbers.parents)
        return np.asarray(entering[..., now + 1] / parents[..., now])

    delta = optimum.delta(per_head)
    f, variance = np.where(delta.determined, [delta.value, c_hat * delta.variance], np.nan)
    f = np.where(f < 1e-4, 0, f)
    lower, upper = root_interval(f, variance, level)
    notes = first_reason(
        (np.isnan(f), "Not estimable from these data."),
        (f == 0, "Estimated as 0: growth is as low as survival allows."),
    )
    columns = {"f": f, "se": np.sqrt(variance), "lower": lower, "upper": upper, "note": notes}
    keys = {name + "_" * (name in columns): each[one] for name, each in shown.items()}
    table = pd.DataFrame(keys | columns, index=layout.season[cell[one]])
    table = table.sort_values(list(keys)).sort_index(kind="stable")
    return table.set_axis(records.labels[table.index.to_numpy()])
