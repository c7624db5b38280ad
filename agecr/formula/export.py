"""A design in the form that statsmodels keeps with a model that was made from a formula."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import patsy

from agecr.arrays import Array
from agecr.formula.design import KEEP_ALL_ROWS, Design
from agecr.formula.expression import as_series
from agecr.formula.transforms import Factor


def formula_text(design: Design) -> str:
    """The fixed part of the formula, in patsy's own dialect."""
    terms = [":".join(term) for term in design.formula.terms if term]
    return "captured ~ " + " + ".join(["1" if () in design.formula.terms else "0", *terms])


def variables_on(design: Design, rows: Array) -> dict[str, Any]:
    """The formula's variables on some design rows, as columns for a table."""
    columns = {}
    for name, values in design.values.items():
        if isinstance(values, pd.Categorical):
            columns[name] = values[rows].remove_unused_categories()
        else:
            columns[name] = (
                values[rows].astype(float) if values.dtype.kind in "iu" else values[rows]
            )
    return columns


def design_info(design: Design, keep: Array) -> patsy.DesignInfo:
    """Describe the columns that are marked in `keep`, so that patsy can build them from a table.

    The expressions are evaluated with the means, knots and levels that the fit learnt. Columns
    that are aliased must be left out: a Wald test of a term would otherwise test what the term
    shares with earlier ones, such as the intercept that the basis of ``cr()`` spans.
    """
    whole = _with_learnt_factors(design)
    factor_infos, codings = {}, OrderedDict()
    for term, subterms in whole.term_codings.items():
        kept = keep[whole.term_slices[term]]
        if kept.all():
            codings[term] = subterms
            factor_infos.update({factor: whole.factor_infos[factor] for factor in term.factors})
        elif kept.any():  # The columns that remain become one numeric factor, with the term's name.
            factor = _Learnt(term.name(), partial(_some_columns, whole.subset([term]), kept))
            width = int(kept.sum())
            codings[patsy.Term([factor])] = [patsy.SubtermInfo([factor], {}, width)]
            factor_infos[factor] = patsy.FactorInfo(factor, "numerical", {}, num_columns=width)
    return patsy.DesignInfo(list(compress(design.columns, keep)), factor_infos, codings)


@contextmanager
def patsy_engine() -> Iterator[None]:
    """Have statsmodels read formulas with patsy for a while, though it may be set to formulaic."""
    import statsmodels.formula

    options = getattr(statsmodels.formula, "options", None)  # New in statsmodels 0.15.
    if options is None or options.formula_engine == "patsy":
        yield
        return
    chosen, options.formula_engine = options.formula_engine, "patsy"
    try:
        yield
    finally:
        options.formula_engine = chosen


class _Learnt:
    """A factor in patsy's protocol, whose values are a function of a table."""

    origin = None

    def __init__(self, name: str, values: Callable[[Any], Any]) -> None:
        self._name, self._values = name, values
        self.code = name

    def name(self) -> str:
        return self._name

    def eval(self, state: Any, table: Any) -> Any:
        return self._values(table)


def _with_learnt_factors(design: Design) -> patsy.DesignInfo:
    """Copy the design's description, with factors that read a table of the raw variables."""
    learnt, factor_infos, codings = {}, {}, OrderedDict()
    for factor, info in design.info.factor_infos.items():
        learnt[factor] = new = _Learnt(factor.name(), partial(_evaluate, design, factor.name()))
        factor_infos[new] = patsy.FactorInfo(new, info.type, {}, info.num_columns, info.categories)
    for term, subterms in design.info.term_codings.items():
        codings[patsy.Term([learnt[factor] for factor in term.factors])] = [
            patsy.SubtermInfo(
                [learnt[factor] for factor in each.factors],
                {learnt[factor]: matrix for factor, matrix in each.contrast_matrices.items()},
                each.num_columns,
            )
            for each in subterms
        ]
    return patsy.DesignInfo(design.columns, factor_infos, codings)


def _evaluate(design: Design, code: str, table: Any) -> Any:
    """Evaluate one factor on a DataFrame, or on a mapping of names to columns."""
    factor, values = design.factors[code], {}
    for name in factor.syntax.names:
        if name not in design.values:
            continue
        if name not in table:
            raise patsy.PatsyError(f"The table has no column {name!r}, which the formula needs.")
        column = pd.Series(table[name]).values
        is_label = isinstance(design.values[name], pd.Categorical)
        values[name] = pd.Categorical(column) if is_label else column
    size = len(next(iter(values.values()), table))
    result = factor.evaluate(as_series(values), size, allow_missing=True)
    if isinstance(result, Factor):
        return result.data.to_numpy(dtype=object, na_value=None)
    return result


def _some_columns(info: patsy.DesignInfo, kept: Array, table: Any) -> Array:
    return np.asarray(patsy.build_design_matrices([info], table, KEEP_ALL_ROWS)[0])[:, kept]
