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

from bigcore.inference.distributions import check_alpha
from bigcore.report import canvas, verdict
from bigcore.report.canvas import BLUE, RED
from bigcore.report.content import block_lines
from bigcore.report.layout import Estimate
from bigcore.report.text import escape_plot

_MOST_BLOCKS = 30


def plot_coefficients(
    res: Any, *, ax: Any = None, alpha: float = 0.05, terms: str | Sequence[str] | None = None
) -> Figure:
    """Draw intervals by block. `BIGCOREResults.plot_coefficients` has the arguments."""
    varying, common = block_lines(res, check_alpha(alpha))
    # Each term's estimates by block. A common term has the single block 0.
    found = {
        name: {b: v for b, v in enumerate(values[:_MOST_BLOCKS], 1) if isinstance(v, Estimate)}
        for name, values in varying
        if isinstance(values, list)
    }
    found |= {name: {0: value} for name, value in common if isinstance(value, Estimate)}
    if not found:
        raise ValueError("The fixed effects are the whole model: there is no coefficient to plot.")
    usual = list(res.block_params) or list(found)
    chosen = canvas.chosen_terms(usual if terms is None else terms, list(found))

    caption = f"Estimate and {100 * (1 - alpha):g}% interval"
    if res.n_blocks > _MOST_BLOCKS:
        caption += f"\n({_MOST_BLOCKS} largest of {res.n_blocks} blocks)"
    if caution := verdict.caution(res):
        caption += "\n" + (caution if ax is None else caution.replace(": ", ":\n"))
    height = 1 + 0.26 * min(res.n_blocks, _MOST_BLOCKS)
    axes = canvas.term_axes(ax, len(chosen), height, shared=True)
    if len(axes) < len(chosen):
        _draw_together(axes[0], {term: found[term] for term in chosen})
    else:
        for own, term in zip(axes, chosen, strict=True):
            for position, (block, value) in enumerate(found[term].items()):
                _draw_interval(own, position, block, value)
            names = [f"Block {block}" if block else "All blocks" for block in found[term]]
            own.set_yticks(range(len(names)), names)
            own.set_title(own.get_title() or escape_plot(term, 160, 32), fontsize="medium")
            own.set_ylim(len(names) - 0.5, -0.5)
    for own in axes:
        own.axvline(0, color="0.6", linewidth=0.8, linestyle="--", zorder=0)
    return canvas.finish_terms(axes, caption, alone=ax is None)


def _draw_together(ax: Axes, found: dict[str, dict[int, Estimate]]) -> None:
    for row, by_block in enumerate(found.values()):
        for k, (block, value) in enumerate(by_block.items()):
            _draw_interval(ax, row + 0.7 * ((k + 0.5) / len(by_block) - 0.5), block, value)
    ax.set_yticks(range(len(found)), [escape_plot(term, 160, 32) for term in found])
    ax.set_ylim(len(found) - 0.5, -0.5)
    blocks = sorted({block for by_block in found.values() for block in by_block} - {0})
    handles = [
        Line2D([], [], color=canvas.block_colour(block), marker="o", label=f"Block {block}")
        for block in blocks[: len(canvas.PALETTE)]
    ]
    ax.legend(handles=handles, frameon=False, fontsize="small")


def _draw_interval(ax: Axes, position: float, block: int, value: Estimate) -> None:
    colour = canvas.block_colour(block) if block else "0.2"
    if np.isnan(value.coef) or value.interval is None:
        where = ax.get_yaxis_transform()
        ax.text(0.03, position, "not identified", transform=where, va="center", color="0.4")
        return
    ax.hlines(position, *value.interval, color=colour, linewidth=2)
    ax.plot(value.coef, position, "o", color=colour, markeredgecolor="0.2", markeredgewidth=0.5)


def plot_path(res: Any, *, ax: Axes | None = None) -> Figure:
    """The criterion and the count of blocks: a heat map for a grid, or curves for a sequence."""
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
            box = Rectangle((x - 0.5, y - 0.5), 1, 1, fill=False, color=RED, linewidth=2.5)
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
    handles = ax.plot(x, path["criterion"], "o-", color=BLUE, label="Modified BIC")
    counts = ax.twinx()
    handles += counts.plot(x, path["n_blocks"], "s--", color=RED, markersize=4, label="Blocks")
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
    ax.set_ylabel("Modified BIC (lower is better)", color=BLUE)
    counts.set_ylabel("Number of blocks", color=RED)
    counts.grid(False)
    ax.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)


def plot_region(region: Any, *, ax: Axes | None = None) -> Figure:
    """Draw a region for two restrictions. Those on the same Axes take different colours."""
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
