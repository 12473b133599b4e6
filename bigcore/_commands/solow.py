"""Fit the paper's Solow growth regression and print it beside the published table."""

import argparse
import textwrap
import warnings
from typing import Any

from bigcore.exceptions import BigcoreWarning

_FORMULA = "log_gdp ~ log_hc + log_ck + log_ngd"
_GRID = [step / 5 for step in range(1, 16)]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The data, from Penn World Table 8.0, ship with bigcore."


def run(args: argparse.Namespace) -> str:
    from bigcore import BIGCORE, datasets

    data, published = datasets.load_solow(), datasets.load_published_solow()
    model = BIGCORE.from_formula(_FORMULA, data, entity="isocode", time="period")
    with warnings.catch_warnings():
        # Each summary prints its own warnings as notes.
        warnings.simplefilter("ignore", BigcoreWarning)
        paper = model.fit(method="paper", lambdas=_GRID, gammas=_GRID, n_jobs=-1)
        two, default = model.fit(n_blocks=2), model.fit()
    pooled = model.fit_blocks([1] * len(data))
    parts = [
        _published_table(published),
        paper.summary(title="2. Ours, by the paper's method on its grid 0.2, 0.4, ..., 3"),
        two.summary(title="3. Ours, by the default method with n_blocks=2"),
        default.summary(title="4. Ours, by the default method"),
        _explanation(data, published, paper, two, pooled, default=default),
    ]
    return "\n\n\n".join(map(str, parts))


def _published_table(published: Any) -> Any:
    from scipy.stats import norm

    from bigcore.report.content import HEADINGS
    from bigcore.report.layout import Estimate, Line, Panel, Part, Table
    from bigcore.report.summary import Summary, legend

    panels = []
    for estimator, rows in published.groupby("estimator", sort=False):
        rows = rows.assign(pvalue=2 * norm.sf(abs(rows["coef"] / rows["se"])))
        terms = [
            Line(term, [Estimate(*values) for values in own[["coef", "se", "pvalue"]].to_numpy()])
            for term, own in rows.groupby("term", sort=False)
        ]
        blocks = [f"Block {block}" for block in rows["block"].unique()]
        fit = {"Observations": 828, "Residual df": 820, "Residual s.e.": rows["resid_se"].iloc[0]}
        parts = [Part(terms), Part([Line(*pair) for pair in fit.items()])]
        panels.append(Panel(HEADINGS[estimator], blocks, parts))
    facts = [("Panel", "92 entities, 9 periods"), ("Selected", "lambda = 2.6, gamma = 1.6")]
    title = "1. Published: Wang, Yan, Ren and Xiao (arXiv 2110.10480)"
    return Summary(Table(title, "log_gdp", panels, facts, [legend()]))


def _explanation(
    data: Any, published: Any, paper: Any, two: Any, pooled: Any, *, default: Any
) -> str:
    from bigcore.data.messages import count
    from bigcore.report.verdict import headline

    column = published.query("estimator == 'penalized' and block == 2").set_index("term")["coef"]
    lowest = (data.assign(Intercept=1.0)[column.index] @ column).min()
    theirs = published.query("estimator == 'post'")["resid_se"].iloc[0]
    points = [
        f"The paper uses 92 of these {paper.n_entities} countries without saying which, and gives "
        "its blocks only as a picture. So its table cannot be matched digit for digit.",
        f"Its two blocks fit about as well as one: their residual s.e. is {theirs:.3f}, and that "
        f"of pooled OLS on our panel is {pooled.scale**0.5:.3f}. On its grid, its criterion "
        f"chooses {count(paper.n_blocks, 'block')} here (table 2).",
        f"Its penalized block 2 predicts log GDP of at least {lowest:.1f} for every row, and the "
        f"data run from {data['log_gdp'].min():.1f} to {data['log_gdp'].max():.1f}. No fit to "
        "these data gives that column.",
        "Table 3 is the best split in two that our default search finds, with a residual s.e. of "
        f"{two.scale**0.5:.3f}. Its blocks are not the paper's.",
    ]
    if default.verdict:
        points.append(f"Table 4 leaves the number of blocks free. Its verdict: {headline(default)}")
    lines = [textwrap.fill(p, 80, initial_indent="- ", subsequent_indent="  ") for p in points]
    return "\n".join(["Why the tables differ", *lines])
