"""What a fusion path returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bigcore._util.notes import Note
from bigcore._util.typing import Floats, Ints
from bigcore.core.partition import size_ranks
from bigcore.fusion.standardize import Standardized

if TYPE_CHECKING:  # it brings numba, which opening a saved result must not need
    from bigcore.fusion.penalized import PathPoint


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


def lowest(points: "list[PathPoint]") -> "list[PathPoint]":
    """The points that share the lowest criterion, up to the solver's precision."""
    least = min(point.criterion for point in points)
    return [point for point in points if point.criterion <= least + 1e-7]


def fusion_at(standard: Standardized, best: "PathPoint", points: "list[PathPoint]") -> Fusion:
    """A path and its chosen point, in the user's units."""
    ranks = size_ranks(best.labels, standard.panel.y)
    coef, common = standard.to_user(best.coef[np.argsort(ranks)], best.common)
    fields = {"lambda": "lam"}
    names = ("lambda", "gamma", "n_blocks", "criterion", "iterations", "converged")
    return Fusion(
        labels=ranks[best.labels],
        coef=coef,
        common=common,
        lambda_=best.lam,
        gamma_=best.gamma,
        modified_bic=best.criterion,
        path={n: np.array([getattr(p, fields.get(n, n)) for p in points]) for n in names},
        converged=bool(best.converged),
    )


def stall_notes(points: "list[PathPoint]", converged: bool | None) -> list[Note]:
    """``converged`` speaks of the selected point, if there is one."""
    stalled = sum(not point.converged for point in points)
    if not stalled:
        return []
    text = f"The solver reached maxiter at {stalled} of {len(points)} grid points"
    if converged is not None:
        text += f", {'but not at' if converged else 'including'} the selected one"
    # A few stalled points away from the minimum seldom matter; many can hide it.
    if converged is False or 4 * stalled > len(points):
        return [Note(f"{text}. Raise maxiter= or tol=.", "ConvergenceWarning")]
    return [Note(f"{text}.")]
