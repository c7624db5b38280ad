"""`cjs`, and its result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import logit

from agecr.arrays import Array, group_rows, quadratic
from agecr.errors import counted, require_choice
from agecr.formula.design import Design
from agecr.formula.parse import parse
from agecr.histories.read import Data, records_of
from agecr.likelihood.cjs_likelihood import CJSLikelihood, log_survival
from agecr.likelihood.fitted import LikelihoodModel
from agecr.model import checked_c_hat
from agecr.regression.boundary import Status
from agecr.regression.horvitz_thompson import VARIANCES, horvitz_thompson
from agecr.tables import NOT_SAMPLED, abundance_table, first_reason, z_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def cjs(
    histories: Data,
    *,
    survival: str = "~ 1",
    capture: str = "~ 1",
    survival_link: str = "logit",
    c_hat: float | pd.DataFrame = 1.0,
    context: Mapping[str, Any] | None = None,
    level: float = 0.95,
) -> CJSFit:
    """Fit a Cormack-Jolly-Seber model, with formulas as in Lebreton et al. (1992).

    Parameters
    ----------
    histories : Histories, DataFrame or path
    survival, capture : str
        Formulas. Beside the variables of :func:`fit` they may use ``since_marking`` (MARK's age),
        ``previous`` (caught on the occasion before) and ``age_class`` (age, up to ``top_age``).
        Survival over an interval takes the values of the occasion that begins it.
    survival_link : {"logit", "hazard"}
        Survival over time t is expit(x'b) ** t, or exp(-exp(-x'b) t).
    c_hat : float or DataFrame, default 1
        Overdispersion, or the table from :func:`goodness_of_fit`.
    context : mapping, optional
        Further constants and functions for the formulas.
    level : float, default 0.95
        The level of the result's intervals, unless a method is given another.

    Examples
    --------
    >>> import agecr
    >>> agecr.cjs(agecr.datasets.load_alligators(), survival="~ time", capture="~ time").k
    5
    """
    require_choice("survival_link", survival_link, ("logit", "hazard"))
    formulas = parse(survival, "survival"), parse(capture, "capture")
    likelihood = CJSLikelihood(records_of(histories), *formulas, survival_link, context)
    return CJSFit(likelihood, checked_c_hat(c_hat), level)


class CJSFit(LikelihoodModel):
    """The result of :func:`cjs`. ``nobs`` is the number of releases before the last occasion."""

    _title = "Cormack-Jolly-Seber model"

    def __init__(self, likelihood: CJSLikelihood, c_hat: float, level: float) -> None:
        self._likelihood, self._c_hat = likelihood, c_hat
        phi, p = likelihood.phi, likelihood.p
        self._name = f"{phi.formula.text}, {p.formula.text}"
        self._columns = [f"survival:{c}" for c in phi.columns] + [f"capture:{c}" for c in p.columns]
        self._nobs = int(likelihood.count @ (likelihood.caught & (likelihood.phi_row >= 0)).sum(1))
        hazard = 0.4 / np.average(likelihood.span, weights=phi.weight)
        start = logit(np.exp(-min(hazard, 30))) if likelihood.link == "logit" else -np.log(hazard)
        self._maximise(likelihood, [(phi, start), (p, 0.0)], level)

    def survival(self, *, level: float | None = None) -> pd.DataFrame:
        """Give apparent survival per unit of time, by the occasion that begins each interval.

        Returns
        -------
        DataFrame
            The formula's other variables, then ``phi``, ``se``, ``lower``, ``upper``, ``note``.
        """
        likelihood = self._likelihood
        return self._table("phi", likelihood.phi, likelihood.phi_row, likelihood.link, level)

    def capture(self, *, level: float | None = None) -> pd.DataFrame:
        """Give capture probability ``p`` by occasion, laid out as :meth:`survival` is."""
        likelihood = self._likelihood
        rows = np.where(likelihood.exposed, likelihood.p_row, -1)
        return self._table("p", likelihood.p, rows, "logit", level)

    def _assess(self, design: Design, link: str) -> tuple[Array, Array, Array, Array]:
        """Give a design in terms of all coefficients, its predictor, status, and confounding."""
        x = np.zeros((len(design.x), len(self._beta)))
        start = 0 if design is self._likelihood.phi else x.shape[1] - design.x.shape[1]
        x[:, start : start + design.x.shape[1]] = design.x
        eta = x @ self._beta
        value = np.exp(log_survival(eta, link)[0])
        confounded = design.unseen | ~self._space.contains(x)
        status = np.select(
            [confounded, self._optimum.determines(x), value > 0.999, value < 0.001],
            [Status.UNKNOWN, Status.ESTIMATED, Status.ONE, Status.ZERO],
            Status.UNKNOWN,
        )
        return x, eta, status, confounded

    def _table(
        self, name: str, design: Design, rows: Array, link: str, level: float | None
    ) -> pd.DataFrame:
        x, eta, status, confounded = self._assess(design, link)
        se = np.sqrt(
            np.where(status == Status.ESTIMATED, self.c_hat * quadratic(x, self._cov), np.nan)
        )
        margin = z_value(self._level_or(level)) * se
        with np.errstate(invalid="ignore"):
            value, lower, upper = (
                np.exp(log_survival(eta + d, link)[0]) for d in (0, -margin, margin)
            )
        columns = {
            key: each for key, each in design.values.items() if key not in ("time", "occasion")
        }
        table = pd.DataFrame(columns, index=range(len(x))).rename(
            columns=lambda key: f"{key}_" if key in (name, "se", "lower", "upper", "note") else key
        )
        order = list(table.columns)
        table[name] = np.choose(status, [value, 1, 0, np.nan])
        table["se"] = value * log_survival(eta, link)[1] * se
        table["lower"], table["upper"] = lower, upper
        table["note"] = first_reason(
            (confounded, "Confounded: only its product with another parameter can be estimated."),
            (status == Status.UNKNOWN, "Not estimable from these data."),
            (status != Status.ESTIMATED, "On the boundary, so there is no standard error."),
        )
        occasion, row = np.nonzero(rows >= 0)[1], rows[rows >= 0]
        one = group_rows([occasion, row], len(row))[1]
        table = table.iloc[row[one]].set_axis(pd.Index(occasion[one], name="(position)"))
        table = table.sort_values(["(position)", *order])
        return table.set_axis(self._likelihood.records.labels[table.index.to_numpy()])

    def abundance(self, *, variance: str = "full", level: float | None = None) -> pd.DataFrame:
        """Estimate N as the sum of 1/p (McDonald & Amstrup 2001), in the table that fit() gives.

        It assumes that unmarked animals are caught as marked ones are. The ``"full"`` variance
        allows for the recaptures feeding both n and the coefficients, and covers best.
        """
        require_choice("variance", variance, VARIANCES)
        likelihood, records = self._likelihood, self._likelihood.records
        x, eta, status, confounded = self._assess(likelihood.p, "logit")
        odds = np.exp(np.minimum(-eta, 100)) * (status == Status.ESTIMATED)

        animal, occasion = records.counted
        n, row = (
            records.tally(animal, occasion),
            likelihood.p_row[likelihood.kind[animal], occasion],
        )
        animal, occasion, row = animal[row >= 0], occasion[row >= 0], row[row >= 0]
        count = records.count[animal]
        totals = horvitz_thompson(
            x,
            odds,
            self._cov,
            row=row,
            group=occasion,
            n_groups=len(n),
            caught=count,
            coupling=count * odds[row] * (occasion > records.first[animal]),
        )
        # N includes marked animals that are never seen again, whose number covaries with b too.
        totals = replace(totals, h=totals.h + likelihood.unseen_slope(self._beta))
        worst = np.zeros(len(n), dtype=int)
        np.maximum.at(worst, occasion, status[row])
        estimated = (worst <= Status.ONE) & (totals.n > 0) & likelihood.has_abundance
        notes = first_reason(
            (~records.sampled, NOT_SAMPLED),
            (n == 0, "No estimate: no animal of min_age or more was caught."),
            (
                np.full(len(n), not likelihood.has_abundance),
                "Not estimable: capture depends on marking, so it is unknown for the unmarked.",
            ),
            (totals.n == 0, "Not estimable on the first occasion."),
            (np.bincount(occasion, confounded[row], len(n)) > 0, "Not estimable: p is confounded."),
            (~estimated, "No estimate: recaptures are too few to estimate p."),
            (worst == Status.ONE, "On the boundary: p = 1, and se leaves out the doubt in that."),
            (
                self.c_hat * totals.variance() > totals.size**2 / 4,
                "Few recaptures: N is imprecise.",
            ),
        )
        published = np.sqrt(self.c_hat * totals.variance("mcdonald-amstrup"))
        return abundance_table(
            records.labels,
            n,
            np.where(estimated, totals.size, np.nan),
            self.c_hat * totals.variance(variance),
            self._level_or(level),
            notes,
            se_mcdonald_amstrup=np.where(estimated, published, np.nan),
        )

    def plot(self, *, ax: Axes | None = None, level: float | None = None) -> Axes:
        """Plot N over time, with intervals."""
        from agecr.plots.abundance import plot_abundance

        return plot_abundance(self.abundance(level=level), ax=ax)

    def _details(self, level: float) -> tuple[dict[str, str], dict[str, pd.DataFrame], list[str]]:
        records = self._likelihood.records
        facts = {
            "Model": f"{self._name}; {self._likelihood.link} link for survival",
            "Data": f"{counted(records.count.sum(), 'animal')}, {counted(self.nobs, 'release')}",
        }
        real = {"Survival": self.survival(level=level), "Capture": self.capture(level=level)}
        tables = {name: table for name, table in real.items() if len(table) <= 60}
        return facts, tables | {"Population size": self.abundance(level=level)}, self._remarks()

    def _basis(self) -> dict[str, Any]:
        records = self._likelihood.records
        return {"likelihood": "Cormack-Jolly-Seber", "rows": self.nobs, "data": records.checksum()}

    def _predictors(self) -> list[tuple[str, Array, Array]]:
        each = self._likelihood
        phi, p = each.phi_row[each.kind], each.p_row[each.kind][each.exposed[each.kind]]
        return [(each.link, each.phi.x, phi[phi >= 0]), ("logit", each.p.x, p)]

    def _abundance(self, level: float) -> pd.DataFrame:
        return self.abundance(level=level)
