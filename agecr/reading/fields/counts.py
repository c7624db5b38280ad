"""Frequencies: the number of animals that each row stands for."""

from __future__ import annotations

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.limits import MAX_ANIMALS, require_within
from agecr.reading import values
from agecr.reading.findings import Findings


def read_counts(column: pd.Series | None, findings: Findings) -> Array:
    if column is None:
        return np.ones(len(findings.rows), dtype=np.int64)
    known = len(findings.problems)
    count = values.numbers(column, findings)
    huge = np.abs(count) > MAX_ANIMALS
    if len(findings.problems) == known:
        whole = count == np.round(count)
        findings.problem(~whole, "A frequency (count) is not a whole number", "Correct it.", column)
    findings.problem(
        huge, f"A frequency is past the limit of {MAX_ANIMALS:,}", "Correct it.", column
    )
    count = np.where(huge | np.isnan(count), 1, count).astype(np.int64)
    require_within(np.abs(count).sum(), MAX_ANIMALS, "animals")
    return count
