"""The pass over all pairs of cells that share a column, where a fit spends its time.

Coefficients are stored term by term, each a flattened grid followed by `WIDTH` zeros. Two cells
k rows apart in one column are then k · n_cols positions apart, so all the pairs at one k form one
long contiguous run, however few the columns. Pairs that share a row are swept on the transpose.
"""

import numpy as np

from bigcore._compile import kernel
from bigcore._typing import Floats, Ints
from bigcore.fusion.lanes import WIDTH, inverse_sqrt, load, splat, store, total

# Cells handled together at every k, so that their coefficients stay in the fastest cache.
_TILE = 32 * WIDTH


def dual_size(n_rows: int, n_cols: int, n_terms: int) -> int:
    """The length of the dual array of one direction, padding included."""
    runs = np.arange(1, n_rows, dtype=np.int64) * n_cols
    return int((-(-runs // WIDTH)).sum()) * WIDTH * n_terms


@kernel
def sweep(
    beta: Floats,
    real: Floats,
    n_cols: int,
    rule: tuple[float, float, float],
    dual: Floats,
    pull: Floats,
) -> float:
    """Threshold each pair, update its scaled dual u and add Ω'(ρ − u) to ``pull``.

    ``real`` is 1 on the grid and 0 on its padding. Returns the squared primal residual.
    """
    n_terms, stride = beta.shape
    n_cells = stride - WIDTH
    level, slope, offset = rule
    unit = splat(1.0 / max(level, 1e-100))
    slopes, offsets = splat(slope), splat(offset)
    # At level 0 nothing is thresholded, not even a zero difference.
    zero, one, huge, most = splat(0.0), splat(1.0), splat(1e37), splat(1.0 if level > 0 else 0.0)
    squares = zero
    at = 0
    for tile in range(0, n_cells, _TILE):
        for shift in range(n_cols, n_cells - tile, n_cols):
            for cell in range(tile, min(tile + _TILE, n_cells - shift), WIDTH):
                inside = load(real, cell + shift)
                norm = zero
                for p in range(n_terms):
                    here = p * stride + cell
                    gap = load(beta, here) - load(beta, here + shift)
                    xi = gap * inside + load(dual, at + p * WIDTH)
                    norm = norm + xi * xi
                ratio = inverse_sqrt(min(max(norm * unit * unit, one), huge))
                kept = min(min(ratio, most), max(slopes * ratio - offsets, zero))
                for p in range(n_terms):
                    here = p * stride + cell
                    old = load(dual, at)
                    xi = (load(beta, here) - load(beta, here + shift)) * inside + old
                    new = kept * xi
                    store(dual, at, new)
                    squares = squares + (new - old) * (new - old)
                    force = xi - new - new
                    store(pull, here, load(pull, here) + force)
                    store(pull, here + shift, load(pull, here + shift) - force)
                    at += WIDTH
    return total(squares)


@kernel
def join_fused(
    beta: Floats, n_cols: int, level: float, dual: Floats, node: Ints, parent: Ints
) -> None:
    """Unite the pairs whose thresholded difference is zero. ``node`` maps a cell to ``parent``."""
    n_terms, stride = beta.shape
    n_cells = stride - WIDTH
    norms = np.empty(WIDTH)
    at = 0
    for tile in range(0, n_cells, _TILE):
        for shift in range(n_cols, n_cells - tile, n_cols):
            for cell in range(tile, min(tile + _TILE, n_cells - shift), WIDTH):
                norm = splat(0.0)
                for p in range(n_terms):
                    here = p * stride + cell
                    xi = load(beta, here) - load(beta, here + shift) + load(dual, at)
                    norm = norm + xi * xi
                    at += WIDTH
                store(norms, 0, norm)
                for lane in range(min(WIDTH, n_cells - shift - cell)):
                    first, second = parent[node[cell + lane]], parent[node[cell + shift + lane]]
                    if (first != second) & (norms[lane] <= level * level):
                        while parent[first] != first:
                            first = parent[first]
                        while parent[second] != second:
                            second = parent[second]
                        root = min(first, second)
                        parent[first] = parent[second] = root
                        parent[node[cell + lane]] = parent[node[cell + shift + lane]] = root
    # A parent always precedes its child, so one pass points every cell at its root.
    for cell in range(n_cells):
        parent[cell] = parent[parent[cell]]
