"""Several logs to one, their columns matched by the part they play, or else by name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from agecr.errors import DataError, counted
from agecr.io.grid import Table
from agecr.reading.findings import Findings
from agecr.reading.names import alike, plain
from agecr.reading.roles.choose import choose_roles, listed_names, tidied
from agecr.reading.roles.record import Reason, Role

_BY_ROLE = ("id", "occasion", "age", "birth", "lost")


def stack(
    tables: Sequence[Table], given: dict[str, Any], findings: Findings
) -> tuple[pd.DataFrame, dict[str, Any], dict[Any, list[str]]]:
    """One table, the names of its columns by role, and the tables that lack each column."""
    if len(tables) == 1:
        return tables[0].frame, given, {}
    names = [table.name for table in tables]
    names = [f"{name} ({i + 1})" if names.count(name) > 1 else name for i, name in enumerate(names)]
    frames, roles = [], []
    for name, table in zip(names, tables, strict=True):
        try:
            frames.append(tidied(table.frame, findings))
            roles.append(_roles(frames[-1], given))
        except DataError as error:
            raise DataError(f"In {name}: {error}") from error

    given, renamed = dict(given), [dict[Any, Any]() for _ in tables]
    for role in _BY_ROLE:
        own = list(dict.fromkeys(each[role] for each in roles if role in each))
        if own and (
            given[role] is None or any(alike(name, own) for name in listed_names(given[role], own))
        ):
            reason = Reason.USUAL_NAME if given[role] is None else Reason.NAMED
            if len(set(map(plain, own))) == 1:
                given[role] = Role(own[0], reason)
            else:
                given[role] = Role(" / ".join(map(str, own)), reason, own)
            for each, new in zip(roles, renamed, strict=True):
                new |= {each[role]: given[role].column} if role in each else {}
    known: list[Any] = []
    for i, frame in enumerate(frames):
        earlier = [name for name in known if name not in frame]
        spelt = {name: match[0] for name in frame if (match := alike(name, earlier))}
        frames[i] = frame.rename(columns=spelt | renamed[i]).astype(object)
        if frames[i].columns.has_duplicates:
            raise DataError(f"Two columns of {names[i]} match one of another table. Rename one.")
        known += [name for name in frames[i] if name not in known]

    lacking = {c: [n for n, f in zip(names, frames, strict=True) if c not in f] for c in known}
    sizes = [len(frame) for frame in frames]
    rows = np.concatenate([frame.index.to_flat_index().to_numpy() for frame in frames])
    findings.rows = pd.MultiIndex.from_arrays([np.repeat(names, sizes).tolist(), rows])
    findings.stacked = True
    parts = (f"{counted(size, 'row')} of {name}" for size, name in zip(sizes, names, strict=True))
    findings.notice(f"Read as one log: {', '.join(parts)}.")
    frames = [frame.reindex(columns=known).astype(object) for frame in frames]
    return pd.concat(frames, ignore_index=True), given, lacking


def _roles(frame: pd.DataFrame, given: dict[str, Any]) -> dict[str, Any]:
    """Find one table's column for each role: one that was named, or else one with a usual name."""
    here: dict[str, Any] = {}
    for role, wanted in given.items():
        if wanted is False or wanted is None or isinstance(wanted, Mapping):
            here[role] = None if wanted is None else False
            continue
        listed = listed_names(wanted, frame.columns)
        present = [name for name in listed if alike(name, frame.columns)]
        if role == "id" and len(listed) > 1:
            if not present:
                raise DataError(f"None of the tag columns {listed} is there. Add its own to id=.")
            here[role] = False
        else:
            here[role] = present[0] if present else None
    required = ["occasion"] if here["id"] is False else ["id", "occasion"]
    chosen = choose_roles(frame, here, required).chosen
    if "id" in chosen:
        chosen["id"] = chosen["id"][0]
    return {role: chosen[role] for role in _BY_ROLE if role in chosen}
