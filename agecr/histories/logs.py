"""Reading a log, and reading it again visit by visit if its dates were merged unasked."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from typing import Any

from agecr.histories.description import KeptLog, Origin
from agecr.reading.findings import Findings
from agecr.reading.layouts import choice
from agecr.reading.timing.seasons import MERGED
from agecr.records.captures import Records

# These say what the occasions are, or are given occasion by occasion.
_OF_OCCASIONS = "period season_start breaks primary occasions times sampled occasion_covariates"


def read_log(log: KeptLog) -> tuple[Records, Origin]:
    findings = Findings.on(log.tables, log.decimal)
    records = choice.read_long(log.tables, dict(log.keywords), findings)
    origin = Origin.of("a row per capture", findings)
    unasked = all(log.keywords.get(name) is None for name in _OF_OCCASIONS.split())
    if unasked and any(notice.startswith(MERGED) for notice in origin.notices):
        origin = replace(origin, merged=deepcopy(log))
    return records, origin


def read_by_visit(origin: Origin, primary: Any) -> tuple[Records, Origin]:
    log = origin.merged
    assert log is not None
    records, again = read_log(log._replace(keywords=log.keywords | {"primary": primary}))
    return records, replace(again, source=origin.source, paths=origin.paths)
