"""Pieces that the closed-form estimators of open populations share."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from agecr.arrays import Array, following
from agecr.errors import ModelError, listing, warn
from agecr.estimates.intervals import NOT_SAMPLED, first_reason, join_notes
from agecr.records.captures import Records
from agecr.records.counts import Counts, summary_counts
from agecr.records.kills import doubt_of_kills_as_losses


@dataclass(frozen=True)
class Sampled:
    """The occasions on which animals that count towards N were caught.

    The estimators work on these alone, so that survival spans any occasion that was missed.
    """

    records: Records
    mask: Array

    @classmethod
    def of(cls, records: Records) -> Sampled:
        records = live_captures(records)
        require_one_design(records)
        mask = records.tally(*records.counted) > 0
        if mask.sum() < 2:
            raise ModelError(
                f"Animals of min_age={records.min_age:g} or more were caught on fewer than two "
                "occasions. Check min_age."
            )
        return cls(records, mask)

    @property
    def labels(self) -> pd.Index:
        return self.records.labels[self.mask]

    @property
    def left_out(self) -> str:
        """A note on any captures that do not count."""
        records = self.records
        if records.underage.any():
            return f"Leaves out captures under min_age={records.min_age:g}."
        return "Leaves out captures made outside the sampling." if records.left_out.any() else ""

    @property
    def counts(self) -> Counts:
        return Counts(*(each[self.mask] for each in summary_counts(self.records.of_age())))

    def fill(self, table: pd.DataFrame) -> pd.DataFrame:
        """Put the other occasions back in a table."""
        records = self.records
        if not self.mask.all():
            reason = np.where(records.sampled, "No estimate: none was caught.", NOT_SAMPLED)
            table = table.reindex(records.labels.copy())
            table["n"] = table["n"].fillna(0).astype(np.int64)
            table.loc[~self.mask, "note"] = reason[~self.mask]
        if self.left_out:
            table["note"] = join_notes(list(table["note"]), [self.left_out] * len(table))
        return table


def live_captures(records: Records) -> Records:
    """Set sites and carcasses aside, and warn of what then misleads an estimator."""
    if doubt := doubt_of_kills_as_losses(records):
        warn(doubt)
    if records.sites is not None:
        incomplete = records.sampled & ~records.sites.visited.all(axis=0)
        if incomplete.any():
            warn(
                f"Not every site was visited on occasion {listing(records.labels[incomplete])}. "
                "This method ignores sites, and takes the animals at the others to have been "
                "missed by chance, so its results may be biased. Use open_population(movement=)."
            )
    if records.carcasses is not None:
        records = replace(records, carcasses=None)
    return records.without_sites()


def require_one_design(records: Records) -> None:
    """Refuse groups that were sampled at different times, which a closed form takes for misses."""
    if records.partly_sampled.any():
        by = records.visits.by if records.visits else None
        raise ModelError(
            f"The levels of {by!r} were sampled on different occasions, and this estimator cannot "
            f'allow for that. Take a subset, as in histories.subset("{by} == ..."), or use fit().'
        )


def births(size: Array, phi: Array, n: Array, released: Array) -> Array:
    """B = N(i+1) - phi (N - n + R) (Nichols & Pollock, equation 3)."""
    return following(size) - phi * (size - n + released)


def out_of_range(phi: Array, recruits: Array) -> list[str]:
    """Note estimates that no population could have."""
    return join_notes(
        first_reason((phi > 1 + 1e-9, "Survival is above 1, and is reported as computed.")),
        first_reason((recruits < -1e-9, "Births are negative, and are reported as computed.")),
    )
