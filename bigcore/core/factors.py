"""Cross-section means, which stand in for unobserved common factors (Pesaran, 2006)."""

from collections.abc import Iterator

import numpy as np

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.local import LocalBasis
from bigcore.core.sample import Sample

# A series of means that moves by less than this share of its variable's size is rounding.
_FLAT = 1e-11


def cross_section_means(sample: Sample, labels: Ints | None = None, levels: bool = False) -> Floats:
    """A (T, K) basis for the period means of the response, the terms and any instruments.

    When an entity changes block, the mean response changes with the slopes and no longer tracks
    the factors alone. So a block that entities enter or leave adds the means of its own columns,
    and with ``levels`` its share of each period.
    """
    weights = sample.row_weights
    totals = np.bincount(sample.time, weights, sample.n_periods)

    def means(values: Floats) -> Floats:
        return np.bincount(sample.time, weights * values, sample.n_periods) / totals

    def columns(table: Floats) -> list[tuple[Floats, Floats]]:
        parts = (np.atleast_2d(part.T) for part in (table, sample.rounding.of(table)))
        return list(zip(*parts, strict=True))

    def series() -> Iterator[tuple[Floats, Floats]]:
        for table in sample.tables:
            yield from columns(table)
        for block in () if labels is None else _changing(sample, labels):
            inside = (labels == block).astype(float)
            yield from ((inside * values, inside * errors) for values, errors in columns(sample.x))
            yield from columns(inside) if levels else ()

    found, noise = [], []
    for values, errors in series():
        size = np.sqrt(np.mean(values**2)) or 1.0
        found.append(means(values) / size)
        if sample.rounding:
            noise.append(means(errors) / size)
    table = np.column_stack(found)
    if noise:
        table = table[:, _beyond_rounding(table, np.column_stack(noise), sample.absorbed.trend)]
    left, singular, _ = np.linalg.svd(table - table.mean(axis=0), full_matrices=False)
    root = np.sqrt(sample.n_periods)
    return np.asarray(root * left[:, singular > _FLAT * root])


def _beyond_rounding(table: Floats, errors: Floats, trend: Floats | None) -> Bools:
    """The series that add more than their rounding to a level, any trend and the earlier ones."""
    known = [np.ones(len(table))] + ([] if trend is None else [trend])
    errors = np.pad(errors, ((0, 0), (len(known), 0)))
    codes = np.zeros(len(table), dtype=np.intp)
    basis = LocalBasis(codes, np.column_stack([*known, table]), None, errors=errors)
    return basis.kept[0, len(known) :]


def _changing(sample: Sample, labels: Ints) -> Ints:
    """The blocks that hold some, but not all, of an entity's rows."""
    some = np.empty(sample.n_entities, dtype=labels.dtype)
    some[sample.entity] = labels
    moves = np.bincount(sample.entity, labels != some[sample.entity]) > 0
    return np.unique(labels[moves[sample.entity]])
