"""Cross-section means, which stand in for unobserved common factors (Pesaran, 2006)."""

import numpy as np

from bigcore._util.typing import Floats, Ints
from bigcore.core.sample import Sample

# A series of means that moves by less than this share of its variable's size is rounding.
_FLAT = 1e-11


def cross_section_means(sample: Sample, labels: Ints | None = None, levels: bool = False) -> Floats:
    """A (T, K) basis for the period means of the response, the terms and any instruments.

    When an entity changes block, the mean response changes with the slopes and no longer tracks
    the factors alone. So a block that entities enter or leave adds the means of its own columns,
    and with ``levels`` its share of each period.
    """
    weights = np.ones(sample.nobs) if sample.weights is None else sample.weights
    totals = np.bincount(sample.time, weights, sample.n_periods)
    excluded = [] if sample.instruments is None else list(sample.instruments.excluded.T)

    def means(values: Floats) -> Floats:
        size = np.sqrt(np.mean(values**2)) or 1.0
        return np.bincount(sample.time, weights * values, sample.n_periods) / totals / size

    series = [means(values) for values in (sample.y, *sample.x.T, *sample.z.T, *excluded)]
    if labels is not None:
        for block in _changing(sample, labels):
            inside = (labels == block).astype(float)
            series += [means(inside * values) for values in sample.x.T]
            series += [means(inside)] if levels else []
    table = np.column_stack(series)
    left, singular, _ = np.linalg.svd(table - table.mean(axis=0), full_matrices=False)
    root = np.sqrt(sample.n_periods)
    return np.asarray(root * left[:, singular > _FLAT * root])


def _changing(sample: Sample, labels: Ints) -> Ints:
    """The blocks that hold some, but not all, of an entity's rows."""
    some = np.empty(sample.n_entities, dtype=labels.dtype)
    some[sample.entity] = labels
    moves = np.bincount(sample.entity, labels != some[sample.entity]) > 0
    return np.unique(labels[moves[sample.entity]])
