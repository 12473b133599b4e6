"""Estimates of linear combinations of the coefficients, with their joint precision."""

import numpy as np
from scipy import linalg

from bigcore._util.typing import Floats
from bigcore.inference.coefficients import Coefficients
from bigcore.inference.restrictions import Restrictions


class Combinations:
    """``R β̂`` and ``R V R'``. Combinations that the data cannot speak to are refused.

    V itself squares the design's condition number, so everything goes through its root.
    """

    def __init__(self, coefficients: Coefficients, restrictions: Restrictions) -> None:
        matrix = restrictions.matrix
        self.effect: Floats = coefficients.combine(restrictions)
        self._loadings = matrix @ coefficients.root
        self._meat, self._floor = coefficients.meat, coefficients.floor
        self.covariance: Floats = self._loadings @ self._meat @ self._loadings.T
        variance = np.diag(self.covariance)
        flat = variance <= self._floor * (self._loadings**2).sum(axis=1)
        flat |= matrix[:, coefficients.degenerate].any(axis=1)
        if flat.any():
            raise ValueError(
                f"There is no usable variance for {restrictions.sides()[int(flat.argmax())]!r}: "
                "it rests on too few clusters, or on an exact fit. Try another cov_type."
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
