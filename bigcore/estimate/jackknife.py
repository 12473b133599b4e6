"""The half-panel jackknife (Dhaene and Jochmans, 2015), block by block."""

from dataclasses import replace

import numpy as np

from bigcore._util.typing import Bools, Ints
from bigcore.core.effects import Effects
from bigcore.core.sample import Sample
from bigcore.estimate.by_entity import turns
from bigcore.estimate.design import BlockDesign
from bigcore.estimate.least_squares import Estimate, with_coefficients
from bigcore.exceptions import PanelDataError


def jackknife(estimate: Estimate) -> Estimate:
    """Twice the estimate, less the mean of those on the two halves.

    A bias of order 1/T doubles in each half, so it cancels. Block levels are fitted afterwards, as
    the effects are: their bias is the slopes', and under time effects a half may not show them.
    """
    design, panel = estimate.design, estimate.design.panel
    early = first_half(panel, design.labels)
    halves = _half(design, early, "first"), _half(design, ~early, "second")
    coef = 2 * estimate.coef - sum(half.solve(half.panel.y)[0] for half in halves) / 2
    if design.levels and design.n_blocks > 1:
        coef[design.n_params :] = 0.0
        left = panel.y - design.apply(coef, panel.x, panel.z, design.labels)
        coef[design.n_params :] = _levels_alone(design).solve(left)[0]
    # Under classical errors, the corrected estimate has a quarter of the halves' summed variances.
    whole, first, second = ((d.root[: d.n_params] ** 2).sum(axis=1) for d in (design, *halves))
    known = design.identified[: design.n_params]
    ratio = np.divide(first + second, 4 * whole, out=np.ones(len(whole)), where=known)
    return replace(with_coefficients(design, coef), inflation=np.sqrt(ratio))


def first_half(sample: Sample, labels: Ints) -> Bools:
    """The earlier half, rounded down, of the rows that each entity has in each block."""
    cells = sample.entity.astype(np.int64) * (int(labels.max()) + 1) + labels
    _, spell, lengths = np.unique(cells, return_inverse=True, return_counts=True)
    return turns(spell, sample.time) < lengths[spell] // 2


def _half(design: BlockDesign, chosen: Bools, which: str) -> BlockDesign:
    rows = np.flatnonzero(chosen)
    labels = design.labels[rows]
    absent = np.flatnonzero(np.bincount(labels, minlength=design.n_blocks) == 0)
    if len(absent):
        raise _refusal(which, f"block {absent[0] + 1}, where no entity has two periods")
    sample, factors = design.panel.at(rows), design.effects.factors
    if factors is not None:  # a half may hold only some of a period's entities
        factors = factors[np.unique(design.panel.time[rows])]
    effects = Effects(sample, factors)
    half = BlockDesign(
        sample, labels, design.levels, effects=effects, centre=design.centre, ties=design.ties
    )
    if half.root.shape[1] < design.root.shape[1] and _term_rank(half) < _term_rank(design):
        blocks = np.asarray(design.by_block(design.identified & ~half.identified).any(axis=1))
        raise _refusal(which, f"block {blocks.argmax() + 1}" if blocks.any() else "every term")
    return half


def _levels_alone(design: BlockDesign) -> BlockDesign:
    panel = design.panel
    bare = replace(panel, x=panel.x[:, :0], z=panel.z[:, :0], instruments=None)
    ties = design.ties[:, -1:] if design.ties is not None and design.levels else None
    return BlockDesign(bare, design.labels, design.levels, effects=design.effects, ties=ties)


def _term_rank(design: BlockDesign) -> int:
    """How many combinations of the terms' coefficients the rows determine."""
    return design.rank - _levels_alone(design).rank


def _refusal(which: str, what: str) -> PanelDataError:
    return PanelDataError(
        f"bias_correction='jackknife' refits on each half of the periods that an entity spends in "
        f"a block, and the {which} half does not identify {what}. Use longer blocks (for instance "
        "with structure='groups'), drop terms that vary in one half only, or fit without it."
    )
