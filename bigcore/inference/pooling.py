"""Tests that the entities in a block share its coefficients."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bigcore._util.typing import Floats
from bigcore.core.effects import Effects
from bigcore.core.local import LocalBasis
from bigcore.core.rounding import Rounding
from bigcore.estimate.by_entity import MOST_OWN, confined, own_columns, own_part, turns
from bigcore.estimate.design import BlockDesign
from bigcore.estimate.least_squares import Estimate, least_squares
from bigcore.inference.stretches import Stretches

_MOST_CELLS = 3e7
_NO_ROWS = "Too few entities have both coefficients to compare and rows to spare."


class Outcome(NamedTuple):
    statistic: float = np.nan
    pvalue: float = np.nan
    distribution: str = ""
    remark: str = ""  # why something is NaN, or how it was computed


def own_effects(design: BlockDesign) -> Effects:
    """What each entity absorbs by itself, however the model spells it."""
    sample = own_part(design.panel)

    def spanned(values: Floats) -> bool:
        return bool(np.abs(design.solve(values)[1]).max() < 1e-7 * np.abs(values).max())

    terms = np.hstack([sample.x, sample.z])
    single = confined(terms, sample.entity)
    owners = sample.entity[(terms[:, single] != 0).argmax(axis=0)]
    if len(base := np.setdiff1d(sample.entity, owners)) == 1:
        # Dummies leave out one entity, whose own columns are implied by the shared ones.
        inside = terms[:, ~single] * (sample.entity == base[0])[:, None]
        terms = np.column_stack([terms[:, single], *filter(spanned, inside.T)])
    columns = own_columns(design.panel, terms)
    if spanned(np.random.default_rng(0).normal(size=sample.n_entities)[sample.entity]):
        sample = sample.absorbing(entity=True)
    return Effects(sample, design.effects.factors, columns if columns.size else None)


def pooling_tests(estimate: Estimate, own: Effects) -> list[Outcome]:
    """Slope homogeneity, its form for independent errors, and poolability."""
    design = estimate.design
    if design.first_stage is not None:
        reason = "It compares least-squares fits, which an endogenous term biases."
    elif (found := _entity_terms(design)) is None:
        reason = "The entities would each need too many coefficients of their own."
    else:
        own = Effects(own_part(design.panel.absorbing(entity=True)), own.factors, own.cells.slopes)
        pairs = Stretches(design.panel, estimate.resid, own, design.labels)
        statistic, pvalue = pairs.test(np.eye(len(pairs.triangle)))
        robust = Outcome(statistic, pvalue, "scaled chi2")
        robust = Outcome(remark=_NO_ROWS) if np.isnan(pvalue) else robust
        return [robust, _delta(design, own, *found), _poolability(design, *found)]
    return [Outcome(remark=reason)] * 3


def _entity_terms(design: BlockDesign) -> tuple[Floats, Floats] | None:
    """The varying terms in an entity's first block, then its second, and so on. Their rounding."""
    sample = design.panel
    cells = sample.entity.astype(np.int64) * design.n_blocks + design.labels
    pairs, pair = np.unique(cells, return_inverse=True)
    turn = turns(pairs // design.n_blocks)[pair]
    x = np.column_stack([np.ones(sample.nobs), sample.x]) if design.levels else sample.x
    width = (int(turn.max()) + 1) * x.shape[1]
    if width > MOST_OWN or width * sample.nobs > _MOST_CELLS:
        return None
    errors = np.pad(sample.rounding.of(sample.x), ((0, 0), (int(design.levels), 0)))
    inside = [(turn == k)[:, None] for k in range(turn.max() + 1)]
    return np.hstack([x * rows for rows in inside]), np.hstack([errors * rows for rows in inside])


def _poolability(design: BlockDesign, columns: Floats, errors: Floats) -> Outcome:
    """The F test against coefficients for each entity in each block. All else stays shared."""
    sample = design.panel
    rest = replace(sample.absorbing(entity=bool(sample.absorbed)), x=sample.x[:, :0])
    rest = replace(rest, rounding=Rounding.given([*sample.rounding.known, (columns, errors)]))
    effects = Effects(rest, design.effects.factors, columns)
    free = BlockDesign(rest, np.zeros(sample.nobs, dtype=np.intp), effects=effects)
    gained, df = free.rank - design.rank, sample.nobs - free.rank
    if gained < 1 or df < 1:
        return Outcome(remark=_NO_ROWS)
    pooled, own = ((sample.row_weights * d.solve(sample.y)[1] ** 2).sum() for d in (design, free))
    statistic = (pooled - own) / gained / (own / df) if own else np.inf
    pvalue = special.fdtrc(gained, df, max(statistic, 0.0))
    return Outcome(statistic, pvalue, f"F({gained}, {df})")


def _delta(design: BlockDesign, own: Effects, columns: Floats, errors: Floats) -> Outcome:
    """Pesaran and Yamagata's (2008) delta, adjusted as in xthst. Entities have their own levels.

    Swamy's statistic is how much of the weighted fixed-effects residuals each entity's own
    columns explain, over its error variance in the unweighted fit. Delta's normal limit ignores
    the pooled slopes and the skew, so the p-value is from the chi-square with Swamy's two moments.
    """
    sample, weights = design.panel.absorbing(entity=True), design.panel.row_weights

    def within(weights: Floats) -> Estimate:
        weighted = replace(sample, weights=weights)
        effects = Effects(weighted, design.effects.factors)
        return least_squares(
            BlockDesign(weighted, design.labels, design.levels, effects=effects, ties=design.ties)
        )

    plain = within(weights)
    local = LocalBasis(sample.entity, own.remove(columns), weights, columns, errors)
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
    controls = BlockDesign(
        replace(sample, x=sample.x[:, :0]), 0 * design.labels, effects=plain.design.effects
    )
    df = total - (plain.design.rank - controls.rank)
    if df < 1:
        return Outcome(remark=_NO_ROWS)
    scale = (rows - width) / (rows + 2)
    return Outcome(statistic, special.chdtrc(df / scale, swamy / scale), "scaled chi2")
