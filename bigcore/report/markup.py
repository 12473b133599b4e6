"""A regression table as HTML and as LaTeX."""

import re

from bigcore.report.layout import Cell, Row, Section, Table, n_columns, sections, wrapped
from bigcore.report.text import escape_html, escape_latex, wrap_name

_HTML_COLUMNS = 8
# Inline styles survive in every notebook front end, and currentColor follows dark themes.
_CELL = "padding:1px 0.6em;background:none;vertical-align:top;"
_RULE = "border-top:1px solid currentColor;"

# What fits on a page of the article class at \small, in characters and lines.
_LATEX_WIDTH = 71
_LATEX_LINES = 44
_LATEX_LABEL = 24


def as_html(table: Table) -> str:
    parts = sections(table, _HTML_COLUMNS)
    total = max(map(n_columns, parts))
    wide = f'<tr style="background:none"><td colspan="{total + 1}" style="{_CELL}text-align:left;'
    lines = [
        '<div style="overflow-x:auto">',
        '<table style="border-collapse:collapse;table-layout:auto;min-width:36em;margin:0;'
        'font-variant-numeric:tabular-nums">',
        '<caption style="caption-side:top;font-weight:bold;color:inherit;padding:0.3em">'
        f"{escape_html(table.title)}</caption>",
        f'{wide}border-top:2px solid currentColor">'
        f"Dependent variable: {escape_html(table.dependent)}</td></tr>",
    ]
    for part in parts:
        for number, row in enumerate(part):
            ruled = number in (0, 2) or row.kind == "rule"
            paired = number + 1 < len(part) and part[number + 1].kind == "error"
            lines.append(_html_row(row, _CELL + (_RULE if ruled else ""), total, 1 + paired))
    remarks = [f"<b>{escape_html(name)}:</b> {escape_html(value)}" for name, value in table.facts]
    remarks += [f"[{k}] {escape_html(note)}" for k, note in enumerate(table.notes, 1)]
    # With no width of its own, the text wraps to the table's width and does not stretch it.
    lines.append(
        f'{wide}border-top:2px solid currentColor;font-size:90%;white-space:normal">'
        f'<div style="width:0;min-width:100%;overflow-wrap:anywhere">{"<br>".join(remarks)}</div>'
        "</td></tr>"
    )
    return "\n".join([*lines, "</table>", "</div>"])


def _html_row(row: Row, style: str, total: int, height: int) -> str:
    italic = "" if row.cells else "font-style:italic;"
    stub = (
        f'<th scope="row" rowspan="{height}" style="{style}{italic}text-align:left;'
        f'font-weight:normal;max-width:22em;overflow-wrap:break-word">{escape_html(row.label)}</th>'
    )
    cells = [] if row.kind == "error" else [stub]
    for cell in row.cells:
        text = escape_html(cell.text)
        tag = "th" if row.kind in ("panels", "blocks") else "td"
        if row.kind == "panels":
            text = f'<div style="border-bottom:1px solid currentColor">{text}</div>'
        elif tag == "td":
            # Equal boxes on both sides keep the digits in line under a centred heading.
            box = '<span style="display:inline-block;'
            text = (
                f'{box}min-width:3.6em;text-align:right">{text}</span>'
                f'{box}width:1.4em;text-align:left">{cell.tail}</span>'
            )
        cells.append(
            f'<{tag} colspan="{cell.span}" style="{style}text-align:center;white-space:nowrap">'
            f"{text}</{tag}>"
        )
    spare = total - sum(cell.span for cell in row.cells)
    if spare:
        cells.append(f'<td colspan="{spare}" style="{style}"></td>')
    return f'<tr style="background:none">{"".join(cells)}</tr>'


def as_latex(table: Table) -> str:
    for most in range(6, 0, -1):
        parts = [wrapped(part, _LATEX_LABEL) for part in sections(table, most)]
        rows = [row for part in parts for row in part[1:]]
        stub = max(len(row.label) for row in rows)
        column = max(len(cell.text) + 3 * ("e" in cell.text) for row in rows for cell in row.cells)
        total = max(map(n_columns, parts))
        if stub + total * (column + 3) <= _LATEX_WIDTH:
            break
    remarks = " ".join([*(f"{name}: {value}." for name, value in table.facts), *table.notes])

    pages = _pages(parts, len(remarks) // 80)

    columns = r"@{\extracolsep{\fill}}l" + "c" * total + r"@{\hspace{1.5em}}"
    dependent = wrap_name(f"Dependent variable: {table.dependent}", _LATEX_WIDTH - 10)
    lines = [r"% Needs \usepackage{booktabs}"]
    for page in pages:
        title = escape_latex(table.title)
        lines += [r"\begin{table}[htbp]", r"\centering\small"]
        if page is not pages[0]:
            lines.append(r"\addtocounter{table}{-1}")
        lines += [
            rf"\caption{{{title}}}" if page is pages[0] else rf"\caption[]{{{title} (continued)}}",
            r"\smallskip",
            rf"\begin{{tabular*}}{{\linewidth}}{{{columns}}}",
            r"\toprule",
            *(rf"\rlap{{{escape_latex(line)}}} \\" for line in dependent),
        ]
        for part in page:
            lines += _latex_section(part)
        lines += [r"\bottomrule", r"\end{tabular*}"]
        if page is pages[-1]:
            notes = re.sub(r"(?<!\w)'(?=\w)", "`", escape_latex(remarks))
            lines += [
                r"\par\smallskip",
                rf"\parbox{{\linewidth}}{{\footnotesize\raggedright\textit{{Notes:}} {notes}}}",
            ]
        lines.append(r"\end{table}")
    return "\n".join(lines) + "\n"


def _pages(parts: list[Section], note_lines: int) -> list[list[Section]]:
    """A float cannot break, so a table too long for one page continues in another."""
    pages: list[list[Section]] = [[]]
    room = _LATEX_LINES
    for part in parts:
        head, body = part[:2], part[2:]
        extra = 4 + (min(note_lines, _LATEX_LINES // 2) if part is parts[-1] else 0)
        if pages[-1] and len(body) + extra > room:
            pages.append([])
            room = _LATEX_LINES
        while len(body) + extra > _LATEX_LINES:
            cut = min(_LATEX_LINES - 4, len(body) - 2)
            cut -= body[cut].kind == "error"
            pages[-1].append(head + body[:cut])
            pages.append([])
            body = body[cut:]
        pages[-1].append(head + body)
        room -= len(body) + extra
    return pages


def _latex_section(section: Section) -> list[str]:
    lines = [r"\midrule"]
    for row in section:
        name = escape_latex(row.label)
        if row.kind == "rule" and not row.cells:
            name = rf"\textit{{{name}}}"
        if row.kind == "rule" and lines[-1] != r"\midrule":
            lines.append(r"\midrule")
        lines.append(" & ".join([name, *(_latex_cell(c, row.kind) for c in row.cells)]) + r" \\")
        if row.kind == "blocks":
            lines.append(r"\midrule")
        elif row.kind == "panels":
            start = 2
            for cell in row.cells:
                lines.append(rf"\cmidrule{{{start}-{start + cell.span - 1}}}")
                start += cell.span
    return lines


def _latex_cell(cell: Cell, kind: str) -> str:
    if kind in ("panels", "blocks") or not re.search(r"\d", cell.text):
        text = escape_latex(cell.text + cell.tail)
    else:
        number = cell.text.replace(",", "{,}")
        number = re.sub(r"e([+-]\d+)", lambda m: rf"{{\times}}10^{{{int(m[1])}}}\,", number)
        starred = cell.tail.startswith("*")
        text = rf"${number}$\rlap{{$^{{{cell.tail}}}$}}" if starred else f"${number}{cell.tail}$"
    return text if cell.span == 1 else rf"\multicolumn{{{cell.span}}}{{c}}{{{text}}}"
