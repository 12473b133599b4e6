"""The paper's six Monte Carlo tables, with a run of ours beside the published figures."""

import textwrap
from collections.abc import Iterator

import pandas as pd

from bigcore.simulation.study import CELL, ERRORS, load_published

# Each row's label, and the (fit, estimator) behind it.
_ESTIMATES = {
    "SCAD": ("scad", "penalized"),
    "MCP": ("mcp", "penalized"),
    "Post-SCAD": ("scad", "post"),
    "Post-MCP": ("mcp", "post"),
    "Oracle": ("scad", "oracle"),
    "Default": ("default", "post"),
    "Default's oracle": ("default", "oracle"),
}
_PARTITIONS = {label: _ESTIMATES[label] for label in ("SCAD", "MCP", "Default")}
_MEASURES = [
    ("RMSE and bias of the slope", _ESTIMATES, {"rmse": 3, "bias": 3}),
    ("Per, the share of draws with the true number of blocks", _PARTITIONS, {"per": 2}),
    ("Extended Rand index", _PARTITIONS, {"eri": 4}),
]
_LEGEND = (
    "Published figures, in brackets, are from Wang, Yan, Ren and Xiao (arXiv 2110.10480), with "
    '100 replications. R is our number of replications. SCAD and MCP are method="paper" on the '
    "grid 0.1, 0.2, ..., 1.5. Default is fit() with no arguments. An oracle is told the true "
    "blocks, and sees the same draws as the rows above it."
)
_UNIDENTIFIED = (
    "A + marks RMSE and bias that leave out some cells, in blocks too small to identify a slope."
)

Table = tuple[str, list[list[str]]]


def format_study(study: pd.DataFrame, *, markdown: bool = False) -> str:
    """The six tables and the coverage of the intervals, as plain text or Markdown."""
    published = load_published()
    keys = [*CELL, "fit", "estimator"]
    both = study.merge(published, on=keys, how="left", suffixes=("", "_published"))
    render = _markdown if markdown else _text
    tables = [*_tables(both), _coverage(study), *_verdicts(study)]
    body = "\n\n".join(render(*table) for table in tables)
    legend = f"{_LEGEND} {_UNIDENTIFIED}" if "+" in body else _LEGEND
    return f"{textwrap.fill(legend, 100)}\n\n{body}"


def _tables(both: pd.DataFrame) -> Iterator[Table]:
    for title, estimators, measures in _MEASURES:
        for dgp, part in both.groupby("dgp"):
            rows = [["N x T", "Estimator", "R", *ERRORS]]
            if len(measures) > 1:
                rows[0].insert(3, "")
            for (n, t), cell in part.groupby(["n_entities", "n_periods"]):
                size = f"{n} x {t}"
                for measure, digits in measures.items():
                    name = [{"rmse": "RMSE", "bias": "bias"}[measure]] if len(measures) > 1 else []
                    for label, (fit, estimator) in estimators.items():
                        found = cell[(cell["fit"] == fit) & (cell["estimator"] == estimator)]
                        if len(found):
                            figures = [_figure(found, law, measure, digits) for law in ERRORS]
                            rows.append([size, label, _count(found), *name, *figures])
                            size = ""
            yield f"DGP{dgp}: {title}", rows


def _count(found: pd.DataFrame) -> str:
    least, most = found["replications"].min(), found["replications"].max()
    return str(least) if least == most else f"{least}-{most}"


def _figure(found: pd.DataFrame, law: str, measure: str, digits: int) -> str:
    match = found[found["errors"] == law]
    if match.empty:
        return ""
    row = match.iloc[0]
    sign = " z" if measure == "bias" else ""
    text = f"{row[measure]:{sign}.{digits}f}"
    if measure in ("rmse", "bias"):
        text += "+" if row["unidentified"] else " "
    published = row.get(f"{measure}_published")
    return text if pd.isna(published) else f"{text} [{published:{sign}.{digits}f}]"


def _coverage(study: pd.DataFrame) -> Table:
    rows = [["Estimator", *ERRORS]]
    for label, (fit, estimator) in _ESTIMATES.items():
        found = study[(study["fit"] == fit) & (study["estimator"] == estimator)]
        if len(found):
            covered = (found["coverage"] * found["replications"]).groupby(found["errors"]).sum()
            share = covered / found.groupby("errors")["replications"].sum()
            rows.append([label, *(f"{share[law]:.3f}" if law in share else "" for law in ERRORS)])
    return "Coverage of 95% intervals over all cells above (HC1 under tau)", rows


def _verdicts(study: pd.DataFrame) -> Iterator[Table]:
    """The default's verdicts, if the run has any."""
    found = study[study["distinct"].notna()] if "distinct" in study else study[:0]
    rows = [["Design", "N x T", "R", *ERRORS]]
    for (dgp, n, t), cell in found.groupby(["dgp", "n_entities", "n_periods"]):
        figures = [_figure(cell, law, "distinct", 2) for law in ERRORS]
        rows.append([f"DGP{dgp}", f"{n} x {t}", _count(cell), *figures])
    if len(found):
        yield 'The share of draws in which the default\'s verdict is "distinct"', rows


def _text(title: str, rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    rule = "-" * max(map(len, lines))
    return "\n".join([title, rule, lines[0], rule, *lines[1:], rule])


def _markdown(title: str, rows: list[list[str]]) -> str:
    rows = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    cells = [[" ".join(cell.split()).replace("[ ", "[") for cell in row] for row in rows]
    lines = ["| " + " | ".join(row) + " |" for row in cells]
    return "\n".join([f"## {title}", "", *lines])
