"""The entities' own coefficients in rising order, a panel per term."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bigcore.inference.distributions import two_sided_critical
from bigcore.report import canvas
from bigcore.report.canvas import BLUE, RED
from bigcore.report.text import escape_plot

_MOST_NAMED, _MOST_DRAWN = 50, 400


def plot_entities(res: Any, ax: Any, alpha: float, terms: Any) -> Figure:
    table, margins = res.entity_params, two_sided_critical(alpha, None) * res.entity_bse
    chosen = canvas.chosen_terms(list(table) if terms is None else terms, list(table))
    height = max(0.8 + 0.11 * len(table), 2.6) if len(table) <= _MOST_NAMED else 3.2
    axes, bounds = canvas.term_axes(ax, len(chosen), height), res.conf_int(alpha)
    for own, term in zip(axes, chosen, strict=True):
        _draw(own, table[term], margins[term].to_numpy())
        if term in bounds.index:
            own.axvline(res.params[term], color=RED, linewidth=1.2)
            own.axvspan(*bounds.loc[term], color=RED, alpha=0.15, linewidth=0)
        own.set_title(own.get_title() or escape_plot(term), fontsize="medium")
    kind = "Shrunken" if res.method in ("reml", "ml") else "Own"
    caption = f"{kind} estimates and the mean (line),\nwith {100 * (1 - alpha):g}% intervals"
    return canvas.finish_terms(axes, caption, alone=ax is None)


def _draw(ax: Axes, values: pd.Series, margins: Any) -> None:
    """Among very many entities, evenly spaced ranks stand for the rest."""
    size, order = len(values), np.argsort(values.to_numpy(), kind="stable")
    ranks = np.unique(np.linspace(0, size - 1, _MOST_DRAWN).round().astype(int))
    centres, margins = values.to_numpy()[order[ranks]], margins[order[ranks]]
    named = size <= _MOST_NAMED and canvas.size_in_points(ax)[1] >= 5.5 * size
    width = 1.2 if size <= _MOST_NAMED else 0.5
    ax.hlines(ranks + 1, centres - margins, centres + margins, BLUE, alpha=0.4, linewidth=width)
    ax.plot(centres, ranks + 1, "o", color=BLUE, markersize=2.5 * width)
    if named:
        ax.set_yticks(ranks + 1, [escape_plot(v, 20) for v in values.index[order]], fontsize=7)
        ax.set_ylim(0.2, size + 0.8)
    else:
        ax.set_ylabel(f"{canvas.axis_name(values.index, 'Entity')}, by rank")
        ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    # A few very wide intervals must not flatten the rest.
    reach = 1.1 * np.quantile(margins, 0.75) + 0.03 * np.ptp(centres)
    if reach > 0:
        ax.set_xlim(centres[0] - reach, centres[-1] + reach)
