"""The posterior of a fit under the user's labels: probabilities, intervals and break dates."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bigcore._util.notes import Note
from bigcore._util.typing import Floats
from bigcore.inference import frames
from bigcore.inference.distributions import check_alpha
from bigcore.report.posterior_summary import posterior_notes, summarize_posterior
from bigcore.uncertainty.posterior import summaries

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bigcore.report.summary import Summary
    from bigcore.uncertainty.posterior.run import Sampled

__all__ = ["PosteriorResults", "run_posterior"]


class PosteriorResults:
    """What the data say of the blocks and their coefficients, given the number of blocks.

    Returned by ``res.posterior()``. Blocks keep the numbers that they have in ``res``, and a
    coefficient that is NaN there is NaN here.

    Attributes
    ----------
    n_draws, n_chains, n_blocks : int
        The draws kept from all chains together, the chains, and the blocks conditioned on.
    converged : bool
        Whether the chains agree, and hold enough independent draws. See `diagnostics`.
    """

    def __init__(self, res: Any, sampled: "Sampled", breaks: pd.DataFrame) -> None:
        self._res, self._sampled, self._breaks = res, sampled, breaks
        self._fit = res._fit
        self.n_chains: int = len(sampled.draws)
        self.n_draws: int = self.n_chains * sampled.draws.shape[1]
        self.n_blocks: int = res.n_blocks
        self._draws, self._means, self._variances = (
            part.reshape(self.n_draws, -1)
            for part in (sampled.draws, sampled.means, sampled.variances)
        )
        self._diagnostics = self._diagnose()
        self._notes: list[Note] = posterior_notes(self)
        self.converged: bool = all(note.warning != "ConvergenceWarning" for note in self._notes)

    @property
    def probabilities(self) -> pd.DataFrame:
        """The probability of each block, with a row per observation as in ``res.labels``."""
        index, blocks = self._fit.panel.index.copy(), frames.block_index(self._fit)
        return pd.DataFrame(self._sampled.probabilities, index, blocks, copy=True)

    @property
    def certainty(self) -> pd.DataFrame:
        """Entity x period: the probability of the block that ``res`` gives the cell."""
        panel, sample = self._fit.panel, self._fit.panel.arrays
        grid = np.full((sample.n_entities, sample.n_periods), np.nan)
        own = self._sampled.probabilities[np.arange(sample.nobs), self._fit.design.labels]
        grid[sample.entity, sample.time] = own
        return pd.DataFrame(grid, panel.entities.copy(), panel.periods.copy())

    @property
    def params(self) -> pd.Series:
        """The posterior means, indexed as ``res.params``."""
        return frames.by_name(self._fit, summaries.known_mean(self._means)[: len(self._fit.names)])

    @property
    def bse(self) -> pd.Series:
        """The posterior standard deviations."""
        return frames.by_name(self._fit, self._deviations()[: len(self._fit.names)])

    @property
    def draws(self) -> pd.DataFrame:
        """The coefficients in each draw, indexed by chain and draw. Use them for any function."""
        numbers = [range(self.n_chains), range(self.n_draws // self.n_chains)]
        index = pd.MultiIndex.from_product(numbers, names=["chain", "draw"])
        names = self._fit.names
        return pd.DataFrame(self._draws[:, : len(names)], index, names, copy=True)

    @property
    def block_levels(self) -> pd.DataFrame:
        """`summary_frame` for the rows of ``res.block_levels``, with 95% intervals."""
        return self._levels(0.05)

    @property
    def break_dates(self) -> pd.DataFrame:
        """`break_conf_int` with 95% intervals."""
        return self.break_conf_int()

    @property
    def break_probabilities(self) -> pd.DataFrame:
        """The probability of each date, with a row per row of `break_dates`."""
        periods = self._fit.panel.periods.copy()
        return pd.DataFrame(self._sampled.dates, self._breaks.index, periods, copy=True)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """R-hat and the effective sample size (rhat, ess) of each coefficient and block size."""
        return self._diagnostics.copy()

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks on the posterior, as the summary prints them."""
        return tuple(note.text for note in self._notes)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Equal-tailed ``1 - alpha`` intervals, in columns 0 and 1 and indexed as `params`."""
        return self.summary_frame(alpha)[["conf_low", "conf_high"]].set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The columns estimate, std_error, conf_low and conf_high, for each coefficient."""
        names = self._fit.names
        return self._table(alpha).iloc[: len(names)].set_axis(names)

    def break_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The breaks of ``res.describe_blocks()``, with ``1 - alpha`` intervals for their dates.

        A date is the first period in the new block. To the columns group, time, from_block and
        to_block this adds n_entities; conf_low and conf_high, which are both included; and
        probability, the chance that one of the group's entities has such a break at any date.
        The interval holds given that there is one, and is missing if no draw has it.
        """
        tail, dates = check_alpha(alpha) / 2, self._sampled.dates
        periods, table = self._fit.panel.periods.to_flat_index(), self._breaks.copy()
        chance = dates.sum(axis=1)
        for name, level in (("conf_low", tail), ("conf_high", 1 - tail)):
            limits = pd.Series(periods[summaries.date_quantile(dates, level)], table.index)
            table[name] = limits if chance.all() else limits.convert_dtypes().where(chance > 0)
        return table.assign(probability=chance.clip(max=1))

    def summary(
        self, *, title: str | None = None, digits: int | None = None, alpha: float = 0.05
    ) -> "Summary":
        """The table with a column per block, the break dates and the checks on the chains."""
        return summarize_posterior(self, title, digits, alpha)

    def plot(self, *, ax: "Axes | None" = None, term: str | None = None) -> "Figure":
        """Draw the fit's block map, with each cell faded by its `certainty`."""
        from bigcore.report.block_map import plot_blocks

        return plot_blocks(
            self._res, ax=ax, term=term, stability=self.certainty, shading="Probability"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_fit"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of 0.2.0 also hold that release's own fit, which is not today's.
        vars(self).update(state, _fit=state["_res"]._fit)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _deviations(self) -> Floats:
        gaps = self._means - summaries.known_mean(self._means)
        return np.asarray(np.sqrt(summaries.known_mean(gaps**2 + self._variances)))

    def _table(self, alpha: float) -> pd.DataFrame:
        tail = check_alpha(alpha) / 2
        columns = {"estimate": summaries.known_mean(self._means), "std_error": self._deviations()}
        for name, level in (("conf_low", tail), ("conf_high", 1 - tail)):
            columns[name] = summaries.mixture_quantile(self._means, self._variances, level)
        return pd.DataFrame(columns)

    def _levels(self, alpha: float) -> pd.DataFrame:
        table = self._table(alpha).iloc[len(self._fit.names) :]
        return table.set_axis(frames.block_index(self._fit)[1 : 1 + len(table)]).dropna()

    def _diagnose(self) -> pd.DataFrame:
        sampled, blocks = self._sampled, frames.block_index(self._fit)
        known = self._fit.design.identified
        names = [*self._fit.names, *(f"level of block {b}" for b in blocks[1:])][: len(known)]
        names += [f"size of block {b}" for b in blocks]
        table = pd.DataFrame({"rhat": sampled.rhat, "ess": sampled.ess}, names)
        return table[np.append(known, np.ones(len(blocks), bool))]


def run_posterior(res: Any, **options: Any) -> PosteriorResults:
    """Sample the posterior of a result. `BIGCOREResults.posterior` describes the options."""
    from bigcore.uncertainty.posterior import run  # numba is slow to import

    plan, described = run.make_plan(**options), res.describe_blocks()
    groups, breaks = described.groups.to_numpy(np.int64) - 1, described.breaks
    codes = breaks[["group", "group", "from_block", "to_block"]].to_numpy(np.int64) - 1
    codes[:, 1] = res._panel.periods.to_flat_index().get_indexer(pd.Index(breaks["time"]))
    sampled = run.sample_posterior(res._fit, groups, np.ascontiguousarray(codes), plan)
    breaks = breaks.assign(n_entities=np.bincount(groups)[codes[:, 0]])
    return PosteriorResults(res, sampled, breaks)
