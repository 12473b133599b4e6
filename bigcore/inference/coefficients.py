"""Named estimates with their covariance: all that a test or an interval needs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.estimate.ties import expansion
from bigcore.inference.covariance import VANISHING
from bigcore.inference.fit import Fit
from bigcore.inference.notes import listing
from bigcore.inference.restrictions import Restrictions, read_restrictions


class Coefficients:
    """Estimates whose covariance is kept as ``root @ meat @ root.T``. Unknown ones are NaN.

    With ``n_blocks``, they start with each block's ``terms`` in turn. With ``ties``, blocks share
    some of those: see `bigcore.estimate.ties`. ``df`` is for t and F.
    """

    def __init__(
        self,
        names: Sequence[str],
        params: Floats,
        cov: Floats,
        df: int,
        use_t: bool = False,
        *,
        n_blocks: int = 0,
        terms: Sequence[str] = (),
        ties: Ints | None = None,
    ) -> None:
        self.names, self.params, self._df, self._use_t = list(names), params, df, use_t
        self.n_blocks, self.terms, self._ties = n_blocks, terms, ties
        self.bse: Floats = np.sqrt(np.diag(cov))
        self.degenerate: Bools = ~np.isnan(params) & np.isnan(self.bse)
        units = np.where(self.bse > 0, self.bse, 1.0)
        self.root: Floats = np.diag(units)
        self.meat: Floats = np.nan_to_num(cov / np.outer(units, units))
        self.floor = VANISHING  # a smaller variance, in the meat's units, is rounding

    def df(self, use_t: bool | None = None) -> int | None:
        """The degrees of freedom of t and F, or None for their large-sample limits."""
        return self._df if (self._use_t if use_t is None else use_t) else None

    def covariance(self) -> Floats:
        matrix = self.root @ self.meat @ self.root.T
        matrix = (matrix + matrix.T) / 2
        unknown = np.isnan(self.bse)
        matrix[unknown, :] = matrix[:, unknown] = np.nan
        return matrix

    def read(self, r_matrix: Any) -> Restrictions:
        """Tied entries are one coefficient, so each is counted under the first of its names."""
        given, size, width = (
            read_restrictions(r_matrix, self.names),
            len(self.names),
            len(self.terms),
        )
        if self._ties is None:
            return given
        expand = expansion(self._ties, width, size - self.n_blocks * width)[:size]
        matrix = given.matrix @ np.eye(size)[expand.argmax(axis=0)[expand.argmax(axis=1)]]
        empty = np.abs(matrix).max(axis=1) <= 1e-12 * np.abs(given.matrix).max(axis=1)
        if empty.any():
            raise ValueError(
                f"There is nothing to test in {given.sides()[int(empty.argmax())]!r}: by_term=True "
                "tied these entries, so they are one coefficient. See term_labels, or fit without "
                "by_term to estimate them apart."
            )
        return Restrictions(matrix, given.values, given.names)

    def combine(self, restrictions: Restrictions) -> Floats:
        """The left-hand sides at the estimates. Those that the data leave open are refused."""
        self._refuse(restrictions, np.abs(restrictions.matrix) @ np.isnan(self.params) > 0)
        return restrictions.matrix @ np.nan_to_num(self.params)

    def compares_searched_blocks(self, matrix: Floats) -> bool:
        return False

    def _refuse(self, restrictions: Restrictions, lost: Bools) -> None:
        if lost.any():
            used = restrictions.matrix[lost].any(axis=0) & np.isnan(self.params)
            names = [self.names[j] for j in np.flatnonzero(used).tolist()]
            raise ValueError(
                f"The data do not identify {listing(names)}, so there is no inference on "
                f"{restrictions.sides()[int(lost.argmax())]!r}. Leave such coefficients out."
            )


class BlockCoefficients(Coefficients):
    """Those of a fit. Its design knows when a sum of unknown coefficients is itself known."""

    def __init__(self, fit: Fit) -> None:
        self._fit, design, size = fit, fit.design, fit.design.n_params
        self.names, self.params, self.bse = fit.names, fit.estimate.params, fit.bse
        self._df, self._use_t = fit.cov.df, fit.record.covariance.use_t
        self.n_blocks, self.terms, self._ties = design.n_blocks, fit.panel.terms, design.ties
        self.root, self.meat = design.root[:size], fit.cov.meat
        self.degenerate, self.floor = fit.cov.degenerate[:size], VANISHING * fit.estimate.scale

    def combine(self, restrictions: Restrictions) -> Floats:
        estimate = self._fit.estimate
        levels = len(estimate.coef) - len(self.names)
        matrix = np.pad(restrictions.matrix, ((0, 0), (0, levels)))
        self._refuse(restrictions, ~estimate.design.estimable(matrix))
        if estimate.df_resid <= 0:
            raise ValueError(
                "The model has as many parameters as observations, so there is no inference. "
                "Use fewer blocks or terms."
            )
        return matrix @ estimate.coef

    def compares_searched_blocks(self, matrix: Floats) -> bool:
        shape = len(matrix), self.n_blocks, len(self.terms)
        by_block = matrix[:, : self._fit.design.n_varying].reshape(shape)
        searched = self._fit.record.search is not None
        return searched and bool((by_block.any(axis=2).sum(axis=1) > 1).any())
