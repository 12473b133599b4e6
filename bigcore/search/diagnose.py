"""What a fit says of single cells: which are extreme, and which might be in another block."""

import numpy as np
from scipy import special

from bigcore._util.typing import Floats, Ints
from bigcore.latent import whitening
from bigcore.latent.codes import GROUPS
from bigcore.latent.labels import block_errors, chain_prices
from bigcore.latent.likelihood import MixedFit
from bigcore.latent.viterbi import sequence_costs

# Normal errors give an outlier in about one panel in this many, and none is within this many s.d.
_PANELS, _LEAST_SIZE = 50, 4.0


def outliers(fit: MixedFit) -> tuple[Ints, Floats]:
    """The rows that lie far from what the entity's other rows predict, and by how many s.d."""
    rows, law, cells = fit.rows, fit.law, fit.law.noise.cells.values
    ar, leverage = fit.through.ar, fit.smoothed.leverage
    innovations, kept = fit.smoothed.innovations, 1 - leverage
    if cells is not None:  # undo the weights that the tails gave
        root = np.sqrt(cells)
        ar, innovations = ar / root[:, None], innovations / root
    spread = np.sqrt(whitening.transposed(ar**2, kept.clip(min=0)))
    known = spread > 0.3 * ar[:, 0]
    sizes = np.where(known, whitening.transposed(ar, innovations) / np.maximum(spread, 1e-300), 0.0)
    if not known.any():
        return np.empty(0, np.int64), np.empty(0)
    typical = np.quantile(np.abs(sizes[known])[:: 1 + rows.nobs // 20_000], 0.9) / special.ndtri(
        0.95
    )
    sizes /= max(typical, 1.0 if cells is None else 0.5)
    # A cell must not excuse itself by the scale that it gives its entity or its period.
    lines = (law.noise.entities, law.noise.periods), (rows.entity, rows.time), rows.counts
    for mixture, codes, counts in zip(*lines, strict=True):
        if mixture.values is not None:
            own = fit.smoothed.innovations**2 / (2 * mixture.shape + counts[codes])
            sizes /= np.sqrt(np.maximum(1 - own, 0.05))
    extreme = np.abs(sizes) > max(-special.ndtri(0.5 / (_PANELS * rows.nobs)), _LEAST_SIZE)
    if any(law.pacf):  # one wild cell makes its neighbours look wild the other way
        linked = (rows.gaps[1:] > 0) & (sizes[1:] * sizes[:-1] * law.pacf[0] < 0)
        ratios = np.abs(sizes[1:]) / (np.abs(sizes[:-1]) + 1e-300)
        extreme[1:] &= ~(linked & (ratios < 0.8))
        extreme[:-1] &= ~(linked & (ratios > 1.25))
    return np.flatnonzero(extreme), sizes[extreme]


def doubtful_shares(fit: MixedFit) -> Floats:
    """For each block, about the share of its rows that are misplaced, or that belong in it.

    An entity may follow another group's sequence, and a switch may be a period out. In a chain,
    any cell may be in another block.
    """
    rows, partition, n_blocks = fit.rows, fit.partition, fit.n_blocks
    if n_blocks == 1:
        return np.zeros(1)
    by_block, labels, every = block_errors(fit, fit.law), partition.labels, np.arange(rows.nobs)
    ar = fit.through.ar
    shifts = by_block.errors - by_block.errors[every, labels][:, None]
    information = whitening.transposed(ar**2, (1 - fit.smoothed.leverage).clip(min=0))
    weighted = whitening.transposed(ar, fit.smoothed.innovations)
    costs = shifts * (weighted[:, None] + 0.5 * information[:, None] * shifts)
    if partition.form == GROUPS and partition.table is not None and partition.groups is not None:
        table, groups = partition.table, partition.groups
        odds = np.log(np.bincount(groups)) - sequence_costs(by_block, table)
        holds = (table[:, :, None] == np.arange(n_blocks)).astype(float)
        chances = special.softmax(odds, axis=1)
        shares = sum(chances[rows.entity, g, None] * holds[g, rows.time] for g in range(len(table)))
        keys = groups[rows.entity] * rows.n_periods + rows.time
        summed = np.stack([np.bincount(keys, c, table.size) for c in costs.T], axis=-1)
        beside = holds.copy()
        beside[:, 1:] += holds[:, :-1]
        beside[:, :-1] += holds[:, 1:]
        moved = special.softmax(
            np.where(beside.reshape(summed.shape) > 0, -summed, -np.inf), axis=1
        )
        shares = shares + moved[keys]
    else:
        moves = chain_prices(rows, labels, n_blocks).moves
        costs += moves[np.where(rows.gaps > 0, np.roll(labels, 1), n_blocks)]
        costs[:-1] += moves[:-1].T[labels[1:]] * (rows.gaps[1:, None] > 0)
        shares = special.softmax(-costs, axis=1)
    shares[every, labels] = 0.0
    wrong = np.bincount(labels, shares.sum(axis=1)) + shares.sum(axis=0)
    return np.minimum(wrong / (2 * partition.sizes), 1.0)
