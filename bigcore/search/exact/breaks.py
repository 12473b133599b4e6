"""Blocks that are runs of adjacent periods."""

from collections.abc import Iterable
from itertools import combinations
from math import comb

import numpy as np

from bigcore._util.typing import Ints
from bigcore.search.exact.explore import BUDGET, Explorer, best_of
from bigcore.search.exact.lines import Lines, explained_by_runs
from bigcore.search.exact.problem import Problem, Trial


def best_breaks(problem: Problem, rng: np.random.Generator) -> Trial:
    """Exact if nothing but time effects ties the blocks together, or if the dates are few."""
    moves, sample = Breaks(problem), problem.sample
    if not (sample.z.shape[1] or sample.absorbed.entity or sample.absorbed.groups):
        return problem.fit(moves.improved(problem.fit(moves.fresh(rng))))
    dates = range(1, sample.n_periods)
    if comb(len(dates), problem.n_blocks - 1) < BUDGET / problem.fit_cost:
        every = combinations(dates, problem.n_blocks - 1)
        return best_of(problem.fit(moves.cut_at(chosen)) for chosen in every)
    return Explorer(problem, moves).explore(rng)


class Breaks:
    """The moves of ``structure="breaks"``. A date is the first period of a run."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._lines = problem, Lines(problem, by_entity=False)
        self._n_periods = n_periods = problem.sample.n_periods
        self.step_cost = 20 * n_periods + 2e-4 * n_periods**2 * (problem.x.shape[1] + 3) ** 3

    def cut_at(self, dates: Iterable[int]) -> Ints:
        runs = np.searchsorted(sorted(dates), np.arange(self._n_periods), side="right")
        return runs[self._lines.line]

    def fresh(self, rng: np.random.Generator) -> Ints:
        return self.cut_at(1 + rng.permutation(self._n_periods - 1)[: self._problem.n_blocks - 1])

    def disturbed(self, trial: Trial, rng: np.random.Generator) -> Ints:
        runs = np.zeros(self._n_periods, dtype=np.int64)
        runs[self._lines.line] = trial.labels
        dates = 1 + np.flatnonzero(np.diff(runs))
        for moved in rng.integers(len(dates), size=rng.integers(1, 3)):
            free = np.setdiff1d(np.arange(1, self._n_periods), dates)
            if rng.random() < 0.5:
                free = free[np.argsort(np.abs(free - dates[moved]), kind="stable")[:4]]
            dates[moved] = rng.choice(free) if len(free) else dates[moved]
        return self.cut_at(dates)

    def improved(self, trial: Trial) -> Ints:
        """The best dates, by dynamic programming (Bai and Perron, 2003)."""
        moments, n_blocks = self._lines.moments(trial), self._problem.n_blocks
        before = np.concatenate([[0], np.cumsum(self._lines.sizes)])
        # The most that k runs explain of the first t periods, and where the last of them starts.
        most = np.full((n_blocks + 1, self._n_periods + 1), -np.inf)
        most[0, 0] = 0.0
        start = np.zeros(most.shape, dtype=np.int64)
        work = np.empty(moments.shape[1:])
        for end in range(1, self._n_periods + 1):
            explained = np.empty(end)
            explained_by_runs(moments[:end], explained, np.zeros_like(work), work)
            explained[before[end] - before[:end] < self._problem.min_size] = -np.inf
            totals = most[:-1, :end] + explained
            start[1:, end], most[1:, end] = totals.argmax(axis=1), totals.max(axis=1)
        if np.isinf(most[-1, -1]):  # no dates leave every run large enough
            return self.cut_at(range(1, n_blocks))
        dates = [self._n_periods]
        for k in range(n_blocks, 1, -1):
            dates.append(int(start[k, dates[-1]]))
        return self.cut_at(dates[1:])
