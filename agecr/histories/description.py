"""How the input was understood, in words."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.display import Summary
from agecr.errors import counted, listing
from agecr.histories.sources import Sources
from agecr.io.grid import Table
from agecr.reading.findings import Findings
from agecr.reading.roles.record import Roles
from agecr.records.captures import Records
from agecr.records.carcasses import deaths_by_occasion
from agecr.records.sites import observed_moves, site_of_captures

_MOST_ROWS, _MOST_SITES = 30, 12


class KeptLog(NamedTuple):
    """Tables with a row for each capture, and how to read them."""

    tables: list[Table]
    decimal: str | None
    keywords: dict[str, Any]


@dataclass(frozen=True)
class Origin:
    """Where histories came from, and what was done to them on the way.

    `rows` are the labels that the user's own table has for the histories. A log whose visits were
    `merged` unasked is kept, for as long as the histories are just what was read from it.
    Where the occasions are known to be visits, `clock` is the time of each one's season.
    """

    source: str
    roles: Roles = field(default_factory=Roles)
    doubts: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    paths: tuple[Path, ...] = ()
    rows: pd.Index | None = None
    merged: KeptLog | None = None
    clock: Array | None = None

    @classmethod
    def of(cls, layout: str, findings: Findings, rows: pd.Index | None = None) -> Origin:
        return cls(layout, findings.roles, *findings.close(), rows=rows, clock=findings.clock)

    def read_from(self, sources: Sources) -> Origin:
        names = listing(path.name for path in sources.paths)
        paths = tuple(path.resolve() for path in (*sources.paths, *sources.others))
        return replace(self, source=f"{names}, {self.source}", paths=paths)

    def simulated(self, clock: Array | None) -> Origin:
        return replace(self, source="simulated data", clock=clock)

    def adding(self, notice: str) -> Origin:
        return replace(self, notices=(*self.notices, notice), merged=None)


def describe(records: Records, origin: Origin) -> Summary:
    count, labels, roles = records.count, records.labels, origin.roles
    captures = count[records.captures.animal]
    ages = f"{count[~np.isnan(records.exact_birth)].sum():,} aged exactly"
    if records.top_age is not None:
        ages += f", {count[records.open_ended].sum():,} aged {records.top_age:g}+"
    ages += f", {count[np.isnan(records.birth)].sum():,} unaged; min_age {records.min_age:g}"
    young, lost = captures[records.underage].sum(), count[records.lost].sum()
    outside = captures[records.left_out].sum() - young
    facts = {
        "Source": origin.source,
        "Columns": ", ".join(f"{part} = {roles.written(part)}" for part in roles.chosen),
        "Occasions": f"{labels[0]} to {labels[-1]}",
        "Not sampled": listing(labels[~records.sampled], most=12),
        "Sampled": _visits(records),
        "Ages": ages,
        "Too young": f"{counted(young, 'capture')}, left out of n and N" if young else "",
        "Outside sampling": f"{counted(outside, 'capture')}, left out of n and N"
        if outside
        else "",
        "Losses": f"{counted(lost, 'animal')} not released" if lost else "",
        "Carcasses": _carcasses(records),
        "Sites": _sites(records),
        "Animal covariates": listing(records.covariates, most=20),
        "Occasion covariates": listing(records.occasion_covariates, most=20),
        "Varying covariates": listing(records.varying, most=20),
        "Known only at capture": listing(records.at_capture, most=20),
    }
    title = (
        f"Histories: {counted(count.sum(), 'animal')}, {counted(captures.sum(), 'capture')}, "
        f"{counted(len(labels), 'occasion')}"
    )
    facts = {name: fact for name, fact in facts.items() if fact}
    return Summary(title, facts, _tables(records), origin.doubts + origin.notices)


def _carcasses(records: Records) -> str:
    if (dead := records.carcasses) is None:
        return ""
    marked, aged = dead.count[dead.marked].sum(), dead.count[~np.isnan(dead.birth)].sum()
    total = dead.count.sum()
    return f"{total:,}: {marked:,} marked and {total - marked:,} unmarked; {aged:,} aged"


def _sites(records: Records) -> str:
    if records.sites is None:
        return ""
    unknown = records.count[records.captures.animal][site_of_captures(records).codes < 0].sum()
    moves = observed_moves(records)
    text = (
        f"{listing(records.sites.labels, most=12)}; {moves.sum() - moves.trace():,} of "
        f"{counted(moves.sum(), 'recapture')} at another site"
    )
    return text + (f"; {counted(unknown, 'capture')} at an unknown site" if unknown else "")


def _tables(records: Records) -> dict[str, pd.DataFrame]:
    """The deaths in each interval and the moves between sites, where they fit on a screen."""
    tables = {}
    if deaths := deaths_by_occasion(records):
        table = pd.DataFrame(deaths, index=records.labels).astype(np.int64)
        table = table[table.any(axis=1)]
        if len(table) <= _MOST_ROWS:
            tables["Carcasses, by the last occasion before the death"] = table
    if (sites := records.sites) is not None and len(sites.labels) <= _MOST_SITES:
        names = [f"to {label}" for label in sites.labels]
        moves = pd.DataFrame(observed_moves(records), sites.labels.rename("from"), names)
        tables["Moves from one capture to the next"] = moves
    return tables


def _visits(records: Records) -> str:
    """Say when each level was sampled, or else which sampled occasions caught nothing."""
    visits, labels = records.visits, records.labels
    if visits is None:
        return ""
    if visits.levels is None:
        empty = listing(labels[records.sampled & (records.tally(*records.captures) == 0)], most=12)
        return listing(labels[records.sampled], most=12) + (
            f"; no catch on {empty}" if empty else ""
        )
    rows = np.unique(records.sampling_group)
    when = [
        "every occasion" if on.all() else listing(labels[on], most=8)
        for on in visits.table[rows[:6]]
    ]
    each = [f"{visits.levels[i]} on {text}" for i, text in zip(rows, when, strict=False)]
    if len(rows) > len(each):
        each.append(f"and {len(rows) - len(each):,} more")
    return f"by {visits.by}: " + "; ".join(each)
