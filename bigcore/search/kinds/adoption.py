"""Staggered adoption: some entities step the same way, each at a date of its own.

No one entity's date need be plain, so the dates are summed over, as in a mixture fitted by EM.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from bigcore._util.typing import Bools, Floats
from bigcore.latent import whitening
from bigcore.latent.law import PARAMETER, Law
from bigcore.latent.likelihood import MixedFit, score
from bigcore.latent.rows import Rows
from bigcore.search import estimates
from bigcore.search.state import ROUNDS, State


def starts(rows: Rows, region: Bools, steps: Floats) -> Iterator[tuple[float, Bools]]:
    """Up and down, the log odds of a step in half of the entities, and the rows after it."""
    for sign in (1, -1):
        heights = sign * steps[0] / np.sqrt(steps[1])
        if heights.max() > 0:
            size = np.divide(*steps[:, heights.astype(np.float32).argmax()])
            for _ in range(ROUNDS // 2):
                gain, chances = _chances(rows, steps, size, _flat(rows))
                size = chances @ steps[0] / (chances @ steps[1] + 1e-300)
            yield gain - PARAMETER, region & _adopted(rows, chances)


def switching(state: State, region: Bools) -> Bools:
    """The rows of the region at which an entity changes block."""
    changes = np.diff(state.labels, prepend=0) != 0
    return changes & region & np.roll(region, 1) & (state.rows.gaps > 0)


def adopters(state: State, region: Bools) -> Bools | None:
    """The rows of the second block, if entities start in one and some leave it for good."""
    at, rows = switching(state, region), state.rows
    later = region & (state.labels == state.labels[at.argmax()])
    firsts = np.flatnonzero(region)[np.unique(rows.entity[region], return_index=True)[1]]
    return later if at.any() and later[at].all() and not later[firsts].any() else None


def penalty(state: State, region: Bools) -> float:
    """Minus the log prior probability of the adopters, and of their dates within the span."""
    rows, dates = state.rows, state.rows.time[switching(state, region)]
    others = len(np.unique(rows.entity[region])) - len(dates)
    who = special.betaln(0.5, 0.5) - special.betaln(len(dates) + 0.5, others + 0.5)
    span, cohorts = math.log1p(np.ptp(dates)), np.unique(dates, return_counts=True)[1]
    # The dates are independent, or else tend to repeat, as in a Chinese restaurant process.
    shared = math.lgamma(len(dates) + 1) - special.gammaln(cohorts).sum() + len(cohorts) * span
    return float(who + 2 * math.log(rows.n_periods) + min(len(dates) * span, shared))


def dated(before: State, region: Bools, inside: Bools, law: Law) -> Bools:
    """The rows inside once the dates, their spread and the size of the step have settled."""
    rows, prior = before.rows, _flat(before.rows)
    for _ in range(ROUNDS // 2):
        fit = score(rows, before.cut(inside).partition, law)
        new, old = fit.partition.labels[[inside.argmax(), (region & ~inside).argmax()]]
        column = rows.x @ (fit.coef[new] - fit.coef[old]) * region
        undone = whitening.smooth(fit.through, fit.lower, fit.resid + column * inside)
        steps = steps_of(rows, increments(replace(fit, smoothed=undone), column, region))
        chances = _chances(rows, steps, 1.0, prior)[1]
        # Half of the prior follows the dates found, so that a shared date draws doubtful entities.
        counts = np.bincount(rows.time, chances, rows.n_periods)
        prior = (counts + counts.mean()) / 2 / (rows.n_entities + 1)
        again = region & _adopted(rows, chances)
        if not again.any() or (again == inside).all():
            break
        inside = again
    return inside


def _flat(rows: Rows) -> Floats:
    return np.full(rows.n_periods, 0.5 / rows.n_periods)


def _chances(rows: Rows, steps: Floats, size: float, prior: Floats) -> tuple[float, Floats]:
    """The log odds of such steps against none, and the chance that one is at each row."""
    odds = np.where(steps[0] != 0, size * steps[0] - size**2 * steps[1] / 2, -np.inf)
    tops = np.maximum.reduceat(odds, rows.starts[:-1]).clip(min=0)
    chances = prior[rows.time] * np.exp(odds - tops[rows.entity])
    never = 1 - np.add.reduceat(prior[rows.time] * (steps[0] != 0), rows.starts[:-1])
    totals = np.add.reduceat(chances, rows.starts[:-1]) + never * np.exp(-tops) + 1e-300
    return math.fsum(tops + np.log(totals)), chances / totals[rows.entity]


def _adopted(rows: Rows, chances: Floats) -> Bools:
    """The rows that are likelier than not to follow their entity's step."""
    total = chances.cumsum()
    return np.asarray(total - (total - chances)[rows.starts[:-1]][rows.entity] > 0.5)


def increments(fit: MixedFit, column: Floats, region: Bools) -> Floats:
    """What each row adds to a spell's sums, where the inverse covariance is A'A - GG'.

    They are its score, its size, w'A'Aw, the part of that which links it to later rows less that to
    earlier ones (which sums to what a border cuts), and G'w.
    """
    rows, ar = fit.rows, fit.through.ar
    diagonal = whitening.transposed(ar**2, column * 0 + 1) * column**2
    near = ar[1:, 0] * ar[1:, 1]
    near[:-1] += ar[2:, 1] * ar[2:, 2]
    later, earlier = np.zeros(rows.nobs), np.zeros(rows.nobs)
    for lag, band in ((1, near), (2, ar[2:, 0] * ar[2:, 2])):
        links = band * column[lag:] * column[:-lag]
        later[:-lag] += links
        earlier[lag:] += links
    pulls = whitening.pulls(fit.through, fit.lower, rows.entity) * column[:, None]
    scores = column * estimates.weighted_errors(fit)
    return np.column_stack([scores, region, diagonal + later + earlier, later - earlier, pulls])


def steps_of(rows: Rows, parts: Floats) -> Floats:
    """(2, n): the score and the information of a step at each row, within its entity and region."""
    later = parts[::-1].cumsum(axis=0)[::-1]
    later = later - np.vstack([later, np.zeros(parts.shape[1])])[rows.starts[1:]][rows.entity]
    information = later[:, 2] + later[:, 3] - (later[:, 4:] ** 2).sum(axis=1)
    possible = (parts[:, 1] > 0) & (later[:, 1] < later[rows.starts[:-1], 1][rows.entity] - 0.5)
    floor = 1e-3 * np.abs(information).mean() + 1e-300
    return np.array([later[:, 0] * possible, np.abs(information) + floor])
