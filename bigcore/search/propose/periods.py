"""Cuts that divide a block's periods: at a break, around a spell, or into a recurring set."""

import math
from collections.abc import Iterator

import numpy as np

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.search import estimates
from bigcore.search.estimates import Series
from bigcore.search.evidence import PERIODS
from bigcore.search.judge import gaps, steps
from bigcore.search.judge.transitions import settled_rows
from bigcore.search.rules import Rules
from bigcore.search.state import Cut, Own, State

# Recurring sets are also sought about a moving mean of this many periods, which follows any drift.
_WINDOW = 15
# The spell is sought among this many starts, and every end.
_STARTS = 100
_MOST_TESTED = 4
# A step that leaves only sampling error needs no shocks, where the null does. That is worth these
# log odds, about the price of their variance and persistence.
_PARSIMONY = 1.5
_NOISE = math.log(0.05)


class Periods:
    """The periods of one block."""

    def __init__(self, state: State, block: int, thorough: bool = False) -> None:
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
        self._settled = settled_rows(rows, state.labels)

    def differ(self) -> bool:
        """Whether the periods' estimates vary at least four times as much as noise, and clearly."""
        return any(gaps.spread_log_p(*series[1:], 4.0) < math.log(1e-4) for series in self.own)

    def cuts(self, rules: Rules) -> Iterator[Cut]:
        """The cut that explains most for its complexity, and the one with the clearest step."""
        found: dict[bytes, tuple[float, Bools, int]] = {}
        for way, series in enumerate(self.own):
            weights, sizes = steps.weights_of(series), self.sizes[series.time]
            # Where the periods vary no more than noise, only a single break could still show.
            simple = rules.structure == "breaks" or gaps.spread_log_p(*series[1:]) > _NOISE
            for inside in _sets(series, weights, sizes, rules.least, simple):
                side = self._by_period(series, inside)
                key = (side ^ side[0]).tobytes()
                if key not in found and min(self.sizes @ side, self.sizes @ ~side) >= rules.least:
                    found[key] = round(_gain(series, weights, inside), 6), side, way
        best = sorted(found.values(), key=lambda one: -one[0])
        # A set that does not pay even among independent periods will not among persistent ones.
        others = [one for one in best[1:_MOST_TESTED] if one[0] > 0 and self.thorough]
        tested = [(*self._test(side, way), side) for _, side, way in [*best[:1], *others]]
        for at in {0, int(np.argmin([round(one[0], 6) for one in tested]))} if tested else ():
            yield self._cut(*tested[at])

    def cut(self, side: Bools) -> Cut:
        """These periods against the block's others, with the test of a step between them."""
        gains = [_gain(one, steps.weights_of(one), side[one.time]) for one in self.own]
        return self._cut(
            *(self._test(side, int(np.argmax(gains))) if gains else (math.inf, None)), side
        )

    def _test(self, side: Bools, way: int) -> tuple[float, Series | None]:
        state, rows, series = self.state, self.state.rows, self.own[way]
        blocks = np.full(rows.n_periods, -1)
        blocks[rows.time] = np.where(self.region, -1, state.labels)
        # Where blocks are whole periods, the others' are part of the same series.
        whole = np.array_equal(blocks[rows.time], np.where(self.region, -1, state.labels))
        chosen = self._settled & (self.region | whole)
        if chosen.any() and (chosen != self.region).any():
            # Their fitted levels go back in, or the series would be jagged where it is smooth.
            fit, column = state.ols, rows.net_x @ self._ways[:, way]
            shifts = fit.coef[state.labels] - fit.coef[state.labels[self.region.argmax()]]
            errors = fit.smoothed.errors + np.einsum("ij,ij->i", rows.net_x, shifts) * whole
            series = self._series(column * (self.region | whole), chosen, errors)
        others = blocks[series.time] if whole else np.full(len(series.time), -1)
        log_p = steps.step_test(series, side[series.time], others) + math.log(rows.x.shape[1])
        own = series.where(others < 0)
        if log_p < _PARSIMONY and len(own.time) and steps.only_noise([(own, side[own.time])]):
            log_p -= _PARSIMONY
        return log_p, self.own[way]

    def _cut(self, log_p: float, series: Series | None, side: Bools) -> Cut:
        state, present = self.state, np.flatnonzero(self.sizes)
        inside = self.region & side[state.rows.time]
        penalty = steps.naming_penalty(present, side[present])[0]
        shown = Own() if series is None else Own(*series, side[series.time])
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
