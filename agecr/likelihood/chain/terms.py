"""From formulas to the submodels of a chain, and to the values from which a search starts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.special import logit

from agecr.arrays import Array
from agecr.formula.design import pooled_design
from agecr.formula.parse import Formula
from agecr.formula.variables import Variables
from agecr.likelihood.engine.submodels import Link, Submodel
from agecr.records.captures import Records
from agecr.records.counts import summary_counts


def submodel_on(
    name: str,
    formula: Formula,
    values: dict[str, Any],
    weight: Array,
    wanted: Array,
    link: Link,
    start: float,
    context: Mapping[str, Any] | None,
) -> tuple[Submodel, Array]:
    """Make a submodel from the `values` of its variables in the `wanted` cells or state indices.

    Returns
    -------
    The submodel, and the design row of each cell or state index. Where it is not wanted, the row
    is just past the end of the design, which is where `pick` finds its fill.
    """
    design, row = pooled_design(formula, values, weight[wanted], context)
    rows = np.full(wanted.shape, len(design.x))
    rows[wanted] = row
    return Submodel.of(name, design, link, start), rows


def covariate_keys(records: Records, variables: Iterable[Variables]) -> list[Any]:
    """Return the columns that define covariate groups: the animals' covariates in some formulas."""
    used = dict.fromkeys(column for each in variables for column in each.columns.values())
    keys = [records.covariates[name] for name in used if name in records.covariates]
    for name in used:
        if name in records.varying:
            keys.extend(records.varying[name].T)
    return keys


def rough_estimates(records: Records, link: str) -> tuple[float, float]:
    """Return linear predictors of survival and of capture from which to start a search.

    p is the proportion caught among the animals known to be alive. The proportion of releases that
    are seen again is about r = phi p / (1 - phi (1 - p)), which is solved for phi.
    """
    _, _, _, released, returned, missed = summary_counts(records)
    caught_between = returned.sum() - records.count[records.first < records.last].sum()
    known_alive = caught_between + missed[records.sampled].sum()
    p = np.clip((caught_between + 1) / (known_alive + 2), 0.05, 0.9)
    r = (returned.sum() + 1) / (released[: records.last.max()].sum() + 2)
    phi = np.clip(r / (p + r * (1 - p)), 0.1, 0.85)
    return survival_predictor(phi, records, link), float(logit(p))


def survival_predictor(phi: float, records: Records, link: str) -> float:
    """Return the linear predictor at which survival over the mean interval is `phi`."""
    mean_gap = np.ptp(records.times) / max(records.n_occasions - 1, 1) or 1
    hazard = -np.log(phi) / mean_gap
    return float(logit(np.exp(-min(hazard, 30))) if link == "logit" else -np.log(hazard))
