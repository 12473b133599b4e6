"""The mixed model's design and its coefficients' prior, for the search and the posterior alike."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bigcore._util.typing import Floats, Ints
from bigcore.latent.codes import Partition
from bigcore.latent.law import BLOCK_SD, MEAN_SD, Law, Shock
from bigcore.latent.rows import MOST_LEVELS, Rows
from bigcore.latent.whitening import Columns


class Layout(NamedTuple):
    """A design's columns: effects, shocks, common terms, blocks, and y last."""

    columns: Columns
    prior: Floats  # (C, C): the coefficients' prior precision
    log_prior: Floats  # (C,): its log-determinant, spread over the columns
    shocks: tuple[slice, ...]
    common: slice
    blocks: slice


def lay_out(rows: Rows, partition: Partition, law: Law) -> Layout:
    """The columns of a partition that are solved for exactly."""
    effects, common, _ = rows.solved
    shocks = law.shocks if shocks_fit(rows, len(law.shocks)) else ()
    # Only the blocks' places change from one partition to the next.
    key = tuple(shock.term for shock in shocks)
    if key not in rows.designs:
        if len(rows.designs) > 2:
            rows.designs.clear()
        (shared, width), own = effect_columns(rows, effects, shocks), term_columns(rows, common)
        place = np.hstack([shared.place, own.place + width])
        rows.designs[key] = place, np.hstack([shared.value, own.value]), width
    place, value, width = rows.designs[key]
    terms, log_terms = term_prior(common.shape[1], partition.n_blocks, rows.x.shape[1])
    first = width + common.shape[1]
    columns, size = Columns(place.copy(), value), width + len(terms)
    place_blocks(columns, first, partition.labels, partition.n_blocks, rows.x.shape[1])

    prior, log_prior = np.zeros((size, size)), np.full(size, -2 * math.log(MEAN_SD))
    prior[:width, :width] = dense(effect_prior(width, shocks, rows.n_periods))
    prior[width:, width:], log_prior[width:] = terms, log_terms
    spans, n_periods = shock_spans(width, len(shocks), rows.n_periods), rows.n_periods
    for shock, span in zip(shocks, spans, strict=True):
        log_prior[span] = math.log(1 - shock.rho**2) / n_periods - math.log(shock.variance)
    return Layout(columns, prior, log_prior, spans, slice(width, first), slice(first, size))


def effect_columns(
    rows: Rows, effects: Sequence[Ints], shocks: Sequence[Shock]
) -> tuple[Columns, int]:
    """A column for each level of the effects, then for each period of each shock; and how many."""
    shape, width = (rows.nobs, len(effects) + len(shocks)), 0
    place, value = np.empty(shape, np.int64), np.ones(shape)
    for j, codes in enumerate(effects):
        place[:, j], width = codes + width, width + int(codes.max()) + 1
    for j, shock in enumerate(shocks, len(effects)):
        place[:, j], width = rows.time + width, width + rows.n_periods
        if shock.term is not None:
            value[:, j] = rows.slopes[:, shock.term]
    return Columns(place, value), width


def shock_spans(width: int, n_shocks: int, n_periods: int) -> tuple[slice, ...]:
    """Where each series of shocks lies among ``width`` `effect_columns`."""
    firsts = range(width - n_shocks * n_periods, width, n_periods)
    return tuple(slice(first, first + n_periods) for first in firsts)


def term_columns(rows: Rows, common: Floats) -> Columns:
    """The common terms, x in one block, and y."""
    value = np.column_stack([common, rows.x, rows.y])
    return Columns(np.tile(np.arange(value.shape[1]), (rows.nobs, 1)), np.ascontiguousarray(value))


def place_blocks(columns: Columns, first: int, labels: Ints, n_blocks: int, n_terms: int) -> None:
    """Move each row's x to its block's columns, which begin at ``first``, and y after them."""
    places = labels * n_terms
    for p in range(n_terms):
        np.add(places, first + p, out=columns.place[:, p - n_terms - 1])
    columns.place[:, -1] = first + n_blocks * n_terms


@lru_cache(maxsize=8)
def term_prior(n_common: int, n_blocks: int, n_terms: int) -> tuple[Floats, Floats]:
    """The prior precision of the terms' coefficients, and its log-determinant spread over them."""
    diagonal = np.full(n_common + n_blocks * n_terms, BLOCK_SD**-2)
    diagonal[:n_common] = MEAN_SD**-2
    prior, log_prior = np.diag(diagonal), np.log(diagonal)
    # The blocks' coefficients share a mean: their covariance is BLOCK_SD² I + MEAN_SD² 11'.
    ratio = n_blocks * (MEAN_SD / BLOCK_SD) ** 2
    terms = np.arange(n_blocks * n_terms) % n_terms
    shared = ratio / (1 + ratio) / n_blocks / BLOCK_SD**2
    prior[n_common:, n_common:] -= (terms[:, None] == terms) * shared
    log_prior[n_common:] -= math.log1p(ratio) / n_blocks
    return prior, log_prior


def ar_band(shock: Shock, n_periods: int) -> Floats:
    """(2, T): the diagonal of a series of shocks' precision, and the one below."""
    band = np.array([[1 + shock.rho**2], [-shock.rho]]).repeat(n_periods, axis=1)
    band[0, [0, -1]], band[1, -1] = 1.0, 0.0
    return band / shock.variance


def effect_prior(width: int, shocks: Sequence[Shock], n_periods: int) -> Floats:
    """The prior precision of ``width`` `effect_columns`, in the form of `ar_band`."""
    band = np.zeros((2, width))
    band[0] = MEAN_SD**-2
    for shock, span in zip(shocks, shock_spans(width, len(shocks), n_periods), strict=True):
        band[:, span] = ar_band(shock, n_periods)
    return band


def dense(band: Floats) -> Floats:
    """The symmetric matrix with this diagonal, and this one below it."""
    size = band.shape[1]
    out = np.zeros((size, size))
    out.flat[:: size + 1] = band[0]
    out.flat[1 :: size + 1] = out.flat[size :: size + 1] = band[1, :-1]
    return out


def shocks_fit(rows: Rows, count: int) -> bool:
    """Whether this many series of shocks can be solved for exactly."""
    return rows.compact and count * rows.n_periods <= MOST_LEVELS


def limits(rows: Rows, law: Law) -> tuple[str, ...]:
    """A note for the user, if the panel's size kept parts of the model from being fitted."""
    slopes = sum(shock.term is not None for shock in law.shocks)
    parts = []
    if slopes < rows.slopes.shape[1] and not shocks_fit(rows, len(law.shocks) + 1):
        parts.append("further " * bool(slopes) + "period shocks to the slopes")
    if law.shocks and not shocks_fit(rows, 1):
        parts.append("persistence in the period shocks")
    if not rows.compact:
        parts.append("common factors")
    why = f"has {rows.n_periods:,} periods" if rows.compact else "is mostly empty cells"
    text = (
        f"As the panel {why}, the error model goes without {' and '.join(parts)}. "
        "If that matters in these data, this result is too sure."
    )
    return (text,) if parts else ()
