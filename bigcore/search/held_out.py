"""How much of the difference between blocks shows on rows that played no part in labelling them.

Each fold's search predicts a difference d in its held-out rows. Their response is regressed on d,
net of one block's terms and of effects of their own. The slope is 1 for real blocks and 0 for
sorted noise, and its one-sided test has a jackknife variance over clusters.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bigcore._util.typing import Floats, Ints
from bigcore.core.sample import Sample
from bigcore.estimate.design import BlockDesign
from bigcore.estimate.least_squares import least_squares
from bigcore.latent.rows import exogenous
from bigcore.search import folds
from bigcore.search.folds import Fold
from bigcore.search.limits import Limits
from bigcore.search.prune import sides_of
from bigcore.search.state import FEW_ENTITIES, Step
from bigcore.search.tree import ENTITIES, LEVEL

# Clustering misses that all entities help to place the border between groups, which adds this.
GROUP_INFLATION = 1.2


class HeldUp(NamedTuple):
    kept: float  # the share of the searched differences that the held-out rows show
    pvalue: float

    @property
    def borne_out(self) -> bool:
        """Past a half, the blocks predict other rows better than the model without them."""
        return self.kept > 0.5 and self.pvalue < LEVEL


class Clusters(NamedTuple):
    codes: Ints
    # One fold's errors choose another's labels, which correlates their estimates. That at most
    # doubles the variance, and is nearly all in it if each cluster is in every fold.
    inflation: float
    cut: bool = False  # whether histories were cut in parts


def clusters_of(sample: Sample, labels: Ints, shape: str, given: Ints | None = None) -> Clusters:
    """Entities, or the ``given`` sets of them. If a block has few, their histories in stretches."""
    codes = sample.entity if given is None else given
    present = np.zeros((labels.max() + 1, codes.max() + 1), bool)
    present[labels, codes] = True
    if present.sum(axis=1).min() >= FEW_ENTITIES or sample.n_periods == 1:
        return Clusters(codes, GROUP_INFLATION if shape == ENTITIES else 2.0)
    stretch = folds.stretch_of(sample.time, sample.n_periods)
    return Clusters(codes * (stretch.max() + 1) + stretch, 2.0, True)


class Tally:
    """The regression on the predicted differences, summed over the folds."""

    def __init__(self, sample: Sample, levels: bool, ties: Ints | None = None) -> None:
        self._sample, self._levels, self._ties = sample, levels, ties
        self._scores, self._squares = np.zeros((2, sample.nobs))

    def add(self, fold: Fold, labels: Ints, coarser: Ints) -> None:
        """The fold's ``labels`` of every row, against a ``coarser`` set of them."""
        known = (labels >= 0) & (coarser >= 0)
        searched, held = (rows[known[rows]] for rows in fold)
        held = held[np.isin(labels[held], labels[searched])]
        if not len(held) or labels[searched].max() == 0:
            return
        seen, unseen = (exogenous(self._sample.at(rows)) for rows in (searched, held))
        fit = least_squares(BlockDesign(seen, labels[searched], self._levels, ties=self._ties))

        nulls = [
            BlockDesign(
                seen, _recoded(coarser[searched]), self._levels, effects=fit.design.effects
            ),
            BlockDesign(unseen, _recoded(coarser[held]), self._levels),
        ]
        shown, predicted = (
            _net(null, fit.design.apply(fit.net_coef, null.panel.x, 0 * null.panel.z, labels[rows]))
            for null, rows in zip(nulls, (searched, held), strict=True)
        )
        # A curve must not be extrapolated far, so its instrument stays within the searched range.
        lowest, highest = np.zeros((2, labels.max() + 1))
        np.minimum.at(lowest, labels[searched], shown)
        np.maximum.at(highest, labels[searched], shown)
        tool = _net(nulls[1], predicted.clip(lowest[labels[held]], highest[labels[held]]))
        # Each fold's differences get one size. Else the slope would be biased down under noise.
        if (size := np.average(shown**2, weights=seen.weights)) > 0:
            tool = tool / size * (1.0 if unseen.weights is None else unseen.weights)
            self._scores[held] = tool * _net(nulls[1], unseen.y)
            self._squares[held] = tool * predicted

    def result(self, clusters: Clusters, chosen: bool) -> HeldUp:
        """If the whole panel has ``chosen`` the blocks' shape, the p-value is doubled."""
        scores, squares = (np.bincount(clusters.codes, v) for v in (self._scores, self._squares))
        total = squares.sum()
        if total <= 0 or np.count_nonzero(squares > 1e-9 * total) < 3:
            return HeldUp(math.nan, math.nan)
        slope = scores.sum() / total
        moves = (scores - slope * squares) / np.maximum(total - squares, 1e-9 * total)
        error = math.sqrt(clusters.inflation * (moves @ moves)) + 1e-12
        free = max(total**2 / (squares @ squares) - 1, 1.0)  # Satterthwaite's
        return HeldUp(
            float(slope), min((1 + chosen) * float(special.stdtr(free, -slope / error)), 1.0)
        )


class Check:
    """What held-out rows say of a tree's last split, and of all its splits together."""

    def __init__(self, limits: Limits, seed: int) -> None:
        self._limits, self._seed = limits, seed
        self._found: dict[tuple[int, int], HeldUp] = {}
        self._labels: dict[int, list[list[Ints]]] = {}

    def __call__(self, steps: list[Step]) -> bool:
        return self._against(steps, len(steps) - 1).borne_out

    def whole(self, steps: list[Step]) -> HeldUp:
        return self._against(steps, 0)

    def _against(self, steps: list[Step], start: int) -> HeldUp:
        state, limits = steps[-1].state, self._limits
        key = state.partition.key
        if (key, start) not in self._found:
            alongs = [step.cut.along for step, *_ in sides_of(steps, state)]
            shape = folds.shape_of(alongs)
            parts = folds.folds_of(limits.sample, shape, self._seed, state.persistence)
            if key not in self._labels:
                self._labels[key] = [
                    folds.labelled(limits.sample, f, limits, alongs, 2) for f in parts
                ]
            labels = state.rows.unsorted(state.labels)
            sample = folds.with_given_means(limits.sample, labels, limits.levels)
            tally = Tally(sample, limits.levels)
            for fold, (fewer, found) in zip(parts, self._labels[key], strict=True):
                tally.add(fold, found, fewer * (start > 0))
            self._found[key, start] = tally.result(
                clusters_of(sample, labels, shape), len(limits.kinds) > 1
            )
        return self._found[key, start]


def _net(design: BlockDesign, values: Floats) -> Floats:
    left = design.solve(values)[1]
    return left if left @ left > 1e-22 * (values @ values) else 0 * left


def _recoded(labels: Ints) -> Ints:
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]
