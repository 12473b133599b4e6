"""Labels under common correlated effects, once the blocks are roughly known.

Where entities change block, the mean response changes with them. Each entity's loading on that
mean then takes up much of what shows whether it changed, so the mean is taken net of the blocks.
"""

import numpy as np

from bigcore.core.partition import overlap
from bigcore.core.sample import Sample
from bigcore.latent.codes import count_switches, encode
from bigcore.latent.law import Law
from bigcore.latent.learn import enrich, settle
from bigcore.latent.likelihood import MixedFit, score
from bigcore.latent.rows import prepare
from bigcore.search.ladder import Ladder
from bigcore.search.rules import Rules

_ROUNDS = 3


def settle_factors(panel: Sample, levels: bool, fit: MixedFit, rules: Rules) -> MixedFit:
    """The fit polished against means that leave its blocks out. It has rows of its own."""
    moving = panel.absorbed.cce and count_switches(fit.rows, fit.partition.labels)
    for _ in range(_ROUNDS if moving else 0):
        before = fit.rows.unsorted(fit.partition.labels)
        fit = _against_net_means(panel, levels, fit, rules)
        shared = overlap(before, fit.rows.unsorted(fit.partition.labels))
        if np.count_nonzero(shared) == fit.n_blocks:
            break
    return fit


def _against_net_means(panel: Sample, levels: bool, fit: MixedFit, rules: Rules) -> MixedFit:
    old, labels = fit.rows, fit.partition.labels
    of_blocks = old.sign * old.scale * np.einsum("ij,ij->i", old.x, fit.coef[labels])
    rows = prepare(panel, levels, old.unsorted(of_blocks))
    if rows.scale == 0:
        return fit
    ladder, partition = Ladder(rows, rules), encode(rows, old.unsorted(labels)[rows.order])
    start = settle(score(rows, partition, Law(fit.law.beyond_noise)), ladder.tolerance)
    ladder.polish(enrich(start, ladder.tolerance) if start.law.background else start)
    return ladder.best.get(fit.n_blocks, fit)
