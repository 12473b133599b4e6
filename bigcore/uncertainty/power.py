"""The gap between two equal blocks that held-out rows would confirm four times in five.

Were the blocks known, it would be 1.64 + 0.84 standard errors. It is more, because the folds are
correlated and because their searches mislabel rows. The allowances are normal approximations.
"""

import math

import numpy as np
from scipy import optimize, special

from bigcore._util.typing import Floats, Ints
from bigcore.core.sample import Sample
from bigcore.estimate.design import BlockDesign
from bigcore.estimate.least_squares import Estimate
from bigcore.latent.rows import exogenous
from bigcore.search.folds import Fold
from bigcore.search.tree import BOTH, ENTITIES

# By simulation: the folds' correlation and the gap's own share of the variance widen errors so.
_CORRELATED = 1.64


def detectable(
    held: Estimate,
    whole: Sample,
    used: Ints,
    clusters: Ints,
    shape: str,
    folds: list[Fold],
    level: float,
) -> Floats:
    """For each term, and then for the level if blocks have one. NaN where effects hide a gap."""
    sample = exogenous(held.design.panel)
    weights = np.ones(sample.nobs) if sample.weights is None else sample.weights
    columns = np.where(
        np.ptp(sample.x, axis=0) > 0, sample.x - weights @ sample.x / weights.sum(), sample.x
    )
    columns = np.column_stack([columns, *[np.ones(sample.nobs)] * held.design.levels])
    odd, late = whole.entity[used] % 2 > 0, whole.time[used] > np.median(whole.time)
    half = odd if shape == ENTITIES else odd ^ late if shape == BOTH else late
    pooled, errors = BlockDesign(sample, np.zeros(sample.nobs, np.intp)), []
    for column in (columns * half[:, None]).T:
        net = pooled.solve(column)[1]
        scores, size = np.bincount(clusters, weights * net * held.resid), weights @ net**2
        errors.append(
            np.linalg.norm(scores) / size if size > 1e-9 * weights @ column**2 else np.nan
        )
    share = float(np.mean([len(fold.searched) for fold in folds])) / whole.nobs
    n_terms = np.count_nonzero(np.isfinite(np.array(errors)))
    return _multiple(shape, whole.n_entities, share, int(n_terms), level) * np.array(errors)


def _multiple(shape: str, n_entities: int, share: float, n_terms: int, level: float) -> float:
    """The gap in standard errors, where each search sees this share of the rows."""
    known = float(special.ndtri(1 - level) + special.ndtri(0.8))
    if shape not in (ENTITIES, BOTH):  # the choice of a date and a direction costs a constant
        return math.sqrt(2 * known**2 + 2 * max(n_terms - 1, 1) / share)
    needed = known * _CORRELATED

    def shown(gap: float) -> float:
        """An entity lies on the right side of the first principal component with some chance."""
        signal, noise = gap**2 * share / n_entities, max(n_terms - 1, 0) / n_entities
        cosine = math.sqrt(max(1 - noise / signal**2, 0.0) / (1 + noise / signal))
        return gap * cosine * float(2 * special.ndtr(math.sqrt(signal) * cosine) - 1)

    return float(optimize.brentq(lambda gap: shown(gap) - needed, 1e-3, 1e6))
