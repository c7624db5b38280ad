"""The rows of one table that are carcasses, before their cells are parsed."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, listing
from agecr.reading.findings import Findings


@dataclass
class Found:
    """Carcasses as a table has them. `animal` is the row of the draft, or -1 if never caught.

    The time of death is in the cells of `when`, with any dates already parsed in `days`; or it is
    the `place` of an occasion. `died` says on which side of that occasion the death lies, unless
    the user says otherwise and it is not `fixed` by the format. A stored file has the `stored_ages`
    on that occasion, and whether each is open-ended. `tags` is "" for a carcass with no tag.

    The rows of a `register` were given for the sake of the carcasses, so a cell that cannot be read
    is an error. Among captures it is a doubt, since the captures can be used without it.
    """

    findings: Findings
    tags: Array
    animal: Array
    count: Array
    when: pd.Series | None = None
    days: Array | None = None
    place: Array | None = None
    died: str | None = None
    fixed: bool = False
    age: pd.Series | None = None
    birth: pd.Series | None = None
    stored_ages: tuple[Array, Array] | None = None
    covariates: dict[Any, pd.Series] = field(default_factory=dict)
    register: str | None = None


def findings_on(findings: Findings, rows: Array) -> Findings:
    """Findings on some of a table's rows, with problems of their own."""
    local = replace(findings, problems=[], blamed=set())
    local.keep(rows)
    return local


def refuse_second_deaths(tables: list[Found]) -> None:
    """Refuse an animal, or a tag that no capture has, with more than one carcass."""
    keys = [
        np.where(each.animal >= 0, each.animal.astype(object), each.tags.astype(object))
        for each in tables
    ]
    every = pd.Series(np.concatenate(keys), dtype=object)
    twice = (every.duplicated(keep=False) & (every != "")).to_numpy()
    if twice.any():
        parts = np.split(twice, np.cumsum([len(each) for each in keys])[:-1])
        places = [
            each.findings.where(rows) + (f" in {each.register}" if each.register else "")
            for each, rows in zip(tables, parts, strict=True)
            if rows.any()
        ]
        raise DataError(
            f"An animal was found dead twice: {listing(places)}. Correct the tag, or remove one of "
            "the rows. If the tag stands for no tag, leave it blank."
        )
