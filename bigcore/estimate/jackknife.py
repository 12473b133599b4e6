"""The half-panel jackknife (Dhaene and Jochmans, 2015), block by block."""

import numpy as np

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.effects import Effects
from bigcore.core.sample import Sample
from bigcore.estimate.design import BlockDesign
from bigcore.estimate.least_squares import Estimate, with_coefficients
from bigcore.exceptions import PanelDataError


def jackknife(estimate: Estimate) -> Estimate:
    """Twice the estimate, less the mean of those on the two halves.

    A bias of order 1/T doubles in each half, so it cancels.
    """
    design = estimate.design
    early = first_half(design.panel, design.labels)
    halves = _half(design, early, "first") + _half(design, ~early, "second")
    return with_coefficients(design, 2 * estimate.coef - halves / 2)


def first_half(sample: Sample, labels: Ints) -> Bools:
    """The earlier half, rounded down, of the rows that each entity has in each block."""
    order = np.lexsort((sample.time, labels, sample.entity))
    spell = sample.entity[order].astype(np.int64) * (int(labels.max()) + 1) + labels[order]
    starts = np.flatnonzero(np.diff(spell, prepend=-1))
    lengths = np.diff(starts, append=len(spell))
    early = np.empty(len(spell), dtype=bool)
    early[order] = np.arange(len(spell)) < np.repeat(starts + lengths // 2, lengths)
    return early


def _half(design: BlockDesign, chosen: Bools, which: str) -> Floats:
    rows = np.flatnonzero(chosen)
    labels = design.labels[rows]
    absent = np.flatnonzero(np.bincount(labels, minlength=design.n_blocks) == 0)
    if len(absent):
        raise _refusal(which, f"block {absent[0] + 1}, where no entity has two periods")
    sample, factors = design.panel.at(rows), design.effects.factors
    if factors is not None:  # a half may hold only some of a period's entities
        factors = factors[np.unique(design.panel.time[rows])]
    effects = Effects(sample, factors)
    half = BlockDesign(sample, labels, design.levels, effects=effects, centre=design.centre)
    if half.root.shape[1] < design.root.shape[1]:
        lost = design.identified & ~half.identified
        blocks = np.asarray(design.by_block(lost).any(axis=1))
        if design.levels:
            blocks[1:] |= lost[design.n_params :]
        raise _refusal(which, f"block {blocks.argmax() + 1}" if blocks.any() else "every term")
    return half.solve(sample.y)[0]


def _refusal(which: str, what: str) -> PanelDataError:
    return PanelDataError(
        f"bias_correction='jackknife' refits on each half of the periods that an entity spends in "
        f"a block, and the {which} half does not identify {what}. Use longer blocks (for instance "
        "with structure='groups'), drop terms that vary in one half only, or fit without it."
    )
