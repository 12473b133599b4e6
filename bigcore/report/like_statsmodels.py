"""A summary in statsmodels' own classes, which are imported only when one is asked for."""

import copy
import re
import textwrap
from collections.abc import Callable
from typing import Any

import pandas as pd
from statsmodels.iolib import summary2
from statsmodels.iolib.summary import forg
from statsmodels.iolib.table import SimpleTable
from statsmodels.iolib.tableformatting import fmt_params

from bigcore._util.console import printable
from bigcore.report import layout
from bigcore.report.content import statistics
from bigcore.report.layout import Estimate, Table
from bigcore.report.text import escape_csv, escape_html, escape_latex, format_number, label

_LEFT = {"data_aligns": "l", "stubs_align": "l"}
_NUMBER = re.compile(r"\s*([+-]?[\d.]+(e[+-]?\d+)?)?\s*")
_TOKEN = re.compile("( *)\ue000(\\d+)\ue001( *)")


class _Texts:
    """statsmodels escapes little or nothing, so it lays out tokens, and the texts go in after."""

    def __init__(self, escape: Callable[[str], str]) -> None:
        self._escape = escape
        self._texts: list[str] = []

    def hide(self, value: Any) -> Any:
        if not isinstance(value, str) or _NUMBER.fullmatch(value):
            return value
        self._texts.append(self._escape(label(value)))
        return f"\ue000{len(self._texts) - 1}\ue001"

    def restore(self, output: str, padded: bool = True) -> str:
        def text(match: re.Match[str]) -> str:
            return match[1] * padded + self._texts[int(match[2])] + match[3] * padded

        return _TOKEN.sub(text, output)


class _SimpleTable(SimpleTable):
    def as_text(self, **fmt_dict: Any) -> str:
        return printable(super().as_text(**fmt_dict))

    def as_html(self, **fmt_dict: Any) -> str:
        texts = _Texts(escape_html)
        return texts.restore(SimpleTable.as_html(self._hidden(texts), **fmt_dict))

    def as_latex_tabular(self, center: bool = True, **fmt_dict: Any) -> str:
        texts = _Texts(escape_latex)
        return texts.restore(SimpleTable.as_latex_tabular(self._hidden(texts), center, **fmt_dict))

    def as_csv(self, **fmt_dict: Any) -> str:
        texts = _Texts(_csv_field)
        found = SimpleTable.as_text(self._hidden(texts), **self._get_fmt("csv", **fmt_dict))
        return texts.restore(found, padded=False)

    def _hidden(self, texts: _Texts) -> SimpleTable:
        table = copy.deepcopy(self)
        table.title, table._colwidths = texts.hide(table.title), {}
        for cell in (cell for row in table for cell in row):
            cell.data = texts.hide(cell.data)
        return table


def _csv_field(text: str) -> str:
    text = escape_csv(text)
    return '"' + text.replace('"', '""') + '"' if re.search('[,"]', text) else text


class _Summary(summary2.Summary):
    def as_text(self) -> str:
        return printable(super().as_text())

    def as_html(self) -> str:
        texts = _Texts(escape_html)
        return texts.restore(self._hidden(texts).as_html())

    def as_latex(self, label: str = "") -> str:
        texts = _Texts(escape_latex)
        return texts.restore(self._hidden(texts).as_latex(label))

    def _hidden(self, texts: _Texts) -> summary2.Summary:
        hide, found = texts.hide, summary2.Summary()
        vars(found).update(vars(self), title=hide(self.title))
        found.tables = [table.map(hide).rename(index=hide, columns=hide) for table in self.tables]
        found.extra_txt = list(map(hide, self.extra_txt))
        return found


def simple_tables(table: Table, coefficients: pd.DataFrame | None) -> list[SimpleTable]:
    about = [("Dep. Variable", table.dependent), *table.lead[:1], *table.facts]
    rows = [
        ("" if k else f"{name}:", line)
        for name, text in about
        for k, line in enumerate(textwrap.wrap(text, 60))
    ]
    stubs, texts = zip(*rows, strict=True)
    tables = [_SimpleTable([[t] for t in texts], None, stubs, title=table.title, txt_fmt=_LEFT)]
    if coefficients is not None:
        cells = [
            [forg(row[0], 4), forg(row[1]), forg(row[2]), f"{row[3]:#6.3f}", *map(forg, row[4:])]
            for row in coefficients.to_numpy()
        ]
        headings, names = list(coefficients.columns), list(coefficients.index)
        tables.append(_SimpleTable(cells, headings, names, txt_fmt=fmt_params))
    found = _statistics(table)
    return [*tables, _SimpleTable(found.to_numpy().tolist(), list(found), list(found.index))]


def _statistics(table: Table) -> pd.DataFrame:
    """Each line that holds more than coefficients. What blocks share is repeated, as in CSV."""
    rules = layout.column_rules(table.panels)
    names, cells = ["Rule"] * any(rules), [rules] * any(rules)
    for part, lines in layout.lines_across(table.panels):
        for name, spread in lines:
            if not all(isinstance(value, Estimate | None) for value, _ in spread):
                for row in layout.line_rows(part.prefix + name, spread, table.digits):
                    names.append(row.label)
                    own = [cell for cell in row.cells for _ in range(cell.span)]
                    cells.append([cell.text + cell.tail.strip("*") for cell in own])
    return pd.DataFrame(cells, names, layout.column_names(table.panels, brief=True))


def second_summary(res: Any, ours: Any, float_format: str) -> summary2.Summary:
    """What statsmodels' ``summary2()`` returns, from our own summary of ``res``."""
    table, coefficients = ours._table, ours._coefficients
    assert coefficients is not None
    about = {"Dependent variable": table.dependent, "Blocks": f"{res.n_blocks:,}"}
    if res.verdict:
        about["Verdict"] = res.verdict
    about |= {
        name: format_number(v, table.digits)
        for name, v in statistics(res)
        if isinstance(v, int | float)
    }

    found = _Summary()
    found.add_title(table.title)
    found.add_dict({f"{name}:": value for name, value in about.items()})
    headings = {"coef": "Coef.", "std err": "Std.Err."}
    found.add_df(coefficients.rename(columns=headings), float_format=float_format)
    if len(by_block := _statistics(table).drop(index=list(about), errors="ignore")):
        found.add_df(by_block)
    # The first note is the legend of stars and parentheses, which this table does not have.
    for text in [
        *(f"{name}: {text}" for name, text in [*table.lead, *table.facts]),
        *table.notes[1:],
    ]:
        found.add_text(text)
    return found
