"""The entity x period map of the blocks."""

from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from bigcore._util.typing import Floats, Ints
from bigcore.report import canvas, verdict
from bigcore.report.groups import Grid, block_grid, cell_rows, entity_groups, has_gaps, row_keys
from bigcore.report.text import escape_plot

_GAP: dict[str, Any] = {"facecolor": "white", "edgecolor": "0.75", "hatch": "/////", "linewidth": 0}
# Up to this many entities, the figure grows so that each one is named.
_MOST_NAMED = 120
# Cells along one side: about 300 to the inch.
_MOST_DRAWN = 1500
_FAINTEST = 0.15


def plot_blocks(
    res: Any,
    *,
    ax: Axes | None = None,
    term: str | None = None,
    stability: Any = None,
    shading: str = "Stability",
) -> Figure:
    """Draw the block of every cell, with like entities together and gaps hatched.

    `BIGCOREResults.plot_blocks` has the arguments. The legend calls the shares ``shading``.
    """
    entities, periods = res._panel.entities, res._panel.periods
    own = term is not None and res._fit.design.ties is not None
    if term is not None:
        canvas.chosen_terms([term], list((res.term_labels if own else res.block_params).columns))
    grid = block_grid(res, term if own else None)
    shares = None if stability is None else _shares(stability, entities, periods, grid)
    n, t = grid.shape
    height = max(3.5, 1.1 + 0.105 * n) if n <= _MOST_NAMED else 7
    alone = ax is None
    ax = canvas.axes_or_new(ax, 7.5, height)

    if term is None or own:
        names = _block_names(res) if term is None else _term_names(res, term)
        colours = to_rgba_array([canvas.block_colour(k + 1) for k in range(grid.data.max())])
        handles = [Patch(facecolor=c, label=name) for c, name in zip(colours, names, strict=False)]
    else:
        colours, handles = _by_coefficient(res, term, ax)
    order = _row_order(grid)
    cells, pixels, shape = _drawn(grid, order)
    image = np.full((*shape, 4), [1.0, 1, 1, 0])
    image[pixels] = colours[grid.data[cells] - 1]
    if shares is not None:
        image[(*pixels, slice(3))] = _faded(image[pixels][:, :3], shares[cells, None])
        for share in (1.0, 0.5, 0.0):
            shade = str(float(_faded(0.2, share)))
            handles.append(Patch(facecolor=shade, label=f"{shading} {share:.0%}"))
    if has_gaps(grid):
        ax.add_patch(Rectangle((-0.5, -0.5), t, n, zorder=-1, **_GAP))
        handles.append(Patch(label="No observation", **_GAP))
    ax.imshow(image, aspect="auto", interpolation="nearest", extent=(-0.5, t - 0.5, n - 0.5, -0.5))
    if n <= _MOST_NAMED:
        # Faint lines lead the eye from a name along its row.
        ax.hlines(np.arange(1, n) - 0.5, -0.5, t - 0.5, color="white", alpha=0.3, linewidth=0.4)

    canvas.label_periods(ax, periods)
    canvas.caution(ax, verdict.caution(res))
    if alone and (term is None or own):
        style: dict[str, Any] = {"handles": handles, "frameon": False, "fontsize": "small"}
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), borderpad=0, **style)
    elif handles:
        canvas.legend_below(ax, handles)
    # A figure of our own has yet to spread to its margins, which leaves room for more names.
    _label_entities(ax, entities[order], 5.5 if alone else 7)
    return canvas.finish(ax)


def _block_names(res: Any) -> list[str]:
    sizes, most = res.block_sizes.tolist(), len(canvas.PALETTE)
    names = [f"Block {k} (n = {size:,})" for k, size in enumerate(sizes[: most + 1], 1)]
    if len(sizes) > most + 1:
        names[most] = f"Blocks {most + 1}-{len(sizes)} (n = {sum(sizes[most:]):,})"
    return names


def _term_names(res: Any, term: str) -> list[str]:
    labels = res.term_labels[term]
    names = [f"{escape_plot(term)}: block {k}" for k in range(1, labels.max() + 1)]
    if term in res.block_params:
        values = res.cell_params[term].groupby(labels.to_numpy()).first()
        names = [f"{name} ({value:.3g})" for name, value in zip(names, values, strict=True)]
    return names


def _by_coefficient(res: Any, term: str, ax: Axes) -> tuple[Floats, list[Patch]]:
    values = res.block_params[term].to_numpy(float)
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (0.0, 0.0)
    margin = 0.1 * ((high - low) or abs(high) or 1)
    colour_map = matplotlib.colormaps["viridis"].with_extremes(bad=canvas.GREY)
    scale = ScalarMappable(Normalize(low - margin, high + margin), colour_map)
    ax.figure.colorbar(scale, ax=ax, label=f"Coefficient of {escape_plot(term)}", aspect=35)
    unknown = [Patch(facecolor=canvas.GREY, label="Not identified")]
    return scale.to_rgba(np.ma.masked_invalid(values)), unknown if known.size < values.size else []


def _shares(stability: Any, entities: pd.Index, periods: pd.Index, grid: Grid) -> Floats:
    """A share for each stored cell."""
    frame = getattr(stability, "stability", stability)
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(
            "stability must be the result of res.bootstrap() or an entity x time DataFrame; "
            f"got {type(stability).__name__}."
        )
    entity, time = cell_rows(grid), grid.indices
    rows, columns = (
        frame.index.get_indexer(entities)[entity],
        frame.columns.get_indexer(periods)[time],
    )
    found = (rows >= 0) & (columns >= 0)
    shares = np.full(grid.nnz, np.nan)
    shares[found] = frame.to_numpy(dtype=float, na_value=np.nan)[rows[found], columns[found]]
    for at in np.flatnonzero(~((shares >= 0) & (shares <= 1)))[:1]:
        raise ValueError(
            f"stability needs a share from 0 to 1 for every observed cell, and has {shares[at]} "
            f"for ({entities[entity[at]]}, {periods[time[at]]}). Pass this fit's own bootstrap()."
        )
    return shares


def _faded(colour: Any, share: Any) -> Any:
    return 1 - (1 - colour) * (_FAINTEST + (1 - _FAINTEST) * share)


def _row_order(grid: Grid) -> Ints:
    """Groups by their commonest block, then their mix and sequence; late entrants last in each."""
    group, patterns = entity_groups(grid)
    row, size = cell_rows(patterns), patterns.shape[0]
    counts = [
        np.bincount(row[patterns.data == k + 1], minlength=size) for k in range(len(canvas.PALETTE))
    ]
    average = np.bincount(row, patterns.data) / np.diff(patterns.indptr)
    sequence = np.argsort(np.argsort(row_keys(patterns)))
    rank = np.argsort(np.lexsort((sequence, average, np.argmax(counts, axis=0))))
    return np.lexsort((-np.diff(grid.indptr), grid.indices[grid.indptr[:-1]], rank[group]))


def _drawn(grid: Grid, order: Ints) -> tuple[Ints, tuple[Ints, Ints], tuple[int, int]]:
    """The stored cells that are drawn, their pixels, and the image's shape.

    Too many entities are sampled. Too many periods share pixels, so that short spells still show.
    """
    n, t = grid.shape
    height, width = min(n, _MOST_DRAWN), min(t, _MOST_DRAWN)
    line = np.full(n, -1)
    line[order[((np.arange(height) + 0.5) * n / height).astype(np.intp)]] = np.arange(height)
    lines = line[cell_rows(grid)]
    cells = np.flatnonzero(lines >= 0)
    return cells, (lines[cells], grid.indices[cells].astype(np.int64) * width // t), (height, width)


def _label_entities(ax: Axes, entities: pd.Index, pitch: float) -> None:
    height = canvas.size_in_points(ax)[1]
    most = height / pitch if len(entities) <= _MOST_NAMED else height / 14
    rows, names = canvas.thinned(entities, most)
    ax.set_yticks(rows, names, fontsize=float(np.clip(height / len(rows), 6, 9)))
    ax.tick_params(axis="y", length=0 if len(rows) == len(entities) else 2)

    name = canvas.axis_name(entities, "Entity")
    if len(rows) < len(entities):
        name += f" ({len(rows)} of {len(entities):,} named)"
    ax.set_ylabel(name)
    ax.grid(False)
