"""What all plots share: colours, figures and tick labels."""

import difflib
from collections.abc import Sequence
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bigcore.report.text import escape_plot

# Okabe and Ito's colour-blind safe set, then five of Paul Tol's that differ from it in lightness.
PALETTE = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442"),
    *("#332288", "#882255", "#999933", "#BBDDCC", "#000000"),
)
GREY = "#999999"


def block_colour(block: int) -> str:
    """The same in every plot. Blocks past the palette, which are the smallest, share grey."""
    return PALETTE[block - 1] if block <= len(PALETTE) else GREY


def new_figure(width: float, height: float) -> Figure:
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained")


def axes_or_new(ax: Any, width: float, height: float) -> Axes:
    if ax is None:
        return new_figure(width, height).add_subplot()
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    return ax


def finish(ax: Axes) -> Figure:
    """The Axes' figure, set to appear once in a notebook whether or not it ends the cell."""
    figure: Any = ax.figure
    while not isinstance(figure, Figure):
        figure = figure.figure
    vars(figure)["_repr_mimebundle_"] = partial(_close_when_shown, figure)
    return figure


def _close_when_shown(figure: Figure, **_: Any) -> None:
    # IPython is displaying the figure. Left open, the inline backend would show it again.
    if "inline" in matplotlib.get_backend():
        import matplotlib.pyplot as plt

        plt.close(figure)


def size_in_points(ax: Axes) -> tuple[float, float]:
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def thinned(labels: Any, most: float, limit: int = 28) -> tuple[list[int], list[str]]:
    """Positions and texts of at most ``most`` evenly spaced labels."""
    needed = len(labels) / max(most, 2)
    power = 10 ** int(np.log10(max(needed, 1)))
    step = next(power * m for m in (1, 2, 3, 4, 5, 10) if power * m >= needed)
    return list(range(0, len(labels), step)), [escape_plot(v, limit) for v in labels[::step]]


def check_term(term: Any, known: Sequence[str]) -> None:
    if term not in known:
        nearest = difflib.get_close_matches(str(term), known, n=1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise ValueError(f"Unknown term {term!r}.{hint} Choose from {', '.join(map(repr, known))}.")
