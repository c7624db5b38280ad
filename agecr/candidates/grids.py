"""What `compare` is given, as a list of named models that are fitted or ready to be."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import product
from numbers import Real
from typing import Any

from agecr.errors import ModelError, require_choice
from agecr.estimates.model import Model, contract_of
from agecr.histories.read import Data, histories_of
from agecr.likelihood.cjs import cjs
from agecr.likelihood.closed import closed
from agecr.likelihood.open_population import open_population
from agecr.regression.fit import fit
from agecr.selection.ranking import Candidate

Estimator = Callable[..., Model]

# A grid that does not name its estimator is of the first that has all its keys.
ESTIMATORS: dict[str, Estimator] = {
    each.__name__: each for each in (cjs, fit, open_population, closed)
}
_LEFT_SIDE = re.compile(r"^\s*\w*\s*~")
_NOT_AXES = ("histories", "context", "c_hat", "level", "progress")
_WITHOUT: dict[tuple[str, Any], str] = {
    ("away", 0): "none away",
    ("movement", None): "sites ignored",
    ("impossible", None): "all moves possible",
    ("growth", None): "growth not modelled",
}


def candidates(
    models: Any, histories: Data | None, context: Any, estimator: Any, immigration: Any
) -> list[Candidate]:
    if isinstance(models, str | Model) or not isinstance(models, Iterable):
        raise ModelError("compare() takes a list or dict of formulas or fits, then the histories.")
    if estimator is not None and estimator not in ESTIMATORS.values():
        require_choice("estimator", estimator, ESTIMATORS)
        estimator = ESTIMATORS[estimator]
    crossed = {} if immigration is None else {"immigration": immigration}
    grid = models if isinstance(models, Mapping) and _is_grid(models, estimator) else None
    (primary,) = _options("primary", (grid or {}).get("primary"))
    data = None if histories is None else histories_of(histories, primary)

    def over(
        axes: Mapping[str, Any], default: Estimator | None, name: Any = None
    ) -> list[Candidate]:
        function = _estimator_for(axes, estimator or default)
        if data is None:
            raise ModelError("Formulas need data: pass compare(models, histories).")
        if function is open_population:  # The ranking has its own bar.
            function = partial(function, progress=False)
        options = [_options(key, axis) for key, axis in axes.items()]
        points = (dict(zip(axes, each, strict=True)) for each in product(*options))
        # A long list of impossible moves is named only where the models differ in it.
        sizes = zip(axes, map(len, options), strict=True)
        named = [key for key, size in sizes if key != "impossible" or size > 1]
        fitting = partial(function, histories=data, context=context)
        return [
            (_name({key: point[key] for key in named}, name), partial(fitting, **point))
            for point in points
        ]

    def one(name: Any, model: Any) -> list[Candidate]:
        if isinstance(model, Model):
            return [(str(contract_of(model).name if name is None else name), lambda: model)]
        if not isinstance(model, str):
            raise ModelError(f"Expected a formula or a fitted model, not {type(model).__name__}.")
        return over({"formula": model} | crossed, fit, name)

    if grid is not None:
        result = over({**grid, **crossed}, None)
    else:
        named = models.items() if isinstance(models, Mapping) else ((None, m) for m in models)
        result = [each for name, model in named for each in one(name, model)]
    if not result:
        raise ModelError("There are no models to compare. List at least one.")
    return result


def _axes(estimator: Estimator) -> list[str]:
    return [name for name in inspect.signature(estimator).parameters if name not in _NOT_AXES]


def _is_grid(models: Mapping[str, Any], estimator: Estimator | None) -> bool:
    """Tell keywords from names. No model of `fit` would be named "survival"."""
    if any(isinstance(each, list | tuple) for each in models.values()):
        return True
    if any(isinstance(each, Model) for each in models.values()):
        return False
    choices: list[Estimator] = [estimator] if estimator else [cjs, open_population]
    if not any(set(models) <= set(_axes(each)) for each in choices):
        return False
    if estimator is not None or "survival" in models:
        return True
    not_formulas = [each for each in models.values() if not isinstance(each, str)]
    return bool(not_formulas) or (len(models) > 1 and "~" not in models.get("primary", "~"))


def _estimator_for(axes: Mapping[str, Any], named: Estimator | None) -> Estimator:
    choices = [named] if named else list(ESTIMATORS.values())
    rates = [each for key in ("survival", "capture") for each in _options(key, axes.get(key))]
    if not named and any(isinstance(each, Real) for each in rates):
        choices.remove(cjs)  # It cannot fix a value.
    for each in choices:
        if set(axes) <= set(_axes(each)) and ("formula" in axes) == ("formula" in _axes(each)):
            return each
    offers = "; ".join(f"{each.__name__}: {', '.join(_axes(each))}" for each in choices)
    raise ModelError(
        f"A key of the grid is not known, or its keys ({', '.join(map(str, axes))}) are not those "
        f"of one estimator. Give a dict of lists, with keys from {offers}."
    )


def _options(key: str, axis: Any) -> list[Any]:
    """List an axis's values. A list of seasons is one value, and so is one of impossible moves."""
    if key == "impossible" and isinstance(axis, list | tuple) and all(map(_is_move, axis)):
        return [axis]
    if not isinstance(axis, list | tuple) or (key == "primary" and len(axis) != 1):
        return [axis]
    return list(axis)


def _is_move(given: Any) -> bool:
    is_pair = isinstance(given, list | tuple) and len(given) == 2
    return is_pair and not any(isinstance(each, list | tuple) for each in given)


def _name(point: dict[str, Any], given: Any) -> str:
    def part(key: str, value: Any) -> str:
        if key == "formula":
            return str(value if given is None else given)
        if key in ("survival_link", "likelihood"):
            return str(value)
        if key == "carcasses" and isinstance(value, str):
            return f"carcasses {value}"
        if key == "impossible" and value is not None:
            moves = [f"{each[0]} to {each[1]}" for each in value if _is_move(each)]
            return f"no moves from {', '.join(moves)}" if moves else _WITHOUT[key, None]
        if isinstance(value, str):
            return f"{key} ~ {_LEFT_SIDE.sub('', value).strip()}"
        if value is None or (isinstance(value, Real) and value == 0):
            return _WITHOUT.get((key, value), f"no {key}")
        return key if value is True else f"{key} {value}"

    named = (item for item in point.items() if item[0] not in ("primary", "pairs"))
    return ", ".join(part(*item) for item in named) or "seasons"
