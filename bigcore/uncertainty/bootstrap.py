"""Repeat the whole fit on resampled panels, matching each draw's blocks to the estimate's."""

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bigcore._util.console import printable
from bigcore._util.notes import Note
from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.options import SearchOptions
from bigcore.core.partition import overlap
from bigcore.core.sample import Sample
from bigcore.estimate.least_squares import Estimate
from bigcore.exceptions import PanelDataError
from bigcore.inference.covariance import groups_per_block
from bigcore.inference.distributions import check_alpha, two_sided_critical
from bigcore.inference.fit import Fit
from bigcore.inference.frames import by_name, level_table
from bigcore.inference.notes import listing
from bigcore.inference.record import Search
from bigcore.search.selection import Selection
from bigcore.uncertainty import resampling

# Below this many resampled units in a block, its draws say next to nothing of its variance.
_FEWEST_PER_BLOCK = 3
# What the panels are drawn from.
_FLIPS = "the fitted blocks, with residuals whose signs are flipped"
_BLOCKS = "the fitted blocks, random effects and error model"
_NO_BLOCKS = "the model without blocks, since the blocks are not shown to be distinct"


@dataclass(frozen=True, eq=False)
class _Spread:
    """Some estimates, their draws, and what sets a floor under their intervals."""

    estimate: pd.Series
    draws: pd.DataFrame
    plain_bse: Floats
    plain_df: int | None
    # How many independent signs lie behind each estimate: NaN if too few, inf for a law's draws.
    units: Floats

    def table(self, alpha: float) -> pd.DataFrame:
        distance, units = (self.draws - self.estimate).abs(), self.units
        std_error = np.sqrt((distance**2).mean()).where(~np.isnan(units))
        margin = distance.quantile(1 - check_alpha(alpha), interpolation="higher")
        margin *= two_sided_critical(alpha, np.minimum(units - 1, 1e9)) / np.sqrt(1 - 1 / units)
        margin /= two_sided_critical(alpha, None)
        margin = np.maximum(margin, two_sided_critical(alpha, self.plain_df) * self.plain_bse)
        limits = {"conf_low": self.estimate - margin, "conf_high": self.estimate + margin}
        return pd.DataFrame({"estimate": self.estimate, "std_error": std_error, **limits})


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
    notes : tuple of str
        Remarks on the draws, as the summary prints them.
    """

    params: pd.Series
    draws: pd.DataFrame
    n_blocks: pd.Series
    stability: pd.DataFrame
    converged: bool
    _plain_bse: Floats
    _plain_df: int | None
    _units: Floats
    _levels: _Spread | None = None
    _source: str = _FLIPS
    notes: tuple[str, ...] = ()
    _res: object = None  # the result that was resampled, for `compare`

    @property
    def n_draws(self) -> int:
        """The number of bootstrap panels that were fitted."""
        return len(self.draws)

    @property
    def bse(self) -> pd.Series:
        """The root mean square distance of the draws from the estimates."""
        return self.summary_frame()["std_error"].rename(None)

    @property
    def block_levels(self) -> pd.DataFrame:
        """`summary_frame` for the fit's ``block_levels``, with 95% intervals."""
        return self._level_table(0.05)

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
        Where signs are flipped, it is widened as a t interval would be for the number of entities
        in the block.
        """
        return self.summary_frame(alpha)[["conf_low", "conf_high"]].set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The estimates with their bootstrap standard errors and intervals."""
        spread = _Spread(self.params, self.draws, self._plain_bse, self._plain_df, self._units)
        return spread.table(alpha)

    def summary(self, alpha: float = 0.05) -> str:
        """The intervals, the block counts and the average stability as text."""
        counts = [f"{n} ({share:.0%})" for n, share in self.n_blocks_distribution.items()]
        levels = self._level_table(alpha).rename(index="level of block {}".format)
        parts = [part for part in (self.summary_frame(alpha), levels) if len(part)]
        table = pd.concat(parts) if parts else levels
        lines = [
            f"Bootstrap of the whole fit: {self.n_draws:,} draws, {100 * (1 - alpha):g}% intervals",
            f"Drawn from {self._source}",
            table.to_string(float_format="{:.4g}".format),
            f"Blocks found: {listing(counts)}",
            f"Mean stability of cells: {np.nanmean(self.stability.to_numpy()):.3f}",
        ]
        return printable("\n".join([*lines, *map(resampling.note_text, self.notes)]))

    def __repr__(self) -> str:
        return self.summary()

    def _level_table(self, alpha: float) -> pd.DataFrame:
        if self._levels is None:
            return self.summary_frame(alpha).iloc[:0].set_axis(pd.RangeIndex(0, name="block"))
        return self._levels.table(alpha)


@dataclass(frozen=True)
class _Recipe:
    """How the fit was made, and the blocks that each draw is matched to."""

    options: SearchOptions
    penalized: bool
    levels: bool
    bias_correction: str | None
    labels: Ints
    centre: Floats | None  # where the levels are measured
    alongs: list[str]  # the kinds of split to make, or none to repeat the whole search


@dataclass(frozen=True)
class _Refit:
    params: Floats
    levels: Floats  # of each block but the first
    stays: NDArray[np.uint8]  # One bit per row, so that many draws of a large panel fit in memory.
    n_blocks: int
    converged: bool


def run_bootstrap(fit: Fit, plan: resampling.DrawPlan) -> tuple[BootstrapResults, list[Note]]:
    design, record, search = fit.design, fit.record, fit.record.search
    if search is None:
        raise ValueError(
            "bootstrap() repeats the search for blocks, and this partition was given. Use "
            "conf_int(), with cov_type='cluster' if errors are dependent within entities."
        )
    draws, source = _draws(fit, search)
    recipe = _Recipe(
        options=search.options,
        penalized=search.penalized,
        levels=record.levels,
        bias_correction=record.bias_correction,
        labels=design.labels,
        centre=design.centre,
        alongs=_summary_splits(fit, search) if source is _NO_BLOCKS else [],
    )
    outcomes = resampling.run_draws(partial(_refit, recipe), draws, plan, "Bootstrap")
    refits = [outcome for outcome in outcomes if isinstance(outcome, _Refit)]
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    texts = [f"{n} of {plan.n_draws} draws {reason}" for reason, n in failures.items()]
    if len(refits) < 2:
        raise ValueError(" ".join(texts))
    notes = resampling.convergence_notes([refit.converged for refit in refits])
    notes += [Note(text, "BigcoreWarning") for text in texts]

    per_block, in_all = _units(fit, draws)
    thin = np.flatnonzero(per_block < _FEWEST_PER_BLOCK)
    if len(thin):
        per_block[thin] = np.nan
        text = (
            f"No bootstrap intervals for block {listing((thin + 1).tolist())}: resampling "
            f"entities needs at least {_FEWEST_PER_BLOCK} of them in a block."
        )
        notes.append(Note(text, "FewClustersWarning"))
    common = np.full(design.panel.z.shape[1], in_all)

    index = pd.RangeIndex(len(refits), name="draw")
    result = BootstrapResults(
        params=by_name(fit, fit.estimate.params),
        draws=pd.DataFrame(np.array([refit.params for refit in refits]), index, fit.names),
        n_blocks=pd.Series([refit.n_blocks for refit in refits], index, name="n_blocks"),
        stability=_stability(fit, refits),
        converged=all(refit.converged for refit in refits),
        _plain_bse=fit.bse,
        _plain_df=fit.df(),
        _units=np.concatenate([np.repeat(per_block, design.panel.x.shape[1]), common]),
        _levels=_level_spread(fit, refits, per_block),
        _source=source,
        notes=draws.notes,
    )
    return result, notes


def _draws(fit: Fit, search: Search) -> tuple[resampling.Draws, str]:
    # The law says nothing of how endogenous terms move, and the fusion estimates have no verdict.
    if fit.design.first_stage is not None or search.penalized or search.options.method == "paper":
        return resampling.sign_flips(fit.estimate), _FLIPS
    real = fit.evidence is None or fit.evidence.verdict == "distinct" or fit.design.n_blocks == 1
    return resampling.like_the_fit(
        fit.estimate, search.options, real
    ), _BLOCKS if real else _NO_BLOCKS


def _summary_splits(fit: Fit, search: Search) -> list[str]:
    """Blocks that only summarize a panel are cut again in their own number and shape, untested."""
    splits = fit.evidence.splits if fit.evidence else None
    plain = search.options.criterion == "evidence" and fit.design.ties is None
    return [split.along for split in splits or () if split.used and plain]


def _units(fit: Fit, draws: resampling.Draws) -> tuple[Floats, float]:
    """The independent signs in each block, and in the panel."""
    design = fit.design
    if not isinstance(draws, resampling.SignFlips):
        return np.full(design.n_blocks, np.inf), np.inf
    per_block = groups_per_block(design, draws.units, ~design.effects.singletons)
    return per_block.astype(float), draws.units.max() + 1.0


def _stability(fit: Fit, refits: list[_Refit]) -> pd.DataFrame:
    panel, arrays = fit.panel, fit.panel.arrays
    shares = np.full((arrays.n_entities, arrays.n_periods), np.nan)
    stays = sum(np.unpackbits(refit.stays, count=arrays.nobs).astype(np.intp) for refit in refits)
    shares[arrays.entity, arrays.time] = stays / len(refits)
    return pd.DataFrame(shares, panel.entities.copy(), panel.periods.copy())


def _level_spread(fit: Fit, refits: list[_Refit], per_block: Floats) -> _Spread | None:
    plain = level_table(fit)
    if plain.empty:
        return None
    codes = plain.index.to_numpy() - 1
    draws = pd.DataFrame([refit.levels[codes - 1] for refit in refits], columns=plain.index)
    units = np.minimum(per_block[codes], per_block[0])
    return _Spread(plain["estimate"], draws, plain["std_error"].to_numpy(), fit.df(), units)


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


def _refit(recipe: _Recipe, panel: Sample) -> _Refit | str:
    """A draw's fit, or words that say why it has none."""
    options = recipe.options
    try:
        found = _search(panel, recipe)
    except ValueError:
        if options.n_blocks is None:
            raise
        return (
            f"had no partition into {options.n_blocks} blocks. "
            "Fit without n_blocks to use every draw."
        )
    search = Search(options, found, recipe.penalized)
    try:
        estimate = search.estimate(panel, recipe.levels, recipe.bias_correction)
    except PanelDataError:
        if recipe.bias_correction is None:
            raise
        return (
            "had a block too short for the jackknife. Fit with structure='groups' or a larger "
            "min_block_size to use every draw."
        )
    design, params = estimate.design, estimate.params
    nearest, stays = match_blocks(recipe.labels, design.labels)
    params = np.concatenate([design.by_block(params)[nearest].ravel(), params[design.n_varying :]])
    levels = np.empty(0) if recipe.centre is None else _gaps(estimate, nearest, recipe.centre)
    return _Refit(params, levels, np.packbits(stays), design.n_blocks, bool(found.converged))


def _search(panel: Sample, recipe: _Recipe) -> Selection:
    if not recipe.alongs:
        return resampling.search(panel, recipe.options)
    from bigcore.search import folds, kinds  # numba is slow to import

    every = np.arange(panel.nobs)
    limits = kinds.limits_for(panel, recipe.options, recipe.options.n_blocks)
    (labels,) = folds.labelled(panel, folds.Fold(every, every), limits, recipe.alongs)
    return Selection(labels, 0.0, ())


def _gaps(estimate: Estimate, blocks: Ints, centre: Floats) -> Floats:
    """Each of these blocks' regression at ``centre``, less the first one's."""
    design, n = estimate.design, len(blocks)
    common = np.zeros((n, design.panel.z.shape[1]))
    rows = design.rows(np.tile(centre, (n, 1)), common, blocks).toarray()
    contrasts = rows[1:] - rows[0]
    return np.where(design.estimable(contrasts), contrasts @ estimate.coef, np.nan)
