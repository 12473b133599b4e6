"""The pass over all pairs of cells that share a column, where the solver spends its time.

Coefficients are stored term by term, each a flattened grid followed by `WIDTH` zeros. Two cells
k rows apart in one column are then k · n_cols positions apart, so all the pairs at one k form one
long contiguous run, however few the columns. Pairs that share a row are swept on the transpose.
"""

from typing import NamedTuple

import numpy as np

from bigcore._util.compile import in_place
from bigcore._util.typing import Floats, Ints
from bigcore.fusion.lanes import (
    WIDTH,
    above,
    aligned_zeros,
    at_most,
    larger,
    load,
    registers,
    smaller,
    splat,
    sqrt,
    store,
    total,
)

# A tile of cells meets this many values of k at a time, so that both stay in the fastest cache.
# The duals are stored in that order, which `join_fused` must follow too.
_TILE, _PARTNERS = 32 * WIDTH, 16

Rule = tuple[float, float, float]


class Side(NamedTuple):
    """The pairs that share a column of a grid, or of its transpose."""

    beta: Floats  # (P, cells + WIDTH)
    spread: Floats  # like beta: Ω'ρ is added to it
    real: Floats  # (cells + WIDTH,): 1 on the grid, and 0 on its padding
    dual: Floats
    n_cols: int


def side_of(n_rows: int, n_cols: int, n_terms: int) -> Side:
    """A side with all its values at zero."""
    size = n_rows * n_cols + WIDTH
    beta, spread = (aligned_zeros(n_terms * size).reshape(n_terms, size) for _ in range(2))
    vectors = -(-np.arange(1, n_rows, dtype=np.int64) * n_cols // WIDTH)
    dual = aligned_zeros(int(vectors.sum()) * WIDTH * n_terms)
    return Side(beta, spread, 1.0 * (np.arange(size) < size - WIDTH), dual, n_cols)


@in_place
def sweep(side: Side, rule: Rule, terms: tuple[int, ...]) -> float:
    """Threshold each pair to ρ and update its scaled dual. Returns the squared primal residual.

    ``terms`` has an item for each term. Its length is compiled in, so the loops over terms unroll.
    """
    beta, spread, real, dual, n_cols = side
    n_terms, stride = len(terms), beta.shape[1]
    n_cells = stride - WIDTH
    level, slope, offset = rule
    # Squared distances: up to ``limit`` a pair is fused, and from ``far`` it is not shrunk at all.
    # At level 0 nothing is thresholded, not even a zero difference.
    limit = splat(level * level if level > 0 else -1.0)
    reach = level * slope / offset if offset else np.inf
    far = splat(reach * reach if level > 0 else -1.0)
    levels, slopes, offsets = splat(level), splat(slope), splat(offset)
    zero, one, tiny = splat(0.0), splat(1.0), splat(1e-300)
    # For each term: the cell's coefficient, its share of Ω'ρ, and the pair's ξ.
    own, share, xis = registers(terms), registers(terms), registers(terms)
    squares, at = zero, 0
    for tile in range(0, n_cells, _TILE):
        for shift in range(n_cols, n_cells - tile, _PARTNERS * n_cols):
            for cell in range(tile, min(tile + _TILE, n_cells - shift), WIDTH):
                for p in range(n_terms):
                    store(own, p * WIDTH, load(beta, p * stride + cell))
                    store(share, p * WIDTH, zero)
                other, end = cell + shift, min(cell + shift + _PARTNERS * n_cols, n_cells)
                while other < end:
                    inside = load(real, other)
                    norm = moved = zero
                    for p in range(n_terms):
                        gap = load(own, p * WIDTH) - load(beta, p * stride + other)
                        xi = gap * inside + load(dual, at + p * WIDTH)
                        store(xis, p * WIDTH, xi)
                        norm = norm + xi * xi
                    apart = above(norm, limit)
                    if apart:
                        # The share of ξ that stays in the dual: 1 if fused, and 0 if far apart.
                        kept = at_most(norm, limit)
                        if apart & above(far, norm):
                            ratio = levels / sqrt(norm + tiny)
                            bent = larger(slopes * ratio - offsets, zero)
                            kept = smaller(smaller(ratio, one), bent)
                        for p in range(n_terms):
                            xi, there = load(xis, p * WIDTH), p * stride + other
                            new = kept * xi
                            step, rho = new - load(dual, at + p * WIDTH), xi - new
                            moved = moved + step * step
                            store(dual, at + p * WIDTH, new)
                            store(share, p * WIDTH, load(share, p * WIDTH) + rho)
                            store(spread, there, load(spread, there) - rho)
                    else:  # all eight pairs are fused, so ρ is 0
                        for p in range(n_terms):
                            xi = load(xis, p * WIDTH)
                            step = xi - load(dual, at + p * WIDTH)
                            moved = moved + step * step
                            store(dual, at + p * WIDTH, xi)
                    squares = squares + moved
                    at, other = at + n_terms * WIDTH, other + n_cols
                for p in range(n_terms):
                    here = p * stride + cell
                    store(spread, here, load(spread, here) + load(share, p * WIDTH))
    return total(squares)


@in_place
def join_fused(side: Side, level: float, node: Ints, parent: Ints) -> None:
    """Unite the pairs whose thresholded difference is zero. ``node`` maps a cell to ``parent``."""
    beta, _, _, dual, n_cols = side
    n_terms, stride = beta.shape
    n_cells, at = stride - WIDTH, 0
    for tile in range(0, n_cells, _TILE):
        for shift in range(n_cols, n_cells - tile, _PARTNERS * n_cols):
            for cell in range(tile, min(tile + _TILE, n_cells - shift), WIDTH):
                end = min(cell + shift + _PARTNERS * n_cols, n_cells)
                for other in range(cell + shift, end, n_cols):
                    norm = splat(0.0)
                    for p in range(n_terms):
                        gap = load(beta, p * stride + cell) - load(beta, p * stride + other)
                        xi = gap + load(dual, at)
                        norm, at = norm + xi * xi, at + WIDTH
                    apart = above(norm, splat(level * level))
                    for lane in range(min(WIDTH, n_cells - other)):
                        if apart >> lane & 1:
                            continue
                        first, second = parent[node[cell + lane]], parent[node[other + lane]]
                        if first != second:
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
