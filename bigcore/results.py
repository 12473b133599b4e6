"""The results of a fit: one class that labels arrays and delegates."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd
import patsy

from bigcore._inference_methods import InferenceMethods
from bigcore._util.checks import whole_number
from bigcore._util.console import printable
from bigcore._util.flags import flag, optional_flag
from bigcore._util.notes import warn
from bigcore._util.typing import Ints
from bigcore.data.messages import count
from bigcore.data.panel import Panel
from bigcore.estimate.least_squares import Estimate, spans_constant
from bigcore.fusion.result import Fusion
from bigcore.held_results import HeldOutResults
from bigcore.inference import (
    factor_fits,
    frames,
    goodness,
    linear,
    nested,
    placement,
    prediction,
)
from bigcore.inference.coefficients import BlockCoefficients
from bigcore.inference.cov_keywords import covariance_options
from bigcore.inference.fit import Fit
from bigcore.inference.hypothesis import WaldTestResults
from bigcore.inference.notes import covariance_notes, describe_covariance, fit_notes
from bigcore.inference.record import Deferred, Record
from bigcore.io import archive, schema
from bigcore.report import rules
from bigcore.report.splits import split_table
from bigcore.uncertainty.bootstrap import BootstrapResults, run_bootstrap
from bigcore.uncertainty.homogeneity import HomogeneityTestResults, run_homogeneity_test
from bigcore.uncertainty.resampling import draw_plan

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.regression.linear_model import PredictionResults

    from bigcore.report.describe import BlockDescription
    from bigcore.report.explanation import BlockExplanation
    from bigcore.report.posterior import PosteriorResults
    from bigcore.report.summary import Summary

__all__ = ["BIGCOREResults"]


class _Model(Protocol):
    """What a result needs of `BIGCORE`, which lies in the layer above."""

    _panel: Panel

    def _with_columns(self, names: Sequence[str], labels: Ints) -> Any: ...


class BIGCOREResults(InferenceMethods):
    """Estimated blocks and their coefficients, from `BIGCORE.fit` or `BIGCORE.fit_blocks`.

    Blocks are numbered from 1 by falling size. Names follow statsmodels, and the fit statistics
    are those of OLS on the block design, with dummies for any fixed effects.

    Attributes
    ----------
    model : BIGCORE
        The model. Its ``exog`` has a column for each of `params`, named in ``exog_names``.
    method : {"refined", "paper", "known"}
        How the blocks were found.
    estimator : {"post", "penalized", "oracle"}
        Least squares on the estimated blocks, the fusion estimate, or least squares on a
        known partition.
    nobs, n_entities, n_periods, n_blocks, n_dropped : int
        Counts of what was used, and of the rows dropped for missing values.
    entity_effects, time_effects, absorbed
        Whether the model has these two kinds of effects, and the names of all that it absorbs.
    verdict : {"distinct", "approximate", "none"} or None
        Every one of the `splits` used is distinct; some are not, but their differences hold up on
        other rows; or there is one block, or only blocks that were asked for and do not hold up.
        None if no split was tested.
    ssr, scale, df_resid
        The sum of squared residuals, ``ssr / df_resid``, and ``nobs`` less the free parameters.
    cov_type, cov_description, use_t, df_resid_inference
        The covariance, by name and in words; whether tests use t and F; and their degrees of
        freedom, which are one less than the clusters or periods where those matter.
    penalty, structure, criterion, converged
        The search's settings, which are None for a known partition, and whether it converged.
    bias_correction : {"jackknife"} or None
        The correction that `params` carries.

    Notes
    -----
    Standard errors, tests and intervals take the partition as known, as the paper's do. They
    are too optimistic when blocks are weakly separated. `test_homogeneity` and `bootstrap`
    account for the search.
    """

    def __init__(self, model: _Model, record: Record, estimate: Estimate | None = None) -> None:
        self._panel = panel = model._panel
        self._record = record
        self._fit = fit = Fit.of(panel, record, estimate)
        self._coefficients = BlockCoefficients(fit)
        self._evidence = fit.evidence
        self._fit_notes = fit_notes(fit)
        self._deferred = Deferred(record, panel.arrays)

        sample, search = panel.arrays, record.search
        self.model = model._with_columns(fit.names, fit.design.labels)
        self.nobs: int = sample.nobs
        self.n_entities: int = sample.n_entities
        self.n_periods: int = sample.n_periods
        self.n_dropped: int = panel.n_dropped
        self.n_blocks: int = fit.design.n_blocks
        self.entity_effects: bool = sample.absorbed.entity
        self.time_effects: bool = sample.absorbed.time
        self.absorbed: tuple[str, ...] = sample.absorbed.names
        self.df_resid: int = fit.estimate.df_resid
        self.df_resid_inference: int = fit.cov.df
        self.ssr: float = fit.estimate.ssr
        self.scale: float = fit.estimate.scale
        self.cov_type: str = record.covariance.cov_type
        self.cov_description: str = describe_covariance(fit)
        self.use_t: bool = record.covariance.use_t
        self.bias_correction: str | None = record.bias_correction
        self.method: str = search.options.method if search else "known"
        self.estimator: str = ("penalized" if search.penalized else "post") if search else "oracle"
        self.penalty: tuple[str, str] | None = search.options.penalty if search else None
        self.structure: str | None = search.options.structure if search else None
        self.criterion: str | None = search.options.criterion if search else None
        self.converged: bool = search.selection.converged if search else True
        if sample.absorbed.interactive:
            self.converged &= sample.absorbed.interactive.converged
        self.verdict: str | None = fit.evidence.verdict if fit.evidence else None

    # The estimates. Every accessor returns a copy.

    @property
    def block_params(self) -> pd.DataFrame:
        """The coefficients that vary by block, block x term."""
        return frames.by_block(self._fit, self._fit.estimate.params)

    @property
    def block_bse(self) -> pd.DataFrame:
        """The standard errors of `block_params`."""
        return frames.by_block(self._fit, self._fit.bse)

    @property
    def common_params(self) -> pd.Series:
        """The coefficients that all cells share. Empty without ``common=``."""
        return self.params.iloc[self._fit.design.n_varying :]

    @property
    def block_levels(self) -> pd.DataFrame:
        """Under fixed effects, each block's level against block 1, at the regressors' means.

        The columns are those of `tidy`, with 95% intervals. A block whose level the effects
        absorb has no row, and the frame is empty for a fit without levels. `notes` gives the gaps
        among such blocks, where the data determine them.
        """
        return frames.level_table(self._fit)

    @property
    def block_sizes(self) -> pd.Series:
        """The number of observations in each block."""
        index = frames.block_index(self._fit)
        return pd.Series(self._fit.design.sizes, index, name="nobs", copy=True)

    @property
    def block_scale(self) -> pd.Series:
        """Each block's residual standard deviation, for a row of average weight."""
        return frames.scale_table(self._fit)

    @property
    def blocks(self) -> pd.DataFrame:
        """Block numbers, entity x period. Cells with no observation are NaN."""
        return frames.block_map(self._fit)

    @property
    def labels(self) -> pd.Series:
        """The block number of each observation used, in the input's order and with its index."""
        return frames.by_row(self._fit, self._fit.design.labels.astype(np.int64) + 1, "block")

    @property
    def term_labels(self) -> pd.DataFrame:
        """Each observation's block for each term, and for the "level" where blocks have one.

        Under ``by_term=True`` each term numbers its own blocks by falling size, and `labels` is
        their overlay. Otherwise every column is `labels`.
        """
        return frames.term_table(self._fit)

    @property
    def cell_params(self) -> pd.DataFrame:
        """The coefficients of each observation's block, observation x term."""
        return self.block_params.take(self._fit.design.labels).set_axis(self._panel.index.copy())

    @property
    def resid(self) -> pd.Series:
        """The residuals, net of any fixed effects."""
        return frames.by_row(self._fit, self._fit.estimate.resid, "resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted values, fixed effects included."""
        return frames.by_row(self._fit, self._panel.arrays.y - self._fit.estimate.resid, "fitted")

    @property
    def estimated_effects(self) -> pd.DataFrame:
        """Each observation's fitted value less its terms' part, in one column as in linearmodels.

        That is the sum of its fixed effects, trend and factors, and of its block's intercept if
        blocks have levels.
        """
        return frames.effect_table(self._fit)

    @property
    def period_effects(self) -> pd.Series | None:
        """The time effects, measured from the last period's. None for a model without them.

        They are NaN where other absorbed terms, such as entity trends, leave them undetermined.
        """
        return prediction.period_table(self._fit) if self.time_effects else None

    @property
    def factors(self) -> pd.DataFrame | None:
        """Interactive fixed effects' factors, period x factor. None for a model without them.

        They are uncorrelated, with mean 0 and variance 1, and the strongest comes first.
        """
        return factor_fits.tables(self._panel)[0]

    @property
    def loadings(self) -> pd.DataFrame | None:
        """Each entity's loadings on `factors`. NaN for one with too few rows to have any."""
        return factor_fits.tables(self._panel)[1]

    @property
    def first_stage(self) -> pd.DataFrame | None:
        """The instruments' strength, by block and endogenous term. None without instruments.

        The columns are partial_rsquared, f_stat, df, pvalue and weak (F below 10). F tests the
        excluded instruments under the fit's covariance, given any other endogenous terms.
        """
        return frames.first_stage_table(self._fit) if self._fit.strengths else None

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks on the data, the search and the estimates, as the summary prints them."""
        return tuple(note.text for note in (*self._panel.notes, *self._fit_notes))

    # Measures of fit.

    @cached_property
    def k_constant(self) -> int:
        """1 if the model holds an intercept, if only through dummies or effects, and else 0."""
        return int(spans_constant(self._fit.design))

    @property
    def df_model(self) -> int:
        """The number of free parameters, fixed effects included, less `k_constant`."""
        return self._fit.design.rank - self.k_constant

    @property
    def rsquared(self) -> float:
        """R², counting fixed effects as explained. Uncentered if there is no intercept."""
        return goodness.rsquared(self._fit.estimate, bool(self.k_constant))

    @property
    def rsquared_adj(self) -> float:
        """R² adjusted for the number of parameters, but not for the search."""
        return goodness.rsquared_adj(self._fit.estimate, bool(self.k_constant))

    @property
    def rsquared_within(self) -> float:
        """R² about the entity means, as in linearmodels. Time effects count as unexplained."""
        return goodness.rsquared_within(self._fit.estimate)

    @property
    def llf(self) -> float:
        """The Gaussian log-likelihood."""
        return goodness.log_likelihood(self._fit.estimate)

    @property
    def aic(self) -> float:
        """Akaike's criterion. It does not charge for the search, so it favours more blocks."""
        return goodness.information_criterion(self._fit.estimate, 2)

    @property
    def bic(self) -> float:
        """Schwarz's criterion. It does not charge for the search, so it favours more blocks."""
        return goodness.information_criterion(self._fit.estimate, np.log(self.nobs))

    # Why these blocks.

    @property
    def splits(self) -> pd.DataFrame | None:
        """A row per split that made the blocks, then the best that were not used.

        ``along`` is "entities", "periods", "both" or "variable", and ``description`` says which.
        ``explained`` is its share of the one-block sum of squares. ``pvalue`` is an upper bound
        that allows for the search: at least 0.001, and NaN for a split that was not tested.
        ``distinct`` is a p-value below 0.05. None with no verdict, or if 0.2.0 saved the fit.
        """
        return split_table(self._fit)

    @property
    def rules(self) -> pd.Series | None:
        """Each block's rule, as text for `DataFrame.query`. None for a fit without ``by=``.

        Only rules on plain columns can be queried. "in split 2" is the side that `splits` names.
        """
        return rules.by_block(self._fit)

    @property
    def thresholds(self) -> pd.DataFrame | None:
        """A row per split ``variable <= value``, as in `splits`. None for a fit without ``by=``.

        ``lower`` and ``upper`` bound a 95% interval, given the other splits, for a step that
        exists. Under any ``cov_type`` but "nonrobust" it allows for uneven variances and clusters.
        """
        return rules.thresholds(self._fit)

    @property
    def evidence(self) -> pd.DataFrame | None:
        """Mixed models with and without blocks, for what the blocks leave. None with no verdict.

        ``score`` is minus the log marginal likelihood: the sum of ``misfit``, ``background``,
        ``coefficients`` and ``partition``. ``features`` lists a model's random effects and errors,
        and ``reported`` marks this result's blocks. The verdict rests on `splits`, and a
        ``remark`` says so where the lowest score points the other way.
        """
        return frames.evidence_table(self._evidence) if self._evidence else None

    @property
    def outliers(self) -> pd.DataFrame:
        """The observations that the error law finds extreme. They stay in the fit.

        The frame has the input's index, and the columns entity, period, block, residual and size
        (in standard deviations). It is empty if no error law was fitted.
        """
        return frames.outlier_table(self._fit)

    # The fusion fit. It runs on first use, and each is None for a fit that has none.

    @cached_property
    def penalized(self) -> "BIGCOREResults | None":
        """The penalized estimator at the path's BIC minimum."""
        search = self._deferred.search()
        if search is None or search.selection.fusion is None:
            return None
        if search.penalized:
            return self
        record = Record(replace(search, penalized=True), self._record.covariance)
        return type(self)(self.model, record)

    @property
    def path(self) -> pd.DataFrame | None:
        """A row per grid point: lambda, gamma, n_blocks, criterion, iterations and converged.

        That criterion chooses the blocks only under ``method="paper"``. Otherwise see `splits`.
        """
        return pd.DataFrame(self._fusion.path, copy=True) if self._fusion else None

    @property
    def lambda_(self) -> float | None:
        """The penalty level across entities at the path's BIC minimum."""
        return self._fusion.lambda_ if self._fusion else None

    @property
    def gamma_(self) -> float | None:
        """The penalty level across periods at the path's BIC minimum."""
        return self._fusion.gamma_ if self._fusion else None

    @property
    def modified_bic(self) -> float | None:
        """The paper's criterion for `penalized`. The default's blocks come from `splits`."""
        return self._fusion.modified_bic if self._fusion else None

    @property
    def _fusion(self) -> Fusion | None:
        return self._deferred.fusion()

    # Inference that takes the partition as known.

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients as a long frame, with ``1 - alpha`` intervals.

        The columns are block (missing for a common term), term, estimate, std_error, statistic,
        pvalue, conf_low and conf_high.
        """
        return frames.tidy(self._fit, alpha)

    def test_equal_blocks(
        self, *blocks: int, terms: str | Sequence[str] | None = None
    ) -> WaldTestResults:
        """The paper's Wald test that ``blocks`` share the coefficients of ``terms``.

        The default is all of each. The p-value is valid for a known partition. Searched blocks
        were chosen because they differ, so for them use `test_homogeneity`.
        """
        return self.wald_test(linear.equal_blocks(self._fit, blocks, terms))

    def test_overidentification(self) -> WaldTestResults:
        """Test that the instruments agree: Sargan's test, or Hansen's under a robust covariance."""
        return linear.overidentification_test(self._fit)

    def compare_f_test(self, restricted: Any) -> tuple[float, float, float]:
        """The F statistic, p-value and number of restrictions against a smaller fit.

        ``restricted`` is a least-squares result on the same rows, from bigcore, statsmodels or
        linearmodels. With searched blocks the test rejects too often, and warns so.
        """
        result, notes = nested.f_test(self._fit, restricted)
        warn(notes)
        return result

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, float]:
        """The likelihood-ratio form of `compare_f_test`."""
        result, notes = nested.lr_test(self._fit, restricted)
        warn(notes)
        return result

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **kwds: Any
    ) -> "BIGCOREResults":
        """A new result with another covariance. ``kwds`` are the ``cov_kwds`` of `BIGCORE.fit`."""
        student = self.use_t if use_t is None else use_t
        options = covariance_options(self._panel, cov_type, kwds, student)
        record = replace(self._deferred.record, covariance=options)
        result = type(self)(self.model, record, self._fit.estimate)
        warn(covariance_notes(result._fit))
        return result

    def diagnostics(self) -> pd.DataFrame:
        """Test what the blocks leave: unequal coefficients, and dependence in the errors.

        Returns
        -------
        DataFrame
            The rows are slope_homogeneity, slope_homogeneity_iid (Pesaran and Yamagata),
            poolability, cd (Pesaran), lm (Breusch and Pagan) and serial_correlation. The columns
            are statistic, pvalue, distribution, null and note, which says what the test assumes
            or why it is NaN. It prints with those words in full.

        Notes
        -----
        The tests take the blocks as known, and do not depend on ``cov_type``.
        """
        from bigcore.report.diagnostics import diagnostics_table

        return diagnostics_table(self)

    # Who is in which block.

    def explain_blocks(
        self, formula: str, data: Any = None, *, eval_env: int = 0
    ) -> "BlockExplanation":
        """Explain membership by other columns, with a multinomial logit.

        Parameters
        ----------
        formula : str
            The terms, such as ``"np.log(size) + C(region)"``. Rows with a missing one are dropped.
        data : DataFrame, optional
            Columns that the model's own frame lacks, with that frame's index.
        eval_env : int
            As for `BIGCORE.from_formula`.

        Returns
        -------
        BlockExplanation
            Log odds against block 1, with errors clustered by entity. Where the terms separate
            some blocks perfectly, it says so in words.
        """
        from bigcore.inference.membership import explain
        from bigcore.report.explanation import BlockExplanation

        env = patsy.EvalEnvironment.capture(eval_env, reference=1)
        found = explain(self._fit, formula, data, env)
        warn(found.notes)
        return BlockExplanation(found)

    def classify(self, data: Any, *, weights: Any = None) -> pd.DataFrame:
        """Place new entities or new periods among the blocks, by their own data.

        Parameters
        ----------
        data : DataFrame
            New rows, with the response, the regressors, and the entity and time columns.
        weights : str or array_like, optional
            For a weighted model. The default is the column that the model used.

        Returns
        -------
        DataFrame
            A row per row of ``data``, and a column of probabilities per block. NaN where an
            input is missing. Entities or periods that fit no block are named in a
            `BigcoreWarning`, and listed in ``.attrs["unplaced"]``.

        Notes
        -----
        A new entity follows the blocks of one of the groups of `describe_blocks`. A new period of
        fitted entities divides them as some fitted period does. Each is as likely beforehand as
        it is common in the fit. Fitted cells are placed afresh, as a new entity's would be.
        Where the search left fitted ones in doubt, the probabilities are tempered to match draws of
        their blocks. It warns if the doubt is too great for that.
        """
        from bigcore.inference.classify import classify

        self._refuse_rules("classify() places rows by their response", "predict() or .rules")
        groups = self.describe_blocks().groups.to_numpy(np.intp) - 1
        env = patsy.EvalEnvironment.capture(1)
        table, notes = classify(self._fit, groups, data, weights, env)
        warn(notes)
        return table

    # Inference that allows for the search.

    def confirm(self, seed: int = 0, *, progress: bool | None = None) -> HeldOutResults:
        """Estimate the blocks on rows that played no part in labelling them.

        These are the errors to report when the blocks are not distinct. The search is repeated
        on parts of the panel, with the fit's number and shape of blocks, and labels the rest.

        Parameters
        ----------
        seed : int
            Deals the entities into folds. Groups are held out by period, and need none.
        progress : bool, optional
            Whether to show a bar. By default it appears for long waits.

        Returns
        -------
        HeldOutResults

        Raises
        ------
        PanelDataError
            If the panel is too small to split.
        """
        from bigcore.uncertainty.confirm import confirm

        held = confirm(
            self._fit, whole_number("seed", seed, 0), optional_flag("progress", progress)
        )
        warn(held.notes)
        return HeldOutResults(self, held)

    def test_homogeneity(
        self,
        n_draws: int = 199,
        *,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> HomogeneityTestResults:
        """Test one block against distinct blocks, accounting for the search.

        The statistic is minus the log p-value of the first split. Its null distribution comes from
        repeating the search on panels drawn from a mixed model without blocks.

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
        Entities and periods may differ by degrees under the null. A fit's ``n_blocks`` and
        ``criterion`` play no part, and a known partition is tested with the default search.
        """
        progress = self._check_draws("test_homogeneity", progress)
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
        Panels are drawn from a mixed model: with the blocks if they are distinct, and
        otherwise with the same entities and no blocks. With
        instruments, and for the paper's estimators, residuals have their signs flipped instead.
        With faint blocks, the intervals improve on `conf_int` but still cover too seldom.
        """
        if not all(split.distinct for split in self._fit.splits):
            self._refuse_rules("bootstrap() ignores blocks that are not distinct", "confirm()")
        progress = self._check_draws("bootstrap", progress)
        result, notes = run_bootstrap(self._fit, draw_plan(n_draws, seed, n_jobs, progress))
        warn(notes)
        return replace(result, _res=self)

    def posterior(
        self,
        n_draws: int | None = None,
        *,
        n_chains: int = 4,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> "PosteriorResults":
        """Sample partitions and coefficients, for intervals that allow for doubtful cells.

        Parameters
        ----------
        n_draws : int, optional
            The draws to keep, from all chains together. The default is 500, and up to 3,000 if
            the chains are slow to agree.
        n_chains : int
            The number of Markov chains. A `ConvergenceWarning` says if they disagree.
        seed, n_jobs, progress
            As for `test_homogeneity`.

        Returns
        -------
        PosteriorResults
            Intervals, each cell's probability of each block, and intervals for break dates.

        Notes
        -----
        It conditions on the number of blocks. Coefficients are the fit's least squares on each
        drawn partition, with errors that follow the search's mixed model whatever the
        ``cov_type``. A given partition, instruments and the jackknife are refused.
        """
        from bigcore.report.posterior import run_posterior

        if self._fit.design.ties is not None:
            raise ValueError(
                "posterior() samples one partition for all terms, and under by_term=True each has "
                "its own. Use bootstrap(), which repeats the search by term."
            )
        self._refuse_rules("posterior() moves single rows", ".thresholds or confirm()")
        progress = self._check_draws("posterior", progress)
        result = run_posterior(
            self, n_draws=n_draws, n_chains=n_chains, seed=seed, n_jobs=n_jobs, progress=progress
        )
        warn(result._notes)
        return result

    def _refuse_rules(self, reason: str, fix: str) -> None:
        if self._panel.arrays.variables:
            raise ValueError(f"{reason}, which does not suit a fit with by=. Use {fix}.")

    def _check_draws(self, method: str, progress: Any) -> bool | None:
        factor_fits.refuse_draws(self._panel.arrays, method)
        return optional_flag("progress", progress)

    # Prediction.

    def predict(
        self,
        data: Any = None,
        *,
        block: int | None = None,
        carry_forward: bool = False,
        time_effect: Any = None,
        exog: Any = None,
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
        time_effect : "last", float, dict or Series, optional
            Under time effects, the effect of periods after the last fitted one: carried forward,
            or a value (for each period) on the scale of `period_effects`, where the last is 0.
        exog : DataFrame, optional
            statsmodels' name for ``data``.

        Returns
        -------
        Series
            In the order of ``data`` and with its index. NaN where an input is missing, and,
            with a warning, where the prediction depends on an unidentified coefficient.
            A row that the fit dropped, say for a missing response, is NaN unless its block and
            effects are clear.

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
        data, carry_forward = placement.one_of(data, exog), flag("carry_forward", carry_forward)
        if data is None and block is None and time_effect is None:
            return self.fittedvalues.rename("predicted")
        placed = placement.locate(self._fit, data, block, carry_forward, time_effect)
        placed = factor_fits.in_fitted_periods(self._panel.arrays, placed)
        values, notes = prediction.predict(self._fit, placed)
        warn(notes)
        return pd.Series(values, index=placed.rows.index, name="predicted")

    def get_prediction(
        self,
        data: Any = None,
        *,
        block: int | None = None,
        carry_forward: bool = False,
        time_effect: Any = None,
        weights: Any = None,
        exog: Any = None,
    ) -> "PredictionResults":
        """Predictions with standard errors and intervals, given the blocks.

        Parameters
        ----------
        data, block, carry_forward, time_effect, exog
            As for `predict`.
        weights : float, str or array_like, optional
            For a weighted model, each new row's weight, which sets the variance of its error.

        Returns
        -------
        statsmodels' PredictionResults
            ``summary_frame()`` has intervals for the mean and for an observation.

        Notes
        -----
        The variance covers the coefficients, under the fit's covariance, and the fixed effects,
        under classical errors. A later period's ``time_effect`` is taken as known.
        """
        data, carry_forward = placement.one_of(data, exog), flag("carry_forward", carry_forward)
        if data is None and weights is None:
            weights = self._panel.arrays.weights
        placed = placement.locate(self._fit, data, block, carry_forward, time_effect)
        placed = factor_fits.in_fitted_periods(self._panel.arrays, placed)
        result, notes = prediction.with_intervals(self._fit, placed, weights)
        warn(notes)
        return result

    # Reports and files.

    def summary(
        self,
        *,
        title: str | None = None,
        digits: int | None = None,
        penalized: bool | None = None,
        yname: str | None = None,
        xname: Any = None,
        alpha: float | None = None,
    ) -> "Summary":
        """The verdict, and the paper's table with a column per block.

        Parameters
        ----------
        title : str, optional
            Replaces the default heading.
        digits : int, optional
            The number of decimals.
        penalized : bool, optional
            Whether to show the penalized estimates as well. By default they are shown under
            ``method="paper"``, where they differ from the post estimates.
        yname : str, optional
            Replaces the name of the response.
        xname : list or dict, optional
            A name per term or per coefficient, or a dict that renames some terms.
        alpha : float, optional
            Add ``1 - alpha`` intervals below the standard errors.

        Returns
        -------
        Summary
            Prints as text, and has ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        from bigcore.report.summary import summarize

        return summarize(self, title, digits, penalized, yname, xname, alpha)

    def summary2(
        self,
        yname: str | None = None,
        xname: Any = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> Any:
        """statsmodels' ``summary2.Summary``, whose ``tables[1]`` is a frame of coefficients."""
        from bigcore.report.like_statsmodels import second_summary

        ours = self.summary(penalized=False, yname=yname, xname=xname, title=title, alpha=alpha)
        return second_summary(self, ours, float_format)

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
            Colour cells by this term's coefficient. Under ``by_term=True``, draw its own map.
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

    def plot_splits(self, *, ax: "Axes | None" = None) -> "Figure":
        """For each of `splits`, the entities' or periods' own estimates, with the cut."""
        from bigcore.report.evidence_plot import plot_splits

        return plot_splits(self, ax=ax)

    def plot_evidence(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the log odds of each model in `evidence` against the likeliest."""
        from bigcore.report.evidence_plot import plot_evidence

        return plot_evidence(self, ax=ax)

    def plot_over_time(
        self, *, ax: "Axes | None" = None, by: str | None = None, common: bool = False
    ) -> "Figure":
        """Draw each group's or block's path: its mean fitted value in each period.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. The default is a new figure.
        by : {"group", "block"}, optional
            A line per group of `describe_blocks`, or per block. The default is blocks, unless
            entities change blocks and form at most twelve groups.
        common : bool
            Whether to include the common terms. Without them, the paths of ``y ~ C(period)``
            are Bonhomme and Manresa's grouped time effects.
        """
        from bigcore.report.time_plot import plot_over_time

        return plot_over_time(self, ax=ax, by=by, common=flag("common", common))

    def plot_path(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the fusion path's criterion, which chooses the blocks under ``method="paper"``."""
        from bigcore.report.plots import plot_path

        return plot_path(self, ax=ax)

    def save(self, path: str | os.PathLike[str], *, used_only: bool = False) -> None:
        """Write the result to a file that `bigcore.load` reads.

        The file holds plain data, including the frame that the model was built from. For a file
        to share, ``used_only=True`` keeps only the rows, columns and categories that the fit
        used. An existing file is replaced only once the new one is complete.
        """
        archive.save(self._panel, self._deferred.record, path, used_only)

    def __getstate__(self) -> tuple[type, dict[str, Any]]:
        return type(self.model), schema.to_state(self._panel, self._deferred.record)

    def __setstate__(self, state: tuple[Any, dict[str, Any]]) -> None:
        panel, record = schema.read_result(state[1])
        BIGCOREResults.__init__(self, state[0]._from_panel(panel), record)

    def __repr__(self) -> str:
        blocks = count(self.n_blocks, "block")
        return printable(
            f"<BIGCOREResults: {self.model.endog_names}, {blocks}, {self.nobs:,} observations, "
            f"{self.estimator} estimator>"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()
