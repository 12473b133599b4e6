"""One regression under the mixed model: its coefficients given the labels, and the reverse.

The columns are the *head* (shared effects and shocks, which may be many), the *tail* (common
terms, smooth terms, then each block's terms) and y. The head's factor depends on the law alone.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bigcore._util.typing import Floats, Ints
from bigcore.latent import whitening
from bigcore.latent.design import ar_precision
from bigcore.latent.law import BLOCK_SD, MEAN_SD, Law
from bigcore.latent.likelihood import JITTER, cholesky
from bigcore.latent.rows import Rows


class Solved(NamedTuple):
    """The normal equations of some labels."""

    factor: Floats  # the lower Cholesky factor of the tail's precision, the head integrated out
    whitened: Floats  # factor.T @ the tail's mean
    coupling: Floats  # the head's cross products with the tail and y, whitened
    log_marginal: float  # up to a constant that the labels do not change


def head_width(rows: Rows, n_shocks: int = 0) -> int:
    return sum(int(codes.max()) + 1 for codes in rows.effects) + n_shocks * rows.n_periods


class Equation:
    """A chain's own copy. The law's parts stay as they are, and only their values change."""

    def __init__(self, rows: Rows, law: Law, n_blocks: int) -> None:
        self.rows, self.n_blocks = rows, n_blocks
        ones, width = np.ones(rows.nobs), 0
        entries: list[tuple[Ints | int, Floats]] = []
        for codes in rows.effects:
            entries.append((codes + width, ones))
            width += int(codes.max()) + 1
        self.shocks = []
        for shock in law.shocks:
            value = ones if shock.term is None else rows.slopes[:, shock.term]
            entries.append((rows.time + width, value))
            self.shocks.append(slice(width, width + rows.n_periods))
            width += rows.n_periods
        self.head = width
        terms = np.hstack([rows.z, rows.smooth[:, list(law.smooth)]]) if law.smooth else rows.z
        entries += [(width + j, column) for j, column in enumerate(terms.T)]
        self._n_shared, self._first = len(entries), width + terms.shape[1]
        self._width = self._first + n_blocks * rows.x.shape[1]
        entries += [*((0, column) for column in rows.x.T), (self._width, rows.y)]
        self._columns = whitening.Columns(
            np.column_stack([np.broadcast_to(at, rows.nobs) for at, _ in entries]).astype(np.int64),
            np.ascontiguousarray(np.column_stack([value for _, value in entries])),
        )
        self._places = self._first + np.arange(self._width - self._first).reshape(n_blocks, -1)
        self._prior = self._tail_prior(len(law.smooth))
        self.theta = np.zeros(self._width)
        self.errors = np.zeros((rows.nobs, n_blocks))
        self.set_law(law)

    def set_law(self, law: Law) -> None:
        rows = self.rows
        root, own = np.sqrt(law.noise.precision(rows.nobs)), law.own_terms(rows)
        self.law = law
        self._head_factor: Floats | None = None
        self.through = whitening.filter_of(rows, law.pacf, root, np.ascontiguousarray(own))[0]
        ar = self.through.ar
        self.pull = np.empty_like(self.through.own)
        self.lower: Floats = np.empty((rows.n_entities, 0, 0))
        if own.shape[1]:
            # L and L⁻¹, where LL' is the precision of an entity's own coefficients.
            self.lower = whitening.factors(self.through)
            self.inverse = np.linalg.inv(self.lower)
            for a, column in enumerate(own.T):
                self.pull[:, a] = whitening.transposed(ar, whitening.filtered(ar, column))
            self.pull = np.einsum("rab,rb->ra", self.inverse[rows.entity], self.pull)
        self.curvature = whitening.transposed(ar**2, np.ones(rows.nobs))
        self.curvature -= np.einsum("ra,ra->r", self.pull, self.pull)

    def solve(self, labels: Ints) -> Solved:
        head, width = self.head, self._width + 1
        self._columns.place[:, self._n_shared : -1] = self._places.take(labels, axis=0)
        sums = whitening.sums_of(self.through, self._columns, width)[0]
        gram, cross = sums.gram, sums.cross.reshape(-1, width)
        gram.flat[:: width + 1] *= 1 + JITTER
        right = gram[:, head:] - cross.T @ cross[:, head:] if len(cross) else gram[:, head:]
        coupling, tail = right[:head], right[head:]
        if head:
            if self._head_factor is None:
                self._head_factor = self._factor_head(gram, cross)
            coupling = lapack.dtrtrs(self._head_factor, coupling, lower=1)[0]
            tail = tail - coupling.T @ coupling
        factor = cholesky(tail[:-1, :-1] + self._prior)
        whitened = lapack.dtrtrs(factor, tail[:-1, -1], lower=1)[0]
        log_marginal = 0.5 * whitened @ whitened - np.log(factor.diagonal()).sum()
        return Solved(factor, whitened, coupling, float(log_marginal))

    def draw(self, solved: Solved, rng: np.random.Generator) -> None:
        """Draw ``theta``, and with it each row's ``errors`` in each block."""
        head, theta, rows = self.head, self.theta, self.rows
        noise = rng.standard_normal(len(theta))
        shifted = solved.whitened + noise[head:]
        theta[head:] = lapack.dtrtrs(solved.factor, shifted, lower=1, trans=1)[0]
        if head:
            shifted = solved.coupling[:, -1] - solved.coupling[:, :-1] @ theta[head:] + noise[:head]
            theta[:head] = lapack.dtrtrs(self._head_factor, shifted, lower=1, trans=1)[0]
        resid = rows.y
        if self._n_shared:
            place = self._columns.place[:, : self._n_shared]
            value = self._columns.value[:, : self._n_shared]
            resid = resid - np.einsum("ij,ij->i", value, theta[place])
        self.errors = resid[:, None] - rows.x.dot(theta[self._places].T)

    def _factor_head(self, gram: Floats, cross: Floats) -> Floats:
        head = self.head
        prior = np.diag(np.full(head, MEAN_SD**-2))
        for shock, span in zip(self.law.shocks, self.shocks, strict=True):
            prior[span, span] = ar_precision(shock, self.rows.n_periods)
        return cholesky(gram[:head, :head] - cross[:, :head].T @ cross[:, :head] + prior)

    def _tail_prior(self, n_smooth: int) -> Floats:
        """The score's: the blocks' coefficients scatter about a mean of which little is known."""
        shared = self._first - self.head
        diagonal = np.full(self._width - self.head, BLOCK_SD**-2)
        diagonal[: shared - n_smooth] = MEAN_SD**-2
        prior = np.diag(diagonal)
        between = np.linalg.inv(BLOCK_SD**2 * np.eye(self.n_blocks) + MEAN_SD**2)
        prior[shared:, shared:] = np.kron(between, np.eye(self.rows.x.shape[1]))
        return prior
