"""Learning the errors' partial autocorrelations, with the entities' own terms integrated out."""

import math
from dataclasses import replace

import numpy as np

from bigcore._util.typing import Floats
from bigcore.latent import whitening
from bigcore.latent.law import MOST_PERSISTENCE, PARAMETER, Law
from bigcore.latent.rows import Rows

_MOST = math.atanh(MOST_PERSISTENCE)
_STEP = 0.05


def learn_persistence(rows: Rows, law: Law, resid: Floats, errors: Floats) -> Law:
    """A Newton step in each partial autocorrelation, and the variance that goes with them."""
    if not any(law.pacf) and not _suspect(rows, law, errors):
        return law
    root, own = np.sqrt(law.noise.precision(rows.nobs)), law.own_terms(rows)
    free = max(rows.nobs - np.minimum(rows.counts[0], rows.fixed.shape[1]).sum(), 1.0)
    known: dict[tuple[float, float], tuple[float, float]] = {}

    def cost(first: float, second: float) -> float:
        if (first, second) not in known:
            pacf = (math.tanh(first), math.tanh(second))
            through, log_det = whitening.filter_of(rows, pacf, root, own)
            sums, own_log_det = whitening.sums_of_one(through, resid)
            squares = max(sums.gram[0, 0] - np.vdot(sums.cross, sums.cross), 0.0)
            squares += rows.rounding * np.vdot(through.ar, through.ar)
            value = 0.5 * (free * math.log(squares) + log_det + own_log_det)
            known[first, second] = value, squares / free
        return known[first, second][0]

    at = [min(math.atanh(law.pacf[0]), _MOST), math.atanh(law.pacf[1])]
    for lag in range(2):

        def along(value: float, lag: int = lag) -> float:
            return cost(*((value, at[1]) if lag == 0 else (at[0], value)))

        origin = at[lag]
        for _ in range(5):
            here, start = along(at[lag]), at[lag]
            below, above = along(start - _STEP), along(start + _STEP)
            slope, curve = (above - below) / (2 * _STEP), (above + below - 2 * here) / _STEP**2
            move = -slope / max(curve, abs(slope), 1e-9)
            target = min(max(start + move, -_MOST), _MOST)
            if along(target) > here:
                target = (start + target) / 2
            at[lag] = target if along(target) < here else start
            if abs(at[lag] - start) < 0.3:
                break
        if abs(at[lag]) < 0.5 and along(0.0) < along(at[lag]) + PARAMETER:
            at[lag] = 0.0
        elif law.noise.cells.values is not None:  # whose weights hold the step back
            further = min(max(at[lag] - origin, -0.5), 0.5) * min(2 / (law.noise.nu + 1), 0.8)
            at[lag] = min(max(at[lag] + further, -_MOST), _MOST)
    cost(*at)
    level = known[at[0], at[1]][1]
    return replace(
        law,
        pacf=(math.tanh(at[0]), math.tanh(at[1])),
        noise=law.noise._replace(variance=law.noise.variance * level),
        loadings=None if law.loadings is None else law.loadings * math.sqrt(level),
    )


def _suspect(rows: Rows, law: Law, errors: Floats) -> bool:
    """Whether errors that the law takes as independent look correlated."""
    scaled = errors * np.sqrt(law.noise.precision(rows.nobs))
    # Each coefficient that an entity has of its own leaves its errors negatively correlated.
    bias = (rows.fixed.shape[1] + law.rank) * rows.n_entities / rows.nobs
    total, linked = scaled @ scaled + 1e-300, rows.gaps == 1
    for lag in (1, 2):
        pairs = np.count_nonzero(linked)
        product = (scaled[lag:] * linked[lag:]) @ scaled[:-lag]
        if pairs > 2:
            correlation = product / total * rows.nobs / pairs + min(bias, 0.5)
            if correlation**2 * pairs > PARAMETER:
                return True
        linked[1:] = linked[1:] & linked[:-1]
    return False
