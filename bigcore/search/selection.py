"""What a search for blocks returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bigcore._util.notes import Note
from bigcore._util.typing import Floats, Ints
from bigcore.fusion.grid import Grid
from bigcore.search.evidence import Evidence
from bigcore.search.standardize import Standardized

if TYPE_CHECKING:  # it brings numba, which opening a saved result must not need
    from bigcore.search.penalized import PathPoint


@dataclass(frozen=True, eq=False)
class Fusion:
    """The penalized fit at the point of the path with the lowest modified BIC."""

    labels: Ints  # (n,), coded from 0 by falling size
    coef: Floats  # (blocks, P), in the user's units
    common: Floats  # (Q,)
    lambda_: float
    gamma_: float
    modified_bic: float
    # Columns of equal length: lambda, gamma, n_blocks, criterion, iterations, converged.
    path: dict[str, NDArray[Any]]
    converged: bool


@dataclass(frozen=True, eq=False)
class Selection:
    """The chosen partition, and the reasons for it."""

    labels: Ints  # (n,), coded from 0 by falling size
    # How far the partition beats one block on the search's own criterion; larger is stronger.
    statistic: float
    notes: tuple[Note, ...]
    # None if the search did not run the path. `search.fusion_fit` then runs it on request.
    fusion: Fusion | None = None
    evidence: Evidence | None = None  # None if no accounts were compared

    @property
    def converged(self) -> bool:
        return self.fusion is None or bool(self.fusion.converged)


def lowest(points: "list[PathPoint]") -> "list[PathPoint]":
    """The points that share the lowest criterion, up to the solver's precision."""
    least = min(point.criterion for point in points)
    return [point for point in points if point.criterion <= least + 1e-7]


def select(
    standard: Standardized,
    grid: Grid,
    labels: Ints,
    best: "PathPoint",
    points: "list[PathPoint]",
    evidence: float,
    notes: list[Note],
) -> Selection:
    """Bring (N, T) labels and a path back to the rows and the units of the panel."""
    cells = standard.panel.entity, standard.panel.time
    post, _ = _by_falling_size(grid, labels)
    ranks, order = _by_falling_size(grid, best.labels)
    coef, common = standard.to_user(best.coef[order], best.common)
    stalled = sum(not point.converged for point in points)
    if stalled:
        text = (
            f"The solver reached maxiter at {stalled} of {len(points)} grid points, "
            f"{'but not at' if best.converged else 'including'} the selected one."
        )
        # A few stalled points away from the minimum seldom matter; many can hide it.
        serious = not best.converged or 4 * stalled > len(points)
        advice = Note(f"{text} Raise maxiter= or tol=.", "ConvergenceWarning")
        notes = [*notes, advice if serious else Note(text)]
    fields = {"lambda": "lam", "gamma": "gamma"}
    names = ("lambda", "gamma", "n_blocks", "criterion", "iterations", "converged")
    fusion = Fusion(
        labels=ranks[best.labels[cells]],
        coef=coef,
        common=common,
        lambda_=best.lam,
        gamma_=best.gamma,
        modified_bic=best.criterion,
        path={n: np.array([getattr(p, fields.get(n, n)) for p in points]) for n in names},
        converged=best.converged,
    )
    return Selection(post[labels[cells]], float(evidence), tuple(notes), fusion)


def _by_falling_size(grid: Grid, labels: Ints) -> tuple[Ints, Ints]:
    """Each block's rank, and the blocks in rank order."""
    flat = labels.ravel()
    sizes = np.bincount(flat, grid.observed.ravel())
    # The data break ties, so that renaming the entities does not renumber the blocks.
    spread = np.bincount(flat, grid.y.ravel() ** 2) / grid.nobs
    level = np.bincount(flat, grid.y.ravel()) / grid.nobs
    order = np.lexsort((level, spread.round(9), -sizes))
    return np.argsort(order), order
