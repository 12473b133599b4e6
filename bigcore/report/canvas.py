"""What all plots share: colours, figures and tick labels."""

import difflib
from collections.abc import Sequence
from functools import partial
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox, ScaledTranslation

from bigcore._util.typing import Floats
from bigcore.report.text import escape_plot

# Okabe and Ito's colour-blind safe set, then five of Paul Tol's that differ from it in lightness.
PALETTE = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442"),
    *("#332288", "#882255", "#999933", "#BBDDCC", "#000000"),
)
BLUE, RED, GREY = PALETTE[0], PALETTE[5], "#999999"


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


def term_axes(ax: Any, n_terms: int, height: float, *, shared: bool = False) -> list[Axes]:
    """An Axes per term: the caller's, or a new grid. If ``shared``, one may serve for all."""
    if ax is None:
        columns = 2 if n_terms == 4 else min(n_terms, 3)
        rows = -(-n_terms // columns)
        figure = new_figure(1 + 3.2 * columns, 0.5 + rows * height)
        return [figure.add_subplot(rows, columns, k + 1) for k in range(n_terms)]
    axes = [axes_or_new(own, 0, 0) for own in np.ravel(ax)]
    if len(axes) != n_terms and not (shared and len(axes) == 1):
        raise ValueError(
            f"ax must hold one Axes for each of the {n_terms} terms{', or one for all' * shared}; "
            f"got {len(axes)}. Pick some with terms=."
        )
    return axes


def finish_terms(axes: list[Axes], caption: str, *, alone: bool) -> Figure:
    """Scales of coefficients, captioned once in a figure of our own and else on each Axes."""
    for ax in axes:
        ax.xaxis.set_major_locator(MaxNLocator(5))
        ax.ticklabel_format(axis="x", scilimits=(-3, 5), useOffset=False)
        ax.spines[["top", "right"]].set_visible(False)
        if not alone:
            ax.set_xlabel(caption)
    if alone:
        axes[0].figure.supxlabel(caption, fontsize="medium")
    return finish(axes[0])


def finish(ax: Axes) -> Figure:
    """The Axes' figure, set to appear once in a notebook whether or not it ends the cell."""
    figure = _root(ax)
    vars(figure)["_repr_mimebundle_"] = partial(_close_when_shown, figure)
    return figure


def _root(ax: Axes) -> Figure:
    figure: Any = ax.figure
    while not isinstance(figure, Figure):
        figure = figure.figure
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


def label_periods(ax: Axes, periods: pd.Index, places: Floats | None = None) -> None:
    """Name as many periods as fit along an x axis that has them at ``places``, or counts them."""
    width = size_in_points(ax)[0]
    longest = max(map(len, thinned(periods, 50)[1]))
    slanted: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    most, style = (0.75 * width / (6 * longest + 8), {}) if longest <= 5 else (width / 26, slanted)
    ticks, names = thinned(periods, most)
    if places is not None and not np.array_equal(places, np.arange(len(periods))):
        ticks, room = [0], places[-1] / max(most, 2)
        while (later := int(np.searchsorted(places, places[ticks[-1]] + room))) < len(places):
            ticks.append(later)
        names = [escape_plot(periods[tick], 28) for tick in ticks]
    ax.set_xticks(ticks if places is None else places[ticks], names, fontsize=9, **style)
    ax.set_xlabel(axis_name(periods, "Period"))


def caution(ax: Axes, text: str) -> None:
    """Put a caution above the Axes, unless it is empty or the caller has given a title."""
    if text and not ax.get_title():
        narrow = size_in_points(ax)[0] < 250
        ax.set_title(text.replace(": ", ":\n") if narrow else text, fontsize="medium")


def axis_name(index: pd.Index, default: str) -> str:
    return escape_plot(tuple(name for name in index.names if name is not None) or default)


def legend_below(ax: Axes, handles: Sequence[Any], title: str | None = None) -> None:
    """A legend under the x label that is no wider than the Axes, and clear of its neighbours."""
    figure = _root(ax)
    labels = ax.xaxis.get_tightbbox()
    drop = ax.bbox.y0 - labels.y0 if labels else 0
    anchor = ax.transAxes + ScaledTranslation(0, -drop / figure.dpi, figure.dpi_scale_trans)
    style: dict[str, Any] = {"frameon": False, "borderpad": 0, "columnspacing": 1, "title": title}
    style |= {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": anchor}
    for size, columns in [("small", 4), ("small", 3), *(("x-small", n) for n in (4, 3, 2, 1))]:
        legend = ax.legend(handles=handles, ncols=columns, fontsize=size, handlelength=1.2, **style)
        if legend.get_window_extent().width <= ax.bbox.width:
            break
    # Constrained layout makes room by itself. Otherwise the Axes gives up some of its own.
    if not isinstance(figure.get_layout_engine(), ConstrainedLayoutEngine):
        inches = (ax.bbox.y0 - legend.get_window_extent().y0) / figure.dpi
        if ax.get_axes_locator() is None:
            locator = _RaisedFloor(ax, inches)
            ax.set_axes_locator(locator)
            ax.apply_aspect(locator(ax, None))


class _RaisedFloor:
    """Places an Axes some inches above the foot of its slot, wherever a later layout puts that."""

    def __init__(self, ax: Axes, inches: float) -> None:
        self.get_subplotspec = ax.get_subplotspec  # tight_layout asks a locator for this
        self._inches = inches

    def __call__(self, ax: Any, renderer: Any) -> Bbox:
        slot = ax.get_position(original=True)
        rise = min(self._inches * ax.figure.dpi / ax.figure.bbox.height, 0.6 * slot.height)
        return Bbox.from_extents(slot.x0, slot.y0 + rise, slot.x1, slot.y1)


def chosen_terms(terms: Any, known: Sequence[str]) -> list[str]:
    """One term or several as a list, once each is known."""
    chosen = list(terms) if pd.api.types.is_list_like(terms) else [terms]
    for term in chosen or [None]:
        if term not in known:
            nearest = difflib.get_close_matches(str(term), known, n=1)
            hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
            choices = ", ".join(map(repr, known))
            raise ValueError(f"Unknown term {term!r}.{hint} Choose from {choices}.")
    return chosen
