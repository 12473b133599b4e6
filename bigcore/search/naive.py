"""Starts for better blocks, found as if the errors were independent and alike."""

from collections.abc import Iterator

import numpy as np

from bigcore.latent.codes import encode
from bigcore.latent.law import Law, Noise
from bigcore.latent.likelihood import MixedFit, score
from bigcore.search.moves.relabel import relabel, scene_of
from bigcore.search.moves.splits import splits, with_cuts
from bigcore.search.rules import Rules

_TRIALS, _ROUNDS = 2, 6


def naive_splits(fit: MixedFit, rules: Rules) -> Iterator[MixedFit]:
    """The likeliest cuts under least squares, each relabelled until it settles, if it then pays."""
    rows = fit.rows
    parent = score(rows, fit.partition, _naive(fit))
    for cut in splits(parent, rules.structure, rules.least)[:_TRIALS]:
        partition = encode(rows, with_cuts(fit.partition.labels, [cut]))
        if cut.gain < 0 or partition.n_blocks <= fit.n_blocks:
            continue
        trial = score(rows, partition, parent.law)
        for _ in range(_ROUNDS):
            law, before = _naive(trial), trial.score
            partition = relabel(rows, scene_of(trial, law), partition, rules.structure)
            trial = score(rows, partition, law)
            if before - trial.score < max(1.0, 0.05 * (parent.score - trial.score)):
                break
        # What a law for persistence, and then for scales, could still gain in each row.
        steps = np.diff(trial.smoothed.errors)[rows.gaps[1:] > 0]
        rough = float(steps @ steps) / (2 * max(len(steps), 1) * trial.law.noise.variance)
        hope = -0.5 * np.log(np.clip(rough * (2 - min(rough, 1.0)), 1e-6, 1.0)) + 0.15
        pays = trial.score < min(parent.score, fit.score + hope * rows.nobs)
        new = partition.n_blocks > 1 and partition.key != fit.partition.key
        if pays and new and rules.allow(rows, partition):
            yield trial


def _naive(fit: MixedFit) -> Law:
    squares = fit.smoothed.errors @ fit.smoothed.errors
    return Law(noise=Noise(float(squares) / fit.rows.free + fit.rows.blur))
