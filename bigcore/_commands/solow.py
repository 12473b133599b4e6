"""Fit the paper's Solow growth regression and print it beside the published table."""

import argparse
import math
import textwrap
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from bigcore.exceptions import BigcoreWarning

_FORMULA = "log_gdp ~ log_hc + log_ck + log_ngd"
_IDS: dict[str, Any] = {"entity": "country", "time": "period"}
_GRID = [step / 5 for step in range(1, 16)]
# The paper prints these beside its estimates.
_PUBLISHED_ROWS, _PUBLISHED_COUNTRIES = 828, 92
_SUFFIXES = {"latex": ".tex", "html": ".html", "markdown": ".md", "csv": ".csv", "docx": ".docx"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--full",
        action="store_true",
        help="also print every block's countries, the whole summary by the paper's method, "
        "the mean group and random-coefficient estimates, and tests on the residuals",
    )
    parser.add_argument("--format", choices=["text", *_SUFFIXES], help="(default: text)")
    parser.add_argument(
        "--output", type=Path, metavar="FILE", help="write it here, in the format of the suffix"
    )
    parser.epilog = "The data, from Penn World Table 8.0, ship with bigcore."


def run(args: argparse.Namespace) -> str:
    from bigcore.report import files, plain

    suffix = _SUFFIXES.get(args.format)
    if args.output and args.format and suffix != args.output.suffix.lower():
        fix = f"End its name in {suffix}" if suffix else "For text, redirect with >"
        raise ValueError(f"--format {args.format} does not suit {args.output.name}. {fix}.")
    if args.output:
        suffix = files.checked(args.output).suffix.lower()
    elif args.format == "docx":
        raise ValueError("A Word file cannot be printed. Add --output solow.docx.")
    with warnings.catch_warnings():
        # Each summary prints its own warnings as notes.
        warnings.simplefilter("ignore", BigcoreWarning)
        finding, tables = _report(args.full)
    if suffix != ".tex":  # LaTeX numbers its tables itself
        tables = [replace(t, title=f"{k}. {t.title}") for k, t in enumerate(tables, 1)]
    if not suffix:
        opening = textwrap.fill(f"Finding: {finding}", plain.PAGE)
        return "\n\n".join([opening, *map(plain.as_text, tables)])
    tables[0] = replace(tables[0], lead=[("Finding", finding)])
    if not args.output:
        return files.contents(tables, suffix).rstrip()
    files.save(tables, args.output)
    return f"Wrote {args.output}."


def _report(full: bool) -> tuple[str, list[Any]]:
    """The finding and the tables. All else is in the tables, so every format has it."""
    from bigcore import BIGCORE, datasets

    data, published = datasets.load_solow(), datasets.load_published_solow()
    model = BIGCORE.from_formula(_FORMULA, data, **_IDS)
    paper = model.fit(method="paper", lambdas=_GRID, gammas=_GRID, n_jobs=-1)
    default = model.fit(cov_type="cluster")
    ours = _ours(data, default, full)
    tables = [_replication(data, published, paper), ours]
    if full:
        ours.notes.extend(
            f"Test {t.Index}: {t.statistic:.4g} against {t.distribution}, p = {t.pvalue:.3g}. "
            f"H0: {t.null}. {t.note}"
            for t in default.diagnostics().itertuples()
        )
        others: dict[str, Any] = {
            "Ours, by the paper's method, in full": paper,
            "The mean of the countries' own estimates": model.fit_mean_group(),
            "Random coefficients": model.fit_random_coefficients(cov_type="cluster"),
        }
        tables += [res.summary(title=title)._table for title, res in others.items()]
    else:
        ours.notes.append("Add --full for mean group and random-coefficient estimates, and tests.")
    return _finding(data, published, paper, default), tables


def _finding(data: Any, published: Any, paper: Any, default: Any) -> str:
    from bigcore import BIGCORE
    from bigcore.data.messages import count

    effects = BIGCORE.from_formula(_FORMULA, data, **_IDS, entity_effects=True)
    pooled, within = (m.fit(n_blocks=1).params["block1:log_hc"] for m in (default.model, effects))
    distinct = default.verdict == "distinct"
    regimes = f"show {default.n_blocks}" if distinct else "do not show"
    ours = count(default.n_blocks, "approximate " * (default.verdict == "approximate") + "block")
    return (
        f"these {default.n_entities} countries {regimes} distinct growth regimes. The "
        f"paper reports {published['block'].nunique()} blocks, and its method finds "
        f"{paper.n_blocks} here (table 1). Our default, which tests each split, finds {ours} "
        "(table 2). Neither table has country effects, which take the pooled slope on human "
        f"capital from {pooled:.1f} to {within:.1f}. The data are from Penn World Table 8.0."
    )


def _ours(data: Any, default: Any, full: bool) -> Any:
    """The default's blocks under their verdict, and beside them the held-out estimates."""
    from bigcore import compare

    held = default.confirm()
    fits = {"Blocks taken as known": default, "Held out": held}
    table = compare(fits, title="Ours, by the default method")._table
    lead = [item for item in default.summary()._table.lead if item[0] not in ("Held out", "Next")]
    note = (
        "Prefer the held-out columns, where each row's block comes from a search that did not see "
        "it. Share kept and Blocks differ take levels and slopes together, so a lasting gap in "
        "income is enough for both. Spread is about slopes alone."
    )
    facts = _countries(data, default, every=full)
    return replace(table, lead=lead, facts=facts, notes=[table.notes[0], note, *held.notes])


def _replication(data: Any, published: Any, paper: Any) -> Any:
    """The published columns, and beside them ours by the same method."""
    from bigcore.report.layout import Table
    from bigcore.report.summary import legend

    panels = [
        _columns(f"Published, {estimator}", rows, _PUBLISHED_ROWS, rows["resid_se"].iloc[0])
        for estimator, rows in published.groupby("estimator", sort=False)
    ]
    fits = [("Ours, post", paper, math.sqrt(paper.scale)), ("Held out", paper.confirm(), None)]
    for heading, res, resid_se in fits:
        ours = res.tidy().rename(columns={"estimate": "coef", "std_error": "se"})
        panels.append(_columns(heading, ours, int(res.nobs), resid_se))

    column = published.query("estimator == 'penalized' and block == 2").set_index("term")["coef"]
    lowest = (data.assign(Intercept=1.0)[column.index] @ column).min()
    notes = [
        f"{legend(stars=False)} On the grid 0.2, 0.4, ..., 3 the paper selects lambda = 2.6 and "
        f"gamma = 1.6, and we select {paper.lambda_:g} and {paper.gamma_:g}."
        + " One block is pooled OLS, so holding out changes only the errors."
        * (paper.n_blocks == 1)
        + " Only the held-out errors are clustered by country.",
        f"The paper uses {_PUBLISHED_COUNTRIES} of these countries without saying which, and only "
        "draws its blocks, so its table cannot be matched digit for digit.",
        f"Its penalized block 2 predicts log GDP of at least {lowest:.1f} in every row, and the "
        f"data run from {data['log_gdp'].min():.1f} to {data['log_gdp'].max():.1f}. No fit gives "
        "that column.",
    ]
    title = "Wang, Yan, Ren and Xiao (arXiv 2110.10480), and ours by their method"
    return Table(title, "log_gdp", panels, [], notes)


def _columns(heading: str, rows: Any, nobs: int, resid_se: float | None) -> Any:
    from bigcore.report.layout import Estimate, Line, Panel, Part

    terms = [
        Line(term, [Estimate(*pair) for pair in own[["coef", "se"]].to_numpy()])
        for term, own in rows.groupby("term", sort=False)
    ]
    fit = [Line("Observations", nobs), Line("Residual s.e.", resid_se)]
    blocks = [f"Block {block}" for block in rows["block"].unique()]
    return Panel(heading, blocks, [Part(terms), Part(fit)])


def _countries(data: Any, res: Any, *, every: bool) -> list[tuple[str, str]]:
    """Who is in each block. Unless ``every``, the largest is left as the others."""
    found = []
    for block, rows in data.groupby(res.labels):
        names, income = sorted(set(rows["country"])), math.exp(rows["log_gdp"].median())
        who = "; ".join(names) if every or block > 1 else "the rest"  # some names hold commas
        text = f"{len(names)} countries, median GDP per person ${income:,.0f}: {who}"
        found.append((f"Block {block}", text))
    return found if res.n_blocks > 1 else []
