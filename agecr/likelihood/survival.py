"""What becomes of an animal once it is marked: the part that the open models share."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from agecr.arrays import Array
from agecr.likelihood.cells import Cells, Sample
from agecr.likelihood.engine.derivatives import pick, safe_log
from agecr.records.captures import Records
from agecr.records.counts import summary_counts


class Fates(NamedTuple):
    """What may happen in each cell i.

    `slips_through` is phi_i (1 - p_(i+1)), the chance of surviving and then being
    missed. `never` is c_i, the chance of never being caught after i. `unseen` is the log of the
    chance of slipping through from the start of the track to i.
    """

    slips_through: Any
    never: Any
    unseen: Any

    @classmethod
    def of(cls, cells: Cells, log_phi: Any, log_missed_next: Any) -> Fates:
        """c_i = 1 - phi_i + phi_i (1 - p_(i+1)) c_(i+1). Both logs are 0 in a track's last cell."""
        log_phi = np.maximum(log_phi, -200)
        log_slips = log_phi + log_missed_next
        slips_through = np.exp(log_slips)
        dies_or_study_ends = ~cells.goes_on - np.expm1(log_phi)
        never = cells.backward(dies_or_study_ends, slips_through)
        return cls(slips_through, never, cells.running_sum(log_slips) - log_slips)

    def log_after_first(self, sample: Sample, logit_p: Any, p_row: Array) -> Any:
        """Give the log of each history's probability, given its first capture f. With last l, it is

        prod phi_i over f <= i < l, times prod p_i^y (1 - p_i)^(1 - y) over f < i <= l, times c_l.
        """
        all_missed = pick(self.unseen, sample.last) - pick(self.unseen, sample.first)
        not_missed = sample.over_recaptures(logit_p, p_row)  # Turns each 1 - p into p.
        return all_missed + not_missed + sample.released * safe_log(pick(self.never, sample.last))

    def unseen_survivors(self, cells: Cells, arriving: Any) -> Any:
        """Give the number alive in each cell among animals that are known never to be caught again.

        `arriving` is, for those first counted in a cell, the sum of their chances of surviving
        uncaught since their last capture l, each divided by c_l.
        """
        return self.never * cells.forward(arriving, self.slips_through)


def rough_estimates(records: Records, link: str) -> tuple[float, float]:
    """Give linear predictors of survival and of capture from which to start a search.

    p is the share caught among those known alive. The share of releases seen again is about
    r = phi p / (1 - phi (1 - p)), which gives phi.
    """
    _, _, _, released, returned, missed = summary_counts(records)
    between = returned.sum() - records.count[records.first < records.last].sum()
    p = np.clip((between + 1) / (between + missed[records.sampled].sum() + 2), 0.05, 0.9)
    r = (returned.sum() + 1) / (released[: records.last.max()].sum() + 2)
    phi = np.clip(r / (p + r * (1 - p)), 0.1, 0.85)
    hazard = -np.log(phi) / np.diff(records.times).mean()
    survival = logit(np.exp(-min(hazard, 30))) if link == "logit" else -np.log(hazard)
    return float(survival), float(logit(p))
