"""Plots of coefficients, of the tuning path and of confidence regions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from bigcore.report import canvas, verdict
from bigcore.report.content import LEVEL, level_line
from bigcore.report.layout import Estimate
from bigcore.report.text import escape_plot, label, wrap_name

__all__ = ["plot_coefficients", "plot_path", "plot_region"]

_BLUE, _RED = canvas.PALETTE[0], canvas.PALETTE[5]
_MOST_BLOCKS = 30


def plot_coefficients(
    res: Any, *, ax: Any = None, alpha: float = 0.05, terms: str | Sequence[str] | None = None
) -> Figure:
    """Draw each block's coefficients with their confidence intervals.

    Parameters
    ----------
    res : results
        The fit.
    ax : Axes or sequence of Axes, optional
        One Axes for all the terms, or one for each. By default each term gets its own, in a
        new figure.
    alpha : float
        The intervals cover ``1 - alpha``.
    terms : str or list of str, optional
        The terms to draw, common ones included. By default, all that vary by block, or for
        ``y ~ 1`` the blocks' levels.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, as 0.05 does for 95%; got {alpha!r}.")
    table = res.block_params
    values = np.column_stack([res.params, res.conf_int(alpha)])
    step = table.shape[1]
    # Each term's (estimate, lower, upper) by block; a common term has the single block 0.
    found = {
        term: dict(zip(table.index[:_MOST_BLOCKS], values[j : table.size : step], strict=False))
        for j, term in enumerate(table)
    }
    found |= {res.params.index[j]: {0: values[j]} for j in range(table.size, len(values))}
    levels = level_line(res, alpha).values
    if isinstance(levels, list):
        found[LEVEL] = {
            block: np.array([level.coef, *level.interval])
            for block, level in enumerate(levels[:_MOST_BLOCKS], 1)
            if isinstance(level, Estimate) and level.interval
        }
    if not found:
        raise ValueError("The fixed effects are the whole model: there is no coefficient to plot.")
    usual = list(table) or list(found)
    chosen = usual if terms is None else [terms] if isinstance(terms, str) else list(terms)
    for term in chosen or [None]:
        canvas.check_term(term, list(found))

    caption = f"Estimate and {100 * (1 - alpha):g}% interval"
    if len(table) > _MOST_BLOCKS:
        caption += f"\n({_MOST_BLOCKS} largest of {len(table)} blocks)"
    if caution := verdict.caution(res):
        caption += "\n" + (caution if ax is None else caution.replace(": ", ":\n"))
    axes = _term_axes(ax, len(chosen), min(len(table), _MOST_BLOCKS))
    if len(axes) < len(chosen):
        _draw_together(axes[0], {term: found[term] for term in chosen})
    else:
        for own, term in zip(axes, chosen, strict=True):
            for position, (block, value) in enumerate(found[term].items()):
                _draw_interval(own, position, block, value)
            names = [f"Block {block}" if block else "All blocks" for block in found[term]]
            own.set_yticks(range(len(names)), names)
            own.set_title(_wrapped(term), fontsize="medium")
            own.set_ylim(len(names) - 0.5, -0.5)
    for own in axes:
        own.axvline(0, color="0.6", linewidth=0.8, linestyle="--", zorder=0)
        own.xaxis.set_major_locator(MaxNLocator(5))
        own.ticklabel_format(axis="x", scilimits=(-3, 5), useOffset=False)
        own.spines[["top", "right"]].set_visible(False)
        if ax is not None:
            own.set_xlabel(caption)
    if ax is None:
        axes[0].figure.supxlabel(caption, fontsize="medium")
    return canvas.finish(axes[0])


def _wrapped(name: Any) -> str:
    return "\n".join(escape_plot(line) for line in wrap_name(label(name), 32))


def _term_axes(ax: Any, n_terms: int, n_blocks: int) -> list[Axes]:
    if ax is None:
        columns = 2 if n_terms == 4 else min(n_terms, 3)
        rows = -(-n_terms // columns)
        figure = canvas.new_figure(1 + 3.1 * columns, 0.4 + rows * (1 + 0.26 * n_blocks))
        return [figure.add_subplot(rows, columns, k + 1) for k in range(n_terms)]
    axes = [canvas.axes_or_new(own, 0, 0) for own in np.ravel(ax)]
    if len(axes) not in (1, n_terms):
        raise ValueError(f"ax must be one Axes, or {n_terms} for as many terms; got {len(axes)}.")
    return axes


def _draw_together(ax: Axes, found: dict[str, dict[int, Any]]) -> None:
    for row, by_block in enumerate(found.values()):
        for k, (block, value) in enumerate(by_block.items()):
            _draw_interval(ax, row + 0.7 * ((k + 0.5) / len(by_block) - 0.5), block, value)
    ax.set_yticks(range(len(found)), [_wrapped(term) for term in found])
    ax.set_ylim(len(found) - 0.5, -0.5)
    blocks = sorted({block for by_block in found.values() for block in by_block} - {0})
    handles = [
        Line2D([], [], color=canvas.block_colour(block), marker="o", label=f"Block {block}")
        for block in blocks[: len(canvas.PALETTE)]
    ]
    ax.legend(handles=handles, frameon=False, fontsize="small")


def _draw_interval(ax: Axes, position: float, block: int, value: Any) -> None:
    estimate, lower, upper = value
    colour = canvas.block_colour(block) if block else "0.2"
    if np.isnan(estimate):
        where = ax.get_yaxis_transform()
        ax.text(0.03, position, "not identified", transform=where, va="center", color="0.4")
        return
    ax.hlines(position, lower, upper, color=colour, linewidth=2)
    ax.plot(estimate, position, "o", color=colour, markeredgecolor="0.2", markeredgewidth=0.5)


def plot_path(res: Any, *, ax: Axes | None = None) -> Figure:
    """Draw the criterion and the number of blocks over the tuning values.

    A grid of λ by γ is drawn as a heat map with the block count in each square, and a single
    sequence of values as two curves. The selected point is marked. Where the criterion did not
    choose the reported blocks, the plot says so.

    Parameters
    ----------
    res : results
        A fit from ``fit``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if res.path is None or res.path.empty:
        raise ValueError("This fit ran no search over λ and γ, so it has no path to plot.")
    path = res.path.drop_duplicates(["lambda", "gamma"])
    path = path.assign(
        criterion=path["criterion"].where(np.isfinite(path["criterion"])),
        selected=(path["lambda"] == res.lambda_) & (path["gamma"] == res.gamma_),
    )
    decided = res.method == "paper" or res.estimator == "penalized"
    marked = "selected fit" if decided else "penalized fit"
    if len(path) > max(path["lambda"].nunique(), path["gamma"].nunique()):
        ax = canvas.axes_or_new(ax, 7.5, 5.5)
        _draw_surface(ax, path, marked)
    else:
        ax = canvas.axes_or_new(ax, 6.5, 4)
        _draw_curves(ax, path, marked)
    if not decided:
        see = " See plot_evidence()." if res.verdict else ""
        ax.set_xlabel(
            f"{ax.get_xlabel()}\nThis path gives the penalized fit only.\n"
            f"It did not decide the reported blocks.{see}"
        )
    return canvas.finish(ax)


def _draw_surface(ax: Axes, path: pd.DataFrame, marked: str) -> None:
    surface = path.pivot(index="gamma", columns="lambda", values="criterion")
    # The corner with hundreds of blocks would otherwise take up the whole colour scale.
    low, high = path["criterion"].min(), path["criterion"].quantile(0.9)
    style: dict[str, Any] = {"origin": "lower", "aspect": "auto", "cmap": "cividis"}
    image = ax.imshow(surface.to_numpy(float), vmin=low, vmax=max(high, low + 1e-3), **style)
    ax.figure.colorbar(image, ax=ax, extend="max", label="Modified BIC (lower is better)")
    width, height = canvas.size_in_points(ax)
    digits = len(str(path["n_blocks"].max())) + 1
    size = min(9, 1.4 * width / surface.shape[1] / digits, 0.8 * height / surface.shape[0])
    middle = np.mean(image.get_clim())
    columns = surface.columns.get_indexer(path["lambda"])
    rows = surface.index.get_indexer(path["gamma"])
    for x, y, point in zip(columns, rows, path.itertuples(), strict=True):
        if size >= 4:
            dark = point.criterion < middle
            text = f"{point.n_blocks}{'' if point.converged else '*'}"
            ax.text(x, y, text, ha="center", va="center", size=size, color="w" if dark else "k")
        if point.selected:
            box = Rectangle((x - 0.5, y - 0.5), 1, 1, fill=False, color=_RED, linewidth=2.5)
            ax.add_patch(box).set(clip_on=False, zorder=3)
    ax.set_xticks(*canvas.thinned([f"{v:.3g}" for v in surface.columns], width / 38))
    ax.set_yticks(*canvas.thinned([f"{v:.3g}" for v in surface.index], height / 16))
    ax.set(xlabel="λ (across entities)", ylabel="γ (across periods)")
    title = f"Number of blocks; the box marks the {marked}" if size >= 4 else f"Box: {marked}"
    ax.set_title(title + ("" if path["converged"].all() else "\n* not converged"), size="medium")
    ax.grid(False)


def _draw_curves(ax: Axes, path: pd.DataFrame, marked: str) -> None:
    along = "gamma" if path["gamma"].nunique() > path["lambda"].nunique() else "lambda"
    path = path.sort_values(along)
    x = path[along]
    handles = ax.plot(x, path["criterion"], "o-", color=_BLUE, label="Modified BIC")
    counts = ax.twinx()
    handles += counts.plot(x, path["n_blocks"], "s--", color=_RED, markersize=4, label="Blocks")
    stalled = path[~path["converged"].astype(bool)]
    if len(stalled):
        handles += ax.plot(stalled[along], stalled["criterion"], "kx", ms=9, label="Not converged")
    for value in x[path["selected"]]:
        handles.append(ax.axvline(value, color="0.4", linestyle=":", label=marked.capitalize()))

    if x.min() > 0 and len(x) > 2 and np.ptp(np.diff(x)) > np.diff(x).min():
        ax.set_xscale("log")
        most = int(np.clip(canvas.size_in_points(ax)[0] / 45, 2, 10))
        ticks = x.iloc[:: -(-len(x) // most)]
        ax.set_xticks(ticks, [f"{value:.2g}" for value in ticks])
        ax.set_xticks([], minor=True)
    if path["n_blocks"].max() > 30:
        counts.set_yscale("log")
        counts.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        counts.yaxis.set_minor_formatter(NullFormatter())
    else:
        counts.set_ylim(0, path["n_blocks"].max() + 1)
        counts.yaxis.set_major_locator(MaxNLocator(integer=True))
    name = {"lambda": "λ (across entities)", "gamma": "γ (across periods)"}[along]
    ax.set_xlabel("λ = γ" if path["lambda"].equals(path["gamma"]) else name)
    ax.set_ylabel("Modified BIC (lower is better)", color=_BLUE)
    counts.set_ylabel("Number of blocks", color=_RED)
    counts.grid(False)
    ax.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)


def plot_region(region: Any, *, ax: Axes | None = None) -> Figure:
    """Draw a confidence region for two restrictions as an ellipse around its centre.

    Parameters
    ----------
    region : confidence region
        From ``res.conf_region``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Regions drawn on the same Axes take different colours.

    Returns
    -------
    matplotlib.figure.Figure
    """
    center = np.asarray(region.center, dtype=float)
    if center.size != 2:
        raise ValueError(
            f"Only a region in two dimensions can be drawn, and this one has {center.size}. "
            "Give conf_region two restrictions, or use conf_int for one."
        )
    covariance = np.asarray(region.covariance, dtype=float)
    spread = np.sqrt(np.diag(covariance))
    if not (spread > 0).all():
        raise ValueError("The region has no area to draw: a standard error is zero or missing.")
    # Two cosines a phase apart trace the ellipse, however unlike the two scales are.
    phase = np.arccos(np.clip(covariance[0, 1] / spread.prod(), -1, 1))
    angle = np.linspace(0, 2 * np.pi, 361)[:, None] + [0, phase]
    x, y = (center + np.sqrt(region.critical_value) * spread * np.cos(angle)).T

    ax = canvas.axes_or_new(ax, 5, 4.2)
    colour = canvas.PALETTE[len(ax.patches) % len(canvas.PALETTE)]
    ax.fill(x, y, color=colour, alpha=0.15)
    ax.plot(x, y, color=colour, label=f"{100 * (1 - region.alpha):g}% confidence region")
    ax.plot(*center, "+", color=colour, markersize=10)
    ax.set(xlabel=escape_plot(region.names[0], 60), ylabel=escape_plot(region.names[1], 60))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, borderpad=0)
    return canvas.finish(ax)
