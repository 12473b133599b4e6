"""The table of a fit in which every entity has coefficients of its own."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bigcore.report import content
from bigcore.report.layout import Line, Panel, Part, Table, Value
from bigcore.report.summary import Summary, check_format, coefficient_frame, legend
from bigcore.report.text import label

_ERRORS = {
    "mean group": "from the spread of the entities' estimates, which must be independent",
    "swamy": "from Swamy's model, with each entity's own error variance",
}
_MOST_CORRELATIONS = 15


def estimator(res: Any) -> str:
    names = {"mean group": "Mean group", "swamy": "Swamy"}
    name = names.get(res.method, res.method.upper())
    return f"{name}, CCE" if res._panel.arrays.absorbed.cce else name


def summarize_entities(
    res: Any, title: str | None, digits: int | None, alpha: float | None
) -> Summary:
    digits, random = check_format(digits, alpha), res.method in ("reml", "ml")
    means = dict(zip(res.params.index, content.estimates(res, alpha), strict=True))
    own, spreads = res.entity_params, np.sqrt(np.diag(res._found.spread))
    varying = [
        Line(label(term), [means.get(term, "absorbed"), float(spread), *map(float, quantiles)])
        for term, spread, quantiles in zip(
            own, spreads, own.quantile([0, 0.5, 1]).T.to_numpy(), strict=True
        )
    ]

    def first(name: str, value: Value) -> Line:
        return Line(name, [value, None, None, None, None])

    statistics = {
        "Observations": res.nobs,
        "Entities": res.n_entities,
        "Residual s.e.": content.residual_error(res),
        "Log-likelihood": res.llf if random else None,
    }
    common = [first(label(term), means[term]) for term in res._panel.common_terms]
    parts = [
        Part(varying),
        Part(common, "Common to all entities"),
        Part([first(*pair) for pair in statistics.items()]),
    ]
    default = "Random-coefficient" if random else "Mean group"
    errors = _ERRORS.get(res.method, "from the model, with one error variance")
    if res.cov_type == "cluster":
        errors = f"clustered by {label(res._panel.entity_name)}"
    table = Table(
        title=f"{default} regression results" if title is None else label(title),
        dependent=label(res.model.endog_names),
        panels=[Panel(estimator(res), ["Mean", "S.d.", "Lowest", "Median", "Highest"], parts)],
        facts=[
            *(fact for fact in content.panel_facts(res) if fact[1]),
            *(_correlations(res.cov_re) if random else []),
            ("Standard errors", errors),
            ("P-values", "normal distribution"),
        ],
        notes=[legend(alpha), *_explanations(res, random), *map(label, res.notes)],
        digits=digits,
    )
    names = [label(name) for name in res.params.index]
    return Summary(table, coefficient_frame(res, names, alpha or 0.05))


def _correlations(cov: pd.DataFrame) -> list[tuple[str, str]]:
    pairs = [
        f"{label(a)} and {label(b)} {cov.at[a, b] / np.sqrt(cov.at[a, a] * cov.at[b, b]):z.2f}"
        for a, b in combinations(cov.index[np.diag(cov) > 0], 2)
    ]
    text = "; ".join(pairs) if len(pairs) <= _MOST_CORRELATIONS else "see .cov_re"
    return [("Correlations", text)] if pairs else []


def _explanations(res: Any, random: bool) -> list[str]:
    sample = res._panel.arrays
    spread = "the true coefficients" if res._found.net else "the estimates, noise included"
    own = "estimates, shrunken towards the mean" if random else "own estimates"
    notes = [f"S.d. is that of {spread}. The other columns describe the entities' {own}."]
    if sample.weights is not None and res.method == "mean group":
        notes.append("Weights act within an entity. In the mean, each entity counts equally.")
    return notes
