"""What the results of all models on the engine share."""

from __future__ import annotations

from typing import Protocol

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import listing, warn
from agecr.estimates.contract import Predictor
from agecr.estimates.model import Model
from agecr.estimates.profile import Profile
from agecr.likelihood.engine.optimum import Optimum
from agecr.likelihood.engine.parameters import Parameter
from agecr.records.captures import Records


class OnCells(Protocol):
    """A likelihood that keeps, for each submodel with a formula, the design row of each cell."""

    rows: dict[str, Array]

    def data_cells(self, name: str) -> Array: ...


class LikelihoodModel(Model):
    """A model fitted by the engine."""

    def __init__(self, optimum: Optimum, *, nobs: int, c_hat: float, level: float) -> None:
        super().__init__(
            optimum.coefficients,
            llf=optimum.llf,
            k=optimum.rank,
            nobs=nobs,
            c_hat=c_hat,
            level=level,
        )
        self._optimum = optimum
        for remark in self._reference_remarks():
            warn(remark)

    @property
    def _formulas(self) -> str:
        designs = (submodel.design for submodel in self._optimum.surface.likelihood.submodels)
        return ", ".join(dict.fromkeys(each.formula.text for each in designs if each is not None))

    def _profile(self, coefficient: int) -> Profile | None:
        return self._optimum.profile(coefficient)

    def _reference_remarks(self) -> list[str]:
        if self._optimum.coefficients.identified.all():
            return []
        names = [name for name in ("survival", "capture") if name in self._optimum.surface.axes]
        remarks = (Parameter(self._optimum, name).reference_remark() for name in names)
        return list(filter(None, remarks))

    def _remarks(self) -> list[str]:
        labels, _, _, identified, random = self._optimum.coefficients
        remarks = []
        if vanished := [each.term for each in random if each.sd == 0]:
            remarks.append(
                f"The SD of {listing(vanished)} is 0, so the intervals allow for no such "
                "variation. A few levels cannot prove that there is none: compare a fit with sd= "
                "fixed above 0."
            )
        if identified.all():
            return remarks
        unknown = np.array(labels)[~identified]
        return [
            *remarks,
            f"Confounded, aliased or on a boundary: {listing(unknown, most=8)}. "
            f"{self.k} of the {len(labels)} parameters are counted as estimable.",
            *self._reference_remarks(),
        ]

    def _predictors_on(self, likelihood: OnCells, **fixed: float) -> dict[str, Predictor]:
        """Describe the submodels. `fixed` has the value of each that this model may be without."""
        predictors = {name: Predictor("", fixed=value) for name, value in fixed.items()}
        for name, axes in self._optimum.surface.axes.items():
            submodel = axes.submodel
            if name in likelihood.rows:
                rows = likelihood.rows[name][likelihood.data_cells(name)]
            else:
                rows = np.arange(len(submodel.x))
            predictors[name] = Predictor(submodel.link.name, submodel.x, rows)
        return predictors


def fingerprint(records: Records, *marks: Array) -> int:
    """Identify the captures, and the occasions on which each animal could be caught."""
    keys = pd.util.hash_array(np.arange(1, records.n_occasions + 1))
    return records.checksum((records.visited @ keys)[records.sampling_group], *marks)
