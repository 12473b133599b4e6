"""What a table says about one fit: its columns of estimates, and the facts below them."""

import math
import warnings
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from bigcore.data.messages import count
from bigcore.exceptions import BigcoreWarning
from bigcore.inference.frames import level_table
from bigcore.inference.notes import wants_clusters
from bigcore.report import by_term, rules
from bigcore.report.layout import Estimate, Line, Panel, Part, Value
from bigcore.report.text import label

HEADINGS = {"penalized": "Penalized estimator", "post": "Post estimator", "oracle": "Known blocks"}
LEVEL = "Level, against block 1"
COLUMNS = ["estimate", "std_error", "statistic", "pvalue", "conf_low", "conf_high"]
_STRUCTURES = {
    "groups": "groups of entities, constant over time",
    "cohorts": "cohorts of periods, the same for all entities",
    "breaks": "breaks common to all entities",
}


def block_panel(
    res: Any, names: Sequence[str], alpha: float | None = None, clustered: Any = None
) -> Panel:
    """A column per block. ``names`` are those of the varying terms, then of the common ones.

    ``clustered`` is the same fit with clustered errors, to be shown as well.
    """
    varying, common = block_lines(res, alpha, names, clustered=clustered)
    if (ties := res._fit.design.ties) is not None:
        varying[-1] = varying[-1]._replace(name="Level, against its first")
        varying, shared = by_term.term_lines(res._fit, varying)
        parts = [
            Part(varying),
            Part([*shared, *common], "Common to all cells"),
            Part(statistics(res)),
        ]
        blocks = [f"Block {block + 1}" for block in range(ties.max() + 1)]
        return Panel("Each term's own blocks", blocks, parts)
    own = [size_line(res), _scales(res), _doubt(res), *first_stage_lines(res)]
    parts = [Part(varying), Part(common, "Common to all blocks"), Part([*own, *statistics(res)])]
    headed, found = res.verdict is None, block_rules(res)
    return Panel(HEADINGS[res.estimator], block_names(res), parts, headed=headed, rules=found)


def starred(res: Any) -> bool:
    """No table stars searched blocks unless they are distinct, since their errors are too small."""
    searched = getattr(res, "estimator", None) in ("post", "penalized")
    return not searched or res.n_blocks == 1 or res.verdict == "distinct"


def with_clusters(res: Any) -> Any:
    """The fit with errors clustered by entity, where those should be shown too."""
    if not wants_clusters(res._fit):
        return None
    with warnings.catch_warnings():  # the fit has already given the warnings that they share
        warnings.simplefilter("ignore", BigcoreWarning)
        return res.get_robustcov_results("cluster")


def block_names(res: Any) -> list[str]:
    return [f"Block {block + 1}" for block in range(res.n_blocks)]


def block_rules(res: Any) -> list[str]:
    """Each block's second heading, where observed variables define the blocks."""
    found = rules.by_block(res._fit, exact=False) if res.n_blocks > 1 else None
    return [] if found is None else [label(rule) for rule in found]


def coefficients(source: Any, alpha: float | None) -> pd.DataFrame:
    """`COLUMNS` for each coefficient, from a result or from a frame that has some of them."""
    if isinstance(source, pd.DataFrame):
        return source.reindex(columns=COLUMNS)
    tests = [source.tvalues, source.pvalues, source.conf_int(alpha=alpha or 0.05)]
    values = np.column_stack([source.params, source.bse, *tests])
    return pd.DataFrame(values, getattr(source.params, "index", None), COLUMNS)


def estimates(source: Any, alpha: float | None) -> list[Estimate]:
    """The rows of `coefficients`, with intervals if there is an ``alpha``."""
    return [
        Estimate(coef, se, pvalue, (low, high) if alpha else None)
        for coef, se, _, pvalue, low, high in coefficients(source, alpha).to_numpy().tolist()
    ]


def block_lines(
    res: Any,
    alpha: float | None,
    names: Sequence[str] | None = None,
    other: tuple[Any, pd.DataFrame] | None = None,
    clustered: Any = None,
) -> tuple[list[Line], list[Line]]:
    """The lines by block, which end with the level, and the lines common to all blocks.

    ``other`` holds coefficients, and levels by block number, to show in place of the fit's own.
    """
    source, levels = other or (res, level_table(res._fit, alpha or 0.05))
    values = estimates(source, alpha) + estimates(levels, alpha)
    if clustered is not None:  # the stars follow the larger error
        seconds = estimates(clustered, None) + estimates(clustered.block_levels, None)
        values = [
            own._replace(clustered=second.se, starred=float(np.fmax(own.pvalue, second.pvalue)))
            for own, second in zip(values, seconds, strict=True)
        ]
    if other is None and not starred(res):
        values = [value._replace(starred=1.0) for value in values]
    size, names = len(res.params), names or [*res.block_params, *res.common_params.index]
    cells, step = res.block_params.size, res.block_params.shape[1]
    varying = [Line(names[j], list[Value](values[j:cells:step])) for j in range(step)]
    common = [Line(*pair) for pair in zip(names[step:], values[cells:size], strict=True)]
    found: dict[int, Value] = {1: "base", **dict(zip(levels.index, values[size:], strict=True))}
    by_block = [found.get(block + 1, "absorbed") for block in range(res.n_blocks)]
    return [*varying, Line(LEVEL, by_block if len(levels) else None)], common


def first_stage_lines(res: Any) -> list[Line]:
    table = res.first_stage
    if table is None:
        return []
    lines = []
    for term, own in table["f_stat"].groupby("term", sort=False):
        found = own.droplevel("term").to_dict()
        values: list[Value] = [
            f"{found[block]:,.1f}".replace("nan", "NaN") if block in found else None
            for block in range(1, res.n_blocks + 1)
        ]
        lines.append(Line(f"First-stage F: {label(term)}", values))
    return lines


def size_line(res: Any) -> Line:
    return Line("Block size", res.block_sizes.tolist())


def _scales(res: Any) -> Line:
    shown = res.n_blocks > 1 and res.verdict is not None
    return Line("Block residual s.d.", res.block_scale.tolist() if shown else None)


def _doubt(res: Any) -> Line:
    shares = res._evidence.doubtful if res._evidence and res.n_blocks > 1 else ()
    if len(shares) != res.n_blocks or res.verdict != "distinct" or max(shares) < 0.0005:
        return Line("Expected misplaced", None)
    return Line("Expected misplaced", [f"{share:.1%}" for share in shares])


def residual_error(res: Any) -> float:
    """That of a row of average weight, which is in y's units whatever the weights' are."""
    return math.sqrt(res.scale / res._panel.arrays.row_weights.mean())


def statistics(res: Any) -> list[Line]:
    return [
        Line("Observations", int(res.nobs)),
        Line("Residual df", int(res.df_resid)),
        Line("Residual s.e.", residual_error(res)),
        Line("R-squared", float(res.rsquared)),
        Line("Within R-squared", within_rsquared(res, res.absorbed)),
    ]


def within_rsquared(res: Any, effects: Sequence[str]) -> float | None:
    """Beside any other effect it counts that one as unexplained, and can be negative."""
    return float(res.rsquared_within) if list(effects) == ["entity"] else None


def facts(res: Any, *, tuning: bool = False) -> list[tuple[str, str]]:
    """``tuning`` asks for the penalized fit's levels even where they did not choose the blocks."""
    found = [*panel_facts(res), ("Outliers", _outliers(res))]
    found += [*_estimator_facts(res), *_search_facts(res, tuning)]
    tests = "t" if res.use_t else "normal"
    found.append(("Standard errors", f"{label(res.cov_description)}; {tests} p-values"))
    return [(name, text) for name, text in found if text]


def _absorbed(res: Any) -> str:
    names = [label(name) for name in res.absorbed]
    return " and ".join(names) if len(names) < 3 else ", ".join(names)


def panel_facts(res: Any) -> list[tuple[str, str]]:
    panel, sample = res._panel, res._panel.arrays
    shape = f"{count(sample.n_entities, 'entity', 'entities')}, {count(sample.n_periods, 'period')}"
    if sample.nobs < sample.n_entities * sample.n_periods:
        shape += ", unbalanced"
    zero, lags = panel.n_zero_weight, panel.n_lost_to_lags
    missing = panel.n_dropped - zero - lags
    causes = [(missing, "missing values"), (lags, "no lag or lead"), (zero, "zero weight")]
    weights = ""
    if panel.arrays.weights is not None:
        weights = label(panel.weights_name or "one per row")
        weights += " (the residual s.e. is that of a row of average weight)"
    return [
        ("Panel", shape),
        ("Periods", label(panel.calendar.sentence)),
        ("Dropped", ", ".join(f"{count(n, 'row')} with {cause}" for n, cause in causes if n)),
        ("Fixed effects", _absorbed(res) or "none"),
        ("Weights", weights),
    ]


def _outliers(res: Any) -> str:
    if res._evidence is None:
        return ""
    sizes = np.abs(res._evidence.outlier_sizes)
    if not sizes.size:
        return ""
    size = f"{'up to ' if sizes.size > 1 else ''}{sizes.max():.1f} s.d."
    return f"{count(sizes.size, 'observation')} ({size}), kept in the fit: see .outliers"


def _estimator_facts(res: Any) -> list[tuple[str, str]]:
    found = []
    panel, instruments = res._panel, res._panel.arrays.instruments
    if instruments is not None:
        terms = compress([*panel.terms, *panel.common_terms], instruments.endogenous)
        excluded, endogenous = (", ".join(map(label, n)) for n in (instruments.names, terms))
        found.append(("Instruments", f"{excluded} for {endogenous}, by two-stage least squares"))
        found.append(("Overid. test", _overidentification(res)))
    if res.bias_correction:
        found.append(("Bias correction", "half-panel jackknife"))
    return found


def _overidentification(res: Any) -> str:
    try:
        test = res.test_overidentification()
    except ValueError as reason:  # such as an exactly identified model
        cause = str(reason).partition(". ")[0]
        return f"none: {cause[:1].lower()}{cause[1:]}"
    author = test.title.partition("'")[0]
    return f"{author} chi2({test.df_num}) = {test.statistic:.2f}, p = {test.pvalue:.3f}"


def _search_facts(res: Any, tuning: bool) -> list[tuple[str, str]]:
    if res.estimator == "oracle":
        return []
    decided = res.method == "paper" or res.estimator == "penalized"
    asked = res._record.search.options.n_blocks
    if decided:
        method = f"{res.method if res.method == 'paper' else 'fusion path'}, {_penalty(res)}"
    elif res.criterion == "ssr":
        method = f"least sum of squares with n_blocks={asked}"
    else:
        method = f"splits, with n_blocks={asked}" if asked else ""
    found = [("Method", method), ("Structure", _STRUCTURES.get(res.structure, ""))]
    if decided or tuning:
        values = {"lambda": res.lambda_, "gamma": res.gamma_, "modified BIC": res.modified_bic}
        known = {name: v for name, v in values.items() if v is not None and np.isfinite(v)}
        chosen = ", ".join(f"{name} = {value:.4g}" for name, value in known.items())
        if decided:
            found.append(("Selected", chosen))
        elif chosen:
            aside = "these did not choose the post estimator's blocks"
            found.append(("Penalized fit", f"{_penalty(res)}, {chosen}; {aside}"))
    return found


def _penalty(res: Any) -> str:
    first, second = ("lasso" if name == "lasso" else name.upper() for name in res.penalty)
    both = "" if first == second else f" across entities and {second} across periods"
    return f"{first} penalty{both}"
