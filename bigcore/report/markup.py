"""A regression table as HTML and as LaTeX."""

import re

from bigcore.report import layout
from bigcore.report.layout import Cell, Row, Section, Table
from bigcore.report.text import escape_html, escape_latex, wrap_name

# Inline styles survive in every notebook front end, and currentColor follows dark themes.
_CELL = "padding:1px 0.6em;background:none;vertical-align:top;"
_RULE = "border-top:1px solid currentColor;"
# With no width of its own, the text wraps to the table's width and does not stretch it.
_FLOWING = '<div style="width:0;min-width:100%;overflow-wrap:anywhere">'

# What fits on a page of the article class: characters at each size, and lines.
_LATEX_SIZES = {"small": 76, "footnotesize": 82, "scriptsize": 90}
_LATEX_LINES = 44


def as_html(table: Table) -> str:
    table = table.abridged()
    parts = layout.sections(table)
    total = max(map(layout.n_columns, parts))
    wide = f'<tr style="background:none"><td colspan="{total + 1}" style="{_CELL}text-align:left;'
    lines = [
        '<div style="overflow-x:auto">',
        '<table style="border-collapse:collapse;table-layout:auto;min-width:36em;margin:0;'
        'font-variant-numeric:tabular-nums">',
        '<caption style="caption-side:top;font-weight:bold;color:inherit;padding:0.3em">'
        f"{escape_html(table.title)}</caption>",
    ]
    top = "border-top:2px solid currentColor;"
    if table.lead:
        (name, first), *rest = table.lead
        texts = [
            f"<b>{escape_html(f'{name}: {first}')}</b>",
            *(f"<i>{escape_html(n)}:</i> {escape_html(t)}" for n, t in rest),
        ]
        paragraphs = "".join(f'<div style="margin:0.4em 0">{text}</div>' for text in texts)
        lines.append(f'{wide}{top}white-space:normal">{_FLOWING}{paragraphs}</div></td></tr>')
    lines.append(
        f'{wide}{_RULE if table.lead else top}">'
        f"Dependent variable: {escape_html(table.dependent)}</td></tr>"
    )
    for rows in (rows for part in parts for rows in layout.with_errors(part)):
        lines += [_html_row(row, _CELL + _RULE * row.ruled, total, len(rows)) for row in rows]
    remarks = [f"<b>{escape_html(name)}:</b> {escape_html(value)}" for name, value in table.facts]
    remarks += [f"[{k}] {escape_html(note)}" for k, note in enumerate(table.notes, 1)]
    lines.append(
        f'{wide}{top}font-size:90%;white-space:normal">{_FLOWING}{"<br>".join(remarks)}</div>'
        "</td></tr>"
    )
    return "\n".join([*lines, "</table>", "</div>"])


def _html_row(row: Row, style: str, total: int, height: int) -> str:
    if not row.cells:
        heading = f'<th colspan="{total + 1}" style="{style}text-align:left;font-weight:normal">'
        return f'<tr style="background:none">{heading}<i>{escape_html(row.label)}</i></th></tr>'
    stub = (
        f'<th scope="row" rowspan="{height}" style="{style}text-align:left;'
        f'font-weight:normal;max-width:22em;overflow-wrap:break-word">{escape_html(row.label)}</th>'
    )
    cells = [] if row.kind == "more" else [stub]
    for cell in row.cells:
        text = escape_html(cell.text)
        tag = "th" if row.heads else "td"
        if row.kind == "panels":
            text = f'<div style="border-bottom:1px solid currentColor">{text}</div>'
        elif cell.kind == "number":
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
    table = table.abridged()
    fits = {size: layout.paged(table, room).sections for size, room in _LATEX_SIZES.items()}
    # Smaller type is worth it only if it keeps all columns side by side.
    size, parts = min(fits.items(), key=lambda fit: len(fit[1]) > 1)
    total = max(map(layout.n_columns, parts))
    remarks = " ".join([*(f"{name}: {value}." for name, value in table.facts), *table.notes])
    lead = [f"{name}: {text}" for name, text in table.lead]
    pages = _pages(parts, sum(len(text) // 80 + 1 for text in lead), len(remarks) // 80)

    columns = r"@{\extracolsep{\fill}}l" + "c" * total + r"@{\hspace{1.5em}}"
    dependent = wrap_name(f"Dependent variable: {table.dependent}", 60)
    lines = [r"% Needs \usepackage{booktabs}"]
    for page in pages:
        title = escape_latex(table.title)
        lines += [r"\begin{table}[htbp]", rf"\centering\{size}\setlength{{\tabcolsep}}{{3pt}}"]
        if page is not pages[0]:
            lines.append(r"\addtocounter{table}{-1}")
        lines += [
            rf"\caption{{{title}}}" if page is pages[0] else rf"\caption[]{{{title} (continued)}}",
            r"\smallskip",
        ]
        if lead and page is pages[0]:
            first, *rest = map(_latex_prose, lead)
            lines += [_paragraph(r"\par ".join([rf"\textbf{{{first}}}", *rest])), r"\par\medskip"]
        lines += [
            rf"\begin{{tabular*}}{{\linewidth}}{{{columns}}}",
            r"\toprule",
            *(rf"\rlap{{{escape_latex(line)}}} \\" for line in dependent),
            *(line for part in page for row in part for line in _latex_row(row)),
            r"\bottomrule",
            r"\end{tabular*}",
        ]
        if page is pages[-1]:
            lines += [r"\par\smallskip", _paragraph(rf"\textit{{Notes:}} {_latex_prose(remarks)}")]
        lines.append(r"\end{table}")
    return "\n".join(lines) + "\n"


def _paragraph(text: str) -> str:
    return rf"\parbox{{\linewidth}}{{\footnotesize\raggedright{{}}{text}}}"


def _latex_prose(text: str) -> str:
    return re.sub(r"(?<!\w)'(?=\w)", "`", escape_latex(text))


def _pages(parts: list[Section], lead_lines: int, note_lines: int) -> list[list[Section]]:
    """A float cannot break, so a table too long for one page continues in another."""
    pages: list[list[Section]] = [[]]
    room = _LATEX_LINES - min(lead_lines, _LATEX_LINES // 3)
    for part in parts:
        head, body = [row for row in part if row.heads], [row for row in part if not row.heads]
        extra = len(head) + 2 + (min(note_lines, _LATEX_LINES // 2) if part is parts[-1] else 0)
        if pages[-1] and len(body) + extra > room:
            pages.append([])
            room = _LATEX_LINES
        while len(body) + extra > room and len(body) > 3:
            cut = min(room - len(head) - 2, len(body) - 2)
            while cut > 1 and (body[cut].kind == "more" or body[cut - 1].kind == "part"):
                cut -= 1
            pages[-1].append(head + body[:cut])
            pages.append([])
            body, room = [body[cut]._replace(ruled=True), *body[cut + 1 :]], _LATEX_LINES
        pages[-1].append(head + body)
        room -= len(body) + extra
    return pages


def _latex_row(row: Row) -> list[str]:
    """A row, with any rules above and below it."""
    name = escape_latex(row.label)
    name = rf"\rlap{{\textit{{{name}}}}}" if row.kind == "part" else name
    lines = [r"\midrule"] * row.ruled + [" & ".join([name, *map(_latex_cell, row.cells)]) + r" \\"]
    underlines = (rf"\cmidrule{{{start + 2}-{stop + 1}}}" for _, start, stop in layout.placed(row))
    return [*lines, *underlines] if row.kind == "panels" else lines


def _latex_cell(cell: Cell) -> str:
    if cell.kind == "words" or not re.search(r"\d", cell.text):
        text = escape_latex(cell.text + cell.tail)
    else:
        number = re.sub(r",(?=\d)", "{,}", cell.text)
        number = re.sub(r"e([+-]\d+)", lambda m: rf"{{\times}}10^{{{int(m[1])}}}\,", number)
        starred = cell.tail.startswith("*")
        text = rf"${number}$\rlap{{$^{{{cell.tail}}}$}}" if starred else f"${number}{cell.tail}$"
    return text if cell.span == 1 else rf"\multicolumn{{{cell.span}}}{{c}}{{{text}}}"
