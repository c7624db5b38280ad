"""Records with sites, as the regression takes them. A row with no capture has no known site."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import ModelError, counted, listing
from agecr.records.captures import SITE_UNKNOWN, Records, Visits

_REMEDY = "open_population(movement=)"


class SiteUse(NamedTuple):
    """The number of sites, the animals that `moved`, and the occasions that were `set_aside`.

    An occasion is set aside if some site was not visited, and it is not known who was there.
    """

    n_sites: int
    moved: int
    set_aside: Array

    def require_fixed(self, names: Iterable[str], records: Records) -> None:
        """Refuse ``site`` among some variables, if animals moved."""
        if self.moved and "site" in names and "site" not in records.covariate_names:
            raise ModelError(
                f"'site' cannot be used, because {counted(self.moved, 'animal')} moved between "
                "sites, and so an animal's site is not known when it was missed. fit() gives the "
                f"total only. For capture or N by site, use {_REMEDY}."
            )

    def doubts(self, labels: pd.Index, *, site_in_formula: bool) -> list[str]:
        messages = []
        if self.n_sites > 1 and not site_in_formula:
            remedy = f"Use {_REMEDY}" if self.moved else "Add 'site' to the formula"
            messages.append(
                f"N is the total over {self.n_sites} sites. If capture differs between them it is "
                f"biased, and usually too low. {remedy} to allow for that."
            )
        if self.set_aside.any():
            messages.append(
                f"Not every site was visited on occasion {listing(labels[self.set_aside])}, so "
                "there is no N there, and those captures serve only to prove animals alive. Use "
                f"{_REMEDY}, which allows for sites that were not visited."
            )
        return messages


def merge_sites(records: Records, carcasses: str | None) -> tuple[Records, SiteUse]:
    """Make every capture the same event, and ``site`` a covariate if no animal was seen to move.

    Where a site was not visited and every animal's site is known, the sites become sampling groups.
    Otherwise that occasion counts as not sampled for anyone. So it does where the rule
    for `carcasses` gives rows to the unmarked, which have no site.
    """
    none = np.zeros(records.n_occasions, dtype=bool)
    if (sites := records.sites) is None:
        return records, SiteUse(0, 0, none)
    located = np.where(records.events == SITE_UNKNOWN, 0, records.events)
    site = located.max(axis=1)
    moved = int(records.count @ ((located > 0) & (located != site[:, None])).any(axis=1))
    merged = records.without_sites()
    is_fixed = not moved and "site" not in records.covariate_names
    if is_fixed:
        column = pd.Categorical.from_codes(site.astype(int) - 1, sites.labels.rename(None))
        merged = replace(merged, covariates=records.covariates.assign(site=column))

    incomplete = records.sampled & ~sites.visited.all(axis=0)
    if not incomplete.any():
        return merged, SiteUse(len(sites.labels), moved, none)
    visits = records.visits or Visits(records.visited)
    if is_fixed and site.all() and visits.by is None and carcasses in (None, "marked"):
        visits = Visits(sites.visited & visits.table, "site", sites.labels.rename(None))
        return replace(merged, visits=visits), SiteUse(len(sites.labels), moved, none)
    if (incomplete == records.sampled).all():
        raise ModelError(
            "On no occasion was every site visited, and it is not known which animals were at the "
            f"sites that were. Use {_REMEDY}, which allows for sites that were not visited."
        )
    visits = visits._replace(table=visits.table & ~incomplete)
    return replace(merged, visits=visits), SiteUse(len(sites.labels), moved, incomplete)
