"""The pass over all pairs of cells that share a column, where the solver spends its time.

Coefficients are stored term by term, each a flattened grid. Two cells k rows apart in one column
are then k · n_cols positions apart, so all the pairs at one k form one long contiguous run,
however few the columns. Pairs that share a row are swept on the transpose.
"""

import math

from bigcore._util.compile import in_place
from bigcore._util.typing import Floats, Ints

# Pairs are taken this many at a time, so that the passes over them stay in the fastest cache.
# The duals are stored in that order, term by term, which `join_fused` must follow too.
TILE = 256

Rule = tuple[float, float, float]


def dual_size(n_rows: int, n_cols: int, n_terms: int) -> int:
    """The length of the dual array of one direction."""
    return n_rows * (n_rows - 1) // 2 * n_cols * n_terms


@in_place
def sweep(
    beta: Floats, n_cols: int, rule: Rule, dual: Floats, scratch: tuple[Floats, Floats]
) -> float:
    """Threshold each pair to ρ and update its scaled dual. Returns the squared primal residual.

    ``scratch`` is an array like ``beta``, to which Ω'ρ is added, and (P + 2, `TILE`) of room.
    """
    spread, room = scratch
    n_terms, n_cells = beta.shape
    level, slope, offset = rule
    # The share of ξ that stays in the dual is 1 if a pair is fused, and 0 if it is far apart.
    kept, moved = room[n_terms], room[n_terms + 1]
    for j in range(TILE):
        moved[j] = 0.0
    at = 0
    for tile in range(0, n_cells, TILE):
        for other in range(tile + n_cols, n_cells, n_cols):
            size = TILE if other + TILE < n_cells else n_cells - other
            for j in range(size):
                kept[j] = 1e-300
            for p in range(n_terms):
                here, there, old = beta[p, tile:], beta[p, other:], dual[at + p * size :]
                xi = room[p]
                for j in range(size):
                    value = here[j] - there[j] + old[j]
                    xi[j] = value
                    kept[j] += value * value
            apart = 0
            for j in range(size):
                apart += kept[j] > level * level
            if apart:
                for j in range(size):
                    ratio = level / math.sqrt(kept[j])
                    bent = slope * ratio - offset
                    bent, ratio = bent if bent > 0 else 0.0, ratio if ratio < 1 else 1.0
                    kept[j] = bent if bent < ratio else ratio
            for p in range(n_terms):
                xi, old = room[p], dual[at + p * size :]
                if apart:
                    here, there = spread[p, tile:], spread[p, other:]
                    for j in range(size):
                        value = xi[j]
                        new = kept[j] * value
                        step, rho = new - old[j], value - new
                        moved[j] += step * step
                        old[j], xi[j] = new, rho
                        here[j] += rho
                    for j in range(size):  # apart from the loop above, as the two runs overlap
                        there[j] -= xi[j]
                else:  # every pair is fused, so ρ is 0
                    for j in range(size):
                        step = xi[j] - old[j]
                        moved[j] += step * step
                        old[j] = xi[j]
            at += n_terms * size
    squares = 0.0
    for j in range(TILE):
        squares += moved[j]
    return squares


@in_place
def join_fused(
    beta: Floats, n_cols: int, level: float, dual: Floats, forest: tuple[Ints, Ints]
) -> None:
    """Unite the pairs whose thresholded difference is zero.

    ``forest`` is each cell's node and each node's parent.
    """
    node, parent = forest
    n_terms, n_cells = beta.shape
    at = 0
    for tile in range(0, n_cells, TILE):
        for other in range(tile + n_cols, n_cells, n_cols):
            size = TILE if other + TILE < n_cells else n_cells - other
            for j in range(size):
                first, second = parent[node[tile + j]], parent[node[other + j]]
                if first == second:
                    continue
                norm = 0.0
                for p in range(n_terms):
                    xi = beta[p, tile + j] - beta[p, other + j] + dual[at + p * size + j]
                    norm += xi * xi
                if norm <= level * level:
                    while parent[first] != first:
                        first = parent[first]
                    while parent[second] != second:
                        second = parent[second]
                    root = first if first < second else second
                    parent[first] = parent[second] = root
                    parent[node[tile + j]] = parent[node[other + j]] = root
            at += n_terms * size
    # A parent always precedes its child, so one pass points every cell at its root.
    for cell in range(n_cells):
        parent[cell] = parent[parent[cell]]
