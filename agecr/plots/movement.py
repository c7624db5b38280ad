"""The chances of moving between sites, as a matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from agecr.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_WITH_LIMITS, _MOST_WITH_NUMBERS, _MOST_TICKS = 5, 10, 30


def plot_movement(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw a ``movement()`` table, with a row for each site left and a column for each reached.

    Where the table has several matrices, such as one for each interval, their plain mean is drawn,
    and the limits are left out. A matrix's row is left out of the mean if any of it is unknown.
    """
    from matplotlib.colors import LinearSegmentedColormap

    sites = table.index.get_level_values("site").unique()
    site, to = (sites.get_indexer(table.index.get_level_values(x)) for x in ("site", "to"))
    rows = table.reset_index(drop=True)
    matrix = rows.groupby([site, to]).cumcount().to_numpy()
    unknown = rows["psi"].isna().groupby([matrix, site]).transform("any")
    rows["psi"] = rows["psi"].mask(unknown & ~unknown.groupby(site).transform("all"))
    by_move, shape = rows.groupby([site, to]), (len(sites), len(sites))
    psi, lower, upper = (
        by_move[name].mean().to_numpy().reshape(shape) for name in ("psi", "lower", "upper")
    )
    varies = bool((by_move["psi"].max() - by_move["psi"].min() > 1e-9).any())
    ruled_out = (by_move["upper"].max() == 0).to_numpy().reshape(shape) & (psi == 0)

    ax = style.axes(ax)
    blues = LinearSegmentedColormap.from_list("psi", ["white", style.COLOURS[0]])
    colours = blues.with_extremes(bad="0.85")
    image = ax.imshow(np.where(ruled_out, np.nan, psi), colours, vmin=0, vmax=1, aspect="auto")
    label = f"{'Mean probability' if varies else 'Probability'} of the move, per interval"
    ax.figure.colorbar(image, ax=ax, label=label)
    for i, j in np.ndindex(shape) if len(sites) <= _MOST_WITH_NUMBERS else ():
        text = "none" if ruled_out[i, j] else _written(psi[i, j])
        if len(sites) <= _MOST_WITH_LIMITS and not varies and upper[i, j] > lower[i, j]:
            text += f"\n({_written(lower[i, j])}, {_written(upper[i, j])})"
        colour = "white" if psi[i, j] > 0.7 else "black"
        ax.text(j, i, text, ha="center", va="center", color=colour, size=9 - len(sites) // 4)

    ticks = np.arange(len(sites))[:: -(-len(sites) // _MOST_TICKS)]
    names = [style.literal(each) for each in sites[ticks]]
    ax.set_xticks(ticks, names, rotation=90 if sum(map(len, names)) > 45 else 0)
    ax.set_yticks(ticks, names)
    ax.tick_params(length=0, labelsize=7 if len(ticks) > 15 else None)
    ax.spines[:].set_visible(False)
    ax.set(xlabel="To", ylabel="From")
    return ax


def _written(chance: float) -> str:
    if np.isnan(chance):
        return "?"
    return f"{chance:.3f}" if 0 < chance < 0.0095 or 0.995 <= chance < 1 else f"{chance:.2f}"
