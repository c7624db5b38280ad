"""Histories whose marks are the codes of sites, such as ``A0B0`` or ``1020``."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array, natural_order
from agecr.errors import DataError, listing
from agecr.io.grid import cell_text
from agecr.limits import require_shape
from agecr.reading import values
from agecr.reading.fields import capture_codes
from agecr.reading.fields.sites import NO_SITE, question_unknown, site_labels, unknown_codes
from agecr.reading.findings import Findings
from agecr.records.captures import SITE_UNKNOWN
from agecr.records.sites import UNKNOWN_CODE


def from_strings(
    column: pd.Series, width: int | None, findings: Findings
) -> tuple[Array, list[str]]:
    """Each mark's place among the distinct codes, and those codes, of which the first is "0"."""
    found = sorted(set(re.findall(r"[^\W_0]|\?", "".join(values.distinct(column)[1]))))
    return capture_codes.from_strings(column, width, findings, found), ["0", *found]


def from_columns(frame: pd.DataFrame, findings: Findings) -> tuple[Array, list[str]]:
    """The same for a column on each occasion, where a code may be a word."""
    require_shape(*frame.shape)
    known, marks = {"0": 0, "": -1}, np.empty(frame.shape, dtype=np.int32)
    for i in range(frame.shape[1]):
        codes, texts = values.distinct(frame.iloc[:, i])
        texts = list(map(_code, texts))
        marks[:, i] = np.array([known.setdefault(x, len(known) - 1) for x in texts])[codes]
    if (blank := marks < 0).any() and not (marks == 0).any():
        findings.doubt("The capture columns have no zeros, so blank cells were read as not caught.")
    else:
        findings.problem(
            np.asarray((blank & (marks > 0).any(axis=0)).any(axis=1)),
            "A capture mark is missing",
            f"Write 0 for not caught, or {UNKNOWN_CODE} for a capture at an unknown site.",
        )
    return np.maximum(marks, 0), [code for code in known if code]


def _code(text: str) -> str:
    """A cell as a code: "" if it is missing, and a whole number without a spreadsheet's format."""
    text = unicodedata.normalize("NFKC", text)
    if text != UNKNOWN_CODE and text.lower() in NO_SITE - values.UNKNOWN:
        return ""
    formatted = re.fullmatch(r"\d+([.,]0{1,2}|(\.\d+)?[eE]\+\d\d)", text)
    return cell_text(float(text.replace(",", "."))) if formatted else text


def site_events(
    marks: Array, codes: list[str], sites: Any, site_unknown: Any, findings: Findings
) -> tuple[Array, pd.Index]:
    """The events for marks that index `codes`, and the labels of the sites."""
    findings.raise_problems()
    unknown = unknown_codes(site_unknown) | {UNKNOWN_CODE}
    used = np.bincount(marks.ravel(), minlength=len(codes)) > 0
    present = [code for code, seen in zip(codes[1:], used[1:], strict=True) if seen]
    if sites is True:
        unknown |= {code for code in present if code.lower() in values.UNKNOWN}
        names = {code: code for code in natural_order(set(present) - unknown)}
        if site_unknown is None:
            question_unknown(list(names), findings)
    else:
        names = _listed(sites)
    if foreign := [code for code in present if code not in names and code not in unknown]:
        findings.problem(
            np.asarray(np.isin(marks, list(map(codes.index, foreign))).any(axis=1)),
            f"A history has the code {listing(map(repr, foreign))}, which is not in sites=",
            f"Add it, or if it means that the site is unknown, pass site_unknown={foreign[0]!r}.",
        )
        findings.raise_problems()
    if absent := [code for code in names if code not in present]:
        findings.notice(f"No history has the code {listing(map(repr, absent))} of sites=.")
    labels = site_labels(list(dict.fromkeys(names.values())), findings)
    number = {code: labels.tolist().index(name) + 1 for code, name in names.items()}
    events = [0, *(SITE_UNKNOWN if code in unknown else number.get(code, 0) for code in codes[1:])]
    return np.array(events, dtype=np.uint8)[marks], labels


def _listed(sites: Any) -> dict[str, str]:
    """The label of each code. Several codes may share one."""
    if isinstance(sites, str | Set | pd.DataFrame) or not isinstance(sites, Iterable):
        raise DataError(
            f"sites={sites!r} does not fit a table with a row for each animal. Pass sites=True if "
            "the histories hold the codes of sites, or list them, as in sites=['A', 'B']."
        )
    pairs = sites.items() if isinstance(sites, Mapping) else ((x, x) for x in values.as_list(sites))
    names = {cell_text(code): cell_text(name) for code, name in pairs}
    if "0" in names:
        raise DataError("In a history, 0 means not caught. Leave it out of sites=.")
    return names
