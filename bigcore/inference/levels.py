"""Gaps in level among blocks that the effects cut off from block 1."""

from typing import NamedTuple

import numpy as np

from bigcore.inference.covariance import blind_blocks
from bigcore.inference.fit import Fit


class Gap(NamedTuple):
    """One block's level less another's. Blocks are coded from 0."""

    block: int
    against: int
    estimate: float
    std_error: float


def other_gaps(fit: Fit) -> list[Gap]:
    """Each level that cannot be set against block 1's, against the first block that it can.

    A group that breaks in two has such a gap under entity effects, which absorb its mean level.
    """
    design = fit.design
    first = design.n_params - 1  # block b's level is coefficient first + b
    loose = np.flatnonzero(~design.identified[design.n_params :]) + 1
    if len(loose) < 2:
        return []
    # The data determine the gap between two levels if a generic move shifts both alike.
    moves = design.generic_move()[first + loose]
    blind, gaps = blind_blocks(design, fit.record.covariance), []
    for block, move in zip(loose.tolist(), moves, strict=True):
        against = int(loose[np.argmax(np.abs(moves - move) <= 1e-9 * abs(move))])
        if against == block:
            continue
        contrast = np.zeros(len(design.units))
        contrast[[first + block, first + against]] = 1, -1
        if design.estimable(contrast[None])[0]:
            root = contrast @ design.root
            variance = root @ fit.cov.meat @ root
            error = (
                np.sqrt(variance) if variance >= 0 and not blind[[block, against]].any() else np.nan
            )
            gaps.append(Gap(block, against, float(contrast @ fit.estimate.coef), float(error)))
    return gaps
