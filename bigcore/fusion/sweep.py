"""The pass over all pairs of cells that share a column, where a fit spends its time.

Coefficients are stored term by term, each a flattened grid followed by `WIDTH` zeros. Two cells
k rows apart in one column are then k · n_cols positions apart, so all the pairs at one k form one
long contiguous run, however few the columns. Pairs that share a row are swept on the transpose.
"""

import numpy as np

from bigcore._compile import inlined, kernel
from bigcore._typing import Floats, Ints
from bigcore.fusion.lanes import WIDTH, any_above, load, rough_inverse_sqrt, splat, store, total

# Cells handled together at every k, so that their coefficients stay in the fastest cache.
_TILE = 32 * WIDTH

Rule = tuple[float, float, float]


def dual_size(n_rows: int, n_cols: int, n_terms: int) -> int:
    """The length of the dual array of one direction, padding included."""
    runs = np.arange(1, n_rows, dtype=np.int64) * n_cols
    return int((-(-runs // WIDTH)).sum()) * WIDTH * n_terms


@kernel
def sweep(
    beta: Floats, real: Floats, n_cols: int, rule: Rule, dual: Floats, spread: Floats
) -> float:
    """Threshold each pair to ρ, update its scaled dual and add Ω'ρ to ``spread``.

    ``real`` is 1 on the grid and 0 on its padding. Returns the squared primal residual.
    """
    # A copy of the loop for each of the usual term counts runs half as fast again.
    n_terms = len(beta)
    if n_terms == 1:
        return _sweep(np.intp(1), beta, real, n_cols, rule, dual, spread)
    if n_terms == 2:
        return _sweep(np.intp(2), beta, real, n_cols, rule, dual, spread)
    if n_terms == 3:
        return _sweep(np.intp(3), beta, real, n_cols, rule, dual, spread)
    return _sweep(np.intp(n_terms), beta, real, n_cols, rule, dual, spread)


@inlined
def _sweep(
    n_terms: np.intp,
    beta: Floats,
    real: Floats,
    n_cols: int,
    rule: Rule,
    dual: Floats,
    spread: Floats,
) -> float:
    stride = beta.shape[1]
    n_cells = stride - WIDTH
    level, slope, offset = rule
    # At level 0 nothing is thresholded, not even a zero difference.
    limit, most = splat(level * level if level > 0 else -1.0), splat(1.0 if level > 0 else 0.0)
    unit, slopes, offsets = splat(1.0 / max(level * level, 1e-200)), splat(slope), splat(offset)
    zero, one, huge = splat(0.0), splat(1.0), splat(1e37)
    squares = zero
    at = 0
    for tile in range(0, n_cells, _TILE):
        for shift in range(n_cols, n_cells - tile, n_cols):
            for cell in range(tile, min(tile + _TILE, n_cells - shift), WIDTH):
                inside = load(real, cell + shift)
                norm = moved = zero
                for p in range(n_terms):
                    here = p * stride + cell
                    gap = (load(beta, here) - load(beta, here + shift)) * inside
                    xi = gap + load(dual, at + p * WIDTH)
                    norm, moved = norm + xi * xi, moved + gap * gap
                if any_above(norm, limit):
                    # Roots and quotients would be the bottleneck. One third-order step takes the
                    # processor's quick estimate to 12 digits.
                    square = min(max(norm * unit, one), huge)
                    guess = rough_inverse_sqrt(square)
                    error = one - square * guess * guess
                    ratio = guess + guess * error * (splat(0.5) + splat(0.375) * error)
                    kept = min(min(ratio, most), max(slopes * ratio - offsets, zero))
                    moved = zero
                    for p in range(n_terms):
                        here, old = p * stride + cell, load(dual, at + p * WIDTH)
                        xi = (load(beta, here) - load(beta, here + shift)) * inside + old
                        new = kept * xi
                        moved = moved + (new - old) * (new - old)
                        store(dual, at + p * WIDTH, new)
                        store(spread, here, load(spread, here) + (xi - new))
                        store(spread, here + shift, load(spread, here + shift) - (xi - new))
                else:  # all eight pairs are fused, so ρ is 0
                    for p in range(n_terms):
                        here = p * stride + cell
                        gap = (load(beta, here) - load(beta, here + shift)) * inside
                        store(dual, at + p * WIDTH, gap + load(dual, at + p * WIDTH))
                squares = squares + moved
                at += int(n_terms) * WIDTH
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
