"""Survival and numbers by age."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from agecr.errors import ModelError
from agecr.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ESTIMATES = ["phi", "se", "lower", "upper", "note"]
_FEW_POINTS = 8


def plot_survival(table: pd.DataFrame, top_age: float | None, ax: Axes | None) -> Axes:
    """Draw a table of survival, with a line for each combination of its other variables."""
    table = table.reset_index()
    across = next((name for name in ("age", "age_class") if name in table), "occasion")
    others = [name for name in table if name not in (across, *_ESTIMATES)]
    if across == "occasion":  # Variables of the occasions do not make separate lines.
        others = [name for name in others if (table.groupby(across)[name].nunique() > 1).any()]
    elif (
        not table.drop(columns="occasion").drop_duplicates().duplicated([across, *others[1:]]).any()
    ):
        others = others[1:]
    lines = list(table.groupby(others, observed=True)) if others else [((), table)]
    if len(lines) > 2 * len(style.COLOURS):
        raise ModelError(f"That would be {len(lines)} lines. Draw some from the table, survival().")

    ax = style.axes(ax)
    labels = pd.Index(table[across].unique())
    labels = labels.sort_values() if labels.dtype.kind in "if" else labels
    position = (
        _age_axis(ax, labels, top_age) if across != "occasion" else style.label_axis(ax, labels)
    )
    offsets = style.offsets(position, len(lines))
    for i, (levels, part) in enumerate(lines):
        part = part.drop_duplicates(across).set_index(across).reindex(labels)
        phi, lower, upper = part[["phi", "lower", "upper"]].to_numpy(float).T
        name = ", ".join(f"{key} {level}" for key, level in zip(others, levels, strict=True))
        look: dict[str, Any] = {"color": style.COLOURS[i % 7], "label": style.literal(name)}
        if len(labels) > _FEW_POINTS and across != "occasion":
            ax.fill_between(position, lower, upper, color=look["color"], alpha=0.18, linewidth=0)
            ax.plot(position, phi, linestyle="-" if i < 7 else "--", **look)
        else:
            x = position + offsets[i]
            ax.vlines(x, lower, upper, color=look["color"], linewidth=1.3)
            ax.plot(
                x,
                phi,
                style.MARKERS[i % 7],
                markersize=5,
                linestyle="-" if i < 7 else "--",
                linewidth=0.9,
                **look,
            )
    ax.set(ylabel="Apparent survival", ylim=(0, 1.02))
    if others:
        style.legend_above(ax)
    return ax


def plot_age_structure(
    table: pd.DataFrame, occasion: Any, top_age: float | None, ax: Axes | None
) -> Axes:
    """Draw N and the number caught, from a table indexed by age."""
    ax = style.axes(ax)
    position = _age_axis(ax, pd.Index(table.index.tolist()), top_age)
    width = 0.8 * np.diff(position).min(initial=np.ptp(position) or 1)
    ax.bar(position, table["N"], width, color=style.COLOURS[5], label="Estimated, with interval")
    ax.bar(position, table["n"], width, color=style.COLOURS[0], label="Caught")
    ax.vlines(position, table["lower"], table["upper"], color="black", linewidth=1)
    ax.set_ylabel(f"Animals, occasion {style.literal(occasion)}")
    style.legend_above(ax)
    return ax


def _age_axis(ax: Axes, ages: pd.Index, top_age: float | None) -> Any:
    if top_age is not None:
        names = [
            f"{age:g}" + "+" * int(age == top_age) if not isinstance(age, str) else age
            for age in ages
        ]
        ages = pd.Index(names)
    return style.label_axis(ax, ages, "Age")
