"""Large panels: search a subsample of the entities, then give every row a block."""

from typing import NamedTuple

import numpy as np

from bigcore._util.notes import Note
from bigcore._util.typing import Floats, Ints
from bigcore.latent import codes
from bigcore.latent.labels import chain_prices
from bigcore.latent.law import Law, Noise
from bigcore.latent.likelihood import MixedFit
from bigcore.latent.rows import Rows
from bigcore.latent.viterbi import BlockErrors, best_paths, forward_of, sequence_costs
from bigcore.search.state import State, sums_by

# Beyond the first number of rows, the search starts on a subsample with about the second.
MOST_ROWS, SAMPLED_ROWS = 30_000, 10_000
# The test of a gap between entities needs about this many.
_FEWEST_ENTITIES = 100
# Entities that fit this many times worse than any in the subsample may be a block that it missed.
_STRAY = 2.5


class Piece(NamedTuple):
    rows: Rows
    kept: Ints  # its rows' positions in the whole panel


def subsample(rows: Rows, seed: int) -> Piece | None:
    """Whole entities at random. None if the panel is small, or has too few to spare any."""
    count = max(SAMPLED_ROWS * rows.n_entities // rows.nobs, _FEWEST_ENTITIES)
    if rows.nobs <= MOST_ROWS or 2 * count > rows.n_entities:
        return None
    kept = np.flatnonzero(
        (np.random.default_rng(seed).permutation(rows.n_entities) < count)[rows.entity]
    )
    return Piece(rows.at(kept), kept)


def note(part: Rows, whole: Rows) -> Note:
    periods = f" and {part.n_periods:,} evenly spaced periods" * (part.n_periods < whole.n_periods)
    return Note(
        f"Large panel: the splits were found and tested on a subsample of {part.nobs:,} rows "
        f"from {part.n_entities:,} entities{periods}. The blocks and all estimates use every row. "
        "Where blocks are not distinct, another seed= can give others."
    )


def carried(fit: MixedFit, whole: Rows) -> Law:
    """The parts of a subsample's model that mean the same on all rows."""
    law = fit.law
    noise = Noise(1 / float(law.noise.precision(fit.rows.nobs).mean()))
    same = fit.rows.spread[1] == whole.spread[1]
    return Law(law.pacf, noise, law.loadings if same else None)


def extended(fit: MixedFit, piece: Piece, whole: Rows, law: Law) -> tuple[State, bool]:
    """Each entity on the subsample's sequence that fits it best, and whether some fit none."""
    part, partition = piece.rows, fit.partition
    errors = whole.y[:, None] - whole.x @ fit.coef.T
    errors -= _shared(fit, piece, whole, errors)[:, None]
    by_block = BlockErrors(
        forward_of(whole, law), errors, np.zeros((1, fit.n_blocks)), np.ones(fit.n_blocks)
    )
    if (
        partition.form == codes.GROUPS
        and partition.table is not None
        and partition.groups is not None
    ):
        costs = sequence_costs(by_block, partition.table)
        groups, losses = (
            (costs - np.log(np.bincount(partition.groups))).argmin(axis=1),
            costs.min(axis=1),
        )
        groups[whole.entity[piece.kept]] = partition.groups[part.entity]
        found = codes.encode(whole, partition.table[groups[whole.entity], whole.time], groups)
    else:
        prices = chain_prices(part, partition.labels, fit.n_blocks)
        labels, losses = best_paths(
            whole, by_block, None, prices._replace(groups=np.zeros(whole.n_entities))
        )
        labels[piece.kept] = partition.labels
        found = codes.encode(whole, labels)
    losses = losses / (whole.counts[0] + 1)
    sampled = losses[np.unique(whole.entity[piece.kept])]
    # Period effects that rest on few sampled rows fit all other entities worse.
    worse = max(np.quantile(losses, 0.99) / (np.quantile(sampled, 0.99) + 1e-300), 1.0)
    strays = losses > _STRAY * worse * sampled.max()
    return State(whole, found), bool(strays.sum() > 1)


def _shared(fit: MixedFit, piece: Piece, whole: Rows, errors: Floats) -> Floats:
    """The subsample's common terms and period effects, on all rows."""
    gaps = errors[piece.kept, fit.partition.labels] - fit.resid
    shared, time = np.zeros(whole.nobs), piece.rows.time
    if whole.z.shape[1]:
        counts = np.bincount(time, minlength=whole.n_periods).clip(min=1)[:, None]
        z = piece.rows.z - (sums_by(time, piece.rows.z, whole.n_periods) / counts)[time]
        shared = whole.z @ np.linalg.lstsq(z, gaps, rcond=1e-8)[0]
    counts = np.bincount(time)
    seen = np.flatnonzero(counts)
    means = np.bincount(time, gaps - shared[piece.kept])[seen] / counts[seen]
    return shared + np.interp(np.arange(whole.n_periods), seen, means)[whole.time]
