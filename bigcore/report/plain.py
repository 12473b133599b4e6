"""A regression table as plain text and as CSV."""

import csv
import io
import math
import textwrap

from bigcore.report.layout import Cell, Estimate, Section, Table, n_columns, sections, wrapped
from bigcore.report.text import escape_csv, width

_PAGE = 88
_NARROWEST = 72
_LONGEST_LABEL = 30


def as_text(table: Table) -> str:
    for most in range(8, 0, -1):
        parts = sections(table, most)
        stub = min(_LONGEST_LABEL, max(width(row.label) for part in parts for row in part))
        column = max(_column_width(part) for part in parts)
        widest = max(map(n_columns, parts))
        if stub + widest * column <= _PAGE:
            break
    page = max(stub + widest * column, _NARROWEST)
    column = min((page - stub) // widest, max(column + 6, 40 // widest))
    stub = page - widest * column

    lines = [line.center(page) for line in textwrap.wrap(table.title, page)]
    lines += ["=" * page, *textwrap.wrap(f"Dependent variable: {table.dependent}", page)]
    for part in parts:
        lines += ["-" * page, *_section_lines(part, stub, column, page)]
    lines.append("=" * page)
    indent = max([len(name) + 2 for name, _ in table.facts], default=0)
    for name, value in table.facts:
        lines += _hanging(f"{name}:".ljust(indent), value, page)
    if table.facts:
        lines.append("-" * page)
    for number, note in enumerate(table.notes, 1):
        lines += _hanging(f"[{number}] ", note, page)
    return "\n".join(line.rstrip() for line in lines)


def _hanging(lead: str, text: str, page: int) -> list[str]:
    return textwrap.wrap(
        text, page, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )


def _column_width(section: Section) -> int:
    """Room for the longest cell, its stars and a space."""
    headings = [math.ceil((len(cell.text) + 2) / cell.span) for cell in section[0].cells]
    return max(*headings, *(len(cell.text) + 4 for row in section[1:] for cell in row.cells))


def _section_lines(section: Section, stub: int, column: int, page: int) -> list[str]:
    digits = max(len(cell.text) for row in section[1:] for cell in row.cells)
    headings = section[0].cells
    lines = [
        " " * stub + "".join("  " + c.text.center(c.span * column - 2) for c in headings),
        " " * stub + "".join("  " + "-" * (c.span * column - 2) for c in headings),
        " " * stub + _cells(section[1].cells, digits, column),
        "-" * page,
    ]
    for row in wrapped(section[2:], stub):
        if row.kind == "rule":
            lines.append("-" * page)
        padding = " " * (stub - width(row.label))
        lines.append(row.label + padding + _cells(row.cells, digits, column))
    return lines


def _cells(cells: list[Cell], digits: int, column: int) -> str:
    texts = [(cell.text.rjust(digits) + cell.tail.ljust(3), cell.span * column) for cell in cells]
    return "".join((" " * ((room - len(text) + 2) // 2) + text).ljust(room) for text, room in texts)


def as_csv(table: Table) -> str:
    """Bare numbers at full precision, since a spreadsheet reads "(0.7)" as minus 0.7."""
    panels = table.panels
    rows: list[list[str | float]] = [
        ["term", "statistic", *(f"{p.heading}: {block}" for p in panels for block in p.blocks)]
    ]

    def add(name: str, values: list[Estimate], prefix: str = "") -> None:
        for k, statistic in enumerate(["coef", "std err", "p-value"]):
            rows.append([name, prefix + statistic, *(value[k] for value in values)])

    for j, (name, _) in enumerate(panels[0].terms):
        add(name, [value for panel in panels for value in panel.terms[j][1]])
    for j, (name, _) in enumerate(panels[0].common):
        add(name, [panel.common[j][1] for panel in panels for _ in panel.blocks], "common ")
    if panels[0].sizes:
        rows.append(["", "Block size", *(size for panel in panels for size in panel.sizes)])
    for name in panels[0].statistics:
        rows.append(["", name, *(panel.statistics[name] for panel in panels for _ in panel.blocks)])
    about = [("Title", table.title), ("Dependent variable", table.dependent), *table.facts]
    for name, text in [*about, *(("Note", note) for note in table.notes)]:
        rows.append(["", name, text, *[""] * (len(rows[0]) - 3)])

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_csv_cell, row) for row in rows)
    return buffer.getvalue()


def _csv_cell(value: str | float) -> str:
    if isinstance(value, str):
        return escape_csv(value)
    return "" if math.isnan(value) else str(value)
