"""Blocks made of whole lines: entities for groups, and periods for cohorts and breaks.

With the common terms and the other effects held, a block explains b'A⁻b of the sum of squares.
A and b are sums over its lines of x'x and x'y, with each line's own effects projected out. So the
gain from moving a line, with both blocks refitted, is exact and needs no pass over the rows.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bigcore._util.compile import helper, in_place
from bigcore._util.typing import Floats, Ints
from bigcore.core.absorbed import Absorbed
from bigcore.core.effects import Effects
from bigcore.core.partition import overlap
from bigcore.search.exact.problem import TIE, Problem, Trial

# Compiled code cannot see Ctrl-C, so one call weighs about this many numbers at most.
_WORK_PER_CALL = 2e8


class Lines:
    """The moves of ``structure="groups"``, or of ``"cohorts"``."""

    def __init__(self, problem: Problem, by_entity: bool) -> None:
        self.problem, sample = problem, problem.sample
        if by_entity:
            self.line, own = sample.entity, replace(sample.absorbed, time=False, groups=())
        else:
            self.line, own = sample.time, Absorbed(time=sample.absorbed.time)
        self.sizes = np.bincount(self.line)
        self._first_rows = np.unique(self.line, return_index=True)[1]
        x = Effects(replace(sample, absorbed=own)).remove(problem.x)
        (n, width), count = x.shape, len(self.sizes)
        places = (self.line[:, None] * width + np.arange(width)).ravel()
        entries = (problem.weights[:, None] * x).ravel(), (places, np.repeat(np.arange(n), width))
        self._adder = sparse.csr_array(entries, shape=(count * width, n))
        self._squares = (self._adder @ x).reshape(count, width, width)
        self._sweep_work = count * problem.n_blocks * (width + 3) ** 3 / 4
        self.step_cost = 50 + 2e-3 * self._sweep_work

    def moments(self, trial: Trial) -> Floats:
        """(lines, W + 1, W): each line's A, and b below it."""
        right = (self._adder @ trial.target).reshape(len(self.sizes), 1, -1)
        return np.concatenate([self._squares, right], axis=1)

    def nearest(self, labels: Ints) -> Ints:
        """Each line goes whole to the block that holds most of it."""
        return overlap(self.line, labels).argmax(axis=1)[self.line]

    def fresh(self, rng: np.random.Generator) -> Ints:
        return (rng.permutation(len(self.sizes)) % self.problem.n_blocks)[self.line]

    def disturbed(self, trial: Trial, rng: np.random.Generator) -> Ints:
        labels = self._scrambled(trial, rng)
        if rng.random() < 0.25:
            return labels
        # Settling before the refit saves one. A shake lets in what the held coefficients bar.
        return self.improved(replace(self.problem.shaken(trial, rng, 0.3), labels=labels))

    def _scrambled(self, trial: Trial, rng: np.random.Generator) -> Ints:
        blocks, n_blocks = trial.labels[self._first_rows], self.problem.n_blocks
        kind = rng.random()
        if kind < 0.3:  # a few lines go anywhere
            moved = rng.integers(len(blocks), size=rng.integers(2, 4 + len(blocks) // 4))
            blocks[moved] = rng.integers(n_blocks, size=len(moved))
            return blocks[self.line]
        # One block is given up, and starts again from one line or from half of that line's block.
        freed, seed = rng.integers(n_blocks), rng.integers(len(blocks))
        orphans = np.flatnonzero(blocks == freed)
        moments, coef = self.moments(trial)[orphans], trial.coef.T
        costs = ((moments[:, :-1] @ coef) * coef).sum(axis=1) - 2 * moments[:, -1] @ coef
        costs[:, freed] = np.inf
        blocks[orphans] = costs.argmin(axis=1)
        if kind < 0.6:
            blocks[(blocks == blocks[seed]) & (rng.random(len(blocks)) < 0.5)] = freed
        blocks[seed] = freed
        return blocks[self.line]

    def improved(self, trial: Trial) -> Ints:
        moments, blocks = self.moments(trial), trial.labels[self._first_rows]
        n_blocks, shape = self.problem.n_blocks, moments.shape[1:]
        room = np.zeros((n_blocks, *shape)), np.zeros((2, n_blocks)), np.empty(shape)
        sweeps = int(min(1 + _WORK_PER_CALL // self._sweep_work, 20))
        rules = self.problem.min_size, TIE * len(self.line), sweeps
        _move_lines(moments, self.sizes, blocks, rules, room)
        return blocks[self.line]


@helper
def _explained(total: Floats, line: Floats, sign: float, work: Floats) -> float:
    """b'A⁻b for the moments ``total + sign * line``. A direction that A lacks adds nothing."""
    width = total.shape[1]
    for i in range(width + 1):
        for j in range(i + 1 if i < width else width):
            work[i, j] = total[i, j] + sign * line[i, j]
    explained = 0.0
    for j in range(width):
        if work[j, j] > 1e-10 * (1.0 + total[j, j] + line[j, j]):
            inverse = 1.0 / work[j, j]
            explained += work[width, j] * work[width, j] * inverse
            for i in range(j + 1, width + 1):
                factor = work[i, j] * inverse
                if factor != 0.0:
                    for k in range(j + 1, i + 1 if i < width else width):
                        work[i, k] -= factor * work[k, j]
    return explained


@helper
def _add(total: Floats, line: Floats, sign: float) -> None:
    for i in range(total.shape[0]):
        for j in range(total.shape[1]):
            total[i, j] += sign * line[i, j]


@in_place
def _move_lines(
    moments: Floats,
    sizes: Ints,
    blocks: Ints,
    rules: tuple[int, float, int],
    room: tuple[Floats, Floats, Floats],
) -> None:
    """Hartigan's sweeps: each line takes the block that gains most. Small blocks fill first."""
    least, tie, sweeps = rules
    totals, tallies, work = room
    counts, explained = tallies[0], tallies[1]
    for u in range(len(blocks)):
        _add(totals[blocks[u]], moments[u], 1.0)
        counts[blocks[u]] += sizes[u]
    for b in range(len(totals)):
        explained[b] = _explained(totals[b], totals[b], 0.0, work)
    unmoved = 0
    for step in range(sweeps * len(blocks)):
        u = step % len(blocks)
        old, line = blocks[u], moments[u]
        without = _explained(totals[old], line, -1.0, work)
        lack = min(max(least - counts[old] + sizes[u], 0.0), sizes[u])
        best, most, gain, best_with = old, lack, explained[old] - without + tie, 0.0
        for b in range(len(totals)):
            filled = min(max(least - counts[b], 0.0), sizes[u])
            if b != old and filled >= most:
                joined = _explained(totals[b], line, 1.0, work)
                if filled > most or joined - explained[b] > gain:
                    best, most, gain, best_with = b, filled, joined - explained[b], joined
        unmoved += 1
        if best != old:
            _add(totals[old], line, -1.0)
            _add(totals[best], line, 1.0)
            counts[old] -= sizes[u]
            counts[best] += sizes[u]
            explained[old], explained[best], blocks[u], unmoved = without, best_with, best, 0
        if unmoved == len(blocks):
            return


@in_place
def explained_by_runs(moments: Floats, out: Floats, total: Floats, work: Floats) -> None:
    """``out[s]`` becomes what a block of the lines from s to the last explains. ``total`` is 0."""
    for start in range(len(moments) - 1, -1, -1):
        out[start] = _explained(total, moments[start], 1.0, work)
        _add(total, moments[start], 1.0)
