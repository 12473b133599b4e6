"""The model: it checks the options and calls the steps in order."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from bigcore._util.console import printable
from bigcore._util.flags import flag, optional_flag
from bigcore._util.notes import warn
from bigcore._util.typing import Floats, Ints
from bigcore.core.options import TRIM, SearchOptions, search_options
from bigcore.core.sample import Sample
from bigcore.data import rank
from bigcore.data.arrays import panel_from_arrays
from bigcore.data.panel import Panel
from bigcore.entity_results import MeanGroupResults, RandomCoefficientResults
from bigcore.estimate.interactive import with_factors
from bigcore.exceptions import PanelDataError
from bigcore.formula.build import panel_from_formula
from bigcore.formula.variables import read_by, with_variables
from bigcore.inference import by_entity, factor_fits
from bigcore.inference.cov_keywords import covariance_options
from bigcore.inference.heterogeneity import spread_table
from bigcore.inference.record import Record, Search
from bigcore.io import schema
from bigcore.report.diagnostics import noted
from bigcore.results import BIGCOREResults
from bigcore.uncertainty.cross_validation import cross_validate

__all__ = ["BIGCORE"]


class BIGCORE:
    """A panel regression whose coefficients are constant on unknown blocks of cells.

    The model is ``y[i, t] = x[i, t] @ beta[block(i, t)] + error``. A block is any set of
    (entity, period) cells, so groups of entities, structural breaks and their mixtures are all
    special cases. Most users start from a formula: see `from_formula`.

    Parameters
    ----------
    endog : array_like
        The response, one value per row.
    exog : array_like or DataFrame
        The regressors whose coefficients vary by block. No intercept is added.
    entity, time : array_like
        Each row's entity and period.
    common : array_like or DataFrame, optional
        Regressors with one coefficient for all cells.
    weights : array_like, optional
        Analytic weights, as in statsmodels' WLS. A zero weight drops its row.
    absorb : array_like or DataFrame, optional
        Further fixed effects: a column of labels for each.
    missing, entity_effects, time_effects, entity_trends, factors
        As for `from_formula`.

    Attributes
    ----------
    endog_names : str
        The name of the response.
    exog_names : list of str
        The terms. On ``results.model``, the names of the coefficients, as statsmodels expects.
    formula : str or None
        The formula, if there was one.

    References
    ----------
    Wang, Yan, Ren and Xiao (2021), arXiv 2110.10480.

    Examples
    --------
    >>> import numpy as np
    >>> import bigcore
    >>> rng = np.random.default_rng(0)
    >>> entity, time = np.divmod(np.arange(400), 20)
    >>> x = rng.normal(1, 1, 400)
    >>> y = np.where((entity < 8) & (time >= 10), 4, 1) * x + rng.normal(0, 0.3, 400)
    >>> res = bigcore.BIGCORE(y, x[:, None], entity=entity, time=time).fit()
    >>> res.block_sizes.tolist()
    [320, 80]
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        entity: Any = None,
        time: Any = None,
        common: Any = None,
        missing: str = "drop",
        entity_effects: bool = False,
        time_effects: bool = False,
        weights: Any = None,
        absorb: Any = None,
        entity_trends: bool = False,
        factors: str | int | None = None,
    ) -> None:
        panel = panel_from_arrays(
            endog,
            exog,
            entity=entity,
            time=time,
            common=common,
            missing=missing,
            entity_effects=entity_effects,
            time_effects=time_effects,
            weights=weights,
            absorb=absorb,
            entity_trends=entity_trends,
            factors=factors,
        )
        factor_fits.check(panel.arrays)
        self._adopt(panel)
        warn(panel.notes)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        entity: Any = None,
        time: Any = None,
        subset: Any = None,
        missing: str = "drop",
        eval_env: int | patsy.EvalEnvironment = 0,
        common: str | None = None,
        entity_effects: bool = False,
        time_effects: bool = False,
        weights: Any = None,
        absorb: Any = None,
        entity_trends: bool = False,
        factors: str | int | None = None,
    ) -> "BIGCORE":
        """Set up the model from a Patsy formula and a long frame.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ x1 + np.log(x2)"``. Every term's coefficient varies by block. ``lag(x)``,
            ``lead(x)`` and ``diff(x)`` go by entity and period. In ``"y ~ x + [w ~ z1 + z2]"``,
            w is endogenous, and z1 and z2 are its instruments.
        data : DataFrame
            One row per entity and period, in any order. Gaps are allowed. It is not changed.
        entity, time : str, optional
            The columns that identify a row. Without them, a two-level index does.
        subset : str or array_like, optional
            The rows to use.
        missing : {"drop", "raise"}
            What to do with rows that have a missing value.
        eval_env : int or patsy.EvalEnvironment
            Where the formula looks for names that are not columns: 0 is the caller, 1 its
            caller, and -1 nowhere.
        common : str, optional
            Terms with one coefficient for all cells, such as ``"z1 + z2"``.
        entity_effects, time_effects : bool
            Add fixed effects, estimated jointly with the blocks. They absorb the intercept.
        weights : str or array_like, optional
            Analytic weights, as in statsmodels' WLS. A zero weight drops its row.
        absorb : str, optional
            Further fixed effects: columns or their interactions, as in ``"state + region:year"``.
        entity_trends : bool
            Absorb a level and a linear trend for each entity.
        factors : int, "auto" or "cce", optional
            Common factors, with a level and loadings for each entity. A number estimates that
            many interactive fixed effects (Bai, 2009), and ``"auto"`` chooses the number.
            ``"cce"`` puts cross-section means in their place (Pesaran, 2006).

        Returns
        -------
        BIGCORE

        Raises
        ------
        PanelDataError
            If the data cannot be fitted as given. The message names the cause and the fix.

        Examples
        --------
        >>> import bigcore
        >>> import bigcore.formula.api as bcf
        >>> data = bigcore.datasets.load_solow()
        >>> bcf.bigcore("log_gdp ~ log_hc + log_ck", data, entity="isocode", time="period")
        <BIGCORE: log_gdp, 93 entities, 9 periods, 837 observations>
        """
        if isinstance(eval_env, int) and eval_env == -1:
            eval_env = patsy.EvalEnvironment([{}])
        panel = panel_from_formula(
            formula,
            data,
            entity=entity,
            time=time,
            subset=subset,
            missing=missing,
            eval_env=patsy.EvalEnvironment.capture(eval_env, reference=1),
            common=common,
            entity_effects=entity_effects,
            time_effects=time_effects,
            weights=weights,
            absorb=absorb,
            entity_trends=entity_trends,
            factors=factors,
        )
        warn(panel.notes)
        factor_fits.check(panel.arrays)
        return cls._from_panel(panel)

    def fit(
        self,
        *,
        method: str = "refined",
        penalty: str | tuple[str, str] = "scad",
        a: float | tuple[float, float] | None = None,
        lambdas: Any = None,
        gammas: Any = None,
        structure: str = "blocks",
        n_blocks: int | None = None,
        min_block_size: int | None = None,
        criterion: str = "evidence",
        approximate: bool | None = None,
        block_levels: bool | None = None,
        by_term: bool = False,
        by: str | Sequence[str] | None = None,
        trim: float = TRIM,
        bias_correction: str | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        tol: float | None = None,
        maxiter: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        seed: int = 0,
    ) -> BIGCOREResults:
        """Find the blocks and estimate their coefficients.

        Parameters
        ----------
        method : {"refined", "paper"}
            ``"paper"`` is the published procedure, on the data's own units. ``"refined"``
            grows the partition by splits, tests each, and gives a verdict. It
            needs no tuning and does not depend on units.
        penalty : {"scad", "mcp", "lasso"} or pair
            The fusion penalty, or a pair for (entities, periods).
        a : float or pair, optional
            The concavity. The default is 3.7 for SCAD and 3 for MCP.
        lambdas, gammas : float or array_like, optional
            The penalty levels across entities and across periods. Chosen from the data if omitted.
        structure : {"blocks", "groups", "cohorts", "breaks"}
            Any blocks; blocks that are constant over time; blocks that are the same for all
            entities; or such blocks of adjacent periods.
        n_blocks : int, optional
            Return the best fit with exactly this many blocks.
        min_block_size : int, optional
            The fewest observations in a block.
        criterion : {"evidence", "ssr"}
            ``"evidence"`` is the default search by splits. ``"ssr"`` seeks the least sum of
            squares, as Bonhomme and Manresa or Bai and Perron do. It needs ``n_blocks``, and
            takes neither instruments nor ``method="paper"``.
        approximate : bool, optional
            For entities that differ, but not in distinct blocks: True returns blocks that
            approximate the differences, where held-out rows bear them out, and False one block.
            The default acts as True, with an `ApproximateBlocksWarning`. ``n_blocks`` overrides
            it. ``method="paper"`` gives no verdict, and refuses it.
        block_levels : bool, optional
            Under fixed effects, give each block a level of its own, so that no result depends on
            a regressor's origin. The default is to do so, except for ``method="paper"``, whose
            search has no levels: there, True adds them to the final least squares only. Without
            effects, the formula's intercept is each block's level.
        by_term : bool
            Give each term blocks of its own, or none: see `BIGCOREResults.term_labels`. The columns
            of one categorical or spline move together, and a level under effects counts as a term.
        by : str or list of str, optional
            Make each split a rule on one of these columns or formula terms: a threshold on a
            number, or a set of categories. See `BIGCOREResults.rules`. Add the entity or the time
            column to let latent groups or breaks compete. Rows that lack a value are left out.
        trim : float
            With ``by``, the least share of the rows in a block.
        bias_correction : {"jackknife"}, optional
            The half-panel jackknife, for the bias of a lagged outcome under entity effects.
            It corrects the coefficients of the blocks found, and plays no part in the search.
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "hac-groupsum"}
            The covariance, as in statsmodels. ``"hac-groupsum"`` is Driscoll and Kraay's.
        cov_kwds : dict, optional
            For ``"cluster"``: ``groups`` is ``"entity"`` (the default), ``"time"``, ``"both"``,
            a column name, one label per input row, or a list of two of these. For
            ``"hac-groupsum"``: ``maxlags``, ``kernel`` and ``time``. Both take statsmodels'
            ``use_correction`` and ``df_correction``.
        use_t : bool, optional
            Use t and F distributions. The default is normal and chi-square, as in the paper.
        tol, maxiter : optional
            The solver's tolerance, and its limit on iterations at each grid point.
        n_jobs : int, optional
            The number of workers, or -1 for all cores. It does not change the result.
        progress : bool, optional
            Whether to show a bar. By default it appears for long waits in a terminal or notebook.
        seed : int
            Fixes the search's random choices.

        Returns
        -------
        BIGCOREResults
            Least squares on the blocks found. Its ``verdict`` says whether they are distinct, and
            its ``penalized`` is the fusion estimate.

        Notes
        -----
        The standard errors take the estimated partition as known. For inference that accounts
        for the search, see `BIGCOREResults.confirm`.
        """
        options = search_options(
            method=method,
            penalty=penalty,
            a=a,
            lambdas=lambdas,
            gammas=gammas,
            structure=structure,
            n_blocks=n_blocks,
            min_block_size=min_block_size,
            tol=tol,
            maxiter=maxiter,
            seed=seed,
            criterion=criterion,
            approximate=approximate,
            block_levels=block_levels,
            term_groups=self._panel.term_groups if optional_flag("by_term", by_term) else None,
            trim=trim,
            **read_by(self._panel, by),
        )
        self._check_levels(options.levels and options.method != "paper", options.block_levels)
        correction = _correction(bias_correction)
        model = self._with_variables(options.by)
        covariance = covariance_options(model._panel, cov_type, cov_kwds, use_t)
        from bigcore.search.search import find_blocks  # numba is slow to import

        progress = optional_flag("progress", progress)
        find = partial(find_blocks, options=options, n_jobs=n_jobs, progress=progress)
        sample = model._panel.arrays
        if sample.absorbed.interactive:
            factor_fits.check(sample, correction, options)
            sample, selection = factor_fits.search(sample, find, options.levels)
            model = model._with_sample(sample)
        else:
            selection = find(sample)
        return model._results(
            Record(Search(options, selection), covariance, options.levels, correction)
        )

    def fit_blocks(
        self,
        blocks: Any,
        *,
        block_levels: bool | None = None,
        bias_correction: str | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
    ) -> BIGCOREResults:
        """Least squares on a known partition: the paper's oracle estimator.

        Parameters
        ----------
        blocks : str, array_like or DataFrame
            A column name, one label per input row, or an entity x period frame of labels.
            The blocks are renumbered from 1 by falling size.
        block_levels : bool, optional
            Under fixed effects, give each block a level of its own. The default is not to.
        bias_correction, cov_type, cov_kwds, use_t
            As for `fit`.

        Returns
        -------
        BIGCOREResults

        Examples
        --------
        >>> import bigcore
        >>> data = bigcore.datasets.load_solow().assign(everyone=1)
        >>> model = bigcore.BIGCORE.from_formula(
        ...     "log_gdp ~ log_hc + log_ck + log_ngd", data, entity="isocode", time="period"
        ... )
        >>> model.fit_blocks("everyone").block_params.round(4)
               Intercept  log_hc  log_ck  log_ngd
        block
        1         1.9179  2.2951  0.1109   -1.371
        """
        levels = bool(search_options(block_levels=block_levels).block_levels)
        self._check_levels(levels, levels)
        correction = _correction(bias_correction)
        covariance = covariance_options(self._panel, cov_type, cov_kwds, use_t)
        labels = self._panel.known_partition(blocks)
        model = self._with_variables(())
        sample = model._panel.arrays
        if sample.absorbed.interactive:
            factor_fits.check(sample, correction)
            model = self._with_sample(with_factors(sample, labels, levels))
        return model._results(Record(labels, covariance, levels, correction))

    def fit_mean_group(self, weighting: str | None = None) -> MeanGroupResults:
        """Fit each entity by itself, and average the estimates (Pesaran and Smith, 1995).

        Parameters
        ----------
        weighting : {"swamy"}, optional
            Weight each entity by its precision, allowing for the spread (Swamy, 1970).

        Returns
        -------
        MeanGroupResults

        Notes
        -----
        Under ``factors="cce"`` this is Pesaran's (2006) CCE mean group. Effects that entities
        share are estimated jointly with their slopes. An entity with too few rows, or with no
        variation in a term, is left out and named in an `IdentificationWarning`.

        Examples
        --------
        >>> import bigcore
        >>> data = bigcore.datasets.load_solow()
        >>> model = bigcore.BIGCORE.from_formula(
        ...     "log_gdp ~ log_ck", data, entity="isocode", time="period"
        ... )
        >>> model.fit_mean_group().entity_params.shape
        (93, 2)
        """
        record = by_entity.mean_group(self._panel, weighting)
        warn(record.notes)
        return MeanGroupResults(self, record)

    def fit_random_coefficients(
        self, reml: bool = True, *, cov_type: str = "nonrobust"
    ) -> RandomCoefficientResults:
        """Give the varying terms a normal spread across entities, with any covariance.

        Parameters
        ----------
        reml : bool
            Maximize the restricted likelihood, as MixedLM does by default, or else the full one.
        cov_type : {"nonrobust", "cluster"}
            The means' standard errors: from the model, or clustered by entity, which allows for
            serial correlation and uneven variances.

        Returns
        -------
        RandomCoefficientResults

        Notes
        -----
        Common terms and effects are fixed. If effects other than the entities' absorb the
        intercept, each entity has a random level. The entities' coefficients must be unrelated
        to their regressors, which `fit_mean_group` does not need.
        """
        record = by_entity.random_coefficients(self._panel, flag("reml", reml), cov_type)
        warn(record.notes)
        return RandomCoefficientResults(self, record)

    def heterogeneity(self, alpha: float = 0.05) -> pd.DataFrame:
        """How much the entities' true slopes differ, net of the noise in their estimates.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            A row per varying term. ``sd`` is the standard deviation across entities, between
            ``sd_lower`` and ``sd_upper``, and ``pvalue`` tests that it is zero. It prints with
            ``attrs["notes"]``, which give the reason for any NaN.

        Notes
        -----
        The variance is the covariance between slopes from separate stretches of each entity's
        periods, so it allows for serial correlation and uneven variances. Entities must be
        independent. The intercept's row is NaN, since a persistent error passes for a level.
        """
        table, notes = spread_table(self._panel, alpha)
        warn(notes)
        return noted(table, notes)

    def cross_validate(
        self,
        n_folds: int = 5,
        *,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Compare one block, blocks, random coefficients and entities' own fits on held-out rows.

        Parameters
        ----------
        n_folds : int
            How many runs of adjacent periods are held out in turn. With one period, entities are.
        seed, n_jobs, progress
            As for `fit`.
        **options
            The options of `fit` that shape its search, such as ``structure`` or ``n_blocks``.

        Returns
        -------
        DataFrame
            The rows are pooled, blocks, random_coefficients and entity_ols. The columns are
            ``rmse``, its ``ratio`` to pooled, and ``ratio_se``, clustered by entity. It prints with
            ``attrs["notes"]``, which give the reason for any NaN.

        Notes
        -----
        Every model is refitted in each fold, the search too, without the rows whose lags reach
        into the fold. A held-out cell takes the block of its entity's nearest fitted period.
        Effects that only the fold shows, such as its periods', are taken off each model's errors.
        """
        by_term = optional_flag("by_term", options.pop("by_term", None))
        groups = self._panel.term_groups if by_term else None
        allowed = {field.name for field in fields(SearchOptions)} - {"term_groups", "latent"}
        if unknown := set(options) - allowed:
            raise TypeError(
                f"cross_validate() does not take {min(unknown)}=. It takes only the options of "
                "fit() that shape the search, such as structure= or n_blocks=."
            )
        by = read_by(self._panel, options.pop("by", None))
        search = search_options(**options, **by, seed=seed, term_groups=groups)
        self._check_levels(search.levels and search.method != "paper", search.block_levels)
        progress = optional_flag("progress", progress)
        panel = self._with_variables(search.by)._panel
        table, notes = cross_validate(panel, search, n_folds, n_jobs, progress)
        warn(notes)
        return noted(table, notes)

    @property
    def endog(self) -> Floats:
        """The response in the rows used."""
        return self._panel.arrays.y.copy()

    @property
    def exog(self) -> Floats:
        """The columns of `exog_names` in the rows used, before effects are removed."""
        x, z = self._panel.arrays.x, self._panel.arrays.z
        if self._labels is None:
            return np.hstack([x, z])
        inside = [self._labels[:, None] == block for block in range(self._labels.max() + 1)]
        return np.hstack([*(np.where(rows, x, 0.0) for rows in inside), z])

    @property
    def weights(self) -> Floats:
        """The weight of each row used: ones, if none were given."""
        return self._panel.arrays.row_weights.copy()

    def __getstate__(self) -> dict[str, Any]:
        return schema.to_state(self._panel)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._adopt(schema.read_model(state))

    def __repr__(self) -> str:
        arrays = self._panel.arrays
        return printable(
            f"<BIGCORE: {self.endog_names}, {arrays.n_entities:,} entities, "
            f"{arrays.n_periods:,} periods, {arrays.nobs:,} observations>"
        )

    @classmethod
    def _from_panel(cls, panel: Panel) -> "BIGCORE":
        model = cls.__new__(cls)
        model._adopt(panel)
        return model

    def _adopt(self, panel: Panel) -> None:
        self._panel = panel
        self.endog_names: str = panel.endog_name
        self.exog_names: list[str] = [*panel.terms, *panel.common_terms]
        self.formula: str | None = panel.formula
        self._labels: Ints | None = None

    def _with_sample(self, sample: Sample) -> "BIGCORE":
        return self._from_panel(replace(self._panel, arrays=sample))

    def _with_variables(self, names: tuple[str, ...]) -> "BIGCORE":
        panel, notes = with_variables(self._panel, names)
        warn(notes)
        return self if panel is self._panel else self._from_panel(panel)

    def _with_columns(self, names: Sequence[str], labels: Ints) -> "BIGCORE":
        """`summary_col` labels its rows by the model's ``exog_names``, which differ by fit."""
        model = self._from_panel(self._panel)
        model.exog_names, model._labels = list(names), labels
        return model

    def _check_levels(self, levels: bool, asked: bool | None) -> None:
        arrays = self._panel.arrays
        if asked and not arrays.absorbed and not rank.spans_constant(arrays.x):
            raise ValueError(
                "block_levels=True is for models whose fixed effects absorb the intercept. This "
                "one has no effects: for a level per block, give it an intercept that varies, as "
                "in 'y ~ x', and leave out block_levels=."
            )
        if not self._panel.terms and not levels:
            raise PanelDataError(
                "The effects absorb the intercept, and the model has no other varying term, so "
                "its blocks can differ only in level. Pass block_levels=True to fit_blocks, or "
                "use the default fit: method='paper' and block_levels=False need a regressor."
            )

    def _results(self, record: Record) -> BIGCOREResults:
        results = BIGCOREResults(self, record)
        warn(results._fit_notes)
        return results


def _correction(value: Any) -> str | None:
    if value is not None and not (isinstance(value, str) and value.lower() == "jackknife"):
        raise ValueError(f"bias_correction must be 'jackknife' or None; got {value!r}.")
    return None if value is None else "jackknife"
