"""The ADMM iteration of the paper's section 3, with ψ = φ = 1."""

from threading import Event

import numpy as np

from bigcore._util.compile import kernel
from bigcore._util.typing import Floats, Ints
from bigcore.fusion.grid import Grid
from bigcore.fusion.lanes import WIDTH
from bigcore.fusion.penalties import Penalty
from bigcore.fusion.sweep import Rule, dual_size, join_fused, sweep
from bigcore.fusion.system import System, factor, solve

_RIDGE = 0.001
# Compiled code cannot see Ctrl-C, so it returns after about this many numbers (some 50 ms).
_WORK_PER_CALL = 100_000_000


def chain_bytes(n_rows: int, n_cols: int, n_terms: int) -> int:
    """The memory that one `Chain` holds, nearly all of it duals."""
    pairs = n_rows * n_cols * (n_rows + n_cols - 2) // 2
    return 8 * n_terms * (pairs + WIDTH * (n_rows + n_cols) + 4 * n_rows * n_cols)


def _aligned_zeros(size: int) -> Floats:
    # A vector that straddles two cache lines costs twice as much to load or store.
    raw = np.zeros(size + WIDTH)
    skip = -raw.ctypes.data % (8 * WIDTH) // 8
    return raw[skip : skip + size]


class Problem:
    """What all chains on one panel share: the factored β step and the ridge start."""

    def __init__(self, grid: Grid, penalties: tuple[Penalty, Penalty]) -> None:
        self.grid = grid
        self.penalties = penalties
        # The β step is smallest with the longer side as rows.
        self.flipped = grid.y.shape[0] < grid.y.shape[1]
        work = grid.transposed() if self.flipped else grid
        self.system = factor(work, 1.0)
        self.start = np.zeros((len(grid.x), grid.y.size + WIDTH))
        solve(factor(work, _RIDGE), np.zeros_like(self.start), self.start)

    def unflatten(self, values: Floats) -> Floats:
        """(..., cells) in the solver's order to (..., N, T)."""
        shaped = values[..., : self.grid.y.size].reshape(*values.shape[:-1], *self.system.y.shape)
        return shaped.swapaxes(-1, -2) if self.flipped else shaped


class Chain:
    """The solver's state: β and the scaled duals, from the ridge start onwards."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        n_terms = len(problem.start)
        n_rows, n_cols = problem.system.y.shape
        self._beta = _aligned_zeros(problem.start.size).reshape(problem.start.shape)
        self._beta[:] = problem.start
        # Ω'u + Φ'v, which follows from the ρ alone, so that fused pairs need add nothing to it.
        self._carried = np.zeros_like(self._beta)
        self._row_dual = _aligned_zeros(dual_size(n_rows, n_cols, n_terms))
        self._col_dual = _aligned_zeros(dual_size(n_cols, n_rows, n_terms))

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
        state = (self._problem.system, self._beta, self._carried, self._row_dual, self._col_dual)
        rules = self._rules(lam, gamma)
        work = self._row_dual.size + self._col_dual.size + 4 * state[0].coupling.size
        done, converged = 0, False
        while done < maxiter and not converged and not (stop and stop.is_set()):
            batch = min(maxiter - done, 1 + _WORK_PER_CALL // work)
            count, converged = _iterate(*state, *rules, tol, batch)
            done += count
        return done, converged

    def components(self, lam: float, gamma: float) -> Ints:
        """(N, T): for each cell, one cell that stands for all those fused with it."""
        (row_level, *_), (col_level, *_) = self._rules(lam, gamma)
        n_rows, n_cols = self._problem.system.y.shape
        cells = np.arange(n_rows * n_cols)
        mirror = cells.reshape(n_rows, n_cols).T.ravel()
        mirrored = np.zeros_like(self._beta)
        mirrored[:, : len(cells)] = self._beta[:, mirror]
        parent = cells.copy()
        join_fused(self._beta, n_cols, row_level, self._row_dual, cells, parent)
        join_fused(mirrored, n_rows, col_level, self._col_dual, mirror, parent)
        roots = parent.reshape(n_rows, n_cols)
        return np.ascontiguousarray(roots.T) if self._problem.flipped else roots

    def _rules(self, lam: float, gamma: float) -> tuple[Rule, Rule]:
        entities, periods = self._problem.penalties
        rules = entities.rule(float(lam)), periods.rule(float(gamma))
        return rules[::-1] if self._problem.flipped else rules


@kernel
def _iterate(
    system: System,
    beta: Floats,
    carried: Floats,
    row_dual: Floats,
    col_dual: Floats,
    row_rule: Rule,
    col_rule: Rule,
    tol: float,
    maxiter: int,
) -> tuple[int, bool]:
    n_rows, n_cols = system.y.shape
    n_terms, stride = beta.shape
    n_cells = n_rows * n_cols
    work = np.zeros((3 * n_terms + 1) * stride + WIDTH)
    skip = np.intp(-work.ctypes.data % (8 * WIDTH)) // 8
    scratch = work[skip : skip + (3 * n_terms + 1) * stride].reshape(-1, stride)
    pull, mirrored = scratch[:n_terms], scratch[n_terms : 2 * n_terms]
    mirrored_pull, real = scratch[2 * n_terms : 3 * n_terms], scratch[3 * n_terms]
    for cell in range(n_cells):
        real[cell] = 1.0
    col_sums = np.zeros(n_cols)
    n_pairs = max(n_cells * (n_rows + n_cols - 2) // 2, 1)
    for count in range(1, maxiter + 1):
        for p in range(n_terms):
            for t in range(n_cols):
                source, target = beta[p, t:], mirrored[p, t * n_rows :]
                for i in range(n_rows):
                    target[i] = source[np.uint64(i * n_cols)]
            for cell in range(n_cells):
                pull[p, cell] = mirrored_pull[p, cell] = 0.0
        primal = sweep(mirrored, real, n_rows, col_rule, col_dual, mirrored_pull)
        primal += sweep(beta, real, n_cols, row_rule, row_dual, pull)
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
        change = solve(system, pull, beta)
        if max(primal / n_pairs, change / n_cells) < tol * tol * n_terms:
            return count, True
    return maxiter, False
