"""Fit the paper's Solow growth regression and print it beside the published table."""

import argparse
import math
import textwrap
import warnings
from typing import Any

from bigcore.exceptions import BigcoreWarning

_FORMULA = "log_gdp ~ log_hc + log_ck + log_ngd"
_GRID = [step / 5 for step in range(1, 16)]
# The paper prints these beside its estimates.
_PUBLISHED_ROWS, _PUBLISHED_COUNTRIES = 828, 92
_PAGE = 88


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--full",
        action="store_true",
        help="also print every block's countries, the whole summary by the paper's method, "
        "the mean group and random-coefficient estimates, and tests on the residuals",
    )
    parser.epilog = "The data, from Penn World Table 8.0, ship with bigcore."


def run(args: argparse.Namespace) -> str:
    from bigcore import BIGCORE, datasets

    data, published = datasets.load_solow(), datasets.load_published_solow()
    model = BIGCORE.from_formula(_FORMULA, data, entity="country", time="period")
    with warnings.catch_warnings():
        # Each summary prints its own warnings as notes.
        warnings.simplefilter("ignore", BigcoreWarning)
        paper = model.fit(method="paper", lambdas=_GRID, gammas=_GRID, n_jobs=-1)
        default = model.fit()
        parts = [
            _finding(published, paper, default),
            _replication(data, published, paper),
            default.summary(title="2. Ours, by the default method"),
            _countries(data, default, every=args.full),
        ]
        if args.full:
            parts += [
                paper.summary(title="3. Ours, by the paper's method, in full"),
                model.fit_mean_group().summary(title="4. The mean of the countries' own estimates"),
                model.fit_random_coefficients().summary(title="5. Random coefficients"),
                f"6. Tests on the residuals of table 2\n{default.diagnostics()}",
            ]
        else:
            parts.append("Add --full for mean group and random-coefficient estimates, and tests.")
    return "\n\n".join(map(str, parts))


def _finding(published: Any, paper: Any, default: Any) -> str:
    from bigcore.data.messages import count

    distinct = default.verdict == "distinct"
    regimes = f"show {default.n_blocks}" if distinct else "do not show"
    ours = count(default.n_blocks, "block" if distinct else f"{default.verdict} block")
    if default.n_blocks == 1:
        ours = "1 block"
    return textwrap.fill(
        f"Finding: these {default.n_entities} countries {regimes} distinct growth regimes. The "
        f"paper reports {published['block'].nunique()} blocks, and its method finds "
        f"{paper.n_blocks} here (table 1). Our default, which tests each split, finds {ours} "
        "(table 2). The data are from Penn World Table 8.0.",
        _PAGE,
    )


def _replication(data: Any, published: Any, paper: Any) -> Any:
    """The published columns, and beside them ours by the same method."""
    from bigcore.report.layout import Table
    from bigcore.report.summary import Summary, legend

    panels = [
        _columns(f"Published, {estimator}", rows, _PUBLISHED_ROWS, rows["resid_se"].iloc[0])
        for estimator, rows in published.groupby("estimator", sort=False)
    ]
    ours = paper.tidy().rename(columns={"estimate": "coef", "std_error": "se"})
    panels.append(_columns("Ours, post", ours, int(paper.nobs), math.sqrt(paper.scale)))

    column = published.query("estimator == 'penalized' and block == 2").set_index("term")["coef"]
    lowest = (data.assign(Intercept=1.0)[column.index] @ column).min()
    notes = [
        f"{legend(stars=False)} On the grid 0.2, 0.4, ..., 3 the paper selects lambda = 2.6 and "
        f"gamma = 1.6, and we select {paper.lambda_:g} and {paper.gamma_:g}."
        + " One block is pooled OLS."
        * (paper.n_blocks == 1),
        f"The paper uses {_PUBLISHED_COUNTRIES} of these countries without saying which, and gives "
        "its blocks only as a picture. So its table cannot be matched digit for digit.",
        f"Its penalized block 2 predicts log GDP of at least {lowest:.1f} for every row, and the "
        f"data run from {data['log_gdp'].min():.1f} to {data['log_gdp'].max():.1f}. No fit to "
        "these data gives that column.",
    ]
    title = "1. Wang, Yan, Ren and Xiao (arXiv 2110.10480), and ours by their method"
    return Summary(Table(title, "log_gdp", panels, [], notes))


def _columns(heading: str, rows: Any, nobs: int, resid_se: float) -> Any:
    from bigcore.report.layout import Estimate, Line, Panel, Part

    terms = [
        Line(term, [Estimate(*pair) for pair in own[["coef", "se"]].to_numpy()])
        for term, own in rows.groupby("term", sort=False)
    ]
    fit = [Line("Observations", nobs), Line("Residual s.e.", resid_se)]
    blocks = [f"Block {block}" for block in rows["block"].unique()]
    return Panel(heading, blocks, [Part(terms), Part(fit)])


def _countries(data: Any, res: Any, *, every: bool) -> str:
    """Who is in each block. Unless ``every``, the largest is left as "the others"."""
    lines = []
    for block, rows in data.groupby(res.labels):
        # Some names hold commas, and none should break across lines.
        names = [name.replace(" ", "~") for name in sorted(set(rows["country"]))]
        who = "; ".join(names) if every or block > 1 else "all but those below"
        income = math.exp(rows["log_gdp"].median())
        text = (
            f"Block {block}, {len(names)} countries, median GDP per person ${income:,.0f}: {who}."
        )
        lines.append(textwrap.fill(text, _PAGE, subsequent_indent="  ").replace("~", " "))
    return "\n".join(lines)
