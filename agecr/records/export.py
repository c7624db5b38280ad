"""Records back to wide and long tables."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array, ranges, whole_if_possible
from agecr.errors import counted, warn
from agecr.limits import MAX_RECORDS, require_within
from agecr.records.captures import TIME_TOLERANCE, Records
from agecr.records.sites import site_of_captures, site_strings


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
    if not records.aged and np.isnan(age).all():
        return {}
    if records.top_age is None:
        return {"age": whole_if_possible(age)}
    text = [None if np.isnan(a) else f"{a:.12g}" + "+" * int(a == records.top_age) for a in age]
    return {"age": text}


def to_wide(records: Records) -> pd.DataFrame:
    columns: dict[str, Any] = {"id": records.ids}
    if records.sites is None:
        marks = records.caught.astype(np.uint8)
        marks[records.lost, records.last[records.lost]] = 2
        columns["ch"] = history_strings(marks)
    else:
        columns["ch"] = site_strings(records)
        if records.lost.any():  # A 2 may be a site.
            columns["lost"] = records.lost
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
    if records.sites is not None:
        columns["site"] = site_of_captures(records)[capture]
    if records.lost.any():
        columns["lost"] = records.lost[animal] & (occasion == records.last[animal])
    parts = [pd.DataFrame(columns), records.covariates.iloc[animal]]
    if len(records.at_capture.columns):
        parts.append(records.at_capture.iloc[capture])
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)


def carcass_table(records: Records) -> pd.DataFrame:
    """A row for each entry of the carcasses, with its age on the occasion before its death."""
    if (dead := records.carcasses) is None:
        return pd.DataFrame(columns=["id", "marked", "occasion", "next_occasion"])
    following = np.array([*records.labels[1:].tolist(), None], dtype=object)
    columns = {"id": dead.ids, "marked": dead.marked, "occasion": records.labels[dead.occasion]}
    columns["next_occasion"] = pd.Series(following[dead.occasion], dtype=object)
    age = np.round(records.times[dead.occasion] - dead.birth, 9)
    unsure = dead.open_ended & (age < records.top - TIME_TOLERANCE)
    columns |= _age_column(records, np.where(unsure, np.nan, np.minimum(age, records.top)))
    if (dead.count != 1).any():
        columns["freq"] = dead.count
    covariates = dead.covariates.rename(columns=lambda x: f"{x}_" if x in columns else x)
    return pd.concat([pd.DataFrame(columns), covariates], axis=1).copy()


def to_long_with_carcasses(records: Records) -> pd.DataFrame:
    """The capture log, and below it a row for each carcass, with true in the column ``dead``."""
    log = to_long(records).rename(columns={"dead": "dead_"}).assign(dead=False)
    if (dead := records.carcasses) is None:
        return log
    require_within(dead.count.sum(), MAX_RECORDS, "rows in the capture log")
    row, copy = ranges(np.zeros_like(dead.count), dead.count)
    table = carcass_table(records).filter(["id", "occasion", "age"])
    table = pd.concat([table, dead.covariates], axis=1).iloc[row]
    numbered = (dead.count[row] > 1) | (dead.marked[row] & (records.count > 1).any())
    names = zip(dead.ids[row], copy, numbered, strict=True)
    table = table.rename(columns={"dead": "dead_"}).assign(
        id=[f"{name}#{number + 1}" if several else name for name, number, several in names],
        dead=True,
    )
    if "lost" in log:
        table["lost"] = False
    return pd.concat([log, table], ignore_index=True)
