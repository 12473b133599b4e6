"""A regression table as plain text, as Markdown and as CSV."""

import csv
import io
import math
import textwrap
from typing import Any

from bigcore._util.console import printable
from bigcore.report import layout
from bigcore.report.layout import Cell, Estimate, Row, Table, Value
from bigcore.report.text import escape_csv, escape_markdown, width

PAGE = 88
_NARROWEST = 72
_DEEPEST_INDENT = 15
_STATISTICS = ("coef", "std err", "p-value", "lower", "upper", "clustered std err")


def as_text(table: Table) -> str:
    table = table.abridged()
    fit = layout.paged(table, PAGE, printable)
    page = max(fit.stub + fit.body, PAGE if len(table.lead) > 1 else _NARROWEST)
    roomy = max(fit.column + 6, 40 // max(map(layout.n_columns, fit.sections)))
    while fit.column < roomy and fit.stub + fit._replace(column=fit.column + 1).body <= page:
        fit = fit._replace(column=fit.column + 1)

    def hanging(lead: str, text: str) -> list[str]:
        lead = printable(lead)
        indents: dict[str, Any] = {"initial_indent": lead, "subsequent_indent": " " * len(lead)}
        return textwrap.wrap(printable(text), page, break_on_hyphens=False, **indents)

    lines = [*(line.center(page) for line in hanging("", table.title)), "=" * page]
    indent = min(max([len(name) + 2 for name, _ in table.lead[1:]], default=0), _DEEPEST_INDENT)
    for k, (name, text) in enumerate(table.lead):
        lines += hanging(f"{name}: ".ljust(indent), text) if k else hanging("", f"{name}: {text}")
    lines += ["-" * page] * bool(table.lead) + hanging("", f"Dependent variable: {table.dependent}")
    for k, part in enumerate(fit.sections):
        digits, widths = layout.longest_number(part), layout.column_widths(part, fit.column)
        # Without a model's heading, the blocks' names need no rule above them.
        bare = not k and part[0].heads and all(row.kind != "panels" for row in part)
        rows = [line for row in part for line in _lines(row, page - fit.body, digits, widths, page)]
        lines += rows[bare:]
    lines.append("=" * page)
    indent = max([len(name) + 2 for name, _ in table.facts], default=0)
    for name, value in table.facts:
        lines += hanging(f"{name}:".ljust(indent), value)
    lines += ["-" * page] * bool(table.facts)
    for number, note in enumerate(table.notes, 1):
        lines += hanging(f"[{number}] ", note)
    return "\n".join(line.rstrip() for line in lines)


def _lines(row: Row, stub: int, digits: int, widths: list[int], page: int) -> list[str]:
    """A row, with any rules above and below it."""
    line, underline = row.label + " " * (stub - width(row.label)), " " * stub
    for cell, start, stop in layout.placed(row):
        text = cell.text.rjust(digits) + cell.tail.ljust(3) if cell.kind == "number" else cell.text
        room = sum(widths[start:stop])
        spare = room - width(text)
        line += " " * (spare // 2 + 1) + text + " " * (spare - spare // 2 - 1)
        underline += "  " + "-" * (room - 2)
    return ["-" * page] * row.ruled + [line] + [underline] * (row.kind == "panels")


def as_markdown(table: Table) -> str:
    """No cell can span columns, so what a model's blocks share is repeated, as in CSV."""
    table = table.abridged()
    names = layout.column_names(table.panels, brief=not table.panels[0].headed)
    rules = layout.column_rules(table.panels)
    rows = [["", *map(escape_markdown, names)], [":--", *[":-:"] * len(names)]]
    rows += [["", *map(escape_markdown, rules)]] * any(rules)
    for row in layout.section(table.panels, table.digits):
        name = escape_markdown(row.label)
        if row.kind == "part":
            rows.append([f"*{name}*", *[""] * len(names)])
        elif not row.heads:
            rows.append([name, *(_markdown(cell) for cell in row.cells for _ in range(cell.span))])

    def named(pairs: list[tuple[str, str]]) -> list[str]:
        return [f"**{escape_markdown(n).strip()}:** {escape_markdown(text)}" for n, text in pairs]

    paragraphs = [
        f"### {escape_markdown(table.title)}",
        *named([*table.lead, ("Dependent variable", table.dependent)]),
        "\n".join(f"| {' | '.join(row)} |" for row in rows),
        *named(table.facts),
        *(f"[{k}] {escape_markdown(note)}" for k, note in enumerate(table.notes, 1)),
    ]
    return "\n\n".join(paragraphs) + "\n"


def _markdown(cell: Cell) -> str:
    text = cell.text + cell.tail
    return escape_markdown(text) if cell.kind == "words" else text.replace("*", r"\*")


def as_csv(table: Table) -> str:
    """Bare numbers at full precision, since a spreadsheet reads "(0.7)" as minus 0.7."""
    rules = layout.column_rules(table.panels)
    rows: list[list[Any]] = [["term", "statistic", *layout.column_names(table.panels)]]
    rows += [["", "Rule", *rules]] * any(rules)
    for part, lines in layout.lines_across(table.panels):
        for name, spread in lines:
            values = [value for value, span in spread for _ in range(span)]
            found = [["", part.prefix + name, *values]]
            if any(isinstance(value, Estimate) for value in values):
                columns = zip(_STATISTICS, *map(_statistics, values), strict=True)
                found = [[name, part.prefix + statistic, *row] for statistic, *row in columns]
            rows += [row for row in found if any(value is not None for value in row[2:])]
    about = [("Title", table.title), *table.lead, ("Dependent variable", table.dependent)]
    for name, text in [*about, *table.facts, *(("Note", note) for note in table.notes)]:
        rows.append(["", name, text, *[""] * (len(rules) - 1)])

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_csv_cell, row) for row in rows)
    return buffer.getvalue()


def _statistics(value: Value) -> tuple[Any, ...]:
    """Anything that stands beside estimates, such as a spread or "base", goes with the "coef"."""
    if not isinstance(value, Estimate):
        return (value, *[None] * (len(_STATISTICS) - 1))
    return (*value[:3], *(value.interval or (None, None)), value.clustered)


def _csv_cell(value: str | float | None) -> str:
    if isinstance(value, str):
        return escape_csv(value)
    return "" if value is None or math.isnan(value) else str(value)
