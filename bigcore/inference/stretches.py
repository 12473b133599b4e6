"""The spread of slopes across entities, from separate stretches of each one's periods.

An entity's slopes differ from the mean by d, with covariance D across entities. Stretch k gives
a ridge estimate ``u[k] = H[k] @ d + noise``. If the noise in two stretches is uncorrelated,
``u[k] u[l]'`` has the mean ``H[k] D H[l]'``, and the sum over all pairs k != l is solved for D.

Three things make it so, whatever the errors' variances. Each stretch has its own level, which is
enough for a random walk. It has a coefficient on the decay of earlier errors, which is enough for
an AR(1). And a gap weakens any other short memory.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from bigcore._util.typing import Floats, Ints
from bigcore.core.effects import Effects
from bigcore.core.local import LocalBasis
from bigcore.core.sample import Sample
from bigcore.estimate.by_entity import own_part, turns
from bigcore.inference.distributions import two_sided_critical
from bigcore.latent.random_coefficients import products_by_entity

_LENGTH, _MOST_STRETCHES, _GAP = 10, 5, 0.2  # the gap is a share of a stretch
_PRIOR = 4  # degrees of freedom that pull an entity's error variance to the typical one
_RIDGE = 0.5  # in units of a typical stretch's information


class Stretches:
    """``resid`` is free of shared effects, and ``own`` holds each entity's own, level included.

    With ``labels``, entities are compared within each block. Slopes are measured in the units
    ``triangle @ d``, in which the terms are orthonormal.
    """

    def __init__(
        self, sample: Sample, resid: Floats, own: Effects, labels: Ints | None = None
    ) -> None:
        labels = np.zeros(sample.nobs, dtype=np.intp) if labels is None else labels
        keys, unit = np.unique(labels * sample.n_entities + sample.entity, return_inverse=True)
        width = int((np.ptp(sample.x, axis=0) > 0).sum() + own.entity_ranks.max())
        place, age = _cut(unit, sample.time, max(_LENGTH, 2 * width))
        rows, count = np.flatnonzero(place >= 0), int(place.max()) + 1
        cells, codes = np.unique((unit * count + place)[rows], return_inverse=True)
        part = own_part(sample).at(rows).absorbing(entity=True, interactive=None)
        part = replace(part, entity=codes, n_entities=len(cells))
        factors = None if own.factors is None else own.factors[np.unique(sample.time[rows])]
        decay = (place > 0) * _persistence(sample, resid, own, unit) ** age
        slopes = np.column_stack([decay, *([] if own.cells.slopes is None else [own.cells.slopes])])
        within = Effects(part, factors, slopes[rows])
        errors = part.rounding.of(part.x)
        whole = LocalBasis(0 * codes, within.remove(part.x), part.weights, part.x, errors)
        root = np.sqrt(part.row_weights)[:, None]
        triangle = whole.triangle[0, whole.kept[0]]
        floors = np.linalg.norm(root * (1e-9 * np.abs(part.x) + errors), axis=0)
        self.triangle: Floats = triangle * (np.linalg.norm(triangle, axis=0) > floors)
        x, size = root * whole.basis[:, whole.kept[0]], len(self.triangle)
        left = within.remove(resid[rows])
        left *= np.abs(left).max() > 1e-11 * np.abs(sample.y).max()  # an exact fit leaves rounding
        gram, scores = np.zeros((len(keys), count, size, size)), np.zeros((len(keys), count, size))
        at = np.divmod(cells, count)
        gram[at] = products_by_entity(x, x, codes)
        scores[at] = products_by_entity(x, root * left[:, None], codes)[..., 0]
        spare = np.bincount(codes) - within.entity_ranks
        weights = _precisions(x, root[:, 0] * left, codes, at[0], spare, len(keys))[:, None, None]
        gram, scores = gram * weights[..., None], scores * weights
        self._u, self._h = _estimates(gram, scores, keys // sample.n_entities)
        self.n_units = int(self._h.any(axis=(1, 2, 3)).sum())

    def form(self, term: int) -> Floats | None:
        """A such that the sum of ``u[k]' A u[l]`` estimates a term's variance, if any does."""
        size, lengths = len(self.triangle), np.linalg.norm(self.triangle, axis=0)
        lengths[lengths == 0] = 1.0
        wanted, scaled = np.eye(len(lengths))[term], (self.triangle / lengths).T
        row = np.linalg.lstsq(scaled, wanted, rcond=None)[0]
        if np.abs(scaled @ row - wanted).max() > 1e-4:
            return None
        target = np.outer(row, row).ravel()
        found = self._solver.T @ target
        if np.linalg.norm(self._system.T @ found - target) > 1e-6 * np.linalg.norm(target):
            return None
        return np.asarray(found.reshape(size, size) / lengths[term] ** 2)

    @cached_property
    def _system(self) -> Floats:
        """The matrix that takes D to the mean of the sum of products, with both flattened."""
        size = len(self.triangle)
        both, same = (h.reshape(-1, size**2) for h in (self._h.sum(axis=1), self._h))
        table = (both.T @ both - same.T @ same).reshape((size,) * 4)
        return np.asarray(table.transpose(0, 2, 1, 3).reshape(size**2, size**2))

    @cached_property
    def _solver(self) -> Floats:
        return np.linalg.pinv(self._system, 1e-10)

    def test(self, form: Floats) -> tuple[float, float]:
        """A z statistic for no spread, and its p-value.

        Under the null each stretch's estimate is as likely to have either sign. The p-value is
        from the chi-square with the variance and the skew that flipping those signs gives.
        """
        pairs = self._pairs(form)
        inflation = self.n_units / max(self.n_units - 1, 1)  # centring ties the entities together
        variance = 2 * (pairs**2).sum() * inflation
        if self.n_units < 3 or not variance > 0:
            return np.nan, np.nan
        skew = 8 * (pairs @ pairs * pairs).sum() * inflation**2 / variance**1.5
        score, df = pairs.sum() / np.sqrt(variance), 8 / max(skew, 1e-3) ** 2
        return float(score), float(special.chdtrc(df, max(df + score * np.sqrt(2 * df), 0)))

    def interval(self, form: Floats, alpha: float) -> Floats:
        """The variance and its limits, none below zero.

        The standard error is clustered by entity. As in Graybill and Wang (1980), the part of it
        that comes from sampling the slopes gets the skew of a chi-square. In the upper limit all of
        it does, since a small estimate tends to come with too small an error.
        """
        total, each = self._u.sum(axis=1), self._u.reshape(-1, len(form))
        spread = (self._solver @ (total.T @ total - each.T @ each).ravel()).reshape(form.shape)
        values, summed = self._pairs(form).sum(axis=(1, 2)), self._h.sum(axis=1)
        loads = summed.swapaxes(1, 2) @ form @ summed
        loads -= (self._h.swapaxes(2, 3) @ form @ self._h).sum(axis=1)
        direction = loads.sum(axis=0)
        shares = (loads * direction).sum(axis=(1, 2)) / (direction**2).sum()
        df = max(1 / (shares @ shares) - 1, 1.0)
        moves = values - (loads * spread).sum(axis=(1, 2))
        found = max(float(values.sum()), 0.0)
        noise = max(moves @ moves * (1 + 1 / df), 2 * found**2 / df)
        skewed = np.array([found, np.sqrt(noise * df / 2)])
        ratios = df / special.chdtri(df, np.array([alpha / 2, 1 - alpha / 2])) - 1
        rest = two_sided_critical(alpha, df) ** 2 * np.maximum(noise - 2 * skewed**2 / df, 0)
        low, high = np.sqrt((skewed * ratios) ** 2 + rest)
        return np.array([found, max(found - low, 0), found + high])

    def _pairs(self, form: Floats) -> Floats:
        pairs = self._u @ form @ self._u.swapaxes(1, 2)
        return np.asarray(pairs * (1 - np.eye(pairs.shape[1])))


def _cut(unit: Ints, time: Ints, length: int) -> tuple[Ints, Ints]:
    """Each row's stretch, counted within its unit, or -1 in a gap, and its place in that."""
    place, rows = turns(unit, time), np.bincount(unit)[unit]
    count = np.clip(rows // length, 2, _MOST_STRETCHES)
    gap = (_GAP * rows / count).astype(np.intp)
    stretch, offset = np.divmod((place + 1) * count - 1, rows + gap)
    return np.where(offset < rows + gap - gap * count, stretch, -1), offset // count


def _persistence(sample: Sample, resid: Floats, own: Effects, unit: Ints) -> float:
    """The errors' AR(1) coefficient r. Successive differences have the correlation (r - 1) / 2."""
    x, errors = sample.x, sample.rounding.of(sample.x)
    resid = LocalBasis(unit, own.remove(x), sample.weights, x, errors).split(own.remove(resid))[1]
    order = np.lexsort((sample.time, unit))
    codes, steps = unit[order], np.diff(resid[order])
    now, before = (part * (codes[2:] == codes[:-2]) for part in (steps[1:], steps[:-1]))
    products, squares = (np.bincount(codes[2:], v) for v in (now * before, now**2 + before**2))
    used = squares > 1e-24 * (sample.y**2).max()
    if not used.any():
        return 0.0
    return float(np.clip(1 + 4 * np.mean(products[used] / squares[used]), 0, 0.95))


def _precisions(x: Floats, y: Floats, codes: Ints, units: Ints, spare: Ints, size: int) -> Floats:
    """Each unit's weight, from residuals within its stretches, which are free of their slopes."""
    local = LocalBasis(codes, x, None)
    squares = np.bincount(units[codes], local.split(y)[1] ** 2, size)
    df = np.bincount(units, spare - local.kept.sum(axis=1), size)
    typical = np.median(squares[df > 0] / df[df > 0]) if (df > 0).any() else 0.0
    if typical <= 1e-12 * np.mean(y**2):
        return np.ones(size)
    return np.asarray((df + _PRIOR) / (squares / typical + _PRIOR))


def _estimates(gram: Floats, scores: Floats, blocks: Ints) -> tuple[Floats, Floats]:
    """u and H, about the mean slopes of each block's first stretches, second ones and so on."""
    sizes = np.einsum("nkjj->nk", gram)
    live = sizes > 1e-14
    live &= live.sum(axis=1, keepdims=True) > 1
    ridge = _RIDGE * np.median(sizes[live]) / gram.shape[2] if live.any() else 1.0
    inverse = np.linalg.inv(gram + ridge * np.eye(gram.shape[2]))
    inverse *= (live / np.sqrt(np.maximum(live.sum(axis=1, keepdims=True), 1)))[..., None, None]
    u, h = (inverse @ scores[..., None]), inverse @ gram
    starts = np.flatnonzero(np.diff(blocks, prepend=-1))
    totals = np.add.reduceat(h, starts)
    u -= h @ (np.linalg.pinv(totals, 1e-10) @ np.add.reduceat(u, starts))[blocks]
    # The mean takes up its share of each deviation.
    share = np.einsum("nkjj->nk", h) / np.maximum(np.einsum("nkjj->nk", totals), 1e-300)[blocks]
    kept = share < 1 - 1e-9
    return u[..., 0] * kept[..., None], h * (kept * np.sqrt(np.abs(1 - share)))[..., None, None]
