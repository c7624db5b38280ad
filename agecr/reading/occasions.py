"""The occasions: their labels and times."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sized
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array, whole_if_possible
from agecr.errors import DataError, listing
from agecr.io.grid import cell_text
from agecr.limits import MAX_OCCASIONS, require_within
from agecr.reading import values
from agecr.reading.findings import Findings
from agecr.records.dates import YEARS, are_years


def as_labels(occasions: Any) -> pd.Index:
    """Validate occasion labels."""
    if isinstance(occasions, str | Mapping | set | pd.DataFrame) or not isinstance(
        occasions, Iterable
    ):
        raise DataError(
            f"occasions={occasions!r} must list the labels in order, as in range(2012, 2019)."
        )
    if isinstance(occasions, Sized):
        require_within(len(occasions), MAX_OCCASIONS, "occasions")
    labels = pd.Index(list(islice(occasions, MAX_OCCASIONS + 1)), tupleize_cols=False)
    require_within(len(labels), MAX_OCCASIONS, "occasions")
    if labels.hasnans:
        raise DataError("An occasion has no label. Give every occasion one.")
    if labels.has_duplicates:
        twice = listing(labels[labels.duplicated()].unique())
        raise DataError(f"Occasion {twice} is listed twice. Give every occasion its own label.")
    if labels.dtype.kind == "f":
        labels = pd.Index(whole_if_possible(labels.to_numpy()))
    return labels.rename("occasion")


def label_key(label: Any) -> float | str:
    """Reduce a label so that 2012, 2012.0 and "2012" are one."""
    text = cell_text(label).removesuffix(" 00:00:00")
    number = values.number(text)
    return text if np.isnan(number) else number


def locate(wanted: Iterable[Any], labels: pd.Index) -> Array:
    """Find each label's position among the occasions, or -1."""
    position = {label_key(label): i for i, label in enumerate(labels)}
    return np.array([position.get(label_key(label), -1) for label in wanted], dtype=np.intp)


def occasion_times(
    labels: pd.Index, times: Any, findings: Findings, *, aged: bool, in_seasons: bool
) -> Array:
    """Take the times that were given, or else numeric labels, or else 1, 2, 3."""
    if times is None:
        result = np.array([values.number(cell_text(label)) for label in labels], dtype=float)
        if np.isnan(result).any() and in_seasons:
            return np.arange(1.0, len(labels) + 1)
        if np.isnan(result).any():
            say = findings.doubt if aged else findings.notice
            say(
                "The occasion labels are not numbers, so they are taken to be one unit of time "
                f"apart, in the order {listing(labels, most=12)}. Otherwise pass times=."
            )
            return np.arange(1.0, len(labels) + 1)
    else:
        times = _by_label(times, labels)
        try:
            result = np.array(list(islice(times, MAX_OCCASIONS + 1)), dtype=float)
        except (TypeError, ValueError) as error:
            raise DataError("times= must list numbers, in the units of the ages.") from error
        if result.shape != (len(labels),):
            raise DataError(f"times= needs a number for each of the {len(labels)} occasions.")
    if not (np.abs(result) < 1e15).all() or (np.diff(result) <= 0).any():
        raise DataError(
            f"The times of the occasions must be finite and increase, but they are "
            f"{listing((f'{time:g}' for time in result), most=12)}. Put the occasions in order."
        )
    if times is None:
        _question_gaps(labels, result, findings)
    return result


def _by_label(times: Any, labels: pd.Index) -> Any:
    """Put times that are labelled with their occasions in the order of those."""
    if isinstance(times, set | pd.DataFrame):
        raise DataError("times= must list numbers in order, or map each occasion to its time.")
    if isinstance(times, Mapping):
        times = pd.Series(times, dtype=object).rename_axis("occasion")
    if not isinstance(times, pd.Series):
        return times
    if times.index.name is None and times.index.equals(pd.RangeIndex(len(labels))):
        return times
    if ((place := locate(labels, times.index)) < 0).any():
        raise DataError(
            f"times= has no time for occasion {listing(labels[place < 0])}. Label it with the "
            "occasions, or pass a list."
        )
    return times.iloc[place]


def _question_gaps(labels: pd.Index, times: Array, findings: Findings) -> None:
    gaps = np.diff(times)
    if are_years(times) and gaps.max(initial=0) > 500:
        stray = labels[(times < YEARS[0]) | (times > YEARS[1])]
        raise DataError(
            f"Occasion {listing(stray)} is far from the other years. Correct it, or pass times=."
        )
    if are_years(times) and len(gaps) > 1 and gaps.max() > 20 * np.median(gaps):
        i = int(gaps.argmax())
        findings.doubt(f"Occasions jump from {labels[i]} to {labels[i + 1]}. Is one mistyped?")
