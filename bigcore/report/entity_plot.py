"""The entities' own coefficients in rising order, a panel per term."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bigcore.inference.distributions import two_sided_critical
from bigcore.report import canvas
from bigcore.report.text import escape_plot

_MOST_NAMED, _MOST_DRAWN = 50, 400
_BLUE, _RED = canvas.PALETTE[0], canvas.PALETTE[5]


def plot_entities(res: Any, ax: Any, alpha: float, terms: Any) -> Figure:
    table, margins = res.entity_params, two_sided_critical(alpha, None) * res.entity_bse
    chosen = list(table) if terms is None else [terms] if isinstance(terms, str) else list(terms)
    for term in chosen or [None]:
        canvas.check_term(term, list(table))
    axes, bounds = _axes(ax, len(chosen), len(table)), res.conf_int(alpha)
    for own, term in zip(axes, chosen, strict=True):
        _draw(own, table[term], margins[term].to_numpy())
        if term in bounds.index:
            own.axvline(res.params[term], color=_RED, linewidth=1.2)
            own.axvspan(*bounds.loc[term], color=_RED, alpha=0.15, linewidth=0)
        own.set_title(own.get_title() or escape_plot(term), fontsize="medium")
    kind = "Shrunken" if res.method in ("reml", "ml") else "Own"
    caption = f"{kind} estimates and the mean (line),\nwith {100 * (1 - alpha):g}% intervals"
    if ax is None:
        axes[0].figure.supxlabel(caption, fontsize="medium")
    else:
        for own in axes:
            own.set_xlabel(caption)
    return canvas.finish(axes[0])


def _axes(ax: Any, n_terms: int, n_entities: int) -> list[Axes]:
    if ax is None:
        columns = 2 if n_terms == 4 else min(n_terms, 3)
        rows = -(-n_terms // columns)
        height = max(0.8 + 0.11 * n_entities, 2.6) if n_entities <= _MOST_NAMED else 3.2
        figure = canvas.new_figure(0.8 + 3.4 * columns, 0.5 + rows * height)
        return [figure.add_subplot(rows, columns, k + 1) for k in range(n_terms)]
    axes = [canvas.axes_or_new(own, 0, 0) for own in np.ravel(ax)]
    if len(axes) != n_terms:
        raise ValueError(
            f"ax must hold one Axes for each of the {n_terms} terms; got {len(axes)}. "
            "Pick some with terms=."
        )
    return axes


def _draw(ax: Axes, values: pd.Series, margins: Any) -> None:
    """Among very many entities, evenly spaced ranks stand for the rest."""
    size, order = len(values), np.argsort(values.to_numpy(), kind="stable")
    ranks = np.unique(np.linspace(0, size - 1, _MOST_DRAWN).round().astype(int))
    centres, margins = values.to_numpy()[order[ranks]], margins[order[ranks]]
    named = size <= _MOST_NAMED and canvas.size_in_points(ax)[1] >= 5.5 * size
    width = 1.2 if size <= _MOST_NAMED else 0.5
    ax.hlines(ranks + 1, centres - margins, centres + margins, _BLUE, alpha=0.4, linewidth=width)
    ax.plot(centres, ranks + 1, "o", color=_BLUE, markersize=2.5 * width)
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
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.ticklabel_format(axis="x", scilimits=(-3, 5), useOffset=False)
    ax.spines[["top", "right"]].set_visible(False)
