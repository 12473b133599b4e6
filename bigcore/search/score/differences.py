"""Learning how entities differ by degrees: the covariance of their coefficients, and a factor."""

import math
from dataclasses import replace

import numpy as np

from bigcore._util.typing import Floats
from bigcore.search.score import whitening
from bigcore.search.score.law import FIXED_SD, PARAMETER, Law, direction_charge
from bigcore.search.score.likelihood import Fit
from bigcore.search.score.rows import Rows

# Fewer entities than this cannot show a spread, nor fewer entities or periods a factor.
_FEWEST, _FEWEST_FOR_FACTOR = 3, 8


def learn_loadings(rows: Rows, law: Law, resid: Floats) -> Law:
    """Fisher scoring for the covariance, keeping the directions that pay for themselves."""
    features, skip = law.features(rows), rows.fixed.shape[1]
    n_entities, size = rows.n_entities, features.shape[1]
    if n_entities < _FEWEST:
        return law
    root = np.sqrt(law.noise.precision(rows.nobs))
    own = np.hstack([FIXED_SD * rows.fixed, features])
    through, _ = whitening.filter_of(rows, law.pacf, root, own)
    columns = whitening.Columns(np.zeros((rows.nobs, 1), np.int64), resid[:, None].copy())
    sums, _ = whitening.sums_of(through, columns, 1)
    # What each entity's rows say of its coefficients, net of its fixed effects.
    lower, identity = sums.lower[:, skip:, skip:], np.eye(size)
    information = lower @ lower.transpose(0, 2, 1) - identity
    both = np.concatenate([information, lower @ sums.cross[:, skip:]], axis=2)

    loadings = np.zeros((size, 0)) if law.loadings is None else law.loadings
    for _ in range(3):
        shrunk = both
        if loadings.shape[1]:
            loaded = loadings.T @ both
            inner = loaded[:, :, :-1] @ loadings + np.eye(loadings.shape[1])
            shrunk = both - loaded[:, :, :-1].transpose(0, 2, 1) @ np.linalg.solve(inner, loaded)
        # In these coordinates the Fisher information is close to a multiple of the identity.
        values, vectors = np.linalg.eigh(shrunk[:, :, :-1].mean(axis=0))
        kept = values > max(1e-9 * values[-1], 1e-5)
        if not kept.any():
            return replace(law, loadings=None, factor=None, factor_cost=0.0)
        basis, k = vectors[:, kept] / np.sqrt(values[kept]), int(kept.sum())
        weights = (basis.T @ shrunk[:, :, :-1] @ basis).reshape(n_entities, -1)
        scores = shrunk[:, :, -1] @ basis
        fisher = (weights.T @ weights).reshape(k, k, k, k).transpose(0, 2, 1, 3).reshape(k * k, -1)
        fisher.flat[:: k * k + 1] += 1e-6 * n_entities
        slope = (scores.T @ scores).ravel() - weights.sum(axis=0)
        step = np.linalg.solve(fisher, slope)
        current = (vectors[:, kept] * np.sqrt(values[kept])).T @ loadings
        values, vectors = np.linalg.eigh(current @ current.T + step.reshape(k, k))
        loadings = (basis @ (vectors * np.sqrt(np.maximum(values, 0))))[:, ::-1]
        signal = ((information @ loadings) * loadings).sum(axis=1).clip(min=0)
        gains = 0.5 * (signal - np.log1p(signal)).sum(axis=0)
        ranked = np.argsort(-gains, kind="stable")
        loadings = loadings[
            :, [j for at, j in enumerate(ranked) if gains[j] > direction_charge(size - at)]
        ]
        if not loadings.shape[1]:
            return replace(law, loadings=None, factor=None, factor_cost=0.0)
        if step @ slope < 2:
            break
    return replace(law, loadings=loadings)


def without_factor(law: Law) -> Law:
    if law.factor is None or law.loadings is None:
        return law
    loadings = law.loadings[:-1, : len(law.loadings) - 1]
    return replace(law, factor=None, factor_cost=0.0, loadings=loadings)


def learn_factor(fit: Fit) -> Law:
    """The law with the best common factor of the errors, or with none if it would not pay."""
    rows, law = fit.rows, fit.law
    shape = (rows.n_entities, rows.n_periods)
    if min(shape) < _FEWEST_FOR_FACTOR or not rows.compact:
        return law
    taps, errors = fit.through.taps, fit.smoothed.errors
    if law.factor is not None and law.loadings is not None:
        held = fit.smoothed.own[:, rows.fixed.shape[1] :] @ law.loadings[-1]
        errors = errors + held[rows.entity] * law.factor[rows.time]
    # The factor is sought among the innovations, which are independent but for it.
    sizes, values = np.zeros(shape), np.zeros(shape)
    sizes[rows.entity, rows.time] = taps[:, 0]
    values[rows.entity, rows.time] = whitening.filtered(taps, errors)
    series = values[(values**2).sum(axis=1).argmax()]
    for _ in range(8):
        series = values @ series @ values
        series /= math.sqrt(series @ series) + 1e-300
    weighted, weights = values * sizes, sizes**2
    series = series / np.sqrt(weights.mean(axis=0) + 1e-300)
    for _ in range(3):
        information = weights @ series**2 + 1e-300
        loads = weighted @ series / (information + 0.1 * np.median(information))
        known = loads**2 @ weights + 1e-300
        series = loads @ weighted / (known + 0.01 * np.median(known))
    explained = float(((weighted @ series) ** 2 / (weights @ series**2 + 1e-300)).sum())
    # The loadings are integrated out. The series is estimated, so it pays as if it had been too.
    cost = PARAMETER + 0.5 * shape[1] * (1 + math.log1p(explained / shape[1]))
    ratio = max(explained / shape[0], 1.0)
    if 0.5 * shape[0] * (ratio - 1 - math.log(ratio)) < (cost if law.factor is None else cost / 2):
        return without_factor(law)
    first, second = law.pacf[0] * (1 - law.pacf[1]), law.pacf[1]
    for t in range(1, shape[1]):
        series[t] += (
            law.pacf[0] * series[0] if t == 1 else first * series[t - 1] + second * series[t - 2]
        )
    size = math.sqrt(np.mean(series**2))
    loadings = without_factor(law).loadings
    loadings = np.zeros((rows.spread[0].shape[1], 0)) if loadings is None else loadings
    loadings = np.pad(loadings, ((0, 1), (0, 1)))
    loadings[-1, -1] = size * math.sqrt(np.mean(loads**2))
    return replace(law, factor=series / size, factor_cost=cost, loadings=loadings)
