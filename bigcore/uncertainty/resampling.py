"""Sources of resampled panels, and the loop that runs them with one seed per draw."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np

from bigcore._util.checks import whole_number
from bigcore._util.notes import Note
from bigcore._util.parallel import check_jobs, parallel_map
from bigcore._util.runtime import single_blas_thread
from bigcore._util.typing import Floats, Ints
from bigcore.core.effects import Effects
from bigcore.core.options import SearchOptions
from bigcore.core.sample import Sample
from bigcore.estimate.design import BlockDesign
from bigcore.estimate.least_squares import Estimate, least_squares
from bigcore.search.selection import Selection

if TYPE_CHECKING:  # it brings numba, which opening a saved result must not need
    from bigcore.latent.likelihood import MixedFit

Outcome = TypeVar("Outcome")

# Fewer independent signs than this give too few distinct panels for a 5% test.
_FEWEST_UNITS = 8


@dataclass(frozen=True)
class DrawPlan:
    n_draws: int
    seed: int
    n_jobs: int | None
    progress: bool | None


class Draws(Protocol):
    """A source of panels. It is all that a worker is sent."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know of how they are drawn."""

    def draw(self, rng: np.random.Generator) -> Sample: ...


@dataclass(frozen=True)
class SignFlips:
    """Panels ``centre ± errors``, with one sign per unit.

    An endogenous term's first-stage residual flips with the response's, which keeps the two
    correlated (Davidson and MacKinnon, 2010).
    """

    centre: Sample
    resid: Floats
    units: Ints
    first_resid: Floats | None = None  # (n, endogenous terms)
    notes: tuple[str, ...] = ()

    def draw(self, rng: np.random.Generator) -> Sample:
        signs = (2.0 * rng.integers(0, 2, int(self.units.max()) + 1) - 1.0)[self.units]
        panel = replace(self.centre, y=self.centre.y + signs * self.resid)
        if self.first_resid is None:
            return panel
        return _shifted(panel, signs[:, None] * self.first_resid)


def draw_plan(n_draws: Any, seed: Any, n_jobs: Any, progress: Any) -> DrawPlan:
    """Check the arguments that the two bootstraps share."""
    n_draws, seed = whole_number("n_draws", n_draws, 2), whole_number("seed", seed, 0)
    return DrawPlan(n_draws, seed, check_jobs(n_jobs), progress)


def without_blocks(panel: Sample, options: SearchOptions) -> Draws:
    """Panels with one block, and the mixed model that then fits best."""
    from bigcore.latent import draw

    pooled = least_squares(BlockDesign(panel, np.zeros(panel.nobs, dtype=np.intp)))
    _check_residuals(pooled)
    fit = _mixed_fit(panel, options, pooled.design.labels)
    return sign_flips(pooled) if fit is None else draw.around(pooled, fit)


def like_the_fit(estimate: Estimate, options: SearchOptions, real: bool) -> Draws:
    """Panels with the fit's blocks if they are ``real``, and else with the same entities."""
    from bigcore.latent import draw

    _check_residuals(estimate)
    panel = estimate.design.panel
    fit = _mixed_fit(panel, options, estimate.design.labels * real)
    if fit is None:
        return sign_flips(estimate)
    return draw.around(estimate, fit) if real else draw.alike(panel, fit)


def sign_flips(estimate: Estimate) -> SignFlips:
    """Resample a fit's own residuals, where the mixed model does not serve."""
    _check_residuals(estimate)
    design, panel = estimate.design, estimate.design.panel
    centre, units = replace(panel, y=panel.y - estimate.resid), _units(panel)
    resid, first = _inflated(estimate), design.first_stage
    if first is None or panel.instruments is None:
        return SignFlips(centre, resid, units)
    columns = np.hstack([panel.x, panel.z])[:, panel.instruments.endogenous].T
    stages = [Estimate(first, *first.solve(column)) for column in columns]
    fitted = _shifted(panel, -np.column_stack([stage.resid for stage in stages]))
    first_resid = np.column_stack([_inflated(stage) for stage in stages])

    def response(terms: Sample) -> Floats:
        return design.apply(estimate.coef, terms.x, terms.z, design.labels)

    # The response moves with the endogenous terms, by its coefficients on them.
    centre = replace(fitted, y=centre.y + response(fitted) - response(panel))
    resid += response(_shifted(panel, first_resid)) - response(panel)
    return SignFlips(centre, resid, units, first_resid)


def search(panel: Sample, options: SearchOptions) -> Selection:
    """A search that leaves the cores and the screen to the loop around it."""
    from bigcore.search.search import find_blocks

    return find_blocks(panel, options, n_jobs=1, progress=False)


def run_draws(
    task: Callable[[Sample], Outcome], draws: Draws, plan: DrawPlan, description: str
) -> list[Outcome]:
    """The task's outcome on each draw, in order, on whichever backend joblib is set to."""
    return parallel_map(
        partial(_one_draw, task, draws, plan.seed),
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


def note_text(note: str) -> str:
    return textwrap.fill(f"Note: {note}", 100)


def _one_draw(task: Callable[[Sample], Outcome], draws: Draws, seed: int, index: int) -> Outcome:
    return task(draws.draw(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))))


def _check_residuals(estimate: Estimate) -> None:
    if estimate.df_resid <= 0:
        raise ValueError("The fit leaves no residuals to resample. Use fewer blocks or terms.")


def _mixed_fit(panel: Sample, options: SearchOptions, labels: Ints) -> "MixedFit | None":
    """None if one block fits exactly."""
    from bigcore.latent.learn import fit_law
    from bigcore.latent.rows import prepare

    with single_blas_thread():
        rows = prepare(panel, options.block_levels is not False)
        return fit_law(rows, labels[rows.order], by_block=True) if rows.scale else None


def _inflated(fit: Estimate) -> Floats:
    """Residuals, scaled up for the parameters fitted.

    An entity's own effects cost nothing: a flip leaves its residuals free of them.
    """
    design, panel = fit.design, fit.design.panel
    own = design.effects
    if panel.absorbed.time or panel.absorbed.groups:
        absorbed = replace(panel.absorbed, time=False, groups=(), group_names=())
        own = Effects(replace(panel, absorbed=absorbed), own.factors)
    return np.asarray(np.sqrt((panel.nobs - own.rank) / max(fit.df_resid, 1)) * fit.resid)


def _shifted(panel: Sample, shifts: Floats) -> Sample:
    """The panel with each endogenous term moved by its column of ``shifts``."""
    assert panel.instruments is not None
    terms = np.hstack([panel.x, panel.z])
    terms[:, panel.instruments.endogenous] += shifts
    x, z = (np.ascontiguousarray(part) for part in np.hsplit(terms, [panel.x.shape[1]]))
    return replace(panel, x=x, z=z)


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
