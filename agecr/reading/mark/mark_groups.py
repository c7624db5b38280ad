"""Which of the numbers in a MARK record are frequencies of groups, and which are covariates."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Set
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, counted
from agecr.reading.findings import Findings
from agecr.reading.values import as_list

# For each covariate that the groups make, its level in each group.
Factors = dict[str, list[Any]]


def _ordered(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, Set | Mapping | pd.DataFrame)


def factors_of(groups: Any) -> Factors:
    """Read ``groups=`` as names, or as a table with a row for each group. A number names none."""
    if groups is None or isinstance(groups, Integral):
        return {}
    named = groups if isinstance(groups, Mapping | pd.DataFrame) else {"group": groups}
    factors = {str(name): as_list(levels) for name, levels in named.items() if _ordered(levels)}
    if len(factors) < len(named.keys()) or len({len(levels) for levels in factors.values()}) != 1:
        raise DataError(
            "groups= takes the number of groups, their names in order, or a level for each group "
            "under each covariate, as in "
            "{'sex': ['M', 'M', 'F', 'F'], 'site': ['a', 'b', 'a', 'b']}."
        )
    table = pd.DataFrame(factors, dtype=object)
    if table.astype(str).duplicated().any() or table.isna().any(axis=None):
        raise DataError("groups= repeats a name, or lacks one. Give each group its own.")
    return factors


def labelled_groups(labels: dict[int, str]) -> list[str]:
    """The names of the groups in order, from a file's ``glabel`` statements."""
    names = [labels.get(i + 1, "") for i in range(len(labels))]
    if not all(names) or len(set(names)) < len(names):
        raise DataError(
            "The glabel statements do not give a different name to each group from 1 up. Correct "
            "them, or name the groups with groups=."
        )
    return names


def covariate_names(covariates: Any) -> list[Any] | None:
    if covariates is not None and not _ordered(covariates):
        raise DataError("covariates= lists the names of a MARK file's covariates, in order.")
    return None if covariates is None else as_list(covariates)


def split_numbers(
    table: Array, comments: list[str], groups: Any, names: list[Any] | None, findings: Findings
) -> tuple[Factors, int, list[Any]]:
    """The covariates that the groups make, the number of groups, and the other names."""
    width, factors = table.shape[1], factors_of(groups)
    if factors:
        n_groups = len(next(iter(factors.values())))
    elif groups is not None:
        n_groups = int(groups)
    else:
        n_groups = width - len(names) if names is not None else _guess_groups(table, comments)
    unnamed = []
    if not factors and n_groups > 1:
        unnamed.append("groups=")
    if names is None and width > n_groups:
        unnamed.append("covariates=")
    if names is None:
        names = [f"cov{i + 1}" for i in range(width - max(n_groups, 0))]
        if groups is not None and names and n_groups > 0 and (table[:, n_groups] % 1 == 0).all():
            findings.doubt(
                f"groups= gives {counted(n_groups, 'group')}, so the next whole number was read as "
                "a covariate. If it is a frequency, its animals are left out: list every group. "
                "Otherwise name it in covariates=."
            )
    if n_groups < 1 or n_groups + len(names) != width:
        raise DataError(
            f"Each record has {counted(width, 'number')} after its history, but groups= and "
            f"covariates= ask for {counted(max(n_groups, 1), 'group')} and "
            f"{counted(len(names), 'covariate')}. Make them agree."
        )
    if not factors and n_groups > 1:
        factors = {"group": [str(i + 1) for i in range(n_groups)]}
    if len({*factors, *names}) < len(factors) + len(names):
        raise DataError("groups= or covariates= repeats a name. Give each its own.")
    remedy = f"; name them with {' and '.join(unnamed)}" if unnamed else ""
    findings.notice(
        f"Read frequencies for {counted(n_groups, 'group')}, and "
        f"{counted(len(names), 'covariate')}{remedy}."
    )
    return factors, n_groups, names


def _guess_groups(table: Array, comments: list[str]) -> int:
    """Count the frequency columns, where the file leaves no doubt."""
    whole = (table == np.round(table)).all(axis=0)
    n_groups = len(whole) if whole.all() else int(whole.argmin())
    stated = re.search(r"\bgroups\s*=\s*([0-9]{1,4})\b", " ".join(comments[:20]), re.IGNORECASE)
    if stated and 0 < int(stated[1]) <= n_groups:
        return int(stated[1])
    if n_groups <= 1 or ((table[:, :n_groups] != 0).sum(axis=1) <= 1).all():
        return max(n_groups, 1)
    raise DataError(
        f"The {n_groups} whole numbers after each history could be frequencies of groups, or "
        "covariates. Say which, as in groups=['male', 'female'] or covariates=['age']."
    )
