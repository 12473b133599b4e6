"""The design of a partition: weighted least squares, in two stages if there are instruments."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.effects import Effects, fixed_width
from bigcore.core.factors import cross_section_means
from bigcore.core.sample import Sample
from bigcore.estimate.basis import JOINT_RANK, Basis, dense
from bigcore.estimate.ties import expansion

# The covariance matrix is dense in the coefficients: 0.5 GB at this limit.
MAX_COEFFICIENTS = 8000
# The share of a combination that may lie in the null space and still be rounding.
LEAK = 1e-7


class BlockDesign:
    """A partition's coefficients: each block's, the common ones, then any levels.

    With ``levels``, under effects, each block but the first has a level. It is the gap between
    its regression and the first block's where x equals ``centre``, by default the mean.
    ``effects`` saves building them again, or replaces the sample's own. With ``ties``, blocks
    share some coefficients: see `bigcore.estimate.ties`.

    Attributes
    ----------
    n_varying, n_params
        The number of block coefficients, and of these and the common ones together.
    first_stage
        The design of the instruments, each interacted with the blocks. None without instruments.
    root
        ``root @ root.T`` is a generalized inverse of the cross products of the design, after its
        projection on any instruments.
    null
        An orthonormal basis of the coefficient changes that leave the fit as it is, in units
        where coefficient j is multiplied by ``units[j]``.
    identified
        Whether the data determine each coefficient.
    rank
        The number of free parameters, effects included.
    """

    def __init__(
        self,
        panel: Sample,
        labels: Ints,
        levels: bool = False,
        *,
        effects: Effects | None = None,
        centre: Floats | None = None,
        ties: Ints | None = None,
    ) -> None:
        self.panel, self.ties = panel, ties
        self.levels = levels and bool(panel.absorbed)
        self.labels = labels
        self.sizes = np.bincount(labels)
        self.n_blocks = len(self.sizes)
        self.n_varying = self.n_blocks * panel.x.shape[1]
        self.n_params = self.n_varying + panel.z.shape[1]
        if self.n_params + self.levels * (self.n_blocks - 1) > MAX_COEFFICIENTS:
            raise ValueError(
                f"{self.n_blocks:,} blocks of {panel.x.shape[1] + self.levels} terms make more "
                f"than the {MAX_COEFFICIENTS:,} coefficients that a result can hold. Use fewer "
                "blocks: larger lambdas and gammas fuse more cells."
            )
        if effects is None:
            cce = panel.absorbed.cce
            effects = Effects(panel, cross_section_means(panel, labels, levels) if cce else None)
        self.effects = effects
        if self.levels and centre is None:
            weights = np.ones(panel.nobs) if panel.weights is None else panel.weights
            centre = weights @ panel.x / weights.sum()
        self.centre = centre if self.levels else None
        tied = None
        if ties is not None and self.n_blocks > 1:
            self.units = np.ones(self.n_params + self.levels * (self.n_blocks - 1))
            expand = expansion(ties, panel.x.shape[1], panel.z.shape[1])
            tied = self.rows(panel.x, panel.z, labels) @ expand, expand
        self._basis = basis = Basis(panel, labels, effects, self.centre, tied)
        self.units = basis.units
        self._mix, lost = basis.whitener, basis.lost
        self.first_stage: BlockDesign | None = None
        if panel.instruments is not None:
            self.first_stage = BlockDesign(_exogenous(panel), labels, levels, effects=effects)
            lost = np.hstack([lost, self._project(self.first_stage._basis)])
        self.root: Floats = dense(basis.transform @ self._mix)
        self.rank: int = self.root.shape[1] + effects.rank
        self.null: Any = basis.null
        if lost.shape[1]:
            joint = linalg.qr(self.units[:, None] * (basis.transform @ lost), mode="economic")[0]
            self.null = sparse.hstack([self.null, sparse.csr_array(joint)], format="csr")
        entries = self.null.tocoo()
        # The data's rounding tilts the null space, as noise of that norm would tilt an estimate.
        tilts = entries.data * (basis.errors / self.units)[entries.row]
        self._tilt = float(np.sqrt(np.bincount(entries.col, tilts**2).max(initial=0)))
        room: Any = LEAK
        if self._tilt:
            room += self._tilt * self.units * np.linalg.norm(self.root, axis=1)
        leaks = np.bincount(entries.row, entries.data**2, len(self.units))
        self.identified: Bools = leaks < room**2

    def solve(self, y: Floats) -> tuple[Floats, Floats]:
        """A solution, and its residuals in the units of y."""
        basis = self._basis
        weights = np.zeros(basis.width)
        resid = basis.remove(basis.scale * y)
        # The second pass recovers the digits that a large mean or the cross products cost.
        for _ in range(2):
            # What rounding left of the effects would be magnified by a nearly absorbed column.
            resid = basis.remove(resid)
            step = self._mix @ self.moments(resid)
            weights += step
            resid = basis.remove(resid - basis.columns @ step)
        return basis.transform @ weights, resid / basis.scale

    def remove(self, y: Floats) -> Floats:
        """The residuals alone, in one pass: for a y that is not far from them in size."""
        basis = self._basis
        resid = basis.remove(basis.scale * y)
        step = self._mix @ self.moments(resid)
        return basis.remove(resid - basis.columns @ step) / basis.scale

    def moments(self, wresid: Floats) -> Floats:
        """The sum of `scores` over all rows, for weighted residuals free of the effects."""
        if self.first_stage is not None:
            return self.used.T @ self.first_stage.moments(wresid)
        return np.asarray(self._basis.whitener.T @ (self._basis.columns.T @ wresid))

    def rows(self, x: Floats, z: Floats, labels: Ints) -> Any:
        """The sparse design for rows in the given blocks, with a column per coefficient."""
        p, q = x.shape[1], z.shape[1]
        values = [x if self.centre is None else x - self.centre, z]
        columns = [labels[:, None] * p + np.arange(p)]
        columns.append(np.broadcast_to(self.n_varying + np.arange(q), z.shape))
        if self.levels and self.n_blocks > 1:
            values.append((labels[:, None] > 0).astype(float))
            columns.append(self.n_params + np.maximum(labels[:, None] - 1, 0))
        return fixed_width(np.hstack(values), np.hstack(columns), len(self.units))

    def apply(self, coef: Floats, x: Floats, z: Floats, labels: Ints) -> Floats:
        """The regression for rows in the given blocks, without the effects."""
        return np.asarray(self.rows(x, z, labels) @ coef)

    def by_block(self, values: NDArray[Any]) -> NDArray[Any]:
        """The block coefficients' part of a vector, block x term."""
        return values[: self.n_varying].reshape(self.n_blocks, self.panel.x.shape[1])

    def loadings(self, rows: Any, dummies: Any) -> Floats:
        """``rows @ root``, net of what the effects explain in the cells that ``dummies`` codes."""
        own = rows @ self.root
        if self.effects.rank:
            own -= dummies @ self._basis.absorbed @ self._mix
        return np.asarray(own)

    def estimable(self, combinations: Floats) -> Bools:
        """Whether the data determine each row's combination of the coefficients."""
        loose = np.where(self.identified, 0.0, combinations / self.units)
        leak = np.linalg.norm(self.null.T @ loose.T, axis=0)
        room = LEAK * np.linalg.norm(loose, axis=1)
        if self._tilt:
            room += self._tilt * np.linalg.norm((loose * self.units) @ self.root, axis=1)
        return leak <= room

    def generic_move(self) -> Floats:
        """A change of the coefficients that leaves the fit alone, and only what is estimable."""
        move = self.null @ np.random.default_rng(0).uniform(1, 2, self.null.shape[1])
        return np.where(self.identified, 0.0, move / self.units)

    def scores(self, weights: Floats, groups: Ints | None = None) -> Iterator[Any]:
        """Weighted sums of the whitened rows by group (or row by row), a few groups at a time."""
        if self.first_stage is None:
            return self._basis.scores(weights, groups)
        chunks = self.first_stage._basis.scores(weights, groups, self._step)
        return (chunk @ self.used for chunk in chunks)

    def leverage(self) -> Floats:
        """The diagonal of the (second stage's) hat matrix, effects included."""
        ones = np.ones(self.panel.nobs)
        own = [np.asarray((rows * rows).sum(axis=1)).ravel() for rows in self.scores(ones)]
        return np.concatenate(own) + self.effects.leverage()

    def _project(self, instruments: Basis) -> Floats:
        """Rotate both bases to their canonical correlations. Returns the directions with none.

        ``used`` spans the first stage's fitted values, and ``spare`` the rest of the instruments.
        """
        basis, ones = self._basis, np.ones(self.panel.nobs)
        self._step = max((1 << 20) // max(instruments.width, basis.width, 1), 64)
        pairs = zip(*(b.scores(ones, None, self._step) for b in (instruments, basis)), strict=True)
        cross = np.asarray(sum(dense(first.T @ second) for first, second in pairs))
        left, correlations, right = np.linalg.svd(cross)
        rank = int((correlations > JOINT_RANK).sum())
        self.used: Floats = left[:, :rank]
        self.spare: Floats = left[:, rank:]
        self._mix = basis.whitener @ (right[:rank].T / correlations[:rank])
        return np.asarray(basis.whitener @ right[rank:].T)


def independent_columns(sample: Sample, effects: Effects | None = None) -> Bools:
    """The columns of [x, z] that add to the effects and to those before them, by Gram-Schmidt."""
    effects = Effects(sample) if effects is None else effects
    columns = np.hstack([sample.x, sample.z])
    centred = columns - columns.mean(axis=0) * bool(effects.rank)
    errors = np.hstack([sample.rounding.of(sample.x), sample.rounding.of(sample.z)])
    floors = LEAK * np.linalg.norm(centred, axis=0) + np.linalg.norm(errors, axis=0)
    net, kept = np.array(effects.remove(centred)), np.zeros(columns.shape[1], bool)
    for j, column in enumerate(net.T):
        for _ in range(2):
            column -= net[:, kept] @ (column @ net[:, kept])
        length = np.linalg.norm(column)
        kept[j] = length > floors[j] and np.ptp(columns[:, j]) + (not effects.rank) > 0
        column /= length or 1.0
    return kept


def _exogenous(panel: Sample) -> Sample:
    """The sample whose terms are the instruments. The excluded ones come first in x."""
    assert panel.instruments is not None
    kept = panel.keeping(~panel.instruments.endogenous)
    y, x, z, excluded = map(kept.rounding.of, kept.tables)
    terms = np.hstack([panel.instruments.excluded, kept.x])
    return replace(kept, x=terms, instruments=None).with_errors([y, np.hstack([excluded, x]), z])
