"""The evidence as pictures: each split's own estimates, and the models with and without blocks."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bigcore._util.typing import Floats
from bigcore.estimate.design import BlockDesign
from bigcore.inference.fit import Fit
from bigcore.report import canvas, rules, splits, verdict
from bigcore.report.text import escape_plot
from bigcore.search.evidence import Evidence
from bigcore.search.tree import Shown, Split

_MOST_PANELS = 6
# Past this many units, error bars and names would hide the points.
_MOST_BARS, _MOST_NAMED = 120, 40


def plot_splits(res: Any, *, ax: Axes | None = None) -> Figure:
    """A panel for each split, one above the other. Given an Axes, they share its place."""
    found = [
        split
        for split in _evidence(res).splits or ()
        if len(split.shown.rows) or (split.rule and not split.rule.categories)
    ][:_MOST_PANELS]
    if not found:
        raise ValueError(
            "This fit has no split to plot: its panel is too small to cut, its rules are on "
            "categories, or bigcore 0.2.0 saved it. See .splits, or fit again."
        )
    if ax is None:
        axes = list(
            canvas.new_figure(7.5, 3.0 * len(found)).subplots(len(found), squeeze=False)[:, 0]
        )
    elif len(found) == 1:
        axes = [ax]
    else:
        ax.set_axis_off()
        height = 1 / len(found)
        axes = [
            ax.inset_axes((0, 1 - (k + 0.82) * height, 1, 0.62 * height)) for k in range(len(found))
        ]
    for panel, split in zip(axes, found, strict=True):
        if split.rule:
            rules.draw(panel, res._fit, split.rule, split.used)
        else:
            _draw_split(panel, res, split)
        _entitle(panel, res, split)
    return canvas.finish(axes[0])


def plot_evidence(res: Any, *, ax: Axes | None = None) -> Figure:
    """Draw each model's log odds against the likeliest."""
    evidence = _evidence(res)
    accounts = evidence.accounts
    order = sorted(range(len(accounts)), key=lambda k: accounts[k].score)
    gaps = [accounts[k].score - accounts[order[0]].score for k in order]
    ax = canvas.axes_or_new(ax, 7.5, 2.1 + 0.62 * len(order))
    width = canvas.size_in_points(ax)[0]
    colours = [canvas.BLUE if accounts[k].n_blocks > 1 else canvas.GREY for k in order]
    ax.barh(range(len(order)), gaps, 0.3, color=colours)
    ax.plot(0, 0, "o", color=colours[0], clip_on=False, zorder=3)
    for row, (k, gap) in enumerate(zip(order, gaps, strict=True)):
        text = (f"{gap:,.1f}" if row else "likeliest") + " (reported)" * (k == evidence.reported)
        ax.annotate(text, (gap, row), (7, 0), textcoords="offset points", va="center")
        held = verdict.features(accounts[k].features) or "independent errors"
        letters = max(int(width / 4.1), 20)
        held = escape_plot(held, 2 * letters - 10, letters)
        style: dict[str, Any] = {"va": "top", "fontsize": 7.5, "color": "0.3"}
        ax.annotate(held, (0, row + 0.15), (4, -2), textcoords="offset points", **style)
    ax.set_yticks(range(len(order)), [escape_plot(accounts[k].name, 60, 18) for k in order])
    ax.set(ylim=(len(order) - 0.2, -0.4), xlim=(0, 1.35 * max(*gaps, 5)))
    wrap = max(int(width / 4.8), 30)
    remark = escape_plot(evidence.disagreement, 400, wrap)
    ax.set_xlabel(
        "Log odds against the likeliest model" + f"\n{remark}" * bool(remark), fontsize="small"
    )
    title = escape_plot(f"Verdict: {verdict.headline(res)}", 400, wrap)
    ax.set_title(title, fontsize="medium" if width > 350 else "small")
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(axis="y", length=0, pad=8)
    ax.grid(False)
    return canvas.finish(ax)


def _evidence(res: Any) -> Evidence:
    if res._evidence is None:
        raise ValueError(
            "This fit tested no splits, so it has no evidence to plot. A fit by the default "
            "method, model.fit(), has."
        )
    return res._evidence  # type: ignore[no-any-return]


def _draw_split(ax: Axes, res: Any, split: Split) -> None:
    fit, shown = res._fit, split.shown
    # A period in which the terms barely moved has a wild estimate, and the test gave it no weight.
    kept = shown.errors <= max(0.5, 2 * float(np.median(shown.errors)))
    parts: list[Any] = [shown.rows, shown.values, shown.errors, shown.inside]
    shown = Shown(shown.by_entity, *(part[kept] for part in parts))
    panel, inside = fit.panel, shown.inside > 0
    name, ends = _units(fit, split)
    values, errors = ends[0] + shown.values * np.diff(ends), shown.errors * np.ptp(ends)
    if shown.by_entity:
        at = np.argsort(np.argsort(values, kind="stable"))
        lower = inside if ends[1] < ends[0] else ~inside
        ax.axvline(np.count_nonzero(lower) - 0.5, color="0.3", linewidth=0.8, linestyle=":")
        left_out = len(np.unique(panel.arrays.entity[split.side != 0])) - len(at)
        remark = f" ({left_out:,} more are too imprecise to draw)" * (left_out > 0)
        ax.set_xlabel(f"Entities, in the order of their own estimates{remark}", wrap=True)
        if len(at) <= _MOST_NAMED:
            names = panel.entities[panel.arrays.entity[shown.rows]]
            ax.set_xticks(at, [escape_plot(name, 14) for name in names], rotation=90, fontsize=7)
    else:
        at = panel.arrays.time[shown.rows]
        ax.plot(at, values, color="0.8", linewidth=0.6, zorder=1)
        canvas.label_periods(ax, panel.periods)
    sides = []
    for level, (units, rows) in enumerate(((~inside, split.side < 0), (inside, split.side > 0))):
        block = int(np.bincount(fit.design.labels[rows]).argmax()) + 1
        numbered = split.used and not split.terms
        colour = canvas.block_colour(block) if numbered else (canvas.GREY, "black")[level]
        sides.append(splits.blocks_of(fit, rows) if numbered else ("others", "cut off")[level])
        bars = 2 * errors[units] if len(at) <= _MOST_BARS else None
        ax.errorbar(at[units], values[units], bars, fmt="o", ms=3, lw=0.7, color=colour)
        ax.axhline(ends[level], color=colour, linewidth=0.8, zorder=0)
    if np.ptp(ends) < 0.12 * np.ptp(ax.get_ylim()):  # two names would overlap
        ends, sides = ends.mean(keepdims=True), ["both sides"]
    right = ax.secondary_yaxis("right", (np.asarray, np.asarray))  # the default cannot be pickled
    right.set_yticks(ends, [escape_plot(side, wrap=10) for side in sides], fontsize="small")
    right.spines["right"].set_visible(False)
    ax.set_ylabel(escape_plot(name, 70, 30) + "\n± 2 s.e." * (len(at) <= _MOST_BARS))


def _units(fit: Fit, split: Split) -> tuple[str, Floats]:
    """The coefficient in which the two sides differ most, and its value on each.

    The own estimates lie on the line between the sides, so this one can stand for them all.
    """
    sample, first = fit.panel.arrays, fit.design.n_blocks
    labels = np.where(split.side == 0, fit.design.labels, first + (split.side > 0))
    labels = np.unique(labels, return_inverse=True)[1]
    design = BlockDesign(sample, labels, fit.design.levels, effects=fit.design.effects)
    coef, pair = design.solve(sample.y)[0], labels.max() - np.array([1, 0])
    x = sample.x[split.side != 0]
    slopes = design.by_block(np.where(design.identified, coef, np.nan))[pair]
    means = np.tile(x.mean(axis=0), (2, 1)), np.zeros((2, sample.z.shape[1]))
    rows = design.rows(*means, pair).toarray()
    level = rows @ coef - bool(sample.absorbed) * (rows[0] @ coef)
    level[:] = level if design.estimable(np.diff(rows, axis=0)).all() else np.nan
    ends = np.column_stack([slopes, level])
    sizes = np.nan_to_num(np.abs(np.diff(ends, axis=0))[0] * np.append(x.std(axis=0), 1.0))
    sizes[-1] *= design.levels or bool((np.ptp(x, axis=0) == 0).any())
    if not sizes.any():
        return "Own estimate, from 0 on one side to 1 on the other", np.arange(2.0)
    term = int(sizes.argmax())
    name = f"level of {fit.panel.endog_name}"
    if term < x.shape[1]:
        name = f"coefficient of {splits.term_name(fit, term)}"
    return f"Own {name}" + ", along the split" * bool(np.count_nonzero(sizes) > 1), ends[:, term]


def _entitle(ax: Axes, res: Any, split: Split) -> None:
    text = f"{'' if split.used else 'Not used. '}{splits.describe(res._fit, split)}"
    letters = max(int(canvas.size_in_points(ax)[0] / 5), 30)
    title = escape_plot(
        text if split.rule else text[:1].upper() + text[1:], 2 * letters - 10, letters
    )
    ax.set_title(f"{title}\nIt {splits.in_words(split)}", fontsize="small")
    ax.spines[["top", "right"]].set_visible(False)
