"""What format 3 adds to the description in a MARK file: the sites and the carcasses."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from agecr.io.grid import Table
from agecr.io.inp_syntax import damaged
from agecr.reading.carcasses.register import STORED, STORED_MARKED, STORED_OPEN
from agecr.reading.mark.stored_columns import decode, encode
from agecr.records.captures import Records, Sites
from agecr.records.export import history_strings
from agecr.records.sites import site_codes


def describe_states(records: Records) -> dict[str, Any]:
    """The entries of the description, of which there are none without sites or carcasses."""
    header: dict[str, Any] = {}
    if (sites := records.sites) is not None:
        header["sites"] = {
            "labels": [str(label) for label in sites.labels],
            "codes": site_codes(sites.labels),
            "visited": history_strings(sites.visited),
        }
    if (dead := records.carcasses) is not None and len(dead.ids):
        age = np.round(records.times[dead.occasion] - dead.birth, 9)
        covariates = [encode(str(name), cells) for name, cells in dead.covariates.items()]
        header["carcasses"] = {
            "ids": [str(each) for each in dead.ids],
            "marked": dead.marked.astype(int).tolist(),
            "occasion": dead.occasion.tolist(),
            "count": dead.count.tolist(),
            "age": _listed(age),
            "open_ended": dead.open_ended.astype(int).tolist(),
            "births_stated": records.carcass_births_stated,
            "covariates": [key | {"values": _listed(cells)} for cells, key in covariates],
        }
    return header


def _listed(numbers: Any) -> list[float | None]:
    return [None if np.isnan(each) else each for each in numbers.tolist()]


def restore_states(header: dict[str, Any], ids: list[Any], n_occasions: int) -> dict[str, Any]:
    """The study keywords that bring the sites and the carcasses back."""
    study: dict[str, Any] = {"live_dead": False}
    if (sites := header.get("sites")) is not None:
        visited = np.array([[mark == "1" for mark in row] for row in sites["visited"]])
        study["sites"] = dict(zip(sites["codes"], sites["labels"], strict=True))
        study["sites_visited"] = Sites(pd.Index(sites["labels"]), visited)
    if (dead := header.get("carcasses")) is not None:
        occasion, marked = np.array(dead["occasion"], dtype=np.intp), np.array(dead["marked"]) == 1
        frame = pd.DataFrame(
            {
                STORED["id"]: pd.Series(dead["ids"], dtype=object),
                STORED["occasion"]: occasion,
                STORED["age"]: np.array(dead["age"], dtype=float),
                STORED["count"]: np.array(dead["count"], dtype=np.int64),
                STORED_OPEN: np.array(dead["open_ended"]) == 1,
                STORED_MARKED: marked,
            }
        )
        for each in dead["covariates"]:
            frame[each["name"]] = decode(np.array(each["values"], dtype=float), each)
        if ((occasion < 0) | (occasion >= n_occasions)).any():
            raise damaged("a carcass is on no occasion")
        if not set(frame[STORED["id"]][marked]) <= set(map(str, ids)):
            raise damaged("a marked carcass has no record")
        study["carcasses"] = [Table(frame, name="the file's carcasses")]
        study["carcass_births_stated"] = bool(dead["births_stated"])
    return study
