"""A summary in statsmodels' own classes, which are imported only when one is asked for."""

import textwrap
from typing import Any

import pandas as pd
from statsmodels.iolib import summary2
from statsmodels.iolib.summary import forg
from statsmodels.iolib.table import SimpleTable
from statsmodels.iolib.tableformatting import fmt_params

from bigcore.report.layout import Estimate, Table
from bigcore.report.text import format_number

_LEFT = {"data_aligns": "l", "stubs_align": "l"}


def simple_tables(table: Table, coefficients: pd.DataFrame | None) -> list[SimpleTable]:
    about = [("Dep. Variable", table.dependent), *table.lead[:1], *table.facts]
    rows = [
        ("" if k else f"{name}:", line)
        for name, text in about
        for k, line in enumerate(textwrap.wrap(text, 60))
    ]
    stubs, texts = zip(*rows, strict=True)
    tables = [SimpleTable([[t] for t in texts], None, stubs, title=table.title, txt_fmt=_LEFT)]
    if coefficients is not None:
        cells = [
            [forg(row[0], 4), forg(row[1]), forg(row[2]), f"{row[3]:#6.3f}", *map(forg, row[4:])]
            for row in coefficients.to_numpy()
        ]
        headings, names = list(coefficients.columns), list(coefficients.index)
        tables.append(SimpleTable(cells, headings, names, txt_fmt=fmt_params))
    found = _statistics(table)
    return [*tables, SimpleTable(found.to_numpy().tolist(), list(found), list(found.index))]


def _statistics(table: Table) -> pd.DataFrame:
    """The numbers that describe a whole fit, with a column per panel."""
    columns = {
        panel.heading: {
            name: value if isinstance(value, str) else format_number(value, table.digits)
            for part in panel.parts
            for name, value in part.lines
            if not isinstance(value, list | Estimate | None)
        }
        for panel in table.panels
    }
    return pd.DataFrame(columns).fillna("")


def second_summary(res: Any, ours: Any, float_format: str) -> summary2.Summary:
    """What statsmodels' ``summary2()`` returns, from our own summary of ``res``."""
    table, coefficients = ours._table, ours._coefficients
    assert coefficients is not None
    about = {"Dependent variable": table.dependent, "Blocks": f"{res.n_blocks:,}"}
    if res.verdict:
        about["Verdict"] = res.verdict
    about |= _statistics(table).iloc[:, 0].to_dict()

    found = summary2.Summary()
    found.add_title(table.title)
    found.add_dict({f"{name}:": value for name, value in about.items()})
    headings = {"coef": "Coef.", "std err": "Std.Err."}
    found.add_df(coefficients.rename(columns=headings), float_format=float_format)
    # The first note is the legend of stars and parentheses, which this table does not have.
    for text in [
        *(f"{name}: {text}" for name, text in [*table.lead, *table.facts]),
        *table.notes[1:],
    ]:
        found.add_text(text)
    return found
