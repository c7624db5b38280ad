"""The site of each capture, and the occasions on which each site was visited."""

from __future__ import annotations

import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array, natural_order
from agecr.errors import DataError, counted, listing
from agecr.io.grid import cell_text, holds_labels
from agecr.reading import values
from agecr.reading.draft import Draft
from agecr.reading.findings import Findings
from agecr.reading.occasions import locate
from agecr.reading.parts.catalogue import conventional
from agecr.reading.timing.visits import grouped_visits
from agecr.records.births import earliest
from agecr.records.captures import SITE_UNKNOWN, Records, Sites

MAX_SITES = SITE_UNKNOWN - 1
NO_SITE = values.NO_NUMBER - {"u", "nd", "none"}  # Those three may be places or states.
_ENOUGH = 20  # Animals, for a site that has only one to look like a slip.


def unknown_codes(site_unknown: Any) -> frozenset[str]:
    """The codes that the user gave for a capture at an unknown site."""
    given = [] if site_unknown is None else values.as_list(site_unknown)
    return frozenset(map(cell_text, given))


def site_labels(labels: list[str], findings: Findings) -> pd.Index:
    """Validate the labels of the sites, and doubt those that may not be sites of their own."""
    if not labels:
        raise DataError("No capture has a known site. Check sites=, or leave it out.")
    if len(labels) > MAX_SITES:
        raise DataError(
            f"sites= gives {len(labels):,} sites, such as {listing(map(repr, labels), 3, most=3)}, "
            f"and the limit is {MAX_SITES}. Group them into larger areas."
        )
    folded = pd.Index([label.casefold() for label in labels])
    if twins := [x for x, twin in zip(labels, folded.duplicated(False), strict=True) if twin]:
        findings.doubt(
            f"Sites {listing(map(repr, twins))} differ only in case, and were kept apart. If they "
            "are one site, spell them alike."
        )
    return pd.Index(labels, dtype=object, name="site")


def question_unknown(labels: list[str], findings: Findings) -> None:
    """Doubt a site U that is out of sequence, as among A, B and C."""
    for label in labels:
        if label.casefold() == "u" and not {"t", "v"} & {each.casefold() for each in labels}:
            findings.doubt(
                f"{label!r} was read as a site. If it means that the site is unknown, pass "
                f"site_unknown={label!r}; site_unknown=[] says that it does not."
            )


def sites_of_log(
    column: pd.Series, site_unknown: Any, moment: Array, draft: Draft, findings: Findings
) -> tuple[Array, pd.Index]:
    """The events and the sites' labels. Within an occasion, the last site that is known stands."""
    codes, texts = values.distinct(column)
    texts = [str(text) for text in texts]
    named = unknown_codes(site_unknown)
    unknown = values.among(texts, NO_SITE)
    unknown |= np.array([text in named for text in texts])
    texts = _one_spelling(texts, np.bincount(codes, minlength=len(texts)), unknown, findings)
    present = {text for text, blank in zip(texts, unknown, strict=True) if not blank}
    labels = natural_order(present)
    if holds_labels(column):
        order = list(map(cell_text, column.cat.categories))
        labels.sort(key=order.index)
    index = site_labels(labels, findings)
    if site_unknown is None:
        question_unknown(labels, findings)
    event = np.where(unknown, SITE_UNKNOWN, index.get_indexer(texts) + 1)[codes]

    known = event != SITE_UNKNOWN
    capture, cells = pd.factorize(draft.animal * len(draft.labels) + draft.occasion)
    last = earliest(capture[::-1], moment.max() - moment[::-1], known[::-1], len(cells))
    standing = np.where(last < 0, SITE_UNKNOWN, event[::-1][last])
    if (overruled := known & (event != standing[capture])).any():
        findings.notice(
            "Where an animal was at two sites on one occasion, the later stands: by date, or else "
            f"the lower row. That set aside the site on {counted(overruled.sum(), 'row')}: "
            f"{findings.where(overruled, column)}."
        )
    events = np.zeros(draft.caught.shape, dtype=np.uint8)
    events.ravel()[cells] = standing
    return events, index


def _one_spelling(texts: list[str], n_rows: Array, unknown: Array, findings: Findings) -> list[str]:
    """Spell names that differ in case, spaces or a full stop as most rows do. "a" is not "A"."""
    plain = [unicodedata.normalize("NFKC", text).rstrip(".,;") for text in texts]
    keys = ["".join(x.casefold().split()).removesuffix(".0") if len(x) > 1 else x for x in plain]
    usual: dict[str, str] = {}
    for i in np.argsort(-n_rows, kind="stable"):
        if not unknown[i]:
            usual.setdefault(keys[i], texts[i])
    spelt = [x if blank else usual[key] for x, key, blank in zip(texts, keys, unknown, strict=True)]
    if joined := [f"{a!r} as {b!r}" for a, b in zip(texts, spelt, strict=True) if a != b]:
        findings.notice(f"Read the site {listing(joined)}.")
    return spelt


def sites_of(records: Records, given: Any, draft: Draft, findings: Findings) -> Sites:
    """The sites with their visits: as ``sites_visited=`` says, or else where there are captures."""
    labels = draft.sites
    assert labels is not None
    event, occasion = records.events[records.captures], records.captures.occasion
    known = event != SITE_UNKNOWN
    caught = np.zeros((len(labels), records.n_occasions), dtype=bool)
    caught[event[known] - 1, occasion[known]] = True
    if isinstance(given, Sites):  # As `to_inp` stored them.
        if given.visited.shape != caught.shape:
            raise DataError("The file's sites do not fit its occasions. Write the file again.")
        return Sites(labels, given.visited | caught)

    _question_lone_sites(records, labels, findings)
    # Where no capture shows a site, nothing tells one site from another.
    visited = caught | (records.sampled & ~caught.any(axis=0))
    inferred = np.ones(len(labels), dtype=bool)
    if given is True:
        visited, inferred = caught | records.sampled, ~inferred
    elif given is not None:
        for site, occasions in _visits(given, labels).items():
            listed = grouped_visits(occasions, draft, findings) if occasions else []
            place = locate(listed, records.labels)
            if strangers := [x for x, i in zip(listed, place, strict=True) if i < 0]:
                raise DataError(
                    f"sites_visited= has {listing(strangers)}, but the occasions are "
                    f"{listing(records.labels, most=12)}. Correct it."
                )
            visited[site], inferred[site] = np.isin(np.arange(records.n_occasions), place), False
        if (stray := caught & ~visited).any():
            raise DataError(
                f"sites_visited= leaves out visits with captures: {_cells(stray, labels, records)}."
                " Add the visits, or correct the captures."
            )
        if (idle := visited & ~caught & ~records.sampled).any():
            raise DataError(
                "sites_visited= has visits on occasions that count as not sampled: "
                f"{_cells(idle, labels, records)}. List every sampled occasion in sampled=."
            )
    if (gaps := ~visited & records.sampled & inferred[:, None]).any():
        findings.notice(
            "A site with no captures on an occasion was taken as not visited then: "
            f"{_cells(gaps, labels, records)}. If every site was visited on every occasion, pass "
            "sites_visited=True, or else list each site's occasions in sites_visited=."
        )
    return Sites(labels, visited)


def _question_lone_sites(records: Records, labels: pd.Index, findings: Findings) -> None:
    """Doubt a site at which only one animal was ever caught, as a mistyped one would be."""
    if records.count.sum() < _ENOUGH:
        return
    animal, event = records.captures.animal, records.events[records.captures]
    used = np.flatnonzero(np.bincount(event, minlength=SITE_UNKNOWN)[1 : len(labels) + 1] > 0)
    lone = []
    for site in used:
        there = animal[event == site + 1]
        if there[0] == there[-1] and records.count[there[0]] == 1:
            lone.append(f"{labels[site]!r} (animal {records.ids[there[0]]})")
    if lone:
        findings.doubt(
            f"Only one animal was caught at site {listing(lone)}. If that is a slip or a total, "
            "correct it or remove the row."
        )


def _cells(table: Array, labels: pd.Index, records: Records) -> str:
    rows = np.flatnonzero(table.any(axis=1))
    each = [f"{labels[i]!r} on {listing(records.labels[table[i]], most=6)}" for i in rows[:6]]
    return "; ".join(each) + (f"; and {len(rows) - 6:,} more sites" if len(rows) > 6 else "")


def _visits(given: Any, labels: pd.Index) -> dict[int, list[Any]]:
    """The occasions of each site that ``sites_visited=`` lists, by the site's position."""
    if isinstance(given, pd.DataFrame):
        when = conventional(given.columns, "occasion")
        where = [name for name in given if name not in when]
        if len(when) != 1 or len(where) != 1:
            raise DataError(
                "The table in sites_visited= needs a row for each visit, and two columns: the site "
                "and 'occasion'."
            )
        pairs = list(zip(given[where[0]].tolist(), given[when[0]].tolist(), strict=True))
        given = {site: [] for site, _ in pairs}
        for site, occasion in pairs:
            given[site].append(occasion)
    if not isinstance(given, Mapping):
        raise DataError(
            "sites_visited= takes True, a table of visits, or each site's occasions, as in "
            "sites_visited={'A': [2012, 2014]}."
        )
    visits: dict[int, list[Any]] = {}
    for site, occasions in given.items():
        if cell_text(site) not in labels:
            raise DataError(
                f"sites_visited= has the site {cell_text(site)!r}, but the sites are "
                f"{listing(map(repr, labels), most=12)}. Spell them alike."
            )
        visits.setdefault(labels.tolist().index(cell_text(site)), []).extend(
            values.as_list(occasions)
        )
    return visits
