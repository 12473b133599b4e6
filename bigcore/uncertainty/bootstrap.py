"""Repeat the whole fit on resampled panels, matching each draw's blocks to the estimate's."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bigcore._util.notes import Note
from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.partition import overlap
from bigcore.core.sample import Sample
from bigcore.data.panel import Panel
from bigcore.estimate.least_squares import Estimate
from bigcore.inference.covariance import groups_per_block
from bigcore.inference.distributions import check_alpha, two_sided_critical
from bigcore.inference.notes import listing
from bigcore.inference.record import Search
from bigcore.search.options import SearchOptions
from bigcore.uncertainty import resampling

# Below this many resampled units in a block, its draws say next to nothing of its variance.
_FEWEST_PER_BLOCK = 3


@dataclass(frozen=True, repr=False, eq=False)
class BootstrapResults:
    """What repeating the search on resampled panels shows.

    Attributes
    ----------
    params : Series
        The original estimates.
    draws : DataFrame
        The coefficients in each draw. Each original block takes those of the draw's block that
        holds most of its cells.
    n_blocks : Series
        The number of blocks in each draw.
    stability : DataFrame
        Entity x period: the share of draws in which the cell stays in its block, with blocks
        matched one to one. NaN where there is no observation.
    converged : bool
        Whether the solver converged in every draw.
    """

    params: pd.Series
    draws: pd.DataFrame
    n_blocks: pd.Series
    stability: pd.DataFrame
    converged: bool
    _plain_bse: Floats
    _plain_df: int | None
    _units: Floats  # How many independent signs lie behind each coefficient; NaN if too few.

    @property
    def n_draws(self) -> int:
        """The number of bootstrap panels that were fitted."""
        return len(self.draws)

    @property
    def bse(self) -> pd.Series:
        """The root mean square distance of the draws from the estimates."""
        return np.sqrt(((self.draws - self.params) ** 2).mean()).where(~np.isnan(self._units))

    @property
    def n_blocks_distribution(self) -> pd.Series:
        """The share of draws with each number of blocks."""
        return self.n_blocks.value_counts(normalize=True).sort_index().rename("share")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Symmetric intervals, never narrower than those that take the partition as known.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            Lower limits in column 0 and upper limits in column 1.

        Notes
        -----
        The half-width is the ``1 - alpha`` quantile of the draws' distance from the estimate.
        It is widened as a t interval would be for the number of entities in the block.
        """
        distance = (self.draws - self.params).abs()
        margin = distance.quantile(1 - check_alpha(alpha), interpolation="higher")
        units = self._units
        margin *= np.sqrt(units / (units - 1)) * two_sided_critical(alpha, units - 1)
        margin /= two_sided_critical(alpha, None)
        margin = np.maximum(margin, two_sided_critical(alpha, self._plain_df) * self._plain_bse)
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The estimates with their bootstrap standard errors and intervals."""
        limits = self.conf_int(alpha).set_axis(["conf_low", "conf_high"], axis=1)
        return pd.DataFrame({"estimate": self.params, "std_error": self.bse}).join(limits)

    def summary(self, alpha: float = 0.05) -> str:
        """The intervals, the block counts and the average stability as text."""
        counts = [f"{n} ({share:.0%})" for n, share in self.n_blocks_distribution.items()]
        lines = [
            f"Bootstrap of the whole fit: {self.n_draws:,} draws, {100 * (1 - alpha):g}% intervals",
            self.summary_frame(alpha).to_string(float_format="{:.4g}".format),
            f"Blocks found: {listing(counts)}",
            f"Mean stability of cells: {np.nanmean(self.stability.to_numpy()):.3f}",
        ]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.summary()


@dataclass(frozen=True)
class _Refit:
    params: Floats
    stays: NDArray[np.uint8]  # One bit per row, so that many draws of a large panel fit in memory.
    n_blocks: int
    converged: bool


def run_bootstrap(
    panel: Panel,
    fitted: Search,
    estimate: Estimate,
    plain_bse: pd.Series,
    plain_df: int | None,
    plan: resampling.DrawPlan,
) -> tuple[BootstrapResults, list[Note]]:
    design, arrays = estimate.design, panel.arrays
    flips = resampling.sign_flips(estimate, estimate)
    task = partial(_refit, fitted.options, fitted.penalized, design.labels)
    refits = [refit for refit in resampling.run_draws(task, flips, plan, "Bootstrap") if refit]
    notes = resampling.convergence_notes([refit.converged for refit in refits])
    if len(refits) < plan.n_draws:
        text = (
            f"{plan.n_draws - len(refits)} of {plan.n_draws} draws had no partition into "
            f"{fitted.options.n_blocks} blocks. Fit without n_blocks to use every draw."
        )
        if len(refits) < 2:
            raise ValueError(text)
        notes.append(Note(text, "BigcoreWarning"))

    per_block = groups_per_block(design, flips.units, ~design.effects.singletons).astype(float)
    thin = np.flatnonzero(per_block < _FEWEST_PER_BLOCK)
    if len(thin):
        per_block[thin] = np.nan
        text = (
            f"No bootstrap intervals for block {listing((thin + 1).tolist())}: resampling "
            f"entities needs at least {_FEWEST_PER_BLOCK} of them in a block."
        )
        notes.append(Note(text, "FewClustersWarning"))
    common = np.full(arrays.z.shape[1], flips.units.max() + 1.0)

    stability = np.full((arrays.n_entities, arrays.n_periods), np.nan)
    stays = sum(np.unpackbits(refit.stays, count=arrays.nobs).astype(np.intp) for refit in refits)
    stability[arrays.entity, arrays.time] = stays / len(refits)
    index = pd.RangeIndex(len(refits), name="draw")
    result = BootstrapResults(
        params=pd.Series(estimate.params, index=plain_bse.index),
        draws=pd.DataFrame([refit.params for refit in refits], index, plain_bse.index),
        n_blocks=pd.Series([refit.n_blocks for refit in refits], index, name="n_blocks"),
        stability=pd.DataFrame(stability, panel.entities.copy(), panel.periods.copy()),
        converged=all(refit.converged for refit in refits),
        _plain_bse=plain_bse.to_numpy(),
        _plain_df=plain_df,
        _units=np.concatenate([np.repeat(per_block, arrays.x.shape[1]), common]),
    )
    return result, notes


def match_blocks(original: Ints, drawn: Ints) -> tuple[Ints, Bools]:
    """The drawn block that holds most of each original one, and the rows that stay in theirs.

    Coefficients are matched many to one, so that a draw in which a block vanishes still widens
    its interval. Membership is matched one to one, so that its cells then count as moved.
    """
    from scipy.optimize import linear_sum_assignment

    shared = overlap(original, drawn)
    partner = np.full(len(shared), -1)
    ours, theirs = linear_sum_assignment(shared, maximize=True)
    partner[ours] = theirs
    return shared.argmax(axis=1), partner[original] == drawn


def _refit(options: SearchOptions, penalized: bool, original: Ints, panel: Sample) -> _Refit | None:
    try:
        found = resampling.search(panel, options)
    except ValueError:
        if options.n_blocks is None:
            raise
        return None
    estimate = Search(options, found, penalized).estimate(panel)
    design, params = estimate.design, estimate.params
    nearest, stays = match_blocks(original, design.labels)
    by_block = design.by_block(params)[nearest]
    params = np.concatenate([by_block.ravel(), params[design.n_varying :]])
    return _Refit(params, np.packbits(stays), design.n_blocks, bool(found.converged))
