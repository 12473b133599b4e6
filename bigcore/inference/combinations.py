"""Estimates of linear combinations of the coefficients, with their joint precision."""

import numpy as np
from scipy import linalg

from bigcore._util.typing import Floats
from bigcore.estimate.least_squares import Estimate
from bigcore.inference.covariance import VANISHING, Covariance
from bigcore.inference.notes import listing
from bigcore.inference.restrictions import Restrictions


class Combinations:
    """``R β̂`` and ``R V R'``. Combinations that the data cannot speak to are refused.

    V itself squares the design's condition number, so everything goes through its root.
    """

    def __init__(self, estimate: Estimate, cov: Covariance, restrictions: Restrictions) -> None:
        design, matrix = estimate.design, restrictions.matrix
        matrix = np.pad(matrix, ((0, 0), (0, len(estimate.coef) - design.n_params)))  # the levels
        lost = ~design.estimable(matrix)
        if lost.any():
            used = matrix[lost].any(axis=0) & ~design.identified
            names = [restrictions.names[j] for j in np.flatnonzero(used).tolist()]
            raise ValueError(
                f"The data do not identify {listing(names)}, so there is no inference on "
                f"{restrictions.sides()[int(lost.argmax())]!r}. Leave such coefficients out."
            )
        if estimate.df_resid <= 0:
            raise ValueError(
                "The model has as many parameters as observations, so there is no inference. "
                "Use fewer blocks or terms."
            )
        self._loadings = matrix @ design.root
        self._meat = cov.meat
        self._floor = VANISHING * estimate.scale
        self.effect: Floats = matrix @ estimate.coef
        self.covariance: Floats = self._loadings @ cov.meat @ self._loadings.T
        variance = np.diag(self.covariance)
        flat = variance <= self._floor * (self._loadings**2).sum(axis=1)
        flat |= matrix[:, cov.degenerate].any(axis=1)
        if flat.any():
            raise ValueError(
                f"There is no usable variance for {restrictions.sides()[int(flat.argmax())]!r}: "
                "its block has too few clusters, or is fitted exactly. Try another cov_type."
            )
        self.sd: Floats = np.sqrt(variance)

    def whitener(self) -> Floats:
        """W with ``W' W = (R V R')⁻¹``, for restrictions that are independent."""
        basis, triangle = linalg.qr(self._loadings.T, mode="economic")
        values, vectors = linalg.eigh(basis.T @ self._meat @ basis)
        usable = int((values > max(self._floor, 1e-12 * values[-1])).sum())
        if usable < len(values):
            raise ValueError(
                f"The covariance supports only {usable} of these {len(values)} restrictions "
                "jointly, as happens with few clusters. Test fewer, or use another cov_type."
            )
        return linalg.solve_triangular(triangle, vectors / np.sqrt(values)).T
