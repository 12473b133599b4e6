"""Tests that residuals are uncorrelated across entities, and from one period to the next."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from bigcore._util.typing import Floats, Ints
from bigcore.core.effects import Effects
from bigcore.core.sample import Sample
from bigcore.estimate.by_entity import own_part
from bigcore.estimate.least_squares import Estimate
from bigcore.inference.distributions import two_sided_pvalue
from bigcore.inference.pooling import Outcome

# Past the first size, pairs are formed within batches of the second, so that time stays linear.
_ALL_PAIRS, _BATCH, _MOST_CELLS = 2000, 250, 10_000_000


def dependence_tests(estimate: Estimate) -> tuple[Outcome, Outcome, Outcome]:
    """CD, LM and serial correlation."""
    own = Effects(own_part(estimate.design.panel), estimate.design.effects.factors)
    return *_cross_section(estimate, own), _serial(estimate, own)


def _cross_section(estimate: Estimate, own: Effects) -> tuple[Outcome, Outcome]:
    """Pesaran's CD and Breusch and Pagan's LM, from each pair's correlation in its shared periods.

    LM's chi-square limit needs far more periods than entities. So its p-value comes from the
    chi-square that has LM's mean and variance under normal errors, where a squared correlation in
    d dimensions is Beta(1/2, (d - 1)/2).
    """
    sample = estimate.design.panel
    spent = max(float(np.median(own.entity_ranks)) - 1, 0.0)
    size = sample.n_entities if sample.n_entities <= _ALL_PAIRS else _BATCH
    size = max(min(size, _MOST_CELLS // sample.n_periods), 2)
    totals = np.zeros(5)
    for shared, cover, rho in _correlations(sample, estimate.wresid, size):
        d = _dimensions(shared - 1, spent, cover)
        terms = np.sqrt(shared) * rho, shared * rho**2, shared / d
        spread = 2 * (shared / d) ** 2 * (d - 1) / (d + 2)
        totals += len(rho), *(term.sum() for term in terms), spread.sum()
    pairs, total, lm, mean, variance = totals
    if not variance:
        lacking = Outcome(remark="No two entities have enough periods in common.")
        return lacking, lacking
    cd, remark = total / np.sqrt(pairs), ""
    if size < sample.n_entities:
        remark = f"Pairs are formed within batches of {size} entities."
    # A parameter that entities share correlates their residuals, which adds about a half to LM.
    shared_rank = estimate.design.effects.rank - own.rank + sample.absorbed.cce * sample.n_periods
    if shared_rank:
        left = max(1 - shared_rank / (sample.nobs - own.rank), 0.1)
        mean += shared_rank / 2 / left * min(size / sample.n_entities, 1)
    scale = variance / (2 * mean)
    second = Outcome(lm, special.chdtrc(mean / scale, lm / scale), "scaled chi2", remark)
    if shared_rank:
        rough = " Under shared effects it rejects too often if periods far outnumber entities."
        if sample.absorbed.cce:
            rough = " Under CCE it rejects too often."
        second = second._replace(remark=(remark + rough).strip())
    if shared_rank or _has_period_dummies(estimate):
        remark += (
            " Effects that entities share centre the residuals, so CD tells nothing about "
            "dependence and has no p-value: read lm."
        )
        return Outcome(cd, np.nan, "", remark.strip()), second
    # Each term's variance is T/d in place of 1, which matters in short panels.
    pvalue = two_sided_pvalue(total / np.sqrt(mean), None)
    return Outcome(cd, pvalue, "scaled normal", remark), second


def _dimensions(free: Floats, spent: float, cover: Floats) -> Floats:
    """``tr(A)² / tr(A²)``, for the residual maker A of ``spent`` trends and loadings in a pair's
    shared periods. Without gaps, it is ``free - spent``."""
    lost = np.minimum(spent * cover, free - 1)
    squares = free - 2 * lost + lost**2 / np.clip(spent, 1, free)
    return np.maximum((free - lost) ** 2 / squares, 1)


def _has_period_dummies(estimate: Estimate) -> bool:
    """Whether the terms hold the residuals of most periods to a sum of zero."""
    sample = estimate.design.panel
    weighted = estimate.resid if sample.weights is None else estimate.resid * sample.weights
    sums, sizes = (np.bincount(sample.time, values) for values in (weighted, np.abs(weighted)))
    return bool(np.mean(np.abs(sums) <= 1e-8 * sizes) > 0.5)


def _correlations(sample: Sample, resid: Floats, size: int) -> Iterator[tuple[Floats, ...]]:
    """For each batch's pairs: the periods shared, those as a share of all, and the correlation."""
    order = np.argsort(sample.entity, kind="stable")
    edges = np.searchsorted(sample.entity[order], np.arange(size, sample.n_entities, size))
    rounding = 1e-20 * np.mean(resid**2)
    for rows in np.split(order, edges):
        cells: tuple[Ints, Ints] = (
            sample.entity[rows] % size,
            np.unique(sample.time[rows], return_inverse=True)[1],
        )
        values, seen = np.zeros((2, cells[0].max() + 1, cells[1].max() + 1))
        values[cells], seen[cells] = resid[rows], 1.0
        shared, sums, squares = seen @ seen.T, values @ seen.T, values**2 @ seen.T
        means = sums / np.maximum(shared, 1)
        spreads = squares - sums * means
        moving = spreads > 1e-12 * squares + rounding
        kept = np.triu(moving & moving.T, 1)
        products = (values @ values.T - sums * means.T)[kept]
        free = np.maximum(np.diag(shared) - 1, 1)
        cover = (shared - 1) / np.sqrt(np.outer(free, free))
        yield shared[kept], cover[kept], products / np.sqrt(spreads[kept] * spreads.T[kept])


def _serial(estimate: Estimate, own: Effects) -> Outcome:
    """A t test on the entities' lag-one correlations, each less its mean under the null.

    That mean is negative, since removing an entity's effects correlates its residuals.
    """
    sample, resid = estimate.design.panel, estimate.wresid
    order = np.lexsort((sample.time, sample.entity))
    adjacent = (np.diff(sample.entity[order]) == 0) & (np.diff(sample.time[order]) == 1)
    now, before = order[1:][adjacent], order[:-1][adjacent]

    def by_entity(values: Floats) -> Floats:
        return np.asarray(np.bincount(sample.entity[now], values, sample.n_entities), dtype=float)

    projection = np.zeros(len(now))
    if own.rank:
        projection = np.asarray(own.dummies[now].multiply(own.dummies[before]).sum(axis=1)).ravel()
        if sample.weights is not None:
            projection *= np.sqrt(sample.weights[now] * sample.weights[before])
    free, squares = (
        np.bincount(sample.entity) - own.entity_ranks,
        np.bincount(sample.entity, resid**2),
    )
    used = (free > 1) & (by_entity(np.ones(len(now))) > 0) & (squares > 1e-20 * squares.mean())
    if used.sum() < 3:
        return Outcome(remark="Fewer than three entities have enough adjacent periods.")
    scores = by_entity(resid[now] * resid[before])[used] * free[used] / squares[used]
    scores += by_entity(projection)[used]
    statistic, df = scores.mean() / scores.std(ddof=1) * np.sqrt(len(scores)), len(scores) - 1
    return Outcome(statistic, two_sided_pvalue(statistic, df), f"t({df})")
