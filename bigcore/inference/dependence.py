"""Tests that residuals are uncorrelated across entities, and from one period to the next."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from bigcore._util.typing import Floats, Ints
from bigcore.core.effects import Effects
from bigcore.core.sample import Sample
from bigcore.estimate.by_entity import confined, own_part
from bigcore.estimate.design import BlockDesign
from bigcore.estimate.least_squares import Estimate
from bigcore.inference.distributions import two_sided_pvalue
from bigcore.inference.pooling import Outcome

# Past the first size, pairs are formed within batches of the second, so that time stays linear.
_ALL_PAIRS, _BATCH, _MOST_CELLS = 2000, 250, 10_000_000
_PAIRS_AT_ONCE, _PROBES = 1 << 17, 24


def cross_section_tests(estimate: Estimate, own: Effects) -> tuple[Outcome, Outcome]:
    """Pesaran's CD and Breusch and Pagan's LM, from each pair's correlation in its shared periods.

    LM's chi-square limit needs far more periods than entities. So its p-value comes from the
    chi-square that has LM's mean and variance under normal errors, where a squared correlation in
    d dimensions is Beta(1/2, (d - 1)/2). ``own`` is what each entity absorbs by itself.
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
        remark = f"Pairs are formed within batches of {size} entities. "
    if sample.absorbed.cce:
        remark += "Under CCE, means stand in for the factors and so correlate the residuals."
        return Outcome(cd, remark=remark), Outcome(lm, remark=remark)
    share, reach = _common_share(estimate.design, own), min(size / sample.n_entities, 1)
    if share > 0.5 or sample.absorbed.interactive:
        centred = "Shared effects centre the residuals, so CD tells nothing: read lm."
        first = Outcome(cd, remark=remark + centred)
        # A parameter that entities share correlates their residuals, and adds about a half to LM.
        rank = _shared_rank(estimate.design, own)
        added = rank / 2 / max(1 - rank / (sample.nobs - own.rank), 0.1) * reach
        extra = 0.0 if sample.absorbed.interactive else added * (_unevenness(estimate) - 1)
        if extra > np.sqrt(variance):
            uneven = "Shared effects pass the noisy entities' errors to the quiet ones, and so "
            return first, Outcome(lm, remark=f"{uneven}correlate them. Weight by precision.")
        added += extra
        remark += "Under shared effects it rejects too often if periods far outnumber entities."
    else:
        # Each term's variance is T/d in place of 1, which matters in short panels.
        lost = share * reach
        shift = lost * np.sqrt(max(sample.nobs / sample.n_entities - 1 - spent, 1) / 2 / reach)
        score = (total / np.sqrt(mean) + shift) / np.sqrt(1 - lost)
        first = Outcome(cd, two_sided_pvalue(score, None), "scaled normal", remark)
        added = shift**2 * reach
    scale = variance / (2 * (mean + added))
    return first, Outcome(
        lm, special.chdtrc((mean + added) / scale, lm / scale), "scaled chi2", remark
    )


def _common_share(design: BlockDesign, own: Effects) -> float:
    """How much of a shock to each period the model takes up, however its terms are written."""
    sample, weights = design.panel, design.panel.row_weights
    shocks = np.random.default_rng(0).normal(size=(sample.n_periods, _PROBES))
    sums = np.zeros(2)
    for shock in np.linalg.qr(shocks)[0].T:
        values = own.remove((shock - shock.mean())[sample.time])
        sums += weights @ design.remove(values) ** 2, weights @ values**2
    return float(np.clip(1 - sums[0] / sums[1], 0, 1))


def _unevenness(estimate: Estimate) -> float:
    """By what factor uneven variances raise the squared correlations that centring makes.

    Centred residuals with variances v have the covariances ``-(a[i] + a[j]) / (N - 2)``, where a
    is v less half of ``sum(v) / (N - 1)``.
    """
    entity = estimate.design.panel.entity
    rows = np.bincount(entity)
    v = np.bincount(entity, estimate.wresid**2) / np.maximum(rows - 1, 1)
    v = v[(rows > 4) & (v > 1e-12 * v.mean())]
    if (n := len(v)) < 3:
        return 1.0
    a = v - v.sum() / (n - 1) / 2
    total = 2 * (a**2 / v).sum() * (1 / v).sum() + 2 * (a / v).sum() ** 2 - 4 * (a / v) @ (a / v)
    return float(total * (n - 1) / n / (n - 2) ** 2)


def _shared_rank(design: BlockDesign, own: Effects) -> int:
    """The parameters of shared effects and of period dummies, beside a level for each entity."""
    whole = design.panel.absorbing(entity=True)
    kept = ~confined(np.hstack([whole.x, whole.z]), whole.time)
    ranks = [
        BlockDesign(replace(part, instruments=None), design.labels, effects=effects).rank
        for part, effects in (
            (whole, Effects(whole, own.factors)),
            (whole.keeping(kept), Effects(own_part(whole), own.factors, own.cells.slopes)),
        )
    ]
    return ranks[0] - ranks[1]


def _dimensions(free: Floats, spent: float, cover: Floats) -> Floats:
    """``tr(A)² / tr(A²)``, for the residual maker A of ``spent`` trends and loadings in a pair's
    shared periods. Without gaps, it is ``free - spent``."""
    lost = np.minimum(spent * cover, free - 1)
    squares = free - 2 * lost + lost**2 / np.clip(spent, 1, free)
    return np.maximum((free - lost) ** 2 / squares, 1)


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
        free, step = np.maximum(seen.sum(axis=1) - 1, 1), max(_PAIRS_AT_ONCE // len(seen), 1)
        tables = seen, values, values**2
        for start in range(0, len(seen), step):
            a, b = [t[start : start + step] for t in tables], [t[start:].T for t in tables]
            shared = a[0] @ b[0]
            counts = np.maximum(shared, 1)
            sums, squares = np.array([[a[k] @ b[0], a[0] @ b[k]] for k in (1, 2)])
            spreads = squares - sums**2 / counts
            kept = np.triu((spreads > 1e-12 * squares + rounding).all(axis=0), 1)
            products = (a[1] @ b[1] - sums.prod(axis=0) / counts)[kept]
            cover = (shared - 1) / np.sqrt(np.outer(free[start : start + step], free[start:]))
            yield shared[kept], cover[kept], products / np.sqrt(spreads.prod(axis=0)[kept])


def serial_test(sample: Sample, resid: Floats, own: Effects) -> tuple[Outcome, float]:
    """A t test on the entities' lag-one correlations, each less its mean under the null.

    That mean is negative, since removing an entity's effects correlates its residuals. The second
    result is their average, so corrected.
    """
    resid = resid * np.sqrt(sample.row_weights)
    order = np.lexsort((sample.time, sample.entity))
    adjacent = (np.diff(sample.entity[order]) == 0) & (np.diff(sample.time[order]) == 1)
    now, before = order[1:][adjacent], order[:-1][adjacent]

    def by_entity(values: Floats) -> Floats:
        return np.asarray(np.bincount(sample.entity[now], values, sample.n_entities), dtype=float)

    projection = np.zeros(len(now))
    if own.rank:
        projection = np.asarray(own.dummies[now].multiply(own.dummies[before]).sum(axis=1)).ravel()
        projection *= np.sqrt(sample.row_weights[now] * sample.row_weights[before])
    free, squares = (
        np.bincount(sample.entity) - own.entity_ranks,
        np.bincount(sample.entity, resid**2),
    )
    used = (free > 1) & (by_entity(np.ones(len(now))) > 0) & (squares > 1e-20 * squares.mean())
    if used.sum() < 3:
        return Outcome(remark="Fewer than three entities have enough adjacent periods."), np.nan
    scores = by_entity(resid[now] * resid[before])[used] * free[used] / squares[used]
    scores += by_entity(projection)[used]
    statistic, df = scores.mean() / scores.std(ddof=1) * np.sqrt(len(scores)), len(scores) - 1
    correlation = float(scores.sum() / (free[used] - 1).sum())
    return Outcome(statistic, two_sided_pvalue(statistic, df), f"t({df})"), correlation
