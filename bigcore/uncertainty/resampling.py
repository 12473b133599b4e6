"""Sign-flip resampling, run through joblib with one seed per draw."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from bigcore._util.checks import whole_number
from bigcore._util.notes import Note
from bigcore._util.parallel import check_jobs, parallel_map
from bigcore._util.typing import Floats, Ints
from bigcore.core.sample import Sample
from bigcore.estimate.least_squares import Estimate
from bigcore.search.options import SearchOptions
from bigcore.search.selection import Selection

Outcome = TypeVar("Outcome")

# Fewer independent signs than this give too few distinct panels for a 5% test.
_FEWEST_UNITS = 8


@dataclass(frozen=True)
class DrawPlan:
    n_draws: int
    seed: int
    n_jobs: int | None
    progress: bool | None


@dataclass(frozen=True)
class SignFlips:
    """Panels with ``y = mean ± resid``, one sign per unit. This is all that a worker is sent."""

    panel: Sample
    mean: Floats
    resid: Floats
    units: Ints

    def draw(self, seed: int, index: int) -> Sample:
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
        signs = 2.0 * rng.integers(0, 2, int(self.units.max()) + 1) - 1.0
        return replace(self.panel, y=self.mean + signs[self.units] * self.resid)


def draw_plan(n_draws: Any, seed: Any, n_jobs: Any, progress: Any) -> DrawPlan:
    """Check the arguments that the two bootstraps share."""
    n_draws, seed = whole_number("n_draws", n_draws, 2), whole_number("seed", seed, 0)
    return DrawPlan(n_draws, seed, check_jobs(n_jobs), progress)


def sign_flips(mean: Estimate, errors: Estimate) -> SignFlips:
    """Resample around one fit with the residuals of another, or of the same."""
    panel = mean.design.panel
    if errors.df_resid <= 0:
        raise ValueError("The fit leaves no residuals to resample. Use fewer blocks or terms.")
    # Residuals are smaller than errors by the coefficients fitted. Refits remove effects anew.
    inflation = np.sqrt((panel.nobs - errors.design.effects.rank) / errors.df_resid)
    return SignFlips(panel, panel.y - mean.resid, inflation * errors.resid, _units(panel))


def search(panel: Sample, options: SearchOptions) -> Selection:
    """A search that leaves the cores and the screen to the loop around it."""
    from bigcore.search.search import find_blocks

    return find_blocks(panel, options, n_jobs=1, progress=False)


def run_draws(
    task: Callable[[Sample], Outcome], flips: SignFlips, plan: DrawPlan, description: str
) -> list[Outcome]:
    """The task's outcome on each draw, in order, on whichever backend joblib is set to."""
    return parallel_map(
        partial(_one_draw, task, flips, plan.seed),
        range(plan.n_draws),
        n_jobs=plan.n_jobs,
        progress=plan.progress,
        description=description,
    )


def convergence_notes(converged: list[bool]) -> list[Note]:
    if all(converged):
        return []
    text = (
        f"The solver did not converge in {converged.count(False)} of {len(converged)} draws. "
        "Fit again with a larger maxiter."
    )
    return [Note(text, "ConvergenceWarning")]


def _one_draw(
    task: Callable[[Sample], Outcome], flips: SignFlips, seed: int, index: int
) -> Outcome:
    return task(flips.draw(seed, index))


def _units(panel: Sample) -> Ints:
    """Whole entities or, when those are too few, runs of an entity's adjacent periods."""
    if panel.n_entities >= _FEWEST_UNITS:
        return panel.entity
    runs = panel.time // int(np.ceil(np.sqrt(panel.n_periods)))
    units = np.unique(panel.entity * panel.n_periods + runs, return_inverse=True)[1]
    if units.max() + 1 < _FEWEST_UNITS:
        raise ValueError(
            f"A panel of {panel.n_entities} x {panel.n_periods} is too small to resample. That "
            f"takes {_FEWEST_UNITS} entities, or as many separate runs of periods."
        )
    return units
