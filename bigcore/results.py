"""The results of a fit."""

import os
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy

from bigcore._util.notes import warn
from bigcore.formula.new_rows import new_rows
from bigcore.inference import prediction
from bigcore.inference.cov_keywords import covariance_options
from bigcore.report.third_party import register
from bigcore.results_inference import _Inference
from bigcore.uncertainty.bootstrap import BootstrapResults, run_bootstrap
from bigcore.uncertainty.homogeneity import HomogeneityTestResults, run_homogeneity_test
from bigcore.uncertainty.resampling import draw_plan

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bigcore.report.describe import BlockDescription
    from bigcore.report.summary import Summary

__all__ = ["BIGCOREResults"]


class BIGCOREResults(_Inference):
    """Estimated blocks and their coefficients, from `BIGCORE.fit` or `BIGCORE.fit_blocks`.

    Blocks are numbered from 1 by falling size. Names follow statsmodels, and the fit statistics
    are those of OLS on the block design, with dummies for any fixed effects.

    Attributes
    ----------
    model : BIGCORE
        The model. Its ``exog_names`` are the names of `params`.
    method : {"refined", "paper", "known"}
        How the blocks were found.
    estimator : {"post", "penalized", "oracle"}
        Least squares on the estimated blocks, the fusion estimate, or least squares on a
        known partition.
    nobs, n_entities, n_periods, n_blocks, n_dropped : int
        Counts of what was used, and of the rows dropped for missing values.
    entity_effects, time_effects : bool
        Which fixed effects the model has.
    ssr, scale, df_resid
        The sum of squared residuals, ``ssr / df_resid``, and ``nobs`` less the free parameters.
    cov_type, cov_description, use_t, df_resid_inference
        The covariance, by name and in words; whether tests use t and F; and their degrees of
        freedom, which are one less than the clusters or periods where those matter.
    penalty, structure, lambda_, gamma_, modified_bic, converged
        The search's settings and selection. All but ``converged`` are None for a known partition.

    Notes
    -----
    Standard errors, tests and intervals take the partition as known, as the paper's do. They
    are too optimistic when blocks are weakly separated. `test_homogeneity` and `bootstrap`
    account for the search.
    """

    @cached_property
    def penalized(self) -> "BIGCOREResults | None":
        """The penalized estimator at the path's BIC minimum. None for a known partition."""
        search = self._record.search
        if search is None:
            return None
        if search.penalized:
            return self
        return type(self)(self.model, replace(self._record, source=replace(search, penalized=True)))

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **kwds: Any
    ) -> "BIGCOREResults":
        """The same fit with another covariance.

        Parameters
        ----------
        cov_type : str
            As for `BIGCORE.fit`.
        use_t : bool, optional
            Whether to use t and F distributions. The default is this result's.
        **kwds
            The entries of ``cov_kwds``, such as ``groups="time"``.

        Returns
        -------
        BIGCOREResults
            A new result. This one is unchanged.
        """
        options = covariance_options(
            self._panel, cov_type, kwds, self.use_t if use_t is None else use_t
        )
        result = type(self)(self.model, replace(self._record, covariance=options), self._estimate)
        warn(result._cov_notes)
        return result

    def test_homogeneity(
        self,
        n_draws: int = 199,
        *,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> HomogeneityTestResults:
        """Test that all cells share one coefficient vector, accounting for the search.

        The statistic is how far the best partition beats one block on the search's criterion.
        Its null distribution comes from repeating the search on panels that have one block.

        Parameters
        ----------
        n_draws : int
            The number of bootstrap panels. The p-value is at least ``1 / (n_draws + 1)``.
        seed : int
            The same seed gives the same result, whatever ``n_jobs``.
        n_jobs : int, optional
            The number of joblib workers, or -1 for all cores.
        progress : bool, optional
            Whether to show a bar. By default it appears for long waits in a terminal or notebook.

        Returns
        -------
        HomogeneityTestResults

        Notes
        -----
        Each panel is the pooled fit plus residuals whose signs are flipped entity by entity.
        That keeps heteroskedasticity and dependence within entities, and assumes that entities
        are independent. A fit's ``n_blocks`` plays no part, and a known partition is tested with
        the default search.
        """
        search = self._record.search
        plan = draw_plan(n_draws, seed, n_jobs, progress)
        result, notes = run_homogeneity_test(self._panel.arrays, search, plan)
        warn(notes)
        return result

    def bootstrap(
        self,
        n_draws: int = 199,
        *,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> BootstrapResults:
        """Repeat the whole fit on resampled panels, to see how much the search adds to the error.

        Parameters
        ----------
        n_draws, seed, n_jobs, progress
            As for `test_homogeneity`.

        Returns
        -------
        BootstrapResults
            Intervals, the distribution of the number of blocks, and each cell's stability.

        Notes
        -----
        Each panel is the fitted values plus residuals whose signs are flipped entity by entity.
        The draws treat the estimated blocks as real, so run `test_homogeneity` first. With weakly
        separated blocks, the intervals improve on `conf_int` but still cover too seldom.
        """
        search = self._record.search
        if search is None:
            raise ValueError(
                "bootstrap() repeats the search for blocks, and this partition was given. Use "
                "conf_int(), with cov_type='cluster' if errors are dependent within entities."
            )
        plan = draw_plan(n_draws, seed, n_jobs, progress)
        result, notes = run_bootstrap(
            self._panel, search, self._estimate, self.bse, self._df(), plan
        )
        warn(notes)
        return result

    def predict(
        self, data: Any = None, *, block: int | None = None, carry_forward: bool = False
    ) -> pd.Series:
        """Predict the response, with the fit's transforms, category levels and fixed effects.

        Parameters
        ----------
        data : DataFrame, optional
            New rows, with the regressors and the entity and time columns. The default is the
            rows that were fitted.
        block : int, optional
            Use this block's coefficients for every row.
        carry_forward : bool
            Give a cell that was not fitted the block of its entity's latest earlier cell.

        Returns
        -------
        Series
            In the order of ``data`` and with its index. NaN where an input is missing, and,
            with a warning, where the prediction depends on an unidentified coefficient.

        Raises
        ------
        PanelDataError
            If a row's block or fixed effect is unknown.

        Examples
        --------
        >>> import bigcore
        >>> data = bigcore.datasets.load_solow()
        >>> model = bigcore.BIGCORE.from_formula(
        ...     "log_gdp ~ log_hc + log_ck + log_ngd", data, entity="isocode", time="period"
        ... )
        >>> res = model.fit_blocks(data["log_hc"] > 0.7)
        >>> more_schooling = data.assign(log_hc=data["log_hc"] + 0.1)
        >>> print((res.predict(more_schooling) > res.fittedvalues).all())
        True
        """
        if block is not None and carry_forward:
            raise ValueError("Pass either block or carry_forward=True, not both.")
        code = None if block is None else self._block_code(block)
        if data is None and code is None:
            return self.fittedvalues.rename("predicted")
        if data is None:
            rows = prediction.fitted_rows(self._panel)
        else:
            rows = new_rows(self._panel, data, patsy.EvalEnvironment.capture(1))
        values, notes = prediction.predict(self._estimate, rows, code, carry_forward)
        warn(notes)
        return pd.Series(np.asarray(values), index=rows.index, name="predicted")

    def summary(
        self, *, title: str | None = None, digits: int | None = None, penalized: bool | None = None
    ) -> "Summary":
        """The paper's table, with a column per block.

        Parameters
        ----------
        title : str, optional
            Replaces the default heading.
        digits : int, optional
            The number of decimals.
        penalized : bool, optional
            Whether to show the penalized estimates as well.

        Returns
        -------
        Summary
            Prints as text, and has ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        from bigcore.report.summary import summarize

        return summarize(self, title=title, digits=digits, penalized=penalized)

    def describe_blocks(self) -> "BlockDescription":
        """Who is in each block and when: groups of entities, with their spells and breaks."""
        from bigcore.report.describe import describe_blocks

        return describe_blocks(self)

    def plot_blocks(
        self, *, ax: "Axes | None" = None, term: str | None = None, stability: Any = None
    ) -> "Figure":
        """Draw the entity x period map of the blocks.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. The default is a new figure.
        term : str, optional
            Colour cells by this term's coefficient.
        stability : BootstrapResults or DataFrame, optional
            Fade the cells whose membership is unstable.
        """
        from bigcore.report.block_map import plot_blocks

        return plot_blocks(self, ax=ax, term=term, stability=stability)

    def plot_coefficients(
        self, *, ax: "Axes | None" = None, alpha: float = 0.05, terms: Any = None
    ) -> "Figure":
        """Draw each block's estimates with ``1 - alpha`` intervals, for all or some ``terms``."""
        from bigcore.report.plots import plot_coefficients

        return plot_coefficients(self, ax=ax, alpha=alpha, terms=terms)

    def plot_path(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the criterion and the number of blocks over the tuning values."""
        from bigcore.report.plots import plot_path

        return plot_path(self, ax=ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to a file that `bigcore.load` reads.

        The file holds plain data, including the frame that the model was built from. An
        existing file is replaced only once the new one is complete.
        """
        from bigcore.io.archive import save

        save(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        from bigcore._state import results_from_state, results_to_state

        return results_from_state, (results_to_state(self),)

    def __repr__(self) -> str:
        blocks = f"{self.n_blocks:,} block{'' if self.n_blocks == 1 else 's'}"
        return (
            f"<BIGCOREResults: {self.model.endog_names}, {blocks}, {self.nobs:,} observations, "
            f"{self.estimator} estimator>"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()


register(BIGCOREResults)
