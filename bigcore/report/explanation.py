"""What ``explain_blocks`` and ``explain`` return."""

from typing import Any

import numpy as np
import pandas as pd

from bigcore.inference.frames import coefficient_columns
from bigcore.inference.membership import Membership
from bigcore.inference.traits import TraitRegression
from bigcore.report.content import estimates
from bigcore.report.layout import Line, Panel, Part, Table, Value
from bigcore.report.summary import Summary, check_format, coefficient_frame, legend
from bigcore.report.text import label

_MOST_FINDINGS = 12
_STUDENT = {"z": "t", "P>|z|": "P>|t|"}
_INFINITE = "Odds that separation makes infinite have no estimate. Any others stand."


class _Explanation:
    """Frames with a row per explanatory term, made from the first two columns of ``tidy``."""

    tidy: Any
    summary: Any

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients."""
        return self._wide("estimate")

    @property
    def bse(self) -> pd.DataFrame:
        """Their standard errors."""
        return self._wide("std_error")

    @property
    def pvalues(self) -> pd.DataFrame:
        """Two-sided p-values."""
        return self._wide("pvalue")

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _wide(self, column: str) -> pd.DataFrame:
        table = self.tidy()
        columns, rows = (table[name].unique() for name in table.columns[:2])
        values = table[column].to_numpy().reshape(len(columns), len(rows))
        return pd.DataFrame(values.T, list(rows), pd.Index(columns, name=table.columns[0]))


class BlockExplanation(_Explanation):
    """A multinomial logit of block membership, from ``res.explain_blocks()``.

    Each frame has a row per term and a column per block. Coefficients are log odds against
    block 1, and are NaN where separation makes them infinite. Errors are clustered by entity, or by
    period for blocks of whole periods.

    Attributes
    ----------
    separation : tuple of str
        How the terms separate blocks perfectly, in words. Empty if they do not.
    nobs : int
        The rows used.
    prsquared : float
        McFadden's pseudo R².
    notes : tuple of str
        Remarks, as the summary prints them.
    """

    def __init__(self, found: Membership) -> None:
        self._found = found
        self.separation: tuple[str, ...] = tuple(found.findings)
        self.nobs: int = int(found.sizes.sum())
        self.prsquared: float = found.pseudo_rsquared
        self.notes: tuple[str, ...] = tuple(note.text for note in found.notes)

    @property
    def means(self) -> pd.DataFrame:
        """Each term's mean in each block, the first included."""
        blocks = pd.RangeIndex(1, len(self._found.sizes) + 1, name="block")
        return pd.DataFrame(self._found.means.T, list(self._found.terms), blocks, copy=True)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients as a long frame, with the columns of ``res.tidy()``."""
        found = self._found
        keys = pd.MultiIndex.from_product(
            [self.means.columns[1:], found.terms], names=["block", "term"]
        )
        columns = coefficient_columns(found.params, np.sqrt(np.diag(found.cov)), None, alpha)
        return pd.DataFrame(columns, keys).reset_index()

    def summary(
        self, *, title: str | None = None, digits: int | None = None, alpha: float | None = None
    ) -> Summary:
        """Any separation in words, the coefficients, and the terms' means by block."""
        digits, table = check_format(digits, alpha), self.tidy(alpha or 0.05)
        odds: dict[str, list[Value]] = {term: ["base"] for term in self._found.terms}
        for term, found in zip(table["term"], estimates(table, alpha), strict=True):
            odds[term].append("separated" if np.isnan(found.coef) else found)
        means = self.means.drop(index="Intercept", errors="ignore")
        sizes = Line("Block size", [int(size) for size in self._found.sizes])
        parts = [
            Part([Line(label(term), values) for term, values in odds.items()]),
            Part(
                [Line(label(t), row.tolist()) for t, row in means.iterrows()], "Means", "mean of "
            ),
            Part([sizes, Line("Pseudo R-squared", self.prsquared)]),
        ]
        findings = " ".join(map(label, self.separation[:_MOST_FINDINGS]))
        if len(self.separation) > _MOST_FINDINGS:
            findings += " The rest are in .separation."
        blocks = [f"Block {block}" for block in means.columns]
        names = [f"block{block}:{label(term)}" for block, term in table.iloc[:, :2].to_numpy()]
        return Summary(
            Table(
                title="Who is in which block" if title is None else label(title),
                dependent="block",
                panels=[Panel("Log odds against block 1", blocks, parts)],
                facts=[("Standard errors", f"clustered by {label(self._found.clusters)}")],
                notes=[legend(alpha), *[_INFINITE] * bool(findings), *map(label, self.notes)],
                digits=digits,
                lead=[("Separation", findings)] if findings else [],
            ),
            coefficient_frame(table, names, alpha or 0.05),
        )


class SlopeExplanation(_Explanation):
    """The entities' own coefficients regressed on their traits, from ``res.explain()``.

    Each frame has a row per trait and a column per varying term. Errors are HC3, and tests are t.

    Attributes
    ----------
    nobs : int
        The entities used.
    rsquared : Series
        By term. The estimates' own noise counts as unexplained.
    notes : tuple of str
        Remarks, as the summary prints them.
    """

    def __init__(self, found: TraitRegression, terms: tuple[str, ...]) -> None:
        self._found = found
        self.nobs: int = found.n_entities
        self.rsquared = pd.Series(found.rsquared, pd.Index(terms, name="term"), name="rsquared")
        self.notes: tuple[str, ...] = tuple(note.text for note in found.notes)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients as a long frame: term, trait, and the numbers of ``res.tidy()``."""
        found, df = self._found, self.nobs - len(self._found.traits)
        keys = pd.MultiIndex.from_product(
            [self.rsquared.index, found.traits], names=["term", "trait"]
        )
        columns = coefficient_columns(found.params.T.ravel(), found.bse.T.ravel(), df, alpha)
        return pd.DataFrame(columns, keys).reset_index()

    def summary(
        self, *, title: str | None = None, digits: int | None = None, alpha: float | None = None
    ) -> Summary:
        """A column for each term's regression."""
        digits, table = check_format(digits, alpha), self.tidy(alpha or 0.05)
        cells: dict[str, list[Value]] = {trait: [] for trait in self._found.traits}
        for trait, found in zip(table["trait"], estimates(table, alpha), strict=True):
            cells[trait].append(found)
        parts = [
            Part([Line(label(trait), values) for trait, values in cells.items()]),
            Part([Line("R-squared", self.rsquared.tolist()), Line("Entities", self.nobs)]),
        ]
        names = [f"{label(term)}:{label(trait)}" for term, trait in table.iloc[:, :2].to_numpy()]
        return Summary(
            Table(
                title="What the coefficients vary with" if title is None else label(title),
                dependent="each entity's own estimate",
                panels=[Panel("Coefficient of", list(map(label, self.rsquared.index)), parts)],
                facts=[("Standard errors", "HC3"), ("P-values", "t distribution")],
                notes=[legend(alpha), *map(label, self.notes)],
                digits=digits,
            ),
            coefficient_frame(table, names, alpha or 0.05).rename(columns=_STUDENT),
        )
