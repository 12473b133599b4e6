"""A test of "no distinct blocks" that repeats the search on panels from the verdict's rival."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bigcore._util.notes import Note
from bigcore._util.typing import Floats
from bigcore.core.options import SearchOptions
from bigcore.core.sample import Sample
from bigcore.inference.record import Search
from bigcore.uncertainty import resampling


@dataclass(frozen=True, repr=False, eq=False)
class HomogeneityTestResults:
    """A bootstrap test of one block, about which entities and periods may differ by degrees.

    Attributes
    ----------
    statistic : float
        The verdict's margin: by how many nats the best blocks beat the best account without.
        Under ``method="paper"``, it is their lead on the paper's criterion.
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
            "Homogeneity test\nH0: one block, with any differences being of degree\n"
            f"statistic = {self.statistic:.4g}, p-value = {self.pvalue:.4g} "
            f"({self.n_draws:,} bootstrap draws, each repeating the search)"
        )

    def __repr__(self) -> str:
        return self.summary()


def run_homogeneity_test(
    panel: Sample, fitted: Search | None, plan: resampling.DrawPlan
) -> tuple[HomogeneityTestResults, list[Note]]:
    options = fitted.options if fitted else SearchOptions()
    options = replace(options, n_blocks=None, criterion="evidence")
    # A result from 0.1.0 has no statistic on today's score.
    if fitted and fitted.options == options and not np.isnan(fitted.selection.statistic):
        observed = fitted.selection
    else:
        observed = resampling.search(panel, options)
    draws = resampling.without_blocks(panel, options)
    outcomes = resampling.run_draws(partial(_evidence, options), draws, plan, "Homogeneity test")
    null = np.array([evidence for evidence, _ in outcomes])
    converged = [flag for _, flag in outcomes]
    # A tie, as when no panel has room for two blocks, counts against rejecting.
    smaller = (null < observed.statistic) & ~np.isclose(null, observed.statistic, rtol=1e-9, atol=0)
    pvalue = (1 + int((~smaller).sum())) / (1 + len(null))
    result = HomogeneityTestResults(float(observed.statistic), pvalue, null, all(converged))
    return result, resampling.convergence_notes(converged)


def _evidence(options: SearchOptions, panel: Sample) -> tuple[float, bool]:
    found = resampling.search(panel, options)
    return float(found.statistic), bool(found.converged)
