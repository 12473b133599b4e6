"""The ADMM iteration of the paper's section 3, with ψ = φ = 1."""

from threading import Event
from typing import NamedTuple

import numpy as np

from bigcore._util.compile import in_place
from bigcore._util.typing import Floats, Ints
from bigcore.fusion.grid import Grid
from bigcore.fusion.penalties import Penalty
from bigcore.fusion.sweep import TILE, Rule, dual_size, join_fused, sweep
from bigcore.fusion.system import Room, System, factor, room_for, solve

_RIDGE = 0.001
# Compiled code cannot see Ctrl-C, so it returns after about this many numbers (some 50 ms).
_WORK_PER_CALL = 100_000_000


def chain_bytes(n_rows: int, n_cols: int, n_terms: int) -> int:
    """The memory that one `Chain` holds, nearly all of it duals."""
    pairs = n_rows * n_cols * (n_rows + n_cols - 2) // 2
    return 8 * n_terms * (pairs + 6 * n_rows * n_cols)


class _State(NamedTuple):
    """A chain's arrays. Those of cells are (P, cells), by rows or, if mirrored, by columns."""

    beta: Floats
    # Ω'u + Φ'v, which follows from the ρ alone, so that fused pairs need add nothing to it.
    carried: Floats
    row_dual: Floats
    col_dual: Floats
    # The rest is room to work in.
    pull: Floats
    mirrored: Floats
    mirrored_pull: Floats
    col_sums: Floats
    tile: Floats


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
        self._state = _State(
            beta=problem.start.copy(),
            carried=np.zeros_like(problem.start),
            row_dual=np.zeros(dual_size(n_rows, n_cols, n_terms)),
            col_dual=np.zeros(dual_size(n_cols, n_rows, n_terms)),
            pull=np.zeros_like(problem.start),
            mirrored=np.zeros_like(problem.start),
            mirrored_pull=np.zeros_like(problem.start),
            col_sums=np.zeros(n_cols),
            tile=np.zeros((n_terms + 2, TILE)),
        )

    @property
    def beta(self) -> Floats:
        """(P, N, T)."""
        return self._problem.unflatten(self._state.beta)

    def run(
        self, lam: float, gamma: float, tol: float, maxiter: int, stop: Event | None = None
    ) -> tuple[int, bool]:
        """Iterate until the RMS primal residual and change in β are below ``tol``.

        Returns the number of iterations and whether they converged.
        """
        system, state, rules = self._problem.system, self._state, self._rules(lam, gamma)
        work = state.row_dual.size + state.col_dual.size + 4 * system.coupling.size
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
        mirrored = state.beta.take(mirror, axis=1)
        join_fused(state.beta, n_cols, row_level, state.row_dual, (cells, parent))
        join_fused(mirrored, n_rows, col_level, state.col_dual, (mirror, parent))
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
    beta, carried, row_dual, col_dual, pull, mirrored, mirrored_pull, col_sums, tile = state
    tol, maxiter = until
    n_rows, n_cols = system.y.shape
    n_terms, n_cells = beta.shape
    n_pairs = n_cells * (n_rows + n_cols - 2) // 2
    for count in range(1, maxiter + 1):
        for p in range(n_terms):
            for t in range(n_cols):
                source, target = beta[p, t:], mirrored[p, t * n_rows :]
                for i in range(n_rows):
                    target[i] = source[np.uint64(i * n_cols)]
            for cell in range(n_cells):
                pull[p, cell] = mirrored_pull[p, cell] = 0.0
        primal = sweep(mirrored, n_rows, rules[1], col_dual, (mirrored_pull, tile))
        primal += sweep(beta, n_cols, rules[0], row_dual, (pull, tile))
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
