"""Cuts that divide a block's periods: at a break, around a spell, or into a recurring set."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.latent.rows import Rows
from bigcore.search import estimates, relabel
from bigcore.search.estimates import Series
from bigcore.search.judge import gaps, steps
from bigcore.search.judge.transitions import settled_rows
from bigcore.search.limits import Limits
from bigcore.search.state import Cut, Own, State
from bigcore.search.tree import LEVEL, PERIODS

# Recurring sets are also sought about a moving mean of this many periods, which follows any drift.
_WINDOW = 15
# The spell is sought among this many starts, and every end.
_STARTS = 100
_MOST_TESTED = 4


class AlongPeriods:
    along, level = PERIODS, 1.0

    def propose(
        self, state: State, blocks: Sequence[int], limits: Limits, thorough: bool
    ) -> list["Periods"]:
        return [Periods(state, block, limits, thorough) for block in blocks]

    def test(self, cut: Cut) -> Cut:
        rows = cut.before.rows
        side = np.bincount(rows.time, cut.inside, rows.n_periods) > 0
        return Periods(cut.before, cut.before.labels[cut.region.argmax()], side).tested()

    def refine(self, state: State, cut: Cut, thorough: bool) -> State | None:
        table = state.partition.table
        if table is None or len(table) > 1:
            return None
        if state.n_blocks == 2 or np.count_nonzero(np.diff(table)) >= state.n_blocks:
            return state
        return relabel.by_least_squares(state, None, "breaks")

    def order(self, rows: Rows) -> Ints:
        return rows.time


class Periods:
    """The periods of one block: cut by least squares within some limits, or by a given side."""

    def __init__(
        self, state: State, block: int, cut_by: Limits | Bools, thorough: bool = False
    ) -> None:
        self.state, self.thorough, rows = state, thorough, state.rows
        self.region = state.labels == block
        self.sizes = np.bincount(rows.time, self.region, rows.n_periods).astype(float)
        columns = rows.net_x * self.region[:, None]
        scores, information = estimates.period_sums(state, columns)
        basis = estimates.free_basis(information, columns.T @ (columns * rows.weights[:, None]))
        # Breaks show in the scores' running sums, and recurring sets in the scores or the level.
        ways = estimates.directions(rows, scores.cumsum(axis=0), basis)[:, :2]
        if ways.shape[1] > 1:
            ways = np.hstack([ways, estimates.directions(rows, scores, basis)[:, :1]])
        self._ways, errors = ways, state.ols.smoothed.errors
        self.own = [self._series(column, self.region, errors) for column in (columns @ ways).T]
        if isinstance(cut_by, Limits):
            self._sides = self._proposed(cut_by)
        else:
            gains = [_gain(one, steps.weights_of(one), cut_by[one.time]) for one in self.own]
            self._sides = [(0.0, cut_by, int(np.argmax(gains or [0])))]

    @cached_property
    def cut(self) -> Cut | None:
        """The set that explains most for its complexity."""
        return self._cut(math.nan, None, self._sides[0][1]) if self._sides else None

    def tested(self) -> Cut:
        assert self.cut is not None
        _, side, way = self._sides[0]
        log_p, series = self._test(side, way) if self.own else (math.inf, None)
        return replace(self.cut, log_p=log_p, shown=_shown(series, side))

    def others(self, least: float) -> Iterator[Cut]:
        """A set that does not pay among independent periods will not among persistent ones."""
        for gain, side, way in self._sides[1:_MOST_TESTED] if self.thorough else ():
            if gain > 0 and (test := self._test(side, way))[0] < math.log(LEVEL):
                yield self._cut(*test, side)

    def _proposed(self, limits: Limits) -> list[tuple[float, Bools, int]]:
        """Sets of periods with their log odds and their directions, the likeliest first."""
        found: dict[bytes, tuple[float, Bools, int]] = {}
        for way, series in enumerate(self.own):
            weights, sizes = steps.weights_of(series), self.sizes[series.time]
            # Where the periods vary no more than noise, only a single break could still show.
            quiet = gaps.spread_log_p(*series[1:]) > math.log(LEVEL)
            simple = limits.structure == "breaks" or quiet
            for inside in _sets(series, weights, sizes, limits.least, simple):
                side = self._by_period(series, inside)
                key = (side ^ side[0]).tobytes()
                if key not in found and min(self.sizes @ side, self.sizes @ ~side) >= limits.least:
                    found[key] = round(_gain(series, weights, inside), 6), side, way
        return sorted(found.values(), key=lambda one: -one[0])

    def _test(self, side: Bools, way: int) -> tuple[float, Series | None]:
        state, rows, series = self.state, self.state.rows, self.own[way]
        blocks = np.full(rows.n_periods, -1)
        blocks[rows.time] = np.where(self.region, -1, state.labels)
        # Where blocks are whole periods, the others' are part of the same series.
        whole = np.array_equal(blocks[rows.time], np.where(self.region, -1, state.labels))
        chosen = settled_rows(rows, state.labels) & (self.region | whole)
        if chosen.any() and (chosen != self.region).any():
            # Their fitted levels go back in, or the series would be jagged where it is smooth.
            fit, column = state.ols, rows.net_x @ self._ways[:, way]
            shifts = fit.coef[state.labels] - fit.coef[state.labels[self.region.argmax()]]
            errors = fit.smoothed.errors + np.einsum("ij,ij->i", rows.net_x, shifts) * whole
            series = self._series(column * (self.region | whole), chosen, errors)
        others = blocks[series.time] if whole else np.full(len(series.time), -1)
        log_p = steps.step_test(series, side[series.time], others) + math.log(rows.x.shape[1])
        return log_p, self.own[way]

    def _cut(self, log_p: float, series: Series | None, side: Bools) -> Cut:
        state, present = self.state, np.flatnonzero(self.sizes)
        inside = self.region & side[state.rows.time]
        penalty = steps.naming_penalty(present, side[present])[0]
        shown = _shown(series, side)
        return Cut(PERIODS, state, state.cut(inside), self.region, inside, penalty, log_p, shown)

    def _series(self, column: Floats, chosen: Bools, errors: Floats) -> Series:
        rows = self.state.rows
        if rows.time_effects:  # the block is then measured against the period's other rows
            totals = np.bincount(rows.time, rows.weights, rows.n_periods) + 1e-300
            means = np.bincount(rows.time, rows.weights * column, rows.n_periods) / totals
            column = column - means[rows.time]
            column[np.abs(column) < 1e-9 * np.abs(means).max()] = 0.0
            chosen = (np.bincount(rows.time, chosen, rows.n_periods) > 0)[rows.time]
        return estimates.by_period(self.state, chosen, column, errors)

    def _by_period(self, series: Series, inside: Bools) -> Bools:
        """A period with no estimate goes with the one before."""
        at = np.searchsorted(series.time, np.arange(len(self.sizes)), side="right") - 1
        return inside[at.clip(min=0)]


def _shown(series: Series | None, side: Bools) -> Own:
    return Own() if series is None else Own(*series, side[series.time])


def _sets(
    series: Series, weights: Floats, sizes: Floats, least: int, breaks_only: bool
) -> Iterator[Bools]:
    values, at = series.values, np.arange(len(series.time))
    if len(at) < 2:
        return
    centred = weights * (values - weights @ values / weights.sum())
    s, q, n = (np.append(0.0, part.cumsum()) for part in (centred, weights, sizes))

    def best_spell(starts: Ints) -> Bools:
        inner = q - q[starts, None]
        gains = (s - s[starts, None]) ** 2 / (np.abs(inner * (q[-1] - inner)) + 1e-300)
        count = n - n[starts, None]
        gains[np.minimum(count, n[-1] - count) < least] = -1.0
        first, last = np.unravel_index(gains.argmax(), gains.shape)
        return (at >= starts[first]) & (at < last)

    yield best_spell(at[:1])
    jumps = np.diff(values) / np.sqrt(1 / weights[1:] + 1 / weights[:-1])
    yield at > np.abs(jumps).argmax()
    if breaks_only:
        return
    spell = best_spell(at[:: 1 + len(at) // _STARTS])
    if len(at) >= _STARTS:
        reach = 1 + len(at) // _STARTS
        spell = best_spell(at[max(spell.argmax() - reach, 0) : spell.argmax() + reach])
    yield spell
    yield (at > jumps.argmax()) ^ (at > jumps.argmin())
    yield _upper(values, weights)
    inside, size = np.zeros(len(at), bool), 0.0
    for _ in range(3):
        local = values - _moving_mean(values - size * inside)
        inside = _upper(local, weights)
        size = local[inside].mean() - local[~inside].mean()
    yield inside


def _upper(values: Floats, weights: Floats) -> Bools:
    """The upper of two means."""
    order = np.argsort(values, kind="stable")
    q = weights[order].cumsum()
    s = (weights * (values - weights @ values / q[-1]))[order].cumsum()
    cut = (s[:-1] ** 2 / (q[:-1] * (q[-1] - q[:-1]) + 1e-300)).argmax()
    return np.argsort(order) > cut


def _moving_mean(values: Floats) -> Floats:
    sums, at = np.append(0.0, values.cumsum()), np.arange(len(values))
    first, last = (at - _WINDOW // 2).clip(min=0), (at + _WINDOW // 2 + 1).clip(max=len(at))
    return (sums[last] - sums[first]) / (last - first)


def _gain(series: Series, weights: Floats, inside: Bools) -> float:
    """The log odds of two levels against one, were the periods independent."""
    if inside.all() or not inside.any():
        return -np.inf
    values = series.values

    def squares(part: Bools | slice) -> float:
        w, v = weights[part], values[part]
        return float(w @ (v - w @ v / w.sum()) ** 2)

    # Two levels may fit a few periods exactly, but not better than their noise allows.
    floor = 0.1 * float(weights @ series.noise)
    ratio = (squares(slice(None)) + floor) / (squares(inside) + squares(~inside) + floor)
    return len(inside) / 2 * math.log(ratio) - steps.naming_penalty(series.time, inside)[0]
