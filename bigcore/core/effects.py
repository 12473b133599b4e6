"""Exact projection on entity and time effects, without dummy columns."""

import numpy as np
from scipy import linalg

from bigcore._util.typing import Floats, Ints
from bigcore.core.sample import Sample


class Effects:
    """The span of a panel's fixed effects. With no effects, every method is the identity.

    With both kinds, the side with more levels is removed by its means. That leaves a system as
    small as the other side, which is inverted once, so unbalanced panels need no iteration.
    """

    def __init__(self, panel: Sample) -> None:
        self._sizes = (panel.n_entities, panel.n_periods)
        self._codes = (panel.entity, panel.time)
        present = [s for s, on in enumerate((panel.absorbed.entity, panel.absorbed.time)) if on]
        self._sides = sorted(present, key=lambda side: -self._sizes[side])
        self._nobs = panel.nobs
        self.rank = 0
        if self._sides:
            long = self._sides[0]
            self._counts = np.bincount(self._codes[long], minlength=self._sizes[long])
            self.rank = self._sizes[long]
        if len(self._sides) == 2:
            long, short = self._sides
            seen = np.zeros((self._sizes[long], self._sizes[short]))
            seen[self._codes[long], self._codes[short]] = 1.0
            self._share = seen / self._counts[:, None]
            values, vectors = linalg.eigh(np.diag(seen.sum(axis=0)) - seen.T @ self._share)
            # One zero eigenvalue for each set of entities that shares no period with the rest.
            kept = values > 1e-10 * max(values[-1], 1.0)
            self._inverse = (vectors[:, kept] / values[kept]) @ vectors[:, kept].T
            self.rank += int(kept.sum())

    def solve(self, values: Floats) -> tuple[Floats, Floats]:
        """Least-squares entity and time effects of a vector; zeros for a kind that is absent."""
        found = [np.zeros(size) for size in self._sizes]
        if self._sides:
            long = self._sides[0]
            found[long] = self._sums(long, values) / self._counts
        if len(self._sides) == 2:
            long, short = self._sides
            within = values - found[long][self._codes[long]]
            found[short] = self._inverse @ self._sums(short, within)
            found[long] = found[long] - self._share @ found[short]
        return found[0], found[1]

    def remove(self, values: Floats) -> Floats:
        """The residual of a vector, or of each column of a matrix, on the effects."""
        if not self._sides:
            return values
        if values.ndim == 2:
            out = np.empty(values.shape, order="F")
            for j in range(values.shape[1]):
                out[:, j] = self.remove(values[:, j])
            return out
        found = self.solve(values)
        for side in self._sides:
            values = values - found[side][self._codes[side]]
        return values

    def explained(self, entity_sums: Floats, time_sums: Floats) -> Floats:
        """A'PA for the projection P on the effects, from A's sums by entity and by period."""
        sums = (entity_sums, time_sums)
        long = sums[self._sides[0]]
        gram = long.T @ (long / self._counts[:, None])
        if len(self._sides) == 2:
            within = sums[self._sides[1]] - self._share.T @ long
            gram += within.T @ self._inverse @ within
        return gram

    def leverage(self) -> Floats:
        """The diagonal of the projection on the effects."""
        if not self._sides:
            return np.zeros(self._nobs)
        rows: Ints = self._codes[self._sides[0]]
        hat = 1.0 / self._counts[rows]
        if len(self._sides) == 2:
            cols = self._codes[self._sides[1]]
            mixed = self._share @ self._inverse
            own = np.einsum("ij,ij->i", mixed, self._share)
            hat = hat + np.diag(self._inverse)[cols] - 2 * mixed[rows, cols] + own[rows]
        return hat

    def _sums(self, side: int, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._codes[side], values, self._sizes[side]), dtype=float)
