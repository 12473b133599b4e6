"""Long panels: search evenly spaced periods, then date each switch among all of them.

Even spacing leaves a random walk a random walk, so the tests keep their level. It can miss short
spells, so its answer stands only if no stretch of the periods then fits unlike the rest.
"""

import math
from dataclasses import replace
from itertools import count

import numpy as np

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.latent import codes
from bigcore.latent.law import MOST_PERSISTENCE, Noise
from bigcore.latent.likelihood import MixedFit, score
from bigcore.latent.rows import Rows
from bigcore.search.large import MOST_ROWS, SAMPLED_ROWS, Piece, carried
from bigcore.search.state import State, sums_by

# The test of a step needs about this many periods.
_FEWEST_PERIODS = 150
# Where more than this share of the sampled periods bring a switch, others hide between them.
_MOST_SWITCHING = 0.1
# A stretch has this many rows, so that its sums are near normal. It is odd beyond this many s.d.
_STRETCH_ROWS, _ODD = 200, 6.0


def thinned(rows: Rows) -> Piece | None:
    """Every k-th period, where k is prime so that it meets each phase of a calendar's cycle."""
    least = min(rows.nobs // SAMPLED_ROWS, rows.n_periods // _FEWEST_PERIODS)
    if rows.nobs <= MOST_ROWS or least < 2:
        return None
    primes = (k for k in count(least) if all(k % j for j in range(2, math.isqrt(k) + 1)))
    step = next(k for k in primes if k not in (2, 7))  # 2 and 7 divide most cycles, or the week
    kept = np.flatnonzero(rows.time % step == 0)
    if len(np.unique(rows.entity[kept])) < rows.n_entities:
        return None
    part = rows.at(kept)
    return Piece(replace(part, time=part.time // step, n_periods=-(-rows.n_periods // step)), kept)


def dated(found: State, piece: Piece, rows: Rows) -> State | None:
    """The blocks on all periods. None if the sampled ones do not tell the whole story."""
    table, groups = found.partition.table, found.partition.groups
    if table is None or groups is None or found.partition.form != codes.GROUPS:
        return None
    borders = np.flatnonzero(np.diff(table).any(axis=0))
    if len(borders) > _MOST_SWITCHING * table.shape[1]:
        return None
    step = int(rows.time[piece.kept].max() // piece.rows.time.max())
    group = groups[rows.entity]
    labels = table[group, rows.time // step]
    first = State(rows, codes.encode(rows, labels, groups))
    coef = np.empty_like(first.ols.coef)
    coef[labels] = first.ols.coef[first.labels]
    errors = first.ols.smoothed.errors.copy()
    for border in borders:
        at = np.flatnonzero((rows.time > border * step) & (rows.time < (border + 1) * step))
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
    state = State(rows, codes.encode(rows, labels, groups)) if len(borders) else first
    return None if _odd_stretch(state, step) else state


def fit_of(state: State, sampled: MixedFit) -> MixedFit:
    """Under the sampled periods' model, with the persistence that only adjacent ones show."""
    rho = float(np.clip(state.persistence, -MOST_PERSISTENCE, MOST_PERSISTENCE))
    noise = Noise(state.variance * (1 - rho**2))
    law = replace(carried(sampled, state.rows), pacf=(rho, 0.0), noise=noise)
    return score(state.rows, state.partition, law)


def _after_best_date(rows: Rows, at: Ints, before: Floats, after: Floats) -> Bools:
    """Which of these rows follow the date at which errors are best changed for the others."""
    time, weights = rows.time[at] - rows.time[at].min(initial=rows.n_periods), rows.weights[at]
    gains = np.bincount(time, weights * (before**2 - after**2))
    if rows.time_effects:
        sums = [np.bincount(time, weights * values) for values in (before, after, 1.0)]
        gains = gains - (sums[0] ** 2 - sums[1] ** 2) / (sums[2] + 1e-300)
    return time >= np.append(0.0, gains.cumsum()).argmin()


def _odd_stretch(state: State, step: int) -> bool:
    """Whether the errors' scores or sizes, summed over some stretch, are far from the others'."""
    rows = state.rows
    errors = state.ols.smoothed.errors * np.sqrt(rows.weights / state.variance)
    errors = errors.clip(-3, 3)  # a wild cell is no spell
    values = np.column_stack([rows.x * errors[:, None], np.abs(errors) - np.abs(errors).mean()])
    width = max(step, _STRETCH_ROWS * rows.n_periods // rows.nobs)
    stretch = rows.time // width
    sizes = np.bincount(stretch)
    sums = np.abs(sums_by(stretch, values, len(sizes)))[sizes > 0] / np.sqrt(sizes[sizes > 0, None])
    # Effects leave some sums at zero, so none is taken to vary less than independent rows would.
    independent = np.sqrt(np.einsum("ij,ij->j", values, values) / rows.nobs)
    return bool((sums > _ODD * np.maximum(1.48 * np.median(sums, axis=0), independent)).any())
