"""Several fits side by side: ours and other packages'."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bigcore.report import content, verdict
from bigcore.report.entity_summary import estimator
from bigcore.report.layout import Estimate, Line, Panel, Part, Table, Value
from bigcore.report.other_fits import Traits, read_other
from bigcore.report.summary import Summary, check_format, coefficient_names, legend
from bigcore.report.text import label
from bigcore.report.third_party import Tabulable

__all__ = ["compare"]

# What other packages call the intercept.
_SPELLINGS = {"const": "Intercept"}
_CAVEAT = (
    "the blocks were found by searching these data. The standard errors take them as known, "
    "so tests between blocks reject too often, and the gain in fit over other models is "
    "overstated."
)


class _Column(NamedTuple):
    """One model. Each dict maps a line's name to its values."""

    dependent: str
    blocks: list[str]
    terms: dict[str, Any]
    by_block: dict[str, Any]
    traits: Traits
    coefficients: pd.DataFrame
    notes: Sequence[str] = ()


def compare(
    results: Mapping[Any, Any] | Sequence[Any],
    *,
    title: str | None = None,
    digits: int | None = None,
    terms: Sequence[str] | Mapping[str, str] | None = None,
    alpha: float | None = None,
) -> Summary:
    """Set fits side by side in one table, with a row per term and a column per block.

    Parameters
    ----------
    results : dict of name to results, or a list of results
        Fits or posteriors of bigcore, and fits of statsmodels, linearmodels or pyfixest. Those in
        a list are numbered.
    title : str, optional
        The heading, and the caption in LaTeX.
    digits : int, default 3
        Decimal places.
    terms : list of str, or dict of term to name, optional
        The terms to show, in this order. By default, all.
    alpha : float, optional
        Add ``1 - alpha`` intervals below the standard errors.

    Returns
    -------
    Summary
        Prints as text, and has ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> import bigcore
    >>> import bigcore.formula.api as bcf
    >>> data = bigcore.simulation.dgp2(10, 10, seed=0)
    >>> blocks = bcf.bigcore("y ~ x", data, entity="entity", time="time").fit_blocks("block")
    >>> table = bigcore.compare({"Pooled": smf.ols("y ~ x", data).fit(), "Blocks": blocks})
    >>> "Block 3" in table.as_text()
    True
    """
    digits = check_format(digits, alpha)
    fits = _named(results)
    columns = {name: _read(name, res, alpha) for name, res in fits.items()}
    shown = _chosen(terms, [term for column in columns.values() for term in column.terms])
    dependents = list(dict.fromkeys(column.dependent for column in columns.values()))
    by_block = dict.fromkeys(name for column in columns.values() for name in column.by_block)
    panels = []
    for name, column in columns.items():
        own = {"Dependent variable": column.dependent if len(dependents) > 1 else None}
        parts = [
            Part([Line(text, column.terms.get(term)) for term, text in shown.items()]),
            Part([Line(line, column.by_block.get(line)) for line in by_block]),
            Part([Line(*pair) for pair in (own | _about(column.traits)).items()]),
        ]
        panels.append(Panel(name, column.blocks, parts))
    table = Table(
        title="Model comparison" if title is None else label(title),
        dependent=", ".join(dependents),
        panels=panels,
        facts=[],
        notes=[legend(alpha), *_notes(fits, columns)],
        digits=digits,
    )
    level = (alpha or 0.05) / 2
    headings = ["coef", "std err", "statistic", "p-value", f"[{level:g}", f"{1 - level:g}]"]
    stacked = pd.concat(c.coefficients.add_prefix(f"{n}: ", axis=0) for n, c in columns.items())
    return Summary(table, stacked.set_axis(headings, axis=1))


def _named(results: Any) -> dict[str, Any]:
    if isinstance(results, list | tuple):
        results = {f"({k})": res for k, res in enumerate(results, 1)}
    if not isinstance(results, Mapping):
        raise TypeError(
            "compare takes a dict of fits by name, such as {'Pooled': a, 'Blocks': b}, or a "
            f"list of them; got {type(results).__name__}."
        )
    fits = {label(name): res for name, res in results.items()}
    if not fits or len(fits) < len(results):
        raise ValueError("compare needs at least one fit, and a different name for each.")
    return fits


def _chosen(terms: Any, found: list[str]) -> dict[str, str]:
    known = list(dict.fromkeys(found))
    terms = known if terms is None else [terms] if isinstance(terms, str) else terms
    names = terms if isinstance(terms, Mapping) else {term: term for term in terms}
    shown = {_SPELLINGS.get(term) or term: label(name) for term, name in names.items()}
    unknown = [term for term in shown if term not in known]
    if unknown:
        raise ValueError(
            f"No model has the term {unknown[0]!r}. Choose from {', '.join(map(repr, known))}."
        )
    return shown


def _read(name: str, res: Any, alpha: float | None) -> _Column:
    if isinstance(res, Tabulable):
        return (_blocks if _has_blocks(res) else _by_entity)(res, alpha)
    if _has_blocks(getattr(res, "_res", None)):
        return _posterior(res, alpha)
    other = read_other(name, res, alpha or 0.05)
    table = other.coefficients
    terms = dict(zip(_spelled(table.index), _estimates(table, alpha), strict=True))
    return _Column(label(other.dependent), [""], terms, {}, other.traits, table)


def _has_blocks(res: Any) -> bool:
    return isinstance(res, Tabulable) and hasattr(res, "n_blocks")


def _blocks(res: Any, alpha: float | None, table: pd.DataFrame | None = None) -> _Column:
    """``table`` replaces the fit's own estimates."""
    table = _coefficients(res, alpha) if table is None else table
    names = _spelled(coefficient_names(res).rows)
    varying, common = content.term_lines(res, _estimates(table, alpha), names)
    by_block: dict[str, Any] = {}
    if res.n_blocks > 1:
        by_block = dict([content.size_line(res)])
        varying.append(content.level_line(res, alpha))
    by_block.update(content.first_stage_lines(res))
    traits = _traits(res)._replace(
        rsquared=res.rsquared,
        within=content.within_rsquared(res, res.absorbed),
        bias_correction=res.bias_correction,
        verdict=res.verdict,
    )
    blocks = content.block_names(res) if res.n_blocks > 1 else [""]
    terms = {name: found for name, found in [*varying, *common] if found is not None}
    return _Column(label(res.model.endog_names), blocks, terms, by_block, traits, table)


def _posterior(post: Any, alpha: float | None) -> _Column:
    """The fit's column, with the posterior's means and deviations, and no tests."""

    def untested(frame: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(np.insert(frame.to_numpy(), [2, 2], np.nan, axis=1), frame.index)

    res = post._res
    column = _blocks(res, alpha, untested(post.summary_frame(alpha or 0.05)))
    if content.LEVEL in column.terms:
        table = untested(post._levels(alpha or 0.05))
        levels = {1: "base", **dict(zip(table.index, _estimates(table, alpha), strict=True))}
        column.terms[content.LEVEL] = [levels.get(b + 1, "absorbed") for b in range(res.n_blocks)]
    traits = column.traits._replace(covariance="posterior", rsquared=None, within=None)
    note = "posterior means and standard deviations, given the number of blocks, with no stars."
    return column._replace(traits=traits, notes=[note, *post.notes])


def _by_entity(res: Any, alpha: float | None) -> _Column:
    table = _coefficients(res, alpha)
    terms = dict(zip(_spelled(table.index), _estimates(table, alpha), strict=True))
    note = "means of coefficients that differ by entity."
    return _Column(
        label(res.model.endog_names), [estimator(res)], terms, {}, _traits(res), table, [note]
    )


def _coefficients(res: Any, alpha: float | None) -> pd.DataFrame:
    values = [res.params, res.bse, res.tvalues, res.pvalues, res.conf_int(alpha or 0.05)]
    return pd.DataFrame(np.column_stack(values), res.params.index)


def _estimates(table: pd.DataFrame, alpha: float | None) -> list[Estimate]:
    return [
        Estimate(coef, se, pvalue, (low, high) if alpha else None)
        for coef, se, _, pvalue, low, high in table.to_numpy().tolist()
    ]


def _traits(res: Any) -> Traits:
    sample = res._panel.arrays
    return Traits(
        nobs=res.nobs,
        covariance=res.cov_type,
        clusters=res._record.covariance.group_names,
        effects=res.absorbed,
        weighted=sample.weights is not None,
        instrumented=sample.instruments is not None,
    )


def _spelled(names: Any) -> list[str]:
    own = [label(name) for name in names]
    return [name if _SPELLINGS.get(name) in own else _SPELLINGS.get(name, name) for name in own]


def _about(traits: Traits) -> dict[str, Value]:
    return {
        "Observations": None if traits.nobs is None else int(traits.nobs),
        "R-squared": None if traits.rsquared is None else float(traits.rsquared),
        "Within R-squared": traits.within,
        "Fixed effects": ", ".join(map(label, traits.effects)) or None,
        "Weighted": "yes" if traits.weighted else None,
        "Standard errors": traits.errors,
        "Instrumented": "yes" if traits.instrumented else None,
        "Bias correction": traits.bias_correction,
        "Verdict": traits.verdict,
    }


def _notes(fits: dict[str, Any], columns: dict[str, _Column]) -> list[str]:
    blocks = {name: res for name, res in fits.items() if _has_blocks(res)}
    notes = [f"{name}: {verdict.headline(res)}" for name, res in blocks.items() if res.verdict]
    searched = [n for n, res in blocks.items() if res.estimator != "oracle" and res.n_blocks > 1]
    if searched:
        notes.append(f"{', '.join(searched)}: {_CAVEAT}")
    if len({column.traits.nobs for column in columns.values()} - {None}) > 1:
        notes.append("The models were fitted to different numbers of observations.")
    holders: dict[str, list[str]] = {}
    for name, res in fits.items():
        # A warning qualifies the numbers, so it goes wherever they go.
        own = getattr(res, "_fit_notes", ())
        serious = [note.text for note in own if note.warning not in (None, verdict.WARNING)]
        for text in [*columns[name].notes, *serious]:
            holders.setdefault(text, []).append(name)
    return notes + [f"{', '.join(names)}: {label(text)}" for text, names in holders.items()]
