"""The random-coefficient model, from each entity's cross-products.

    y_i = X_i beta + Z_i b_i + e_i,    b_i ~ N(0, scale * root @ root.T),    e_i ~ N(0, scale * I)

With ``V_i = I + Z_i root root' Z_i'``, Woodbury's identity gives every product with its inverse
from ``I + root' Z_i'Z_i root``. That matrix is small, and is positive definite even where a
variance is zero (Bates and others, 2015).
"""

from dataclasses import dataclass, replace

import numpy as np

from bigcore._util.typing import Floats, Ints

# On the gradient of the deviance per entity, in units where its curvature is about 1.
_TOLERANCE = 1e-6
# A variance below this share of an entity's sampling variance is zero.
_ZERO = 1e-7
_ROUNDS = 12


@dataclass(frozen=True, eq=False)
class CrossProducts:
    """Of the random columns Z and of ``W = [X, y]``, entity by entity.

    Rows are scaled by the roots of any weights. Digits are lost if y is far from its fit, so
    pass a residual and add the coefficients back. `fit` reads only the sums of ``ww`` and
    ``counts``, so with many fixed columns each may hold that sum as its one entry.
    """

    zz: Floats  # (N, Q, Q)
    zw: Floats  # (N, Q, P + 1)
    ww: Floats  # (N, P + 1, P + 1)
    counts: Ints  # (N,): the rows, less any parameters that were projected out

    @classmethod
    def of(cls, y: Floats, fixed: Floats, random: Floats, entity: Ints) -> "CrossProducts":
        both = np.column_stack([fixed, y])
        pairs = (random, random), (random, both), (both, both)
        zz, zw, ww = (products_by_entity(a, b, entity) for a, b in pairs)
        return cls(zz, zw, ww, np.bincount(entity))


@dataclass(frozen=True, eq=False)
class RandomCoefficients:
    """The maximum of the marginal likelihood. ``llf`` leaves out the weights' Jacobian."""

    mean: Floats  # (P,): beta
    cov_mean: Floats  # (P, P)
    root: Floats  # (Q, Q), with a zero column for each direction that has no spread
    scale: float
    llf: float
    converged: bool

    @property
    def cov(self) -> Floats:
        """The covariance of the random coefficients."""
        return self.scale * self.root @ self.root.T

    @property
    def rank(self) -> int:
        return int(self.root.any(axis=0).sum())


def products_by_entity(first: Floats, second: Floats, entity: Ints) -> Floats:
    """``first[rows].T @ second[rows]`` for each entity's rows."""
    out = np.empty((int(entity.max()) + 1, first.shape[1], second.shape[1]))
    for j, k in np.ndindex(*out.shape[1:]):
        known = first is second and k < j
        out[:, j, k] = out[:, k, j] if known else np.bincount(entity, first[:, j] * second[:, k])
    return out


def shrinkage(zz: Floats, root: Floats) -> tuple[Floats, Floats]:
    """Each entity's ``log|V|``, and the K for which the inverse of V is ``I - Z K Z'``.

    ``scale * K`` is also the covariance of its random coefficients given its data and beta.
    """
    inner = np.eye(root.shape[1]) + root.T @ zz @ root
    return np.linalg.slogdet(inner)[1], root @ np.linalg.inv(inner) @ root.T


def deviations(products: CrossProducts, found: RandomCoefficients) -> Floats:
    """The best linear unbiased predictions of the b_i, (N, Q)."""
    gain = shrinkage(products.zz, found.root)[1]
    return np.einsum("njk,nk->nj", gain, products.zw @ np.append(-found.mean, 1.0))


def profile(products: CrossProducts, root: Floats, reml: bool) -> tuple[RandomCoefficients, Floats]:
    """The best beta and scale at ``root``, and the deviance's gradient in ``root @ root.T``."""
    zz, zw = products.zz, products.zw
    width = zw.shape[2]
    logdet, gain = shrinkage(zz, root)
    shrunk = gain @ zw
    whitened = products.ww.sum(axis=0) - zw.reshape(-1, width).T @ shrunk.reshape(-1, width)
    information = whitened[:-1, :-1]
    inverse = np.linalg.inv(information)
    mean = inverse @ whitened[:-1, -1]
    contrast = np.append(-mean, 1.0)
    df = int(products.counts.sum()) - reml * (width - 1)
    # An exact fit leaves rounding, of either sign.
    floor = 1e-15 * products.ww[:, -1, -1].sum() + 1e-300
    scale = max(float(contrast @ whitened @ contrast), floor) / df
    deviance = logdet.sum() + df * (1 + np.log(2 * np.pi * scale))

    left = zw - zz @ shrunk  # Z' V^-1 W
    scores = left @ contrast
    gradient = (zz - zz @ gain @ zz).sum(axis=0) - scores.T @ scores / scale
    if reml:
        deviance += np.linalg.slogdet(information)[1]
        gradient -= np.tensordot(left[..., :-1] @ inverse, left[..., :-1], ([0, 2], [0, 2]))
    found = RandomCoefficients(mean, scale * inverse, root, scale, -float(deviance) / 2, False)
    return found, (gradient + gradient.T) / 2


def fit(
    products: CrossProducts, reml: bool = True, start: Floats | None = None
) -> RandomCoefficients:
    """Maximum likelihood, restricted if ``reml``. ``start`` is a first guess at the root.

    X must have full column rank. A combination of Z that is zero in every row gets no variance.
    The result has converged if no positive semidefinite covariance nearby does better.
    """
    size, width = products.zz.shape[:2]
    unit, inverse = _whitener(products.zz.mean(axis=0))
    total = products.ww.sum(axis=0, keepdims=True)
    white = replace(products, zz=unit.T @ products.zz @ unit, zw=unit.T @ products.zw, ww=total)
    root: Floats = np.eye(unit.shape[1]) if start is None else inverse @ start
    converged = not len(root)
    for _ in range(_ROUNDS if len(root) else 0):
        basis, root = _canonical(_descend(white, root, reml))
        root = basis @ root
        gradient = basis.T @ profile(white, root, reml)[1] @ basis / size
        slopes, directions = np.linalg.eigh(gradient)
        if slopes[0] > -10 * _TOLERANCE:
            converged = np.abs(gradient @ np.linalg.solve(basis, root)).max() < _TOLERANCE
            if converged:
                break
        else:  # a zero variance is always stationary in the root, though more might fit better
            step = np.sqrt(min(-slopes[0], 1.0)) * basis @ directions[:, :1]
            root = np.hstack([root, step])
    full = np.zeros((width, width))
    full[:, : len(root)] = unit @ np.matmul(*_canonical(root))
    return replace(profile(products, full, reml)[0], converged=bool(converged))


def _whitener(gram: Floats) -> tuple[Floats, Floats]:
    """U with ``U' gram U = I``, on the directions that ``gram`` spans, and its left inverse."""
    lengths = np.sqrt(np.diag(gram))
    lengths = np.where(lengths > 0, lengths, 1.0)
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    kept = values > 1e-13
    vectors, roots = vectors[:, kept], np.sqrt(values[kept])
    return vectors / roots / lengths[:, None], (vectors * roots * lengths[:, None]).T


def _canonical(root: Floats) -> tuple[Floats, Floats]:
    """A basis, and a falling diagonal root in it. The basis is a root of the variance of an
    entity's own estimates, in which the deviance is about equally curved in all directions."""
    vectors, spreads, _ = np.linalg.svd(root, full_matrices=False)
    spreads = np.where(spreads**2 > _ZERO, spreads, 0.0)
    totals = np.sqrt(1 + spreads**2)
    return vectors * totals, np.diag(spreads / totals)


def _descend(products: CrossProducts, root: Floats, reml: bool) -> Floats:
    """Quasi-Newton steps in a triangular root, which needs no bounds."""
    from scipy.optimize import minimize

    basis, start = _canonical(root)
    lower, size = np.tril_indices(len(root)), len(products.zz)

    def expand(values: Floats) -> Floats:
        triangle = np.zeros(start.shape)
        triangle[lower] = values
        return basis @ triangle

    def objective(values: Floats) -> tuple[float, Floats]:
        trial = expand(values)
        found, gradient = profile(products, trial, reml)
        return -2 * found.llf / size, (2 * basis.T @ gradient @ trial)[lower] / size

    # Few steps to a round, since the basis goes stale as the root moves.
    options = {"gtol": _TOLERANCE / 100, "ftol": 0.0, "maxiter": 30, "maxls": 10}
    return expand(minimize(objective, start[lower], jac=True, method="L-BFGS-B", options=options).x)
