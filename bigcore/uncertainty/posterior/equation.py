"""One regression under the mixed model: its coefficients given the labels, and the reverse.

The design and the prior are the search's. The factor for the shared effects and shocks, which may
be many, depends on the law alone. So only the terms' columns are summed again when labels change.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bigcore._util.compile import in_place
from bigcore._util.typing import Floats, Ints
from bigcore.latent import design, whitening
from bigcore.latent.law import Law
from bigcore.latent.likelihood import JITTER, cholesky
from bigcore.latent.rows import Rows
from bigcore.latent.whitening import Columns
from bigcore.uncertainty.posterior.effects import root_of


class Solved(NamedTuple):
    """The normal equations of some labels."""

    factor: Floats  # the lower Cholesky factor of the terms' precision, the effects integrated out
    whitened: Floats  # factor.T @ the terms' mean
    coupling: Floats  # the effects' cross products with the terms and y, whitened
    log_marginal: float  # up to a constant that the labels do not change


class Equation:
    """A chain's own copy. The law's parts stay as they are, and only their values change."""

    def __init__(self, rows: Rows, law: Law, n_blocks: int) -> None:
        self.rows, self.n_blocks = rows, n_blocks
        self._effects, self.n_effects = design.effect_columns(rows, rows.effects, law.shocks)
        self.shocks = design.shock_spans(self.n_effects, len(law.shocks), rows.n_periods)
        self._terms = design.term_columns(rows, rows.z)
        self._first = rows.z.shape[1]
        self._prior = design.term_prior(self._first, n_blocks, rows.x.shape[1])[0]
        self.effects: Floats = np.zeros(self.n_effects)
        self.errors = np.zeros((rows.nobs, n_blocks))
        self.set_law(law)

    def set_law(self, law: Law) -> None:
        rows, self.law = self.rows, law
        root = np.sqrt(law.noise.precision(rows.nobs))
        self.through = through = whitening.filter_of(rows, law.pacf, root, law.own_terms(rows))[0]
        self.lower = whitening.factors(through)
        self.pull = whitening.pulls(through, self.lower, rows.entity)
        self.curvature = whitening.transposed(through.ar**2, np.ones(rows.nobs))
        self.curvature -= np.einsum("ra,ra->r", self.pull, self.pull)
        if self.n_effects:
            self._root = root_of(through, self._effects, self.n_effects, law.shocks, rows.n_periods)

    def solve(self, labels: Ints) -> Solved:
        width = len(self._prior) + 1
        design.place_blocks(self._terms, self._first, labels, self.n_blocks, self.rows.x.shape[1])
        sums = whitening.sums_of(self.through, self._terms, width)[0]
        gram, cross = sums.gram, sums.cross.reshape(-1, width)
        gram.flat[:: width + 1] *= 1 + JITTER
        gram -= cross.T @ cross
        coupling: Floats = np.zeros((self.n_effects, width))
        if self.n_effects:
            _cross_products(self.through.ar, self._effects, self._terms, coupling)
            coupling = self._root.whiten(coupling - self._root.cross.T @ cross)
            gram -= coupling.T @ coupling
        factor = cholesky(gram[:-1, :-1] + self._prior)
        whitened = lapack.dtrtrs(factor, gram[:-1, -1], lower=1)[0]
        log_marginal = 0.5 * whitened @ whitened - np.log(factor.diagonal()).sum()
        return Solved(factor, whitened, coupling, float(log_marginal))

    def draw(self, solved: Solved, rng: np.random.Generator) -> None:
        """Draw the coefficients and ``effects``, and so each row's ``errors`` in each block."""
        rows, first = self.rows, self._first
        shifted = solved.whitened + rng.standard_normal(len(solved.whitened))
        coef = lapack.dtrtrs(solved.factor, shifted, lower=1, trans=1)[0]
        resid = rows.y - self._terms.value[:, :first] @ coef[:first] if first else rows.y
        if self.n_effects:
            mean = solved.coupling[:, -1] - solved.coupling[:, :-1] @ coef
            self.effects = self._root.colour(mean + rng.standard_normal(self.n_effects))
            resid = resid - self._effects.times(self.effects)
        self.errors = resid[:, None] - rows.x.dot(coef[first:].reshape(self.n_blocks, -1).T)


@in_place
def _cross_products(ar: Floats, left: Columns, right: Columns, out: Floats) -> None:
    """Add D'A'AX, for two sparse designs D and X."""
    for r in range(len(ar)):
        lags = 3 if ar[r, 2] != 0 else 2 if ar[r, 1] != 0 else 1
        for a in range(lags):
            for j in range(left.place.shape[1]):
                row, size = left.place[r - a, j], ar[r, a] * left.value[r - a, j]
                for b in range(lags):
                    for c in range(right.place.shape[1]):
                        out[row, right.place[r - b, c]] += size * ar[r, b] * right.value[r - b, c]
