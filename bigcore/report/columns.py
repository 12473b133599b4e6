"""What a table of several models holds about one of them, and that for our own results."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from bigcore.report import content, verdict
from bigcore.report.entity_summary import estimator
from bigcore.report.layout import Line
from bigcore.report.summary import persistence_note
from bigcore.report.text import label

_SEARCHED = (
    "the blocks were found by searching these data. The standard errors take them as known, so "
    "tests between blocks reject too often, and the gain in fit over other models is overstated."
)
_UNSTARRED = "no stars, since the blocks are not shown to be distinct."
_POSTERIOR = "posterior means and standard deviations, given the number of blocks, with no stars."
_BOOTSTRAP = "standard errors from {:,} draws that each repeat the search, with no stars."


class Column(NamedTuple):
    """One model. A result of a new kind joins `compare` by a method ``_column(alpha)``."""

    dependent: Any
    coefficients: pd.DataFrame  # as `content.coefficients` gives them
    terms: list[Line]
    foot: dict[str, Any]  # by name of row. True is "yes", and None and False are blank
    notes: Sequence[str] = ()
    blocks: Sequence[str] = ("",)
    rules: Sequence[str] = ()
    by_block: Sequence[Line] = ()


def term_lines(table: pd.DataFrame, alpha: float | None) -> list[Line]:
    """For a model with no blocks."""
    return list(map(Line, table.index, content.estimates(table, alpha)))


def errors(kind: str, clusters: Sequence[Any] = ()) -> str:
    ways = " and ".join(map(label, clusters))
    return f"cluster: {ways}" if kind == "cluster" and ways else kind


def on_blocks(
    res: Any,
    alpha: float | None,
    other: tuple[Any, pd.DataFrame] | None,
    foot: dict[str, Any],
    notes: Sequence[str],
    *,
    sizes: Sequence[int] | None = None,
    clustered: Any = None,
) -> Column:
    """A column per block of ``res``. ``other`` is as for `content.block_lines`.

    ``foot`` adds to what the table says of the fit's sample and model, or replaces some of it.
    """
    varying, common = content.block_lines(res, alpha, other=other, clustered=clustered)
    table = content.coefficients(other[0] if other else res, alpha)
    column = Column(res.model.endog_names, table, [*varying, *common], _foot(res) | foot, notes)
    if res.n_blocks == 1:
        return column
    size = content.size_line(res) if sizes is None else Line("Block size", list(map(int, sizes)))
    blocks, rules = content.block_names(res), content.block_rules(res)
    return column._replace(blocks=blocks, rules=rules, by_block=[size])


def of_blocks(res: Any, alpha: float | None) -> Column:
    clustered = content.with_clusters(res) if content.starred(res) else None
    notes = [
        *[_SEARCHED] * (res.estimator != "oracle" and res.n_blocks > 1),
        *[_UNSTARRED] * (not content.starred(res)),
        *([persistence_note(res)] if clustered else []),
    ]
    foot = {
        "R-squared": float(res.rsquared),
        "Within R-squared": content.within_rsquared(res, res.absorbed),
        "Verdict": res.verdict,
    }
    notes = [verdict.headline(res), *notes] if res.verdict else notes
    column = on_blocks(res, alpha, None, foot, [*notes, *_warnings(res)], clustered=clustered)
    return column._replace(by_block=[*column.by_block, *content.first_stage_lines(res)])


def of_posterior(post: Any, alpha: float | None) -> Column:
    tables = post.summary_frame(alpha or 0.05), post._levels(alpha or 0.05)
    foot = {"Standard errors": "posterior", "Verdict": post._res.verdict}
    return on_blocks(post._res, alpha, tables, foot, [_POSTERIOR, *post.notes])


def of_bootstrap(boot: Any, res: Any, alpha: float | None) -> Column:
    tables = boot.summary_frame(alpha or 0.05), boot._level_table(alpha or 0.05)
    notes = [_BOOTSTRAP.format(boot.n_draws), *boot.notes]
    notes += ["the solver did not converge in every draw."] * (not boot.converged)
    foot = {"Standard errors": "bootstrap", "Verdict": res.verdict}
    return on_blocks(res, alpha, tables, foot, notes)


def of_entities(res: Any, alpha: float | None) -> Column:
    table = content.coefficients(res, alpha)
    foot = _foot(res) | {"Estimator": estimator(res)}
    notes = ["means of coefficients that differ by entity.", *_warnings(res)]
    return Column(res.model.endog_names, table, term_lines(table, alpha), foot, notes)


def _foot(res: Any) -> dict[str, Any]:
    sample = res._panel.arrays
    return {
        "Observations": int(res.nobs),
        "Entities": int(res.n_entities),
        "Estimator": "penalized" if getattr(res, "estimator", None) == "penalized" else None,
        "Fixed effects": ", ".join(map(label, res.absorbed)) or "none",
        "Weighted": sample.weights is not None,
        "Standard errors": errors(res.cov_type, res._record.covariance.group_names),
        "Instrumented": sample.instruments is not None,
        "Bias correction": res._record.bias_correction,
    }


def _warnings(res: Any) -> list[str]:
    """A warning qualifies the numbers, so it goes wherever they go."""
    return [note.text for note in res._fit_notes if note.warning not in (None, verdict.WARNING)]
