"""Tables of a fitted submodel's values, such as survival, with their intervals."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array, group_rows, quadratic
from agecr.errors import listing
from agecr.estimates.intervals import first_reason, root_interval, z_value
from agecr.estimates.status import Status
from agecr.likelihood.engine.optimum import Optimum

_CONFOUNDED = "Confounded: only its product with another can be estimated."


class Parameter:
    """One submodel of a fitted model: for each row of its design, a `value` and its `status`."""

    def __init__(self, optimum: Optimum, name: str) -> None:
        axes = optimum.surface.axes[name]
        self._optimum, self.submodel = optimum, axes.submodel
        self.eta = axes.linear(optimum.peak.point)
        self.value = self._shown(self.eta)
        self.confounded, determined = optimum.estimability(name)
        # Survival is judged over the study's usual step, since over a day it is always near 1.
        likelihood: Any = optimum.surface.likelihood
        chance = self.value**likelihood.records.step if name == "survival" else self.value
        self.status = np.select(
            [self.confounded, determined, chance < 0.001, np.abs(chance - 1) < 0.001],
            [Status.UNKNOWN, Status.ESTIMATED, Status.ZERO, Status.ONE],
            Status.UNKNOWN,
        )

    def _shown(self, eta: Array) -> Array:
        link = self.submodel.link
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(link.shown(link.given(eta)))

    def columns(self, name: str, c_hat: float, level: float) -> dict[str, Any]:
        """Return the value, as `name`, with ``se``, ``lower``, ``upper`` and ``note``."""
        link = self.submodel.link
        if link.vanishes and not link.on_link and self.submodel.prior_sd is None:
            return self._on_own_scale(name, c_hat, level)
        optimum, estimated = self._optimum, self.status == Status.ESTIMATED
        variance = c_hat * quadratic(optimum.slopes(self.submodel.name), optimum.cov)
        se = np.sqrt(np.where(estimated, variance, np.nan))
        margin = z_value(level) * se
        slope = (self._shown(self.eta + 1e-5) - self._shown(self.eta - 1e-5)) / 2e-5
        return {
            name: np.choose(self.status, [self.value, 1, 0, np.nan]),
            "se": slope * se,
            "lower": self._shown(self.eta - margin),
            "upper": self._shown(self.eta + margin),
            "note": first_reason(
                (self.confounded, _CONFOUNDED),
                (self.status == Status.UNKNOWN, "Not estimable from these data."),
                (~estimated, "On the boundary, so there is no standard error."),
            ),
        }

    def _on_own_scale(self, name: str, c_hat: float, level: float) -> dict[str, Any]:
        """A share or a variance can be 0, which an interval on its link's scale never reaches."""
        optimum, submodel = self._optimum, self.submodel
        given = optimum.delta(lambda values: values[submodel.name])
        edge = optimum.on_boundary(submodel.name)
        all_but_there = edge & (given.variance > (given.value - np.round(given.value)) ** 2)
        known = (given.determined | all_but_there) & ~self.confounded
        is_share, shown = submodel.link.most == 1, submodel.link.shown
        value = np.where(known, np.where(edge, np.round(given.value), given.value), np.nan)
        se = np.sqrt(c_hat * given.variance)
        lower, upper = root_interval(value, np.where(known, se**2, np.nan), level)
        inner = np.clip(value, 1e-9, submodel.link.most - 1e-5)
        slope = (shown(inner * (1 + 1e-6)) - shown(inner * (1 - 1e-6))) / (2e-6 * inner)
        return {
            name: shown(value),
            "se": np.where(edge & (not is_share), np.nan, slope * se),
            "lower": shown(lower),
            "upper": shown(np.minimum(upper, submodel.link.most)),
            "note": first_reason(
                (self.confounded, "Confounded: the model cannot tell it from other parameters."),
                (~known, "Not estimable from these data."),
                (value == 0, "Estimated as 0, on the boundary. The intervals allow for some."),
                (edge, "Estimated as 1, on the boundary. The intervals allow for less."),
            ),
        }

    def by_occasion(
        self, columns: dict[str, Any], occasion: Array, row: Array, labels: pd.Index
    ) -> pd.DataFrame:
        """List the distinct rows of each occasion, with the formula's other variables in front."""
        assert self.submodel.design is not None
        variables = {
            f"{key}_" if key in columns else key: values
            for key, values in self.submodel.design.values.items()
            if key not in ("time", "occasion")
        }
        one = group_rows([occasion, row], len(row))[1]
        table = pd.DataFrame(variables | columns).iloc[row[one]].set_axis(occasion[one])
        table = table.sort_values(list(variables)).sort_index(kind="stable")
        return table.set_axis(labels[table.index.to_numpy()])

    def reference_remark(self) -> str:
        """Explain coefficients that are all NaN because the level they start from is 0 or 1."""
        submodel, (labels, _, _, identified, _) = self.submodel, self._optimum.coefficients
        if submodel.design is None or submodel.design.columns[0] != "Intercept":
            return ""
        fitted = submodel.weight > 0
        on_boundary = fitted & np.isin(self.status, [Status.ZERO, Status.ONE])
        estimated = fitted & (self.status == Status.ESTIMATED)
        if identified[list(labels).index(submodel.labels[0])] or not estimated.any():
            return ""
        for name, values in submodel.design.values.items():
            if isinstance(values, pd.Categorical):
                reference = fitted & (values.codes == values.codes[fitted].min())
                others = values[estimated & ~reference].tolist()
                if (on_boundary & reference).any() and others:
                    return (
                        f"The coefficients of {submodel.name} are measured from {name} "
                        f"{listing(values[reference][:1])}, where it is estimated as 0 or 1, so "
                        f"they are infinite and shown as NaN. {submodel.name}() and N are not "
                        "affected. To measure from another level, write "
                        f"C({name}, Treatment({others[0]!r}))."
                    )
        return ""
