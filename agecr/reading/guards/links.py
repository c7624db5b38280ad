"""What linking tags did, and signs that it joined animals which cannot be one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import counted, listing
from agecr.reading import values
from agecr.reading.columns import Columns, plain
from agecr.reading.fields.tags import Tags
from agecr.reading.findings import Findings
from agecr.reading.timing.timeline import Timeline

_FOR_LIFE = {"sex", "gender", "species"}


def question_strangers(animal: Array, findings: Findings) -> None:
    """Doubt a stacked table that shares no animal with the others."""
    if not findings.stacked:
        return
    pairs = pd.DataFrame({"animal": animal, "table": findings.rows.get_level_values(0)})
    pairs = pairs.drop_duplicates()
    shares = pairs["animal"].duplicated(keep=False).groupby(pairs["table"], sort=False).any()
    if len(shares) > 1 and not shares.all():
        findings.doubt(
            f"No animal of {listing(shares.index[~shares])} is in another table. If some should "
            "be, spell the tags alike, or list every tag column in id=."
        )


def report(columns: Columns, tags: Tags, animal: Array, timeline: Timeline) -> None:
    """Count the records that were joined by a tag other than their first, and doubt the links."""
    if tags.codes.shape[1] == 1:
        return
    own = pd.Series(tags.first).groupby(animal).transform("first").to_numpy()
    linked = tags.first != own
    columns.findings.notice(
        f"Linked {counted(linked.sum(), 'record')} of "
        f"{counted(len(set(animal[linked])), 'animal')} "
        "through another tag. An animal is named for the first tag on its first row."
    )
    reasons = dict(_carried_at_once(tags, animal, timeline))
    reasons |= dict(_of_two_kinds(columns, tags, animal))
    if reasons:
        places = (f"{_shared(tags, animal == i)} ({why})" for i, why in reasons.items())
        columns.findings.doubt(
            f"A tag joins records that cannot be of one animal: {listing(places, len(reasons))}. "
            "Correct a misread or reused tag, or list a placeholder in no_tag=."
        )


def _shared(tags: Tags, rows: Array) -> str:
    """Name the tag that an animal's different sets of tags have most in common."""
    sets = np.unique(tags.codes[rows], axis=0)
    return repr(str(tags.names[np.bincount(sets[sets >= 0]).argmax()]))


def _carried_at_once(tags: Tags, animal: Array, timeline: Timeline) -> Iterator[tuple[int, str]]:
    """Find animals with two tags in one place at one time. A tag that is replaced never returns."""
    moment = timeline.moments()
    daily = timeline.days is not None and not np.isnat(timeline.days).any()
    pairs = {(a, b) for row in np.unique(tags.codes, axis=0).tolist() for a in row for b in row}
    for codes in tags.codes.T:
        seen = pd.DataFrame({"animal": animal, "tag": codes, "moment": moment})[codes >= 0]
        spans = seen.groupby(["animal", "tag"])["moment"].agg(["min", "max"]).reset_index()
        spans = spans.sort_values(["animal", "min", "max"]).to_numpy()
        one, other = spans[:-1], spans[1:]
        # Within an occasion a tag may be replaced; on one day, with no other sign, hardly.
        overlap = other[:, 2] < one[:, 3] + (daily & (one[:, 2] == other[:, 2]))
        for i in np.flatnonzero((one[:, 0] == other[:, 0]) & overlap):
            if (one[i, 1], other[i, 1]) not in pairs:  # Otherwise left and right were swapped.
                names = " and ".join(repr(str(tags.names[x[i, 1]])) for x in (one, other))
                yield int(one[i, 0]), f"{names} at the same time"


def _of_two_kinds(columns: Columns, tags: Tags, animal: Array) -> Iterator[tuple[int, str]]:
    """Find animals whose sets of tags differ in what does not change in life."""
    names = [name for name in columns.left if plain(name) in _FOR_LIFE]
    birth = columns.chosen("birth")
    tag_set = np.unique(tags.codes, axis=0, return_inverse=True)[1].ravel()
    for name in names + [birth] * (birth is not None):
        codes, texts = values.distinct(columns.frame[name])
        known = ~values.among(texts, values.NO_NUMBER)[codes]
        value = np.array([text.casefold() for text in texts], dtype=object)[codes]
        rows = pd.DataFrame({"animal": animal, "set": tag_set, "value": value})[known]
        steady = rows[rows.groupby("set")["value"].transform("nunique") == 1]
        kinds = steady.groupby("animal")["value"].nunique()
        yield from ((int(i), f"{name!r} differs") for i in kinds.index[kinds > 1])
