"""Tests that the entities in a block share its coefficients."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bigcore._util.typing import Floats
from bigcore.core.effects import Effects
from bigcore.core.local import LocalBasis
from bigcore.estimate.by_entity import own_part
from bigcore.estimate.design import BlockDesign
from bigcore.estimate.least_squares import Estimate, least_squares

_MOST_COLUMNS, _MOST_CELLS = 60, 3e7
_NO_ROWS = "Too few entities have both coefficients to compare and rows to spare."


class Outcome(NamedTuple):
    statistic: float = np.nan
    pvalue: float = np.nan
    distribution: str = ""
    remark: str = ""  # why something is NaN, or how it was computed


def pooling_tests(design: BlockDesign) -> tuple[Outcome, Outcome]:
    """Slope homogeneity, then poolability."""
    if design.first_stage is not None:
        reason = "It compares least-squares fits, which an endogenous term biases."
    elif (columns := _own_columns(design)) is None:
        reason = "The entities would each need too many coefficients of their own."
    else:
        return _slope_homogeneity(design, columns), _poolability(design, columns)
    return Outcome(remark=reason), Outcome(remark=reason)


def _own_columns(design: BlockDesign) -> Floats | None:
    """The varying terms in an entity's first block, then in its second, and so on."""
    sample = design.panel
    cells = sample.entity.astype(np.int64) * design.n_blocks + design.labels
    pairs, pair = np.unique(cells, return_inverse=True)
    owners = pairs // design.n_blocks
    turn = (np.arange(len(pairs)) - np.searchsorted(owners, owners))[pair]
    x = np.column_stack([np.ones(sample.nobs), sample.x]) if design.levels else sample.x
    width = (int(turn.max()) + 1) * x.shape[1]
    if width > _MOST_COLUMNS or width * sample.nobs > _MOST_CELLS:
        return None
    return np.hstack([x * (turn == k)[:, None] for k in range(turn.max() + 1)])


def _poolability(design: BlockDesign, columns: Floats) -> Outcome:
    """The F test against coefficients for each entity in each block. All else stays shared."""
    sample = design.panel
    absorbed = replace(sample.absorbed, entity=bool(sample.absorbed))
    rest = replace(sample, x=sample.x[:, :0], absorbed=absorbed)
    effects = Effects(rest, design.effects.factors, columns)
    free = BlockDesign(rest, np.zeros(sample.nobs, dtype=np.intp), effects=effects)
    gained, df = free.rank - design.rank, sample.nobs - free.rank
    if gained < 1 or df < 1:
        return Outcome(remark=_NO_ROWS)
    weights = 1.0 if sample.weights is None else sample.weights
    pooled, own = ((weights * d.solve(sample.y)[1] ** 2).sum() for d in (design, free))
    statistic = (pooled - own) / gained / (own / df) if own else np.inf
    pvalue = special.fdtrc(gained, df, max(statistic, 0.0))
    return Outcome(statistic, pvalue, f"F({gained}, {df})")


def _slope_homogeneity(design: BlockDesign, columns: Floats) -> Outcome:
    """Pesaran and Yamagata's (2008) delta, adjusted as in xthst. Entities have their own levels.

    Swamy's statistic is how much of the weighted fixed-effects residuals each entity's own
    columns explain, over its error variance in the unweighted fit. Delta's normal limit ignores
    the pooled slopes and the skew, so the p-value is from the chi-square with Swamy's two moments.
    """
    sample = replace(design.panel, absorbed=replace(design.panel.absorbed, entity=True))
    weights = np.ones(sample.nobs) if sample.weights is None else sample.weights

    def within(weights: Floats) -> Estimate:
        weighted = replace(sample, weights=weights)
        effects = Effects(weighted, design.effects.factors)
        return least_squares(
            BlockDesign(weighted, design.labels, design.levels, effects=effects, ties=design.ties)
        )

    plain = within(weights)
    own = Effects(own_part(sample), design.effects.factors)
    local = LocalBasis(sample.entity, own.remove(columns), weights, columns)
    free, slopes = np.bincount(sample.entity) - own.entity_ranks, local.kept.sum(axis=1)
    variance = np.bincount(sample.entity, weights * plain.resid**2) / np.maximum(free, 1)
    noisy = variance > 1e-14 * variance.mean()
    used = noisy & (slopes > 0) & (free > slopes)
    if used.sum() < 2 or free[used].mean() <= slopes[used].mean() + 1:
        return Outcome(remark=_NO_ROWS)
    variance = np.where(noisy, variance, variance.mean())
    explained = local.split(within(weights / variance[sample.entity]).resid)[0] ** 2
    swamy, total = (explained.sum(axis=1) / variance)[used].sum(), slopes[used].sum()
    rows, width = free[used].mean(), slopes[used].mean()
    statistic = (swamy - total) / np.sqrt(2 * total * (rows - width - 1) / (rows + 1))
    df = total - (plain.design.root.shape[1] - sample.z.shape[1])
    if df < 1:
        return Outcome(remark=_NO_ROWS)
    scale = (rows - width) / (rows + 2)
    return Outcome(statistic, special.chdtrc(df / scale, swamy / scale), "scaled chi2")
