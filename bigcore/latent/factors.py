"""Learning common factors: series on which entities have random loadings."""

import math
from dataclasses import replace

import numpy as np

from bigcore._util.typing import Floats
from bigcore.latent import whitening
from bigcore.latent.law import PARAMETER, Factor, Law
from bigcore.latent.likelihood import MixedFit

# Each factor takes this many entities and periods, and there are at most this many.
_FEWEST, _MOST = 6, 3


def add_factor(fit: MixedFit, law: Law) -> Law:
    """The law with the leading factor of the errors, if that might pay."""
    rows = fit.rows
    shape, count = (rows.n_entities, rows.n_periods), len(law.factors) + 1
    if min(shape) < _FEWEST * count or count > _MOST or not rows.compact:
        return law
    ar, errors = fit.through.ar, fit.smoothed.errors
    # The factor is sought among the innovations, which are independent but for it.
    sizes, values = np.zeros(shape), np.zeros(shape)
    sizes[rows.entity, rows.time] = ar[:, 0]
    values[rows.entity, rows.time] = whitening.filtered(ar, errors)
    series, loads, explained = _leading_pair(values, sizes)
    # The loadings are integrated out. The series is estimated, so it pays as if it had been too.
    cost = PARAMETER + 0.5 * shape[1] * (1 + math.log1p(explained / shape[1]))
    ratio = max(explained / shape[0], 1.0)
    # Other parts of the law hide some of a factor until it takes their place.
    share = 0.5 if law.rank or law.shocks or law.pacf[1] or law.pacf[0] > 0.9 else 1.0
    if 0.5 * shape[0] * (ratio - 1 - math.log(ratio)) < share * cost:
        return law
    if explained < 1.1 * (math.sqrt(shape[0]) + math.sqrt(shape[1])) ** 2:  # as noise would give
        return law
    first, second = law.pacf[0] * (1 - law.pacf[1]), law.pacf[1]
    for t in range(1, shape[1]):
        series[t] += (
            law.pacf[0] * series[0] if t == 1 else first * series[t - 1] + second * series[t - 2]
        )
    size = math.sqrt(np.mean(series**2))
    loadings = np.zeros((rows.spread[0].shape[1], 0)) if law.loadings is None else law.loadings
    loadings = np.pad(loadings, ((0, 1), (0, 1)))
    loadings[-1, -1] = size * math.sqrt(np.mean(loads**2))
    return replace(law, factors=(*law.factors, Factor(series / size, cost)), loadings=loadings)


def _leading_pair(values: Floats, sizes: Floats) -> tuple[Floats, Floats, float]:
    """The series and loadings whose product, times ``sizes``, fits best, and what it explains."""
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
    return series, loads, float(((weighted @ series) ** 2 / (weights @ series**2 + 1e-300)).sum())
