"""The accounts behind a verdict, as a picture."""

import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bigcore.report import canvas, verdict
from bigcore.search.evidence import CLOSE, Account, Evidence

__all__ = ["plot_evidence"]

_WITH_BLOCKS, _WITHOUT = canvas.PALETTE[0], canvas.GREY
# Past this many nats, a linear axis would hide a close call.
_MOST_LINEAR = 100


def plot_evidence(res: Any, *, ax: Axes | None = None) -> Figure:
    """Draw how many nats each account lies behind the best one."""
    evidence = res._evidence
    if evidence is None:
        raise ValueError(
            "This fit compared no accounts of the data, so it has no evidence to plot. A fit by "
            "the default method, model.fit(), has."
        )
    accounts = evidence.accounts
    order = _rows(evidence)
    gaps = [max(accounts[k].score - accounts[order[0]].score, 0) for k in order]
    ax = canvas.axes_or_new(ax, 7.5, 2.1 + 0.62 * len(order))
    width, height = canvas.size_in_points(ax)
    colours = [_WITH_BLOCKS if accounts[k].n_blocks > 1 else _WITHOUT for k in order]
    ax.barh(range(len(order)), gaps, 0.3, color=colours)
    ax.plot(0, 0, "o", color=colours[0], clip_on=False, zorder=3)
    for row, (k, gap) in enumerate(zip(order, gaps, strict=True)):
        text = (f"{gap:,.1f}" if row else "best") + (
            " (reported)" if k == evidence.reported else ""
        )
        weight = "bold" if k == evidence.reported else "normal"
        place: dict[str, Any] = {"xytext": (7, 0), "textcoords": "offset points", "va": "center"}
        ax.annotate(text, (gap, row), fontsize="small", weight=weight, **place)
    # The features are long, so they go inside the Axes, clear of any subplot beside it.
    lines = int(0.7 * (height - 50) / len(order) / 8.5)
    for row, k in enumerate(order):
        ax.annotate(
            _features(accounts[k], width, lines),
            (0, row + 0.15),
            xytext=(4, -2),
            textcoords="offset points",
            va="top",
            fontsize=7.5,
            color="0.3",
        )
    names = [accounts[k].name.replace(", with ", ", ").replace(", ", ",\n") for k in order]
    ax.set_yticks(range(len(order)), names, fontsize="small")
    ax.set_ylim(len(order) - 0.2, -0.4)

    band = ax.axvspan(0, CLOSE, color=canvas.PALETTE[1], alpha=0.25, linewidth=0, zorder=0)
    band.set_label(f"Within {CLOSE:g} nats of the best")
    widest = max(*gaps, 2 * CLOSE)
    if widest > _MOST_LINEAR:
        ax.set_xscale("symlog", linthresh=10)
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.set_xlim(0, widest * (widest / 10) ** 0.3 * 1.5)
    else:
        ax.set_xlim(0, 1.3 * widest)
    scale = ", log scale past 10" if widest > _MOST_LINEAR else ""
    ax.set_xlabel(f"Nats behind the best account{scale}\n(d nats are odds of exp(d) to 1 against)")
    title = textwrap.fill(f"Verdict: {verdict.headline(res)}", max(int(width / 4.8), 30))
    ax.set_title(title, fontsize="medium" if width > 350 else "small")
    kinds = {_WITH_BLOCKS: "With blocks", _WITHOUT: "Without blocks"}
    handles = [Patch(color=c, label=name) for c, name in kinds.items() if c in colours]
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(axis="y", length=0, pad=8)
    ax.grid(False)
    canvas.legend_below(ax, [*handles, band])
    return canvas.finish(ax)


def _rows(evidence: Evidence) -> list[int]:
    """The accounts from the best down. One with an empty background repeats its plain twin."""
    accounts = evidence.accounts
    kept: dict[tuple[Any, ...], int] = {}
    for k in (evidence.reported, *range(len(accounts))):
        account = accounts[k]
        kept.setdefault((account.n_blocks, account.features, round(account.score, 1)), k)
    return sorted(kept.values(), key=lambda k: accounts[k].score)


def _features(account: Account, width: float, lines: int) -> str:
    """What the account allows, cut to a width in points and a number of lines."""
    text = ", ".join(verdict.SPELLED.get(name, name) for name in account.features)
    letters = max(int(width / 4.1), 20)
    return textwrap.fill(text, letters, max_lines=max(lines, 1), placeholder=" ...")
