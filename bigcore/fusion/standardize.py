"""A panel with its units taken out: whitened regressors and the scaled pooled residual."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from bigcore._util.typing import Floats
from bigcore.core.effects import Effects
from bigcore.core.sample import Sample

# A pooled residual this small, relative to y, is rounding error.
_EXACT_FIT = 1e-13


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
    """Whiten by Gram-Schmidt, which undoes any rescaling of a column and any shift."""
    n, n_terms = panel.x.shape
    effects = Effects(panel)
    # With the constant first, a shift of another column leaves the basis exactly as it was.
    order = np.argsort(np.ptp(panel.x, axis=0) > 0, kind="stable")
    order = np.concatenate([order, n_terms + np.arange(panel.z.shape[1])])
    within = effects.remove(np.hstack([panel.x, panel.z])[:, order])
    q, r = within, np.zeros((0, 0))  # y ~ 1 under effects has no column to factor
    if within.shape[1]:
        q, r = linalg.qr(within, mode="economic", check_finite=False)
    signs = np.sign(np.diag(r))
    q, r = q * (signs * np.sqrt(n)), r * (signs / np.sqrt(n))[:, None]
    basis = (linalg.solve_triangular(r, np.eye(len(r))) if len(r) else r)[np.argsort(order)]

    resid, pooled = effects.remove(panel.y), np.zeros(len(r))
    for _ in range(2):  # the second pass clears what a large level left in the first
        step = q.T @ resid / n
        resid, pooled = resid - q @ step, pooled + step
    scale = float(linalg.norm(resid) / np.sqrt(n))
    size = np.abs(panel.y).max() + np.abs(within).max(axis=0) @ np.abs(basis @ pooled)[order]
    if scale <= _EXACT_FIT * size:
        scale = 0.0
    # A block's slope multiplies x itself, so x keeps the part that the effects could absorb.
    x = panel.x @ basis[:n_terms, :n_terms] if effects.rank else q[:, :n_terms]
    y = resid / scale if scale else np.zeros(n)
    return Standardized(replace(panel, y=y, x=x, z=q[:, n_terms:]), scale, basis @ pooled, basis)


def in_data_order(panel: Sample) -> Sample:
    """Code a standardized panel's entities by their data, so that names cannot sway a search."""
    keys = [panel.y**2, panel.y**2 * panel.time, (panel.x**2).sum(axis=1), panel.y]
    sums = [np.bincount(panel.entity, key).astype(np.float32) for key in keys]
    rank = np.argsort(np.lexsort(sums[::-1]))
    return replace(panel, entity=rank[panel.entity])
