"""Blocks of any shape, in which an entity stays in a block for a spell of some length.

If each cell were free, least squares would sort the cells by their errors. So spells have a least
length, as regimes have in Bai and Perron (2003).
"""

import math

import numpy as np

from bigcore._util.compile import helper, in_place
from bigcore._util.typing import Floats, Ints
from bigcore.search.exact.problem import TIE, Problem, Trial

_TRIMMING = 0.1
_FAR = 1e6
# Compiled code cannot see Ctrl-C, so one call weighs about this many numbers at most.
_WORK_PER_CALL = 2e7


def least_spell(n_periods: int, n_terms: int) -> int:
    """In observations. An entity with fewer than twice as many keeps to one block."""
    return max(3, n_terms + 1, math.ceil(_TRIMMING * n_periods))


class Spells:
    """The moves of ``structure="blocks"``. An entity keeps a path that no allowed one beats."""

    def __init__(self, problem: Problem) -> None:
        self._problem, sample = problem, problem.sample
        self._bounds = np.concatenate([[0], np.cumsum(np.bincount(sample.entity))])
        self._longest = int(np.diff(self._bounds).max())
        self._spell = least_spell(self._longest, problem.x.shape[1])
        self._row_work = problem.n_blocks * (1 + problem.n_blocks * sample.absorbed.entity)
        self.step_cost = 50 + 1e-2 * sample.nobs * self._row_work

    def fresh(self, rng: np.random.Generator) -> Ints:
        labels = np.empty(self._bounds[-1], dtype=np.int64)
        for entity in range(len(self._bounds) - 1):
            self._redraw(labels, entity, rng.integers(self._problem.n_blocks, size=3), rng)
        return labels

    def disturbed(self, trial: Trial, rng: np.random.Generator) -> Ints:
        n_blocks, labels = self._problem.n_blocks, trial.labels.copy()
        count = len(self._bounds) - 1
        entities = rng.integers(count, size=rng.integers(1, 3 + min(count // 5, 50)))
        if rng.random() < 0.5:
            for entity in entities:
                self._redraw(labels, entity, rng.integers(n_blocks, size=3), rng)
            return labels
        # One block is given up, and starts again from a spell of a few entities.
        freed, coef = rng.integers(n_blocks), trial.coef.copy()
        coef[freed] = _FAR
        labels = self._relabelled(trial, coef, 0)
        for entity in entities[: rng.integers(1, 4)]:
            first, last = labels[self._bounds[entity]], labels[self._bounds[entity + 1] - 1]
            self._redraw(labels, entity, np.array([first, freed, last]), rng)
        return labels

    def improved(self, trial: Trial) -> Ints:
        return self._relabelled(trial, trial.coef, self._problem.min_size)

    def _redraw(self, labels: Ints, entity: int, blocks: Ints, rng: np.random.Generator) -> None:
        """Give an entity a random spell in the second block, between the first and the third."""
        path, spell = labels[self._bounds[entity] : self._bounds[entity + 1]], self._spell
        start, end = np.sort(rng.integers(len(path) + 1, size=2))
        start = 0 if start < spell or start > len(path) - spell else start
        end = max(end, start + spell)
        end = len(path) if end > len(path) - spell else end
        path[:start], path[start:end], path[end:] = blocks

    def _relabelled(self, trial: Trial, coef: Floats, min_size: int) -> Ints:
        problem, labels = self._problem, trial.labels.copy()
        counts = np.bincount(labels, minlength=len(coef))
        shape = (self._longest + 1, len(coef))
        room = np.empty((2, *shape)), np.empty(shape, np.int64), np.empty((2, shape[0]), np.int64)
        rules = self._spell, min_size, problem.sample.absorbed.entity, TIE * len(labels)
        step = max(int(_WORK_PER_CALL / (self._longest * self._row_work)), 1)
        for first in range(0, len(self._bounds) - 1, step):
            bounds = self._bounds[first : first + step + 1]
            rows = slice(bounds[0], bounds[-1])
            errors = trial.target[rows, None] - problem.x[rows] @ coef.T
            data = errors, problem.weights[rows], bounds - bounds[0]
            _choose_paths(data, labels[rows], counts, rules, room)
        return labels


@helper
def _loss(errors: Floats, weights: Floats, path: Ints, shifts: bool) -> tuple[float, float]:
    """A path's sum of squares, and the entity's best level on it if that may shift."""
    mass = total = squares = 0.0
    for t in range(len(weights)):
        error = errors[t, path[t]]
        mass += weights[t]
        total += weights[t] * error
        squares += weights[t] * error * error
    level = total / mass if shifts else 0.0
    return squares - level * total, level


@helper
def _best_path(
    errors: Floats, weights: Floats, level: float, spell: int, room: tuple[Floats, Ints, Ints]
) -> None:
    """Leave in ``room[2][0]`` the path of least loss whose spells are long enough."""
    tables, starts, rows = room
    # The loss up to t of staying in a block, and the least of a path whose spell in it ends at t.
    sums, least, path, winner = tables[0], tables[1], rows[0], rows[1]
    length, n_blocks = errors.shape
    for b in range(n_blocks):
        sums[0, b] = 0.0
    for t in range(1, length + 1):
        winner[t] = 0
        for b in range(n_blocks):
            error = errors[t - 1, b] - level
            loss = weights[t - 1] * error * error
            sums[t, b] = sums[t - 1, b] + loss
            if t < 2 * spell:
                least[t, b], starts[t, b] = sums[t, b], 0
            else:
                s = t - spell
                stay, enter = least[t - 1, b] + loss, least[s, winner[s]] + sums[t, b] - sums[s, b]
                least[t, b] = enter if enter < stay else stay
                starts[t, b] = s if enter < stay else starts[t - 1, b]
            if least[t, b] < least[t, winner[t]]:
                winner[t] = b
    end = length
    while end > 0:
        start = starts[end, winner[end]]
        for t in range(start, end):
            path[t] = winner[end]
        end = start


@helper
def _recount(counts: Ints, old: Ints, new: Ints, length: int, min_size: int) -> int:
    """Move an entity's rows from one path to another, and return what small blocks then lack."""
    for t in range(length):
        counts[old[t]] -= 1
        counts[new[t]] += 1
    lack = 0
    for count in counts:
        lack += min_size - count if count < min_size else 0
    return lack


@in_place
def _choose_paths(
    data: tuple[Floats, Floats, Ints],
    labels: Ints,
    counts: Ints,
    rules: tuple[int, int, bool, float],
    room: tuple[Floats, Ints, Ints],
) -> None:
    """Give each entity its best path, unless that leaves a block too small."""
    spell, min_size, shifts, tie = rules
    bounds, path = data[2], room[2][0]
    for i in range(len(bounds) - 1):
        first, last = bounds[i], bounds[i + 1]
        errors, weights, own = data[0][first:last], data[1][first:last], labels[first:last]
        length = last - first
        least, level = _loss(errors, weights, own, shifts)
        lack = _recount(counts, own, own, length, min_size)
        # An entity's effect is tied to its path, so the level that suits each block is tried too.
        for b in range(-1, len(counts) if shifts else 0):
            if b >= 0:
                for t in range(length):
                    path[t] = b
                level = _loss(errors, weights, path, shifts)[1]
            _best_path(errors, weights, level, spell, room)
            loss = _loss(errors, weights, path, shifts)[0]
            if loss < least - tie:
                after = _recount(counts, own, path, length, min_size)
                if after > lack:
                    _recount(counts, path, own, length, min_size)
                else:
                    least, lack = loss, after
                    for t in range(length):
                        own[t] = path[t]
