"""Learning how entities differ by degrees: the covariance of their coefficients."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from bigcore._util.typing import Floats
from bigcore.latent import whitening
from bigcore.latent.law import FIXED_SD, Law, direction_penalty
from bigcore.latent.rows import Rows

# Fewer entities than this cannot show a spread.
_FEWEST = 3


def learn_loadings(rows: Rows, law: Law, resid: Floats) -> Law:
    """Fisher scoring for the covariance, keeping the directions that pay for themselves."""
    features, skip = law.features(rows), rows.fixed.shape[1]
    n_entities, size = rows.n_entities, features.shape[1]
    if n_entities < _FEWEST:
        return law
    root = np.sqrt(law.noise.precision(rows.nobs))
    own = np.hstack([FIXED_SD * rows.fixed, features])
    through, _ = whitening.filter_of(rows, law.pacf, root, own)
    sums, _ = whitening.sums_of_one(through, resid)
    # What each entity's rows say of its coefficients, net of its fixed effects.
    lower = sums.lower[:, skip:, skip:]
    # NumPy multiplies stacks of small matrices several times as fast when they are contiguous.
    upper = np.concatenate([lower.transpose(0, 2, 1), sums.cross[:, skip:]], axis=2)
    both = np.ascontiguousarray(lower) @ upper - np.eye(size, size + 1)
    information = both[:, :, :-1].reshape(n_entities, -1)

    loadings = np.zeros((size, 0)) if law.loadings is None else law.loadings
    for _ in range(3):
        shrunk = both
        # Woodbury's formula, one direction at a time.
        for direction in loadings.T:
            loaded = direction @ shrunk
            pulled = loaded[:, :-1] / (1 + loaded[:, :-1] @ direction)[:, None]
            shrunk = shrunk - np.einsum("ij,ik->ijk", pulled, loaded)
        # In these coordinates the Fisher information is close to a multiple of the identity.
        values, vectors = _eigh(shrunk.sum(axis=0)[:, :-1] / n_entities)
        kept = values > max(1e-9 * values[-1], 1e-5)
        if not kept.any():
            return replace(law, loadings=None, factors=())
        basis, k = vectors[:, kept] / np.sqrt(values[kept]), int(kept.sum())
        pairs = (basis[:, None, :, None] * basis[:, None]).reshape(size * size, -1)
        weights = shrunk[:, :, :-1].reshape(n_entities, -1) @ pairs
        scores = shrunk[:, :, -1] @ basis
        fisher = (weights.T @ weights).reshape(k, k, k, k).transpose(0, 2, 1, 3).reshape(k * k, -1)
        fisher.flat[:: k * k + 1] += 1e-6 * n_entities
        slope = (scores.T @ scores).ravel() - weights.sum(axis=0)
        step = lapack.dgesv(fisher, slope)[2]
        current = (vectors[:, kept] * np.sqrt(values[kept])).T @ loadings
        values, vectors = _eigh(current @ current.T + step.reshape(k, k))
        loadings = (basis @ (vectors * np.sqrt(np.maximum(values, 0))))[:, ::-1]
        signal = np.maximum(information @ (loadings[:, None] * loadings).reshape(-1, k), 0)
        gains = 0.5 * (signal - np.log1p(signal)).sum(axis=0)
        ranked = np.argsort(-gains, kind="stable")
        loadings = loadings[
            :, [j for at, j in enumerate(ranked) if gains[j] > direction_penalty(size - at)]
        ]
        if not loadings.shape[1]:
            return replace(law, loadings=None, factors=())
        if step @ slope < 2:
            break
    return replace(law, loadings=loadings)


def _eigh(matrix: Floats) -> tuple[Floats, Floats]:
    """NumPy's, without the checks that take longer than a matrix this small."""
    values, vectors, _ = lapack.dsyevd(matrix, lower=1)
    return values, vectors
