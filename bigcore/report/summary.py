"""The regression table of a fit, laid out like the paper's."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from bigcore.data.messages import count
from bigcore.report import markup, plain
from bigcore.report.layout import Estimate, Panel, Table
from bigcore.report.text import label

__all__ = ["Summary", "summarize"]

HEADINGS = {"penalized": "Penalized estimator", "post": "Post estimator", "oracle": "Known blocks"}
LEGEND = "Standard errors in parentheses. * p<0.1, ** p<0.05, *** p<0.01."
_CAVEAT = (
    "The standard errors take the estimated partition as known. They ignore the search for it, "
    "so tests of equality between blocks reject too often."
)
_STRUCTURES = {
    "groups": "groups of entities, constant over time",
    "cohorts": "cohorts of periods, the same for all entities",
    "breaks": "breaks common to all entities",
}
# The most blocks printed for the summary's own estimator, and for the one beside it.
_MOST_BLOCKS = 30
_MOST_BESIDE = 10


class Summary:
    """A regression table that prints as text, shows as HTML in a notebook, and exports.

    Returned by ``res.summary()``.

    Examples
    --------
    >>> import bigcore.formula.api as bcf
    >>> from bigcore.simulation import dgp1
    >>> model = bcf.bigcore("y ~ x", dgp1(8, 8, seed=0), entity="entity", time="time")
    >>> print(model.fit_blocks("block").summary(title="Two regimes").as_latex())
    % Needs \\usepackage{booktabs}
    ...
    \\caption{Two regimes}
    ...
    """

    def __init__(self, table: Table) -> None:
        self._table = table

    def as_text(self) -> str:
        """The table as plain text, at most 88 columns wide."""
        return plain.as_text(self._abridged())

    def as_html(self) -> str:
        """The table as an HTML fragment with inline styles."""
        return markup.as_html(self._abridged())

    def as_latex(self) -> str:
        """The table as a LaTeX float that needs only ``\\usepackage{booktabs}``."""
        return markup.as_latex(self._abridged())

    def as_csv(self) -> str:
        """The table as CSV: every block, and bare numbers at full precision."""
        return plain.as_csv(self._table)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _abridged(self) -> Table:
        table = self._table
        panels, notes = [], list(table.notes)
        for panel in table.panels:
            alike = len(panel.blocks) == len(table.panels[-1].blocks)
            most = _MOST_BLOCKS if alike else _MOST_BESIDE
            panels.append(panel.columns(0, most))
            if len(panel.blocks) > most:
                notes.append(
                    f"{panel.heading}: the {most} largest of {len(panel.blocks):,} blocks are "
                    "shown. as_csv() has them all."
                )
        return replace(table, panels=panels, notes=notes)


def summarize(
    res: Any, *, title: str | None = None, digits: int | None = None, penalized: bool | None = None
) -> Summary:
    """Build the table of a fit.

    Parameters
    ----------
    res : results
        The fit.
    title : str, optional
        The table's title, and its caption in LaTeX.
    digits : int, default 3
        Decimal places. A term that would lose its significant digits gets more, or an exponent.
    penalized : bool, optional
        Whether to put the penalized estimator beside the post estimator. By default it is there
        when both have the same partition, as they always do under ``method="paper"``.

    Returns
    -------
    Summary
    """
    if digits is None:
        digits = 3
    if not isinstance(digits, Integral) or isinstance(digits, bool) or not 0 <= digits <= 12:
        raise ValueError(f"digits must be a whole number from 0 to 12; got {digits!r}.")
    if not isinstance(penalized, bool | None):
        raise ValueError(f"penalized must be True, False or None; got {penalized!r}.")
    if penalized and res.estimator == "oracle":
        raise ValueError("A fit to known blocks has no penalized estimator. Leave out penalized=.")

    fits, notes = [res], [LEGEND]
    if res.estimator != "oracle":
        notes.append(_CAVEAT if res.n_blocks > 1 else _CAVEAT.partition(" They")[0])
    other = res.penalized if res.estimator == "post" else None
    if other is not None and penalized is not False:
        moved = np.count_nonzero(other.labels.to_numpy() != res.labels.to_numpy())
        if penalized or not moved:
            fits.insert(0, other)
        if penalized and moved:
            notes.append(
                "The penalized estimator has its own partition, from before refinement: its "
                f"block number differs for {count(moved, 'observation')}."
            )
    notes += [label(note) for note in res.notes]
    panels = [_panel(fit) for fit in fits]
    if fits[0].params.isna().any() and not res.params.isna().any():
        notes.append("NaN: the block's observations do not identify the coefficient.")
    title = "BIGCORE regression results" if title is None else label(title)
    dependent = label(res.model.endog_names)
    return Summary(Table(title, dependent, panels, _facts(res), notes, int(digits)))


def _panel(res: Any) -> Panel:
    columns = (res.params.tolist(), res.bse.tolist(), res.pvalues.tolist())
    values = [Estimate(*row) for row in zip(*columns, strict=True)]
    table = res.block_params
    step = table.shape[1]
    return Panel(
        heading=HEADINGS[res.estimator],
        blocks=[f"Block {block}" for block in table.index],
        terms=[(label(term), values[j : table.size : step]) for j, term in enumerate(table)],
        common=list(
            zip(map(label, res.params.index[table.size :]), values[table.size :], strict=True)
        ),
        sizes=[int(size) for size in res.block_sizes],
        statistics={
            "Observations": int(res.nobs),
            "Residual df": int(res.df_resid),
            "Residual s.e.": float(np.sqrt(res.scale)),
            "R-squared": float(res.rsquared),
        },
    )


def _facts(res: Any) -> list[tuple[str, str]]:
    entities = count(res.n_entities, "entity", "entities")
    panel = f"{entities}, {count(res.n_periods, 'period')}"
    if res.nobs < res.n_entities * res.n_periods:
        panel += ", unbalanced"
    facts = [("Panel", panel)]
    if res.n_dropped:
        facts.append(("Dropped", f"{count(res.n_dropped, 'row')} with missing values"))
    effects = [n for n, on in [("entity", res.entity_effects), ("time", res.time_effects)] if on]
    facts.append(("Fixed effects", " and ".join(effects) or "none"))
    if res.estimator != "oracle":
        first, second = ("lasso" if name == "lasso" else name.upper() for name in res.penalty)
        penalty = f"{first} penalty"
        if first != second:
            penalty += f" across entities and {second} across periods"
        facts.append(("Method", f"{res.method}, {penalty}"))
        if res.structure in _STRUCTURES:
            facts.append(("Structure", _STRUCTURES[res.structure]))
        tuning = [
            ("lambda", res.lambda_),
            ("gamma", res.gamma_),
            ("modified BIC", res.modified_bic),
        ]
        chosen = [f"{name} = {value:.4g}" for name, value in tuning if np.isfinite(value)]
        if chosen:
            # Refinement goes on from the penalized fit, so these do not describe the final one.
            final = res.method == "paper" or res.estimator == "penalized"
            facts.append(("Selected" if final else "Penalized fit", ", ".join(chosen)))
    reference = "t distribution" if res.use_t else "normal distribution"
    facts += [("Standard errors", label(res.cov_description)), ("P-values", reference)]
    return facts
