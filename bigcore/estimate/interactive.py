"""Interactive fixed effects on a given partition, by least squares (Bai, 2009).

With M the residual maker of the terms and the additive effects, the loadings L and the factors F
minimize ``|M (y - L F')|²`` over the cells observed. That is not convex, so there are several
starts. The result is a sample that absorbs every small change of ``L F'``: least squares on it
returns the same coefficients, and its covariances allow for the estimated factors.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from bigcore._util.runtime import single_blas_thread
from bigcore._util.typing import Floats, Ints
from bigcore.core.absorbed import Interactive
from bigcore.core.sample import Sample
from bigcore.estimate.design import BlockDesign

MOST_FACTORS = 8
# The share of the sum of squares that one more step would remove: to rank starts, and to finish.
_ROUGH, _FINE = 1e-7, 1e-13
_FLIPS, _MARGIN = 30, 1.8  # draws of noise, and their standard deviations in a test at about 5%
_STEPS = 40  # between updates of the preconditioner


@dataclass(frozen=True)
class _Point:
    loadings: Floats
    factors: Floats
    ssr: float = np.inf
    converged: bool = True


def with_factors(sample: Sample, labels: Ints, levels: bool) -> Sample:
    """The sample with the factors and loadings that fit best beside these blocks."""
    asked = sample.absorbed.interactive
    assert asked is not None
    with single_blas_thread():
        problem = _Problem(absorbing(sample, None), labels, levels)
        point = problem.choose_count() if asked.count is None else problem.best(asked.count)
        point = problem.descend(point, _FINE, 25)
        loadings, factors = _normalized(sample, problem.unit * point.loadings, point.factors)
    return absorbing(sample, Interactive(asked.count, factors, loadings, point.converged))


def absorbing(sample: Sample, interactive: Interactive | None) -> Sample:
    return sample.absorbing(interactive=interactive)


def free_parameters(sample: Sample, count: int) -> int:
    """What so many factors add to the additive effects, if enough cells are observed."""
    entities, periods = _dimensions(sample)
    return count * (entities + periods - count)


def most_factors(sample: Sample) -> int:
    """The largest count that "auto" tries."""
    return min(MOST_FACTORS, min(_dimensions(sample)) // 2)


def _dimensions(sample: Sample) -> tuple[int, int]:
    absorbed = sample.absorbed
    return sample.n_entities - absorbed.time, sample.n_periods - 1 - (absorbed.trend is not None)


class _Problem:
    """Weights have mean 1, and y is in units that give the fit without factors a sum of 1."""

    def __init__(self, sample: Sample, labels: Ints, levels: bool) -> None:
        self._sample, self._design = sample, BlockDesign(sample, labels, levels)
        self._weights = sample.row_weights / sample.row_weights.mean()
        coef, resid = self._design.solve(sample.y)
        ssr = self._weights @ resid**2
        self._exact = ssr <= 1e-26 * (self._weights @ sample.y**2)
        self.unit = 1.0 if self._exact else float(np.sqrt(ssr))
        self._y = resid / self.unit
        self._order = np.lexsort((sample.time, sample.entity))
        self._pointers = np.append(0, np.cumsum(np.bincount(sample.entity)))
        self._columns = sample.time[self._order]
        self._starts = [] if self._exact else list(self._remainders(coef))

    def best(self, count: int) -> _Point:
        sample = self._sample
        if not count or self._exact:
            return _Point(np.empty((sample.n_entities, 0)), np.empty((sample.n_periods, 0)), 1.0)
        found = (self.descend(self._components(v, count), _ROUGH, 3) for v in self._starts)
        return min(found, key=lambda point: point.ssr)

    def choose_count(self) -> _Point:
        """Bai and Ng's (2002) IC2, with the panel's size net of what is already fitted.

        Its penalty is below the largest share of noise in a small panel, so a count's last factor
        must also pass `_stands_out`.
        """
        sample = self._sample
        price = np.log(max(min(sample.nobs / sample.n_entities, sample.nobs / sample.n_periods), 8))
        df = sample.nobs - self._design.rank
        chosen, least, penalty = self.best(0), 0.0, 0.0
        point = chosen
        for count in range(1, 0 if self._exact else most_factors(sample) + 1):
            before, after = (free_parameters(sample, r) for r in (count - 1, count))
            # Stop where little is left to judge by, or two more factors have not helped.
            if 4 * after > 3 * df or count > chosen.factors.shape[1] + 2 or chosen.ssr < 1e-12:
                break
            fewer, point = point, self.best(count)
            penalty += price * (after - before) / (df - before)
            criterion = np.log(max(point.ssr, 1e-14)) + penalty
            if criterion < least and self._stands_out(fewer):
                chosen, least = point, criterion
        return chosen

    def _stands_out(self, point: _Point) -> bool:
        """Parallel analysis: whether the residuals' first component exceeds that of their noise.

        Random signs destroy a factor, but keep the gaps and each cell's variance.
        """
        design, root = self._design, np.sqrt(self._weights)
        if count := point.factors.shape[1]:
            loadings, factors = _normalized(self._sample, point.loadings, point.factors)
            fitted = absorbing(self._sample, Interactive(count, factors, loadings))
            design = BlockDesign(fitted, design.labels, design.levels)

        def share(resid: Floats) -> float:
            first = self._components(root * resid, 1).loadings
            return float((first**2).sum() / (self._weights @ resid**2))

        resid, rng, cells = (
            design.remove(self._y),
            np.random.default_rng(0),
            np.argsort(self._order),
        )
        flipped = (resid * rng.choice([-1, 1], len(resid))[cells] for _ in range(_FLIPS))
        noise = [share(design.remove(values)) for values in flipped]
        return bool(share(resid) > np.mean(noise) + _MARGIN * np.std(noise))

    def descend(self, point: _Point, tolerance: float, rounds: int) -> _Point:
        """L-BFGS, in units where a step of alternating least squares is minus the gradient."""
        from scipy.optimize import minimize

        if not point.factors.shape[1]:
            return point
        for turn in range(rounds + 1):
            objective, move = self._about(point)
            origin = np.zeros(point.loadings.size + point.factors.size)
            ssr, gradient = objective(origin)
            converged = gradient @ gradient / 4 <= tolerance * max(ssr, 1e-10)
            if converged or turn == rounds:
                break
            options = {"maxiter": _STEPS, "ftol": tolerance * ssr / 100, "gtol": 0.0}
            step = minimize(objective, origin, jac=True, method="L-BFGS-B", options=options).x
            point = _Point(*move(step))
        return replace(point, ssr=ssr, converged=bool(converged))

    def _about(self, point: _Point) -> tuple[Any, Any]:
        """The objective with its gradient, and the move, as functions of a scaled step."""
        sample, count = self._sample, point.factors.shape[1]
        weights, start = self._grid(self._weights), np.vstack([point.loadings, point.factors])
        scales = np.vstack([_scales(weights, point.factors), _scales(weights.T, point.loadings)])

        def move(step: Floats) -> list[Floats]:
            moved = start + np.einsum("njk,nk->nj", scales, step.reshape(-1, count))
            return np.split(moved, [sample.n_entities])

        def objective(step: Floats) -> tuple[float, Floats]:
            loadings, factors = move(step)
            product = np.einsum("ij,ij->i", loadings[sample.entity], factors[sample.time])
            resid = self._design.remove(self._y - product)
            grid = self._grid(self._weights * resid)
            gradient = -2 * np.vstack([grid @ factors, grid.T @ loadings])
            return self._weights @ resid**2, np.einsum("njk,nj->nk", scales, gradient).ravel()

        return objective, move

    def _remainders(self, coef: Floats) -> Iterator[Floats]:
        """What y leaves at each first guess: least squares, CCE, zero, and two far-off ones."""
        sample, design = self._sample, self._design
        means = sample.absorbing(cce=True)
        guesses = [coef]
        if design.root.shape[1]:
            guesses += [BlockDesign(means, design.labels, design.levels).solve(sample.y)[0]]
            direction = np.random.default_rng(0).normal(size=design.root.shape[1])
            size = design.effects.remove(sample.y)
            size = np.sqrt(size @ (size * sample.row_weights))
            away = size * design.root @ direction / np.linalg.norm(direction)
            guesses += [0 * coef, coef + away, coef - away]
        for guess in guesses:
            left = sample.y - design.apply(guess, sample.x, sample.z, design.labels)
            yield design.effects.remove(left) / self.unit

    def _components(self, values: Floats, count: int) -> _Point:
        """Principal components by subspace iteration, with zeros in the gaps."""
        grid = self._grid(values)
        factors = np.random.default_rng(0).normal(size=(grid.shape[1], count))
        for _ in range(20):
            factors = np.linalg.qr(grid.T @ (grid @ factors))[0]
        return _Point(grid @ factors, factors)

    def _grid(self, values: Floats) -> Any:
        shape = self._sample.n_entities, self._sample.n_periods
        return sparse.csr_array((values[self._order], self._columns, self._pointers), shape=shape)


def _scales(weights: Any, others: Floats) -> Floats:
    """An inverse root of each row's cross-products of ``others``, kept finite for thin rows."""
    count = others.shape[1]
    products = (others[:, :, None] * others[:, None, :]).reshape(len(others), -1)
    grams = (weights @ products).reshape(-1, count, count)
    mean = grams.mean(axis=0)
    ridge = 1e-4 * mean + (1e-12 * np.trace(mean) + 1e-300) * np.eye(count)
    return np.linalg.inv(np.linalg.cholesky(grams + ridge)).transpose(0, 2, 1)


def _normalized(sample: Sample, loadings: Floats, factors: Floats) -> tuple[Floats, Floats]:
    """Bai's normalization: ``F'F / T = I`` and a diagonal ``L'L``, free of the additive effects."""
    absorbed = sample.absorbed
    if not factors.shape[1]:
        return loadings, factors
    factors = factors - factors.mean(axis=0)
    if absorbed.trend is not None:
        trend = absorbed.trend - absorbed.trend.mean()
        factors -= np.outer(trend, trend @ factors / (trend @ trend))
    if absorbed.time:
        loadings = loadings - loadings.mean(axis=0)
    basis, triangle = np.linalg.qr(factors)
    left, sizes, right = np.linalg.svd(loadings @ triangle.T, full_matrices=False)
    factors, root = basis @ right.T, np.sqrt(len(factors))
    signs = np.sign(factors[np.abs(factors).argmax(axis=0), np.arange(len(sizes))])
    return left * sizes * signs / root, factors * signs * root
