"""Cuts that take some entities out of a block for a while.

For each spell and direction, the entities are sorted by their own shift in it, and the best first
few are taken. That is done by least squares, and again under the fitted errors, where a jump stands
out from persistence. Relabelling then lets each entity have dates of its own.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.latent import whitening
from bigcore.latent.law import Law
from bigcore.latent.likelihood import MixedFit, score
from bigcore.latent.rows import Rows
from bigcore.search import estimates
from bigcore.search.kinds import adoption
from bigcore.search.kinds.scattered import two_lines
from bigcore.search.state import State, sums_by

# Entities x spells that one scan may sort. Past that, spells begin and end at chosen dates only.
_WORK = 6000
_FEWEST_DATES = 10


class Start(NamedTuple):
    gain: float  # in log odds, less the penalty for naming the entities and the dates
    inside: Bools
    block: int
    staggered: bool


def scan(state: State, law: Law, blocks: Sequence[int], least: int) -> list[Start]:
    """Under these errors, the best shared spell and the two best adoptions, the best first."""
    fit, rows = score(state.rows, state.partition, law), state.rows
    shared, own = list[Start](), list[Start]()
    for block in blocks:
        region = state.labels == block
        for column in ((rows.x * region[:, None]) @ _directions(state, fit, block)).T:
            parts = adoption.increments(fit, column, region)
            steps = adoption.steps_of(rows, parts)
            shared.append(Start(*_best_spell(fit, column, parts, steps, least), block, False))
            own += [Start(*one, block, True) for one in adoption.starts(rows, region, steps)]
    return _ranked(_ranked(shared)[:1] + _ranked(own)[: 1 + rows.time_effects])


def by_cells(state: State, block: int) -> Start:
    """Cells that lie on two regressions, with no pattern in who or when."""
    region, errors = state.labels == block, state.ols.smoothed.errors
    ways = _directions(state, state.ols, block)
    x = state.rows.x[region]
    gain, side = two_lines(x, errors[region], x @ ways[:, :1] if ways.size else x[:, :1])
    inside = np.zeros(len(region), bool)
    inside[region] = side
    return Start(gain, inside, block, False)


def _ranked(starts: list[Start]) -> list[Start]:
    return sorted((s for s in starts if s.inside.any()), key=lambda start: -round(start.gain, 6))


def _directions(state: State, fit: MixedFit, block: int) -> Floats:
    """Those in which the entities' running scores wander most, and the level."""
    rows = state.rows
    columns = rows.x * (state.labels == block)[:, None]
    scores = columns * estimates.weighted_errors(fit)[:, None]
    scores -= rows.entity_means(scores)
    white = np.column_stack([whitening.filtered(fit.through.ar, c) for c in columns.T])
    information = white.T @ white
    basis = estimates.free_basis(information[None], information)
    return estimates.directions(rows, scores.cumsum(axis=0), basis)[:, :2]


def _best_spell(
    fit: MixedFit, column: Floats, parts: Floats, steps: Floats, least: int
) -> tuple[float, Bools]:
    rows, region = fit.rows, parts[:, 1] > 0
    white = whitening.smooth(fit.through, fit.lower, np.ascontiguousarray(column)).innovations
    shared = column * whitening.transposed(fit.through.ar, white)
    parts = np.column_stack([parts, shared])
    dates = _dates(rows, steps, parts[:, 0])
    place = np.searchsorted(dates, rows.time, side="right")
    width = len(dates) + 1
    sums = sums_by(rows.entity * width + place, parts, rows.n_entities * width)
    sums = sums.reshape(rows.n_entities, width, -1).cumsum(axis=1).transpose(2, 1, 0)
    first, last = np.triu_indices(width, 1)
    first, last = (ends[(first > 0) | (last < width - 1)] for ends in (first, last))
    if not len(first):
        return -np.inf, np.zeros(rows.nobs, bool)
    spells = sums[:, last] - sums[:, first]
    scores, sizes = spells[0], spells[1]
    information = spells[2] - sums[3, first] - sums[3, last] - (spells[4:-1] ** 2).sum(axis=0)
    information = information.clip(min=0)
    # A period's effect takes up what all its entities do. Otherwise the coefficients take a part.
    taken, whole = information, information.sum(axis=1, keepdims=True)
    if not rows.time_effects and not fit.law.shocks:
        taken, whole = spells[-1], shared.sum()
    shifts = scores / (information + 1e-3 * information.mean() + 1e-300)
    order = np.argsort(shifts.round(9), axis=1, kind="stable")
    order = np.stack([order, order[:, ::-1]]) + rows.n_entities * np.arange(len(first))[:, None]
    s, q, c, n, count = (
        v.ravel().take(order).cumsum(axis=2) for v in (scores, information, taken, sizes, sizes > 0)
    )
    present = count[0, :, -1:]
    gains = s * s / (2 * np.maximum(q - c * c / (whole + 1e-300), q / 4) + 1e-9)
    gains -= _naming(count, present)
    gains -= math.log(rows.n_periods) * (1 + ((first > 0) & (last < width - 1)))[:, None]
    gains[(np.minimum(n, region.sum() - n) < least) | (count == present)] = -np.inf
    way, spell, at = np.unravel_index(gains.round(6).argmax(), gains.shape)
    members = np.zeros(rows.n_entities, bool)
    members[order[way, spell, : at + 1] % rows.n_entities] = gains[way, spell, at] > -np.inf
    inside = region & members[rows.entity] & (place > first[spell]) & (place <= last[spell])
    return float(gains[way, spell, at]), inside


def _naming(count: Ints, total: Ints) -> Floats:
    """Minus the log prior probability of a given ``count`` of ``total`` entities."""
    halves = gammaln(np.arange(total.max() + 1) + 0.5)
    return gammaln(total + 1) + math.log(math.pi) - halves[count] - halves[total - count]


def _dates(rows: Rows, steps: Floats, scores: Floats) -> Ints:
    """Where spells may begin: even steps, where entities step most, and at the clearest run."""
    count = max(int(math.sqrt(2 * _WORK / rows.n_entities)), _FEWEST_DATES)
    if count >= rows.n_periods:
        return np.arange(rows.n_periods)
    heights = np.bincount(rows.time, steps[0] ** 2 / steps[1], rows.n_periods)
    peaks = (heights > np.roll(heights, 1)) & (heights >= np.roll(heights, -1))
    sharp = np.argsort(-(heights * peaks).round(6), kind="stable")[: count // 2]
    dates = [sharp, np.arange(count // 2) * rows.n_periods // (count // 2)]
    totals = np.append(0.0, scores.cumsum())
    # A run shorter than the even steps could fall between them.
    widths = 2 ** np.arange(2, int(math.log2(4 * rows.n_periods / count)))
    if len(widths):
        sums = [np.abs(totals[w:] - totals[:-w]).astype(np.float32) / math.sqrt(w) for w in widths]
        best = int(np.argmax([one.max() for one in sums]))
        dates.append(rows.time[sums[best].argmax() + np.array([0, widths[best] - 1])])
    return np.unique(np.concatenate(dates))
