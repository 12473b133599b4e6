"""Each group's or block's path over time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bigcore.data.messages import count
from bigcore.report import canvas, verdict
from bigcore.report.groups import block_grid, entity_groups, spells
from bigcore.report.text import escape_plot

_MOST_LINES = len(canvas.PALETTE)


def plot_over_time(
    res: Any, *, ax: Axes | None = None, by: str | None = None, common: bool = False
) -> Figure:
    """Draw mean fitted values by period. `BIGCOREResults.plot_over_time` has the arguments."""
    if by not in (None, "group", "block"):
        raise ValueError(f"by must be 'group' or 'block'; got {by!r}.")
    sample, places = res._panel.arrays, res._panel.period_places
    group, patterns = entity_groups(block_grid(res))
    if by is None:
        n_groups = patterns.shape[0]
        by = "group" if n_groups < len(spells(patterns)[0]) and n_groups <= _MOST_LINES else "block"
    line = group[sample.entity] if by == "group" else res.labels.to_numpy() - 1

    values = res.fittedvalues.to_numpy()
    net = not common and sample.z.shape[1] > 0
    if net:
        if res.common_params.isna().any():
            raise ValueError(
                "A common coefficient is not identified, so its term cannot be taken out of the "
                "paths. Pass common=True."
            )
        values = values - sample.z @ res.common_params.to_numpy()
    weights, n_lines = sample.row_weights, int(line.max()) + 1

    ax = canvas.axes_or_new(ax, 7, 4.2)
    for code in range(min(n_lines, _MOST_LINES)):
        rows = np.flatnonzero(line == code)
        total, weight = (
            np.bincount(sample.time[rows], part[rows], sample.n_periods)
            for part in (weights * values, weights)
        )
        path = total / np.where(weight > 0, weight, np.nan)
        members = count(len(np.unique(sample.entity[rows])), "entity", "entities")
        name = f"{by.capitalize()} {code + 1} ({members})"
        size = 4 if sample.n_periods <= 40 else 2
        ax.plot(
            places, path, "o-", markersize=size, color=canvas.block_colour(code + 1), label=name
        )
    canvas.label_periods(ax, res._panel.periods, places)
    canvas.caution(ax, verdict.caution(res))
    response = f"Mean fitted {escape_plot(res.model.endog_names)}"
    ax.set_ylabel(response + (",\nless the common terms" if net else ""))
    ax.spines[["top", "right"]].set_visible(False)
    title = f"{_MOST_LINES} largest of {n_lines:,}" if n_lines > _MOST_LINES else None
    canvas.legend_below(ax, ax.get_legend_handles_labels()[0], title)
    return canvas.finish(ax)
