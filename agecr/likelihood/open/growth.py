"""Keeping modelled growth at or above survival, by the method of multipliers."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from agecr.arrays import Array
from agecr.errors import ModelError
from agecr.likelihood.engine.blocks import Block, Values
from agecr.likelihood.engine.derivatives import add_up, joined
from agecr.likelihood.engine.heterogeneity import Mixture, maximise_mixture
from agecr.likelihood.engine.optimum import Optimum, maximise
from agecr.likelihood.open.entry import Numbers
from agecr.likelihood.open.likelihood import OpenLikelihood

_STIFFNESS = 100  # For each animal.
_MET = 1e-7


def _totals(likelihood: OpenLikelihood, x: Any) -> Any:
    """Add up the age classes of each kind on each occasion."""
    together = likelihood.entry.together
    return add_up(x, together, together[-1] + 1)


def recruits_per_head(likelihood: OpenLikelihood, values: Values, cell: Array) -> Array:
    """Give f for the kinds and occasions of some cells."""
    numbers, now = likelihood.course(values)[1], likelihood.entry.together[cell]
    entering, parents = (_totals(likelihood, x) for x in (numbers.entering, numbers.parents))
    return np.asarray(entering[..., now + 1] / parents[..., now])


@dataclass
class _Held:
    """A likelihood less sum [max(0, nu - k x)^2 - nu^2] / 2k, where x is the young per head.

    Once the multipliers nu are right, x is nowhere negative at the maximum, and the sum is 0.
    """

    likelihood: OpenLikelihood
    mixture: Mixture
    stiffness: Array
    multipliers: Array

    @property
    def plain(self) -> OpenLikelihood:
        plain = copy.copy(self.likelihood)
        plain.mixture = self.mixture
        return plain

    @property
    def blocks(self) -> list[Block]:
        return self.likelihood.blocks

    @property
    def count(self) -> Array:
        return np.append(self.likelihood.count, -0.5 / self.stiffness)

    @property
    def size(self) -> int:
        return self.plain.size

    def pull(self, numbers: Numbers) -> Any:
        young, parents = (_totals(self.likelihood, x) for x in (numbers.young, numbers.parents))
        young = young / np.maximum(parents, 1e-100)
        return np.maximum(self.multipliers - self.stiffness * young, 0)

    def log_probability(self, values: Values) -> Any:
        plain = self.plain
        chances, numbers = plain.course(values)
        pull = self.pull(numbers)
        return joined([plain.log_probability_of(chances), pull * pull - self.multipliers**2])

    def possible(self) -> OpenLikelihood:
        return self.plain.possible()


def maximise_growth(likelihood: OpenLikelihood) -> Optimum:
    """Fit a model with ``growth=``, among the populations that need no negative recruits."""
    layout, together = likelihood.layout, likelihood.entry.together
    kind = layout.cells.kind[np.unique(together, return_index=True)[1]]
    stiffness = _STIFFNESS * np.bincount(layout.kind, layout.records.count)[kind]
    optimum = maximise_mixture(_Held(likelihood, likelihood.mixture, stiffness, 0 * stiffness))
    for _ in range(30):
        held: Any = optimum.surface.likelihood
        pull = held.pull(held.plain.course(optimum.values)[1]).ravel()
        if np.abs((pull - held.multipliers) / held.stiffness).max() < _MET:
            return _let_go(optimum, held.plain) if pull.any() else _as_of(optimum, held.plain)
        optimum = maximise(replace(held, multipliers=pull), optimum)
    raise ModelError(
        "Growth cannot be below survival, which would take negative recruits. Free one of the two, "
        "or fit recruitment= in place of growth=."
    )


def _as_of(optimum: Optimum, plain: OpenLikelihood) -> Optimum:
    return replace(optimum, surface=replace(optimum.surface, likelihood=plain))


def _let_go(optimum: Optimum, plain: OpenLikelihood) -> Optimum:
    """Take the curvature of the likelihood alone, so that the data may still allow recruits."""
    optimum = _as_of(optimum, plain)
    llf, _, information = optimum.surface.shape_at(optimum.peak.point)
    if np.linalg.eigvalsh(information).min() < -1e-4:
        information = optimum.peak.information
    return replace(optimum, peak=optimum.peak._replace(llf=llf, information=information))
