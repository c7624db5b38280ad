"""Occasions grouped into seasons, within which no animal enters, leaves or ages."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from agecr.errors import DataError
from agecr.records.captures import Records, Seasons


def in_seasons(records: Records, primary: Any) -> Records:
    """Give the same captures with `seasons`, whose occasions share one time and so one age."""
    seasons = _seasons(primary, records)
    numeric = seasons.labels.dtype.kind in "iuf" and seasons.labels.is_monotonic_increasing
    times = (seasons.labels.to_numpy() if numeric else np.arange(len(seasons.labels))).astype(float)
    times = times[seasons.number]
    birth = records.birth + (times - records.times)[records.first]
    return replace(records, times=times, birth=birth, seasons=seasons)


def _seasons(primary: Any, records: Records) -> Seasons:
    if isinstance(primary, Mapping):
        primary = [primary.get(label) for label in records.labels]
    if np.ndim(primary) != 1 or len(primary) != records.n_occasions:
        raise DataError(
            f"primary needs the period of each of the {records.n_occasions} occasions, "
            "as in [1, 1, 1, 2, 2, 2]."
        )
    number, labels = pd.factorize(pd.Series(list(primary)))
    if (number < 0).any() or (np.diff(number) < 0).any():
        raise DataError("Every occasion needs a primary period, and each period must be unbroken.")
    return Seasons(number, labels.rename("primary"))
