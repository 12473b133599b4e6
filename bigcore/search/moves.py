"""Proposals to split a block in two, or to merge two blocks."""

from dataclasses import dataclass

import numpy as np

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.search.blockfit import normal_equations
from bigcore.search.candidates import CHAINS, COHORTS, GROUPS, Candidate, Pool

# The kinds of split that keep each structure, and the form in which each is polished.
_KINDS = {
    "blocks": {"rows": GROUPS, "cols": COHORTS, "date": GROUPS, "patch": GROUPS, "cells": CHAINS},
    "groups": {"rows": GROUPS},
    "cohorts": {"cols": COHORTS, "date": COHORTS},
    "breaks": {"date": COHORTS},
}


@dataclass(frozen=True)
class Split:
    """Cells of one block to move to a new one."""

    kind: str
    form: str
    gain: float  # roughly, in nats, after paying for the labels
    block: int
    moved: Bools  # broadcasts to (N, T)

    def labels(self, candidate: Candidate) -> Ints:
        chosen = (candidate.labels == self.block) & self.moved
        return np.where(chosen, candidate.n_blocks, candidate.labels)


def splits(pool: Pool, candidate: Candidate, x: Floats, *, by_cell: bool) -> list[Split]:
    """The best split of each kind for each block, the most promising first.

    ``x`` is free of the effects. Splits cell by cell are left out unless ``by_cell``.
    """
    grid, noise, least = pool.grid, candidate.noise, pool.rules.min_size
    errors = np.clip(
        candidate.resid / np.sqrt(np.mean(grid.gather(candidate.resid) ** 2) + 1e-30), -4, 4
    )
    damping = (1 - max(noise.rho, 0.0)) / (1 + max(noise.rho, 0.0))
    found = []
    for block in np.flatnonzero(candidate.sizes >= 2 * least).tolist():
        inside = (candidate.labels == block) * grid.observed
        own = (x * inside).reshape(len(x), -1)
        values, vectors = np.linalg.eigh(own @ own.T / candidate.sizes[block])
        kept = values > 1e-8 * max(values[-1], 1e-8)
        if not kept.any():
            continue
        # The symmetric root, because eigenvectors of equal eigenvalues are a matter of rounding.
        root = (vectors[:, kept] / np.sqrt(values[kept])) @ vectors[:, kept].T
        scores = (root @ own).reshape(x.shape) * errors
        for kind, form in _KINDS[pool.rules.structure].items():
            if kind in ("patch", "cells"):
                if not by_cell:
                    continue
                field = _patch(scores) if kind == "patch" else errors
                gain, moved = _cut_cells(field, scores, inside, least, kind == "cells")
            else:
                axis = 1 if kind == "rows" else 0
                sums, counts = scores.sum(axis=axis + 1), inside.sum(axis=axis)
                gain, chosen = _cut_lines(sums, counts, least, damping, in_order=kind == "date")
                moved = np.expand_dims(chosen, axis)
            if np.isfinite(gain):
                found.append(
                    Split(kind, form if form in pool.forms else GROUPS, gain, block, moved)
                )
    return sorted(found, key=lambda split: -round(split.gain, 6))


def _between(sums: Floats, counts: Floats, least: int) -> Floats:
    """The score statistic, halved, for cutting an ordered list after each of its items."""
    left = np.cumsum(counts)
    right = left[-1] - left
    running = np.cumsum(sums, axis=1)
    running -= running[:, -1:] * (left / left[-1])
    gain = (running**2).sum(axis=0) * left[-1] / np.maximum(2 * left * right, 1)
    return np.where((left >= least) & (right >= least), gain, -np.inf)


def _cut_lines(
    sums: Floats, counts: Floats, least: int, damping: float, *, in_order: bool
) -> tuple[float, Bools]:
    """The best cut of rows or columns, in time or along their leading direction of misfit."""
    order = np.flatnonzero(counts)
    price: Floats | float = np.log(len(order))
    if not in_order:
        means = sums[:, order] / counts[order]
        direction = np.linalg.eigh(means @ sums[:, order].T)[1][:, -1]
        position = direction @ means
        order = order[np.argsort(position * np.sign((position**3).sum()), kind="stable")]
        share = (np.arange(len(order)) + 1) / (len(order) + 1)
        price = -len(order) * (share * np.log(share) + (1 - share) * np.log1p(-share))
    raw = _between(sums[:, order], counts[order], least)
    # Half the price picks the cut, or noise alone would always put it at the very end.
    cut = int((raw - 0.5 * price).round(6).argmax())
    chosen = np.zeros(len(counts), bool)
    chosen[order[cut + 1 :]] = True
    return float((damping * raw - price)[cut]), chosen


def _patch(scores: Floats) -> Floats:
    """(N, T): the leading rank-one pattern of the scores, which shows rectangles and checks."""
    n_terms, n_rows, n_cols = scores.shape
    flat = scores.transpose(1, 0, 2).reshape(n_rows, -1)
    cols = flat[(flat**2).sum(axis=1).argmax()]
    for _ in range(8):
        rows = flat @ cols
        rows /= np.sqrt(rows @ rows) + 1e-300
        cols = rows @ flat
    by_term = cols.reshape(n_terms, n_cols)
    return np.outer(rows, np.linalg.eigh(by_term @ by_term.T)[1][:, -1] @ by_term)


def _cut_cells(
    field: Floats, scores: Floats, inside: Floats, least: int, priced: bool
) -> tuple[float, Bools]:
    cells = np.flatnonzero(inside)
    position = field.ravel()[cells]
    cells = cells[np.argsort(position * np.sign((position**3).sum()), kind="stable")]
    gain = _between(scores.reshape(len(scores), -1)[:, cells], np.ones(len(cells)), least)
    cut = int(gain.round(6).argmax())
    moved = np.zeros(inside.size, bool)
    moved[cells[cut + 1 :]] = True
    return float(gain[cut] - priced * 0.4 * len(cells)), moved.reshape(inside.shape)


def merges(pool: Pool, candidate: Candidate) -> list[tuple[float, int, int]]:
    """Pairs of blocks as (rise in the sum of squares, kept, absorbed), the closest first."""
    n_blocks, n_terms = candidate.coef.shape
    gram, _ = normal_equations(pool.grid, candidate.labels, n_blocks)
    cov = np.linalg.inv(gram).reshape(n_blocks, n_terms, n_blocks, n_terms)
    a, b = np.triu_indices(n_blocks, 1)
    if pool.rules.structure == "breaks":
        a, b = a[b == a + 1], b[b == a + 1]
    spread = cov[a, :, a] + cov[b, :, b] - cov[a, :, b] - cov[b, :, a]
    gap = candidate.coef[a] - candidate.coef[b]
    rise = (gap * np.linalg.solve(spread, gap[:, :, None])[:, :, 0]).sum(axis=1)
    return sorted(zip(rise.tolist(), a.tolist(), b.tolist(), strict=True))
