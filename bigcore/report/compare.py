"""Several fits side by side: ours, statsmodels' and linearmodels'."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bigcore.report import content, verdict
from bigcore.report.layout import Estimate, Line, Panel, Part, Table, Value
from bigcore.report.summary import Summary, check_format, coefficient_names, legend
from bigcore.report.text import label
from bigcore.report.third_party import Tabulable

__all__ = ["compare"]

# What other packages call the intercept and their covariances.
_SPELLINGS = {"const": "Intercept"}
_COVARIANCES = {"unadjusted": "nonrobust", "clustered": "cluster"}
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
    about: dict[str, Value]
    coefficients: pd.DataFrame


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
        Fits of bigcore, statsmodels or linearmodels. Those in a list are numbered.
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
            Part([Line(*pair) for pair in (own | column.about).items()]),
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
        return _ours(res, alpha)
    errors = any(hasattr(res, attribute) for attribute in ("bse", "std_errors"))
    if not (errors and hasattr(res, "params") and hasattr(res, "pvalues")):
        hint = " Call its fit() first." if hasattr(res, "fit") else ""
        raise TypeError(
            f"{name!r} must be a fit of bigcore, statsmodels or linearmodels; got "
            f"{type(res).__name__}.{hint}"
        )
    if np.ndim(res.params) != 1:
        raise ValueError(f"{name!r} has several equations, and compare shows one per model.")
    return _theirs(res, alpha)


def _ours(res: Any, alpha: float | None) -> _Column:
    names = _spelled(coefficient_names(res).rows)
    varying, common = content.term_lines(res, content.estimates(res, alpha), names)
    by_block: dict[str, Any] = {}
    if res.n_blocks > 1:
        by_block = dict([content.size_line(res)])
        varying.append(content.level_line(res, alpha))
    by_block.update(content.first_stage_lines(res))
    about = _about(
        nobs=res.nobs,
        rsquared=res.rsquared,
        within=content.within_rsquared(res, res.absorbed),
        effects=res.absorbed,
        covariance=res.cov_type,
        weighted=res._panel.arrays.weights is not None,
    )
    about["Instrumented"] = None if res.first_stage is None else "yes"
    about["Bias correction"] = res.bias_correction
    about["Verdict"] = res.verdict
    values = [res.params, res.bse, res.tvalues, res.pvalues, res.conf_int(alpha or 0.05)]
    frame = pd.DataFrame(np.column_stack(values), res.params.index)
    blocks = content.block_names(res) if res.n_blocks > 1 else [""]
    terms = {name: found for name, found in [*varying, *common] if found is not None}
    return _Column(label(res.model.endog_names), blocks, terms, by_block, about, frame)


def _theirs(res: Any, alpha: float | None) -> _Column:
    model, level = res.model, alpha or 0.05
    if hasattr(res, "std_errors"):  # linearmodels
        errors, bounds = res.std_errors, res.conf_int(level=1 - level)
        dependent = getattr(model.dependent, "vars", None) or model.dependent.cols
        effects = [e.lower().partition(" ")[0] for e in getattr(res, "included_effects", [])]
        weights = model.weights
        weights = weights.values2d if hasattr(weights, "values2d") else weights.ndarray
        about = _about(
            nobs=res.nobs,
            # With effects, its plain rsquared leaves them out, where ours and statsmodels' do not.
            rsquared=res.rsquared_inclusive if effects else res.rsquared,
            within=content.within_rsquared(res, effects),
            effects=effects,
            covariance=getattr(res, "cov_type", None) or getattr(res, "_cov_type", None),
            weighted=np.ptp(weights) > 0,
        )
    else:
        errors, bounds = res.bse, res.conf_int(alpha=level)
        dependent = np.ravel(model.endog_names)
        about = _about(
            nobs=getattr(res, "nobs", None),
            rsquared=getattr(res, "rsquared", None),
            covariance=getattr(res, "cov_type", None),
            weighted=hasattr(model, "wexog") and np.ptp(getattr(model, "weights", 1.0)) > 0,
        )
    instrumented = bool(getattr(getattr(model, "endog", None), "cols", None))
    about |= {"Instrumented": "yes" if instrumented else None}
    about |= {"Bias correction": None, "Verdict": None}
    names = res.params.index if hasattr(res.params, "index") else model.exog_names
    statistics = res.tstats if hasattr(res, "tstats") else res.tvalues
    values = np.column_stack([res.params, errors, statistics, res.pvalues, bounds])
    terms = {
        name: Estimate(coef, se, pvalue, (low, high) if alpha else None)
        for name, (coef, se, _, pvalue, low, high) in zip(
            _spelled(names), values.tolist(), strict=True
        )
    }
    return _Column(label(dependent[0]), [""], terms, {}, about, pd.DataFrame(values, list(names)))


def _spelled(names: Any) -> list[str]:
    own = [label(name) for name in names]
    return [name if _SPELLINGS.get(name) in own else _SPELLINGS.get(name, name) for name in own]


def _about(
    *,
    nobs: Any,
    rsquared: Any,
    covariance: Any,
    weighted: Any,
    within: Any = None,
    effects: Sequence[str] = (),
) -> dict[str, Value]:
    kind = None if covariance is None else str(covariance)
    return {
        "Observations": None if nobs is None else int(nobs),
        "R-squared": None if rsquared is None else float(rsquared),
        "Within R-squared": within,
        "Fixed effects": ", ".join(map(label, effects)) or None,
        "Weighted": "yes" if weighted else None,
        "Standard errors": kind and _COVARIANCES.get(kind.lower(), kind),
    }


def _notes(fits: dict[str, Any], columns: dict[str, _Column]) -> list[str]:
    ours: dict[str, Any] = {name: res for name, res in fits.items() if isinstance(res, Tabulable)}
    notes = [f"{name}: {verdict.headline(res)}" for name, res in ours.items() if res.verdict]
    searched = [n for n, res in ours.items() if res.estimator != "oracle" and res.n_blocks > 1]
    if searched:
        notes.append(f"{', '.join(searched)}: {_CAVEAT}")
    if len({column.about["Observations"] for column in columns.values()} - {None}) > 1:
        notes.append("The models were fitted to different numbers of observations.")
    for name, res in ours.items():
        # A warning qualifies the numbers, so it goes wherever they go.
        serious = [n for n in res._fit_notes if n.warning not in (None, verdict.WARNING)]
        notes += [f"{name}: {label(note.text)}" for note in serious]
    return notes
