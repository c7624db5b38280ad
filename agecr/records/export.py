"""Records back to wide and long tables."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array, ranges, whole_if_possible
from agecr.errors import counted, warn
from agecr.limits import MAX_RECORDS, require_within
from agecr.records.captures import TIME_TOLERANCE, Records


def history_strings(marks: Array) -> list[str]:
    text = (marks.astype(np.uint8) + ord("0")).tobytes().decode()
    return [text[i : i + marks.shape[1]] for i in range(0, len(text), marks.shape[1])]


def readable_ages(records: Records, animal: Array, occasion: Array) -> Array:
    """Ages as they would be recorded: at most `top_age`, and NaN where unknown."""
    age = np.round(records.times[occasion] - records.birth[animal], 9)
    if records.top_age is None:
        return age
    unsure = records.open_ended[animal] & (age < records.top_age - TIME_TOLERANCE)
    return np.where(unsure, np.nan, np.minimum(age, records.top_age))


def first_ages(records: Records) -> Array:
    """Return the ages at first capture, and warn of those that a row per animal cannot hold."""
    age = readable_ages(records, np.arange(len(records)), records.first)
    if late := (np.isnan(age) & records.open_ended).sum():
        warn(
            f"The only age of {counted(late, 'animal')} is an open class read on a later capture, "
            "and is written as unknown. to_long() keeps it."
        )
    return age


def _age_column(records: Records, age: Array) -> dict[str, Any]:
    if not records.aged:
        return {}
    if records.top_age is None:
        return {"age": whole_if_possible(age)}
    text = [None if np.isnan(a) else f"{a:.12g}" + "+" * int(a == records.top_age) for a in age]
    return {"age": text}


def to_wide(records: Records) -> pd.DataFrame:
    marks = records.caught.astype(np.uint8)
    marks[records.lost, records.last[records.lost]] = 2
    columns = {"id": records.ids, "ch": history_strings(marks)}
    columns |= _age_column(records, first_ages(records))
    if (records.count != 1).any():
        columns["freq"] = records.count
    return pd.concat([pd.DataFrame(columns), records.covariates], axis=1).copy()


def to_long(records: Records) -> pd.DataFrame:
    copies = records.count[records.captures.animal]
    require_within(copies.sum(), MAX_RECORDS, "rows in the capture log")
    capture, copy = ranges(np.zeros_like(copies), copies)
    animal, occasion = (part[capture] for part in records.captures)
    order = np.lexsort((occasion, copy, animal))
    capture, copy, animal, occasion = capture[order], copy[order], animal[order], occasion[order]

    ids: Any = records.ids[animal]
    if (records.count > 1).any():
        ids = [f"{name}#{number + 1}" for name, number in zip(ids, copy, strict=True)]
    columns = {"id": ids, "occasion": records.labels[occasion]}
    columns |= _age_column(records, readable_ages(records, animal, occasion))
    if records.lost.any():
        columns["lost"] = records.lost[animal] & (occasion == records.last[animal])
    parts = [pd.DataFrame(columns), records.covariates.iloc[animal]]
    if len(records.at_capture.columns):
        parts.append(records.at_capture.iloc[capture])
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
