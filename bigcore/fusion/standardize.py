"""A panel with its units taken out: whitened regressors and the scaled pooled residual."""

from dataclasses import dataclass, replace

import numpy as np

from bigcore._util.typing import Floats
from bigcore.core.effects import Effects
from bigcore.core.pooled import constant_first, pooled_fit, ranked_by_data
from bigcore.core.sample import Sample


@dataclass(frozen=True)
class Standardized:
    """In ``panel``, y and z are free of the effects and of pooled x, and z'z is n times I.

    The penalties act on differences between cells, so taking out the pooled fit changes no
    partition. It only spares the solver the rounding error of a large common level.
    """

    panel: Sample
    scale: float  # of the pooled residual; 0 for a perfect fit
    pooled: Floats  # (P + Q,)
    basis: Floats  # (P + Q, P + Q): standardized coefficients to the user's, before scaling

    def to_user(self, coef: Floats, common: Floats) -> tuple[Floats, Floats]:
        """Block coefficients (L, P) and common ones (Q,) in the user's units."""
        stacked = np.hstack([coef, np.tile(common, (len(coef), 1))])
        user = self.pooled + self.scale * stacked @ self.basis.T
        return user[:, : coef.shape[1]], user[0, coef.shape[1] :]

    @property
    def metric(self) -> Floats:
        """(P, P): maps a difference between standardized coefficients to the user's units."""
        n_terms = self.panel.x.shape[1]
        return self.scale * self.basis[:n_terms, :n_terms]


def standardize(panel: Sample) -> Standardized:
    n_terms, effects, order = panel.x.shape[1], Effects(panel), constant_first(panel)
    terms = np.hstack([panel.x, panel.z])[:, order]
    basis, q, pooled, resid, scale = pooled_fit(panel.y, terms, effects)
    basis, pooled = basis[np.argsort(order)], pooled[np.argsort(order)]
    # A block's slope multiplies x itself, so x keeps the part that the effects could absorb.
    x = panel.x @ basis[:n_terms, :n_terms] if effects.rank else q[:, :n_terms]
    y = resid / scale if scale else np.zeros(panel.nobs)
    return Standardized(replace(panel, y=y, x=x, z=q[:, n_terms:]), scale, pooled, basis)


def in_data_order(panel: Sample) -> Sample:
    """Code a standardized panel's entities by their data, so that names cannot sway a search."""
    return replace(panel, entity=ranked_by_data(panel, panel.y, panel.x)[panel.entity])
