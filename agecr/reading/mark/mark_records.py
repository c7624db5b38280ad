"""What the numbers in a MARK file mean."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from agecr.errors import AgecrError, DataError
from agecr.io.inp_syntax import MarkFile, damaged
from agecr.reading import values
from agecr.reading.draft import Study, has_sites
from agecr.reading.findings import Findings
from agecr.reading.layouts.wide import Wide, from_wide
from agecr.reading.mark.mark_groups import covariate_names, labelled_groups, split_numbers
from agecr.reading.mark.stored_format import ID, restore
from agecr.reading.occasions import locate
from agecr.records.captures import Records

_CH, _FREQ = "(history)", "(frequency)"


def from_inp(
    file: MarkFile, groups: Any, covariates: Any, layout: Wide, study: dict[str, Any]
) -> tuple[Records, Findings]:
    """Build records from a parsed file; keywords outrank what the file says of itself."""
    findings = Findings(pd.Index(file.lines), decimal=".")
    findings.take(file.remarks)
    covariates = covariate_names(covariates)
    given = {role: name for role, name in layout.roles.items() if name is not None}
    table = np.column_stack(
        [
            values.numbers(pd.Series(cells, name=f"field {i + 2}", dtype=object), findings)
            for i, cells in enumerate(file.cells.T)
        ]
    )
    if not has_sites(study.get("sites")) and "sites" not in (file.header or {}):
        findings.problem(
            np.array([re.search("[A-Za-z2-9]", each) is not None for each in file.histories]),
            "A history has marks other than 0 and 1",
            "If they are the codes of sites or states, pass sites=True. A loss on capture is a "
            "negative frequency.",
            file.histories,
        )
    findings.raise_problems()
    if file.header is None:
        if groups is None and file.group_labels:
            groups = labelled_groups(file.group_labels)
        factors, n_groups, names = split_numbers(table, file.comments, groups, covariates, findings)
        extra = dict(zip(names, table[:, n_groups:].T, strict=True))
    else:
        try:
            factors, n_groups, extra, stored = restore(file, table, groups, covariates)
        except AgecrError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise damaged(repr(error)) from error
        if study.get("occasions") is not None:
            del stored["times"]
            _relabel_visits(stored, study["occasions"])
        study = dict(study)
        if "carcasses" in stored and (more := study.pop("carcasses", None)) is not None:
            stored["carcasses"] += more if isinstance(more, list | tuple) else [more]
        if "sites" in stored and study.get("sites") is True:
            del study["sites"]
        if "sites" in stored and study.get("sites") is False:
            raise DataError("This file's histories hold the codes of sites. Leave out sites=.")
        study = stored | {name: value for name, value in study.items() if value is not None}
        given = {"age": "age" if "age" in extra else False, "birth": False, "lost": False} | given

    frequency = table[:, :n_groups]
    occupied = frequency != 0
    occupied[~occupied.any(axis=1), 0] = True
    record, column = np.nonzero(occupied)
    frame = pd.DataFrame({_CH: file.histories[record], _FREQ: frequency[record, column]})
    for name, levels in factors.items():
        frame[name] = pd.Categorical(levels, list(dict.fromkeys(levels)))[column]
    for name, cells in extra.items():
        frame[name] = cells[record]
    findings.rows = findings.rows[record]
    given = {"id": ID if ID in extra else False} | given | {"count": _FREQ}
    records = from_wide(frame, replace(layout, history=_CH, roles=given), Study.of(study), findings)
    stated = [role for role in given if layout.roles.get(role) is None]
    internal = ["history", "count", "id"] if given["id"] == ID else ["history", "count"]
    findings.roles = findings.roles.stated_by_file(stated, internal)
    return records, findings


def _relabel_visits(stored: dict[str, Any], labels: pd.Index) -> None:
    """Carry the file's visits over to the labels that the user gave its occasions."""
    if "sampled" in stored and len(labels) == len(stored["occasions"]):
        places = locate(stored["sampled"].occasions, stored["occasions"])
        stored["sampled"].occasions = labels[places].tolist()
