"""Covariances of the coefficients. Each is ``root @ meat @ root.T`` and differs in the meat."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.estimate.design import BlockDesign, dense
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

    @property
    def n_groups(self) -> tuple[int, ...]:
        return tuple(int(codes.max()) + 1 for codes in self.groups)


@dataclass(frozen=True)
class Covariance:
    """``degenerate`` marks the identified coefficients whose variance cannot be estimated."""

    meat: Floats
    variance: Floats
    degenerate: Bools
    df: int


def covariance(estimate: Estimate, options: CovarianceOptions) -> Covariance:
    """The covariance that ``options`` asks for. Unknown variances are NaN."""
    design, df = estimate.design, estimate.df_resid
    root = design.root
    meat: Floats
    classical = estimate.scale * np.einsum("ij,ij->i", root, root)
    if options.cov_type == "nonrobust" or df <= 0:
        meat, variance = estimate.scale * np.eye(root.shape[1]), classical
    else:
        meat = _MEATS[options.cov_type](estimate, options)
        variance = np.einsum("ij,ij->i", root @ meat, root)
        # A block with no more rows than terms has no residuals of its own to measure noise by.
        n_terms = design.panel.x.shape[1]
        variance[: design.n_varying][np.repeat(design.sizes <= n_terms, n_terms)] = np.nan
    degenerate = design.identified & ~(variance >= VANISHING * classical)
    if options.groups and options.df_correction:
        df = min(options.n_groups) - 1
    variance = np.where(design.identified & ~degenerate, variance, np.nan)
    return Covariance(meat, variance, degenerate, df)


def groups_per_block(design: BlockDesign, groups: Ints) -> Ints:
    """How many of the groups each block has rows in."""
    pairs = np.sort(groups.astype(np.int64) * design.n_blocks + design.labels)
    distinct = pairs[np.concatenate([[True], pairs[1:] != pairs[:-1]])]
    return np.bincount(distinct % design.n_blocks, minlength=design.n_blocks)


def _heteroskedastic(estimate: Estimate, options: CovarianceOptions) -> Floats:
    """Σ w e² x x', where w is 1, n/(n-k), 1/(1-h) or 1/(1-h)² for HC0 to HC3."""
    design, resid = estimate.design, estimate.resid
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

    def one_way(groups: Ints) -> Floats:
        factor = _correction(estimate, options, int(groups.max()) + 1)
        return factor * _cross_products(estimate.design.scores(estimate.resid, groups))

    if len(options.groups) == 1:
        return one_way(options.groups[0])
    first, second = options.groups
    cells = first.astype(np.int64) * options.n_groups[1] + second
    return one_way(first) + one_way(second) - one_way(np.unique(cells, return_inverse=True)[1])


def _driscoll_kraay(estimate: Estimate, options: CovarianceOptions) -> Floats:
    """Newey-West on the periods' score sums: Σ w(|t-u|) s_t s_u'."""
    chunks = estimate.design.scores(estimate.resid, options.groups[0])
    sums = np.vstack([dense(chunk) for chunk in chunks])
    meat = sums.T @ sums
    for lag in range(1, options.maxlags + 1):
        weight = 1.0 - lag / (options.maxlags + 1) if options.kernel == "bartlett" else 1.0
        lagged = sums[lag:].T @ sums[:-lag]
        meat += weight * (lagged + lagged.T)
    return _correction(estimate, options, len(sums)) * meat


def _correction(estimate: Estimate, options: CovarianceOptions, n_groups: int) -> float:
    n = len(estimate.resid)
    if options.correction == "cluster":
        return n_groups / (n_groups - 1) * (n - 1) / estimate.df_resid
    return n / estimate.df_resid if options.correction == "hac" else 1.0


def _cross_products(chunks: Iterable[Any]) -> Floats:
    return np.asarray(sum(dense(chunk.T @ chunk) for chunk in chunks))


_MEATS = {
    **dict.fromkeys(("HC0", "HC1", "HC2", "HC3"), _heteroskedastic),
    "cluster": _clustered,
    "hac-groupsum": _driscoll_kraay,
}
