"""Movement among sites, as a multinomial logit against staying.

An animal at site s that survives an interval is next at site t with chance

    psi[s, t] = exp(eta[s, t]) / sum over u of exp(eta[s, u]),

where eta[s, s] is 0, and the sum leaves out the impossible moves. psi is for a whole interval
between occasions, whatever its length. There is no movement within a primary period.

A model uses it in these steps::

    given = formula_or_number(movement, "movement")
    pairs = Pairs.of(records, pairs, impossible)
    variables = Variables.of(given, records, context, (*own, *pairs.names))  # If it is a formula.
    ...  # Lay out the cells, with `variables` among those that define the covariate groups.
    movement = Movement(given, pairs, variables, cells, weight, context, age_class=by_cell)
    submodels += movement.submodels
    psi = movement.psi(values, states)  # In `arcs`.
    movement.doubts, movement.table(optimum, c_hat, level)  # For the result.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from agecr.arrays import Array, group_rows
from agecr.errors import ModelError, counted, listing
from agecr.estimates.contract import Predictor
from agecr.estimates.intervals import first_reason, probability_columns
from agecr.formula.design import pooled_design
from agecr.formula.parse import Formula
from agecr.formula.variables import Variables
from agecr.likelihood.chain.pairs import Pairs
from agecr.likelihood.chain.sites import SiteStates
from agecr.likelihood.engine.derivatives import pick
from agecr.likelihood.engine.optimum import Optimum
from agecr.likelihood.engine.submodels import Link, Submodel, Values, multinomial, unchanged
from agecr.limits import require_memory
from agecr.records.cells import Cells

NAME = "movement"
_LINK = Link("multinomial logit", unchanged, np.exp)
# The factor that takes the place of site:to. It has a level for each possible move.
_MOVE = "_move"
_FEWEST_MOVES_A_COEFFICIENT = 5


class Movement:
    """The movement matrices of some `cells`, each for the interval that follows its cell.

    Parameters
    ----------
    given, variables
        A formula and its variables; or 0 and None, for no movement.
    weight
        About how many animals each cell bears on. Where it is 0, no animal moves.
    occasion
        Each cell's occasion in ``variables.records``, if that is not ``cells.occasion``. With
        primary periods, it is the number of the period.
    labels
        The labels of those occasions, if they are not those of ``cells.records``.
    extra
        The model's own variables, such as ``age_class``, with a value for each cell.

    Attributes
    ----------
    submodels
        One, named "movement"; or none, if no move is possible.
    matrix
        The number of each cell's matrix. Cells that agree on it and on `SiteStates.visited` have
        the same movement, so pass it to `Cells.merge_equal_futures`.
    doubts
        Sentences for the model to warn of, and to keep in its summary.
    """

    def __init__(
        self,
        given: Formula | float,
        pairs: Pairs,
        variables: Variables | None,
        cells: Cells,
        weight: Array,
        context: Mapping[str, Any] | None,
        *,
        occasion: Array | None = None,
        labels: pd.Index | None = None,
        **extra: Any,
    ) -> None:
        if not isinstance(given, Formula):
            pairs = _without_moves(pairs)
        self.pairs, self._cells, size = pairs, cells, pairs.n_sites
        self._labels = cells.records.labels if labels is None else labels
        (self._moving,) = moving = np.nonzero((cells.gaps > 0) & (weight > 0))
        self._occasion = (cells.occasion if occasion is None else occasion)[moving]

        # Cells that agree on the formula's variables share a matrix. The last matrix has no moves.
        by_cell: dict[str, Any] = {}
        if variables is not None:
            own = {name: each[moving] for name, each in extra.items()}
            own |= {name: np.zeros(len(self._moving)) for name in pairs.names}
            by_cell = variables.values(cells.animal[moving], self._occasion, **own)
            by_cell = {k: x for k, x in by_cell.items() if variables.columns[k] not in pairs.names}
        matrix, member = group_rows(by_cell.values(), len(self._moving))
        require_memory(200 * len(member) * size**2, "the movement matrices")
        self.matrix = np.full(len(cells), len(member))
        self.matrix[moving] = matrix
        self._variables = {name: each[member] for name, each in by_cell.items()}

        self._estimated = np.zeros((len(member) + 1, size, size), dtype=bool)
        self._estimated[:-1] = pairs.possible
        self._allowed = self._estimated | np.eye(size, dtype=bool)
        self._choice = np.arange(self._allowed.size) // size
        self._row = np.zeros(self._allowed.shape, dtype=np.intp)
        self._places: dict[int, Array] = {}
        self.submodels: list[Submodel] = []
        self.doubts: list[str] = []
        if isinstance(given, Formula) and variables is not None and self._estimated.any():
            self._add_submodel(given, variables, np.bincount(matrix, weight[moving]), context)
            self.doubts = [*self._doubt_of_sparseness(), *self._doubt_of_gaps()]

    def _add_submodel(
        self,
        formula: Formula,
        variables: Variables,
        weight: Array,
        context: Mapping[str, Any] | None,
    ) -> None:
        pairs = self.pairs
        matrix, move = np.indices((len(weight), pairs.possible.sum())).reshape(2, -1)
        values = {
            name: pairs.values(column)[move]
            if column in pairs.names
            else self._variables[name][matrix]
            for name, column in variables.columns.items()
        }
        formula = _by_move(formula)
        if _MOVE in formula.names:
            moves = pairs.describe(*np.nonzero(pairs.possible))
            values[_MOVE] = pd.Categorical.from_codes(move, pd.Index(moves))
        design, row = pooled_design(formula, values, weight[matrix] / pairs.n_sites, context)
        self._row[:] = len(design.x)
        self._row[self._estimated] = row

        stayed = np.trace(pairs.observed)
        odds = (pairs.observed.sum() - stayed + 1) / (stayed + 1)
        start = np.log(np.clip(odds, 0.02, 2) * pairs.n_sites / pairs.possible.sum())
        submodel = Submodel.of(NAME, design, _LINK, float(start))
        labels = [label.replace(f"{_MOVE}[", "site:to[") for label in submodel.labels]
        self.submodels = [replace(submodel, labels=labels)]

    def _doubt_of_sparseness(self) -> list[str]:
        (submodel,), observed = self.submodels, self.pairs.observed
        moved, k = observed.sum() - np.trace(observed), len(submodel.labels)
        n_possible, never = self.pairs.possible.sum(), (observed[self.pairs.possible] == 0).sum()
        each_is_free = submodel.design is not None and _MOVE in submodel.design.formula.names
        many_unseen = each_is_free and never > n_possible / 4
        if k <= 2 or not (moved < _FEWEST_MOVES_A_COEFFICIENT * k or many_unseen):
            return []
        return [
            f"Movement has more coefficients than these data can bear: {k:,}, for "
            f"{counted(moved, 'observed change')} of site, and {never:,} of the {n_possible:,} "
            "possible moves were never seen. The estimates may be on a boundary or on a false "
            "peak. Try movement='~ random(site:to)', or '~ distance' with pairs=."
        ]

    def _doubt_of_gaps(self) -> list[str]:
        """Doubt a matrix that serves intervals of very different lengths."""
        gaps, matrix = self._cells.gaps[self._moving], self.matrix[self._moving]
        longest = np.zeros(matrix.max() + 1)
        np.maximum.at(longest, matrix, gaps)
        if (longest[matrix] < 1.5 * gaps).all():
            return []
        return [
            "Movement is per interval between occasions, and this model gives the same movement to "
            "intervals of unequal length. Add time to movement=, or a covariate for the length."
        ]

    def _log_odds(self, values: Values) -> Any:
        if not self.submodels:
            return np.zeros((1, 1, self._row.size))
        return pick(values[NAME], self._row.ravel(), 0)

    def psi(self, values: Values, states: SiteStates) -> list[Any]:
        """Return, for each destination, the chance that a survivor goes there, by state index."""
        size = self.pairs.n_sites
        if len(states) not in self._places:
            row = states.repeated(self.matrix) * size + states.field("site", self._cells)
            self._places[len(states)] = row * size + np.arange(size)[:, None]
        psi = multinomial(self._log_odds(values), self._choice, self._allowed.ravel())
        return [pick(psi, places) for places in self._places[len(states)]]

    def predictor(self, cell: Array) -> Predictor:
        """Describe the submodel for tests of nesting, given the cells of each animal in turn."""
        if not self.submodels:
            return Predictor("", fixed=0.0)
        matrix = self.matrix[cell]
        rows = self._row[:, self.pairs.possible][matrix[matrix < len(self._row) - 1]]
        # Models that rule out different moves are not taken to be nested.
        link = f"{_LINK.name} of {np.flatnonzero(self.pairs.possible).tolist()}"
        return Predictor(link, self.submodels[0].x, rows.ravel())

    def _logit_psi(self, values: Values) -> Array:
        """Return the logit of each psi that is not fixed, with all its digits near 0 and 1."""
        size = self.pairs.n_sites
        odds = np.exp(np.clip(self._log_odds(values), -100, 100)).reshape(-1, *self._row.shape)
        odds = odds * self._allowed
        free = self._free
        return np.asarray(np.log(odds[:, free] / (odds @ (1 - np.eye(size)))[:, free]))

    @property
    def _free(self) -> Array:
        return np.asarray(self._allowed & self._estimated.any(axis=2, keepdims=True))

    def _columns(self, optimum: Optimum, c_hat: float, level: float) -> dict[str, Array]:
        """Return psi and what goes with it, for each entry of each matrix."""
        fixed, free = 1.0 * self._allowed.ravel(), self._free.ravel()
        note = np.where(fixed, "Fixed at 1.", "Fixed at 0.").astype(object)
        columns = {"psi": fixed, "se": 0 * fixed, "lower": 1 * fixed, "upper": 1 * fixed}
        if not self.submodels:
            return columns | {"note": note}
        logit = optimum.delta(self._logit_psi)
        variance = np.where(logit.determined, c_hat * logit.variance, np.nan)
        estimates, psi = probability_columns(logit.value, variance, level), expit(logit.value)
        on_boundary = ~logit.determined & ~logit.confounded & (np.abs(psi - 0.5) > 0.499)
        estimates["psi"] = np.select([logit.determined, on_boundary], [psi, np.round(psi)], np.nan)
        for name, column in columns.items():
            column[free] = estimates[name]
        note[free] = first_reason(
            (logit.confounded, "Confounded: the model cannot tell it from other parameters."),
            (on_boundary, "On the boundary, so there is no standard error."),
            (~logit.determined, "Not estimable from these data."),
        )
        return columns | {"note": note}

    def table(self, optimum: Optimum, c_hat: float, level: float) -> pd.DataFrame:
        """Tabulate psi by the occasion that begins each interval, `site` and `to`.

        The columns are the formula's other variables, then ``psi``, ``se``, ``lower``, ``upper``
        and ``note``. Staying is included. The standard errors are by the delta method, and the
        limits are made on the logit of psi.
        """
        columns, size = self._columns(optimum, c_hat, level), self.pairs.n_sites
        variables = {
            f"{name}_" if name in columns else name: values
            for name, values in self._variables.items()
            if name not in ("time", "occasion")
        }
        one = group_rows([self._occasion, self.matrix[self._moving]], len(self._moving))[1]
        occasion, matrix = self._occasion[one], self.matrix[self._moving[one]]
        ranks = [pd.factorize(each[matrix], sort=True)[0] for each in variables.values()]
        order = np.lexsort([*ranks[::-1], occasion])
        which, site, to = np.indices((len(one), size, size)).reshape(3, -1)
        rows = np.lexsort([to, site, occasion[order][which]])  # A stable sort.
        which, site, to = order[which[rows]], site[rows], to[rows]
        entry = (matrix[which] * size + site) * size + to
        table = {name: each[matrix[which]] for name, each in variables.items()}
        table |= {name: each[entry] for name, each in columns.items()}
        sites = self.pairs.sites.labels
        index = pd.MultiIndex(
            [self._labels, sites, sites],
            [occasion[which], site, to],
            names=[self._labels.name, "site", "to"],
        )
        return pd.DataFrame(table, index=index.remove_unused_levels())


def _without_moves(pairs: Pairs) -> Pairs:
    site, to = np.nonzero(pairs.observed * (1 - np.eye(pairs.n_sites)))
    if len(site):
        moves = listing(pairs.describe(site, to))
        raise ModelError(
            f"movement=0 allows no movement, but animals moved from {moves}. Give a formula, such "
            "as movement='~ 1'."
        )
    return pairs._replace(possible=np.zeros_like(pairs.possible))


def _by_move(formula: Formula) -> Formula:
    """Make site:to one factor, with a level for each possible move, and drop what that absorbs.

    Crossing the two factors would also give columns for staying and for the impossible moves.
    """
    both = {"site", "to"}
    crossed = {frozenset(term) - both for term in formula.terms if both <= set(term)}
    if not crossed:
        return formula
    terms = []
    for term in formula.terms:
        others = [code for code in term if code not in both]
        if both <= set(term):
            terms.append((_MOVE, *others))
        elif frozenset(others) not in crossed or (others and len(others) == len(term)):
            terms.append(term)
    terms.sort(key=lambda term: term != (_MOVE,))
    return replace(formula, terms=tuple(terms), names=(*formula.names, _MOVE))
