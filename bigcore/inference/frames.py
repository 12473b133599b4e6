"""A fit's arrays under the user's labels. Every frame is a copy."""

from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.memory import spare_bytes
from bigcore._util.typing import Floats
from bigcore.inference.distributions import two_sided_critical, two_sided_pvalue, wald_pvalue
from bigcore.inference.fit import Fit
from bigcore.search.evidence import Evidence


def block_index(fit: Fit) -> pd.Index:
    return pd.RangeIndex(1, fit.design.n_blocks + 1, name="block")


def by_name(fit: Fit, values: Floats) -> pd.Series:
    return pd.Series(values, index=fit.names, copy=True)


def by_block(fit: Fit, values: Floats) -> pd.DataFrame:
    terms = list(fit.panel.terms)
    table = values[: fit.design.n_varying].reshape(fit.design.n_blocks, len(terms))
    return pd.DataFrame(table, block_index(fit), terms, copy=True)


def by_row(fit: Fit, values: Any, name: str) -> pd.Series:
    return pd.Series(values, index=fit.panel.index.copy(), name=name, copy=True)


def term_table(fit: Fit) -> pd.DataFrame:
    design = fit.design
    names = [*fit.panel.terms, *["level"] * design.levels]
    ties = np.repeat(np.arange(design.n_blocks)[:, None], len(names), axis=1)
    ties = ties if design.ties is None else design.ties
    return pd.DataFrame(ties[design.labels].astype(np.int64) + 1, fit.panel.index.copy(), names)


def block_map(fit: Fit) -> pd.DataFrame:
    panel, sample = fit.panel, fit.panel.arrays
    if 8 * sample.n_entities * sample.n_periods > spare_bytes():
        raise ValueError(
            f"A table of {sample.n_entities:,} entities by {sample.n_periods:,} periods does not "
            "fit in memory. Use labels or describe_blocks()."
        )
    grid = np.full((sample.n_entities, sample.n_periods), np.nan)
    grid[sample.entity, sample.time] = fit.design.labels + 1
    values = grid.astype(np.int64) if grid.size == sample.nobs else grid
    return pd.DataFrame(values, panel.entities.copy(), panel.periods.copy(), copy=False)


def coefficient_columns(
    estimate: Floats, std_error: Floats, df: int | None, alpha: float
) -> dict[str, Floats]:
    """The columns that every table of estimates shares."""
    margin = two_sided_critical(alpha, df) * std_error
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = estimate / std_error
    return {
        "estimate": estimate,
        "std_error": std_error,
        "statistic": statistic,
        "pvalue": two_sided_pvalue(statistic, df),
        "conf_low": estimate - margin,
        "conf_high": estimate + margin,
    }


def level_table(fit: Fit, alpha: float = 0.05) -> pd.DataFrame:
    design = fit.design
    rest = slice(design.n_params, None)
    errors = np.sqrt(fit.cov.variance[rest])
    columns = coefficient_columns(fit.estimate.coef[rest], errors, fit.df(), alpha)
    index = block_index(fit)[1 : 1 + len(errors)]
    shown = design.identified[rest]
    if design.ties is not None and design.levels:  # a level tied to block 1's is no coefficient
        shown = shown & (design.ties[1:, -1] != design.ties[0, -1])
    return pd.DataFrame(columns, index)[shown]


def first_stage_table(fit: Fit) -> pd.DataFrame:
    terms = [*fit.panel.terms, *fit.panel.common_terms]
    rows = [
        (s.block + 1, terms[s.column], s.partial_rsquared, s.f_stat, s.df, s.weak)
        for s in fit.strengths
    ]
    table = pd.DataFrame(
        rows, columns=["block", "term", "partial_rsquared", "f_stat", "df", "weak"]
    )
    pvalues = [
        wald_pvalue(s.f_stat * s.df, s.df, fit.df()) if s.df else np.nan for s in fit.strengths
    ]
    table.insert(5, "pvalue", pvalues)
    return table.set_index(["block", "term"])


def scale_table(fit: Fit) -> pd.Series:
    """The parameters' share of the rows is taken as the same in every block."""
    sample, design = fit.panel.arrays, fit.design
    weights = 1.0 if sample.weights is None else sample.weights / sample.weights.mean()
    squares = np.bincount(design.labels, weights * fit.estimate.resid**2) / design.sizes
    inflation = sample.nobs / fit.estimate.df_resid if fit.estimate.df_resid > 0 else np.nan
    return pd.Series(np.sqrt(squares * inflation), block_index(fit), name="scale")


def effect_table(fit: Fit) -> pd.DataFrame:
    """Each row's fitted value less its terms' part. NaN where that part is not identified."""
    sample, params = fit.panel.arrays, fit.estimate.params
    values = np.zeros(sample.nobs)
    if fit.design.effects.rank:
        own = fit.design.by_block(params)[fit.design.labels]
        terms = ((sample.x, own), (sample.z, params[fit.design.n_varying :]))
        explained = sum(np.where(x == 0, 0.0, x * coef).sum(axis=1) for x, coef in terms)
        values = sample.y - fit.estimate.resid - explained
    return by_row(fit, values, "estimated_effects").to_frame()


def tidy(fit: Fit, alpha: float) -> pd.DataFrame:
    terms, common = list(fit.panel.terms), list(fit.panel.common_terms)
    numbers = [block for block in block_index(fit) for _ in terms] + [None] * len(common)
    keys = {"block": pd.array(numbers, dtype="Int64"), "term": terms * fit.design.n_blocks + common}
    return pd.DataFrame(keys | coefficient_columns(fit.estimate.params, fit.bse, fit.df(), alpha))


def evidence_table(evidence: Evidence) -> pd.DataFrame:
    accounts = evidence.accounts
    parts = ("n_blocks", "score", "misfit", "background", "coefficients", "partition")
    columns: dict[str, Any] = {part: [getattr(a, part) for a in accounts] for part in parts}
    columns["features"] = [", ".join(a.features) for a in accounts]
    columns["reported"] = np.arange(len(accounts)) == evidence.reported
    if evidence.disagreement:
        columns["remark"] = np.where(columns["reported"], evidence.disagreement, "")
    return pd.DataFrame(columns, pd.Index([a.name for a in accounts], name="account"))


def outlier_table(fit: Fit) -> pd.DataFrame:
    panel, evidence = fit.panel, fit.evidence
    rows = np.asarray(evidence.outliers if evidence else (), dtype=np.intp)
    sizes = np.asarray(evidence.outlier_sizes if evidence else (), dtype=float)
    order = np.argsort(rows)
    rows = rows[order]
    columns = {
        "entity": panel.entities[panel.arrays.entity[rows]].to_flat_index().array,
        "period": panel.periods[panel.arrays.time[rows]].to_flat_index().array,
        "block": fit.design.labels[rows].astype(np.int64) + 1,
        "residual": fit.estimate.resid[rows],
        "size": sizes[order],
    }
    return pd.DataFrame(columns, index=panel.index[rows])
