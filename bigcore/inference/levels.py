"""Gaps in level among blocks that the effects cut off from block 1."""

import numpy as np

from bigcore.inference.covariance import blind_blocks
from bigcore.inference.fit import Fit


def other_gaps(fit: Fit) -> list[str]:
    """Each level that cannot be set against block 1's, against the first that it can, in words.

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
            known = variance >= 0 and not blind[[block, against]].any()
            gaps.append(
                f"block {block + 1} less block {against + 1} is {contrast @ fit.estimate.coef:.4g} "
                f"(s.e. {np.sqrt(variance) if known else np.nan:.3g})"
            )
    return gaps
