"""The order of occasions that were not listed. Where it has to be guessed, the user is told."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array, natural_order
from agecr.errors import DataError, listing
from agecr.reading.findings import Findings
from agecr.records.dates import YEARS, are_years

_NUMBER = re.compile(r"[0-9]{1,15}")
_WEEKS = 53


def in_order(found: Sequence[Any], findings: Findings) -> list[Any]:
    """Sort the labels of a log, which are given in order of appearance."""
    labels = natural_order(set(found))
    if not isinstance(labels[0], str):
        return labels
    if len({_NUMBER.sub("", label) for label in labels}) > 1 or (
        len({len(_NUMBER.findall(label)) for label in labels}) > 1
    ):
        raise DataError(
            f"The order of the occasions {listing(map(repr, labels), most=12)} cannot be told "
            "from their names. List them in order in occasions=."
        )
    numbers = np.array([_NUMBER.findall(label) for label in labels], dtype=np.int64)
    if numbers.size == 0:
        return labels
    years = ((numbers >= YEARS[0]) & (numbers <= YEARS[1])).all(axis=0)
    keys = np.column_stack([numbers[:, years], numbers[:, ~years]])
    order = np.lexsort(keys.T[::-1])
    ordered = [labels[i] for i in order]
    # Two numbers that are not years, as in "Q1 20", leave it open which counts for more.
    other = np.lexsort(np.column_stack([numbers[:, years], numbers[:, ~years][:, ::-1]]).T[::-1])
    if (other != order).any():
        findings.doubt(
            f"The occasions were put in the order {listing(ordered, most=12)}, which their names "
            "leave open. List them in order in occasions=."
        )
    return ordered


def question_wrapping(labels: pd.Index, animal: Array, occasion: Array, findings: Findings) -> None:
    """Doubt months or weeks, if each animal's rows run on past the highest to the lowest."""
    numbers = [_NUMBER.findall(str(label)) for label in labels]
    if any(len(each) != 1 or int(each[0]) > _WEEKS for each in numbers):
        return
    order = np.argsort(animal[:20_000], kind="stable")
    same = animal[order][1:] == animal[order][:-1]
    before, after = occasion[order][:-1][same], occasion[order][1:][same]
    falls, rises = after < before, after > before
    if min(falls.sum(), rises.sum()) < 4:
        return
    for start in range(after[falls].max() + 1, before[falls].min() + 1):
        if not (rises & (before < start) & (after >= start)).any():
            findings.doubt(
                f"The occasions were put in the order {listing(labels, most=12)}, but the rows run "
                f"from {labels[start]} round to {labels[start - 1]}. If the study does too, list "
                "them in order in occasions= and give times=."
            )
            return


def wraps(headers: list[Any], numbers: Array) -> bool:
    """Tell quarters, months or weeks that run to the end of one year and on into the next."""
    quarters = all(str(name).lower().startswith("q") for name in headers)
    falls_once = (np.diff(numbers) < 0).sum() == 1 and numbers[-1] < numbers[0]
    return bool(falls_once and numbers.max() in ((4,) if quarters else (12, 52, _WEEKS)))


def column_order(headers: list[Any], numbers: Array, findings: Findings) -> Array:
    """The order of numbered occasion columns."""
    order = np.argsort(numbers, kind="stable")
    if (np.diff(numbers) >= 0).all():
        return order
    names = listing(map(repr, headers), most=12)
    if not are_years(numbers) and (wraps(headers, numbers) or np.ptp(numbers) != len(numbers) - 1):
        raise DataError(
            f"Columns {names} are out of order. Write years in full, or list the columns in "
            "order of time in history= and their labels in occasions=."
        )
    alphabetical = len(numbers) > 9 and list(map(str, headers)) == sorted(map(str, headers))
    say = findings.notice if alphabetical or are_years(numbers) else findings.doubt
    say(
        f"Columns {names} were put in the order of their numbers. For another order, list their "
        "names in occasions=."
    )
    return order
