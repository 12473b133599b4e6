"""Learning the size of each innovation: by the terms, the entity, the period and the cell.

Each multiplier of the precision has a gamma law. Given the multipliers' posterior means the
likelihood is normal, and `Mixture.cost` turns it into a variational bound on the marginal one.
"""

import math

import numpy as np
from scipy.special import gammaln

from bigcore._util.typing import Floats, Ints
from bigcore.latent.law import PARAMETER, Mixture, Noise, variance_slopes_penalty
from bigcore.latent.rows import Rows

# The gamma shapes that are tried. For cells, twice the shape is Student's degrees of freedom.
_LINE_SHAPES = np.array([0.4, 0.8, 1.5, 3.0, 6.0, 12.0, 25.0, 60.0])
_CELL_SHAPES = np.array([0.6, 0.8, 1.05, 1.4, 1.9, 2.7, 4.0, 7.0, 15.0])
# A shape is chosen on this many values at most.
_ENOUGH = 20_000


def learn_noise(rows: Rows, noise: Noise, squares: Floats) -> Noise:
    """One round of updates. ``squares`` are the expected squared innovations, as standardized."""
    variance = noise.variance * (level := float(squares.sum()) / len(squares))
    squares = squares / level
    relative = None

    slopes, squares, smooth = _variance_slopes(rows, noise, squares)
    if smooth is not None:
        relative = smooth
    found = []
    for old, codes, counts in zip(
        (noise.entities, noise.periods), (rows.entity, rows.time), rows.counts, strict=True
    ):
        if old.values is not None:
            squares = squares / old.values[codes]
        new, level = _lines(codes, counts, squares, old)
        if old.values is not None and new.values is not None and noise.cells.values is not None:
            # The cells' weights hold a scale back. This is the step that Fisher scoring takes.
            further = (new.values / old.values).clip(0.2, 5) ** min(3 / noise.nu, 0.9)
            new = _priced(new.shape, counts / 2, new.values * further)
        found.append(new)
        variance, squares = variance * level, squares / level
        if new.values is not None:
            by_row = new.values[codes]
            squares = squares * by_row
            relative = by_row if relative is None else relative * by_row
    if noise.cells.values is not None:
        squares = squares / noise.cells.values
    cells, level = _cells(squares, noise.cells)
    return Noise(variance * level, slopes, found[0], found[1], cells, relative, noise.blocks)


def _variance_slopes(
    rows: Rows, noise: Noise, squares: Floats
) -> tuple[Floats | None, Floats, Floats | None]:
    """Scoring steps for a log-linear variance: its slopes, the new squares and the precisions."""
    basis, n = rows.covariates, rows.nobs
    slopes = np.zeros(basis.shape[1]) if noise.slopes is None else noise.slopes
    bare = squares if noise.slopes is None else squares * np.exp(basis @ slopes)
    efficiency = 1 / (1 + 3 / noise.nu)
    for _ in range(4):
        capped = np.minimum(squares, 12.0)
        step = capped @ basis / capped.sum()
        size = math.sqrt(step @ step)
        slopes = slopes + step / max(size, 1.0)
        if efficiency * n * (slopes @ slopes) / 4 < variance_slopes_penalty(len(slopes)):
            return None, bare, None
        precision = np.exp(-basis @ slopes)
        squares = bare * precision
        if n * size * size < 20:
            break
    return slopes, squares, precision


def _lines(codes: Ints, counts: Floats, squares: Floats, old: Mixture) -> tuple[Mixture, float]:
    """A multiplier for each entity, or each period, if that pays. Also the squares' new level."""
    sums = np.bincount(codes, squares, len(counts))
    level = float(sums.sum() / len(squares))
    if old.values is None:
        lines = np.count_nonzero(counts)
        excess = ((sums / level - counts) ** 2 / np.maximum(2 * counts, 1)).sum() - lines
        if excess < 2 * math.sqrt(2 * lines) or lines > 0.6 * len(squares):
            return Mixture(), level
    return _mixture(counts / 2, sums / 2, _LINE_SHAPES, 1.0 if old.values is not None else level)


def _cells(squares: Floats, old: Mixture) -> tuple[Mixture, float]:
    level, shapes = float(squares.sum()) / len(squares), _CELL_SHAPES
    if old.values is None:
        kurtosis = squares @ squares / len(squares) / level**2
        if kurtosis < 3 + 2 * math.sqrt(24 / len(squares)):
            return Mixture(), level
        shapes = shapes[::2]
    else:
        at = int(np.searchsorted(shapes, old.shape))
        shapes = shapes[max(at - 1, 0) : at + 2]
    return _mixture(np.array([0.5]), squares / 2, shapes, 1.0 if old.values is not None else level)


def _mixture(counts: Floats, sums: Floats, shapes: Floats, level: float) -> tuple[Mixture, float]:
    """The best gamma law for precisions, given half the counts and half the sums of squares."""
    step = 1 + len(sums) // _ENOUGH
    some, halves = sums[::step], counts[::step]
    total = float(halves.sum()) * len(some) / len(halves)
    a, levels = shapes[:, None], np.full((len(shapes), 1), level)
    after = a + halves
    for _ in range(3):
        values = after / (a * levels + some)
        if len(halves) == 1:  # the parameter-expanded step, which converges far sooner
            levels = 2 * (values @ some / values.sum(axis=1))[:, None]
        else:
            levels = len(some) / values.sum(axis=1, keepdims=True)
    constant = (gammaln(a) - gammaln(after) - a * np.log(a * levels)).sum(axis=1)
    costs = constant * (len(some) / len(halves)) + (after * np.log(a * levels + some)).sum(axis=1)
    best, flat = int(costs.argmin()), float(some.sum()) / total
    if step * (total * (1 + math.log(flat)) - costs[best]) < PARAMETER:
        return Mixture(), flat
    level = float(levels[best, 0])
    return mixture_at(float(shapes[best]), counts, sums / level), level


def mixture_at(shape: float, counts: Floats, sums: Floats) -> Mixture:
    """The multipliers under this gamma law, given half the counts and half the sums of squares."""
    return _priced(shape, counts, (shape + counts) / (shape + sums))


def _priced(shape: float, counts: Floats, values: Floats) -> Mixture:
    whole = shape + counts
    each = (
        math.lgamma(shape) - shape * math.log(shape) - gammaln(whole) + whole * (np.log(whole) - 1)
    )
    cost = each.sum() * (len(values) / len(each)) + shape * (values.sum() - np.log(values).sum())
    return Mixture(shape, values, float(cost))
