"""Regression tables as a Word file, ruled as in a journal. It needs python-docx."""

import io
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from bigcore.report import layout
from bigcore.report.layout import Row, Table

# The characters that fit across a page in 9 points, upright and on its side.
_UPRIGHT, _SIDEWAYS = 100, 140
_CENTRED, _LANDSCAPE = 1, 1  # as Word numbers them


def as_docx(tables: Sequence[Table]) -> bytes:
    try:
        docx: Any = import_module("docx")
    except ImportError as error:
        raise ImportError(
            "Word files need python-docx, which is not installed. Run `pip install python-docx`, "
            "or save as .html, which Word opens too."
        ) from error
    tables = [table.abridged() for table in tables]
    document, points = docx.Document(), docx.shared.Pt
    document.core_properties.author = document.core_properties.comments = ""
    normal, sheet = document.styles["Normal"], document.sections[0]
    normal.font.name, normal.font.size = "Times New Roman", points(9)
    normal.paragraph_format.space_before = normal.paragraph_format.space_after = points(1)
    normal.paragraph_format.line_spacing = 1
    sheet.left_margin = sheet.right_margin = points(72)
    wide = any(len(layout.paged(table, _UPRIGHT).sections) > 1 for table in tables)
    if wide:
        sheet.orientation = _LANDSCAPE
        sheet.page_width, sheet.page_height = sheet.page_height, sheet.page_width

    for table in tables:
        title = document.add_paragraph()
        title.alignment, title.paragraph_format.page_break_before = _CENTRED, table is not tables[0]
        title.add_run(table.title).bold = True
        _add_named(document, [*table.lead, ("Dependent variable", table.dependent)])
        page = layout.paged(table, _SIDEWAYS if wide else _UPRIGHT)
        # Word wraps the words itself, in columns that share the page as the wrapped ones would.
        for part, wrapped in zip(layout.sections(table, page.most), page.sections, strict=True):
            widths = [page.stub + 4, *layout.column_widths(wrapped, page.column)]
            grid = document.add_table(0, len(widths))
            grid.autofit = False
            for column, share in zip(grid.columns, widths, strict=True):
                column.width = (sheet.page_width - points(144)) * share // sum(widths)
            for row in part:
                _add_row(grid, row, row is part[-1])
            document.add_paragraph()  # or Word would join the sections into one table
        _add_named(document, table.facts)
        for number, note in enumerate(table.notes, 1):
            document.add_paragraph(f"[{number}] {note}")
    document.save(buffer := io.BytesIO())
    return buffer.getvalue()


def _add_named(document: Any, pairs: list[tuple[str, str]]) -> None:
    for name, text in pairs:
        paragraph = document.add_paragraph()
        paragraph.add_run(f"{name}: ").italic = True
        paragraph.add_run(text)


def _add_row(grid: Any, row: Row, last: bool) -> None:
    added = grid.add_row()
    if row.heads:  # repeated on each page
        _child(added._tr.get_or_add_trPr(), "tblHeader")
    stub, *boxes = added.cells
    stub = stub if row.cells else stub.merge(boxes[-1])
    stub.paragraphs[0].add_run(row.label).italic = row.kind == "part"
    _rule(stub, row.ruled, last)
    for cell, start, stop in layout.placed(row):
        box = boxes[start].merge(boxes[stop - 1]) if cell.span > 1 else boxes[start]
        paragraph = box.paragraphs[0]
        paragraph.alignment = _CENTRED
        paragraph.add_run(cell.text)
        paragraph.add_run(cell.tail).font.superscript = "*" in cell.tail
        _rule(box, row.ruled, last or (row.kind == "panels" and cell.span > 1))


def _rule(box: Any, above: bool, below: bool) -> None:
    borders = _child(box._tc.get_or_add_tcPr(), "tcBorders")
    for side in ["top"] * above + ["bottom"] * below:
        _child(borders, side, val="single", sz="4")


def _child(parent: Any, tag: str, **attributes: str) -> Any:
    """An element for which python-docx has no method."""
    space = f"{{{parent.nsmap['w']}}}"
    parent.append(parent.makeelement(space + tag, {space + k: v for k, v in attributes.items()}))
    return parent[-1]
