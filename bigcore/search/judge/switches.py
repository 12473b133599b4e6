"""The test of a split along both axes. It has two parts, and the larger p-value stands.

The marginal likelihood must favour the split, with the null given the split's own error variances,
so that a change of variance is no block. And the series of the entities that switch must step
against the others', which slopes that wander and cycles that some entities share do not.
"""

import math
from dataclasses import replace

import numpy as np

from bigcore._util.typing import Bools, Floats
from bigcore.latent.codes import CHAINS, count_switches, group_code
from bigcore.latent.learn import settle, tolerance_for
from bigcore.latent.likelihood import MixedFit, score
from bigcore.search import estimates
from bigcore.search.estimates import Series
from bigcore.search.judge import steps
from bigcore.search.judge.transitions import settled_rows
from bigcore.search.state import FEW_ENTITIES, Cut, Own

# The series of this many sets of entities are tested, the largest first.
_MOST_SERIES = 12
# The penalty where sets of entities share shocks: the search picks the set most like a step.
_CHOICE = 3.0
# Errors that persist more than this are too like a step to be taken for sampling error.
_STATIONARY = 0.6


def log_odds(cut: Cut, split: MixedFit) -> float:
    """For the split against the block left whole, which is also fitted from the split's errors."""
    rows, whole = split.rows, cut.before.gls
    penalty, spread = (
        split.parts.partition - whole.parts.partition,
        1.0 if _scattered(cut) else dispersion(cut, split),
    )

    def odds(null: MixedFit) -> float:
        return (null.score - split.score + penalty) / spread - penalty

    if odds(whole) < 0:
        return odds(whole)
    starts = whole, score(rows, whole.partition, split.law)
    return min(odds(settle(start, tolerance_for(rows), split.score)) for start in starts)


def dispersion(cut: Cut, split: MixedFit) -> float:
    """How far entities drift in the split's direction, against what the error model allows.

    The gain in likelihood is divided by it, as in a quasi-likelihood. It is measured on slow waves.
    """
    rows = split.rows
    phase = np.pi * (rows.time + 0.5) / rows.n_periods
    waves = np.cos(phase[:, None] * np.arange(1, 4)) * (_column(cut) * cut.region)[:, None]
    scores, information, _ = estimates.entity_sums(split, waves)
    information = information.diagonal(axis1=1, axis2=2)
    known = information > 0.01 * information.mean()
    squares = np.minimum(scores[known] ** 2 / information[known], 9.0)
    return max(float(squares.mean()), 1.0) if known.any() else 1.0


def _scattered(cut: Cut) -> bool:
    """Drift and shared cycles last, so they cannot mimic labels that change cell by cell."""
    switches = count_switches(cut.after.rows, 1 * cut.inside)
    return cut.after.partition.form == CHAINS and steps.RUN * switches > cut.region.sum()


def _column(cut: Cut) -> Floats:
    """What the split adds to each row's regression, were the row inside."""
    after = cut.after
    first, second = (after.labels[side.argmax()] for side in (cut.inside, cut.region & ~cut.inside))
    return after.rows.net_x @ (after.ols.coef[first] - after.ols.coef[second])


def membership_penalty(cut: Cut) -> float:
    """Minus the log prior probability of who follows which sequence."""
    groups = cut.after.partition.groups
    if groups is None:
        return cut.penalty
    return max(group_code(np.bincount(groups)), 0.0) + 2 * cut.after.rows.x.shape[1]


def tested(cut: Cut, split: MixedFit | None) -> Cut:
    """The cut with its p-value. ``split`` is the mixed model's fit with it, if there is one."""
    found = contrasts(cut)
    if not found:
        return replace(cut, log_p=0.0)
    # Each set of entities with one sequence gives a test. Sets may share a factor, so the
    # evidence does not add: the best one counts, less whatever the others show against the cut.
    tests = [steps.step_test(series, inside) for series, inside in found]
    tests = [log_p for log_p in tests if log_p < np.inf] or [np.inf]
    stepping = max(sum(tests), min(tests) + math.log(len(tests)))
    # A few entities teach the error model little, but their steps can pay for the choice of them.
    # Among many, that bound is kept above 1, since it only ranks cuts.
    log_p = stepping + membership_penalty(cut)
    if cut.before.rows.n_entities > FEW_ENTITIES:
        log_p = float(np.logaddexp(log_p, 0.0))
    if split is not None:
        rho = min(max(cut.after.persistence, 0.0), _STATIONARY)
        quiet = _scattered(cut) or steps.only_noise(found) or steps.only_noise(found, rho)
        guard = -np.inf if quiet else stepping + _CHOICE
        if guard < min(log_p, 0):
            log_p = min(log_p, max(guard, -log_odds(cut, split)))
    return replace(cut, log_p=min(log_p, cut.penalty + 1), shown=Own(*found[0][0], found[0][1]))


def contrasts(cut: Cut) -> list[tuple[Series, Bools]]:
    """For each set of entities that switch together: its series less the others', and its side."""
    state, rows = cut.before, cut.before.rows
    after, region = cut.after, cut.region
    column = _column(cut)
    errors, kept = after.ols.smoothed.errors, settled_rows(rows, state.labels)
    starts = rows.starts[:-1]
    # What an entity has at all times is no step.
    weighted = rows.weights * column * region
    own = np.add.reduceat(weighted * errors, starts) / (
        np.add.reduceat(weighted * column, starts) + 1e-300
    )
    errors = errors - own[rows.entity] * column * region
    inner, outer = (
        np.add.reduceat(side * 1, starts) > 0 for side in (cut.inside, region & ~cut.inside)
    )
    moving = inner & outer
    groups = after.partition.groups
    groups = np.arange(rows.n_entities) if groups is None else groups
    sizes = np.bincount(groups, moving)
    found = []
    for group in np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), _MOST_SERIES)]:
        members = ((groups == group) & moving)[rows.entity]
        chosen = members & region & kept
        if not (chosen & (column != 0)).any():
            continue
        series = estimates.by_period(after, chosen, column, errors + column * cut.inside)
        inside = (np.bincount(rows.time, chosen & cut.inside, rows.n_periods) > 0)[series.time]
        rest = ~members & (column != 0)
        if rest.any():
            series = _less(series, estimates.by_period(after, rest, column, errors))
        found.append((series, inside))
    return found


def _less(series: Series, others: Series) -> Series:
    """The series less the part of the others' that is a shock, and not their own noise."""
    share = max(1 - others.noise.mean() / (others.values.var() + 1e-300), 0.0)
    values, noise = np.zeros((2, max(series.time[-1], others.time[-1]) + 1))
    values[others.time], noise[others.time] = share * others.values, share**2 * others.noise
    return Series(
        series.time, series.values - values[series.time], series.noise + noise[series.time]
    )
