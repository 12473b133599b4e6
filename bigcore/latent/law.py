"""The random effects and the error model: all that may move y besides the blocks.

    y_it = x_it'β_block + w_it'a_i + d_t + x_it'c_t + u_it

The entity's coefficients a_i are normal with any covariance, on w: a constant, a trend, the
terms and perhaps some common factors. A fixed effect is such a coefficient with a huge variance.
The shocks d and c are AR(1) series. u is AR(2) within entities, and its innovations have scales
that move with the terms, the entity and the period, and Student's tails.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bigcore._util.typing import Floats
from bigcore.latent.rows import Rows

# The standard deviation of a fixed effect, in pooled residual standard deviations.
FIXED_SD = 1e3
# That of what entities share: an effect, a common coefficient, or the mean of the blocks'.
MEAN_SD = 100.0
# That of a block's coefficient about the blocks' mean, per standardized term.
BLOCK_SD = 2.0
# The penalty, in log-likelihood, for switching on a part with one parameter.
PARAMETER = 2.0
# The bound on each partial autocorrelation.
MOST_PERSISTENCE = 0.999


class Mixture(NamedTuple):
    """Precision multipliers drawn from a gamma law with mean 1 and this shape."""

    shape: float = np.inf
    values: Floats | None = None  # their posterior means
    cost: float = 0.0  # what integrating over them takes from the log-likelihood at those means


class Noise(NamedTuple):
    """The size of each innovation of u."""

    variance: float = 1.0
    slopes: Floats | None = None  # of the log variance, on `Rows.covariates`
    entities: Mixture = Mixture()
    periods: Mixture = Mixture()
    cells: Mixture = Mixture()
    relative: Floats | None = None  # (n,): the precision that slopes, entities and periods give
    blocks: Floats | None = None  # (n,): the further precision of each row's block

    @property
    def nu(self) -> float:
        """The degrees of freedom of the tails."""
        return 2 * self.cells.shape

    def precision(self, nobs: int, tails: bool = True) -> Floats:
        """(n,): 1 / variance of each innovation, with or without its own cell's multiplier."""
        out = np.full(nobs, 1 / self.variance)
        if self.relative is not None:
            out *= self.relative
        if self.blocks is not None:
            out *= self.blocks
        if tails and self.cells.values is not None:
            out *= self.cells.values
        return out


class Shock(NamedTuple):
    """An AR(1) series that all entities share: in their level, or in one of `Rows.slopes`."""

    term: int | None
    variance: float  # of its innovations
    rho: float = 0.0


class Factor(NamedTuple):
    """A series on which entities have random loadings."""

    series: Floats  # (T,)
    cost: float  # the penalty for estimating it


@dataclass(frozen=True, eq=False)
class Law:
    """The random effects and the error model. By default, independent normal errors."""

    pacf: tuple[float, float] = (0.0, 0.0)  # the partial autocorrelations of u
    noise: Noise = field(default_factory=Noise)
    # (K, r): a_i has covariance loadings @ loadings.T on the columns of `features`.
    loadings: Floats | None = None
    factors: tuple[Factor, ...] = ()
    shocks: tuple[Shock, ...] = ()

    @property
    def rank(self) -> int:
        """In how many directions entities differ by degrees."""
        return 0 if self.loadings is None else self.loadings.shape[1]

    def features(self, rows: Rows) -> Floats:
        """(n, K): what entities may have random coefficients on."""
        series = [factor.series[rows.time] for factor in self.factors]
        return np.column_stack([rows.spread[0], *series]) if series else rows.spread[0]

    def own_terms(self, rows: Rows) -> Floats:
        """(n, F + r): the columns on which each entity has independent N(0, 1) coefficients."""
        if self.loadings is None:
            return FIXED_SD * rows.fixed
        return np.concatenate([FIXED_SD * rows.fixed, self.features(rows) @ self.loadings], axis=1)

    def penalty(self, rows: Rows) -> float:
        """The penalty for the law's parameters."""
        noise = self.noise
        count = sum(value != 0 for value in self.pacf)
        count += sum(m.values is not None for m in (noise.entities, noise.periods, noise.cells))
        count += noise.blocks is not None
        count += sum(1 + (shock.rho != 0) for shock in self.shocks)
        total = PARAMETER * count + sum(factor.cost for factor in self.factors)
        if noise.slopes is not None:
            total += variance_slopes_penalty(len(noise.slopes))
        if self.loadings is not None:
            total += sum(direction_penalty(len(self.loadings) - k) for k in range(self.rank))
        return total

    def describe(self, rows: Rows) -> tuple[str, ...]:
        """The parts that are switched on, in words."""
        found = []
        if self.loadings is not None:
            features = self.features(rows)[:: 1 + rows.nobs // 5000]
            sizes = (self.loadings**2).sum(axis=1) * (features**2).mean(axis=0)
            large = sizes > 0.1 * sizes.max()
            found += [name for name, shown in zip(rows.spread[1], large, strict=False) if shown]
        if self.factors:
            found.append("common factors" if self.factors[1:] else "a common factor")
        found += ["period shocks" if s.term is None else "period slopes" for s in self.shocks]
        found += ["persistent errors"] * any(self.pacf)
        found += ["unequal variances"] * (self.noise.relative is not None)
        found += ["block variances"] * (self.noise.blocks is not None)
        found += ["heavy tails"] * (self.noise.cells.values is not None)
        return tuple(dict.fromkeys(found))


def direction_penalty(n_free: int) -> float:
    """The penalty for one more direction of entity differences: its size, and where it points."""
    return PARAMETER + 0.75 * (n_free - 1)


def variance_slopes_penalty(count: int) -> float:
    return PARAMETER + 1.5 * count
