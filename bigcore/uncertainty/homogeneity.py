"""A test of one block that repeats the search on panels drawn from the model without blocks."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bigcore._util.notes import Note
from bigcore._util.typing import Floats
from bigcore.core.options import SearchOptions
from bigcore.core.sample import Sample
from bigcore.inference.record import Search
from bigcore.search.tree import LEVEL
from bigcore.uncertainty import resampling


@dataclass(frozen=True, repr=False, eq=False)
class HomogeneityTestResults:
    """A bootstrap test of one block, about which entities and periods may differ by degrees.

    Attributes
    ----------
    statistic : float
        Minus the log p-value of the first split: of the clearest, if several were tested.
        Under ``method="paper"``, it is the blocks' lead on the paper's criterion.
    pvalue : float
        The share of panels, the observed one among them, with a statistic at least as large.
    null_statistics : ndarray
        The statistic in each draw.
    converged : bool
        Whether the solver converged in every draw.
    notes : tuple of str
        What the model of the draws leaves out, and why the test and the verdict differ, if they do.
    """

    statistic: float
    pvalue: float
    null_statistics: Floats
    converged: bool
    notes: tuple[str, ...] = ()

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
        ) + "".join(f"\n{resampling.note_text(note)}" for note in self.notes)

    def __repr__(self) -> str:
        return self.summary()


def run_homogeneity_test(
    panel: Sample, fitted: Search | None, plan: resampling.DrawPlan
) -> tuple[HomogeneityTestResults, list[Note]]:
    options = fitted.options if fitted else SearchOptions()
    options = replace(options, n_blocks=None, criterion="evidence")
    # A result that an earlier release saved has no statistic on this scale.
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
    statistic, evidence = float(observed.statistic), fitted.selection.evidence if fitted else None
    notes = draws.notes
    if evidence and (pvalue <= LEVEL) != (evidence.verdict == "distinct"):
        notes += (_disagreement(evidence.verdict, statistic, len(null)),)
    result = HomogeneityTestResults(statistic, pvalue, null, all(converged), notes)
    return result, resampling.convergence_notes(converged)


def _disagreement(verdict: str, statistic: float, n_draws: int) -> str:
    """Why the test at the verdict's level points the other way."""
    passes = statistic > -math.log(LEVEL)
    if verdict != "distinct" and passes:
        why = "one split passes its own test, but the blocks reported rest on others that do not"
    elif verdict != "distinct":
        why = (
            "this test's null has a normal spread of entities, while the verdict's test of a gap "
            "also allows flat and skewed spreads"
        )
    elif (n_draws + 1) * LEVEL < 1:
        why = f"{n_draws} draws are too few to reject at {LEVEL:.0%}"
    elif passes:
        why = (
            "this test's null has a normal spread of entities and persistent errors that are "
            "fitted without the blocks, so its panels can mimic them"
        )
    else:
        why = "this test sees only the first split, which is distinct only given the later ones"
    does = "does not reject" if verdict == "distinct" else "rejects"
    return f'The test {does} at {LEVEL:.0%} though the verdict is "{verdict}": {why}.'


def _evidence(options: SearchOptions, panel: Sample) -> tuple[float, bool]:
    found = resampling.search(panel, options)
    return float(found.statistic), bool(found.converged)
