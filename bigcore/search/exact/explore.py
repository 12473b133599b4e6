"""Iterated local search: disturb a partition, improve it, and keep the better of the two."""

from collections.abc import Iterable
from functools import reduce
from typing import Protocol

import numpy as np

from bigcore._util.typing import Ints
from bigcore.search.exact.problem import Problem, Trial

# The most work for one structure, in `Problem.fit_cost`'s units. Work is counted, never timed.
BUDGET = 3e6
_LEAST_STEPS = 60
_MOST_ROUNDS = 50
# The search ends early once this many runs, and one more for each block, agree on the best.
_AGREEMENT = 5


class Moves(Protocol):
    """What a structure allows. Each method returns labels for the rows."""

    step_cost: float

    def fresh(self, rng: np.random.Generator) -> Ints:
        """A random partition."""

    def disturbed(self, trial: Trial, rng: np.random.Generator) -> Ints:
        """A random change, large enough to leave a local minimum."""

    def improved(self, trial: Trial) -> Ints:
        """A partition that is no worse while the common terms and effects stay as fitted."""


class Explorer:
    def __init__(self, problem: Problem, moves: Moves) -> None:
        self._problem, self._moves = problem, moves
        self._steps_left = max(BUDGET / (problem.fit_cost + moves.step_cost), _LEAST_STEPS)

    def descend(self, labels: Ints) -> Trial:
        """Improve and refit in turn. Neither raises the sum of squares."""
        trial = self._problem.fit(labels)
        for _ in range(_MOST_ROUNDS):
            self._steps_left -= 1
            labels = self._moves.improved(trial)
            if np.array_equal(labels, trial.labels):
                break
            after = self._problem.fit(labels)
            if not after.beats(trial):
                break
            trial = after
        return trial

    def explore(self, rng: np.random.Generator, first: Trial | None = None) -> Trial:
        """The best of several runs, each disturbed until that stops helping."""
        patience = 5 * self._problem.n_blocks + self._problem.n_blocks**2
        best, agreed = None, 0
        while best is None or (
            self._steps_left > 0 and agreed < _AGREEMENT + self._problem.n_blocks
        ):
            trial, failures = first or self._afresh(rng), 0
            while failures < patience and self._steps_left > 0:
                self._steps_left -= 1
                labels = self._moves.disturbed(trial, rng)
                after = trial if np.array_equal(labels, trial.labels) else self.descend(labels)
                trial, failures = (after, 0) if after.beats(trial) else (trial, failures + 1)
            if best is None or trial.beats(best):
                best, agreed = trial, 0
            first, agreed = None, agreed + (not best.beats(trial))
        return best

    def _afresh(self, rng: np.random.Generator) -> Trial:
        # Random blocks all give nearly the pooled common coefficients, which favour one minimum.
        start = self._problem.shaken(self._problem.fit(self._moves.fresh(rng)), rng, 1.0)
        return self.descend(self._moves.improved(start))


def best_of(trials: Iterable[Trial]) -> Trial:
    """The first of the best."""
    return reduce(lambda best, trial: trial if trial.beats(best) else best, trials)
