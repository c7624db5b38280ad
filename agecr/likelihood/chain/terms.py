"""From formulas to the values of a model's parameters, cell by cell."""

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
    """Make a submodel from the variables of the `wanted` cells or nodes; give also each one's row.

    The row of any other is just past the end, where `pick` finds its fill.
    """
    design, row = pooled_design(formula, values, weight[wanted], context)
    rows = np.full(wanted.shape, len(design.x))
    rows[wanted] = row
    return Submodel.of(name, design, link, start), rows


def covariate_keys(records: Records, variables: Iterable[Variables]) -> list[Any]:
    """Give the covariates of animals that some formulas use, and the stratum, as columns."""
    used = dict.fromkeys(column for each in variables for column in each.columns.values())
    keys = [records.covariates[name] for name in used if name in records.covariates]
    keys += [
        column for name in used if name in records.varying for column in records.varying[name].T
    ]
    return [records.sampling_group, *keys]


def rough_estimates(records: Records, link: str) -> tuple[float, float]:
    """Give linear predictors of survival and of capture from which to start a search.

    p is the share caught among those known alive. The share of releases seen again is about
    r = phi p / (1 - phi (1 - p)), which gives phi.
    """
    _, _, _, released, returned, missed = summary_counts(records)
    between = returned.sum() - records.count[records.first < records.last].sum()
    p = np.clip((between + 1) / (between + missed[records.sampled].sum() + 2), 0.05, 0.9)
    r = (returned.sum() + 1) / (released[: records.last.max()].sum() + 2)
    phi = np.clip(r / (p + r * (1 - p)), 0.1, 0.85)
    hazard = -np.log(phi) / (np.ptp(records.times) / max(records.n_occasions - 1, 1) or 1)
    survival = logit(np.exp(-min(hazard, 30))) if link == "logit" else -np.log(hazard)
    return float(survival), float(logit(p))
