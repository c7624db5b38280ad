"""The weights of compared models."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import pandas as pd

from agecr.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_weights(table: pd.DataFrame, criterion: str, ax: Axes | None, most: int) -> Axes:
    fitted = table.dropna(subset="weight")
    shown = fitted.head(most)
    ax = style.axes(ax, 1.2 + 0.34 * len(shown))
    bars = ax.barh(range(len(shown)), shown["weight"], 0.65, color=style.COLOURS[0])
    ax.bar_label(bars, fmt="%.2f", padding=3)
    names = [textwrap.fill(style.literal(name), 48) for name in shown["model"]]
    ax.set_yticks(range(len(shown)), names)
    ax.invert_yaxis()
    some = f" (best {len(shown)} of {len(fitted)} models)" if len(shown) < len(fitted) else ""
    ax.set(
        xlabel=f"{criterion} weight{some}", ylabel="Model", xlim=(0, 1.12 * shown["weight"].max())
    )
    return ax
