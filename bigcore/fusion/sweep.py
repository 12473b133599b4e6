"""The pass over all pairs of cells that share a column, where a fit spends its time.

Coefficients are stored term by term, each a flattened grid followed by `WIDTH` zeros. Two cells
k rows apart in one column are then k · n_cols positions apart, so all the pairs at one k form one
long contiguous run, however few the columns. Pairs that share a row are swept on the transpose.
"""

import numpy as np
from numba import carray

from bigcore._util.compile import inlined, kernel
from bigcore._util.typing import Floats, Ints
from bigcore.fusion.lanes import (
    WIDTH,
    any_above,
    any_between,
    at_most,
    load,
    rough_inverse_sqrt,
    splat,
    stack,
    store,
    total,
)

# A tile of cells meets this many values of k at a time, so that both stay in the fastest cache.
# The duals are stored in that order, which `join_fused` must follow too.
_TILE, _PARTNERS = 32 * WIDTH, 16
# Up to this many terms, a cell's values are held in registers.
_FEW_TERMS = 4
_ROOM = 3 * _FEW_TERMS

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
    # With the number of terms fixed, the loops over them unroll.
    n_terms = len(beta)
    if n_terms == 1:
        return _sweep(np.intp(1), beta, real, n_cols, rule, dual, spread)
    if n_terms == 2:
        return _sweep(np.intp(2), beta, real, n_cols, rule, dual, spread)
    if n_terms == 3:
        return _sweep(np.intp(3), beta, real, n_cols, rule, dual, spread)
    if n_terms == 4:
        return _sweep(np.intp(4), beta, real, n_cols, rule, dual, spread)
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
    # Squared distances: up to ``limit`` a pair is fused, and from ``far`` it is not shrunk at all.
    # At level 0 nothing is thresholded, not even a zero difference.
    limit = splat(level * level if level > 0 else -1.0)
    far = splat(-1.0 if level == 0 else (level * slope / offset) ** 2)
    unit, slopes, offsets = splat(1.0 / max(level * level, 1e-200)), splat(slope), splat(offset)
    zero, one, huge = splat(0.0), splat(1.0), splat(1e37)
    # A vector per term for each of: the cell's coefficient, its share of Ω'ρ, and the pair's ξ.
    size = int(n_terms) * WIDTH
    room = carray(stack(_ROOM), 3 * size) if n_terms <= _FEW_TERMS else np.empty(3 * size)
    own, share, xis = 0, size, 2 * size
    squares = zero
    at = 0
    for tile in range(0, n_cells, _TILE):
        for shift in range(n_cols, n_cells - tile, _PARTNERS * n_cols):
            for cell in range(tile, min(tile + _TILE, n_cells - shift), WIDTH):
                for p in range(n_terms):
                    store(room, own + p * WIDTH, load(beta, p * stride + cell))
                    store(room, share + p * WIDTH, zero)
                other, end = cell + shift, min(cell + shift + _PARTNERS * n_cols, n_cells)
                while other < end:
                    inside = load(real, other)
                    norm = moved = zero
                    for p in range(n_terms):
                        gap = load(room, own + p * WIDTH) - load(beta, p * stride + other)
                        xi = gap * inside + load(dual, at + p * WIDTH)
                        store(room, xis + p * WIDTH, xi)
                        norm = norm + xi * xi
                    if any_above(norm, limit):
                        # The share of ξ that stays in the dual: 1 if fused, and 0 if far apart.
                        kept = at_most(norm, limit)
                        if any_between(norm, limit, far):
                            # Roots and quotients would be the bottleneck. One third-order step
                            # takes the processor's quick estimate to 12 digits.
                            square = min(max(norm * unit, one), huge)
                            guess = rough_inverse_sqrt(square)
                            error = one - square * guess * guess
                            ratio = guess + guess * error * (splat(0.5) + splat(0.375) * error)
                            kept = min(min(ratio, one), max(slopes * ratio - offsets, zero))
                        for p in range(n_terms):
                            xi, there = load(room, xis + p * WIDTH), p * stride + other
                            new = kept * xi
                            step, rho = new - load(dual, at + p * WIDTH), xi - new
                            moved = moved + step * step
                            store(dual, at + p * WIDTH, new)
                            store(room, share + p * WIDTH, load(room, share + p * WIDTH) + rho)
                            store(spread, there, load(spread, there) - rho)
                    else:  # all eight pairs are fused, so ρ is 0
                        for p in range(n_terms):
                            xi = load(room, xis + p * WIDTH)
                            step = xi - load(dual, at + p * WIDTH)
                            moved = moved + step * step
                            store(dual, at + p * WIDTH, xi)
                    squares = squares + moved
                    at, other = at + size, other + n_cols
                for p in range(n_terms):
                    here = p * stride + cell
                    store(spread, here, load(spread, here) + load(room, share + p * WIDTH))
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
        for shift in range(n_cols, n_cells - tile, _PARTNERS * n_cols):
            for cell in range(tile, min(tile + _TILE, n_cells - shift), WIDTH):
                end = min(cell + shift + _PARTNERS * n_cols, n_cells)
                for other in range(cell + shift, end, n_cols):
                    norm = splat(0.0)
                    for p in range(n_terms):
                        gap = load(beta, p * stride + cell) - load(beta, p * stride + other)
                        xi = gap + load(dual, at)
                        norm = norm + xi * xi
                        at += WIDTH
                    store(norms, 0, norm)
                    for lane in range(min(WIDTH, n_cells - other)):
                        first, second = parent[node[cell + lane]], parent[node[other + lane]]
                        if (first != second) & (norms[lane] <= level * level):
                            while parent[first] != first:
                                first = parent[first]
                            while parent[second] != second:
                                second = parent[second]
                            root = min(first, second)
                            parent[first] = parent[second] = root
                            parent[node[cell + lane]] = parent[node[other + lane]] = root
    # A parent always precedes its child, so one pass points every cell at its root.
    for cell in range(n_cells):
        parent[cell] = parent[parent[cell]]
