"""Cross-fitting: each row is labelled by a search that did not see it.

A fold's search knows the number of blocks and their shape, so it needs only least squares.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.absorbed import Interactive
from bigcore.core.factors import cross_section_means
from bigcore.core.sample import Sample
from bigcore.estimate.design import independent_columns
from bigcore.latent.codes import one_block
from bigcore.latent.rows import prepare
from bigcore.search.count import by_least_squares
from bigcore.search.findings import tree_of
from bigcore.search.limits import Limits
from bigcore.search.state import State
from bigcore.search.tree import BOTH, ENTITIES, PERIODS, place

# In place of a kind of split: whichever explains most in the fold.
ANY = "any"
# More folds leave more rows to search, but each must pay for fixed effects of its own.
FOLDS = 4
# Where errors persist this much, this share of a history lies between searched and held-out rows.
_PERSISTENT, _GAP = 0.15, 0.15


class Fold(NamedTuple):
    searched: Ints
    held: Ints


def shape_of(alongs: Sequence[str]) -> str:
    """What a fold must see some of: every entity, every period, or both. Empty for neither."""
    if ANY in alongs:
        return BOTH
    axes = set(alongs) & {ENTITIES, PERIODS, BOTH}
    return axes.pop() if len(axes) == 1 else BOTH if axes else ""


def folds_of(
    sample: Sample, shape: str, seed: int, persistence: float, lags: int = 0
) -> list[Fold]:
    """Every row is held out once. ``lags`` is how far back the terms read the response.

    ``persistence`` is that of the fit's residuals, and decides only whether a gap is left.
    """
    length = sample.nobs / sample.n_entities  # a fit to each entity's rows hides some persistence
    share = _GAP * (persistence + (1 + persistence) / length > _PERSISTENT)
    if shape == ENTITIES:
        fold, near = _stretches(sample, share, lags)
    else:
        shuffled = np.random.default_rng(seed).permutation(sample.n_entities)
        ranks = shuffled[_ranked_by_terms(sample)][sample.entity]
        if shape == BOTH:
            fold, near = _quarters(sample, ranks % 2, share, lags)
        else:
            fold = ranks % min(FOLDS, max(sample.n_entities // (1 + sample.absorbed.time), 2))
            near = [fold == k for k in range(fold.max() + 1)]
    folds = [Fold(np.flatnonzero(~rows), np.flatnonzero(fold == k)) for k, rows in enumerate(near)]
    return [fold for fold in folds if len(fold.held) and len(fold.searched)]


def _stretches(sample: Sample, share: float, lags: int) -> tuple[Ints, list[Bools]]:
    """Each entity's own history in equal parts, long enough for what the entity absorbs."""
    order = np.lexsort((sample.time, sample.entity))
    counts = np.bincount(sample.entity)
    at = np.empty(sample.nobs, np.int64)
    at[order] = np.arange(sample.nobs) - np.repeat(counts.cumsum() - counts, counts)
    length, absorbed = counts[sample.entity], sample.absorbed
    own = absorbed.entity + (absorbed.trend is not None)
    own += absorbed.cce * (1 + sample.x.shape[1] + sample.z.shape[1])
    if absorbed.interactive and absorbed.interactive.factors is not None:
        own += absorbed.interactive.factors.shape[1]
    # Effects bias a lagged outcome's coefficient the more, the shorter the parts.
    count = 2 if lags and own else int(np.clip(np.median(length) // (2 * own + 1), 2, FOLDS))
    gap = np.maximum(np.floor(share * length + 0.5), lags)
    first, last = ((at + sign * gap) * count // length for sign in (-1, 1))
    return at * count // length, [(first <= k) & (k <= last) for k in range(count)]


def _quarters(sample: Sample, half: Ints, share: float, lags: int) -> tuple[Ints, list[Bools]]:
    """Half of the entities, in alternate stretches of the periods."""

    def parity(shift: int) -> Ints:
        time = (sample.time + shift).clip(0, periods - 1)
        if gap or lags:
            return stretch_of(time, periods, 2 * gap + 1 + lags) % 2
        # Short stretches hide no spell, and the golden ratio's fall in step with no cycle.
        return (time * (math.sqrt(5) - 1) / 2).astype(np.int64) % 2

    periods = sample.n_periods
    gap = math.ceil(share * math.sqrt(periods))
    near = np.array([2 * half + parity(shift) for shift in range(-max(gap, lags), gap + 1)])
    return 2 * half + parity(0), [(near == k).any(axis=0) for k in range(4)]


def stretch_of(time: Ints, n_periods: int, shortest: int = 1) -> Ints:
    """The periods in about as many stretches as each is long, and in six if there is room."""
    return time * max(min(max(math.isqrt(n_periods), 6), n_periods // shortest), 2) // n_periods


def _ranked_by_terms(sample: Sample) -> Ints:
    """An order of the entities that follows their regressors, and their names only in a tie."""
    x = sample.x - sample.x.mean(axis=0)
    sizes = (x * x) @ np.divide(1, (x * x).sum(axis=0), where=np.ptp(x, axis=0) > 0, out=0 * x[0])
    return np.argsort(np.argsort(np.bincount(sample.entity, sizes).round(9), kind="stable"))


def labelled(
    sample: Sample,
    fold: Fold,
    limits: Limits,
    alongs: Sequence[str],
    last: int = 1,
    searched: Sample | None = None,
) -> list[Ints]:
    """Every row's block, or -1, after each of the ``last`` of the fold's splits of these kinds.

    ``searched`` replaces the sample of the searched rows.
    """
    searched = sample.at(fold.searched) if searched is None else searched
    searched = searched.keeping(independent_columns(searched))
    rows = prepare(searched, limits.levels) if searched.x.size or limits.levels else None
    if rows is None or not rows.scale or not rows.x.size:
        return [np.zeros(sample.nobs, np.int64)] * last
    limits = replace(limits.along(shape_of(alongs)).on(searched), final=False)
    start = State(rows, one_block(rows))
    steps = by_least_squares(start, limits, alongs)
    counts = range(len(alongs) + 1)[-last:]
    return [place(*tree_of(start, steps[:count]), sample, fold.searched) for count in counts]


def matched(found: Ints, labels: Ints, searched: Ints) -> Ints:
    """A fold's blocks, numbered to agree with the fit's ``labels`` in the searched rows."""
    size = int(labels.max()) + 1
    shared = np.bincount(found[searched] * size + labels[searched], minlength=size * size)
    numbers = optimize.linear_sum_assignment(shared.reshape(size, size), maximize=True)[1]
    return np.where(found < 0, -1, numbers[found])


def with_given_means(sample: Sample, labels: Ints, levels: bool) -> Sample:
    """Under CCE, with the whole cross-section's means as factors: a fold's own are too noisy."""
    if not sample.absorbed.cce:
        return sample
    means: Floats = cross_section_means(sample, labels, levels)
    absorbed = replace(sample.absorbed, cce=False, interactive=Interactive(None, means))
    return replace(sample, absorbed=absorbed)
