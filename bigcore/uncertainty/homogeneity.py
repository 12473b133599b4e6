"""A test of "one block" that repeats the search under the null hypothesis."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bigcore._util.notes import Note
from bigcore._util.typing import Floats
from bigcore.core.sample import Sample
from bigcore.estimate.design import BlockDesign
from bigcore.estimate.least_squares import least_squares
from bigcore.inference.record import Search
from bigcore.search.options import SearchOptions
from bigcore.uncertainty import resampling


@dataclass(frozen=True, repr=False, eq=False)
class HomogeneityTestResults:
    """A bootstrap test that all cells share one coefficient vector.

    Attributes
    ----------
    statistic : float
        How far the best partition beats one block on the search's criterion.
    pvalue : float
        The share of panels, the observed one among them, with a statistic at least as large.
    null_statistics : ndarray
        The statistic in each draw.
    converged : bool
        Whether the solver converged in every draw.
    """

    statistic: float
    pvalue: float
    null_statistics: Floats
    converged: bool

    @property
    def n_draws(self) -> int:
        """The number of bootstrap panels."""
        return len(self.null_statistics)

    def summary(self) -> str:
        """The null hypothesis, the statistic and its distribution as text."""
        return (
            "Homogeneity test\nH0: one block\n"
            f"statistic = {self.statistic:.4g}, p-value = {self.pvalue:.4g} "
            f"({self.n_draws:,} bootstrap draws, each repeating the search)"
        )

    def __repr__(self) -> str:
        return self.summary()


def run_homogeneity_test(
    panel: Sample, fitted: Search | None, plan: resampling.DrawPlan
) -> tuple[HomogeneityTestResults, list[Note]]:
    options = replace(fitted.options, n_blocks=None) if fitted else SearchOptions()
    # A result from 0.1.0 has no statistic on today's score.
    known = {fitted.options: fitted.selection} if fitted else {}
    known = {key: found for key, found in known.items() if not np.isnan(found.statistic)}
    observed = known[options] = known.get(options) or resampling.search(panel, options)
    # Pooled residuals would carry any real blocks into every draw, at the cost of power. Those of
    # an overfitted partition are too clean, at the cost of size. The default search rarely splits
    # a homogeneous panel, so its residuals serve under both hypotheses.
    cautious = SearchOptions(structure=options.structure, seed=options.seed)
    labels = (known.get(cautious) or resampling.search(panel, cautious)).labels
    pooled = least_squares(BlockDesign(panel, np.zeros(panel.nobs, dtype=np.intp)))
    flips = resampling.sign_flips(pooled, least_squares(BlockDesign(panel, labels)))

    outcomes = resampling.run_draws(partial(_evidence, options), flips, plan, "Homogeneity test")
    null = np.array([evidence for evidence, _ in outcomes])
    converged = [flag for _, flag in outcomes]
    # Draws that repeat the observed panel, or mirror it, tie with it but for rounding.
    smaller = (null < observed.statistic) & ~np.isclose(null, observed.statistic, rtol=1e-9, atol=0)
    pvalue = (1 + int((~smaller).sum())) / (1 + len(null))
    result = HomogeneityTestResults(float(observed.statistic), pvalue, null, all(converged))
    return result, resampling.convergence_notes(converged)


def _evidence(options: SearchOptions, panel: Sample) -> tuple[float, bool]:
    found = resampling.search(panel, options)
    return float(found.statistic), bool(found.converged)
