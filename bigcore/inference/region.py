"""Joint confidence regions."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bigcore._util.console import printable
from bigcore._util.typing import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class ConfidenceRegion:
    """The ellipsoid ``(p - center)' inv(covariance) (p - center) <= critical_value``.

    Attributes
    ----------
    center, covariance : ndarray
        The estimates of the q combinations, and their covariance matrix.
    critical_value : float
        The chi-square quantile, or q times the F quantile when the fit has ``use_t=True``.
    alpha : float
        One less the confidence level.
    names : list of str
        The combinations in words.
    """

    center: Floats
    covariance: Floats
    critical_value: float
    alpha: float
    names: list[str]
    _whitener: Floats

    def contains(self, point: Any) -> Any:
        """Whether a point lies in the region.

        Parameters
        ----------
        point : array_like
            One value per combination, or a row of them per point. A Series or DataFrame
            labelled with ``names`` is matched by name.

        Returns
        -------
        bool or ndarray of bool
        """
        if isinstance(point, pd.Series | pd.DataFrame) and set(self.names) <= set(point.keys()):
            point = point[self.names]
        points = np.atleast_1d(np.asarray(point, dtype=float))
        if points.shape[-1] != len(self.center) or np.isnan(points).any():
            raise ValueError(
                f"A point needs {len(self.center)} numbers, for {', '.join(self.names)}; "
                f"got {point!r}."
            )
        distance = (((points - self.center) @ self._whitener.T) ** 2).sum(axis=-1)
        inside = distance <= self.critical_value
        return bool(inside) if points.ndim == 1 else inside

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw a two-dimensional region as an ellipse, on ``ax`` if given."""
        from bigcore.report.plots import plot_region

        return plot_region(self, ax=ax)

    def __repr__(self) -> str:
        pairs = zip(self.names, self.center, strict=True)
        center = ", ".join(f"{name} = {value:.4g}" for name, value in pairs)
        return printable(f"<{100 * (1 - self.alpha):g}% confidence region around {center}>")
