"""Tables and keywords to records, in the layout that was named or that the columns show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from agecr.errors import DataError
from agecr.io.grid import Table
from agecr.reading.draft import FOR_LOGS, Study, has_sites
from agecr.reading.fields.varying import columns_named
from agecr.reading.findings import Findings
from agecr.reading.layouts import long, wide
from agecr.reading.names import alike
from agecr.reading.parts.catalogue import PARTS, conventional, rarer
from agecr.reading.roles.choose import tidied
from agecr.reading.roles.headers import capture_columns
from agecr.reading.timing.calendar import Calendar
from agecr.reading.timing.combined import visit_columns
from agecr.records.captures import Records


def _take(keywords: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: keywords.pop(name, None) for name in names}


def _animals(given: Any) -> Table | None:
    if given is not None and not isinstance(given, Table | pd.DataFrame):
        raise DataError("animals= takes a DataFrame with a row for each animal; in read(), a file.")
    return Table(given) if isinstance(given, pd.DataFrame) else given


def wide_layout(keywords: dict[str, Any]) -> wide.Wide:
    """Take the keywords of a wide table out of `keywords`."""
    animals = _animals(keywords.pop("animals", None))
    options = _take(keywords, "history", "where", "dayfirst", "dead")
    return wide.Wide(_take(keywords, *wide.ROLES), animals=animals, **options)


def read_wide(table: Table, keywords: dict[str, Any], findings: Findings, **source: Any) -> Records:
    layout = replace(wide_layout(keywords), **source)
    return wide.from_wide(table.frame, layout, Study.of(keywords), findings)


def read_long(tables: Sequence[Table], keywords: dict[str, Any], findings: Findings) -> Records:
    keywords.pop("history", None)
    if keywords.get("live_dead"):
        raise DataError("live_dead= is for history strings. In a log, mark carcasses with dead=.")
    if (
        has_sites(sites := keywords.get("sites")) and not isinstance(sites, str | int | np.integer)
    ) or sites is True:
        raise DataError("In a log, sites= names the column of sites, as in sites='area'.")
    log = long.Log(
        _take(keywords, *long.ROLES),
        Calendar(**_take(keywords, "season_start", "breaks", "dayfirst", "period")),
        animals=_animals(keywords.pop("animals", None)),
        **_take(keywords, "where", "settle", "no_tag", "skip_undated", "untagged", "join_tags"),
    )
    return long.from_long(tables, log, Study.of(keywords), findings)


def is_log(tables: Sequence[Table], keywords: dict[str, Any]) -> bool:
    """Tell whether each row is a capture."""
    occasion = keywords.get("occasion")
    wide = keywords.get("history", False) is not False
    if wide and occasion is not None and occasion is not False:
        raise DataError("history= is for a row per animal and occasion= for a log. Pass one.")
    log = not wide and occasion is not False
    log = log and (occasion is not None or _looks_like_log(tables[0].frame, keywords))
    if len(tables) > 1 and not log:
        raise DataError(
            "Only logs, with a row for each capture, can be read together. Name their columns with "
            "id= and occasion=; a table with a row for each animal goes in animals=."
        )
    return log


def _looks_like_log(frame: pd.DataFrame, keywords: dict[str, Any]) -> bool:
    if any(name in keywords for name in ("season_start", "breaks", "period")):
        return True
    sites = keywords.get("sites")
    coded = has_sites(sites) and not isinstance(sites, str)
    frame = tidied(frame, Findings(frame.index))
    histories = [] if "history" in keywords else conventional(frame.columns, "history")
    if any(coded or PARTS["history"].possible(frame[name]) for name in histories):
        return False
    primary = keywords.get("primary")
    if isinstance(primary, str) and alike(primary, frame.columns) and visit_columns(list(frame)):
        return True
    when = conventional(frame.columns, "occasion")
    asked = (set(FOR_LOGS) - {"dead"}) & set(keywords)
    if not when and not rarer(frame.columns, "occasion") and not asked:
        return False
    spared = columns_named(keywords.get("varying_covariates"))
    numbered = capture_columns(
        frame, [x for x in frame if x not in spared], endings=not when, coded=coded
    )
    if numbered and when and not {*FOR_LOGS, "dayfirst"} & set(keywords):
        raise DataError(
            f"The captures could be in columns {numbered[0]!r} to {numbered[-1]!r}, or each row "
            f"could be a capture on its {when[0]!r}. Pass history= or occasion= to say which."
        )
    return bool(when) or not numbered
