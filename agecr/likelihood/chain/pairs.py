"""The moves between sites: which are possible, their covariates, and which were observed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import ModelError, counted, listing, suggestion
from agecr.likelihood.chain.sites import site_labels
from agecr.records.captures import SITE_UNKNOWN, Records, Sites

MAX_SITES = 100
_RESERVED = {"site", "to", "time", "trend", "occasion", "age", "birth", "age_class"}
_RESERVED |= {"since_marking", "previous", "primary"}
_FORMS = (
    "pairs= takes a table with the columns 'site', 'to' and the covariates, or a mapping of names "
    "to square tables, as in pairs={'distance': table}."
)


class Pairs(NamedTuple):
    """The ordered pairs of a study's `sites`. Each array has a row for `site`, a column for `to`.

    `possible` marks the moves that can be made in one interval, and is false on the diagonal.
    `observed` counts how often an animal's next known site was `to`. `covariates` holds a square
    array for each name.
    """

    sites: Sites
    possible: Array
    observed: Array
    covariates: dict[str, Array]

    @classmethod
    def of(cls, records: Records, pairs: Any = None, impossible: Any = None) -> Pairs:
        """Read what the user gave as ``pairs=`` and ``impossible=``.

        `records` are those that will be fitted, with their secondary occasions. They are refused if
        they have no sites or too many, or if an animal was recaught where it could not have been.
        """
        if (sites := records.sites) is None:
            raise ModelError(
                "movement= needs sites, and these data have none. Read them with sites=, naming "
                "the column of a log or the codes in the histories."
            )
        if len(sites.labels) > MAX_SITES:
            raise ModelError(
                f"There are {len(sites.labels):,} sites, and the limit for movement= is "
                f"{MAX_SITES}. Merge neighbouring sites into areas."
            )
        possible = _possible(sites.labels, impossible)
        observed = _observed(records, sites, possible)
        return cls(sites, possible, observed, _covariates(sites.labels, pairs))

    @property
    def n_sites(self) -> int:
        return len(self.sites.labels)

    @property
    def names(self) -> tuple[str, ...]:
        """The variables that belong to a move: pass them to `Variables.of` among the `extra`."""
        return ("site", "to", *self.covariates)

    def describe(self, site: Array, to: Array) -> list[str]:
        """Write some moves as "A to B"."""
        labels = self.sites.labels
        return [f"{a} to {b}" for a, b in zip(labels[site], labels[to], strict=True)]

    def values(self, name: str) -> Any:
        """Return one of the `names` for each possible move, in the order of `np.nonzero`."""
        site, to = np.nonzero(self.possible)
        if name in ("site", "to"):
            return site_labels(self.sites, site if name == "site" else to)
        values = pd.Series(self.covariates[name][site, to].tolist())
        if (missing := values.isna().to_numpy()).any():
            raise ModelError(
                f"pairs= has no {name!r} for {listing(self.describe(site[missing], to[missing]))}. "
                "Fill it in, or list those moves in impossible=."
            )
        return values.to_numpy() if values.dtype.kind in "biuf" else pd.Categorical(values)


def _site_numbers(labels: pd.Index, given: Iterable[Any]) -> Array:
    """Find sites by their labels, whether written as 1, 1.0 or "1". One not found is -1."""

    def text(label: Any) -> str:
        return str(int(label) if isinstance(label, float) and label.is_integer() else label)

    number = {text(label): i for i, label in enumerate(labels)}
    return np.array([number.get(text(each), -1) for each in given], dtype=np.intp)


def _possible(labels: pd.Index, impossible: Any) -> Array:
    possible = ~np.eye(len(labels), dtype=bool)
    if impossible is None:
        return possible
    if isinstance(impossible, pd.DataFrame) and {"site", "to"} <= set(impossible):
        impossible = impossible[["site", "to"]].to_numpy()
    is_list = isinstance(impossible, Iterable) and not isinstance(impossible, str | Mapping)
    for move in impossible if is_list else [None]:
        if not isinstance(move, tuple | list | np.ndarray) or len(move) != 2:
            raise ModelError(
                "impossible= takes a list of (site, to) pairs, as in impossible=[('A', 'C'), "
                "('C', 'A')]. Each pair rules out one direction."
            )
        site, to = _site_numbers(labels, move)
        if min(site, to) < 0:
            name = move[0] if site < 0 else move[1]
            raise ModelError(
                f"impossible= names {name!r}, which is not a site.{suggestion(name, labels)} "
                f"The sites are {listing(labels, most=30)}."
            )
        if site == to:
            raise ModelError(
                f"impossible= cannot rule out staying at {labels[site]}, since the moves are "
                "measured against staying. List only moves between different sites."
            )
        possible[site, to] = False
    return possible


def _covariates(labels: pd.Index, pairs: Any) -> dict[str, Array]:
    if pairs is None:
        return {}
    if isinstance(pairs, Mapping) and {"site", "to"} <= set(pairs):
        pairs = pd.DataFrame(pairs)
    if isinstance(pairs, pd.DataFrame) and {"site", "to"} <= set(pairs):
        names = [name for name in pairs if name not in ("site", "to")]
        listed = {name: (pairs["site"], pairs["to"], pairs[name].to_numpy()) for name in names}
    elif isinstance(pairs, Mapping):
        listed = {name: _unstacked(labels, name, table) for name, table in pairs.items()}
    else:
        raise ModelError(_FORMS)
    for name in listed:
        if not isinstance(name, str) or name in _RESERVED:
            raise ModelError(f"pairs= cannot have a covariate named {name!r}. Rename it.")
    return {name: _square(labels, name, *each) for name, each in listed.items()}


def _unstacked(labels: pd.Index, name: str, table: Any) -> tuple[Array, Array, Array]:
    """List the `site`, the `to` and the value of each entry of a square table."""
    if not isinstance(table, pd.DataFrame):
        values = np.asarray(table, dtype=object)
        if values.shape != (len(labels), len(labels)):
            raise ModelError(
                f"pairs[{name!r}] must have a row and a column for each of the {len(labels)} "
                f"sites, in the order {listing(labels, most=30)}, or be a DataFrame that is "
                "labelled with them."
            )
        table = pd.DataFrame(values, labels, labels)
    site, to = np.indices(table.shape).reshape(2, -1)
    return table.index.to_numpy()[site], table.columns.to_numpy()[to], table.to_numpy().ravel()


def _square(labels: pd.Index, name: str, site: Any, to: Any, values: Array) -> Array:
    """Lay a covariate out by `site` and `to`. A pair given in one direction serves both."""
    site, to = _site_numbers(labels, site), _site_numbers(labels, to)
    given = (site >= 0) & (to >= 0) & (site != to) & ~pd.isna(values)
    if len(labels) > 1 and not given.any():
        raise ModelError(
            f"pairs= has no {name!r} for any two of the sites. Label the pairs with the sites' "
            f"names, which are {listing(labels, most=30)}."
        )
    site, to, values = site[given], to[given], values[given].astype(object)
    square = np.full((len(labels), len(labels)), None, dtype=object)
    square[to, site] = values
    square[site, to] = values
    if (differs := square[site, to] != values).any():
        i = differs.argmax()
        raise ModelError(
            f"pairs= has two values of {name!r} for {labels[site[i]]} to {labels[to[i]]}. Keep one."
        )
    return square


def _observed(records: Records, sites: Sites, possible: Array) -> Array:
    """Count the steps from each known site to the next, and refuse those that cannot happen."""
    animal, occasion = records.captures
    event, labels = records.events[animal, occasion].astype(np.intp), sites.labels
    known = event != SITE_UNKNOWN
    visited = np.vstack([sites.visited, sites.visited.any(axis=0)])
    unvisited = ~visited[np.where(known, event - 1, -1), occasion]
    if (wrong := unvisited & (occasion > records.first[animal])).any():
        i = wrong.argmax()
        where = f"site {labels[event[i] - 1]} was not" if known[i] else "no site was"
        raise ModelError(
            f"Animal {records.ids[animal[i]]} was recaught on {records.labels[occasion[i]]}, when "
            f"{where} visited. Correct the record, or the list of visits."
        )

    animal, occasion, at = animal[known], occasion[known], event[known] - 1
    step = np.flatnonzero(animal[1:] == animal[:-1])
    site, to = at[step], at[step + 1]
    period = np.cumsum(records.opens_period)
    n_intervals = period[occasion[step + 1]] - period[occasion[step]]
    if (wrong := _fewest_moves(possible)[site, to] > n_intervals).any():
        i = wrong.argmax()
        first, second = records.labels[occasion[[step[i], step[i] + 1]]]
        reason = (
            "impossible= leaves no way between them in that time. Correct the records, or allow "
            "the move."
            if n_intervals[i]
            else "the model has no movement within a primary period. Give the animal one site for "
            "that period, or merge the sites."
        )
        others = len(np.unique(animal[step[wrong]])) - 1
        raise ModelError(
            f"Animal {records.ids[animal[step[i]]]} was at {labels[site[i]]} on {first} and at "
            f"{labels[to[i]]} on {second}, but {reason}"
            + (f" The like is true of {counted(others, 'other record')}." if others else "")
        )
    observed = np.zeros(possible.shape)
    np.add.at(observed, (site, to), records.count[animal[step]])
    return observed


def _fewest_moves(possible: Array) -> Array:
    """Return the length of the shortest way from each site to each, by Floyd's method."""
    fewest = np.where(possible, 1.0, np.inf)
    np.fill_diagonal(fewest, 0)
    for via in range(len(possible)):
        fewest = np.minimum(fewest, fewest[:, [via]] + fewest[via])
    return fewest
