"""A regression table as plain text and as CSV."""

import csv
import io
import math
import textwrap
from dataclasses import is_dataclass, replace
from typing import Any

from bigcore.report.layout import (
    Cell,
    Estimate,
    Line,
    Section,
    Table,
    Value,
    column_widths,
    n_columns,
    sections,
    wrapped,
)
from bigcore.report.text import escape_csv, printable, width

_PAGE = 88
_NARROWEST = 72
_LONGEST_LABEL = 30


def as_text(table: Table) -> str:
    table = _printable(table)  # before the columns are measured
    for most in range(8, 0, -1):
        parts = sections(table, most)
        labels = [width(row.label) for part in parts for row in part if row.cells]
        stub = min(_LONGEST_LABEL, max(labels))
        # Room for the longest number, its stars and a space.
        column = max(map(_longest_number, parts)) + 4
        if stub + _body_width(parts, column) <= _PAGE:
            break
    page = max(stub + _body_width(parts, column), _PAGE if len(table.lead) > 1 else _NARROWEST)
    roomy = max(column + 6, 40 // max(map(n_columns, parts)))
    while column < roomy and stub + _body_width(parts, column + 1) <= page:
        column += 1
    stub = page - _body_width(parts, column)

    lines = [*(line.center(page) for line in textwrap.wrap(table.title, page)), "=" * page]
    indent = min(max([len(name) + 2 for name, _ in table.lead[1:]], default=0), _LONGEST_LABEL // 2)
    for number, (name, text) in enumerate(table.lead):
        lines += (
            _hanging(f"{name}: ".ljust(indent), text, page)
            if number
            else _hanging("", f"{name}: {text}", page)
        )
    lines += ["-" * page] if table.lead else []
    lines += textwrap.wrap(f"Dependent variable: {table.dependent}", page)
    for part in parts:
        headed = any(cell.text for cell in part[0].cells) or part is not parts[0]
        lines += ["-" * page] * headed + _section_lines(part, stub, column, page)
    lines.append("=" * page)
    indent = max([len(name) + 2 for name, _ in table.facts], default=0)
    for name, value in table.facts:
        lines += _hanging(f"{name}:".ljust(indent), value, page)
    if table.facts:
        lines.append("-" * page)
    for number, note in enumerate(table.notes, 1):
        lines += _hanging(f"[{number}] ", note, page)
    return "\n".join(line.rstrip() for line in lines)


def _printable(value: Any) -> Any:
    if isinstance(value, str):
        return printable(value)
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{name: _printable(part) for name, part in vars(value).items()})
    if isinstance(value, list | tuple):
        return getattr(value, "_make", type(value))(map(_printable, value))
    return value


def _hanging(lead: str, text: str, page: int) -> list[str]:
    return textwrap.wrap(
        text, page, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )


def _longest_number(section: Section) -> int:
    numbers = [cell.text for row in section for cell in row.cells if cell.kind == "number"]
    return max(map(len, numbers), default=0)


def _body_width(parts: list[Section], column: int) -> int:
    return max(sum(column_widths(part, column)) for part in parts)


def _section_lines(section: Section, stub: int, column: int, page: int) -> list[str]:
    digits, widths = _longest_number(section), column_widths(section, column)
    headings, blocks = section[0].cells, section[1].cells
    lines = [
        " " * stub + _cells(headings, digits, widths),
        " " * stub + "".join("  " + "-" * (room - 2) for room in _rooms(headings, widths)),
    ] * any(cell.text for cell in headings)
    if any(cell.text for cell in blocks):
        lines.append(" " * stub + _cells(blocks, digits, widths))
    lines.append("-" * page)
    for row in wrapped(section[2:], stub):
        if row.kind == "rule":
            lines.append("-" * page)
        padding = " " * (stub - width(row.label))
        lines.append(row.label + padding + _cells(row.cells, digits, widths))
    return lines


def _rooms(cells: list[Cell], widths: list[int]) -> list[int]:
    left = iter(widths)
    return [sum(next(left) for _ in range(cell.span)) for cell in cells]


def _cells(cells: list[Cell], digits: int, widths: list[int]) -> str:
    line = ""
    for cell, room in zip(cells, _rooms(cells, widths), strict=True):
        text = cell.text.rjust(digits) + cell.tail.ljust(3) if cell.kind == "number" else cell.text
        spare = room - width(text)
        line += " " * (spare // 2 + 1) + text + " " * (spare - spare // 2 - 1)
    return line


def as_csv(table: Table) -> str:
    """Bare numbers at full precision, since a spreadsheet reads "(0.7)" as minus 0.7."""
    panels = table.panels
    names = [f"{p.heading}: {block}" if block else p.heading for p in panels for block in p.blocks]
    rows: list[list[Any]] = [["term", "statistic", *names]]
    for parts in zip(*(panel.parts for panel in panels), strict=True):
        for lines in zip(*(part.lines for part in parts), strict=True):
            pairs = zip(panels, lines, strict=True)
            values = [value for p, line in pairs for value in _per_block(line, len(p.blocks))]
            rows += _csv_rows(lines[0].name, values, parts[0].prefix)
    about = [("Title", table.title), *table.lead, ("Dependent variable", table.dependent)]
    for name, text in [*about, *table.facts, *(("Note", note) for note in table.notes)]:
        rows.append(["", name, text, *[""] * (len(rows[0]) - 3)])

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_csv_cell, row) for row in rows)
    return buffer.getvalue()


def _per_block(line: Line, n_blocks: int) -> list[Value]:
    return line.values if isinstance(line.values, list) else [line.values] * n_blocks


def _csv_rows(name: str, values: list[Value], prefix: str) -> list[list[Any]]:
    if not any(isinstance(value, Estimate) for value in values):
        return [["", prefix + name, *values]] if any(v is not None for v in values) else []
    columns = [
        (
            v.coef,
            v.se,
            None if v.se is None else v.pvalue,
            *(v.interval or (None, None)),
            v.clustered,
        )
        if isinstance(v, Estimate)
        else (None,) * 6
        for v in values
    ]
    statistics = ["coef", "std err", "p-value", "lower", "upper", "clustered std err"]
    return [
        [name, prefix + statistic, *row]
        for statistic, *row in zip(statistics, *columns, strict=True)
        if any(number is not None for number in row)
    ]


def _csv_cell(value: str | float | None) -> str:
    if isinstance(value, str):
        return escape_csv(value)
    return "" if value is None or math.isnan(value) else str(value)
