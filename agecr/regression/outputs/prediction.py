"""Capture probabilities for the captures, or for rows that the user supplies."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array, quadratic
from agecr.errors import ModelError, listing
from agecr.estimates.intervals import probability_columns
from agecr.estimates.status import Status
from agecr.formula.variables import lookup
from agecr.reading import values
from agecr.reading.findings import Findings
from agecr.reading.occasions import locate
from agecr.regression.outputs.notes import NEW_LEVEL, STATUS_NOTES
from agecr.regression.solution import Regression


def _columns(eta: Array, variance: Array, status: Array, level: float) -> dict[str, Array]:
    eta = np.choose(status, [eta, np.inf, -np.inf, np.nan])
    variance = np.where(status == Status.ESTIMATED, variance, np.nan)
    return probability_columns(eta, variance, level) | {"note": STATUS_NOTES[status]}


def predict_captures(model: Regression, c_hat: float, level: float) -> pd.DataFrame:
    records = model.rows.records
    animal, occasion = records.counted
    row = model.rows.design_row_of(animal, occasion)
    columns = _columns(
        model.logit[row], c_hat * model.logit_variance[row], model.status[row], level
    )
    who = {"id": records.ids[animal], "occasion": records.labels[occasion]}
    return pd.DataFrame(who | {"count": records.count[animal]} | columns)


def predict_frame(model: Regression, frame: Any, c_hat: float, level: float) -> pd.DataFrame:
    frame = _as_frame(frame)
    if not isinstance(frame, pd.DataFrame) or len(frame) == 0:
        raise ModelError("predict() takes a DataFrame with a row for each case.")
    if frame.columns.has_duplicates:
        raise ModelError("The table for predict() has two columns of one name. Keep one.")
    given = {name: _variable(model, name, frame) for name in model.rows.variables.columns}
    new, logistic = model.rows.design.transform(given, len(frame)), model.logistic
    z, status, added = model.place(new)
    variance = c_hat * (quadratic(z, model.prediction_cov) + added)
    columns = _columns(z @ logistic.coef, variance, status, level)
    for term in new.random:
        is_new = (term.new_level > 0) & (status == Status.ESTIMATED)
        columns["note"] = np.where(is_new, NEW_LEVEL, columns["note"])
    return pd.DataFrame(columns, index=frame.index)


def _as_frame(given: Any) -> Any:
    """Make a table of a mapping, whose single values stand for every row, or of a list of them."""
    if isinstance(given, pd.Series):
        given = given.to_dict()
    try:
        if isinstance(given, Mapping):
            single = all(np.ndim(value) == 0 for value in given.values())
            return pd.DataFrame([dict(given)] if single else dict(given))
        if isinstance(given, list) and all(isinstance(each, Mapping) for each in given):
            return pd.DataFrame(given)
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"predict() cannot make a table of that: {error}. Give each variable one value, or "
            "lists of one length."
        ) from error
    return given


def _variable(model: Regression, name: str, frame: pd.DataFrame) -> Any:
    """Take a variable from the frame, or from its occasions if it belongs to them."""
    records, column = model.rows.records, model.rows.variables.columns[name]
    only_random = name in model.rows.variables.optional
    own = next((key for key in (name, column) if key in frame), None)
    when = next(
        (key for key in (own, "occasion", "time") if key in ("occasion", "time") and key in frame),
        None,
    )
    by_occasion = column in ("time", "occasion", "trend", *records.occasion_covariates)
    if by_occasion and when is not None and own in (None, when):
        occasion = locate(frame[when], records.labels)
        if column == "time" and only_random:  # Any other occasion is a new level.
            labels = np.where(occasion < 0, frame[when].to_numpy(object), records.labels[occasion])
            return pd.Categorical(labels)
        if (occasion < 0).any():
            strangers = listing(frame[when][occasion < 0].unique())
            raise ModelError(f"{strangers} is not one of the occasions. Correct {when!r}.")
        cells = lookup(records, column, occasion * 0, occasion)
    elif own is None:
        raise ModelError(f"predict() needs a column {name!r}, which the formula uses. Add it.")
    elif isinstance(fitted := model.rows.design.values[name], pd.Categorical):
        spelling = {values.cell_text(label): label for label in fitted.categories}
        codes, texts = values.distinct(frame[own])
        cells = pd.Categorical([spelling.get(text, text or None) for text in texts])[codes]
    else:
        cells = values.covariate(frame[own], Findings(frame.index))
    if not only_random and (missing := np.asarray(pd.isna(cells))).any():
        raise ModelError(f"{name!r} is missing on row {listing(frame.index[missing])}. Fill it in.")
    return cells
