"""What the columns of a MARK file mean: records from one, and records to one."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import AgecrError, DataError, counted, listing, warn
from agecr.histories import values
from agecr.histories.assemble import Study
from agecr.histories.export import first_ages, history_strings
from agecr.histories.records import Records
from agecr.histories.report import Report
from agecr.histories.wide import from_wide
from agecr.io.mark import MarkFile, damaged, format_mark, unquote

_CH, _FREQ, _ID = "(history)", "(frequency)", "(id)"


def from_inp(
    file: MarkFile, groups: Any, covariates: Any, given: dict[str, Any], study: dict[str, Any]
) -> tuple[Records, Report]:
    """Build records from a parsed file; keywords outrank what the file says of itself."""
    report = Report(pd.Index(file.lines), decimal=".")
    table = np.column_stack(
        [
            values.numbers(pd.Series(cells, name=f"field {i + 2}", dtype=object), report)
            for i, cells in enumerate(file.cells.T)
        ]
    )
    report.problem(
        np.array([re.search("[A-Za-z2-9]", history) is not None for history in file.histories]),
        "A history has marks other than 0 and 1",
        "Multistate files are not supported; a loss on capture is a negative frequency.",
        file.histories,
    )
    report.raise_problems()
    if file.header is None:
        group, levels, names = _layout(table, file.comments, groups, covariates, report)
        extra = dict(zip(names, table[:, len(levels) :].T, strict=True))
        if study.get("occasions") is None or len(study["occasions"]) != len(file.histories[0]):
            _refuse_live_dead(file.histories, np.abs(table[:, : len(levels)]).sum(axis=1))
    else:
        try:
            group, levels, extra, stored = _restore(file, table, groups, covariates)
        except AgecrError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise damaged(repr(error)) from error
        if study.get("occasions") is not None:
            del stored["times"]
        study = stored | {name: value for name, value in study.items() if value is not None}
        given = {"age": "age" if "age" in extra else False, "birth": False, "lost": False} | given

    frequency = table[:, : len(levels)]
    occupied = frequency != 0
    occupied[~occupied.any(axis=1), 0] = True
    record, column = np.nonzero(occupied)
    frame = pd.DataFrame({_CH: file.histories[record], _FREQ: frequency[record, column]})
    if group is not None:
        frame[group] = pd.Categorical.from_codes(column, levels)
    for name, cells in extra.items():
        frame[name] = cells[record]
    report.rows = report.rows[record]
    given = {"id": _ID if _ID in extra else False} | given | {"count": _FREQ}
    records = from_wide(frame, _CH, given, Study.of(study), report)
    report.roles = {role: name for role, name in report.roles.items() if "'(" not in name}
    return records, report


def _layout(
    table: Array, comments: list[str], groups: Any, covariates: Any, report: Report
) -> tuple[str | None, list[Any], list[str]]:
    """Split the numbers into frequencies and covariates: give the group's name, levels, names."""
    width, name = table.shape[1], "group"
    if isinstance(groups, Mapping) and len(groups) == 1:
        ((name, groups),) = groups.items()
    names = [covariates] if isinstance(covariates, str) else covariates
    named = groups is not None and not isinstance(groups, int)
    if groups is None:
        groups = width - len(names) if names is not None else _guess_groups(table, comments)
    if isinstance(groups, int):
        groups = range(1, min(groups, width + 1) + 1)
    levels = [groups] if isinstance(groups, str) else list(groups)
    if names is None:
        names = [f"cov{i + 1}" for i in range(width - len(levels))]
    if not levels or len(levels) + len(names) != width:
        raise DataError(
            f"Each record has {counted(width, 'number')} after its history, but groups= and "
            f"covariates= ask for {counted(max(len(levels), 1), 'group')} and "
            f"{counted(len(names), 'covariate')}. Make them agree."
        )
    if len(set(levels)) < len(levels) or len({name, *names}) <= len(names):
        raise DataError("groups= or covariates= repeats a name. Give each its own.")
    report.notices.append(
        f"Read frequencies for {counted(len(levels), 'group')}, and "
        f"{counted(len(names), 'covariate')}; groups= and covariates= name them."
    )
    if not named:
        levels = [str(level) for level in levels]
    return (name if named or len(levels) > 1 else None), levels, list(names)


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


def _refuse_live_dead(histories: Array, animals: Array) -> None:
    """Recognise LDLD pairs: every history starts on an L, and nothing follows a D."""
    paired = all(re.fullmatch("(00)*(10([01]0)*([01]1(00)*)?|11(00)*)", h) for h in histories)
    dead = any("1" in history[1::2] for history in histories)
    if paired and dead and len(histories[0]) >= 4 and animals.sum() >= 10:
        raise DataError(
            "This looks like a live-dead (LDLD) file, which is not supported: no animal is first "
            "seen on an even position, or seen again after one. If every position is a live "
            "occasion, list them all in occasions=."
        )


def _restore(
    file: MarkFile, table: Array, groups: Any, covariates: Any
) -> tuple[str | None, list[Any], dict[str, Any], dict[str, Any]]:
    """Undo `to_inp`: give the group's name and levels, the other columns, and study keywords."""
    header = file.header or {}
    group, levels = header["group"], header["groups"]
    study = {key: header[key] for key in ("occasions", "times", "min_age", "top_age")}
    study["occasions"] = pd.Index(study["occasions"], tupleize_cols=False).unique()
    study["occasion_covariates"] = {
        each["name"]: _decode(np.array(each["values"], dtype=float), each)
        for each in header["occasion_covariates"]
    }
    k, varying = len(study["occasions"]), header["varying"]
    names = [each["name"] for each in header["covariates"]]
    width = len(levels) + len(names) + k * len(varying)
    ids = [unquote(comment[4:]) for comment in file.comments if comment.startswith(" id ")]
    if width != table.shape[1] or len(ids) != len(table) or not levels:
        raise damaged("it does not describe these records, or a record has no id comment")
    if isinstance(groups, Mapping) and len(groups) == 1:
        ((group, groups),) = groups.items()
    if groups is not None and not isinstance(groups, int):
        group, levels = group or "group", list(groups)
    names = names if covariates is None else list(covariates)
    if len(levels) != len(header["groups"]) or len(names) != len(header["covariates"]):
        raise DataError("This file names its own groups and covariates. Leave out both keywords.")
    pd.Categorical([], categories=levels)  # Refuses levels that are missing or repeated.

    _, own, *blocks = np.split(
        table, len(levels) + np.cumsum([0, len(names)] + [k] * len(varying)), 1
    )
    columns = zip(names, own.T, header["covariates"], strict=True)
    extra = {_ID: pd.Series(ids).array} | {str(n): _decode(c, each) for n, c, each in columns}
    study["varying_covariates"] = {
        each["name"]: np.asarray(_decode(block.ravel(), each)).reshape(block.shape)
        for each, block in zip(varying, blocks, strict=False)
    }
    return None if group is None else str(group), levels, extra, study


def _encode(name: str, cells: Any) -> tuple[Array, dict[str, Any]]:
    """Give a column as numbers, which are all that MARK takes, and the key to read them by."""
    column = pd.Series(cells)
    if column.dtype.kind in "bif":
        return column.to_numpy(dtype=float), {"name": name, "boolean": column.dtype.kind == "b"}
    labels = pd.Categorical(column)
    codes = np.where(labels.codes < 0, np.nan, labels.codes)
    return codes, {"name": name, "levels": _plain(labels.categories)}


def _decode(numbers: Array, key: dict[str, Any]) -> Any:
    if "levels" in key:
        if not (np.isin(numbers, range(len(key["levels"]))) | np.isnan(numbers)).all():
            raise damaged(f"a code of {key['name']!r} has no label")
        return pd.Categorical.from_codes(np.nan_to_num(numbers, nan=-1).astype(int), key["levels"])
    return numbers != 0 if key["boolean"] else numbers


def _plain(labels: pd.Index) -> list[Any]:
    return [each if isinstance(each, str | int | float) else str(each) for each in labels.tolist()]


def to_inp(records: Records, group: str | None) -> str:
    """Write records as MARK input, with what MARK has no place for in comments."""
    covariates = dict(records.covariates.items())
    if group is None and "group" in covariates and not covariates["group"].hasnans:
        group = "group"
    if group is not None and (group not in covariates or covariates[group].hasnans):
        raise DataError(f"group={group!r} must name an animal covariate with no missing values.")
    if len(records.at_capture.columns):
        warn(
            f"A MARK file cannot hold values known only at capture ({listing(records.at_capture)})."
            " to_long() keeps them."
        )
    membership = pd.Categorical(covariates.pop(group) if group else np.ones(len(records), int))
    frequency = np.zeros((len(records), len(membership.categories)))
    frequency[np.arange(len(records)), membership.codes] = records.count * (1 - 2 * records.lost)
    if not np.isnan(records.birth).all():
        covariates = {"age": first_ages(records)} | covariates
    own = [_encode(*item) for item in covariates.items()]
    varying = [_encode(name, grid.ravel()) for name, grid in records.varying.items()]
    by_occasion = [_encode(*item) for item in records.occasion_covariates.items()]
    header = {
        "occasions": _plain(records.labels),
        "times": records.times.tolist(),
        "min_age": records.min_age,
        "top_age": records.top_age if "age" in covariates else None,
        "group": group,
        "groups": _plain(membership.categories),
        "covariates": [key for _, key in own],
        "varying": [key for _, key in varying],
        "occasion_covariates": [key | {"values": cells.tolist()} for cells, key in by_occasion],
    }
    blocks = [frequency, *(cells.reshape(len(records), -1) for cells, _ in own + varying)]
    rows = (
        [history, *("." if x != x else repr(x).removesuffix(".0") for x in numbers.tolist())]
        for history, numbers in zip(history_strings(records.caught), np.hstack(blocks), strict=True)
    )
    return format_mark(header, records.ids.tolist(), rows)
