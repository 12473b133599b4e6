"""Several fits side by side: ours and other packages'."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bigcore.report import columns
from bigcore.report.columns import Column
from bigcore.report.content import LEVEL
from bigcore.report.layout import Line, Panel, Part, Table
from bigcore.report.other_fits import read_other
from bigcore.report.posterior import PosteriorResults
from bigcore.report.summary import Summary, check_format, coefficient_frame, legend
from bigcore.report.text import label
from bigcore.report.third_party import Tabulable
from bigcore.uncertainty.bootstrap import BootstrapResults

# What other packages call the intercept.
_SPELLINGS = {"const": "Intercept"}
# The order of the foot. Any other row follows these.
_FOOT = (
    *("Dependent variable", "Observations", "Entities", "Groups", "R-squared", "Within R-squared"),
    *("Estimator", "Fixed effects", "Weighted", "Instrumented", "Standard errors"),
)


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
        Any fit of bigcore, or its ``confirm()``, ``bootstrap()`` or ``posterior()``; and fits of
        statsmodels, linearmodels or pyfixest. Those in a list are numbered.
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
        Prints as text, and ``save`` writes it as LaTeX, HTML, Markdown, CSV or Word.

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
    digits, fits = check_format(digits, alpha), _named(results)
    models = {name: _read(name, fits, alpha) for name in fits}
    lines = {name: _spelled(column.terms) for name, column in models.items()}
    shown = _chosen(terms, [term for own in lines.values() for term in own])
    dependents = list(dict.fromkeys(label(column.dependent) for column in models.values()))
    by_block = dict.fromkeys(line.name for column in models.values() for line in column.by_block)
    foot = dict.fromkeys([*_FOOT, *(row for column in models.values() for row in column.foot)])
    panels, frames = [], []
    for name, column in models.items():
        own = column.foot | {_FOOT[0]: label(column.dependent) if len(dependents) > 1 else None}
        parts = [
            Part([Line(text, lines[name].get(term)) for term, text in shown.items()]),
            Part([Line(row, dict(column.by_block).get(row)) for row in by_block]),
            Part([Line(row, _fact(own.get(row))) for row in foot]),
        ]
        panels.append(Panel(name, list(column.blocks), parts, rules=column.rules))
        names = [f"{name}: " * bool(name) + label(term) for term in column.coefficients.index]
        frames.append(coefficient_frame(column.coefficients, names, alpha or 0.05))
    table = Table(
        title="Model comparison" if title is None else label(title),
        dependent=", ".join(dependents),
        panels=panels,
        facts=[],
        notes=[legend(alpha), *_notes(models)],
        digits=digits,
    )
    return Summary(table, pd.concat(frames).rename(columns={"z": "statistic", "P>|z|": "p-value"}))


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
    known = sorted(dict.fromkeys(found), key=lambda term: term == LEVEL)
    terms = known if terms is None else [terms] if isinstance(terms, str) else terms
    names = terms if isinstance(terms, Mapping) else {term: term for term in terms}
    shown = {_SPELLINGS.get(term) or term: label(name) for term, name in names.items()}
    unknown = [term for term in shown if term not in known]
    if unknown:
        raise ValueError(
            f"No model has the term {unknown[0]!r}. Choose from {', '.join(map(repr, known))}."
        )
    return shown


def _read(name: str, fits: dict[str, Any], alpha: float | None) -> Column:
    res = fits[name]
    if hasattr(type(res), "_column"):
        return res._column(alpha)
    if isinstance(res, PosteriorResults):
        return columns.of_posterior(res, alpha)
    if isinstance(res, BootstrapResults):
        return columns.of_bootstrap(res, _resampled(name, fits), alpha)
    if isinstance(res, Tabulable):
        return (columns.of_blocks if hasattr(res, "n_blocks") else columns.of_entities)(res, alpha)
    return read_other(name, res, alpha)


def _resampled(name: str, fits: dict[str, Any]) -> Any:
    """The fit behind a bootstrap. One that does not hold it has its estimates to know it by."""
    candidates: list[Any] = [getattr(fits[name], "_res", None), *fits.values()]
    for res in candidates:
        if hasattr(res, "bootstrap") and fits[name].params.equals(res.params):
            return res
    raise ValueError(f"The bootstrap {name!r} does not hold its fit. Put that in the table too.")


def _spelled(lines: list[Line]) -> dict[str, Any]:
    """Values by the name of their row. Two terms that are written alike keep a row each."""
    own, found = [label(line.name) for line in lines], {}
    for name, (_, values) in zip(own, lines, strict=True):
        name = name if _SPELLINGS.get(name) in own else _SPELLINGS.get(name, name)
        while name in found:
            name += " (again)"
        if values is not None:
            found[name] = values
    return found


def _fact(value: Any) -> Any:
    return ("yes" if value else None) if isinstance(value, bool) else value


def _notes(models: dict[str, Column]) -> list[str]:
    """Each note once, after the names of the models that have it."""
    holders: dict[str, list[str]] = {}
    for name, column in models.items():
        for text in column.notes:
            holders.setdefault(label(text), []).append(name)
    notes = [f"{', '.join(names)}: " * any(names) + text for text, names in holders.items()]
    sizes = {column.foot.get("Observations") for column in models.values()} - {None}
    if len(sizes) > 1:
        notes.append("The models were fitted to different numbers of observations.")
    return notes
