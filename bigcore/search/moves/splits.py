"""Where a further block might lie, and which two blocks might be one.

Moving some cells' coefficients in one direction gains score² / (2 information), whatever the
law. Both are sums, so whole families of cuts are ranked in one pass over the rows.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from bigcore._util.compile import in_place
from bigcore._util.typing import Bools, Floats, Ints
from bigcore.latent import whitening
from bigcore.latent.codes import GROUPS
from bigcore.latent.law import Law
from bigcore.latent.likelihood import BLOCK_SD, MixedFit
from bigcore.latent.viterbi import Forward, forward_of
from bigcore.search.moves.scattered import two_lines

ENTITIES, OWN, DATE, PERIODS, SOME, STAGGERED, CELLS = range(7)
_KINDS = {
    "blocks": (ENTITIES, OWN, DATE, PERIODS, SOME, STAGGERED, CELLS),
    "groups": (ENTITIES, OWN),
    "cohorts": (DATE, PERIODS),
    "breaks": (DATE,),
}


class Split(NamedTuple):
    """A cut, with about the nats that it gains net of its labels."""

    gain: float
    kind: int
    block: int
    cells: Callable[[], Bools]  # which rows would leave the block, if they are in it


class _Scan(NamedTuple):
    """For each direction, a score and an information: the last axis has these two."""

    tails: Floats  # (n, D, 2): of the row and the entity's later rows in its block
    entities: Floats  # (N, L, D, 2): of each entity's rows in each block
    periods: Floats  # (T, L, D, 4): of each period alone, its step in ``tails``, and Σ z²
    dates: Ints  # (N, L, D): the row at which the entity's best step begins, or -1


def splits(fit: MixedFit, structure: str, least: int) -> list[Split]:
    """The best cut of each kind in each block, best first. Each side keeps ``least`` rows."""
    finder, level = _Finder(fit, fit.law, least), _levelled(fit)
    ways = {
        ENTITIES: finder.entities,
        OWN: finder.own_estimates,
        DATE: finder.dates,
        PERIODS: finder.periods,
        SOME: lambda: (_Finder(fit, level, least) if level else finder).some_at_a_date(),
        STAGGERED: finder.staggered,
        CELLS: finder.cells,
    }
    found = [split for kind in _KINDS[structure] for split in ways[kind]()]
    return sorted((s for s in found if s.gain > -np.inf), key=lambda s: -round(s.gain, 6))


def with_cuts(labels: Ints, cuts: list[Split]) -> Ints:
    """The labels with a new block for each cut."""
    out, count = labels.copy(), int(labels.max()) + 1
    for at, cut in enumerate(cuts):
        out[(labels == cut.block) & cut.cells()] = count + at
    return out


def nearest_pairs(fit: MixedFit, structure: str) -> list[tuple[int, int, float]]:
    """Pairs of blocks that may be merged, with their Wald statistics, which rise."""
    n_blocks, n_terms = fit.coef.shape
    span = fit.places[2]
    spread = fit.covariance[span, span].reshape(n_blocks, n_terms, n_blocks, n_terms)
    a, b = np.triu_indices(n_blocks, 1)
    if structure == "breaks" and fit.partition.table is not None:
        order = fit.partition.table[0]
        a, b = order[:-1][order[1:] != order[:-1]], order[1:][order[1:] != order[:-1]]
    gaps = fit.coef[a] - fit.coef[b]
    variances = spread[a, :, a] + spread[b, :, b] - spread[a, :, b] - spread[b, :, a]
    variances += 1e-12 * np.eye(n_terms)
    walds = (gaps * np.linalg.solve(variances, gaps[..., None])[..., 0]).sum(axis=1)
    return [(int(a[j]), int(b[j]), float(walds[j])) for j in np.argsort(walds, kind="stable")]


class _Finder:
    def __init__(self, fit: MixedFit, law: Law, least: int) -> None:
        self.fit, self.rows, self.least = fit, fit.rows, least
        rows, labels, n_blocks = fit.rows, fit.partition.labels, fit.n_blocks
        forward = forward_of(rows, law)
        weighted = whitening.transposed(fit.through.taps, fit.smoothed.innovations)
        self.columns = np.einsum("ij,ijk->ik", rows.x, _directions(fit, weighted)[labels])
        width, k = self.columns.shape[1], forward.own.shape[1]
        self.scan = _Scan(
            np.empty((rows.nobs, width, 2)),
            np.zeros((rows.n_entities, n_blocks, width, 2)),
            np.zeros((rows.n_periods, n_blocks, width, 4)),
            np.full((rows.n_entities, n_blocks, width), -1),
        )
        through = whitening.Filter(rows.starts, forward.taps, fit.through.own)
        lower, self.weighted = fit.lower, weighted
        # The tails would hide the very jumps sought.
        if law.noise.cells.values is not None or law is not fit.law:
            lower = whitening.factors(through)
            smoothed = whitening.smooth(through, lower, fit.resid)
            self.weighted = whitening.transposed(forward.taps, smoothed.innovations)
        work = np.empty((n_blocks + 1, width, k + 1))
        _scan(forward, (labels, self.columns, self.weighted), lower, work, self.scan)
        by_entity = np.bincount(
            rows.entity * n_blocks + labels, minlength=rows.n_entities * n_blocks
        )
        by_period = np.bincount(rows.time * n_blocks + labels, minlength=rows.n_periods * n_blocks)
        self.by_entity, self.by_period = (
            by_entity.reshape(-1, n_blocks),
            by_period.reshape(-1, n_blocks),
        )

    def entities(self) -> Iterator[Split]:
        cut = _Cut(self.scan.entities, self.by_entity, self.least)
        return cut.best(ENTITIES, cut.two_sided(), self.rows.entity)

    def periods(self) -> Iterator[Split]:
        cut = _Cut(self.scan.periods[..., :2], self.by_period, self.least)
        return cut.best(PERIODS, cut.two_sided(), self.rows.time)

    def own_estimates(self) -> Iterator[Split]:
        """The law's spread may hold groups. Seek the direction in which it falls into two."""
        fit, rank = self.fit, self.fit.law.rank
        if not rank or fit.law.loadings is None:
            return
        own = fit.smoothed.own[:, -rank:]
        values, vectors = np.linalg.eigh(own.T @ own / len(own))
        own = own @ (vectors / np.sqrt(np.maximum(values, 1e-12)))
        ways = np.vstack([np.eye(rank), fit.law.loadings @ (vectors * np.sqrt(np.abs(values)))])
        ways = ways[: 1 if rank == 1 else None]
        for _ in range(1 if rank == 1 else 4):
            ways = ways / (np.linalg.norm(ways, axis=1, keepdims=True) + 1e-300)
            placed = own @ ways.T
            ways = (
                np.tanh(2 * placed).T @ own
                - (2 / np.cosh(2 * placed.clip(-9, 9)) ** 2).sum(0)[:, None] * ways
            )
        present = (self.by_entity > 0)[:, :, None]
        both = np.stack(np.broadcast_arrays(placed[:, None] * present, 1.0 * present), axis=-1)
        cut = _Cut(both, self.by_entity, self.least)
        yield from cut.best(OWN, cut.two_sided(), self.rows.entity)

    def dates(self) -> Iterator[Split]:
        steps = self.scan.periods[::-1, :, :, ::2].cumsum(axis=0)[::-1]
        sizes = self.by_period[::-1].cumsum(axis=0)[::-1]
        score, after = steps[..., 0], steps[..., 1].clip(min=0)
        share = (sizes / sizes[0])[:, :, None]
        # The block's own coefficients take up some of the step.
        gains = score**2 / (
            2 * np.maximum(after - share**2 * after[0], 0.2 * after * (1 - share)) + 1e-9
        )
        gains[np.minimum(sizes, sizes[0] - sizes) < self.least] = -np.inf
        gains = gains.max(axis=2) - math.log(self.rows.n_periods)
        for block, date in enumerate(gains.argmax(axis=0)):
            yield Split(gains[date, block], DATE, block, lambda t=date: self.rows.time >= t)  # type: ignore[misc]

    def some_at_a_date(self) -> Iterator[Split]:
        rows, labels = self.rows, self.fit.partition.labels
        squares = self.scan.periods[..., 3]
        dates = squares[1:].argmax(axis=0) + 1 if len(squares) > 1 else squares.argmax(axis=0)
        at, way = np.nonzero(rows.time[:, None] == dates[labels])
        begins = np.full(self.scan.dates.shape, -1)
        begins[rows.entity[at], labels[at], way] = at
        return self._steps(SOME, begins)

    def staggered(self) -> Iterator[Split]:
        return self._steps(STAGGERED, self.scan.dates)

    def cells(self) -> Iterator[Split]:
        """Cells that lie on two regressions at random: each may go its own way."""
        fit, rows = self.fit, self.rows
        if rows.coarse or (fit.n_blocks > 1 and fit.partition.form == GROUPS):
            return
        for block in np.flatnonzero(fit.partition.sizes >= 2 * self.least):
            at = np.flatnonzero(fit.partition.labels == block)
            gain, upper = two_lines(rows.x[at], fit.smoothed.errors[at], self.columns[at])
            chosen = np.zeros(rows.nobs, bool)
            chosen[at] = upper
            # What the law now makes of these rows, above the same errors taken as independent.
            spread = np.log(np.mean(fit.smoothed.errors[at] ** 2) + 1e-300)
            precision = fit.law.noise.precision(rows.nobs, tails=False)[at]
            gain -= 0.5 * max(len(at) * spread + np.log(precision).sum(), 0.0)
            yield Split(gain, CELLS, int(block), lambda chosen=chosen: chosen)  # type: ignore[misc]

    def _steps(self, kind: int, begins: Ints) -> Iterator[Split]:
        rows, valid = self.rows, begins >= 0
        both = self.scan.tails[begins, np.arange(begins.shape[2])] * valid[..., None]
        lengths = np.minimum(rows.starts[1:, None, None] - begins, self.by_entity[:, :, None])
        cut = _Cut(both, lengths * valid, self.least)
        price = math.log(rows.n_periods)
        lower, upper = cut.one_sided()
        if kind == SOME:
            gains = np.maximum(cut.two_sided(), np.maximum(lower, upper)) - price
        else:
            lower, upper = lower - price * cut.count, upper - price * (cut.count[-1] - cut.count)
            gains = np.maximum(lower, upper)
        for block, (gain, at, way) in enumerate(cut.peaks(gains)):

            def cells(block: int = block, at: int = at, way: int = way) -> Bools:
                chosen = cut.below(at, block, way) == (
                    lower[at, block, way] > upper[at, block, way]
                )
                first = np.where(chosen & valid[:, block, way], begins[:, block, way], rows.nobs)
                later = np.arange(rows.nobs) >= first[rows.entity]
                return self._spell(later, block, way) if kind == SOME and later.any() else later

            yield Split(gain, kind, block, cells)

    def _spell(self, later: Bools, block: int, way: int) -> Bools:
        """Where the entities that step at one date step back at another, the rows between."""
        rows = self.rows
        movers = (np.bincount(rows.entity, later) > 0)[rows.entity]
        inside = (self.fit.partition.labels == block) & (rows.gaps > 0)
        keys, size = (2 * rows.time + movers)[inside], 2 * rows.n_periods
        score, information = (
            np.bincount(keys, part, size).reshape(-1, 2) for part in self.scan.tails[inside, way].T
        )
        information = information.clip(min=1e-9)
        contrasts = np.diff(score / information)[:, 0] / np.sqrt((1 / information).sum(axis=1))
        date = int(rows.time[later].min())
        contrasts *= -np.sign(contrasts[date])
        other = int(contrasts.argmax())
        if contrasts[other] < -0.4 * contrasts[date]:
            return later
        return movers & (rows.time >= min(date, other)) & (rows.time < max(date, other))


class _Cut:
    """Units in the order of their own estimates, and the sums over those below each cut."""

    def __init__(self, both: Floats, sizes: Ints, least: int) -> None:
        score, information = both[..., 0], both[..., 1].clip(min=0)
        self._estimates = score / (information + 0.5 / BLOCK_SD**2)
        # Rounded, so that units with no information keep their order under a change of units.
        self._order = self._estimates.round(9).argsort(axis=0, kind="stable")
        sizes = np.broadcast_to(sizes if sizes.ndim == 3 else sizes[:, :, None], score.shape)
        flat = self._order * score[0].size + np.arange(score[0].size).reshape(score.shape[1:])
        table = np.stack([score, information, sizes, sizes > 0]).reshape(4, -1)
        self._score, self._information, self._size, self.count = table[:, flat].cumsum(axis=1)
        self._squares = (score**2 / (information + 1e-6)).sum(axis=0)
        self._least, total = least, self.count[-1]
        halves = gammaln(np.arange(len(score) + 1) + 0.5)
        below, above = self.count.astype(int), (total - self.count).astype(int)
        self._labels = gammaln(total + 1) + math.log(math.pi / 2) - halves[below] - halves[above]

    def two_sided(self) -> Floats:
        """The gain if both sides move. Much of the rest of the spread may go with the cut."""
        score, information, total = self._score, self._information, self.count[-1]
        whole = score[-1] ** 2 / (information[-1] + 1e-6)
        between = score**2 / (information + 1e-6) - whole
        between += (score[-1] - score) ** 2 / (information[-1] - information + 1e-6)
        spread = np.maximum(self._squares - whole, 0.5 * total + 1e-9)  # effects leave none
        left = np.maximum(1 - between / spread, 0.01 + 2 / (total + 1)).clip(max=1)
        gains = np.maximum(between, -total * np.log(left)) / 2 - self._labels
        return np.where(
            np.minimum(self._size, self._size[-1] - self._size) < self._least, -np.inf, gains
        )

    def one_sided(self) -> tuple[Floats, Floats]:
        """The gains if only the units below the cut move, or only those above it."""
        sums = self._score, self._information, self._size
        sides = sums, tuple(part[-1] - part for part in sums)
        lower, upper = (
            np.where(
                size < self._least, -np.inf, score**2 / (2 * information + 1e-6) - self._labels
            )
            for score, information, size in sides
        )
        return lower, upper

    def peaks(self, gains: Floats) -> Iterator[tuple[float, int, int]]:
        """For each block: the best gain, the cut and the direction."""
        flat = gains.transpose(1, 0, 2).reshape(gains.shape[1], -1).round(6)
        for block, best in enumerate(flat.argmax(axis=1).tolist()):
            at, way = divmod(best, gains.shape[2])
            yield float(flat[block, best]), at, way

    def below(self, at: int, block: int, way: int) -> Bools:
        out = np.zeros(len(self._order), bool)
        out[self._order[: at + 1, block, way]] = True
        return out

    def best(self, kind: int, gains: Floats, units: Ints) -> Iterator[Split]:
        for block, (gain, at, way) in enumerate(self.peaks(gains)):
            yield Split(gain, kind, block, lambda cut=(at, block, way): self.below(*cut)[units])  # type: ignore[misc]


def _levelled(fit: MixedFit) -> Law | None:
    """The law without its noisiest periods, which may be those in which some entities switch."""
    noise, values = fit.law.noise, fit.law.noise.periods.values
    if values is None or noise.relative is None:
        return None
    raised = np.maximum(np.median(values) / values, 1.0)
    if raised[1:].max(initial=1) < 1.5:
        return None
    return replace(fit.law, noise=noise._replace(relative=noise.relative * raised[fit.rows.time]))


def _directions(fit: MixedFit, weighted: Floats) -> Floats:
    """(L, P, D): the first term, and where the periods' and the entities' scores vary most."""
    rows, (n_blocks, n_terms) = fit.rows, fit.coef.shape
    out = [np.broadcast_to(np.eye(n_terms)[:, :1], (n_blocks, n_terms, 1))]
    if n_terms == 1:
        return out[0]
    parts = fit.factor[fit.places[2]].reshape(n_blocks, n_terms, -1)
    whiten = np.linalg.inv(np.linalg.cholesky(parts @ parts.transpose(0, 2, 1))).transpose(0, 2, 1)
    for units, count, most in ((rows.time, rows.n_periods, 1), (rows.entity, rows.n_entities, 2)):
        keys = fit.partition.labels * count + units
        sums = np.stack(
            [np.bincount(keys, x * weighted, n_blocks * count) for x in rows.x.T], axis=-1
        )
        sums = sums.reshape(n_blocks, count, n_terms) @ whiten
        if units is rows.time:
            sums = sums.cumsum(axis=1)
        spread = sums.transpose(0, 2, 1) @ sums
        # Scores that are zero but for rounding must not choose the direction.
        vectors = np.linalg.eigh(spread + 1e-6 * np.diag(np.arange(n_terms)))[1]
        out.append(whiten @ vectors[:, :, -min(most, n_terms - 1) :])
    found = np.concatenate(out, axis=2)
    signs = np.sign(np.einsum("lpd,p->ld", found, np.sqrt(np.arange(2.0, n_terms + 2))))
    return found * (signs / np.linalg.norm(found, axis=1))[:, None]


@in_place
def _scan(
    forward: Forward, data: tuple[Ints, Floats, Floats], lower: Floats, work: Floats, scan: _Scan
) -> None:
    """The inverse covariance is A'A - ZZ'. ``work`` holds Z'c and the best z² for each block."""
    starts, time, gaps, taps, own, _, _, _ = forward
    labels, columns, weighted = data
    tails, entities, periods, dates = scan
    k, spare = own.shape[1], len(work) - 1
    for i in range(len(starts) - 1):
        for block in range(spare):
            for d in range(columns.shape[1]):
                for a in range(k + 1):
                    work[block, d, a] = 0.0
        for r in range(starts[i + 1] - 1, starts[i] - 1, -1):
            block, reach = labels[r], min(starts[i + 1] - r, 3)
            diagonal = 0.0
            for lag in range(reach):
                diagonal += taps[r + lag, lag] * taps[r + lag, lag]
            for a in range(k):
                size = 0.0
                for lag in range(reach):
                    size += taps[r + lag, lag] * own[r + lag, a]
                for b in range(a):
                    size -= lower[i, a, b] * work[spare, 0, b]
                size = work[spare, 0, a] = size / lower[i, a, a]
                diagonal -= size * size
            for d in range(columns.shape[1]):
                value, linked = columns[r, d], 0.0
                for ahead in range(1, reach):
                    if labels[r + ahead] == block:
                        for lag in range(ahead, reach):
                            pair = taps[r + lag, lag] * taps[r + lag, lag - ahead]
                            linked += pair * columns[r + ahead, d]
                for a in range(k):
                    linked -= work[spare, 0, a] * work[block, d, a]
                    work[block, d, a] += work[spare, 0, a] * value
                added = value * (value * diagonal + 2 * linked)
                score = tails[r, d, 0] = entities[i, block, d, 0] + value * weighted[r]
                information = tails[r, d, 1] = entities[i, block, d, 1] + added
                entities[i, block, d, 0], entities[i, block, d, 1] = score, information
                periods[time[r], block, d, 0] += value * weighted[r]
                periods[time[r], block, d, 1] += value * value * diagonal
                periods[time[r], block, d, 2] += added
                if gaps[r] and labels[r - 1] == block:
                    square = score * score / (abs(information) + 0.1)
                    periods[time[r], block, d, 3] += min(square, 16.0) - 1
                    if square > work[block, d, k]:
                        work[block, d, k], dates[i, block, d] = square, r
