"""Covariances of the coefficients. Each is ``root @ meat @ root.T`` and differs in the meat."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.absorbed import Absorbed
from bigcore.core.effects import Effects
from bigcore.estimate.basis import dense
from bigcore.estimate.by_entity import owners_of
from bigcore.estimate.design import BlockDesign
from bigcore.estimate.least_squares import Estimate

# A sandwich variance this far below the classical one is zero but for rounding.
VANISHING = 1e-13


@dataclass(frozen=True)
class CovarianceOptions:
    """A checked choice of covariance, as plain data."""

    cov_type: str = "nonrobust"
    use_t: bool = False
    # Codes from 0: one or two cluster variables, or the ordered periods of Driscoll-Kraay.
    groups: tuple[Ints, ...] = ()
    group_names: tuple[str, ...] = ()
    # "cluster" is G/(G-1) · (n-1)/(n-k), "hac" is n/(n-k), and "none" is 1.
    correction: str = "none"
    df_correction: bool = True
    maxlags: int = 0
    kernel: str = "bartlett"
    # Whether k counts the effects that are nested in clusters.
    count_nested: bool = True
    # Singletons count in no cluster, and a block within one cluster gets no variance. It is off
    # only in results saved by 0.1.0, which keep their numbers.
    screened: bool = False


@dataclass(frozen=True)
class Covariance:
    """``degenerate`` marks the identified coefficients whose variance cannot be estimated."""

    meat: Floats
    variance: Floats
    degenerate: Bools
    df: int
    n_groups: tuple[int, ...]


def covariance(estimate: Estimate, options: CovarianceOptions) -> Covariance:
    """The covariance that ``options`` asks for. Unknown variances are NaN."""
    design, df = estimate.design, estimate.df_resid
    root = design.root
    classical = estimate.scale * np.einsum("ij,ij->i", root, root)
    middle, variance = meat(estimate, options), classical
    if options.cov_type != "nonrobust" and df > 0:
        variance = np.einsum("ij,ij->i", root @ middle, root)
        variance[_resting_on(design, blind_blocks(design, options))] = np.nan
    n_groups = tuple(_count(codes, counted(design, options)) for codes in options.groups)
    degenerate = design.identified & ~(variance >= VANISHING * classical)
    if options.groups and options.df_correction:
        df = min(n_groups) - 1
    variance = np.where(design.identified & ~degenerate, variance, np.nan)
    return Covariance(middle, variance, degenerate, df, n_groups)


def meat(estimate: Estimate, options: CovarianceOptions) -> Floats:
    """The covariance of the sum of the design's scores."""
    width = estimate.design.root.shape[1]
    if options.cov_type == "nonrobust" or estimate.df_resid <= 0 or not width:
        return estimate.scale * np.eye(width)
    return _MEATS[options.cov_type](estimate, options)


def blind_blocks(design: BlockDesign, options: CovarianceOptions) -> Bools:
    """The blocks with too few rows or clusters for a robust covariance to measure their noise."""
    if options.cov_type == "nonrobust":
        return np.zeros(design.n_blocks, dtype=bool)
    blind = design.sizes <= design.panel.x.shape[1] + design.levels
    for groups in options.groups if options.screened else ():
        blind |= groups_per_block(design, groups, counted(design, options)) <= 1
    return blind


def counted(design: BlockDesign, options: CovarianceOptions) -> Bools:
    """The rows that count towards clusters. A singleton has no residual, and so no score."""
    if options.screened and options.cov_type == "cluster":
        return ~design.effects.singletons
    return np.ones(design.panel.nobs, dtype=bool)


def groups_per_block(design: BlockDesign, groups: Ints, rows: Bools) -> Ints:
    """In how many of the groups each block has some of these rows."""
    pairs = np.sort((groups.astype(np.int64) * design.n_blocks + design.labels)[rows])
    distinct = pairs[np.diff(pairs, prepend=-1) > 0]
    return np.bincount(distinct % design.n_blocks, minlength=design.n_blocks)


def _count(groups: Ints, rows: Bools) -> int:
    return int(np.count_nonzero(np.bincount(groups[rows])))


def _resting_on(design: BlockDesign, blocks: Bools) -> Bools:
    """The coefficients of these blocks. Every level is a contrast with the first block."""
    common = np.full(design.panel.z.shape[1], blocks.all())
    levels = blocks[1:] | blocks[0] if design.levels else blocks[:0]
    own = np.repeat(blocks[:, None], design.panel.x.shape[1], axis=1)
    for j in range(own.shape[1] if design.ties is not None else 0):
        assert design.ties is not None  # a tied coefficient rests on all the blocks that share it
        own[:, j] = np.bincount(design.ties[:, j], ~blocks)[design.ties[:, j]] == 0
    return np.concatenate([own.ravel(), common, levels])


def _heteroskedastic(estimate: Estimate, options: CovarianceOptions) -> Floats:
    """Σ w e² x x', where w is 1, n/(n-k), 1/(1-h) or 1/(1-h)² for HC0 to HC3."""
    design, resid = estimate.design, estimate.wresid
    if options.cov_type == "HC1":
        resid = resid * np.sqrt(len(resid) / estimate.df_resid)
    elif options.cov_type != "HC0":
        slack = 1.0 - design.leverage()
        # A row that is fitted exactly, such as an entity's only one, says nothing of its variance.
        slack[slack < 1e-10] = np.inf
        resid = resid / (np.sqrt(slack) if options.cov_type == "HC2" else slack)
    return _cross_products(design.scores(resid))


def _clustered(estimate: Estimate, options: CovarianceOptions) -> Floats:
    """Σ s_g s_g' over clusters' score sums. Two ways add up, less their intersection."""
    rows, free = counted(estimate.design, options), estimate.df_resid
    if not options.count_nested and options.correction != "none" and rows.any():
        free += _nested_rank(estimate.design, options.groups, rows)

    def one_way(groups: Ints) -> Floats:
        factor = _correction(options, _count(groups, rows), int(rows.sum()), free)
        return factor * _cross_products(estimate.design.scores(estimate.wresid, groups))

    if len(options.groups) == 1:
        return one_way(options.groups[0])
    first, second = options.groups
    cells = first.astype(np.int64) * (int(second.max()) + 1) + second
    return one_way(first) + one_way(second) - one_way(np.unique(cells, return_inverse=True)[1])


def _nested_rank(design: BlockDesign, ways: tuple[Ints, ...], rows: Bools) -> int:
    """The parameters, beyond a constant, of the effects whose levels each lie in one cluster.

    They cost no degrees of freedom, since the clusters' count already allows for them.
    """
    panel, absorbed = design.panel, design.panel.absorbed

    def nested(codes: Ints) -> bool:
        return any(owners_of(codes[rows], clusters[rows]) is not None for clusters in ways)

    entity = absorbed.entity and nested(panel.entity)
    interactive = absorbed.interactive if entity else None
    inside = Absorbed(
        entity=entity,
        time=absorbed.time and nested(panel.time),
        trend=absorbed.trend if entity else None,
        cce=absorbed.cce and entity,
        interactive=interactive and replace(interactive, loadings=None),
        groups=tuple(filter(nested, absorbed.groups)),
    )
    if not inside:
        return 0
    kept, factors = np.flatnonzero(rows), design.effects.factors if inside.cce else None
    if factors is not None:
        factors = factors[np.unique(panel.time[kept])]
    # Only the layout matters here, so the terms are not copied.
    layout = replace(panel, absorbed=inside, x=panel.x[:, :0], z=panel.z[:, :0], instruments=None)
    return Effects(layout if rows.all() else layout.at(kept), factors).rank - 1


def _driscoll_kraay(estimate: Estimate, options: CovarianceOptions) -> Floats:
    """Newey-West on the periods' score sums: Σ w(|t-u|) s_t s_u'."""
    chunks = estimate.design.scores(estimate.wresid, options.groups[0])
    sums = np.vstack([dense(chunk) for chunk in chunks])
    total = sums.T @ sums
    for lag in range(1, options.maxlags + 1):
        weight = 1.0 - lag / (options.maxlags + 1) if options.kernel == "bartlett" else 1.0
        lagged = sums[lag:].T @ sums[:-lag]
        total += weight * (lagged + lagged.T)
    return _correction(options, len(sums), len(estimate.resid), estimate.df_resid) * total


def _correction(options: CovarianceOptions, n_groups: int, n: int, df_resid: int) -> float:
    if options.correction == "cluster":
        return n_groups / max(n_groups - 1, 1) * (n - 1) / df_resid
    return n / df_resid if options.correction == "hac" else 1.0


def _cross_products(chunks: Iterable[Any]) -> Floats:
    return np.asarray(sum(dense(chunk.T @ chunk) for chunk in chunks))


_MEATS = {
    **dict.fromkeys(("HC0", "HC1", "HC2", "HC3"), _heteroskedastic),
    "cluster": _clustered,
    "hac-groupsum": _driscoll_kraay,
}
