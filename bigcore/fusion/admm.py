"""The ADMM iteration of the paper's section 3, with ψ = φ = 1."""

from threading import Event
from typing import NamedTuple

import numpy as np

from bigcore._util.compile import in_place
from bigcore._util.typing import Floats, Ints
from bigcore.fusion.grid import Grid
from bigcore.fusion.penalties import Penalty
from bigcore.fusion.sweep import Rule, Side, join_fused, side_of, sweep
from bigcore.fusion.system import Room, System, factor, room_for, solve

_RIDGE = 0.001
# Compiled code cannot see Ctrl-C, so it returns after about this many numbers (some 50 ms).
_WORK_PER_CALL = 100_000_000


def chain_bytes(n_rows: int, n_cols: int, n_terms: int) -> int:
    """The memory that one `Chain` holds, nearly all of it duals."""
    pairs = n_rows * n_cols * (n_rows + n_cols - 2) // 2
    return 8 * n_terms * (pairs + 6 * n_rows * n_cols)


class _State(NamedTuple):
    """A chain's arrays."""

    rows: Side  # its β is the chain's
    mirror: Side  # the same on the transposed grid
    # Ω'u + Φ'v, which follows from the ρ alone, so that fused pairs need add nothing to it.
    carried: Floats
    col_sums: Floats  # room to work in
    terms: tuple[int, ...]


class Problem:
    """What all chains on one panel share: the factored β step and the ridge start."""

    def __init__(self, grid: Grid, penalties: tuple[Penalty, Penalty]) -> None:
        self.grid = grid
        self.penalties = penalties
        # The β step is smallest with the longer side as rows.
        self.flipped = grid.y.shape[0] < grid.y.shape[1]
        work = grid.transposed() if self.flipped else grid
        self.system = factor(work, 1.0)
        self.start = np.zeros((len(grid.x), grid.y.size))
        solve(factor(work, _RIDGE), np.zeros_like(self.start), self.start, room_for(self.system))

    def unflatten(self, values: Floats) -> Floats:
        """(..., cells) in the solver's order to (..., N, T)."""
        shaped = values.reshape(*values.shape[:-1], *self.system.y.shape)
        return shaped.swapaxes(-1, -2) if self.flipped else shaped


class Chain:
    """The solver's state: β and the scaled duals, from the ridge start onwards."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        n_terms = len(problem.start)
        n_rows, n_cols = problem.system.y.shape
        self._room = room_for(problem.system)
        rows, mirror = side_of(n_rows, n_cols, n_terms), side_of(n_cols, n_rows, n_terms)
        self._state = _State(
            rows, mirror, np.zeros_like(rows.beta), np.zeros(n_cols), (0,) * n_terms
        )
        self._beta = rows.beta[:, : n_rows * n_cols]
        self._beta[:] = problem.start

    @property
    def beta(self) -> Floats:
        """(P, N, T)."""
        return self._problem.unflatten(self._beta)

    def run(
        self, lam: float, gamma: float, tol: float, maxiter: int, stop: Event | None = None
    ) -> tuple[int, bool]:
        """Iterate until the RMS primal residual and change in β are below ``tol``.

        Returns the number of iterations and whether they converged.
        """
        system, state, rules = self._problem.system, self._state, self._rules(lam, gamma)
        work = state.rows.dual.size + state.mirror.dual.size + 4 * system.coupling.size
        done, converged = 0, False
        while done < maxiter and not converged and not (stop and stop.is_set()):
            batch = min(maxiter - done, 1 + _WORK_PER_CALL // work)
            count, converged = _iterate(system, state, self._room, rules, (float(tol), batch))
            done += count
        return done, converged

    def components(self, lam: float, gamma: float) -> Ints:
        """(N, T): for each cell, one cell that stands for all those fused with it."""
        (row_level, *_), (col_level, *_) = self._rules(lam, gamma)
        n_rows, n_cols = self._problem.system.y.shape
        cells = np.arange(n_rows * n_cols)
        mirror = cells.reshape(n_rows, n_cols).T.ravel()
        state, parent = self._state, cells.copy()
        state.mirror.beta[:, : len(cells)] = self._beta[:, mirror]
        join_fused(state.rows, row_level, cells, parent)
        join_fused(state.mirror, col_level, mirror, parent)
        roots = parent.reshape(n_rows, n_cols)
        return np.ascontiguousarray(roots.T) if self._problem.flipped else roots

    def _rules(self, lam: float, gamma: float) -> tuple[Rule, Rule]:
        entities, periods = self._problem.penalties
        rules = entities.rule(float(lam)), periods.rule(float(gamma))
        return rules[::-1] if self._problem.flipped else rules


@in_place
def _iterate(
    system: System, state: _State, room: Room, rules: tuple[Rule, Rule], until: tuple[float, int]
) -> tuple[int, bool]:
    rows, mirror, carried, col_sums, terms = state
    beta, pull, mirrored, mirrored_pull = rows.beta, rows.spread, mirror.beta, mirror.spread
    tol, maxiter = until
    n_rows, n_cols = system.y.shape
    n_terms, n_cells = len(beta), n_rows * n_cols
    n_pairs = n_cells * (n_rows + n_cols - 2) // 2
    for count in range(1, maxiter + 1):
        for p in range(n_terms):
            for t in range(n_cols):
                source, target = beta[p, t:], mirrored[p, t * n_rows :]
                for i in range(n_rows):
                    target[i] = source[np.uint64(i * n_cols)]
            for cell in range(n_cells):
                pull[p, cell] = mirrored_pull[p, cell] = 0.0
        primal = sweep(mirror, rules[1], terms) + sweep(rows, rules[0], terms)
        for p in range(n_terms):
            for t in range(n_cols):
                source, other, target = (
                    mirrored_pull[p, t * n_rows :],
                    mirrored[p, t * n_rows :],
                    pull[p, t:],
                )
                summed = 0.0
                for i in range(n_rows):
                    target[np.uint64(i * n_cols)] += source[i]
                    summed += other[i]
                col_sums[t] = summed
            for i in range(n_rows):
                at = i * n_cols
                own, duals, target = beta[p, at:], carried[p, at:], pull[p, at:]
                summed = 0.0
                for t in range(n_cols):
                    summed += own[t]
                for t in range(n_cols):
                    duals[t] += (n_rows + n_cols) * own[t] - summed - col_sums[t] - target[t]
                    target[t] -= duals[t]
        change = solve(system, pull, beta, room)
        bound = tol * tol * n_terms
        if primal <= bound * n_pairs and change < bound * n_cells:
            return count, True
    return maxiter, False
