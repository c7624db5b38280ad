"""The numbers behind the plots of capture probability and of residuals."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from agecr.arrays import Array, group_sums, quadratic, quantile_bins, ratio
from agecr.estimates.intervals import probability_columns, z_value
from agecr.estimates.status import Status, probability
from agecr.plots.capture import CaptureCurve, Residuals
from agecr.regression.solution import Regression

_BINS, _GRID, _BACKGROUND = 12, 80, 300


def capture_curve(model: Regression, name: str, c_hat: float, level: float) -> CaptureCurve:
    variable = model.rows.variables_named([name])
    cells, row = model.rows_present(variable.animal_keys())
    used = cells.trials > 0
    trials, successes, row = cells.trials[used], cells.successes[used], row[used]
    values = variable.values(cells.animal[used], cells.occasion[used])[name]
    numeric = values.dtype.kind in "if"
    if numeric:
        group = quantile_bins(values, trials, _BINS)
        x = np.bincount(group, trials * values) / np.bincount(group, trials)
    else:
        labels = pd.Categorical(values).remove_unused_categories()
        group, x = labels.codes.astype(int), labels.categories

    # Losses thin the captures among the rows; undo that, so that points and curve are both p.
    caught = np.bincount(group, successes / np.exp(model.rows.offset[row]))
    observed = caught / (caught + np.bincount(group, trials - successes))
    curve = _curve(model, variable.columns[name], values, c_hat, level) if numeric else None
    grid, fitted = curve or (
        None,
        _mean_p(model, model.logistic.z, model.status, row, group, trials, c_hat, level),
    )
    whole = numeric and bool((values == np.round(values)).all())
    return CaptureCurve(name, x, whole, observed, np.bincount(group, trials), grid, fitted)


def _curve(
    model: Regression, column: str, values: Array, c_hat: float, level: float
) -> tuple[Array, dict[str, Array]] | None:
    """p on a grid of one variable, averaged over the others, or None if it is not estimable."""
    design = model.rows.design
    names = [name for name, each in model.rows.variables.columns.items() if each == column]
    if not names:
        return None
    grid = np.linspace(values.min(), values.max(), _GRID)
    # Rows at even steps of cumulative weight, in the order of their p, stand for the other
    # variables' distribution.
    order = np.argsort(model.logit, kind="stable")
    steps = (np.arange(_BACKGROUND) + 0.5) / _BACKGROUND * design.weight.sum()
    background = np.tile(order[np.searchsorted(np.cumsum(design.weight[order]), steps)], _GRID)
    data: dict[str, Any] = {name: each[background] for name, each in design.values.items()}
    data |= dict.fromkeys(names, np.repeat(grid, _BACKGROUND))
    new = design.transform(data, len(background))
    z, status, _ = model.place(new)
    if (status == Status.UNKNOWN).any() or any(term.new_level.any() for term in new.random):
        return None
    row = np.arange(len(z))
    return grid, _mean_p(model, z, status, row, row // _BACKGROUND, np.ones(len(z)), c_hat, level)


def _mean_p(
    model: Regression,
    z: Array,
    status: Array,
    row: Array,
    group: Array,
    weight: Array,
    c_hat: float,
    level: float,
) -> dict[str, Array]:
    p = probability(z @ model.logistic.coef, status)[row]
    weight = weight / np.bincount(group, weight)[group]
    mean = np.clip(np.bincount(group, weight * p), 0, 1)
    slope = group_sums(group, len(mean), weight * p * (1 - p), z, row)
    variance = ratio(c_hat * quadratic(slope, model.prediction_cov), (mean * (1 - mean)) ** 2)
    unknown = np.bincount(group, status[row] == Status.UNKNOWN) > 0
    return probability_columns(logit(np.where(unknown, np.nan, mean)), variance, level)


def binned_residuals(model: Regression, level: float) -> Residuals:
    cells, design_row = model.rows_present([])
    used = cells.trials > 0
    trials, q = cells.trials[used], model.q[design_row[used]]
    # Nudging by occasion lets a model with few fitted values still show several bins.
    order = np.round(q, 9) + 1e-10 * cells.occasion[used] / model.rows.records.n_occasions
    group = quantile_bins(order, trials, int(np.clip(np.sqrt(trials.sum()) / 2, 4, 30)))
    rows = np.bincount(group, trials)
    fitted = np.bincount(group, trials * q) / rows
    residual = np.bincount(group, cells.successes[used]) / rows - fitted
    margin = z_value(level) * np.sqrt(np.bincount(group, trials * q * (1 - q))) / rows
    return Residuals(fitted, residual, margin)
