"""The law of a new entity's or period's residuals, learned from those that were fitted.

Beside effects of its own, a unit has coefficients that stray from its blocks' by a normal spread,
and an error variance from a scaled inverse chi-square. Its residuals are then multivariate t.
Without the two, unequal or persistent errors would make every placement look sure.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bigcore._util.typing import Floats, Ints
from bigcore.core.local import LocalBasis
from bigcore.latent import random_coefficients as rc


class Residuals:
    """Each unit's residuals and random columns, net of its ``own`` columns."""

    def __init__(self, units: Ints, own: Floats, random: Floats, resid: Floats, precision: Floats):
        local, first = LocalBasis(units, np.hstack([own, random]), precision), own.shape[1]
        coordinates, left = local.split(resid)
        self._local, self._first, self._precision = local, first, precision
        self._units, self._left = units, left
        kept = local.kept[:, first:]
        # What the own columns span leaves only rounding.
        triangle = local.triangle[:, first:, first:]
        sizes = np.linalg.norm(local.triangle[:, :, first:], axis=1, keepdims=True)
        self._triangle = triangle = triangle * (np.abs(triangle) > 1e-9 * sizes)
        self.zz = triangle.transpose(0, 2, 1) @ triangle
        self.zr = np.einsum("njk,nj->nk", triangle, coordinates[:, first:])
        self.rest = np.bincount(units, precision * left**2)
        self.total = self.rest + (coordinates[:, first:] ** 2).sum(axis=1)
        self.df: Ints = np.bincount(units) - local.kept[:, :first].sum(axis=1)
        self.df_rest: Ints = self.df - kept.sum(axis=1)
        lengths = np.where(local.kept, np.einsum("njj->nj", local.triangle), 1.0)[:, :first]
        self.jacobian = np.bincount(units, np.log(precision)) / 2 - np.log(lengths).sum(axis=1)

    def persistent(self, time: Ints) -> bool:
        """Whether the units' own regressions leave a positive lag-one correlation."""
        order = np.lexsort((time, self._units))
        both = np.column_stack([self._left, self._local.basis]) * np.sqrt(self._precision)[:, None]
        linked = np.diff(self._units[order]) == 0
        products = (both[order[1:]] * both[order[:-1]])[linked].sum(axis=0)
        # Independent errors would give minus the variance times those entries of the hat matrix.
        variance = self.rest.sum() / max(self.df_rest.sum(), 1)
        return bool(products[0] > variance * (2 * np.sqrt(linked.sum()) - products[1:].sum()))

    def shrinkage(self, spread: Floats) -> tuple[Floats, Floats]:
        """`rc.shrinkage` for a covariance, which may differ by unit."""
        inner = np.eye(spread.shape[-1]) + spread @ self.zz
        return np.linalg.slogdet(inner)[1], np.linalg.solve(inner, spread + 0 * inner)

    def gram(self, columns: Floats, spread: Floats) -> Floats:
        """Their cross products under the inverse covariance, net of the units' own columns."""
        parts = zip(*map(self._local.split, columns.T), strict=True)
        coordinates, left = (np.stack(part, axis=-1) for part in parts)
        kept, width = coordinates[:, self._first :], columns.shape[1]
        inner = np.eye(len(spread)) + self._triangle @ spread @ self._triangle.transpose(0, 2, 1)
        between = kept.reshape(-1, width).T @ np.linalg.solve(inner, kept).reshape(-1, width)
        return np.asarray(between + (self._precision * left.T) @ left)


@dataclass(frozen=True)
class Predictive:
    spread: Floats  # the coefficients' covariance, per unit of error variance
    scale: float
    df: float

    @classmethod
    def of(cls, fitted: Residuals) -> "Predictive":
        spread, scale = np.zeros(fitted.zz.shape[1:]), fitted.total.sum() / max(fitted.df.sum(), 1)
        if fitted.df_rest.sum() > 0 and len(fitted.zz) > 1:
            sums = fitted.zr[..., None], fitted.total[:, None, None]
            found = rc.fit(rc.CrossProducts(fitted.zz, *sums, fitted.df), reml=False)
            spread, scale = found.root @ found.root.T, found.scale
        df = float(max(fitted.df.sum(), 1))
        usable = (fitted.df_rest > 1) & (fitted.rest > 1e-12 * fitted.rest.mean())
        if usable.sum() > 2:
            # Moments of the log variances (Smyth, 2004), with trigamma(df / 2) near 2 / (df - 1).
            half = fitted.df_rest[usable] / 2
            logs = np.log(fitted.rest[usable] / 2) - special.digamma(half)
            excess = logs.var(ddof=1) - special.polygamma(1, half).mean()
            df = min(df, 1 + 2 / max(excess, 1e-9))
            scale = np.exp(logs.mean() + special.digamma(df / 2) - np.log(df / 2))
        return cls(spread, max(float(scale), 1e-12), df)

    def judge(self, new: Residuals, doubt: Floats) -> tuple[Floats, Floats]:
        """Each unit's log density, up to a constant, and the smaller p-value of two tests.

        They are of its coefficients and of the size of its errors. ``doubt`` is the
        covariance of the estimated coefficients of each unit's blocks.
        """
        logdet, gain = new.shrinkage(self.spread + doubt)
        rest = new.rest / self.scale
        total = (new.total - np.einsum("nj,njk,nk->n", new.zr, gain, new.zr)) / self.scale
        total = np.maximum(total, rest)
        density = new.jacobian - logdet / 2 - (self.df + new.df) / 2 * np.log1p(total / self.df)
        width, left = np.maximum(new.df - new.df_rest, 1), np.maximum(new.df_rest, 1)
        variance = (self.df + rest) / (self.df + new.df_rest)
        coefficients = special.fdtrc(
            width, self.df + new.df_rest, (total - rest) / width / variance
        )
        return density, np.minimum(coefficients, special.fdtrc(left, self.df, rest / left))
