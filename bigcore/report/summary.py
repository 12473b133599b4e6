"""The regression table of a fit, laid out like the paper's, under its verdict."""

import os
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bigcore.data.messages import count
from bigcore.inference import notes as fit_remarks
from bigcore.inference.distributions import check_alpha
from bigcore.report import content, files, markup, plain, verdict
from bigcore.report.content import HEADINGS, block_panel, facts, starred
from bigcore.report.layout import Table
from bigcore.report.text import label

_KNOWN = "The standard errors take the estimated partition as known."
_SEARCH = "They ignore the search for it, so tests of equality between blocks reject too often."


class Summary:
    """A regression table that prints as text, shows as HTML in a notebook, and exports.

    Returned by ``res.summary()`` and `bigcore.compare`.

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

    def __init__(self, table: Table, coefficients: pd.DataFrame | None = None) -> None:
        self._table = table
        self._coefficients = coefficients

    @property
    def tables(self) -> list[Any]:
        """statsmodels' ``SimpleTable`` objects: the model, the coefficients and the fit.

        As in statsmodels, ``tables[1]`` has a row per coefficient. They omit the notes.
        """
        from bigcore.report.like_statsmodels import simple_tables

        return simple_tables(self._table, self._coefficients)

    def as_text(self) -> str:
        """The table as plain text, at most 88 columns wide."""
        return plain.as_text(self._table)

    def as_html(self) -> str:
        """The table as an HTML fragment with inline styles."""
        return markup.as_html(self._table)

    def as_latex(self) -> str:
        """The table as a LaTeX float that needs only ``\\usepackage{booktabs}``."""
        return markup.as_latex(self._table)

    def as_markdown(self) -> str:
        """The table as Markdown, with pipes between its columns."""
        return plain.as_markdown(self._table)

    def as_csv(self) -> str:
        """The table as CSV: every block, and bare numbers at full precision."""
        return plain.as_csv(self._table)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table in the format of the suffix: .tex, .html, .md, .csv or .docx.

        Text is in UTF-8. Word files need python-docx, which the extra ``bigcore[docx]`` installs.
        """
        files.save([self._table], path)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def summarize(
    res: Any, title: str | None, digits: Any, penalized: Any, yname: Any, xname: Any, alpha: Any
) -> Summary:
    """Build the table of a fit. `BIGCOREResults.summary` describes the arguments."""
    digits = check_format(digits, alpha)
    names = coefficient_names(res, xname)
    other, remarks = _penalized_beside(res, penalized, digits)
    # Errors that are disowned need no second kind beside them.
    clustered = content.with_clusters(res) if starred(res) else None
    panels = [block_panel(res, names.rows, alpha, clustered)]
    if other is not None:
        # With a partition of its own, the penalized estimator can have hundreds of blocks.
        most = panels[0].most_printed if other.n_blocks == res.n_blocks else 10
        beside = replace(block_panel(other, names.rows, alpha), most_printed=most)
        panels = [beside, replace(panels[0], headed=True)]
    table = Table(
        title="BIGCORE regression results" if title is None else label(title),
        dependent=label(res.model.endog_names if yname is None else yname),
        panels=panels,
        facts=facts(res, tuning=other is not None),
        notes=[
            *_legend_of(res, alpha, clustered),
            *remarks,
            *fit_notes(res, clustered is not None),
        ],
        digits=digits,
        lead=verdict.paragraphs(res),
        main=len(panels) - 1,
    )
    return Summary(table, coefficient_frame(res, names.params, alpha or 0.05))


def check_format(digits: Any, alpha: Any) -> int:
    """Check the options that every table takes, and return the number of decimals."""
    if alpha is not None:
        check_alpha(alpha)
    if digits is None:
        return 3
    if not isinstance(digits, Integral) or isinstance(digits, bool) or not 0 <= int(digits) <= 12:
        raise ValueError(f"digits must be a whole number from 0 to 12; got {digits!r}.")
    return int(digits)


def legend(alpha: float | None = None, stars: bool = True) -> str:
    intervals = f", {100 * (1 - alpha):g}% intervals in brackets" if alpha else ""
    levels = " * p<0.1, ** p<0.05, *** p<0.01." * stars
    return f"Standard errors in parentheses{intervals}.{levels}"


def persistence_note(res: Any) -> str:
    return (
        f"Errors persist (lag-one correlation {res._evidence.persistence:.2f}), so prefer those "
        f"clustered by entity, in square brackets. Stars follow the larger."
    )


def _legend_of(res: Any, alpha: float | None, clustered: Any) -> list[str]:
    """A verdict has said how sure the blocks are, so the caveat on the search can be short."""
    found, several = [legend(alpha, starred(res))], res.n_blocks > 1
    if res.verdict is not None:
        found[0] += " They take the blocks as known." * several
    elif res.estimator != "oracle":
        found.append(_KNOWN + f" {_SEARCH}" * several)
    return found if clustered is None else [*found, persistence_note(res)]


def fit_notes(res: Any, clustered: bool = False) -> list[str]:
    """What explains the rows, then those of the fit's own notes that the table has not said."""
    notes = []
    if not res.block_levels.empty:
        where = ", at the regressors' means" if res.block_params.size else ""
        notes.append(f"A level is a block's shift from block 1, net of the fixed effects{where}.")
    elif res.params.empty:
        notes.append("The fixed effects are the whole model: there is no coefficient to report.")
    # The opening already says that the blocks are approximate.
    said = {n.text for n in res._fit_notes if res.verdict and n.warning == verdict.WARNING}
    said |= {fit_remarks.outlier_text(res._fit)}
    said |= {fit_remarks.persistence_text(res._fit)} if clustered or not starred(res) else set()
    return [*notes, *(label(note) for note in res.notes if note not in said)]


def coefficient_frame(source: Any, names: list[str], alpha: float) -> pd.DataFrame:
    """`content.coefficients` under these names and statsmodels' headings."""
    letter, tail = "t" if getattr(source, "use_t", False) else "z", alpha / 2
    headings = ["coef", "std err", letter, f"P>|{letter}|", f"[{tail:g}", f"{1 - tail:g}]"]
    return pd.DataFrame(content.coefficients(source, alpha).to_numpy(), names, headings)


class Names(NamedTuple):
    rows: list[str]  # of the terms that vary by block, then of the common ones
    params: list[str]


def coefficient_names(res: Any, xname: Any = None) -> Names:
    """``xname`` has a name per term or per coefficient, or maps some terms to new names."""
    varying, n_blocks = res.block_params.shape[1], res.n_blocks
    terms = [*res.block_params.columns, *res.common_params.index]
    if isinstance(xname, Mapping):
        unknown = [term for term in xname if term not in terms]
        if unknown:
            raise ValueError(
                f"xname renames {unknown[0]!r}, which is not a term. The terms are "
                f"{', '.join(map(repr, terms))}."
            )
        xname = [xname.get(term, term) for term in terms]
    given = terms if xname is None else xname
    names = [label(name) for name in (given if pd.api.types.is_list_like(given) else [given])]
    if xname is not None and len(names) == len(res.params):
        size = varying * n_blocks
        rows = [" / ".join(dict.fromkeys(names[j:size:varying])) for j in range(varying)]
        return Names([*rows, *names[size:]], names)
    if len(names) != len(terms):
        raise ValueError(
            f"xname needs a name for each of the {len(terms)} terms, or of the "
            f"{len(res.params)} coefficients; got {len(names)}. A dict renames only some terms."
        )
    by_block = [f"block{b + 1}:{name}" for b in range(n_blocks) for name in names[:varying]]
    return Names(names, [*by_block, *names[varying:]])


def _penalized_beside(res: Any, wanted: Any, digits: int) -> tuple[Any, list[str]]:
    """The penalized estimator if it gets columns, and what to say about it."""
    if not isinstance(wanted, bool | None):
        raise ValueError(f"penalized must be True, False or None; got {wanted!r}.")
    if wanted and res.estimator == "oracle":
        raise ValueError("A fit to known blocks has no penalized estimator. Leave out penalized=.")
    # Only the paper's method has it at hand. For any other, asking for it runs the path.
    if res.estimator != "post" or not (res.method == "paper" if wanted is None else wanted):
        return None, []
    other = res.penalized
    if other is None:
        if wanted:
            raise ValueError("This model has no penalized estimator. Leave out penalized=.")
        return None, []
    moved = int(np.sum(other.labels.to_numpy() != res.labels.to_numpy()))
    if not wanted and not moved and _same_numbers(res, other, digits):
        return None, ["The penalized estimates are the same as these, to the digits shown."]
    notes = []
    if moved:
        notes.append(
            f"The {HEADINGS['penalized'].lower()} has a partition of its own: its block number "
            f"differs for {count(moved, 'observation')}."
        )
    if other.params.isna().any() and not res.params.isna().any():
        notes.append("NaN: the block's observations do not identify the coefficient.")
    return other, notes


def _same_numbers(res: Any, other: Any, digits: int) -> bool:
    """Whether the two differ by less than the table's rounding, in any units."""
    size = np.minimum(np.fmax(res.params.abs(), res.bse), 1).to_numpy()
    gap = (res.params - other.params).abs().to_numpy()
    return bool(np.all((gap <= 0.5 * 10.0**-digits * size) | res.params.isna()))
