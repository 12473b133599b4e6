"""Coefficients on a partition, with their residuals."""

from dataclasses import dataclass

import numpy as np

from bigcore._util.typing import Floats
from bigcore.estimate.design import BlockDesign


@dataclass(frozen=True)
class Estimate:
    """``coef`` is one solution among many where the design is singular: show ``params``.

    It ends with any block levels, which ``params`` leaves out.
    """

    design: BlockDesign
    coef: Floats
    resid: Floats
    # After a bias correction, about how many times noisier each of `params` is for it.
    inflation: Floats | None = None

    @property
    def params(self) -> Floats:
        return np.where(self.design.identified, self.coef, np.nan)[: self.design.n_params]

    @property
    def net_coef(self) -> Floats:
        """``coef`` without the levels that the effects absorb, which count as effects."""
        kept = self.design.identified | (np.arange(len(self.coef)) < self.design.n_params)
        return np.where(kept, self.coef, 0.0)

    @property
    def wresid(self) -> Floats:
        weights = self.design.panel.weights
        return self.resid if weights is None else self.resid * np.sqrt(weights)

    @property
    def ssr(self) -> float:
        wresid = self.wresid
        return float(wresid @ wresid)

    @property
    def df_resid(self) -> int:
        return self.design.panel.nobs - self.design.rank

    @property
    def scale(self) -> float:
        return self.ssr / self.df_resid if self.df_resid > 0 else np.nan


def least_squares(design: BlockDesign) -> Estimate:
    """Block coefficients, common coefficients and effects, estimated jointly."""
    return Estimate(design, *design.solve(design.panel.y))


def at_coefficients(design: BlockDesign, by_block: Floats, common: Floats) -> Estimate:
    """`with_coefficients`, for a design with no levels."""
    return with_coefficients(design, np.concatenate([np.ravel(by_block), common]))


def with_coefficients(design: BlockDesign, coef: Floats) -> Estimate:
    """Given coefficients, with the effects that fit best beside them."""
    panel = design.panel
    explained = design.apply(coef, panel.x, panel.z, design.labels)
    return Estimate(design, coef, design.effects.remove(panel.y - explained))


def spans_constant(design: BlockDesign) -> bool:
    """Whether the design holds an intercept, if only implicitly, as statsmodels judges it."""
    if design.effects.rank:
        return True
    return bool(np.abs(design.solve(np.ones(design.panel.nobs))[1]).max() < 1e-9)
