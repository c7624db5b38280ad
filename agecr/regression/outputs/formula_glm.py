"""A statsmodels GLM that carries a fit's own design, as if it had been made from the formula."""

from __future__ import annotations

from collections.abc import Mapping
from functools import wraps
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_linear_model import GLM, GLMResults

from agecr.arrays import Array
from agecr.formula.design import Design
from agecr.formula.export import design_info, formula_text, patsy_engine

# statsmodels keeps patsy's description under the first name up to 0.14, and then under the second.
_DESCRIPTIONS = ("design_info", "model_spec")


def _with_patsy(method: Any) -> Any:
    @wraps(method)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with patsy_engine():
            return method(*arguments, **keywords)

    return call


def _on_table_or_array(method: Any) -> Any:
    """Let a method that predicts take the columns of the design, as well as the variables."""

    @wraps(method)
    def call(self: GLMResults, exog: Any = None, *arguments: Any, **keywords: Any) -> Any:
        if exog is not None and not arguments:
            names, columns = _names_in(exog), self.model.exog_names
            if not names:
                keywords.setdefault("transform", False)
            elif set(columns) <= names and not set(self.model.design.values) <= names:
                exog = pd.DataFrame(exog)[columns] if isinstance(exog, Mapping) else exog[columns]
                keywords["transform"] = False
        with patsy_engine():
            return method(self, exog, *arguments, **keywords)

    return call


def _names_in(table: Any) -> set[str]:
    """The names of a table's columns. An array has none."""
    if isinstance(table, Mapping | pd.DataFrame | pd.Series):
        return {name for name in list(table.keys()) if isinstance(name, str)}
    return set(getattr(getattr(table, "dtype", None), "names", None) or ())


class FormulaResults(GLMResults):
    """Results that read tables and hypotheses with patsy, whatever statsmodels is set to."""

    predict = _on_table_or_array(GLMResults.predict)
    get_prediction = _on_table_or_array(GLMResults.get_prediction)
    t_test = _with_patsy(GLMResults.t_test)
    t_test_pairwise = _with_patsy(GLMResults.t_test_pairwise)
    wald_test = _with_patsy(GLMResults.wald_test)
    wald_test_terms = _with_patsy(GLMResults.wald_test_terms)


class FormulaGLM(GLM):
    """A binomial GLM on the columns of a `design` that are marked in `keep`."""

    design: Design
    keep: Array

    @classmethod
    def on_rows(
        cls, design: Design, keep: Array, design_row: Array, frame: pd.DataFrame, **options: Any
    ) -> FormulaGLM:
        """Make the model for the rows of a `frame`, whose column ``captured`` is the response."""
        names = list(compress(design.columns, keep))
        x = pd.DataFrame(design.matrix()[:, keep][design_row], columns=names, copy=False)
        glm = cls(frame["captured"].astype(float), x, Binomial(), **options)
        glm.design, glm.keep = design, keep
        glm.formula = glm.data.formula = formula_text(design)
        glm.data.frame = frame
        glm._describe_columns()
        return glm

    @wraps(GLM.fit)
    def fit(self, *arguments: Any, **keywords: Any) -> Any:
        wrapper = super().fit(*arguments, **keywords)
        vars(wrapper)["_results"].__class__ = FormulaResults  # GLM has no hook for the class.
        return wrapper

    fit_constrained = _with_patsy(GLM.fit_constrained)

    def _describe_columns(self) -> None:
        info = design_info(self.design, self.keep)
        self.data.__dict__.update(dict.fromkeys(_DESCRIPTIONS, info))

    def __getstate__(self) -> dict[str, Any]:
        # statsmodels would rebuild the description from the formula's text, without the context.
        data = object.__new__(type(self.data))
        data.__dict__.update(vars(self.data))
        for name in _DESCRIPTIONS:
            data.__dict__.pop(name, None)
        return vars(self) | {"data": data}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "design" in state:
            self._describe_columns()


class NamedArray(np.ndarray):
    """An array that also answers to the names, and the members, of its pandas `table`."""

    table: pd.Series | pd.DataFrame | None = None

    @classmethod
    def of(cls, values: Any) -> Any:
        if not isinstance(values, pd.Series | pd.DataFrame):
            return values
        array = values.to_numpy(copy=True).view(cls)
        array.table = values
        return array

    def __getitem__(self, key: Any) -> Any:
        first = key[0] if isinstance(key, list) and key else key
        if isinstance(first, str) and self.table is not None:
            return self.table[key]
        return np.asarray(self)[key]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or self.table is None:
            raise AttributeError(name)
        return getattr(self.table, name)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """Arithmetic gives plain arrays and numbers."""
        return np.asarray(array)[()]

    def __repr__(self) -> str:
        return repr(np.asarray(self) if self.table is None else self.table)

    def __str__(self) -> str:
        return str(np.asarray(self) if self.table is None else self.table)
