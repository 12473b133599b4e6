"""What the law gains by allowing skew: in the errors, and in how entities differ.

Blocks can mimic any lopsided law, so they must beat those too. Standardized values that the
normal law takes as independent may be given any other density, and the likelihood changes by the
ratio of the two. The densities tried have one mode, so groups cannot pass for skew.
"""

import math

import numpy as np
from scipy.special import gammaln

from bigcore._util.typing import Floats
from bigcore.latent.law import PARAMETER
from bigcore.latent.likelihood import MixedFit

# Each half of a law falls off as exp(-|value| ** power).
_POWERS = np.array([0.6, 1.0, 2.0])
_MODES = np.array([0.01, 0.04, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 0.99])
# The two halves differ in scale by at most this factor.
_MOST_SKEW = 20.0
_ENOUGH = 2000
_FEWEST = 12


def skew_gain(fit: MixedFit) -> float:
    """The nats that lopsided laws save, net of their price."""
    return _error_gain(fit) + _entity_gain(fit)


def lopsided_cost(values: Floats) -> float:
    """The least cost of the values under a two-piece exponential power law."""
    ordered = np.sort(values)
    step = 1 + len(ordered) // _ENOUGH
    some = ordered[step // 2 :: step]
    gaps = some - some[(_MODES * len(some)).astype(int)][:, None]
    sides, sizes = np.stack([gaps < 0, gaps >= 0], axis=2), np.abs(gaps)
    terms = np.stack([sizes**power for power in _POWERS.tolist()], axis=1)
    left, right = (terms @ sides + 1e-100).transpose(2, 0, 1)
    ratio = ((left / right) ** (1 / (1 + _POWERS))).clip(1 / _MOST_SKEW, _MOST_SKEW)
    scale = (_POWERS * (left / ratio**_POWERS + right) / len(some)) ** (1 / _POWERS)
    costs = np.log(scale * (1 + ratio)) + gammaln(1 + 1 / _POWERS) + 1 / _POWERS
    return float(costs.min()) * len(values)


def _error_gain(fit: MixedFit) -> float:
    cells, smoothed = fit.law.noise.cells, fit.smoothed
    kept = smoothed.leverage < 0.9
    values = smoothed.innovations / np.sqrt(np.maximum(1 - smoothed.leverage, 0.1))
    values = (values if cells.values is None else values / np.sqrt(cells.values))[kept]
    n = len(values)
    # Errors that rounding could have made say nothing of their shape.
    blurred = fit.rows.blur * np.vdot(fit.through.taps, fit.through.taps) > 0.1 * n
    if n < _FEWEST or blurred:
        return 0.0
    if cells.values is None:
        if abs(np.sign(values - values.mean()).sum()) < math.sqrt(n):
            return 0.0
        symmetric = _normal_cost(values)
    else:
        nu = fit.law.noise.nu
        constant = math.lgamma(nu / 2) - math.lgamma((nu + 1) / 2) + 0.5 * math.log(nu * math.pi)
        symmetric = n * constant + (nu + 1) / 2 * float(np.log1p(values**2 / nu).sum())
    return max(symmetric - lopsided_cost(values) - 2 * PARAMETER, 0.0)


def _entity_gain(fit: MixedFit) -> float:
    loadings, skip = fit.law.loadings, fit.rows.fixed.shape[1]
    if loadings is None or fit.rows.n_entities < _FEWEST:
        return 0.0
    # Under the normal law an entity's posterior mean has covariance I less the posterior's.
    inverse = np.linalg.inv(fit.lower[:, skip:, skip:])
    values, vectors = np.linalg.eigh(np.eye(fit.law.rank) - inverse.transpose(0, 2, 1) @ inverse)
    roots = vectors / np.sqrt(np.maximum(values, 1e-3))[:, None, :] @ vectors.transpose(0, 2, 1)
    scores = (roots @ fit.smoothed.own[:, skip:, None])[:, :, 0]
    directions = np.vstack([loadings, np.eye(fit.law.rank)]) if fit.law.rank > 1 else np.eye(1)
    total = 0.0
    for _ in range(fit.law.rank):
        lengths = np.linalg.norm(directions, axis=1)
        directions = directions[lengths > 1e-6 * lengths.max()]
        directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        gains = [_normal_cost(v) - lopsided_cost(v) for v in directions @ scores.T]
        best = directions[int(np.argmax(gains))]
        if max(gains) < 1.5 * PARAMETER:
            break
        total += max(gains) - 1.5 * PARAMETER
        directions = directions - np.outer(directions @ best, best)
    return total


def _normal_cost(values: Floats) -> float:
    return 0.5 * len(values) * (1 + math.log(2 * math.pi * np.mean(values**2) + 1e-300))
