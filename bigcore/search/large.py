"""Large panels: search a subsample, give every row a block, and check that all rows then fit.

If some do not, or the blocks change too often to carry over, the search starts again with those
entities added, and with all periods.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bigcore._util.notes import Note
from bigcore._util.typing import Bools, Floats, Ints
from bigcore.latent import codes
from bigcore.latent.labels import chain_prices
from bigcore.latent.law import MOST_PERSISTENCE, Law, Noise
from bigcore.latent.likelihood import MixedFit, score
from bigcore.latent.rows import Rows
from bigcore.latent.viterbi import BlockErrors, best_paths, forward_of, sequence_costs
from bigcore.search.state import State, sums_by

# A subsample has this many rows, so no panel is searched with less power than one of that size.
MOST_ROWS = 30_000
# The tests need about this many entities and periods, and period effects a fifth as many rows.
_FEWEST_UNITS = 100
# Where more than this share of the sampled periods bring a switch, others hide between them.
_MOST_SWITCHING = 0.1
# A run of rows is odd if its scores sum to this many times what one run in a thousand has.
_ODD = 2.0


class Piece(NamedTuple):
    rows: Rows
    kept: Ints  # its rows' positions in the whole panel
    periods: Ints | None = None  # those sampled, if not all


def piece_of(rows: Rows, seed: int, thin: bool, odd: Bools) -> Piece | None:
    """Entities at random, and the ``odd`` ones. If ``thin``, long panels lose periods too."""
    rng = np.random.default_rng(seed)
    size = max(MOST_ROWS, rows.time_effects * rows.n_periods * _FEWEST_UNITS // 5)
    count = max(size * rows.n_entities // rows.nobs, _FEWEST_UNITS)
    entities = (rng.permutation(rows.n_entities) < count) | odd
    chosen = entities[rows.entity]
    length = max(MOST_ROWS * rows.n_periods // int(chosen.sum()), _FEWEST_UNITS)
    if thin and 2 * length <= rows.n_periods:
        # One period at random from each equal stretch: a walk stays a walk, and no cycle is lost.
        edges = np.arange(length + 1) * rows.n_periods // length
        periods = rng.integers(edges[:-1], edges[1:])
        kept = np.flatnonzero(chosen & np.isin(rows.time, periods))
        part = rows.at(kept)
        if part.n_entities == entities.sum():
            time = np.searchsorted(periods, part.time)
            return Piece(replace(part, time=time, n_periods=length), kept, periods)
    kept = np.flatnonzero(chosen)
    return None if chosen.all() else Piece(rows.at(kept), kept)


def note(part: Rows, whole: Rows) -> Note:
    periods = f" and {part.n_periods:,} periods" * (part.n_periods < whole.n_periods)
    return Note(
        f"Large panel: the splits were found and tested on a subsample of {part.nobs:,} rows "
        f"from {part.n_entities:,} entities{periods}. The blocks and all estimates use every row. "
        "Where blocks are not distinct, another seed= can give others."
    )


def extended(
    found: State, piece: Piece, whole: Rows, distinct: bool, labels: Ints | None = None
) -> MixedFit | None:
    """The blocks on all rows, under the parts of the subsample's model that carry over."""
    law, kept, state = found.gls.law, piece.kept, found
    noise = Noise(1 / float(law.noise.precision(found.rows.nobs).mean()))
    same = found.rows.spread[1] == whole.spread[1]
    law = Law(law.pacf, noise, law.loadings if same else None)
    if labels is not None:
        return score(whole, codes.encode(whole, labels), law)
    if piece.periods is not None:
        kept = np.flatnonzero(np.isin(whole.entity, whole.entity[kept]))
        dated = _dated(found, piece.periods, whole if len(kept) == whole.nobs else whole.at(kept))
        if dated is None:
            return None
        # Only adjacent periods show the persistence.
        state, rho = dated, float(np.clip(dated.persistence, -MOST_PERSISTENCE, MOST_PERSISTENCE))
        law = replace(law, pacf=(rho, 0.0), noise=Noise(state.variance * (1 - rho**2)))
    partition = state.partition
    if len(kept) < whole.nobs:
        fit = score(state.rows, partition, law) if piece.periods is not None else state.gls
        plain = State(whole, codes.one_block(whole)).independent(state.variance)
        partition = _placed(*((fit, law) if distinct else (state.ols, plain)), kept, whole)
    return score(whole, partition, law)


def misfits(fit: MixedFit, piece: Piece) -> Bools:
    """The entities with a run of rows, or of periods, whose scores lie far from all the others'."""
    rows = fit.rows
    scores = rows.x * fit.smoothed.innovations[:, None]
    scores = (scores / (scores[:: 1 + rows.nobs // MOST_ROWS].std(axis=0) + 1e-300)).clip(-3, 3)
    odd, sampled = np.zeros((2, rows.n_entities), bool)
    odd[rows.entity[_odd_runs(scores, 8, max(rows.counts[0].max(), 8))]] = sampled[
        rows.entity[piece.kept]
    ] = True
    if piece.periods is None:  # the search has seen all that its own entities show
        return odd & ~sampled
    by_period = sums_by(rows.time, scores, rows.n_periods) / np.sqrt(rows.counts[1])[:, None]
    return odd | (sampled & bool(len(_odd_runs(by_period, 1, rows.n_periods))))


def _odd_runs(scores: Floats, width: int, longest: float) -> Ints:
    """The middles of the odd runs of this width, of twice it, and so on."""
    totals, found = scores.cumsum(axis=0), [np.empty(0, np.int64)]
    while width <= longest and 20 * width < len(scores):
        step = max(width // 2, 1)
        sums = np.abs(totals[width::step] - totals[:-width:step]) / np.sqrt(width)
        rank = max(len(sums) // 1000, 12)
        usual = np.partition(sums, -rank, axis=0)[-rank].clip(min=3.0)
        found.append(step * np.flatnonzero((sums > _ODD * usual).any(axis=1)) + width // 2)
        width *= 2
    return np.concatenate(found)


def _placed(fit: MixedFit, law: Law, kept: Ints, whole: Rows) -> codes.Partition:
    """Each entity on the subsample's sequence that fits it best."""
    part, partition = fit.rows, fit.partition
    if fit.n_blocks == 1:
        return codes.one_block(whole)
    errors = whole.y[:, None] - whole.x @ fit.coef.T
    errors -= _shared(fit, kept, whole, errors)[:, None]
    by_block = BlockErrors(
        forward_of(whole, law), errors, np.zeros((1, fit.n_blocks)), np.ones(fit.n_blocks)
    )
    table, sampled = partition.table, partition.groups
    if partition.form == codes.GROUPS and table is not None and sampled is not None:
        groups = (sequence_costs(by_block, table) - np.log(np.bincount(sampled))).argmin(axis=1)
        groups[whole.entity[kept]] = sampled[part.entity]
        return codes.encode(whole, table[groups[whole.entity], whole.time], groups)
    prices = chain_prices(part, partition.labels, fit.n_blocks)
    prices = prices._replace(groups=np.zeros(whole.n_entities))
    labels = best_paths(whole, by_block, None, prices)[0]
    labels[kept] = partition.labels
    return codes.encode(whole, labels)


def _shared(fit: MixedFit, kept: Ints, whole: Rows, errors: Floats) -> Floats:
    """The subsample's common terms and period effects, on all rows."""
    gaps = errors[kept, fit.partition.labels] - fit.resid
    shared, time = np.zeros(whole.nobs), fit.rows.time
    if whole.z.shape[1]:
        counts = np.bincount(time, minlength=whole.n_periods).clip(min=1)[:, None]
        z = fit.rows.z - (sums_by(time, fit.rows.z, whole.n_periods) / counts)[time]
        shared = whole.z @ np.linalg.lstsq(z, gaps, rcond=1e-8)[0]
    counts = np.bincount(time)
    seen = np.flatnonzero(counts)
    means = np.bincount(time, gaps - shared[kept])[seen] / counts[seen]
    return shared + np.interp(np.arange(whole.n_periods), seen, means)[whole.time]


def _dated(found: State, periods: Ints, rows: Rows) -> State | None:
    """The blocks on all periods, each switch at its best date between two that were sampled."""
    table, groups = found.partition.table, found.partition.groups
    if table is None or groups is None:
        return None
    borders = np.flatnonzero(np.diff(table).any(axis=0))
    if len(borders) > _MOST_SWITCHING * table.shape[1]:
        return None
    group = groups[rows.entity]
    latest = (np.searchsorted(periods, np.arange(rows.n_periods), "right") - 1).clip(min=0)
    labels = table[group, latest[rows.time]]
    first = State(rows, codes.encode(rows, labels, groups))
    coef = np.empty_like(first.ols.coef)
    coef[labels] = first.ols.coef[first.labels]
    errors = first.ols.smoothed.errors.copy()
    for border in borders:
        at = np.flatnonzero((rows.time > periods[border]) & (rows.time < periods[border + 1]))
        old, new = table[group[at], border], table[group[at], border + 1]
        # Under time effects the groups that switch must first move together.
        for movers in (old != new, *(group[at] == g for g in np.unique(group[at][old != new]))):
            options = [np.where(movers, side, labels[at]) for side in (old, new)]
            before, after = (
                errors[at] + np.einsum("ij,ij->i", rows.x[at], coef[labels[at]] - coef[option])
                for option in options
            )
            late = _after_best_date(rows, at, before, after)
            labels[at], errors[at] = np.where(late, *options[::-1]), np.where(late, after, before)
    return State(rows, codes.encode(rows, labels, groups)) if len(borders) else first


def _after_best_date(rows: Rows, at: Ints, before: Floats, after: Floats) -> Bools:
    """Which of these rows follow the date at which errors are best changed for the others."""
    time, weights = rows.time[at] - rows.time[at].min(initial=rows.n_periods), rows.weights[at]
    gains = np.bincount(time, weights * (before**2 - after**2))
    if rows.time_effects:
        sums = [np.bincount(time, weights * values) for values in (before, after, 1.0)]
        gains = gains - (sums[0] ** 2 - sums[1] ** 2) / (sums[2] + 1e-300)
    return time >= np.append(0.0, gains.cumsum()).argmin()
